"""What headers and month names mean, in the languages that price files are written in."""

import re
import unicodedata
from functools import cache, lru_cache

# A header is made of concepts: "Adj. Close" is adjusted + close, "前收盘" is previous + close.
# Words in scripts that use no spaces match anywhere in a header; others match whole words.
CONCEPTS = {
    "date": """date dates datetime datum data fecha dato dag day jour dia tarih päivä päivämäärä pvm
        tanggal ngày month monat mois mes period periode periodo week datadate caldt dt dtyyyymmdd
        yyyymmdd tradedate trddt  handelstag séance дата ημερομηνία 日期 日付 年月 日時 날짜
        일자 交易日 วันที่""",
    "time": """time timestamp ts epoch unix zeit uhrzeit zeitstempel heure hora ora tijd tid czas
        godzina saat aika время час 时间 時間 時刻 시간 시각""",
    "year": "year yr jahr année año ano anno jaar rok год",
    "symbol": """symbol symbols ticker tic ric isin cusip sedol permno gvkey wkn code secid
        instrument security asset stock pair name symbole símbolo simbolo código kürzel тикер 代码
        代碼 コード 銘柄 종목 stkcd""",
    "open": """open opening openprc opnprc erster eröffnung eröffnungskurs ouverture ouv apertura
        abertura openingskoers otwarcie öppning açılış avaus открытие откр 开盘 開盤 始値 시가""",
    "high": """high highest askhi hiprc max maximum hoch höchst tageshoch haut máximo máxima massimo
        hoog najwyższy högsta yüksek ylin максимум макс 最高 高値 고가""",
    "low": """low lowest bidlo loprc min minimum tief tiefst tagestief bas mínimo mínima laag
        najniższy lägsta düşük alin минимум мин 最低 安値 저가""",
    "close": """close closing adjclose closeprice clsprc schluss schlusskurs schlusspreis clôture
        fermeture cierre fechamento fecho chiusura slot slotkoers zamknięcie zamknięcia stängning
        stängningskurs slutkurs sluttkurs lukkekurs päätös päätöskurssi kapanış závěr záró закрытие
        закрытия закриття κλείσιμο penutupan 收盘 收盤 收市 終値 종가""",
    "last": """last settle settlement nav letzter zuletzt dernier último laatste ostatnio senaste
        siste şimdi terakhir 净值 淨值 基準価額 현재가""",
    "price": """price prices prc adjprcwd adjprcnd px value kurs preis wert prix cours valeur precio
        valor preço cotação cotización prezzo koers prijs pris cena fiyat hinta harga цена курс τιμή
        价格 價格 価格 株価 가격""",
    "adjusted": """adj adjusted adjustment adjclose adjprcwd adjprcnd hfq qfq bereinigt bereinigter
        angepasst ajusté ajustée ajustado aggiustata rettificata rettificato aangepast скорр 复权
        復權 调整 調整 수정""",
    "return": """return returns ret rets retx dretwd dretnd logret logreturn logreturns rendite
        renditen rendement rendimiento rentabilidad retorno rendimento avkastning zwrot getiri
        доходность 收益 報酬 収益 リターン 수익률""",
    "change": """change chg pctchg diff var veränderung änderung variation variación variação
        variazione zmiana fark изм изменение 涨跌 漲跌 前日比 変化 등락 대비""",
    "volume": """volume vol dnshrtrd size qty quantity shares volumen stücke stück volumi wolumen
        volym hacim объем обсяг 成交量 交易量 成交股 出来高 売買高 거래량""",
    "duration": "duration durations dauer durée duración durata",
    "index": "index indice",
    "remark": """remark remarks note notes comment comments flag flags memo bemerkung bemerkungen
        kommentar notiz remarque remarques commentaire nota notas comentario observaciones
        примечание 备注 備註 備考 비고""",
    "previous": """prev previous prior pre preclose prevclose yesterday vortag veille anterior
        precedente 前收 昨收 前日終値 전일""",
    "split": "split splits splitfactor 拆股 分割",
    "factor": "factor fac adjfactor cfacpr cumfacpr ajexdi 因子 係数",
    "cumulative": "cum cumulative adjfactor cfacpr cumfacpr ajexdi",
    # Of two fields in one role, this one lacks the dividends, or is adjusted by subtraction.
    "lesser": "retx dretnd adjprcnd qfq 前复权",
    "permanent": "permno gvkey secid",
    "ticker": "ticker tic symbol",
    "dividend": "dividend dividends divamt div dividende dividendo 分红 股息 配当",
    "other": "interest turnover umsatz 총액 成交额",
}
# Words that say how a field is measured, and not of what.
QUALIFIERS = """of de du der del in per the to log ln simple pct percent daily weekly monthly net
    gross excess mid bid ask avg average official unadjusted raw dly pr ratio coefficient cash
    amount traded trade share usd eur gbp jpy chf cny 价 價 値 值 元 円 株 股 数 數 额 額 幅 率 后
    後 前 单位 累计 가"""

