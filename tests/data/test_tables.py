"""Tables as vendors write them and users hold them give what the plain file gives."""

import io
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import bayesgarch as bg
from bayesgarch.batch.assets import assets_in, chosen_assets
from bayesgarch.data.files.loading import load
from bayesgarch.data.files.vocabulary import role_of
from bayesgarch.data.log import ReadLog
from bayesgarch.data.reading import read
from bayesgarch.support.errors import InputError

# The series are short, and have no clustering.
pytestmark = pytest.mark.filterwarnings("ignore::bayesgarch.support.findings.FitWarning")
DIRTY = Path(__file__).parent / "dirty"
OF_CLOSES, OF_BARS = bg.model("garch"), bg.model("bar-garch")
DAYS = pd.bdate_range("2021-01-04", periods=130, name="Date")
TICKERS = ["BRK-B", "LOW", "EURUSD=X", "7203.T"]


def bars(seed, days=DAYS):
    steps = np.random.default_rng(seed).normal(0, 0.003, (len(days), 14))
    paths = 50 * (1 + seed) * np.exp(steps.cumsum().reshape(steps.shape))
    found = {"Close": paths[:, -1], "High": paths.max(1), "Low": paths.min(1), "Open": paths[:, 0]}
    return pd.DataFrame(found, days).assign(Volume=(2e6 * np.exp(90 * steps[:, 3])).astype(int))


def returns_of(prices):
    return 100 * np.log(prices).diff().dropna()


def samples_in(data, model=OF_CLOSES, **options):
    return {asset.name: asset.read() for asset in assets_in(data, model, options)}


def as_csv(table, **options):
    return io.BytesIO(table.to_csv(**options).encode())


def download(adjusted):
    """As `yfinance.download` gives it, with `auto_adjust=False, actions=True` if `adjusted`."""
    tables = {name: bars(seed) for seed, name in enumerate(TICKERS)}
    if adjusted:
        actions = dict.fromkeys(["Capital Gains", "Dividends", "Stock Splits"], 0.0)
        factor = np.where(np.arange(len(DAYS)) < 60, 0.99, 1)
        tables = {
            name: table.assign(**actions, **{"Adj Close": table["Close"] * factor})
            for name, table in tables.items()
        }
    by_ticker = pd.concat(tables, axis=1, names=["Ticker", "Price"])
    return tables, by_ticker.swaplevel(axis=1).sort_index(axis=1, level=0, sort_remaining=False)


def flattened(pattern):
    return lambda x: x.set_axis([pattern.format(*pair) for pair in x.columns], axis=1)


SHAPES = {
    "by column": lambda x: x,
    "by ticker": lambda x: x.swaplevel(axis=1)[TICKERS],
    "dates in a column": lambda x: x.reset_index(),
    "stacked": lambda x: x.stack(),
    "Close_KO": flattened("{}_{}"),
    "KO_Close": flattened("{1}_{0}"),
    "KO.Close": flattened("{1}.{0}"),
    "Close KO": flattened("{} {}"),
    "pairs": lambda x: x.set_axis(x.columns.to_flat_index(), axis=1),
}


def saved(table, kind, folder):
    if kind == "frame":
        return table
    write = {"csv": table.to_csv, "xlsx": table.to_excel, "parquet": table.to_parquet}[kind]
    write(path := folder / f"download.{kind}")
    return path


@pytest.mark.parametrize(
    ("shape", "kind", "adjusted"),
    [
        *((shape, kind, kind == "csv") for shape in SHAPES for kind in ("frame", "csv")),
        *((shape, "parquet", True) for shape in ("by column", "by ticker")),
        *((shape, "xlsx", shape == "by ticker") for shape in ("by column", "by ticker", "stacked")),
    ],
)
def test_a_download_of_several_tickers_keeps_its_bars(shape, kind, adjusted, tmp_path):
    tables, table = download(adjusted)
    source = saved(SHAPES[shape](table), kind, tmp_path)
    samples = samples_in(source, OF_BARS)
    assert sorted(samples) == sorted(TICKERS)
    for name, own in tables.items():
        returns = returns_of(own["Adj Close" if adjusted else "Close"])
        assert samples[name].frame.index.equals(DAYS[1:])
        assert_allclose(samples[name].observed, returns, atol=1e-9)
        width, move = 100 * np.log([own["High"] / own["Low"], own["Close"] / own["Open"]])[:, 1:]
        garman_klass = width**2 / 2 - (2 * np.log(2) - 1) * move**2
        assert np.isclose(samples[name].frame["realized"], garman_klass).mean() > 0.95
    assert OF_BARS.read(source, symbol="low").frame.equals(samples["LOW"].frame)


