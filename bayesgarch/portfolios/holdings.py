"""What is held of each asset, and how its return becomes a part of the portfolio's."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayesgarch.data.disguises import unit_by_size
from bayesgarch.data.sample import Sample
from bayesgarch.data.units import PER_UNIT, are_simple, unit_of
from bayesgarch.risk.position import Position, is_from_prices
from bayesgarch.support.errors import InputError
from bayesgarch.support.findings import Finding
from bayesgarch.support.wording import listing

_CURE = 'State it with --input (input=) "percent" or "fraction".'


@dataclass(frozen=True)
class Holdings:
    """`kind` is "weight" or "position"; a negative amount is short."""

    kind: str
    amounts: dict[str, float]


@dataclass(frozen=True)
class Exposures:
    """`factors` turn each asset's returns into the common `unit`, or for money into log returns.

    A position in a level has none: it is the money gained when that level rises by 1.
    """

    holdings: Holdings
    factors: Mapping[str, float | None]
    unit: str | None
    findings: list[Finding]
    # For weights of prices: the positions of a portfolio worth 100.
    in_value: "Exposures | None" = None
    # The assets whose returns come to `loss` as simple ones, and not as log returns.
    simple: Collection[str] = ()

    @classmethod
    def of(cls, holdings: Holdings, samples: Mapping[str, Sample]) -> Self:
        if levels := [name for name, each in samples.items() if each.unit == "levels"]:
            return cls._with_levels(holdings, samples, levels)
        guessed = [name for name, each in samples.items() if each.unit is None]
        if holdings.kind == "weight" and len(guessed) == len(samples):
            is_mixed = len({unit_by_size(each.observed) for each in samples.values()} - {None}) > 1
            text = f"The returns were taken to share one unit, though their sizes differ. {_CURE}"
            findings = [Finding.warning("portfolio.unit", text)] if is_mixed else []
            return cls(holdings, dict.fromkeys(samples, 1.0), None, findings)
        units = {name: unit_of(each) for name, each in samples.items()}
        findings = [
            Finding.warning(
                "portfolio.unit",
                f"The unit of {listing(names)} was taken to be {unit}, from the returns' size. "
                f"{_CURE}",
            )
            for unit in PER_UNIT
            if (names := [name for name in guessed if units[name] == unit])
        ]
        unit = "fraction" if set(units.values()) == {"fraction"} else "percent"
        unit = "money" if holdings.kind == "position" else unit
        factors = {name: PER_UNIT[own] / PER_UNIT.get(unit, 1.0) for name, own in units.items()}
        in_value = None
        if holdings.kind == "weight" and all(map(is_from_prices, samples.values())):
            amounts = {name: 100 * weight for name, weight in holdings.amounts.items()}
            in_value = cls.of(Holdings("position", amounts), samples)
        return cls(holdings, factors, unit, findings, in_value)

    @classmethod
    def _with_levels(
        cls, holdings: Holdings, samples: Mapping[str, Sample], levels: list[str]
    ) -> Self:
        others = {name: each for name, each in samples.items() if name not in levels}
        if holdings.kind == "weight" and others:
            raise InputError(
                f"Weights cannot add the changes of {listing(levels)} to the returns of "
                f"{listing(others)}. Give positions in money: for a level, per unit of it."
            )
        if holdings.kind == "weight":
            return cls(holdings, dict.fromkeys(levels, 1.0), None, [])
        rest = cls.of(holdings, others) if others else cls(holdings, {}, "money", [])
        return replace(rest, factors={**rest.factors, **dict.fromkeys(levels)})

    def of_fitted(self, samples: Mapping[str, Sample]) -> Self:
        """For returns as the models of these samples give them."""
        priced = (name for name, factor in self.factors.items() if factor is not None)
        is_money = self.holdings.kind == "position"
        return replace(self, simple={x for x in priced if is_money and are_simple(samples[x])})

    def is_linear(self, name: str) -> bool:
        """Whether the loss is in proportion to the return."""
        return self.holdings.kind == "weight" or self.factors[name] is None or name in self.simple

    def loss(self, name: str, returns: np.ndarray) -> np.ndarray:
        amount, factor = self.holdings.amounts[name], self.factors[name]
        if not self.is_linear(name) or factor is None:
            return Position(amount, factor).loss(returns)
        return -amount * factor * returns

    def total_loss(self, returns: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.add(0.0, sum(self.loss(name, each) for name, each in returns.items()))

    def counted(
        self, name: str, rising: np.ndarray, level: float, horizon: int
    ) -> tuple[np.ndarray, list[Finding]]:
        """An asset's scenarios up to the limit of a short in money, and any warning about it."""
        position = Position(self.holdings.amounts[name], self.factors[name])
        if self.is_linear(name) or not position.is_unbounded:
            return rising, []
        position = position.limited_for(rising, level)
        findings = position.caveat(np.mean(rising >= position.limit), level, horizon)
        return np.minimum(rising, position.limit), findings
