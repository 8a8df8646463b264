"""Made-up numbers in vendors' layouts. forms/expected.tsv has the right reading of each file."""

import csv
import io
import re
import shlex
from datetime import date
from pathlib import Path
from random import Random

import numpy as np
import pandas as pd
import pytest

from bayesgarch.data.reading import read, read_prices
from bayesgarch.support.errors import InputError

FORMS = Path(__file__).parent / "forms"
EXPECTED = pd.read_csv(FORMS / "expected.tsv", sep="\t", index_col="file").fillna("")
TEXTS = [name for name in EXPECTED.index if name.endswith(".csv")]
CODE_PAGES = {"twse": "cp950", "netease": "gbk"}
# Each spelling, and the order that settles it.
DAYS = {
    "%Y-%m-%d": "ymd",
    "%Y%m%d": "ymd",
    "%Y/%m/%d 00:00": "ymd",
    "%d.%m.%Y": "dmy",
    "%d/%m/%y": "dmy",
    "%d-%b-%Y": "dmy",
    "%m/%d/%Y": "mdy",
    "%B %d, %Y": "mdy",
}
MONTHS = DAYS | {"%Y-%m": "ymd", "%Y%m": "ymd", "%b %Y": "ymd", "%m/%Y": "ymd"}


def options_of(name):
    words = shlex.split(EXPECTED.loc[name, "options"])
    return {flag[2:]: value for flag, value in zip(words[::2], words[1::2], strict=True)}


def assert_as_expected(reading, name):
    expected, found = EXPECTED.loc[name], reading.describe()
    for key in ("column", "n", "first", "last"):
        assert found[key] == expected[key]
    assert found["sd"] == pytest.approx(expected["sd"], abs=1e-6)
    assert reading.values.mean() == pytest.approx(expected["mean"], abs=1e-6)


@pytest.mark.parametrize("name", EXPECTED.index)
def test_each_form_reads_right_with_no_warning(name):
    reading = read(FORMS / name, **options_of(name))
    assert_as_expected(reading, name)
    assert reading.warnings == ()


def day_in(cell):
    if found := re.fullmatch(r"(20[012]\d)-?(0[1-9]|1[0-2])-?(\d\d)?", cell):
        return date(int(found[1]), int(found[2]), int(found[3] or 1))
    if found := re.fullmatch(r"(\d{2,3})/(\d\d)/(\d\d)", cell):
        return date(int(found[1]) + 1911, int(found[2]), int(found[3]))
    return None


def saved_again(name, random):
    """The file as another program would write it, and the options that describe it."""
    own_page = CODE_PAGES.get(name.split("-")[0], "cp1252")
    is_german = name.startswith("bundesbank")
    text = (FORMS / name).read_text("utf-8-sig" if is_german else own_page)
    rows = list(csv.reader(text.splitlines(), delimiter=";" if is_german else ","))
    spellings = MONTHS if name.startswith("french") else DAYS
    spelling, decimal = random.choice([None, *spellings]), random.choice(".,")
    marks = str.maketrans(",.", ".,") if (decimal == ",") != is_german else {}

    def respelled(cell):
        if day := day_in(cell):
            return day.strftime(spelling) if spelling else cell
        return cell.translate(marks) if re.fullmatch(r" *-?\d[\d.,]*", cell) else cell

    file = io.StringIO()
    csv.writer(
        file,
        delimiter=random.choice(",;\t|"),
        quoting=random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        lineterminator=random.choice(["\n", "\r\n"]),
    ).writerows([respelled(cell) for cell in row] for row in rows)
    encoding = random.choice(["utf-8", "utf-8-sig", "utf-16", own_page])
    truth = {"date_order": spellings.get(spelling, "ymd"), "decimal": decimal}
    return file.getvalue().encode(encoding), truth


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("name", TEXTS)
def test_a_form_saved_again_reads_the_same_or_names_the_option_it_needs(name, seed):
    content, truth = saved_again(name, Random(f"{name} {seed}"))
    options = options_of(name)
    while True:
        try:
            reading = read(io.BytesIO(content), **options)
            break
        except InputError as refusal:
            named = [each for each in truth if f"--{each.replace('_', '-')}" in str(refusal)]
            assert named, refusal
            options[named[0]] = truth.pop(named[0])
    assert_as_expected(reading, name)


