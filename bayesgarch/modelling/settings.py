"""How a fit is to be made."""

import secrets
from dataclasses import dataclass
from typing import Self

from bayesgarch.errors import InputError, check_count, unknown
from bayesgarch.limits import MAX_CHAINS, MAX_DRAWS
from bayesgarch.recursion import ENGINES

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

    @classmethod
    def checked(
        cls,
        method: str = "nuts",
        chains: int | None = None,
        draws: int | None = None,
        tune: int | None = None,
        seed: int | None = None,
        engine: str = "compiled",
    ) -> Self:
        """Fill in the defaults. A seed is always chosen, so that any fit can be repeated."""
        if method not in METHODS:
            raise unknown("method", method, METHODS)
        if engine not in ENGINES:
            raise unknown("engine", engine, ENGINES)
        for name, value in (("chains", chains), ("draws", draws), ("tune", tune)):
            if method == "mle" and value is not None:
                raise InputError(f"{name} is a setting of NUTS, and the method is mle. Remove it.")
        chains = check_count("chains", 4 if chains is None else chains, 1, MAX_CHAINS)
        draws = check_count("draws", 1000 if draws is None else draws, 10, MAX_DRAWS // chains)
        tune = check_count("tune", 300 if tune is None else tune, 10, MAX_DRAWS // chains)
        return cls(method, chains, draws, tune, checked_seed(seed), engine)


def checked_seed(seed: int | None) -> int:
    return secrets.randbits(31) if seed is None else check_count("seed", seed, 0, 2**63 - 1)