LOCALES = "de de_AT fr es it pt nl sv da nb fi pl cs hu ro tr ru uk el id"
ENGLISH_MONTHS = """january february march april may june july august september october november
    december"""
ENGLISH_DAYS = "monday tuesday wednesday thursday friday saturday sunday"
# What stands between the parts of a date: "2nd of May", "2 de mayo de 2020", "2020年5月2日".
DATE_FILLERS = """st nd rd th of er de del г года р m 年 月 日 火 水 木 金 土 년 월 일 화 수 목 금
    토"""
NOT_A_MONTH = 0
# The extremes of a longer span, such as "52 Week High", and a day's price limits.
_OF_A_SPAN = re.compile(
    r"\d+[ _-]?(w|wk|weeks?|wochen|days?|months?)(?![a-z])|52[周週주]|年初来|上場来"
    r"|(?<![a-z])(ytd|yr|year(ly)?|annual|all.?time|limit)(?![a-z])"
)
_NO_CLOSE = ("open", "high", "low", "volume", "return", "change", "date")
_THAI = "\u0e00"  # the scripts from here on are written without spaces
PRICE_ROLES = ("adjusted close", "close", "last", "price")
# Fields that say something about a price, and are never the series. A "split" is the day's ratio,
# and a "factor" is cumulative.
SIDE_ROLES = ("previous close", "split", "factor", "dividend", "extreme")
BAR_ROLES = ("open", "high", "low", "close")
# For each kind of input, the roles to look for, best first.
PREFERENCES = {
    None: (*PRICE_ROLES, "return", "duration"),
    "prices": PRICE_ROLES,
    "levels": PRICE_ROLES,
    "returns": ("return", "change"),
    "positive": ("duration", "volume"),
}


def fold(text: str) -> str:
    """Text without letter case, accents or full-width forms."""
    decomposed = unicodedata.normalize("NFKD", text.casefold().replace("ı", "i"))
    bare = "".join(letter for letter in decomposed if not unicodedata.combining(letter))
    return unicodedata.normalize("NFC", bare)


def _in_words(header: str) -> str:
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=^(?i:dly))", " ", header))


@lru_cache(maxsize=1 << 15)
def subject(header: str) -> str:
    """What is left of a header without the words for fields and units: "aaa" of "AAA.Close"."""
    text = _in_words(re.sub(r"(?<=.)(\(.*\)|\[.*\])", "", header))
    known = _known_words()
    text = _OF_A_SPAN.sub(" ", text) if concepts(header) & {"high", "low"} else text
    for word in () if text.isascii() else _unspaced_words():
        text = text.replace(word, " ")
    return " ".join(word for word in re.findall(r"[^\W\d_]+|\d+", text) if word not in known)


@cache
def _known_words() -> frozenset[str]:
    return frozenset(fold(" ".join([*CONCEPTS.values(), QUALIFIERS])).split())


@cache
def _unspaced_words() -> list[str]:
    return sorted((word for word in _known_words() if word >= _THAI), key=lambda w: (-len(w), w))