def test_a_column_of_one_ticker_brings_that_tickers_bars():
    tables, table = download(adjusted=False)
    reading = read(as_csv(SHAPES["Close_KO"](table)), column="close_low")
    assert_allclose(reading.bars()["high"], tables["LOW"]["High"])


@pytest.mark.parametrize("kind", ["frame", "xlsx"])
def test_the_closes_of_a_download(kind, tmp_path):
    table = download(adjusted=False)[1]
    for closes in (table[["Close"]], table["Close"], SHAPES["Close_KO"](table[["Close"]])):
        assert list(samples_in(saved(closes, kind, tmp_path))) == TICKERS


def test_a_download_away_from_the_corner_of_its_sheet(tmp_path):
    download(adjusted=False)[1][:40].to_excel(path := tmp_path / "a.xlsx", startrow=2, startcol=1)
    assert list(samples_in(path)) == TICKERS


def test_the_workbook_with_two_headers_and_its_frame():
    path = DIRTY / "two-headers.xlsx"
    for source in (path, pd.read_excel(path, header=[0, 1], index_col=0, engine="calamine")):
        samples = samples_in(source, OF_BARS)
        assert list(samples) == ["AAA", "BBB"]
        assert all(each.frame["realized"].count() > 280 for each in samples.values())
        assert any(x.observed.std() == pytest.approx(1.440884, abs=1e-6) for x in samples.values())


@pytest.mark.slow
def test_one_assets_bars_are_one_asset():
    ticker = pd.concat({"KO": bars(0)}, axis=1).swaplevel(axis=1)
    for name, table in {"asset": bars(0), "KO": ticker}.items():
        batch = bg.fit_many("bar-garch", table, job="fit", method="mle", workers=1)
        assert list(batch.fits) == [name]
    assert list(samples_in(bars(0)["Close"].to_frame("KO"))) == ["KO"]


FRAMES = {
    "pandas": lambda x: x,
    "dates in a column": lambda x: x.reset_index(),
    "newest first, as text": lambda x: x.reset_index().astype(str)[::-1],
    "polars": lambda x: pl.from_pandas(x.reset_index()).with_columns(pl.col("Date").dt.date()),
    "lazy": lambda x: pl.from_pandas(x.reset_index()).lazy(),
    "arrow": lambda x: pa.Table.from_pandas(x.reset_index()),
    "batch": lambda x: pa.RecordBatch.from_pandas(x.reset_index()),
}


@pytest.mark.parametrize("form", FRAMES)
def test_a_frame_reads_as_its_file(form):
    table = bars(1).assign(**{"Adj Close": lambda x: x["Close"] * np.linspace(0.9, 1, len(x))})
    frame, from_file = FRAMES[form](table), OF_BARS.read(as_csv(table))
    assert_allclose(OF_BARS.sample_of(frame).frame, from_file.frame)
    assert_allclose(samples_in(frame, OF_BARS)["asset"].frame, from_file.frame)
    for returns in (bg.read_returns(frame), OF_CLOSES.sample_of(frame).observed):
        assert returns.index.equals(DAYS[1:])
        assert_allclose(returns, returns_of(table["Adj Close"]))
    lone = OF_CLOSES.sample_of(FRAMES[form](table[["Close"]]), start=DAYS[5])
    assert_allclose(lone.observed, returns_of(table["Close"])[4:])


