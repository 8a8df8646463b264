"""The processor that code is compiled for."""

import llvmlite.binding as llvm
import pytest

import bayesgarch as bg
from bayesgarch.compiler import machine

HOST_FEATURES = "+neon"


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


def test_code_for_a_generic_processor_gives_the_same_fit(r, monkeypatch):
    native = bg.model("gjr-t").fit(r, method="mle")
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    before = machine.modules_compiled()
    # A fixed value is a constant of the code, so this model has not been compiled yet.
    fixed = {"mu": native.summary().loc["mu", "estimate"]}
    generic = bg.model("gjr-t", fixed=fixed).fit(r, method="mle")
    assert machine.modules_compiled() > before
    assert generic.log_likelihood == pytest.approx(native.log_likelihood, abs=1e-4)