@lru_cache(maxsize=1 << 15)
def concepts(header: str) -> frozenset[str]:
    text = _in_words(header)
    words = set(re.findall(r"[^\W\d_]+", text))
    return frozenset(
        concept
        for concept, (whole, anywhere) in _vocabulary().items()
        if words & whole or any(word in text for word in anywhere)
    )


@cache
def _vocabulary() -> dict[str, tuple[set[str], set[str]]]:
    folded = {concept: set(fold(words).split()) for concept, words in CONCEPTS.items()}
    return {
        concept: (words, {word for word in words if word >= _THAI})
        for concept, words in folded.items()
    }


def date_word(word: str) -> int | None:
    """A folded word's month; NOT_A_MONTH for a weekday or filler; None if no date has it."""
    common = _common_date_words()
    return common[word] if word in common else _foreign_date_words().get(word)


@cache
def _common_date_words() -> dict[str, int]:
    words = dict.fromkeys(fold(DATE_FILLERS).split(), NOT_A_MONTH)
    for day in ENGLISH_DAYS.split():
        words[day] = words[day[:3]] = NOT_A_MONTH
    for number, month in enumerate(ENGLISH_MONTHS.split(), start=1):
        words[month] = words[month[:3]] = number
    return words | {"sept": 9, "mrz": 3}


@cache
def _foreign_date_words() -> dict[str, int]:
    from babel import Locale

    weekdays: dict[str, int] = {}
    months: dict[str, set[int]] = {}
    for locale in map(Locale.parse, LOCALES.split()):
        for context in ("format", "stand-alone"):
            for width in ("wide", "abbreviated"):
                for name in locale.days[context][width].values():
                    weekdays |= dict.fromkeys(re.findall(r"\w+", fold(name)), NOT_A_MONTH)
                for number, name in locale.months[context][width].items():
                    word = fold(name).rstrip(".")
                    for spelling in (word, word[:3]):
                        months.setdefault(spelling, set()).add(number)
    # A spelling that means different months in different languages is not guessed at.
    return weekdays | {word: min(found) for word, found in months.items() if len(found) == 1}


def field_role(header: str) -> str | None:
    """The role of a header that names a field and nothing else."""
    return None if subject(header) else role_of(header)


@lru_cache(maxsize=1 << 15)
def role_of(header: str) -> str | None:
    found = concepts(header)
    if found & {"high", "low"} and _OF_A_SPAN.search(_in_words(header)):
        return "extreme"
    if "other" in found or ("time" in found and not found & {"price", "return", "duration"}):
        return None
    if "previous" in found:
        is_close = found.isdisjoint(_NO_CLOSE) and ("close" in found or not subject(header))
        return "previous close" if is_close else None
    if "factor" in found and not subject(header):
        is_cumulative = "adjusted" in found or "cumulative" in found
        return "factor" if is_cumulative else "split" if found & {"split", "price"} else None
    if {"return", "index"} <= found:
        return "price"
    if {"open", "close"} <= found:
        return "change"
    for role in ("return", "change", "duration", "volume", "open", "high", "low"):
        if role in found:
            return role
    for role in ("close", "last", "price"):
        if role in found:
            return "adjusted close" if "adjusted" in found else role
    if subject(header) or "adjusted" in found:
        return None
    return next((role for role in ("split", "dividend") if role in found), None)


def bar_columns(roles: dict[str, list[str]]) -> dict[str, str]:
    """The open, high, low, close and volume, where one column clearly is that.

    They are unadjusted where the file has both, so that they can be compared with each other.
    """
    closes = (roles[role] for role in ("close", "last", "price", "adjusted close") if role in roles)
    candidates = {role: roles.get(role, []) for role in (*BAR_ROLES, "volume")}
    candidates["close"] = next(closes, [])
    found = {}
    for role, names in candidates.items():
        names = [name for name in names if "adjusted" not in concepts(name)] or names
        if len(names) == 1 or (names and role == "volume" and len(candidates["close"]) == 1):
            found[role] = names[0]
    return found