@pytest.mark.slow
def test_every_way_in_takes_a_polars_frame():
    table, polars = bars(2, pd.bdate_range("2020-01-01", periods=300, name="Date")), FRAMES["lazy"]
    returns, options = returns_of(table["Close"]), {"method": "mle", "test_days": 20}
    fit = OF_CLOSES.fit(polars(table[:-3]), method="mle").update(polars(table[-3:]))
    assert_allclose(fit.volatility(), OF_CLOSES.fit(returns, method="mle").volatility(), 1e-3)
    tested = bg.backtest("garch", polars(table), **options).forecasts
    assert_allclose(tested["var"], bg.backtest("garch", returns, **options).forecasts["var"])
    compared = bg.compare(["garch", "ewma"], polars(table), **options)
    assert_allclose(compared.backtests["garch"].forecasts["var"], tested["var"])


@pytest.mark.parametrize("series", [pl.Series, pa.array, lambda x: pa.chunked_array([x])])
def test_series_of_other_libraries(series):
    returns = returns_of(bars(3)["Close"]).to_numpy()
    assert_allclose(OF_CLOSES.sample_of(series(returns)).observed, returns)
    var = np.full(len(returns), 1.5)
    assert bg.assess(series(returns), series(var), level=0.95).hits == (returns < -1.5).sum()


def test_assess_matches_frames_by_their_dates():
    returns = returns_of(bars(3)["Close"]).to_frame("gain")
    var = pd.DataFrame({"var": np.linspace(1, 2, len(returns))}, returns.index)
    found = bg.assess(FRAMES["polars"](returns), FRAMES["lazy"](var[::-1]), level=0.95)
    assert found.hits == (returns["gain"] < -var["var"]).sum()


@pytest.mark.parametrize("form", ["pandas", "polars", "arrow"])
def test_further_data_beside_a_frame(form):
    table, frame = bars(4), FRAMES[form]
    measure = (returns_of(table["Close"]).abs() + 1).reindex(DAYS).bfill().to_frame("rv")
    model, newest_first = bg.model("realized-garch"), frame(table[::-1])
    for sample in (
        model.sample_of(frame(table.join(measure)), realized="rv"),
        model.sample_of(newest_first, realized=frame(measure)),
        model.sample_of(newest_first, realized=pl.Series(measure["rv"].to_numpy()[::-1])),
        model.sample_of(table["Close"], input="prices", realized=frame(measure)),
        model.sample_of(table.reset_index(drop=True), realized=measure["rv"].to_numpy()),
    ):
        assert_allclose(sample.frame["realized"], measure["rv"][1:])
    beside = OF_BARS.sample_of(table["Close"], input="prices", bars=frame(table))
    assert_allclose(beside.frame, OF_BARS.sample_of(table).frame)


def test_a_frame_with_its_header_rows_among_its_data():
    table = pd.concat({"KO": bars(0)}, axis=1, names=["Ticker", "Price"]).swaplevel(axis=1)
    assert_allclose(bg.read_returns(pd.read_csv(as_csv(table))), returns_of(bars(0)["Close"]))
    assert list(samples_in(pd.read_csv(as_csv(download(False)[1])), OF_BARS)) == TICKERS


def test_the_returns_of_read_returns_stay_what_they_are_in_a_table():
    returns = {name: bg.read_returns(bars(seed)[seed:]) for seed, name in enumerate("AB")}
    for name, sample in samples_in(pd.concat(returns, axis=1)).items():
        assert sample.unit == "percent"
        assert_allclose(sample.observed, returns[name])


def test_a_new_listing_among_prices_holds_prices():
    table = pd.DataFrame({"A": bars(0)["Close"], "B": bars(1)["Close"]})
    table.loc[DAYS[-3:], "NEW"] = [10.0, 19.0, 14.0]
    assert_allclose(samples_in(table, as_is=True)["NEW"].observed, 100 * np.log([1.9, 14 / 19]))
    by_name = samples_in({name: x.dropna() for name, x in table.items()}, as_is=True)
    assert_allclose(by_name["NEW"].observed, 100 * np.log([1.9, 14 / 19]))
    assert_allclose(by_name["A"].observed, returns_of(table["A"]))


