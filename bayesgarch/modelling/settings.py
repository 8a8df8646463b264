"""How a fit is to be made."""

import secrets
from dataclasses import dataclass
from typing import Self

from bayesgarch.recursion import ENGINES
from bayesgarch.support.errors import InputError, check_count, is_number, unknown
from bayesgarch.support.limits import MAX_CHAINS, MAX_DRAWS
from bayesgarch.support.numerics import WIDTH

METHODS = ("nuts", "mle")


@dataclass(frozen=True)
class Settings:
    method: str
    chains: int
    draws: int
    tune: int
    seed: int
    engine: str
    # How many chains may run at once; None for all. It has no effect on the draws.
    cores: int | None = None
    # None leaves the acceptance rate to the model, and allows a second run after a divergence.
    target_accept: float | None = None
    interval: float = WIDTH

    @classmethod
    def checked(
        cls,
        method: str = "nuts",
        chains: int | None = None,
        draws: int | None = None,
        tune: int | None = None,
        seed: int | None = None,
        engine: str = "compiled",
        target_accept: float | None = None,
        interval: float = WIDTH,
    ) -> Self:
        """Fill in the defaults. A seed is always chosen, so that any fit can be repeated."""
        if method not in METHODS:
            raise unknown("method", method, METHODS)
        if engine not in ENGINES:
            raise unknown("engine", engine, ENGINES)
        of_nuts = {"chains": chains, "draws": draws, "tune": tune, "target_accept": target_accept}
        for name, value in of_nuts.items():
            if method == "mle" and value is not None:
                raise InputError(f"{name} is a setting of NUTS, and the method is mle. Remove it.")
        chains = check_count("chains", 4 if chains is None else chains, 1, MAX_CHAINS)
        draws = check_count("draws", 1000 if draws is None else draws, 10, MAX_DRAWS // chains)
        tune = check_count("tune", 300 if tune is None else tune, 10, MAX_DRAWS // chains)
        if target_accept is not None:
            target_accept = _checked_share("target_accept", target_accept)
        seed, interval = checked_seed(seed), checked_interval(interval)
        return cls(method, chains, draws, tune, seed, engine, None, target_accept, interval)


def require_posterior(settings: Settings, wanted: str) -> None:
    if settings.method == "mle":
        raise InputError(
            f"Maximum likelihood gives no posterior, and so no {wanted}. Fit by NUTS: "
            'method="nuts", or --method nuts.'
        )


def checked_interval(interval: float) -> float:
    return _checked_share("The width of an interval", interval)


def _checked_share(name: str, value: float) -> float:
    if is_number(value) and 0 < value < 1:
        return float(value)
    hint = f" Did you mean {value / 100:g}?" if is_number(value) and 1 < value < 100 else ""
    raise InputError(f"{name} must lie between 0 and 1, as 0.95 does, not {value!r:.40}.{hint}")


def checked_seed(seed: int | None) -> int:
    return secrets.randbits(31) if seed is None else check_count("seed", seed, 0, 2**63 - 1)
