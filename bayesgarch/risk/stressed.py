"""# SWEEP"""

from typing import Any

from bayesgarch.risk.table import WINDOW as WINDOW
from bayesgarch.risk.table import RiskSource
from bayesgarch.risk.table import check_series as check_series
from bayesgarch.risk.table import sums as sums
from bayesgarch.support.findings import warn


def stressed_series(sample: Any, position: Any, window: int, current: Any) -> Any:
    source = type("Past", (RiskSource,), {"sample": sample, "figures": None})()
    table, findings = source.stressed(window, current, position)
    warn(findings)
    return table