@pytest.mark.parametrize(
    ("headers", "written", "meant"),
    [
        ("Date,Close", ["112/01/31"], ["2023-01-31"]),
        ("Date,Close", ["民國98年1月5日"], ["2009-01-05"]),
        ("Date,Close", ["99/12/31", "100/01/03"], ["2010-12-31", "2011-01-03"]),
        ("Date,Close", ["991231", "1000103"], ["2010-12-31", "2011-01-03"]),
        ("Date,Close", ["98/01/30"], ["1998-01-30"]),
        ("日期,收盘价", ["98/01/30"], ["1998-01-30"]),
        ("日期,收盤價", ["98/01/30"], ["2009-01-30"]),
        ("日期,收盤價", ["99/12/31", "00/01/03"], ["1999-12-31", "2000-01-03"]),
        ("基準日,10年", ["H31.4.26", "R1.5.7"], ["2019-04-26", "2019-05-07"]),
        ("日付,終値", ["令和元年5月7日"], ["2019-05-07"]),
        ("Date,Close", ["31/01/2566"], ["2023-01-31"]),
        ("Date,Close", ["2567-02-29"], ["2024-02-29"]),
    ],
)
def test_years_of_other_calendars(read_text, headers, written, meant):
    text = "\n".join([headers, *(f"{day},10.5" for day in written), ""])
    assert list(read_text(text, using=read_prices).values.index) == list(pd.to_datetime(meant))


def test_a_taiwanese_year_of_two_digits_is_announced():
    notes = read(FORMS / "twse-roc-years-two-digits.csv").notes
    assert any("'98/01/05' as '2009/01/05'" in note for note in notes)


@pytest.mark.parametrize("code", ["C", ".b", "-66.0", "-99.99", "-999"])
def test_a_code_is_missing_at_the_start_and_a_missing_day_inside(read_text, returns, code):
    cells = (returns / 100).round(6).astype(str).rename("x")
    late = read_text(cells.mask(cells.index < "2021-04", code).to_csv())
    np.testing.assert_allclose(late.values, returns["2021-04":] / 100, atol=1e-6)
    halted = cells.mask((cells.index >= "2021-02") & (cells.index < "2021-04"), code)
    expected = (returns / 100).mask(halted == code)
    np.testing.assert_allclose(read_text(halted.to_csv()).values, expected, atol=1e-6)


def test_crsp_prices_lose_the_sign_that_marks_a_midpoint():
    reading = read(FORMS / "crsp-ret-letter-code.csv")
    stated = pd.read_csv(FORMS / "crsp-ret-letter-code.csv")["RET"][1:].astype(float)
    np.testing.assert_allclose(reading.values, 100 * np.log1p(stated), atol=1e-4)
    assert reading.warnings == ()


def test_a_price_of_zero_is_missing_unless_it_is_the_last(read_text, prices):
    table = pd.DataFrame({"Close": prices, "Volume": 1000 + np.arange(120) % 7})
    table.loc["2021-02-01", "Close"] = 0
    with pytest.raises(InputError, match="0 on 2021-02-01"):
        read_text(table.to_csv(), end="2021-02-01")
    kept = prices.drop(pd.Timestamp("2021-02-01"))
    np.testing.assert_allclose(read_text(table.to_csv()).values, 100 * np.diff(np.log(kept)))


@pytest.mark.parametrize("header", ["Adjusted", "SPY.Adjusted", "Adj."])
def test_adjusted_beside_a_close_is_the_adjusted_close(read_text, prices, header):
    close = "SPY.Close" if "SPY" in header else "Close"
    table = pd.DataFrame({close: prices * 1.3, header: prices, "adj_factor": prices / 70})
    assert read_text(table.to_csv()).column == header


@pytest.mark.parametrize(
    "notes",
    [
        ",Rate of exchange\nComment,Last price of the day\nDecimals,4\nTime format code,P1D\n"
        "unit,USD\nunit multiplier,one\nlast update,2023-07-28 16:01:15\n",
        "Unit,USD\n\nSource,The bank\n",
    ],
)
def test_notes_between_the_header_and_the_data(read_text, prices, notes):
    assert read_text(f",EXR.D.USD\n{notes}{prices.to_csv(header=False)}").column == "EXR.D.USD"


def test_deciles_alone_are_no_dates(read_text):
    months = pd.date_range("2005-01", periods=60, freq="MS").strftime("%Y%m")
    values = np.random.default_rng(1).normal(0, 5, (60, 10)).round(2)
    table = pd.DataFrame(values, months, [f"Dec {number}" for number in range(1, 11)])
    np.testing.assert_allclose(read_text(table.to_csv(), column="Dec 10").values, values[:, -1])


