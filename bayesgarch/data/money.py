"""How currencies are written: codes, signs, and the names of rates of exchange."""

import re

from bayesgarch.support.errors import InputError
from bayesgarch.support.wording import quote

# Stands for the portfolio's currency, whichever that is.
BASE = "base"
# The codes that are recognised among other words. The rest of ISO 4217 are too often tickers.
_CODES = """USD EUR GBP JPY CHF CNY CNH HKD CAD AUD NZD SGD TWD INR KRW BRL MXN SEK NOK DKK PLN CZK
    HUF RUB TRY ZAR ILS THB IDR"""
# What each sign may mean. The first is the usual one, where there is such.
_SIGNS = {
    "$": "USD CAD AUD NZD SGD HKD TWD MXN",
    "¥": "JPY CNY CNH",
    "kr": "? SEK NOK DKK",
    "US$": "USD",
    "C$": "CAD",
    "CA$": "CAD",
    "A$": "AUD",
    "AU$": "AUD",
    "NZ$": "NZD",
    "S$": "SGD",
    "HK$": "HKD",
    "R$": "BRL",
    "€": "EUR",
    "£": "GBP",
    "円": "JPY",
    "元": "CNY",
    "RMB": "CNY",
    "₹": "INR",
    "₩": "KRW",
    "Fr": "CHF",
    "zł": "PLN",
    "Kč": "CZK",
}
# The units in which some exchanges quote, each a hundredth of a currency.
HUNDREDTHS = {"GBX": "GBP", "ZAC": "ZAR", "ILA": "ILS"}
# The endings of tickers by which an exchange is named, under the unit of its quotes.
_EXCHANGES = {
    "EUR": "DE PA AS MI MC BR HE VI LS IR",
    "CNY": "SS SZ SH",
    "INR": "NS BO",
    **{"GBX": "L", "ZAC": "JO", "ILA": "TA", "JPY": "T", "HKD": "HK", "CHF": "SW", "CAD": "TO"},
    **{"AUD": "AX", "KRW": "KS", "TWD": "TW", "BRL": "SA", "SEK": "ST", "NOK": "OL", "DKK": "CO"},
}


def code_in(text: str) -> str | None:
    """The code of a currency that stands as a word in this text."""
    return next((x for x in re.findall(r"[^\W\d_]+", text) if x in _CODES.split()), None)


def sign_in(cell: str) -> str | None:
    """What a number has beside its digits, if that may be a currency."""
    sign = re.sub(r"\d[eE][-+]?\d+|\d ?[kKMB]\b|[-−–+()%\d\s.,'’]", "", cell)
    return sign if sign in _SIGNS or (sign and re.search(r"\d", cell)) else None


def currency_code(text: object, *likely: str | None) -> str:
    """The code of a currency as it is written. The `likely` ones settle a sign such as $."""
    text = str(text).strip()
    if meanings := _SIGNS.get(text, "").split():
        text = next((each for each in likely if each in meanings), meanings[0]).replace("?", text)
    if not re.fullmatch(r"[A-Za-z]{3}", text):
        raise InputError(f"{quote(text)} does not say which currency. Give a code, such as USD.")
    return "GBX" if text == "GBp" else text.upper()


def whole(code: str | None) -> str | None:
    """The currency of a unit of prices: pounds for pence."""
    return HUNDREDTHS.get(code or "", code)


def quoted_in(ticker: str) -> str | None:
    """The unit of prices on the exchange that a ticker such as 7203.T names."""
    ending = ticker.upper().rpartition(".")[2] if "." in ticker else ""
    return next((code for code, known in _EXCHANGES.items() if ending in known.split()), None)


def pair_in(name: str) -> tuple[str, str] | None:
    """The two currencies of a rate, which is the price of the first in the second."""
    name = name.strip().upper()
    if found := re.fullmatch(r"([A-Z]{3})[-/._ ]?([A-Z]{3})(=X| CURNCY)?", name):
        return found[1], found[2]
    return ("USD", name[:3]) if re.fullmatch(r"[A-Z]{3}=X", name) else None