@pytest.mark.parametrize("as_frame", [False, True])
def test_crsp_is_in_one_unit_and_known_by_ticker(as_frame):
    table = pd.read_csv(path := DIRTY / "crsp-units.csv")
    samples = samples_in(table if as_frame else path)
    assert list(samples) == ["ALFA", "BRAV", "CHAR"]
    for name, rows in table.groupby("TICKER"):
        assert samples[name].unit == "percent"
        assert_allclose(samples[name].observed, 100 * np.log1p(rows["RET"][1:]), atol=1e-3)


def test_tickers_that_change_or_are_given_out_again():
    spans = {
        11: ["FB"] * 60 + ["META"] * 70,
        12: ["META"] * 50,
        13: ["BRK"] * 130,
        14: ["BRK"] * 130,
        15: ["GONE"] * 69 + [None],
    }
    closes = {key: bars(key)["Close"][: len(tickers)] for key, tickers in spans.items()}
    table = pd.concat(
        pd.DataFrame({"TICKER": spans[key], "PERMNO": key, "PRC": closes[key]}) for key in spans
    )
    samples = samples_in(table)
    assert list(samples) == ["META", "12", "13", "14", "GONE"]
    for sample, prices in zip(samples.values(), closes.values(), strict=True):
        assert_allclose(sample.observed, returns_of(prices))
        assert OF_CLOSES.read(table, **sample.origin.options).frame.equals(sample.frame)
    assert_allclose(bg.read_returns(table, symbol="meta"), returns_of(closes[11]))
    chosen = chosen_assets(assets_in(table, OF_CLOSES, {}), ["FB", "15"])
    assert [asset.name for asset in chosen] == ["META", "GONE"]


def test_csmar():
    table = pd.read_csv(path := DIRTY / "csmar-open-close.csv")
    assert_allclose(bg.read_returns(path), returns_of(table["Clsprc"]))
    assert_allclose(bg.read_returns(table), returns_of(table["Clsprc"]))
    table = pd.read_csv(DIRTY / "csmar-adjusted.csv", sep="\t", encoding="utf-16")
    reading = read(table.assign(Adjprcnd=table["Adjprcwd"] / 3, Dretnd=table["Dretwd"]))
    assert (reading.column, len(reading.bars().columns)) == ("Adjprcwd", 4)
    assert reading.values.std() == pytest.approx(1.584638, abs=1e-6)


@pytest.mark.parametrize(
    ("role", "headers"),
    [
        ("previous close", "pre_close,Prev Close,PreClosePrice,前收盘,昨收,DlyPrevPrc"),
        ("split", "Stock Splits,split_coefficient,splitFactor,Split Ratio,DlyFacPrc"),
        ("factor", "adj_factor,CFACPR,AJEXDI,复权因子,DlyCumFacPr,Adjustment Factor"),
        ("dividend", "Dividends,divCash,DIVAMT,dividend_amount"),
        ("return", "RET,RETX,Dretwd,Dretnd,dlyret"),
        ("adjusted close", "Adjprcwd,close_hfq,Split Adjusted Close"),
        ("extreme", "52 Week High,52W Low,52-wk high,Low52Week,YTD High,All-time low,high_limit"),
        ("high", "High,2. high,High Price,ASKHI,Hiprc,Weekly High"),
        (None, "Factor,Dividend Aristocrats,Prior Corp,Prev Open"),
    ],
)
def test_what_headers_mean(role, headers):
    assert {header: role_of(header) for header in headers.split(",")} == dict.fromkeys(
        headers.split(","), role
    )


def test_the_extremes_of_a_year_are_no_bar():
    table = bars(0)
    year = {"52 Week High": table["High"].cummax(), "52 Week Low": table["Low"].cummin()}
    assert read(table[["Open", "Close"]].assign(**year)).roles.keys() == {"open", "close"}
    assert read(table.assign(**year)).roles == read(table).roles
    assert list(samples_in(table.assign(**year))) == ["asset"]


def test_assets_named_like_corporate_actions():
    table = pd.DataFrame({x: bars(n)["Close"] for n, x in enumerate(["Growth", "Dividend", "DIV"])})
    assert list(samples_in(table)) == list(table)


