"""# SWEEP"""

from typing import Any

from bayesgarch.risk.posterior import Stack
from bayesgarch.risk.table import RiskRequest


def stacked_risk(
    members: Any, weights: Any, levels: Any, horizons: Any, held: Any, paths: int, seed: int
) -> Any:
    request = RiskRequest.checked(levels, horizons, paths, seed, members[0].settings.interval, held)
    return Stack(members, weights).risk(request)
