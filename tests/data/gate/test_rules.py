"""Faults of prices and returns are mended or stopped, and real shocks are left as they are."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgarch as bg
from bayesgarch.data.reading import read, read_prices
from bayesgarch.data.splits import splits_by_symbol, splits_of
from bayesgarch.support.findings import failures_among
from tests.data.gate.known import VALUES, log_returns, plain_var, var_of

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayesgarch.FitWarning", "ignore::bayesgarch.DataWarning"
)
DIRTY = Path(__file__).parents[1] / "dirty"
MODEL = [
    "--model",
    "gjr-t",
    *(x for pair in VALUES.items() for x in ("--fix", "{}={}".format(*pair))),
]
BAR = ["open", "high", "low", "close"]


@pytest.fixture(scope="module")
def calm(spx):
    """Three years that end on quiet days."""
    return spx[:"2017-12-20"]


@pytest.fixture(scope="module")
def bars():
    from arch.data import sp500

    table = sp500.load()["2015":"2017-12-20"].rename(columns=str.lower)
    return table[[*BAR, "volume"]].rename_axis("date")


def of_file(data, **options):
    return read(io.BytesIO(data.to_csv().encode()), **options)


def codes(found):
    return [x.code for x in found.findings if x.code.startswith("mended.") or x.severity != "note"]


def failed(found):
    return [(each.code, each.date) for each in failures_among(found.findings)]


def times(data, rows, factor, columns=None):
    data = data.astype(float)
    data.loc[(data.index[rows], columns) if columns else data.index[rows]] *= factor
    return data


@pytest.mark.parametrize("name", ["own-return", "csmar-adjusted", "split-column", "negative-adj"])
def test_a_files_own_correction_is_used(name):
    expected = pd.read_csv(DIRTY / "expected.tsv", sep="\t", index_col="file").loc[f"{name}.csv"]
    reading = read(DIRTY / f"{name}.csv")
    assert len(reading.values) == expected["n"]
    assert reading.values.std() == pytest.approx(expected["sd"], rel=1e-4)
    assert reading.warnings == ()


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("hundredfold", "mended.unit"),
        ("live-row", "mended.unfinished"),
        ("split-period", "mended.unfinished"),
        ("unfinished-bar", "mended.unfinished"),
    ],
)
def test_a_dirty_file_reads_as_the_clean_one(name, code):
    dirty, clean = read(DIRTY / f"{name}.csv"), read(DIRTY / f"{name}.clean.csv")
    pd.testing.assert_series_equal(dirty.values, clean.values, atol=1e-6)
    pd.testing.assert_frame_equal(dirty.bars()[clean.bars().columns], clean.bars())
    assert (codes(dirty), codes(clean)) == ([code], [])


@pytest.mark.parametrize("ratio", [2, 1.25, 0.1])
@pytest.mark.parametrize("header", ["pre_close", "RET", "Stock Splits", "adj_factor", "CFACPR"])
def test_any_account_of_a_split_wins_in_a_fit_and_in_an_update(header, ratio, known, bars):
    raw, close = times(bars, slice(-2), ratio, BAR), bars["close"]
    raw[header] = {
        "pre_close": raw["close"] * close.shift() / close,
        "RET": close.pct_change(),
        "Stock Splits": ratio * (raw.index == raw.index[-2]),
        "adj_factor": close / raw["close"],
        "CFACPR": raw["close"] / close,
    }[header]
    assert_allclose(of_file(raw).bars()[BAR], bars[BAR])
    before, whole = known.fit(raw[:-2]), known.fit(raw)
    for fit in (whole, before.update(raw), before.update(raw[-6:]), whole.update(raw)):
        assert_allclose(fit.data, log_returns(close), atol=1e-9)
        assert codes(fit) == ["mended.split"]


def test_prices_that_are_adjusted_already_are_not_split_again(bars):
    table = bars.assign(**{"Stock Splits": 4.0 * (bars.index == "2017-03-01")})
    for reading in (of_file(table), of_file(bars, splits={"2017-03-01": 4})):
        assert_allclose(reading.values, log_returns(bars["close"]))
        assert codes(reading) == []


@pytest.mark.parametrize("ratio", [2, 3 / 2, 5 / 4, 4 / 3, 10, 1 / 10])
@pytest.mark.parametrize("ago", [1, 30])
def test_a_suspected_split_is_the_users_to_settle(ratio, ago, known, calm):
    raw, day = times(calm, slice(-ago), ratio), f"{calm.index[-ago]:%Y-%m-%d}"
    for data, input in ((raw, "prices"), (log_returns(raw), None), (raw.pct_change(), None)):
        assert failed(known.prepare(data, input=input)) == [("data.split", day)]
    settled = known.fit(raw, input="prices", splits={day: ratio})
    assert var_of(settled) == pytest.approx(plain_var(log_returns(calm)))
    simple = known.sample_of(raw.pct_change(), splits={day: ratio}).observed
    assert_allclose(simple, calm.pct_change()[1:], atol=5e-5)
    for real in ({"as_is": True}, {"splits": {day: 1}}):
        sample = known.sample_of(raw, input="prices", **real)
        assert_allclose(sample.observed, log_returns(raw))
        assert codes(sample) == []


@pytest.mark.slow
def test_a_split_ends_each_command_with_status_3_until_it_is_settled(run, calm, tmp_path):
    file, saved = tmp_path / "p.csv", tmp_path / "fit.nc"
    times(calm, slice(-1), 2).to_csv(file)
    asked = ["--level", 0.99, "--horizon", 1, "--json"]
    found = run("risk", file, *MODEL, *asked, "--save", saved, status=3)
    assert "--split 2017-12-20=2:1" in found["warnings"][0]
    run("risk", saved, *asked, status=3)
    run("backtest", file, *MODEL, "--test-days", 20, "--json", status=3)
    run("risk", file, *MODEL, *asked, "--as-is")
    run("risk", saved, *asked, "--update", file, "--as-is")
    run("risk", saved, *asked, "--update", file, "--split", "2017-12-20=2:1", "--save", saved)
    for again in ([], ["--update", file]):
        var = run("risk", saved, *asked, *again)["risk"][0]["var"]
        assert var == pytest.approx(plain_var(log_returns(calm)))


@pytest.mark.slow
def test_a_batch_prints_a_cure_that_works_for_the_one_asset(run, calm, tmp_path):
    table = pd.DataFrame({"AAA": times(calm, slice(-1), 2), "BBB": calm})
    table.to_csv(file := tmp_path / "p.csv")
    asked = ["batch", file, *MODEL, "--method", "mle", "--workers", 1, "--horizon", 1]
    said = " ".join(" ".join(run(*asked, "--out", tmp_path / "a", status=3)).split())
    for cure in ("AAA:2017-12-20=2:1", "AAA:2017-12-20=1"):
        assert f"--split {cure}" in said
        run(*asked, "--out", tmp_path / "a", "--split", cure)


def test_a_doubt_stays_with_a_fit_while_it_matters(known, sp500):
    prices = 100 * np.exp(sp500.cumsum() / 100)
    raw = prices.where(prices.index >= "2017-03-02", 1.25 * prices)
    fit = known.fit(raw[:"2017-03-01"], input="prices").update(raw["2017-03-02":"2017-03-02"])
    fit = fit.update(raw["2017-03-03":"2017-03-31"])
    assert failed(fit) == [("data.split", "2017-03-02")]
    for later in (fit.update(raw["2017-04":]), fit.update(raw), known.fit(raw, input="prices")):
        assert [x.severity for x in later.findings if x.code == "data.split"] == ["note"]
    for settled in (fit.update(raw["2017-04":], splits={"2017-03-02": 1.25}), fit.update(prices)):
        assert_allclose(settled.data, sp500[1:], atol=1e-9)
        assert "data.split" not in [each.code for each in settled.findings]


def test_a_range_or_a_volume_tells_a_crash_from_a_split(bars):
    halved = times(bars, slice(-1), 1.25, BAR)
    assert failed(of_file(halved)) == [("data.split", "2017-12-20")]
    crash = halved.copy()
    crash.iloc[-1, :2] = crash["close"].iloc[-2]
    assert codes(of_file(crash)) == []
    assert failed(of_file(halved[["close", "volume"]]))
    assert codes(of_file(times(halved, [-1], 9, "volume")[["close", "volume"]])) == []


def test_a_fall_of_31_percent_is_real(known, calm):
    assert codes(known.prepare(times(calm, [-1], 0.69), input="prices")) == []


def test_the_returns_of_a_file_keep_its_verdicts(known, bars, tmp_path):
    crash = times(bars, slice(-1), 2, BAR)
    crash.to_csv(split := tmp_path / "split.csv")
    crash.iloc[-1, :2] = crash["close"].iloc[-2]
    crash.to_csv(real := tmp_path / "real.csv")
    assert failed(known.prepare(bg.read_returns(split)))
    assert not failed(known.prepare(bg.read_returns(split, as_is=True)))
    assert not failed(known.prepare(bg.read_returns(real)))


@pytest.mark.parametrize("factor", [10, 0.1, 2, 100])
@pytest.mark.parametrize("rows", [[-2], [-40, -39, -38]])
@pytest.mark.parametrize("columns", [["close"], BAR])
def test_a_tick_of_a_round_factor_is_restored_with_its_bar(factor, rows, columns, bars):
    reading = of_file(times(bars, rows, factor, columns))
    assert_allclose(reading.values, log_returns(bars["close"]), atol=1e-9)
    assert_allclose(reading.bars(), bars)
    assert codes(reading) == ["mended.tick"]


@pytest.mark.parametrize("factor", [1.17, 0.61, 37.3])
def test_any_other_tick_is_a_missing_day(factor, known, calm):
    dirty = times(calm, [-3], factor)
    expected = log_returns(calm.drop(calm.index[-3])).reindex(calm.index[1:])
    revealed = known.fit(dirty[:-2], input="prices").update(dirty[-2:-1]).update(dirty[-1:])
    again = known.fit(dirty[:-1], input="prices").update(dirty[-3:])
    for fit in (known.fit(dirty, input="prices"), revealed, revealed.update(dirty), again):
        assert_allclose(fit.data, expected, atol=1e-9)
        assert "mended.tick" in codes(fit)
        assert not failed(fit)


@pytest.mark.parametrize("code", [0, -99.99, -999])
def test_a_zero_or_a_code_for_a_price_is_skipped(code, calm):
    dirty = calm.mask(calm.index == "2017-12-01", code)
    assert_allclose(of_file(dirty).values, log_returns(calm.drop("2017-12-01")))
    with pytest.raises(bg.InputError, match="on 2017-12-01"):
        of_file(dirty, as_is=True)


def test_a_wrong_last_close_stops(bars):
    for factor, columns in ((1.1, BAR), (8.9, ["close"]), (1.8, ["close"])):
        assert failed(of_file(times(bars, [-1], factor, "close")[columns]))


@pytest.mark.parametrize("rows", [slice(-1, None), slice(-30, None), slice(-90, -20), slice(300)])
@pytest.mark.parametrize("factor", [100, 0.01])
def test_pence_and_pounds(rows, factor, known, calm):
    dirty = times(calm, rows, factor)
    fit = known.fit(dirty[:-3], input="prices").update(dirty[-4:-2], input="prices")
    fit = fit.update(dirty[-2:], input="prices")
    for each in (fit, fit.update(dirty), known.fit(dirty, input="prices")):
        assert_allclose(each.data, log_returns(calm), atol=1e-9)
    assert of_file(dirty).levels.iloc[-1] == pytest.approx(calm.iloc[-1])


def test_filled_weekends_and_holidays_are_dropped(known, spx):
    clean = spx["2017-01-11":]  # the day before has a true return of 0
    filled = clean.asfreq("D").ffill()
    nightly = known.fit(filled[:"2018-12-20"], input="prices")
    for day in filled["2018-12-21":].index:
        nightly = nightly.update(filled[day:day])
    weekdays, blank = clean.asfreq("B").ffill(), log_returns(clean).asfreq("D")
    fits = [known.fit(each, input="prices") for each in (filled, weekdays)]
    for fit in (
        *fits,
        nightly,
        nightly.update(filled),
        known.fit(log_returns(filled)),
        known.fit(blank),
    ):
        pd.testing.assert_series_equal(
            fit.data, log_returns(clean), check_names=False, check_freq=False
        )
    assert len(known.fit(filled, input="prices", as_is=True).data) == len(filled) - 1


@pytest.mark.parametrize("week", ["1111111", "1111001", "1111110", "1111101", "thin", "undated"])
def test_real_trading_days_stay(week, known, calm):
    prices = calm.reset_index(drop=True)
    if week == "thin":
        prices = (calm / 20).round().set_axis(pd.bdate_range("2015", periods=len(calm)))
    elif week == "undated":
        prices = calm.asfreq("D").ffill().reset_index(drop=True)
    else:
        mask = [day == "1" for day in week]
        prices.index = np.busday_offset("2015-01-05", range(len(calm)), weekmask=mask)
    assert_allclose(known.prepare(prices, input="prices").observed, log_returns(prices))


def test_sundays_stub_belongs_to_monday(known, bars):
    mondays = bars[bars.index.day_of_week == 0]
    stubs = mondays.assign(**dict.fromkeys(BAR, bars["open"])).shift(-1, freq="D")
    dirty = pd.concat([bars, stubs]).sort_index()
    dirty.loc[mondays.index, "open"] = mondays["low"]
    reading = of_file(dirty)
    assert_allclose(reading.values, log_returns(bars["close"]), atol=1e-9)
    assert_allclose(reading.bars(), bars)
    fit = known.fit(dirty[:"2017-12-17"])
    assert fit.data.index[-1] == pd.Timestamp("2017-12-15")
    assert_allclose(fit.update(dirty["2017-12-17":]).data, reading.values, atol=1e-9)


def test_an_unfinished_period_is_left_out_and_completed_later(known, calm):
    early = calm.rename({calm.index[-1]: pd.Timestamp("2017-12-20 09:34:12")}) * 1.0
    early.iloc[-1] *= 1.004
    for fit in (
        known.fit(early, input="prices"),
        known.fit(calm[:-1], input="prices").update(early[-1:]),
    ):
        assert fit.data.index[-1] == calm.index[-2]
        assert_allclose((fit := fit.update(calm[-1:])).data, log_returns(calm))
        assert codes(fit) == []
    closed = calm.rename({calm.index[-1]: pd.Timestamp("2017-12-20 16:00:03")})
    assert known.fit(closed, input="prices").data.index[-1] == calm.index[-1]
    for period in ("W-FRI", "ME"):
        whole = calm.resample(period).last()[:-1]
        partial = pd.concat([whole, calm["2017-12-19":"2017-12-19"]])
        assert_allclose(known.prepare(partial, input="prices").observed, log_returns(whole))


def test_a_last_row_with_next_to_no_volume_is_unfinished(bars):
    assert of_file(times(bars, [-1], 0.01, "volume")).values.index[-1] == bars.index[-2]
    assert codes(of_file(times(bars, [-1], 0.3, "volume"))) == []


def test_a_revised_last_day_reweights_the_draws_as_the_right_one_would(calm):
    fit = bg.model("garch-t").fit(calm[:-3], input="prices", method="importance", seed=1)
    twice = fit.update(times(calm[:-1], [-1], 0.99)[-2:], refit=False).update(
        calm[-3:], refit=False
    )
    assert_allclose(twice.summary(), fit.update(calm[-3:], refit=False).summary(), rtol=1e-8)


@pytest.mark.parametrize("blank", [False, True])
def test_no_return_spans_a_long_gap(blank, known, calm):
    in_gap = (calm.index >= "2017-03") & (calm.index < "2017-08")
    dirty = calm.mask(in_gap) if blank else calm[~in_gap]
    expected = log_returns(calm.mask(in_gap)).dropna()
    updated = known.fit(dirty[:"2017-02"], input="prices").update(dirty["2017-08":"2017-08-02"])
    assert "has seen 1 return since" in " ".join(updated.notes)
    for fit in (known.fit(dirty, input="prices"), updated.update(dirty)):
        assert_allclose(fit.data.dropna(), expected)
        assert fit.data.isna().sum() == len(pd.bdate_range("2017-03-01", "2017-08-01"))
        assert codes(fit) == ["mended.gap"]
    assert_allclose(of_file(dirty, as_is=True).values, log_returns(calm[~in_gap]))


def test_a_fall_after_a_halt_stops_until_the_next_days_show_it(known, calm):
    dirty = times(calm, slice(-10, None), 0.6).drop(calm.index[-25:-10])
    fit, day = known.fit(dirty[:-10], input="prices").update(dirty[-10:-9]), "2017-12-07"
    assert failed(fit) == failed(fit.update(dirty[-9:-8])) == [("data.jump", day)]
    assert not failed(fit.update(dirty[-9:]))
    assert not failed(fit.update(dirty[:-8], splits={day: 5 / 3}))
    counted = fit.update(dirty[:-8], as_is=True)
    assert not failed(counted)
    assert counted.data[day] == pytest.approx(log_returns(dirty)[day])


def test_new_returns_of_another_size_stop(known, r):
    fit = known.fit(r[:-3]).update(100 * r[-3:-1])
    assert ("data.unit", "2018-12-27") in failed(fit)
    assert not failed(fit.update(r[-1:], as_is=True))


@pytest.mark.parametrize("ratio", [2, 4, 10])
def test_a_split_shows_in_an_update_of_one_row(ratio, known, spx):
    fit = known.fit(spx[:-1], input="prices").update(spx[-1:] / ratio)
    assert codes(fit) == ["data.split"]


def test_intraday_prices_take_splits_too(calm):
    prices = read_prices(times(calm, slice(-9), 4), splits={calm.index[-9]: 4}).values
    assert_allclose(prices, calm)


def test_a_week_is_a_gap_unless_the_market_has_such_holidays(known, calm):
    week = calm["2017-10-02":"2017-10-06"].index
    assert of_file(calm.drop(week)).values.isna().sum() == 6
    assert of_file(calm.drop(week), start="2017-10-09").values.notna().all()
    golden_weeks = calm.drop(calm.index[(calm.index.month == 10) & (calm.index.day <= 7)])
    assert codes(of_file(golden_weeks)) == []
    after_gap = of_file(calm.drop(calm["2017-03":"2017-07"].index), start="2017-08").values
    assert_allclose(after_gap, log_returns(calm["2017-08":]))


@pytest.mark.parametrize("period", ["W-FRI", "ME", "MS"])
def test_a_gap_among_weeks_or_months_has_their_dates(period, known, sp500):
    prices = np.exp(sp500.cumsum() / 100).resample(period).last()[:-1]
    returns = known.prepare(prices.drop(prices.index[100:105]), input="prices").observed
    assert returns.index.equals(prices.index[1:])
    assert np.flatnonzero(returns.isna()).tolist() == list(range(99, 105))


def test_no_intraday_return_spans_the_night(known, calm):
    stamps = pd.date_range("2020-01-06", periods=10_000, freq="5min")
    prices = calm.set_axis(stamps[stamps.indexer_between_time("9:30", "16:00")][: len(calm)])
    expected = log_returns(prices).between_time("9:35", "16:00")
    assert_allclose(known.prepare(prices, input="prices").observed, expected)


def test_a_fit_that_holds_a_fault_keeps_it_and_still_updates(known, calm):
    dirty = times(calm, [100], 10)
    fit = known.fit(dirty[:-5], input="prices", as_is=True)
    vars(fit._sample.origin).update(as_is=False)  # as an earlier release stored it
    assert_allclose(fit.update(dirty).data, log_returns(dirty))


def test_splits_in_every_form(tmp_path):
    table = pd.DataFrame({"Ticker": ["A", "b"], "Date": "2020-08-31", "Ratio": ["4:1", "0.1"]})
    table.to_csv(file := tmp_path / "splits.csv", index=False)
    expected = {"A": {"2020-08-31": 4.0}, "B": {"2020-08-31": 0.1}, "C": {}}
    for each in (table, file, str(file), expected):
        assert splits_by_symbol(each, "ABC") == expected
        assert splits_of(each, "B") == expected["B"]
    dated = pd.Series([0.0, 4.0], pd.date_range("2020-08-30", periods=2, tz="America/New_York"))
    assert splits_of(dated) == expected["A"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"splits": {"2017-03-01": 0}}, "not the ratio"),
        ({"splits": {"2017-03-01": "two"}}, "not the ratio"),
        ({"splits": {"01/03/2017": 2}}, "no date like"),
        ({"splits": 2}, "Cannot use 2 as splits"),
        ({"splits": pd.DataFrame({"date": ["2017-03-01"], "x": [2]})}, "lacks a column"),
        ({"splits": {"A": {"2017-03-01": 2}, "B": {"2017-03-01": 2}}}, "no symbol"),
        ({"splits": {"2017-03-01": 2}, "input": "levels"}, "go with prices or returns"),
        ({"as_is": "no"}, "True or False"),
    ],
)
def test_faulty_statements_are_refused(options, message, calm):
    with pytest.raises(bg.InputError, match=message):
        of_file(calm, **options)


@pytest.mark.slow
@pytest.mark.parametrize("columns", [BAR, ["close"]])
def test_real_shocks_pass(columns, shared_data):
    table = pd.read_csv(shared_data / "us_shocks.csv.gz", index_col="date", parse_dates=True)
    passed = [
        set(codes(read(rows[columns][:-10]))) <= {"data.stale"}
        for _, rows in table.groupby("symbol")
    ]
    assert np.mean(passed) >= 0.95


@pytest.mark.parametrize(
    ("file", "symbol", "end"),
    [
        ("sp500_daily", None, "1987-10-19"),
        ("other_assets_panel", "EURCHF", "2015-01-15"),
        ("other_assets_panel", "VXX", "2020-03-16"),
        ("ohlc_panel", "BTCUSD", "2020-03-13"),
    ],
)
def test_the_worst_days_pass(file, symbol, end, known, shared_data):
    reading = read(shared_data / f"{file}.csv.gz", symbol=symbol, end=end)
    closes = reading.levels[-750:]
    for found in (
        reading,
        known.prepare(closes, input="prices"),
        known.prepare(log_returns(closes)),
    ):
        assert not set(codes(found)) - {"data.stale"}
