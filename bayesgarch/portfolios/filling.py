"""Returns for the days on which a series has no price, from the series that move most like it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesgarch.batch.tasks import asset_seed

_LATEST_DAYS, _MOST_PEERS = 500, 5
# The prior of a series' correlation with the market. It matters for the first few weeks alone.
_USUAL_CORRELATION, _CORRELATION_SD = 0.4, 0.25
# A price that stands still is stale if peers that leave at most this share of its sd say that it
# moved by so many times their error.
_CLOSE_PEERS, _STALE = 0.3, 3.0
_NOISE_DEGREES, _NOISE_DAYS = 5, 2**13


@dataclass(frozen=True)
class _Regression:
    """On the market and then on the `peers`. `noise` is the sd of what they leave."""

    peers: np.ndarray
    betas: np.ndarray
    noise: float


class Filler:
    """Completes `returns`, as (day, series), in place. It learns from the first `known` days alone.

    A day is NaN where its return is unknown, and 0 where the series `is_closed`. The next price
    makes up for the closed days, so what they are given is taken off it. An unknown return gets
    the series' own noise too, which depends on nothing but its name and the day's number.
    """

    def __init__(self, returns: np.ndarray, is_closed: np.ndarray, known: int) -> None:
        self.is_made_up = np.isnan(returns)
        self.is_filled = self.is_made_up | is_closed
        self._returns, self._known = np.nan_to_num(returns, copy=False), known
        self._is_usable, self.noise = ~self.is_filled, np.zeros_like(returns)
        self.is_stale, self._is_plain = np.zeros_like(is_closed), returns != 0
        # The return after a day without a move may span that day too.
        self._is_plain[1:] &= (self._is_plain | self.is_made_up)[:-1]
        days = np.maximum(self._is_usable[:known].sum(axis=0), 1)
        sds = np.sqrt(np.einsum("ti,ti->i", returns[:known], returns[:known]) / days)
        self._per_sd = np.divide(1, sds, out=np.zeros_like(sds), where=sds > 0)
        self._total, self._count = returns @ self._per_sd, self._is_usable @ (1.0 * (sds > 0))

    def fill(self, names: Sequence[str], day_numbers: np.ndarray, may_be_stale: list[bool]) -> None:
        """The oldest series come first, so that two listings of one day can hedge each other."""
        for series in np.argsort(self._is_usable.argmax(axis=0), kind="stable"):
            is_still = (self._returns[:, series] == 0) & self._is_usable[:, series]
            if self.is_filled[:, series].any() or is_still.any():
                expected, noise = self._expected(series, is_still)
                is_clear = (abs(expected) > _STALE * noise) & (
                    noise * self._per_sd[series] < _CLOSE_PEERS
                )
                self.is_stale[:, series] = is_still & is_clear & may_be_stale[series]
                self.is_filled[:, series] |= self.is_stale[:, series]
                if self.is_made_up[:, series].any():
                    shocks = _shocks(names[series])[day_numbers % _NOISE_DAYS]
                    self.noise[:, series] = self.is_made_up[:, series] * noise * shocks
                self._put(series, expected + self.noise[:, series])

    def _put(self, series: int, values: np.ndarray) -> None:
        returns, is_filled = self._returns[:, series], self.is_filled[:, series]
        is_made_up, days = self.is_made_up[:, series], len(returns)
        is_closed = is_filled & ~is_made_up
        reopens = np.minimum.accumulate(np.where(is_closed, days, np.arange(days))[::-1])[::-1]
        owed = np.bincount(reopens[is_closed], values[is_closed], days + 1)[:days]
        returns[:] = np.where(is_filled, values, returns - owed)
        self._is_usable[:, series] |= is_made_up

    def _expected(self, series: int, is_still: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the sd of each day in doubt, given peers that have a price on it."""
        own, waiting = self._returns[:, series], self.is_filled[:, series] | is_still
        others = self._count - self._is_usable[:, series] * (self._per_sd[series] > 0)
        market = (self._total - own * self._per_sd[series]) / np.maximum(others, 1) * (others > 0)
        rows = np.flatnonzero(self._is_plain[: self._known, series])[-_LATEST_DAYS:]
        expected, noise = np.zeros((2, len(own)))
        if not len(rows):
            return expected, noise
        ranked = peers = self._likest(series, rows)
        while waiting.any():
            found = self._regression(series, rows, market, peers[:_MOST_PEERS])
            days = np.flatnonzero(waiting)
            days = days[self._is_usable[np.ix_(days, found.peers)].all(axis=1)]
            factors = np.column_stack([market[days], self._returns[np.ix_(days, found.peers)]])
            expected[days], noise[days], waiting[days] = factors @ found.betas, found.noise, False
            waiting &= ~is_still  # only the likest peers can show a price to be stale
            peers = ranked[self._is_usable[waiting.argmax(), ranked]]
        return expected, noise

    def _likest(self, series: int, rows: np.ndarray) -> np.ndarray:
        """The series whose correlation with this one is beyond chance, the highest first."""
        span = self._returns[rows[0] : rows[-1] + 1]
        own = np.zeros(len(span))
        own[rows - rows[0]] = self._returns[rows, series]
        sizes = np.einsum("ti,ti->i", span, span) * (own @ own)
        explained = np.divide((own @ span) ** 2, sizes, out=np.zeros_like(sizes), where=sizes > 0)
        explained[series] = 0
        by_chance = 1 - (len(rows) * len(sizes) ** 2) ** (-1 / max(len(rows) - 2, 1e-3))
        ranked = np.argsort(-explained, kind="stable")
        return ranked[explained[ranked] > by_chance]

    def _regression(
        self, series: int, rows: np.ndarray, market: np.ndarray, peers: np.ndarray
    ) -> _Regression:
        peers = peers[: len(rows) // 5]
        if (is_plain := self._is_plain[np.ix_(rows, peers)].all(axis=1)).mean() > 0.5:
            rows = rows[is_plain]
        own = self._returns[rows, series]
        factors = np.column_stack([market[rows], self._returns[np.ix_(rows, peers)]])
        left = own - factors @ np.linalg.lstsq(factors, own, 1e-8)[0]
        noise = np.sqrt(left @ left / max(len(rows) - factors.shape[1], 1))
        # The prior counts as one more day, which is the heavier the less the factors explain.
        weight = noise / _CORRELATION_SD
        prior = np.eye(factors.shape[1])[0] * np.linalg.norm(market[rows]) / np.linalg.norm(own)
        factors, own = np.vstack([factors, weight * prior]), np.r_[own, weight * _USUAL_CORRELATION]
        return _Regression(peers, np.linalg.lstsq(factors, own, 1e-8)[0], noise)


def _shocks(name: str) -> np.ndarray:
    draws = np.random.default_rng(asset_seed(0, name)).standard_t(_NOISE_DEGREES, _NOISE_DAYS)
    return draws * np.sqrt(1 - 2 / _NOISE_DEGREES)
