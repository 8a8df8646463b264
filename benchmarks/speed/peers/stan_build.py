"""Builds a Stan program through PyStan, with the optimisations that a user of CmdStan has."""

import contextlib
import io
import subprocess
import sysconfig
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import httpstan
import httpstan.build_ext
import httpstan.cache
import httpstan.models
import pybind11
import stan

# stanc's --O1 is left off: it made the gradients of garch and garch-t no faster.
_FLAGS = [
    "-march=native",
    "-ftls-model=initial-exec",
    "-DSTAN_NO_RANGE_CHECKS",
    "-DNDEBUG",
    "-g0",
    "-w",
]
_SERVICES = httpstan.cache.cache_directory() / f"services-{sysconfig.get_config_var('SOABI')}.o"
_run_build = httpstan.build_ext.run_build_ext


def build(code: str, data: dict[str, Any]) -> tuple[Any, float]:
    """The model, and the seconds that its build took, now or when PyStan stored it."""
    # PyStan names a build after its code, so the flags are written into that.
    code = f"// {' '.join(_FLAGS)}\n{code}"
    record = httpstan.cache.model_directory(httpstan.models.calculate_model_name(code)) / "seconds"

    def run_build(extensions: list[Any], folder: str) -> str:
        (extension,) = extensions
        extension.extra_compile_args += _FLAGS
        extension.extra_objects = [str(_services_like(extension))]
        began = time.perf_counter()
        output = _run_build(extensions, folder)
        record.write_text(f"{time.perf_counter() - began:.1f}")
        return output

    # PyStan has no argument for the compiler's flags.
    with mock.patch.object(httpstan.build_ext, "run_build_ext", run_build), quietly():
        return stan.build(code, data), float(record.read_text())


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """PyStan prints its progress, and JAX warns when it forks, though the chains use no JAX."""
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
    ):
        yield


def _services_like(extension: Any) -> Path:
    """Stan's sampler, compiled once with the model's flags.

    The copy in httpstan 4.17's wheel for Python 3.13 was compiled for 3.10, and does not load.
    """
    if not _SERVICES.exists():
        source = Path(httpstan.__file__).with_name("stan_services.cpp")
        folders = (pybind11.get_include(), sysconfig.get_path("include"), *extension.include_dirs)
        macros = (f"-D{name}={value or 1}" for name, value in extension.define_macros)
        flags = [*extension.extra_compile_args, *macros, *(f"-I{each}" for each in folders)]
        subprocess.run(["c++", "-c", "-fPIC", *flags, source, "-o", _SERVICES], check=True)
    return _SERVICES