ZONES = ["Europe/Berlin", "Europe/London", "America/New_York", "Asia/Kolkata", "Pacific/Auckland"]


def in_utc(table, zone):
    return table.tz_localize(zone).tz_convert("UTC")


@pytest.mark.parametrize("zone", ZONES)
def test_midnight_stamped_in_utc_is_the_local_date(zone):
    table = in_utc(bars(0), zone)
    unix = table.set_axis(table.index.as_unit("s").asi8).rename_axis("timestamp")
    for source in (table, as_csv(table), as_csv(unix), as_csv(table[::-1])):
        assert read(source).values.index.equals(DAYS[1:])


def test_each_market_of_a_table_in_utc_has_its_own_dates():
    wide = pd.concat({x: in_utc(bars(0)["Close"], x) for x in ZONES}, axis=1, sort=True)
    assert all(each.frame.index.equals(DAYS[1:]) for each in samples_in(wide).values())
    one, two = samples_in(DIRTY / "utc-stamps.csv").values()
    assert one.frame.index.equals(pd.bdate_range("2021-01-05", "2022-12-02"))
    assert one.observed.corr(two.observed) == pytest.approx(0.914, abs=5e-4)


@pytest.mark.parametrize("week", ["Mon Tue Wed Thu Fri", "Mon Tue Wed Thu Fri Sat Sun"])
def test_a_close_stamped_in_utc_keeps_its_date(week):
    days = pd.bdate_range("2021-01-04", periods=130, freq="C", weekmask=week)
    table = in_utc(bars(0, days + pd.Timedelta(hours=16)), "America/New_York")
    assert read(table).values.index.normalize().equals(days[1:])


def test_an_unfinished_day_after_midnights_keeps_its_local_time():
    table = in_utc(bars(0, DAYS[:-1].append(DAYS[-1:] + pd.Timedelta("9h34min"))), "Asia/Tokyo")
    index = load(table, None, {}, ReadLog()).frame.index
    assert (index[-2], index[-1]) == (DAYS[-2], DAYS[-1] + pd.Timedelta("9h34min"))


def test_one_new_row_in_utc_is_dated_as_the_fits_were():
    table = in_utc(bars(0), "Europe/Berlin")
    fit = OF_CLOSES.fit(table[:-3], method="mle").update(table[-3:-2]).update(table[-2:-1])
    assert fit.residuals().index.equals(DAYS[1:-1])


