"""The processor that code is compiled for."""

import json
import os
import subprocess
import sys

import llvmlite.binding as llvm
import pytest

import bayesgarch as bg
from bayesgarch.engine import machine

HOST_FEATURES = "+neon"
FITS = """
import json, sys, bayesgarch as bg
from bayesgarch.engine import machine

model, r = bg.model("component-egarch-skewt"), bg.read_returns(sys.argv[1])
fits = {method: model.fit(r, method=method, seed=1) for method in ("mle", "importance")}
found = {method: fit.risk(0.99, 1)["var"][0] for method, fit in fits.items()}
print(json.dumps(found | {"processor": machine._processor()["cpu"]}))
"""


@pytest.mark.parametrize(
    ("host", "name", "features", "expected"),
    [
        ("apple-m1", None, None, ("apple-m1", HOST_FEATURES)),
        ("oryon-1", None, None, ("generic", HOST_FEATURES)),
        ("oryon-1", "cortex-a76", None, ("cortex-a76", HOST_FEATURES)),
        ("apple-m1", "generic", None, ("generic", "")),
        ("apple-m1", "generic", "+crc", ("generic", "+crc")),
        ("apple-m1", None, "", ("apple-m1", "")),
    ],
)
def test_numbas_variables_come_before_the_host(host, name, features, expected, monkeypatch):
    monkeypatch.setattr(llvm, "get_host_cpu_name", lambda: host)
    monkeypatch.setattr(llvm, "get_host_cpu_features", lambda: llvm.FeatureMap(neon=True))
    for variable, value in (("NUMBA_CPU_NAME", name), ("NUMBA_CPU_FEATURES", features)):
        monkeypatch.delenv(variable, raising=False)
        if value is not None:
            monkeypatch.setenv(variable, value)
    assert tuple(machine._processor().values()) == expected


@pytest.mark.slow
def test_code_for_a_generic_processor_gives_the_same_fits(r, tmp_path):
    """Its vectors hold two numbers at most, and it has no fused multiplication."""
    r.to_csv(tmp_path / "r.csv")
    environment = os.environ | {"NUMBA_CPU_NAME": "generic"}
    command = [sys.executable, "-c", FITS, tmp_path / "r.csv"]
    found = json.loads(subprocess.check_output(command, env=environment))
    assert found.pop("processor") == "generic"
    model = bg.model("component-egarch-skewt")
    for method, var in found.items():
        native = model.fit(r, method=method, seed=1).risk(0.99, 1)["var"][0]
        # Rounding may lead to other draws, which move this VaR by about 0.15%.
        assert var == pytest.approx(native, rel=1e-5 if method == "mle" else 0.007)
