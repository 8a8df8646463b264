"""A series gives one result, or one refusal, however it arrives."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import bayesgarch as bg
from bayesgarch.batch.assets import assets_in
from bayesgarch.data.sample import Origin
from bayesgarch.support.findings import collected_findings
from tests.data.gate.known import VALUES, log_returns, plain_var, var_of

pytestmark = pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning")
quietly = pytest.mark.filterwarnings("ignore::bayesgarch.DataWarning")
FIXES = [word for name, value in VALUES.items() for word in ("--fix", f"{name}={value}")]
SPELLINGS = {
    "dates": lambda days: days,
    "yyyymmdd": lambda days: days.strftime("%Y%m%d").astype(int).rename(None),
    "yyyymmdd floats": lambda days: days.strftime("%Y%m%d").astype(float),
    "yyyymmdd text": lambda days: days.strftime("%Y%m%d"),
    "day first": lambda days: days.strftime("%d/%m/%Y"),
    "month first": lambda days: days.strftime("%m/%d/%Y"),
    "named months": lambda days: days.strftime("%d-%b-%y"),
    "date objects": lambda days: pd.Index(days.date),
    "categories": lambda days: pd.CategoricalIndex(days.strftime("%Y-%m-%d")),
    "periods": lambda days: days.to_period("D"),
    "zone": lambda days: days.tz_localize("Asia/Tokyo"),
    "arrow stamps": lambda days: days.astype("timestamp[ns][pyarrow]"),
    "arrow dates": lambda days: pd.Index(days.date, dtype=pd.ArrowDtype(pa.date32())),
    "unix seconds": lambda days: pd.Index(days.as_unit("s").asi8),
    "unix milliseconds": lambda days: pd.Index(days.as_unit("ms").asi8),
    "serial days": lambda days: (days - pd.Timestamp("1899-12-30")).days.rename(None),
}


def spelled(series, name):
    return series.set_axis(SPELLINGS[name](series.index))


def disordered(series, rng):
    """With some rows twice, and in either direction or none."""
    twice = pd.concat([series, series.iloc[rng.choice(len(series), rng.integers(0, 30))]])
    return [twice, twice[::-1], twice.sample(frac=1, random_state=rng)][rng.integers(3)]


@pytest.mark.slow
@quietly
@pytest.mark.parametrize("seed", range(3))
def test_every_way_in_gives_the_var_of_a_plain_loop(seed, known, spx, run, tmp_path):
    rng = np.random.default_rng(seed)
    prices = spx[(start := rng.integers(600)) : start + 300]
    returns, input = log_returns(prices), ["prices", "returns", "levels"][seed % 3]
    clean = {"prices": prices, "returns": returns, "levels": 100 * np.log(prices / prices.mean())}
    data = disordered(clean[input].rename("x"), rng)
    data.to_csv(file := tmp_path / "x.csv")
    asked = {"input": input, "level": 0.99, "horizon": 1, "method": "mle", "workers": 1}
    command = ["risk", file, "--model", "gjr-t", *FIXES, "--input", input, "--level", 0.99]
    arrays = (clean[input].to_numpy(), clean[input].tolist())
    found = [
        *(var_of(known.fit(each, input=input)) for each in (data, data.to_frame(), *arrays)),
        var_of(known.fit(data.to_xarray(), input=input)),
        var_of(known.fit(bg.read_returns(file, input=input))),
        var_of(known.fit(clean[input][:200], input=input).update(data)),
        run(*command, "--horizon", 1, "--json")["risk"][0]["var"],
        *(
            bg.fit_many(known, each, **asked).summary()["var"].item()
            for each in ({"x": data}, data.to_frame(), file)
        ),
    ]
    assert_allclose(found, plain_var(returns), rtol=1e-9)

    tested = {"input": input, "level": 0.99, "test_days": 20, "seed": 1, "method": "mle"}
    forecasts = bg.backtest(known, data, **tested).forecasts
    assert forecasts["target"].tolist() == list(returns.index[-20:])
    assert forecasts["var"].iloc[-1] == pytest.approx(plain_var(returns[:-1]))
    models = {"gjr": known, "plain": bg.model("historical", days=100)}
    ranked = bg.compare(models, data, **tested).summary()
    pd.testing.assert_frame_equal(ranked, bg.compare(models, clean[input], **tested).summary())


@pytest.mark.slow
@quietly
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_reversing_or_repeating_rows_changes_nothing(spelling, known, r):
    rng, returns = np.random.default_rng(list(spelling.encode())), r[-305:-5]
    mixed = [] if spelling == "serial days" else [disordered(returns, rng) for _ in range(2)]
    for each in (returns, returns[::-1], pd.concat([returns, returns[-3:]]), *mixed):
        row = known.fit(spelled(each, spelling)).risk(0.99, 1).iloc[0]
        assert row["var"] == pytest.approx(plain_var(returns))
        assert str(row["target"])[:10] == "2018-12-24"


def test_the_estimated_var_of_the_last_thousand_days(r):
    for data, said in (
        (pd.concat([r, r[-3:]]), "Dropped 3 rows with a repeated date, such as 2018-12-27"),
        (spelled(r, "yyyymmdd")[::-1], ""),
    ):
        fit = quietly_fitted(bg.model("gjr-t"), data, method="mle")
        assert var_of(fit) == pytest.approx(4.359, abs=2e-3)
        assert said in " ".join(fit.warnings)


def quietly_fitted(model, data, **options):
    with collected_findings():
        return model.fit(data, **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: 1 + r / 100, "gross returns"),
        (lambda r: 100 + r, "gross returns"),
        (lambda r: r.cumsum() - r.cumsum().mean(), "--input levels"),
        (lambda r: r**2, "never negative"),
        (lambda r: r.mask(r.index == "2017-03-01", np.inf), "2017-03-01.*must be finite"),
        (lambda r: pd.concat([r, -r]), "mix several series"),
    ],
)
def test_what_a_file_may_not_hold_is_refused_everywhere(change, message, known, r, tmp_path):
    data = change(r).rename("x")
    data.to_csv(tmp_path / "x.csv")
    for call in (
        lambda: bg.read_returns(tmp_path / "x.csv"),
        lambda: known.fit(data),
        lambda: known.build(data),
        lambda: bg.model("historical").fit(data),
        lambda: known.fit(r[:100]).update(data.drop(r.index[:100])),
        lambda: bg.backtest(known, data),
        lambda: bg.compare(["garch", "ewma"], data),
    ):
        with pytest.raises(bg.InputError, match=message):
            call()
    batch = bg.fit_many(known, {"bad": data, "good": r}, method="mle", workers=1, horizon=1)
    assert batch.summary().set_index("asset")["reason"]["bad":"bad"].str.contains(message).all()


@pytest.mark.parametrize(
    ("change", "input", "message"),
    [
        (lambda p: p.mask(p.index.day_of_week == 2).ffill().dropna(), "prices", "exactly zero"),
        (lambda p: p.where(p.index < "2017-03-01", p / 2), "prices", "2017-03-01 is like a split"),
        (lambda p: pd.concat([p[500:], p[:500]]), "prices", "out of order"),
        (lambda p: p.pct_change()[1:] + 1, "prices", "gross returns"),
        (lambda p: p.pct_change()[1:] + 1, "returns", "gross returns"),
        (lambda p: p - p.mean(), "returns", "drift like levels"),
    ],
)
def test_a_series_gets_the_warnings_of_its_file(change, input, message, known, spx, tmp_path):
    change(spx).rename("x").to_csv(tmp_path / "x.csv")
    with pytest.warns(bg.DataWarning, match=message) as of_file:
        returns = bg.read_returns(tmp_path / "x.csv", input=input)
    with pytest.warns(bg.DataWarning) as of_series:
        fit = known.fit(change(spx), input=input)
    assert [str(each.message) for each in of_file] == [str(each.message) for each in of_series]
    assert_allclose(fit.data, quietly_fitted(known, returns).data, atol=1e-9)


@pytest.mark.parametrize(
    ("change", "code", "date"),
    [
        (lambda p: p.drop(p["2017-03":"2017-05"].index), "mended.gap", "2017-06-01"),
        (lambda p: p.where(p.index < "2017-03-01", p / 2), "data.split", "2017-03-01"),
        (lambda p: p.where(p.index != "2017-03-01", 10 * p), "mended.tick", "2017-03-01"),
        (lambda p: p.asfreq("D").ffill(), "mended.filler", "2018-12-30"),
        (lambda p: pd.concat([p, p[-1:]]), "data.repeated_date", "2018-12-31"),
    ],
)
def test_a_file_a_series_and_a_batch_find_the_same(change, code, date, known, spx, tmp_path):
    (prices := change(spx).rename("close").rename_axis("date")).to_csv(file := tmp_path / "x.csv")
    batches = (assets_in(each, known, {"input": "prices"}) for each in (file, prices.reset_index()))
    samples = [known.read(file, input="prices"), known.prepare(prices, input="prices")]
    samples += [next(batch).read() for batch in batches]
    # Among many assets, the cure names the symbol.
    found = [[(x.severity, x.code, x.date) for x in sample.findings] for sample in samples]
    assert all(each == found[0] for each in found)
    warned = [each for each in samples[0].findings if each.date]
    assert [(each.code, each.date) for each in warned] == [(code, date)]


def test_an_origin_is_stored_as_a_dict_and_passes_over_unknown_keys(known, spx):
    origin = known.prepare(spx, input="prices").origin
    stored = {"column": "close", "input": "prices", "made_from": "prices"}
    assert origin.to_dict() == stored | {"last_price": spx.iloc[-1]}
    assert Origin.from_dict(origin.to_dict() | {"of_a_later_release": 1}) == origin


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (lambda days: [*days.strftime("%Y-%m-%d")[:-1], "Total"], "'Total' .*row 100"),
        (lambda days: [*days.strftime("%Y%m%d").astype(int)[:-1], 20150532], "20150532"),
        (lambda days: [*days[:-1], pd.NaT], "date is missing.*row 100"),
    ],
)
def test_a_label_that_is_no_date_among_dates_is_named(labels, message, known, r):
    with pytest.raises(bg.InputError, match=message):
        known.fit(r[:100].set_axis(labels(r.index[:100])))


@pytest.mark.filterwarnings("error::bayesgarch.DataWarning")
@pytest.mark.parametrize("first", [0, 1900, 40_000, 201_801])
def test_row_numbers_are_not_taken_for_dates(first, known, r):
    rows = pd.Index(np.delete(np.arange(first, first + 101), 50))
    assert known.fit(r[:100].set_axis(rows)).data.index.equals(rows)


def test_undated_rows_that_count_down_or_repeat_are_named(known, r):
    plain = r.reset_index(drop=True)
    with pytest.warns(bg.DataWarning, match="does not count up"):
        known.fit(plain[::-1])
    with pytest.warns(bg.DataWarning, match="Dropped 3 rows"):
        assert var_of(known.fit(pd.concat([plain, plain[-3:]]))) == pytest.approx(plain_var(r))


def test_returns_divided_by_100_lose_the_same_money(known, spx, tmp_path):
    spx.to_csv(tmp_path / "spx.csv")
    returns = bg.read_returns(tmp_path / "spx.csv")
    money = [
        bg.model("historical").fit(each).risk(0.99, 1, position=1e6)["var_money"][0]
        for each in (returns, returns / 100)
    ]
    assert money[0] == pytest.approx(money[1])


@quietly
@pytest.mark.parametrize("spelling", ["yyyymmdd", "day first", "arrow stamps"])
def test_assess_curves_and_bars_put_their_rows_in_order(spelling, r):
    from arch.data import sp500

    var = 2 * r.abs().shift(1).rolling(20).mean().bfill()
    turned = [spelled(each, spelling)[::-1] for each in (r, var)]
    assert bg.assess(*turned, level=0.95).to_dict() == bg.assess(r, var, level=0.95).to_dict()

    table = pd.DataFrame({"12:00": r / 2, "16:00": r})
    curves = bg.Curves.from_pandas(spelled(table, spelling)[::-1])
    assert_allclose(curves.to_pandas(), table)

    bars = sp500.load()[-100:]
    again = spelled(pd.concat([bars, bars[-2:]]), spelling)[::-1]
    assert_allclose(bg.realized_measures(again), bg.realized_measures(bars))


def test_gross_returns_are_no_curves_and_cannot_be_assessed(r):
    gross = 1 + r / 100
    with pytest.raises(bg.InputError, match="gross returns"):
        bg.assess(gross, r * 0 + 0.02, level=0.99)
    with pytest.raises(bg.InputError, match="gross returns"):
        bg.model("curve-garch").fit(pd.DataFrame({"12:00": gross, "16:00": gross}))


@quietly
def test_trades_and_durations_keep_their_sequence_within_a_time_stamp():
    rng = np.random.default_rng(0)
    seconds = np.sort(rng.integers(0, 6 * 3600, 6000))
    times = pd.Timestamp("2020-03-02 10:00") + pd.to_timedelta(seconds, "s")
    prices = pd.Series(50 + rng.normal(0, 0.01, 6000).cumsum(), times)
    expected = prices.groupby(level=0).last()
    for each in (prices[::-1], prices.set_axis(times.astype(str))[::-1]):
        assert_allclose(bg.Trades.from_prices(each).sample(every=1)["price"], expected[1:])
    waits = pd.Series(rng.exponential(size=6000), times)
    assert_allclose(bg.model("acd").prepare(waits[::-1]).observed, waits)
    volumes = waits[:300].set_axis(pd.bdate_range("2020-01-01", periods=300))
    assert_allclose(bg.model("acd").prepare(pd.concat([volumes, volumes[-3:]])).observed, volumes)