@pytest.mark.parametrize("name", ["xls-unsorted-directory.xls", "xlsx-zip-time-mismatch.xlsx"])
def test_a_flawed_workbook_that_is_also_cut_off_is_refused(name):
    content = (FORMS / name).read_bytes()
    with pytest.raises(InputError, match=r"[Ss]ave it again"):
        read(io.BytesIO(content[: len(content) // 2]))


@pytest.mark.parametrize("name", ["x" * 300 + ".csv", "~nobody-at-all.csv", "a\0b.csv"])
def test_impossible_file_names(name):
    with pytest.raises(InputError, match="Check the path"):
        read(name)


@pytest.mark.parametrize("header", ["Date", "Close", "Return"])
def test_a_number_of_400_digits_is_named_with_its_row(read_text, prices, returns, header):
    table = (returns.rename(header) if header == "Return" else prices).reset_index().astype(str)
    table.loc[50, header] = "9" * 400
    with pytest.raises(InputError, match="row 52"):
        read_text(table.to_csv(index=False))


def test_an_empty_adjusted_close_is_not_passed_over_in_silence(read_text, prices):
    reading = read_text(prices.to_frame().assign(**{"Adj Close": "null"}).to_csv())
    assert "'Adj Close' holds no numbers, so 'Close' was used" in reading.warnings[0]


@pytest.mark.parametrize(("cell", "message"), [("about 99.5", "row 2"), ("99\0.5", "Row 2.*NUL")])
def test_a_faulty_first_row_is_no_header(read_text, prices, cell, message):
    with pytest.raises(InputError, match=message):
        read_text(f"Date,Close\n2021-01-01,{cell}\n{prices.to_csv(header=False)}")


def test_a_split_in_the_prices_shows_against_the_returns():
    path = FORMS / "crsp-prc-split-beside-ret.csv"
    stated = 100 * np.log1p(pd.read_csv(path)["RET"][1:])
    np.testing.assert_allclose(read(path).values, stated, atol=0.01)
    assert re.search(r"from 'RET'.*2023-04-17", " ".join(read(path).notes))
    assert "as at a split" not in " ".join(read(path, start="2023-04-18").notes)


@pytest.mark.parametrize("form", ["log", "percent", "money", "another asset's"])
def test_returns_in_any_unit_check_the_prices_and_other_columns_do_not(read_text, prices, form):
    beside = {
        "log": np.log(prices).diff(),
        "percent": (100 * prices.pct_change()).round(2),
        "money": prices.diff(),
        "another asset's": prices.pct_change().shift(3),
    }
    table = pd.DataFrame({"Close": prices, "Change": beside[form]})
    assert "as at a split" not in " ".join(read_text(table.to_csv()).notes)
    if form in ("log", "percent"):
        table.loc["2021-03-01":, "Close"] /= 1.05
        assert "as at a split: 2021-03-01" in " ".join(read_text(table.to_csv()).notes)


@pytest.mark.parametrize("header", ["index", "", "code"])
@pytest.mark.parametrize("place", [0, 1])
@pytest.mark.parametrize("spelling", ["{:d}", "{:,d}", "months", "full width"])
def test_packed_dates_are_found_under_any_header(read_text, prices, header, place, spelling):
    days = pd.date_range("2005-01", periods=120, freq="MS")
    packed = days.strftime("%Y%m" if spelling == "months" else "%Y%m%d")
    if spelling == "full width":
        packed = packed.str.translate({ord("0") + each: 0xFF10 + each for each in range(10)})
    elif spelling != "months":
        packed = packed.astype(int).map(spelling.format)
    table = prices.to_frame()
    table.insert(place, header, packed)
    found = read_text(table[::-1].to_csv(index=False), using=read_prices).values
    assert found.to_dict() == dict(zip(days, prices, strict=True))


@pytest.mark.parametrize("header", ["Index", ""])
def test_serial_days_are_found_by_their_weekends(read_text, prices, header):
    serial = (prices.index - pd.Timestamp("1899-12-30")).days.rename(header)
    found = read_text(prices.set_axis(serial)[::-1].to_csv(), using=read_prices).values
    assert found.to_dict() == prices.to_dict()


def test_a_missing_packed_date_is_named(read_text, prices):
    days = prices.index.strftime("%Y%m%d").where(prices.index != "2021-01-06", "n/a").rename("")
    with pytest.raises(InputError, match=r"row 119.* not a valid date"):
        read_text(prices.set_axis(days)[::-1].to_csv())


def test_seconds_of_the_day_are_no_serial_days(read_text, prices):
    seconds = 34_200 + np.random.default_rng(2).integers(1, 6, len(prices)).cumsum()
    found = read_text(prices.set_axis(seconds).to_csv(), using=read_prices).values
    assert list(found.index) == list(range(len(prices)))
