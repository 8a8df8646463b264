"""What goes to a worker, and what comes back."""

from dataclasses import dataclass, field
from hashlib import sha256
from typing import Any

from bayesgarch.data.exchanges import checked_calendar
from bayesgarch.data.sample import Sample
from bayesgarch.modelling.settings import Settings
from bayesgarch.risk.paths import check_paths
from bayesgarch.risk.requests import check_request
from bayesgarch.risk.table import HORIZONS, LEVELS, PATHS, as_horizons, as_levels
from bayesgarch.support.errors import InputError, check_count, unknown

OK, NOT_CONVERGED, FAILED, NOT_RUN = "ok", "not converged", "failed", "not run"
# The options that each kind of job takes.
JOBS = {
    "fit": (),
    "risk": ("level", "horizon", "paths"),
    "backtest": ("level", "horizon", "test_days", "window", "refit_every"),
}
_LONGEST_SERIES = 10**9


@dataclass(frozen=True)
class JobSpec:
    """What is asked of each asset, beyond the model and how it is estimated."""

    job: str
    levels: list[float]
    horizons: list[int]
    paths: int
    schedule: tuple[Any, Any, Any]
    calendar: str | None = None

    @classmethod
    def checked(
        cls, job: str, model: Any, calendar: str | None = None, **options: Any
    ) -> "JobSpec":
        """Whatever would be wrong for every asset is refused before any is read."""
        if job not in JOBS:
            raise unknown("job", job, JOBS)
        given = {name: each for name, each in options.items() if each is not None}
        for name in given.keys() - JOBS[job]:
            raise InputError(f"{name} does not apply to the job {job!r}. Remove it.")
        if job == "fit":
            model.require_parameters("estimates")
        else:
            model.require_forecasts()
        levels = as_levels(given.get("level", LEVELS))
        horizons = as_horizons(given.get("horizon", HORIZONS if job == "risk" else 1))
        paths = check_paths(given.get("paths", PATHS), max(horizons))
        days, window, every = map(given.get, ("test_days", "window", "refit_every"))
        if job == "risk":
            check_request(model, levels, horizons, paths)
        elif job == "backtest":
            check_schedule(levels, horizons, days, window, every)
        calendar = None if calendar is None else checked_calendar(calendar)
        return cls(job, levels, horizons, paths, (days, window, every), calendar)


def check_schedule(
    levels: list[float],
    horizons: list[int],
    test_days: Any = None,
    window: Any = None,
    refit_every: Any = None,
) -> None:
    """Refuse a backtest that no series could be long enough for."""
    from bayesgarch.evaluate.rolling import Plan  # slow to import

    longest = test_days and check_count("test_days", test_days, 1, _LONGEST_SERIES // 2)
    Plan.checked(_LONGEST_SERIES, longest, window, refit_every, levels, horizons, seed=0)


@dataclass(frozen=True)
class Task:
    """`earlier` is a saved fit of the same model on the first rows of `sample`, or on all."""

    name: str
    model: Any
    settings: Settings
    question: JobSpec
    sample: Sample
    keep: bool  # whether the fit, or the forecasts of a backtest, are wanted as a file
    earlier: bytes | None = None


@dataclass(frozen=True)
class AssetResult:
    """All but `file` are plain JSON values. `rows` are the asset's rows of the summary."""

    asset: str
    status: str
    action: str = ""
    reason: str = ""
    rows: list[dict[str, Any]] = field(default_factory=list)
    parameters: list[dict[str, Any]] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    file: bytes | None = None

    @classmethod
    def failure(cls, asset: str, error: BaseException) -> "AssetResult":
        reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return cls(asset, FAILED, reason=reason)

    @classmethod
    def fatal(cls, asset: str) -> "AssetResult":
        reason = "Its worker died each time that it was tried. Check the free memory."
        return cls(asset, FAILED, reason=reason)


def asset_seed(seed: int, name: str) -> int:
    """It depends on nothing else, so that no asset's numbers change with its neighbours."""
    digest = sha256(f"{seed}:{name}".encode(errors="backslashreplace")).digest()
    return int.from_bytes(digest[:4]) >> 1
