"""The statistics against their textbook formulas, and the judgements against simulated series."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

from bayesgarch.data.disguises import looks_like_prices, unit_by_size
from bayesgarch.data.facts import correlogram, dependence_tests, stylised_facts
from bayesgarch.data.quality import zero_findings
from bayesgarch.support.errors import InputError


@pytest.fixture
def clustered():
    rng = np.random.default_rng(3)
    return rng.normal(size=1000) * np.repeat(rng.lognormal(0, 0.6, 20), 50)


def autocorrelations(values, lags):
    centred = values - values.mean()
    products = [centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)]
    return np.array(products) / (centred @ centred)


@pytest.mark.parametrize("scale", [1, 1e-6])
def test_statistics_follow_their_formulas(clustered, scale):
    n, lags = len(clustered), 5
    expected = [
        n * (n + 2) * np.sum(autocorrelations(series, lags) ** 2 / (n - np.arange(1, lags + 1)))
        for series in (clustered, np.abs(clustered), clustered**2)
    ]
    squares = np.lib.stride_tricks.sliding_window_view((clustered - clustered.mean()) ** 2, 6)
    design, target = np.column_stack([np.ones(n - lags), squares[:, :-1]]), squares[:, -1]
    unexplained = np.linalg.lstsq(design, target)[1][0] / (target.var() * len(target))
    expected += [(n - lags) * (1 - unexplained), stats.jarque_bera(clustered).statistic]

    tests = dependence_tests(clustered * scale, lags)
    np.testing.assert_allclose(tests["statistic"], expected)
    np.testing.assert_allclose(tests["p_value"], stats.chi2.sf(expected, [5, 5, 5, 5, 2]))
    assert tests.loc["Ljung-Box, squared", "verdict"] == "volatility clusters"


def test_correlogram_solves_the_yule_walker_equations(clustered):
    acf = autocorrelations(np.abs(clustered), 4)
    pacf = [linalg.solve_toeplitz(np.r_[1, acf][:lag], acf[:lag])[-1] for lag in range(1, 5)]
    table = correlogram(clustered, 4)
    np.testing.assert_allclose(table[["acf_absolute", "pacf_absolute"]].T, [acf, pacf])
    with pytest.raises(InputError, match="at most 500 lags"):
        correlogram(clustered, 501)


def test_stylised_facts(returns):
    facts = stylised_facts(returns)
    assert facts["min"] == {"value": min(returns), "date": f"{returns.idxmin():%Y-%m-%d}"}
    assert facts["skewness"] == pytest.approx(stats.skew(returns, bias=False))
    assert facts["excess_kurtosis"] == pytest.approx(stats.kurtosis(returns, bias=False))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("values", [[0.5], [1, -2, 3], [0] * 50, [0.1] * 50, [1, -1] * 25])
def test_degenerate_series_give_strict_json(values):
    facts = json.loads(json.dumps(stylised_facts(pd.Series(values, dtype=float)), allow_nan=False))
    assert facts["tests"][3]["statistic"] is None
    assert facts["zero_share"] == values.count(0) / len(values)


@pytest.mark.parametrize("length", [10, 100, 3000])
@pytest.mark.parametrize("volatility", [1e-4, 0.01, 0.05])
def test_prices_are_told_from_returns(length, volatility):
    for draws in np.random.default_rng(length).standard_t(4, (50, length)):
        returns = volatility * draws
        assert looks_like_prices(50 * np.exp(returns.cumsum())) or (length, volatility) == (
            10,
            0.05,
        )
        assert not looks_like_prices(returns)
        assert not looks_like_prices(100 * returns)
        assert not looks_like_prices(returns**2)


@pytest.mark.parametrize(
    ("frequency", "percent_sd"), [("min", 0.01), ("h", 0.1), ("B", 0.3), ("B", 6), ("MS", 25)]
)
def test_unit_allows_for_the_interval(frequency, percent_sd):
    index = pd.date_range("1990", periods=1500, freq=frequency)
    returns = pd.Series(np.random.default_rng(1).normal(0, percent_sd, 1500), index)
    assert (unit_by_size(returns), unit_by_size(returns / 100)) == ("percent", "fraction")


def test_one_long_run_of_zeros_is_stale(clustered):
    assert zero_findings(pd.Series(clustered)) == []
    clustered[300:312] = 0
    assert "12 returns in a row, from 300," in zero_findings(pd.Series(clustered))[0].text
