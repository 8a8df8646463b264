"""Two regressors from a market index: its recent trend and its recent volatility."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.data.disguises import disguise_in_words, disguise_of, looks_like_prices
from bayesgarch.data.frames import as_frame
from bayesgarch.data.joining import joined
from bayesgarch.data.sample import Sample
from bayesgarch.families import regressors
from bayesgarch.modelling.hooks import Columns
from bayesgarch.support.errors import InputError
from bayesgarch.support.findings import Finding
from bayesgarch.support.numerics import winsorised
from bayesgarch.support.wording import label

COLUMN = "market"
KINDS = ("auto", "prices", "returns")
COEFFICIENTS = {"market_trend": "d", "market_volatility": "e"}


def with_market(sample: Sample, exog: Any, kind: str) -> Sample:
    """Add the index as given. It is of the same day as the return, so not known ahead."""
    frame = as_frame(exog, "exog")
    if frame.shape[1] != 1:
        raise InputError(
            f"This model takes one market index as exog, not {frame.shape[1]} columns. Choose "
            "one, or set market to false to use the columns as regressors just as they are."
        )
    sample = joined(sample, frame.set_axis([COLUMN], axis=1), "exog")
    values = sample.frame[COLUMN].to_numpy()
    held = kind_in(sample, kind)
    if held == "prices" and (values <= 0).any():
        raise InputError(
            f"The market's price at {label(sample.frame.index, int(np.argmax(values <= 0)))} is "
            'not positive. Leave that day out, or set market to "returns" if these are returns.'
        )
    if held == "returns" and (disguise := disguise_of(values)):
        sign = disguise_in_words(disguise)[0]
        doubt = f"The values of the market column {sign}, but this model takes them as returns."
        return sample.noting(Finding.warning("data.market_column", doubt))
    note = f"Took the market column to hold {held}; the option market changes that."
    return sample.noting(Finding.note("data.market_column", note)) if kind == "auto" else sample


def kind_in(sample: Sample, kind: str) -> str:
    if kind != "auto":
        return kind
    return "prices" if looks_like_prices(sample.frame[COLUMN].to_numpy()) else "returns"


def learn(columns: Columns, kind: str, window: int) -> dict[str, float]:
    returns = _returns(columns, kind)
    if not returns.std() > 0:
        raise InputError("The market column is constant over the fitted days. Choose another.")
    # Even cut down, one wild day would stand out in both averages for weeks.
    returns = returns.mask(abs(returns - winsorised(returns)) > 0, returns.median())
    before = {"market_mean": float(returns.mean()), "market_square": float((returns**2).mean())}
    usual = _averages(returns.to_numpy(), before, kind, window)
    return before | regressors.learn_moments(usual, COEFFICIENTS)


def series(columns: Columns, learned: Mapping[str, Any], kind: str, window: int) -> Columns:
    """Row t uses the market up to day t - 1. Where that is unknown, the last row is repeated."""
    return _averages(_returns(columns, kind).to_numpy(), learned, kind, window)


def _averages(returns: np.ndarray, learned: Mapping[str, Any], kind: str, window: int) -> Columns:
    returns = returns[:-1]
    # Before the sample, the market is as on an average fitted day.
    first = int(kind == "prices")
    moves = pd.Series(np.r_[np.full(window + first, learned["market_mean"]), returns[first:]])
    squares = pd.Series(np.r_[np.full(1 + first, learned["market_square"]), returns[first:] ** 2])
    trend = moves.rolling(window).mean().ffill()[window - 1 :]
    volatility = np.sqrt(squares.ewm(span=window, adjust=False).mean())
    pairs = zip(COEFFICIENTS, (trend, volatility), strict=True)
    return {regressors.key(name): np.asarray(values) for name, values in pairs}


def expected_given(columns: Columns, kind: str, value: float) -> dict[str, float]:
    """The index on a day with this return, by the regression of its moves on the returns."""
    moves = _returns(columns, kind).dropna()
    line = np.polyfit(winsorised(columns["returns"][moves.index]), winsorised(moves), 1)
    move = float(np.polyval(line, value))
    return {COLUMN: columns[COLUMN][-1] * np.exp(move / 100) if kind == "prices" else move}


def _returns(columns: Columns, kind: str) -> pd.Series:
    values = columns[COLUMN]
    return pd.Series(100 * np.diff(np.log(values), prepend=np.nan) if kind == "prices" else values)
