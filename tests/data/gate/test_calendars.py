"""The dates of forecasts, and of the regressors and measures that go with the returns."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgarch as bg
from bayesgarch.data.indexes import labels_ahead

pytestmark = pytest.mark.filterwarnings("error::bayesgarch.DataWarning")
SUNDAY_TO_THURSDAY = pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu")
WITH_X = bg.GARCH(
    mean_exog="x", fixed={"mu": 0, "mean_x": 1, "omega": 0.05, "alpha": 0.1, "beta": 0.85}
)


def hourly_bars():
    hours = pd.date_range("2018-10-01", "2019-03-01", freq="h")
    return hours[(hours.day_of_week < 5) & (hours.hour >= 10) & (hours.hour <= 16)]


@pytest.mark.parametrize(
    "calendar",
    [
        *(
            pd.date_range("2005-01-01", periods=130, freq=each)
            for each in ("B", "D", "W-FRI", "ME", "BME", "MS", "BMS", "BQE", SUNDAY_TO_THURSDAY)
        ),
        pd.bdate_range("2018-01-01", periods=130, freq="C", weekmask="1111110"),
        pd.bdate_range("2018-01-01", periods=130).to_period("D"),
        pd.bdate_range("2018-05-21 16:00", periods=130, tz="America/New_York", normalize=False),
        pd.period_range("2005-01", periods=130, freq="M"),
        hourly_bars()[:130],
    ],
)
def test_targets_are_the_days_that_came_next(calendar, known, r):
    bare = pd.Index(list(calendar))  # without its frequency
    for end in range(110, 118):
        assert labels_ahead(bare[:end], range(1, 13)) == list(calendar[end : end + 12])
    assert known.fit(r[:110].set_axis(bare[:110])).risk(horizon=1)["target"][0] == calendar[110]


def test_one_odd_day_does_not_move_the_pattern(known, r):
    days = pd.bdate_range(end="2018-12-21", periods=99).union([pd.Timestamp("2018-12-01")])
    assert known.fit(r[:100].set_axis(days)).forecast(1)["target"][0] == pd.Timestamp("2018-12-24")
    weeks = pd.date_range(end="2018-03-23", periods=99, freq="W-FRI")
    fit = known.fit(r[:100].set_axis(weeks.union([pd.Timestamp("2018-03-29")])))
    assert fit.forecast(1)["target"][0] == pd.Timestamp("2018-04-06")


@pytest.fixture
def day_of_month():
    days = pd.date_range("2015-01-01", "2019-01-31")
    return pd.Series(days.day / 100, days, name="x")


@pytest.mark.parametrize(
    "respell",
    [
        lambda x: x,
        lambda x: x[::-1].set_axis(x.index[::-1].strftime("%Y%m%d").astype(int)),
        lambda x: x.to_period("D"),
        lambda x: x.tz_localize("Asia/Tokyo"),
        lambda x: x.shift(17, freq="h"),
    ],
)
def test_mondays_forecast_takes_mondays_regressor(respell, r, day_of_month):
    fit = WITH_X.fit(r[:"2018-12-14"], exog=respell(day_of_month))
    assert_allclose(100 * fit.forecast(6)["mean"], [17, 18, 19, 20, 21, 24])
    assert_allclose(
        fit.residuals() * fit.volatility()["volatility"],
        fit.data - fit.data.index.day / 100,
        atol=1e-12,
    )
    updated = fit.update(r["2018-12-17":"2018-12-17"], exog=respell(day_of_month))
    assert_allclose(100 * updated.forecast(5)["mean"], [18, 19, 20, 21, 24])


def test_a_day_ahead_without_a_regressor_is_named(r, day_of_month):
    fit = WITH_X.fit(r[:"2018-12-14"], exog=day_of_month.drop("2018-12-18"))
    with pytest.warns(bg.FitWarning, match="no row for 2018-12-18"):
        assert_allclose(100 * fit.forecast(3)["mean"], [17, 17, 17])


def test_a_regressor_on_the_markets_own_calendar_shows_its_holidays(r, day_of_month):
    fit = WITH_X.fit(r[:"2018-12-24"], exog=day_of_month[r.index])
    with pytest.warns(bg.FitWarning, match="no row for 2018-12-25.*holiday"):
        assert_allclose(100 * fit.forecast(2)["mean"], [26, 27])


def test_weekly_returns_take_a_daily_regressor_a_week_ahead(r, day_of_month):
    weekly = r[:"2018-12-14"].resample("W-FRI").sum()
    assert_allclose(100 * WITH_X.fit(weekly, exog=day_of_month).forecast(2)["mean"], [21, 28])


def test_undated_columns_follow_the_rows_as_given_or_are_refused(spx):
    prices, x = spx[:300].mask(spx.index[:300] == "2015-06-01"), np.arange(300) / 100
    sample = WITH_X.sample_of(prices, input="prices", exog=pd.DataFrame({"x": x}), known="x")
    assert_allclose(sample.frame["exog:x"], x[prices.notna()][1:])
    with pytest.raises(bg.InputError, match="had to be sorted by date"):
        WITH_X.fit(prices[::-1], input="prices", exog=pd.DataFrame({"x": x[::-1]}))


def test_dates_in_a_column_of_regressors_are_no_regressor(r):
    table = pd.DataFrame({"day": r.index.strftime("%Y%m%d").astype(int), "x": r.to_numpy()})
    assert list(WITH_X.sample_of(r, exog=table).frame) == ["returns", "exog:x"]


def test_a_realized_measure_passes_the_same_checks(r):
    model, measure = bg.model("realized-garch"), r**2 + 0.1
    twice = pd.concat([measure, measure[-3:]])[::-1]
    sample = model.prepare(r, realized=twice.set_axis(twice.index.strftime("%d.%m.%Y")))
    assert_allclose(sample.frame["realized"], measure)
    assert "Dropped 3 rows" in " ".join(sample.warnings)
    assert "negative: 2018-12-31" in model.prepare(r, realized=measure[:-1]).notes[0]
    with pytest.raises(bg.InputError, match="same frequency"):
        model.prepare(r, realized=measure.resample("12h").ffill())


@pytest.mark.parametrize("flat", [[], [50], [99]])
def test_bars_without_dates_give_each_return_its_own_range(flat, tmp_path):
    from arch.data import sp500

    bars, model = sp500.load()[-100:], bg.model("realized-garch")
    for row in flat:
        bars.iloc[row, :4] = bars["Close"].iloc[row]
    for name, has_dates in (("dated", True), ("bare", False)):
        bars.to_csv(tmp_path / f"{name}.csv", index=has_dates)
    dated, bare = (model.read(tmp_path / f"{name}.csv").frame for name in ("dated", "bare"))
    assert list(bare.index[bare["realized"].isna()] + 1) == flat
    assert_allclose(bare, dated)
