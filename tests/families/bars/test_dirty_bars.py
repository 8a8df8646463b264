"""Bars, measures and quotes that cannot be right, by every way in; and real shocks, which pass."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgarch as bg
from bayesgarch.batch.assets import assets_in
from bayesgarch.data.bars import of_reading
from bayesgarch.data.continuation import continued
from bayesgarch.data.reading import read
from bayesgarch.results.base import state_of
from tests.contract.examples.bars import market

pytestmark = pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning")
DIRTY, AUTO = Path(__file__).parents[2] / "data" / "dirty", bg.model("auto")
BARS, QUOTES = market(400)
BAR, DAYS = list(BARS), [f"{day:%Y-%m-%d}" for day in BARS.index]
MEASURED = BARS[["close"]].assign(rv=bg.realized_measures(BARS)["parkinson"], vix=QUOTES)


def changed(table, last, **columns):
    """With these values, or factors, on the last days."""
    table, days = table.copy(), table.index[-last:]
    for name, new in columns.items():
        table.loc[days, name] = new[days] if np.ndim(new) else new * table.loc[days, name]
    return table


def filled_in(bars, last):
    ends = bars[["open", "close"]]
    return changed(bars, last, high=ends.max(axis=1), low=ends.min(axis=1))


def begun(bars, share):
    """The last bar has only this share of its range and of its move."""
    return changed(bars, 1, **{x: bars["open"] + share * (bars[x] - bars["open"]) for x in BAR})


def mended(sample):
    return {each.code: each.date for each in sample.findings if each.code.startswith("mended.")}


def var_of(table, model="auto", **options):
    fit = bg.model(model).fit(table, method="importance", draws=400, seed=1, **options)
    return fit.risk(0.99, 1)["var"][0]


def by_night(table, model):
    """Each of the last twelve days comes alone, to a sample whose record went through JSON."""
    sample = AUTO.sample_of(table[:-12]) if model is AUTO else model.sample_of(table[:-12])
    model = model.chosen_for(sample)
    for day in range(len(table) - 12, len(table)):
        sample = continued(sample, model.sample_of(table[day : day + 1], after=sample))
    return sample


@pytest.fixture(params=["file", "frame", "update", "batch"])
def way_in(request, tmp_path):
    def sample_of(table, model=AUTO):
        table.to_csv(file := tmp_path / "bars.csv")
        if request.param == "update":
            seen = model.sample_of(table[:-12])
            return continued(seen, model.chosen_for(seen).sample_of(table[-12:], after=seen))
        if request.param == "batch":
            long = pd.concat([table.assign(symbol=name) for name in "AB"])
            return list(assets_in(long, model, {}))[1].read()
        return model.read(file) if request.param == "file" else model.sample_of(table)

    return sample_of


@pytest.fixture(scope="module")
def bars_of(shared_data):
    files = (shared_data / f"{x}_panel.csv.gz" for x in ("ohlc", "other_assets", "us_stocks"))
    table = pd.concat(pd.read_csv(file, index_col="date", parse_dates=True) for file in files)
    table = table[~pd.MultiIndex.from_arrays([table.index, table["symbol"]]).duplicated()]
    return cache(lambda symbol: table.loc[table["symbol"] == symbol, BAR].sort_index())


FAULTS = {
    "low by ten": (changed(BARS, 1, low=0.1), 1),
    "two highs doubled": (changed(BARS, 2, high=2), 2),
    "open and low halved": (changed(BARS, 1, open=0.5, low=0.5), 1),
    "close outside": (changed(BARS, 1, high=BARS["close"] * 0.999, low=0.99), 1),
    "filled in": (filled_in(BARS, 10), 10),
}


@pytest.mark.parametrize("name", ["auto", "realized-garch"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_bar_that_cannot_be_right_is_missing_and_named(fault, name, way_in):
    (table, days), model = FAULTS[fault], bg.model(name)
    sample, expected = way_in(table, model), model.sample_of(BARS).frame
    expected.iloc[-days:, expected.columns.isin(["realized", "night"])] = np.nan
    assert_allclose(sample.frame, expected, atol=1e-9)
    assert mended(sample) == {"mended.bar": DAYS[-1]}


@pytest.mark.parametrize("fault", FAULTS)
def test_one_day_at_a_time_is_judged_by_the_days_of_the_fit(fault):
    table, days = FAULTS[fault]
    missing = by_night(table, AUTO).frame["realized"].isna().to_numpy()
    # It takes three bars in a row to show that they were filled in.
    assert missing[-min(days, 8) :].all()
    assert not missing[:-days].any()


def test_a_faulty_bar_long_ago_is_only_counted():
    table = pd.concat([changed(BARS[:300], 1, low=0.1), BARS[300:]])
    sample = AUTO.sample_of(table)
    assert (mended(sample), sample.missing_measures) == ({}, 1)
    assert "1 with a high or low that no close confirms" in " ".join(sample.notes)


@pytest.mark.parametrize(
    "table", [changed(BARS, 1, low=0.1), begun(BARS, 0.05), filled_in(BARS, 9)]
)
def test_as_is_takes_bars_as_they_stand(table):
    sample = AUTO.sample_of(table, as_is=True)
    assert mended(sample) == {}
    assert_allclose(sample.frame["realized"], bg.realized_measures(table)["garman_klass"][1:])


def test_an_unfinished_bar_is_left_out_without_a_time_stamp_or_a_volume(way_in):
    sample = way_in(begun(BARS, 0.05))
    assert_allclose(sample.frame, AUTO.sample_of(BARS[:-1]).frame, atol=1e-9)
    assert mended(sample) == {"mended.unfinished": DAYS[-1]}
    assert sample.origin.last_price == pytest.approx(BARS["close"].iloc[-2])


def test_the_volume_tells_a_morning_from_a_quiet_day():
    usual = np.log(BARS["high"] / BARS["low"])
    share = usual[-22:-1].median() / usual.iloc[-1]
    morning, quiet = (begun(BARS, x * share).assign(volume=1e6) for x in (0.5, 0.18))
    assert mended(AUTO.sample_of(morning)) == mended(AUTO.sample_of(quiet)) == {}
    assert "mended.unfinished" in mended(AUTO.sample_of(changed(morning, 1, volume=0.1)))


def test_a_large_gap_counts_though_its_day_has_only_begun():
    table = changed(begun(BARS, 0.3), 1, **dict.fromkeys(BAR, 0.93))
    assert AUTO.sample_of(begun(table, 0.1)).observed.iloc[-1] < -5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The new data hold nothing after")
@pytest.mark.parametrize("first", [-1, -5], ids=["alone", "with earlier days"])
def test_a_later_update_completes_an_unfinished_bar(first, tmp_path):
    fit = AUTO.fit(BARS[:-1], method="importance", draws=400, seed=1)
    fit.update(begun(BARS, 0.05)[first:], refit=False).save(tmp_path / "fit.nc")
    later = bg.load(tmp_path / "fit.nc").update(BARS[first:], refit=False)
    whole = fit.update(BARS[-1:], refit=False)
    assert_allclose(state_of(later).sample.frame, state_of(whole).sample.frame, atol=0.05)
    assert later.risk(0.99, 1)["var"][0] == pytest.approx(whole.risk(0.99, 1)["var"][0], rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bad-extreme", "unfinished-bar"])
def test_the_made_up_files_give_nearly_the_clean_figure(name):
    dirty, clean = (pd.read_csv(DIRTY / f"{name}{x}.csv") for x in ("", ".clean"))
    assert var_of(dirty) == pytest.approx(var_of(clean), rel=0.1)


def test_ranges_that_lead_to_the_next_close_are_moved_on(way_in):
    whole = BARS.assign(open=BARS["close"].shift())[1:]
    whole = whole.assign(high=whole.max(axis=1), low=whole.min(axis=1))
    ahead = whole.assign(close=whole["open"])
    expected = AUTO.sample_of(whole).frame[["returns", "realized"]]
    for sample in (way_in(ahead), by_night(ahead, AUTO)):
        assert_allclose(sample.frame[list(expected)][1:], expected[:-1], atol=1e-9)
        assert "mended.alignment" in mended(sample)


def test_an_open_copied_from_the_close_moves_no_range():
    assert mended(AUTO.sample_of(BARS.assign(open=BARS["close"]))) == {}


@pytest.mark.slow
def test_a_backtest_of_closes_that_are_opens_does_not_look_ahead():
    losses = []
    for name in ("close-is-open", "close-is-open.clean"):
        table = pd.read_csv(DIRTY / f"{name}.csv")
        days = bg.backtest(AUTO, table, test_days=400, refit_every=400, method="mle").forecasts
        margin = days["return"] + days["var"]
        losses.append(((1 - days["level"] - (margin < 0)) * margin).mean())
    assert losses[0] == pytest.approx(losses[1], rel=0.07)


YEAR = BARS.assign(high=BARS["high"].rolling(252, 1).max(), low=BARS["low"].rolling(252, 1).min())
NOT_DAILY = {
    "year": YEAR,
    "year, as headed": YEAR.rename(columns={"high": "52 Week High", "low": "52 Week Low"}),
    "month": BARS.assign(high=BARS["high"].rolling(21).max(), low=BARS["low"].rolling(21).min()),
    "limits": BARS.assign(high=1.1 * BARS["close"].shift(), low=0.9 * BARS["close"].shift()),
}


@pytest.mark.parametrize("case", NOT_DAILY)
def test_other_extremes_than_the_days_are_no_bar(case, way_in):
    assert list(way_in(NOT_DAILY[case]).frame) == ["returns"]
    with pytest.raises(bg.InputError, match=r"too far apart|needs bars"):
        bg.model("bar-garch").sample_of(NOT_DAILY[case])


def test_one_absurd_low_does_not_discredit_the_bars_of_a_calm_fund():
    sample = AUTO.sample_of(changed(BARS**0.03, 1, low=0.01))
    assert (sample.origin.chosen, mended(sample)) == ("bar-garch", {"mended.bar": DAYS[-1]})


def test_a_market_without_nights_opens_at_its_last_close():
    table = BARS.assign(open=BARS["close"].shift())
    sample = AUTO.sample_of(table.assign(high=table.max(axis=1), low=table.min(axis=1)))
    assert (sample.origin.chosen, sample.missing_measures) == ("bar-garch", 0)


def test_an_asset_of_twenty_days_has_its_checked_bars():
    frame = of_reading(read(changed(BARS[-20:], 1, low=0.1))).frame
    assert_allclose(frame["night"][:-1], 100 * np.log(BARS["open"] / BARS["close"].shift())[-19:-1])
    assert frame["realized"].isna().tolist() == [False] * 18 + [True]


@pytest.mark.parametrize(
    ("column", "factor", "days"),
    [("vix", 0.1, 1), ("vix", 0.01, 12), ("vix", 10, 3), ("rv", 1e-4, 5), ("rv", 1e4, 12)],
)
def test_a_value_in_another_unit_is_put_right_and_named(column, factor, days, way_in):
    table = changed(MEASURED, days, **{column: factor})
    for sample in (way_in(table), by_night(table, AUTO)):
        assert_allclose(sample.frame, AUTO.sample_of(MEASURED).frame, 1e-9, 1e-9)
        assert mended(sample) == {"mended.measure": DAYS[-1]}


def test_a_change_of_unit_never_becomes_the_new_normal():
    table = changed(MEASURED, 100, rv=1e-4)
    found = AUTO.sample_of(table).frame["realized"].dropna()
    assert_allclose(found, MEASURED["rv"][found.index])
    assert len(found) > 370
    assert_allclose(AUTO.sample_of(table, as_is=True).frame["realized"], table["rv"][1:])


def test_a_value_that_no_unit_explains_is_missing(way_in):
    sample = way_in(changed(MEASURED, 1, vix=1 / 32))
    assert sample.frame["implied"].isna().tolist() == [False] * 398 + [True]
    assert mended(sample) == {"mended.measure": DAYS[-1]}


@pytest.mark.parametrize("days", [-1, 1])
def test_a_measure_a_day_out_of_step_is_realigned(days, way_in):
    table = MEASURED[["close"]].assign(rv=MEASURED["rv"].shift(days))
    sample = way_in(table)
    found = sample.frame["realized"].dropna()
    assert_allclose(found, MEASURED["rv"][found.index])
    assert len(found) >= 397
    assert "mended.alignment" in mended(sample)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("symbol", "day"),
    [
        ("EURCHF", "2015-01-15"),
        ("EURCHF", "2015-01-21"),
        ("GBPUSD", "2016-10-07"),
        ("AAPL", "2010-05-06"),
        ("CL", "2015-08-24"),
        ("HD", "2015-08-24"),
        ("VXX", "2020-03-16"),
        ("KO", "2019-11-29"),
        ("SPY", "2019-12-24"),
    ],
)
def test_real_shocks_and_half_days_pass(symbol, day, bars_of):
    frame = (sample := of_reading(read(bars_of(symbol)[:day][-750:]))).frame
    assert mended(sample) == {}
    assert frame.index[-1] == pd.Timestamp(day)
    assert frame["realized"].iloc[-1] > 0


@pytest.mark.slow
def test_the_bars_of_large_real_moves_pass(shared_data):
    table = pd.read_csv(shared_data / "us_shocks.csv.gz", index_col="date", parse_dates=True)
    codes = [mended(of_reading(read(x[BAR][:-10]))) for _, x in table.groupby("symbol")]
    assert not {"mended.bar", "mended.unfinished", "mended.alignment"} & set().union(*codes)


@pytest.mark.slow
def test_faults_in_a_real_stock_no_longer_decide_its_figure(bars_of):
    bars = bars_of("KO")[:"2019-11-29"][-900:]
    clean = var_of(bars)
    assert var_of(changed(bars, 1, low=0.1)) == pytest.approx(clean, rel=0.1)
    assert var_of(filled_in(bars, 10)) == pytest.approx(clean, rel=0.1)


@pytest.mark.slow
def test_real_quotes_and_measures_pass_and_their_last_units_are_put_right(shared_data):
    table = pd.read_csv(shared_data / "mfgarch_sp500.csv.gz", index_col="date", parse_dates=True)
    table = table[["return", "rv", "vix"]]
    for end in ("2008-10-10", "2010-05-06", "2015-08-24", "2018-02-05", "2018-02-06"):
        sample = AUTO.sample_of(table[:end][-750:])
        assert mended(sample) == {}
        assert_allclose(sample.frame.iloc[-1], table.loc[end])
    dirty = changed(changed(table[-750:], 5, rv=1e-4), 1, vix=0.1)
    assert_allclose(AUTO.sample_of(dirty).frame, table[-750:])
