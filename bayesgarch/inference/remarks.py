"""Now Posterior.remarks."""  # SWEEP

from typing import Any


def remarks_on(posterior: Any, spread: Any, free: Any) -> Any:
    return posterior.remarks(free, spread)
