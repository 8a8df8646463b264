import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest

from bayesgarch.cli import main

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
GENERATOR = np.random.default_rng


def pytest_addoption(parser):
    parser.addoption(
        "--other-draws",
        type=int,
        metavar="N",
        help="give the package's seeds other draws, as another processor does",
    )


def pytest_configure(config):
    if (shift := config.getoption("--other-draws")) is None:
        return

    def shifted(seed=None):
        # The package's own seed 0 makes constants, and simulated data are alike on any processor.
        caller = sys._getframe(1)
        is_ours = caller.f_globals["__name__"].startswith("bayesgarch.")
        is_ours &= caller.f_code.co_name != "generate"
        return GENERATOR([*np.ravel(seed), shift] if is_ours and seed else seed)

    np.random.default_rng = shifted


@pytest.fixture(scope="module")
def usual_draws():
    """For tests that compare their draws with those of another process."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(np.random, "default_rng", GENERATOR)
        yield


def shared_folder():
    """The folder of real market data, which is not part of the repository."""
    if not SHARED_DATA.is_dir():
        reason = "needs the market data in ../shared/data"
        if os.environ.get("BAYESGARCH_REQUIRE_DATA"):
            pytest.fail(reason)
        pytest.skip(reason)
    return SHARED_DATA


@pytest.fixture(scope="session")
def shared_data():
    return shared_folder()


@pytest.fixture(scope="session")
def sp500():
    """The 5,030 daily percent returns, 1999 to 2018, that `arch` ships."""
    from arch.data import sp500

    return 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()


@pytest.fixture(scope="session")
def r(sp500):
    """A thousand real returns."""
    return sp500[-1000:]


@pytest.fixture
def run(capsys):
    """Runs a command, and gives the JSON that it printed, or else its output and its errors."""

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as exit:
            main([str(each) for each in arguments])
        out, err = capsys.readouterr()
        assert exit.value.code == status, err
        if "--json" in arguments and out:
            return json.loads(out, parse_constant=pytest.fail)
        return out, err

    return run
