"""One series, written in random mixes of forms, gives the same returns or a named ambiguity."""

import gzip
import io
import zipfile
from random import Random

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

from bayesgarch.data.reading import read
from bayesgarch.support.errors import InputError

# Date, open, close and volume, with a legacy code page that can write them.
HEADERS = [
    (["Date", "Open", "Close", "Volume"], "cp1252"),
    (["<DATE>", "<OPEN>", "<CLOSE>", "<VOL>"], "cp1252"),
    (["Datum", "Eröffnung", "Schlusskurs", "Stück"], "cp1252"),
    (["Date", "Ouverture", "Clôture", "Volume"], "cp1252"),
    (["Fecha", "Apertura", "Último", "Vol."], "cp1252"),
    (["Data", "Otwarcie", "Zamknięcie", "Wolumen"], "cp1250"),
    (["Tarih", "Açılış", "Kapanış", "Hacim"], "cp1254"),
    (["Дата", "Открытие", "Закрытие", "Объём"], "cp1251"),
    (["日期", "开盘价", "收盘价", "成交量"], "gbk"),
    (["日付", "始値", "終値", "出来高"], "cp932"),
    (["날짜", "시가", "종가", "거래량"], "cp949"),
]
FRENCH = "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc."
# Each spelling of a date, with the order that settles it.
DATES = [
    (lambda day: f"{day:%Y-%m-%d}", "ymd"),
    (lambda day: f"{day:%Y/%m/%d} 00:00:00", "ymd"),
    (lambda day: f"{day:%Y%m%d}", "ymd"),
    (lambda day: f"{day:%Y-%m-%d}T00:00:00{'-04:00' if 3 < day.month < 11 else '-05:00'}", "ymd"),
    (lambda day: f"{day.year}年{day.month}月{day.day}日", "ymd"),
    (lambda day: f"{day:%d/%m/%Y}", "dmy"),
    (lambda day: f"{day:%d.%m.%y}", "dmy"),
    (lambda day: f"{day:%d-%b-%y}", "dmy"),
    (lambda day: f"{day.day} {FRENCH.split()[day.month - 1]} {day.year}", "dmy"),
    (lambda day: f"{day.month}/{day.day}/{day.year}", "mdy"),
    (lambda day: f"{day:%m/%d/%y} 12:00 AM", "mdy"),
    (lambda day: f"{day:%A, %B %d, %Y}", "mdy"),
    (lambda day: str(int(day.timestamp())), "ymd"),
    (lambda day: str(int(day.timestamp()) * 1000), "ymd"),
    (lambda day: str((day - pd.Timestamp("1899-12-30")).days), "ymd"),
]


def random_prices(random):
    rng = np.random.default_rng(random.getrandbits(32))
    length = random.choice([8, 40, 300])
    start = pd.Timestamp("1995-01-01") + pd.Timedelta(days=random.randrange(9000))
    days = pd.date_range(start, periods=length, freq=random.choice(["B", "B", "D", "W", "MS"]))
    days = days[days < "2025"]
    level = random.choice([1.5, 40, 995, 30_000])
    digits = random.choice([2, 3, 4] if level < 900 else [0, 2, 3])
    walk = np.exp(np.cumsum(rng.normal(0, 0.012, len(days))))
    return pd.Series(level * walk, days).round(digits), digits


