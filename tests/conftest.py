import os
from pathlib import Path

import pytest

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real market data, which is not part of the repository."""
    if not SHARED_DATA.is_dir():
        reason = "needs the market data in ../shared/data"
        if os.environ.get("BAYESGARCH_REQUIRE_DATA"):
            pytest.fail(reason)
        pytest.skip(reason)
    return SHARED_DATA
