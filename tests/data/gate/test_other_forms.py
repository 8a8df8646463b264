"""The faults of prices as returns show them, filled gaps, the end of a peg, and days in UTC."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgarch as bg
from bayesgarch.results.updating import extended

MODEL = bg.model("garch-t")
FORMS = {
    "log percent": lambda prices: 100 * np.log(prices).diff()[1:],
    "simple percent": lambda prices: 100 * prices.pct_change()[1:],
    "simple fraction": lambda prices: prices.pct_change()[1:],
}


@pytest.fixture(scope="module")
def calm(spx):
    return spx[:"2017-12-20"]


def told(sample):
    return {
        (x.code, x.date) for x in sample.findings if x.code[:6] == "mended" or x.severity != "note"
    }


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_split_among_returns_is_named_with_its_ratio(calm, form):
    returns = form(calm.where(calm.index < "2017-12-18", calm / 2))
    (doubt,) = MODEL.sample_of(returns).findings
    assert (doubt.severity, "--split 2017-12-18=2:1" in doubt.text) == ("failure", True)
    assert_allclose(MODEL.sample_of(returns, splits={"2017-12-18": 2}).observed, form(calm))


@pytest.mark.parametrize("factor", [0.7, 1.4, 10])
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_the_returns_of_a_wrong_price_are_missing_at_once_and_night_by_night(calm, form, factor):
    returns, right = form(calm.mask(calm.index == "2017-12-14", calm * factor)), form(calm)
    right["2017-12-14":"2017-12-15"] = np.nan
    nightly = MODEL.sample_of(returns[:-6])
    for day in returns.index[-6:]:
        nightly = extended(MODEL, nightly, returns[:day].tail(3), {})
    for sample in (MODEL.sample_of(returns), nightly):
        assert_allclose(sample.observed, right)
        assert told(sample) - {("mended.revised", "2017-12-14")} == {("mended.tick", "2017-12-14")}


def test_a_ratio_of_one_keeps_a_price_that_came_back(calm):
    prices = calm.mask(calm.index == "2017-12-14", calm * 1.12)
    sample = MODEL.sample_of(prices, input="prices", splits={"2017-12-14": 1})
    assert_allclose(sample.observed, FORMS["log percent"](prices))


def test_a_gap_that_was_filled_with_the_last_price_is_a_gap(calm):
    blank = calm.mask((calm.index >= "2017-10-02") & (calm.index <= "2017-11-15"))
    right = FORMS["log percent"](blank)
    for data, input in ((blank.ffill(), "prices"), (FORMS["log percent"](blank.ffill()), None)):
        sample = MODEL.sample_of(data, input=input)
        pd.testing.assert_series_equal(sample.observed, right, check_names=False, check_freq=False)
        assert told(sample) == {("mended.filler", "2017-11-15"), ("mended.gap", "2017-11-16")}


def test_the_end_of_a_peg_is_no_change_of_unit(shared_data):
    panel = pd.read_csv(shared_data / "other_assets_panel.csv.gz", index_col=0, parse_dates=True)
    franc = panel[panel.pop("symbol") == "EURCHF"]["2013":"2015-01-15"]
    model = bg.model("bar-garch")
    updated = extended(model, model.sample_of(franc[:-2]), franc[-2:], {})
    assert updated.frame["realized"].iloc[-1] > 100
    assert not told(updated)


@pytest.fixture(scope="module")
def currency():
    """Half-hourly prices in UTC, over a change of New York's clocks, and their closes there."""
    times = pd.date_range("2019-01-06 17:00", "2019-05-03 16:30", freq="30min")
    times = times[(times + pd.Timedelta(hours=7)).day_of_week < 5]
    steps = np.random.default_rng(1).normal(0, 0.0007, len(times))
    prices = pd.Series(1.1 * np.exp(steps.cumsum()), times, name="close")
    closes = prices.at_time("16:30")
    return prices.tz_localize("America/New_York").tz_convert("UTC"), closes


def test_a_currency_in_utc_has_no_saturdays_nor_has_its_update_by_one_day(currency):
    prices, closes = currency
    model = bg.model("bar-garch")
    fitted = model.sample_of(prices[:-48].to_frame())
    for sample in (model.sample_of(prices.to_frame()), extended(model, fitted, prices[-48:], {})):
        assert list(sample.frame.index) == list(closes.index[1:].normalize())
        assert_allclose(sample.observed, FORMS["log percent"](closes))


def test_a_zero_among_intraday_prices_is_skipped(currency):
    prices, closes = currency
    sample = bg.model("auto").sample_of(prices.mask(prices.index == prices.index[-9], 0).to_frame())
    assert_allclose(sample.observed, FORMS["log percent"](closes))