def random_rows(random, prices, digits):
    """The cells of a table, the options that describe it, and a code page for it."""
    header, code_page = random.choice(HEADERS)
    spell, order = random.choice(DATES)
    decimal = random.choice(".,")
    group = random.choice(["", "", " ", "\u00a0", "'", "," if decimal == "." else "."])
    money = random.choice(["{}", "{}", "{}", "${}", "{} €", "USD {}"])

    def number(value, digits):
        return f"{value:,.{digits}f}".translate({ord(","): group, ord("."): decimal})

    rows = [
        [spell(day), number(price * 1.004, digits), money.format(number(price, digits)), volume]
        for day, price in prices.items()
        for volume in [number(random.randrange(10**7), 0)]
    ]
    if random.random() < 0.3:
        word = random.choice(["", "null", "N/A", ".", "-", "#N/A"])
        rows.append([spell(prices.index[-1] + pd.Timedelta(days=1)), word, word, word])
    rows = rows[:: random.choice([1, -1])]
    options = {"date_order": order, "decimal": decimal}
    header = list(map(random.choice([str, str.upper, str.lower]), header))
    if random.random() < 0.2:
        header = [*header, "Ticker"]
        other = [[row[0], "7", "8", "9", "XYZ"] for row in rows]
        rows = [[*row, "ABC"] for row in rows] + other
        options["symbol"] = "abc"
    kept = random.choice([[0, 2], [0, 1, 2, 3], [3, 2, 1, 0]]) + [4] * ("symbol" in options)
    header, *rows = ([row[place] for place in kept] for row in [header, *rows])
    above = [[header], [header, ["", *["EUR"] * (len(kept) - 1)]], [["Report 2024"], [], header]]
    above += [[["Exported", "2024-05-01"], ["Rows", "300"], header]]
    if kept == [0, 2] and not rows[0][0].isdigit():
        above.append([])
    below = random.choice([[], [], [[], ["Source: the exchange, 2024"]], [[""] * len(kept)]])
    if random.random() < 0.2:
        rows.insert(3, [])
    return random.choice(above) + rows + below, options, code_page


def as_text(random, rows, code_page):
    separator, always = random.choice(",,;\t|"), random.random() < 0.2

    def field(cell):
        return f'"{cell}"' if always or separator in cell else cell

    end = random.choice(["\n", "\r\n", "\r"])
    text = end.join(separator.join(map(field, row)) for row in rows) + random.choice(["", end])
    try:
        return text.encode(random.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", code_page]))
    except UnicodeEncodeError:
        return text.encode()


def as_workbook(rows):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        book.add_worksheet("About").write(0, 0, "Prices are on the next sheet")
        sheet = book.add_worksheet("Prices")
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
    return file.getvalue()


def packed(random, content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("prices.csv", content)
    return random.choice([content, content, gzip.compress(content), file.getvalue()])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(150))
def test_any_mix_of_forms_gives_the_same_returns(seed):
    random = Random(seed)
    prices, digits = random_prices(random)
    rows, truth, code_page = random_rows(random, prices, digits)
    content = as_workbook(rows) if random.random() < 0.1 else as_text(random, rows, code_page)
    if (
        not content.isascii()
        and b"\0" not in content
        and "\ufffd" in content.decode(errors="replace")
    ):
        truth["encoding"] = code_page  # a few capitals may not show which legacy encoding it is
    content = packed(random, content)

    options = {"symbol": truth.pop("symbol", None)}
    while True:
        try:
            returns = read(io.BytesIO(content), **options).values
            break
        except InputError as refusal:
            named = [name for name in truth if f"--{name.replace('_', '-')}" in str(refusal)]
            assert named, refusal
            options[named[0]] = truth.pop(named[0])

    assert list(returns.index) == list(prices.index[1:])
    expected = 100 * np.log(prices.to_numpy()[1:] / prices.to_numpy()[:-1])
    np.testing.assert_allclose(returns, expected, atol=1e-10)


@pytest.mark.parametrize("legacy", [False, True])
@pytest.mark.parametrize(("headers", "code_page"), HEADERS[2:])
def test_usual_headers_need_no_encoding(headers, code_page, legacy, prices, returns):
    table = pd.DataFrame({headers[1]: prices + 1, headers[2]: prices}).rename_axis(headers[0])
    reading = read(io.BytesIO(table.to_csv().encode(code_page if legacy else "utf-8")))
    np.testing.assert_allclose(reading.values, returns)
    assert ("data.encoding" in [each.code for each in reading.findings]) == legacy


def test_a_refusal_after_a_guessed_encoding_names_the_option(prices, returns):
    content = prices.to_csv(float_format="¥%.4f").encode("cp1252")
    with pytest.raises(InputError, match="--encoding"):
        read(io.BytesIO(content))
    np.testing.assert_allclose(read(io.BytesIO(content), encoding="cp1252").values, returns)