def workbook(*sheets):
    """Each sheet is a Series, its state and the format of its numbers."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for series, state, shown in sheets:
        sheet = book.create_sheet(series.name)
        sheet.sheet_state = state
        for row in [("Date", series.name), *series.items()]:
            sheet.append(row)
        for cell in sheet["B"]:
            cell.number_format = shown
    book.save(file := io.BytesIO())
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_on_request(state):
    old, new = bars(0)["Close"].rename("Old"), bars(1)["Close"][-12:].rename("New")
    sheets = (new, "visible", "General"), (old, state, "General")
    assert_allclose(bg.read_returns(workbook(*sheets)), returns_of(new))
    assert_allclose(bg.read_returns(workbook(*sheets), sheet="old"), returns_of(old))


@pytest.mark.parametrize(
    ("shown", "unit"),
    [("0.00%", "fraction"), ("0.000%;[Red]-0.000%", "fraction"), ('0.00"%"', "percent")],
)
def test_the_format_of_cells_gives_their_unit(shown, unit):
    values = (returns_of(bars(0)["Close"]) / 10).rename("Fund")
    other = values[:3].rename("Other"), "visible", "General"
    returns = bg.read_returns(workbook(other, (values, "visible", shown)))
    assert returns.attrs["unit"] == unit
    assert_allclose(returns, values)


@pytest.mark.parametrize("frame", [pd.DataFrame(), pl.DataFrame(), pd.DataFrame({"a": [[1], [2]]})])
def test_a_frame_without_numbers_is_refused(frame):
    for call in (bg.read_returns, OF_CLOSES.fit, samples_in):
        with pytest.raises(InputError):
            call(frame)


def test_the_splits_of_many_assets_go_by_symbol(tmp_path):
    clean = pd.DataFrame({name: bars(seed)["Close"] for seed, name in enumerate("AB")})
    table = clean.assign(B=clean["B"] / np.where(DAYS[100] <= DAYS, 3, 1))
    (path := tmp_path / "splits.csv").write_text(f"symbol,date,ratio\nb,{DAYS[100]:%Y-%m-%d},3\n")
    files = [saved(table[[x]], "csv", tmp_path).rename(tmp_path / f"{x}.csv") for x in table]
    for data in (table, dict(table.items()), files):
        for name, sample in samples_in(data, splits=path).items():
            assert_allclose(sample.observed, returns_of(clean[name]))
        with pytest.raises(InputError, match="symbol, date and ratio"):
            samples_in(data, splits={"2021-05-24": 3})


@pytest.mark.slow
def test_known_and_the_headers_of_further_data_reach_the_model_and_its_updates():
    table = bars(0).assign(x=np.random.default_rng(1).normal(size=len(DAYS)))
    series = returns_of(table["Close"])
    for data, exog in ((table, "x"), (series, table[["x"]])):
        known = OF_CLOSES.sample_of(data, exog=exog, known="x")
        assert_allclose(known.frame["exog:x"], table["x"][1:])
        lagged = OF_CLOSES.sample_of(data, exog=exog)
        assert_allclose(lagged.frame["exog:x"][-9:], table["x"][-10:-1])
    fit = OF_CLOSES.fit(table[:-2], exog=["x"], known=["x"], method="mle")
    assert fit.update(table[-2:]).residuals().index[-1] == DAYS[-1]
    with pytest.raises(InputError, match="names of regressors"):
        OF_CLOSES.sample_of(table, exog="x", known=True)


def test_intraday_bars_in_a_frame_give_curves():
    times = DAYS[:40].repeat(8) + pd.to_timedelta(np.tile(range(9, 17), 40), "h")
    table, model = bars(0, times.rename("time")), bg.model("functional-garch")
    expected = model.sample_of(table["Close"]).frame
    assert_allclose(model.sample_of(FRAMES["arrow"](table)).frame, expected)


def test_an_asset_without_any_value_is_told_apart():
    closed = download(adjusted=True)[1][-1:].astype(float)
    closed.loc[:, (["Adj Close", "Close", "High", "Low", "Open"], "LOW")] = np.nan
    for data in (closed, closed["Close"], dict(closed["Close"].items()), closed.stack()):
        assert [x.name for x in assets_in(data, OF_CLOSES, {}) if x.is_empty] == ["LOW"]


def test_a_series_and_further_data_in_utc_get_their_local_dates_too():
    table = in_utc(bars(0), "Asia/Tokyo")
    expected = OF_BARS.sample_of(bars(0)).frame
    assert OF_BARS.sample_of(table["Close"], input="prices", bars=table).frame.equals(expected)
    sample = OF_CLOSES.sample_of(table, exog=table[["Volume"]][::-1], known="Volume")
    assert_allclose(sample.frame["exog:Volume"], table["Volume"][1:])


def test_a_second_row_of_units_makes_no_tickers():
    headers = pd.MultiIndex.from_tuples([("Gold Price", "USD"), ("Tin", "MYR"), ("Zinc", "USD")])
    table = pd.concat([bars(seed)["Close"] for seed in range(3)], axis=1).set_axis(headers, axis=1)
    assert list(samples_in(table)) == ["Gold Price", "Tin", "Zinc"]


def test_an_index_of_numbers_holds_dates_or_only_counts():
    table = bars(0)
    serial = table.set_axis((DAYS - pd.Timestamp("1899-12-30")).days.rename(None))[::-1]
    assert bg.read_returns(serial).index.equals(DAYS[1:])
    counted = table[["Close"]].rename(columns={"Close": "KO"}).set_axis(np.arange(130) + 200_000)
    assert_allclose(bg.read_returns(counted), returns_of(table["Close"]))
