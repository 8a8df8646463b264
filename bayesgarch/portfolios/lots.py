"""The lots of a statement held against the data: which series, which currency, how many shares."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.data.files.amounts import MOST_GROSS, Line
from bayesgarch.data.money import BASE, HUNDREDTHS, code_in, currency_code, quoted_in
from bayesgarch.data.sample import Sample
from bayesgarch.portfolios.calendars import days_of
from bayesgarch.portfolios.currencies import legs_of, rate_from
from bayesgarch.portfolios.market import Market
from bayesgarch.portfolios.statement import Statement
from bayesgarch.support.errors import InputError
from bayesgarch.support.findings import Finding
from bayesgarch.support.wording import count, listing, quote

# For so many trading days after a split, a number of shares may well be from before it.
_FRESH_SPLIT, _RECENT_SPLIT = 5, 60
# As a log ratio: a price this far from the data's is not simply that of another recent day.
_OTHER_PRICE = 0.5
_MOST_FAULTS = 30


class Faults(dict[str, None]):
    """Collects what is wrong, so that one message can list it all."""

    def tried[Found](self, step: Callable[..., Found], *arguments: Any) -> Found | None:
        try:
            return step(*arguments)
        except InputError as error:
            self[str(error)] = None
            return None

    def sample(self, market: Market, name: str) -> Sample | None:
        return self.tried(market.__getitem__, name)

    def refuse(self) -> None:
        if len(self) > 1:
            more = f"\n- And {len(self) - _MOST_FAULTS:,} more." * (len(self) > _MOST_FAULTS)
            listed = "".join(f"\n- {text}" for text in list(self)[:_MOST_FAULTS])
            raise InputError(f"The holdings have {len(self):,} faults:{listed}{more}")
        if self:
            raise InputError(*self)


def matched(statement: Statement, market: Market, faults: Faults) -> Statement:
    """With the data's names, codes for currencies, weights as fractions, and today's shares.

    The currency of a line of money is then the one that it is counted in. `currencies` has the unit
    of each asset's prices.
    """
    stated = _by_series(statement.currencies, market, faults)
    named = (faults.tried(_named, line, market) for line in statement.lines)
    lines = [line for line in named if line and line.amount]
    lines = [line._replace(currency=stated.get(line.name, line.currency)) for line in lines]
    lines = [x for line in lines if (x := faults.tried(_with_codes, line, statement.currency))]
    currency = statement.currency or faults.tried(_only_currency, lines)
    lines = [x for x in lines if x.role == "cash" or faults.sample(market, x.name)]
    check = _Check(replace(statement, lines=lines, currency=currency, currencies=stated), market)
    lines = [x for line in lines if (x := faults.tried(check.settled, line))]
    if statement.kind == "weight":
        lines = faults.tried(check.in_fractions, lines) or []
    groups = {line.name: line.group for line in lines if line.group and line.role == "asset"}
    return replace(
        check.statement,
        lines=lines,
        currencies=stated | check.units,
        groups=groups | _by_series(statement.groups, market, faults),
        findings=[*statement.findings, *check.findings, *check.doubt_of_values()],
    )


def last_price(sample: Sample) -> float | None:
    """As it was traded, where the data also have an adjusted one."""
    origin = sample.origin
    return origin.last_close or (origin.last_price if origin.made_from == "prices" else None)


def splits_since(sample: Sample, day: pd.Timestamp) -> dict[str, float]:
    splits = sample.origin.splits.items()
    return {date: ratio for date, ratio in splits if pd.Timestamp(date) > day and ratio != 1}


def _by_series(given: Mapping[str, str], market: Market, faults: Faults) -> dict[str, str]:
    names = {text: faults.tried(market.name_of, text) for text in given}
    return {name: given[text] for text, name in names.items() if name}


def _named(line: Line, market: Market) -> Line | None:
    if line.role == "asset" or line.name in market:
        name = next(filter(None, map(market.find, (line.name, *line.other_names))), None)
        if np.isnan(line.amount):
            raise InputError(f"{quote(line.name)} has no amount. Give it one, or delete its row.")
        return line._replace(name=name or market.name_of(line.name), role="asset")
    if line.role == "remark":
        return None
    # A broker counts cash as shares that are worth one each.
    kind = "weight" if line.kind == "weight" else "position"
    return line._replace(kind=kind, currency=line.currency or code_in(line.name.upper()))


def _with_codes(line: Line, portfolio: str | None) -> Line:
    own = line.currency and currency_code(line.currency, portfolio)
    if line.written_in in (None, BASE) or line.kind != "position":
        return line._replace(currency=own, written_in=line.written_in if line.written_in else None)
    money = currency_code(line.written_in, own, portfolio)
    return line._replace(currency=own or money, written_in=money)


def _only_currency(lines: list[Line]) -> str | None:
    """The currency of a portfolio that names none, if its lines leave no doubt."""
    written = {line.written_in for line in lines} - {None, BASE}
    named = {HUNDREDTHS.get(line.currency or "", line.currency) for line in lines}
    if len(written) == 1 and all(x.written_in or not x.currency for x in lines):
        return written.pop()
    if not any(line.currency for line in lines if line.role == "asset"):
        named -= {None}
    if len(named) > 1:
        codes = " and ".join(sorted(each or "an unnamed currency" for each in named))
        raise InputError(
            f"The holdings are in {codes}. "
            "Name the portfolio's currency with --currency (currency=), and give the rates of "
            "exchange among the data, as series named like EURUSD."
        )
    return next(iter(named), None)


class _Check:
    """Settles what each line leaves open, by the prices beside it and by those of the data."""

    def __init__(self, statement: Statement, market: Market) -> None:
        self.statement, self.market = statement, market
        self.units: dict[str, str] = {}
        self.findings: list[Finding] = []
        self._values_off: dict[str, float] = {}
        assets = [line for line in statement.lines if line.role == "asset"]
        self._exchanges = {line.currency or quoted_in(line.name) for line in assets}

    def settled(self, line: Line) -> Line:
        if line.role == "cash":
            return line._replace(written_in=line.written_in or line.currency)
        sample = self.market[line.name]
        if line.kind == "shares":
            line = self._in_todays_shares(self._with_unit(line, last_price(sample)), sample)
        elif line.kind == "position":
            line = self._with_money(line, last_price(sample) or np.nan)
        if line.currency and self.units.setdefault(line.name, line.currency) != line.currency:
            raise InputError(
                f"{quote(line.name)} is held in {self.units[line.name]} and in {line.currency}. "
                "Give the currency of its prices with --currencies (currencies=)."
            )
        return line

    def _with_unit(self, line: Line, last: float | None) -> Line:
        """The unit of the prices by which shares are valued."""
        name, code = quote(line.name), line.currency
        if last is None:
            raise InputError(
                f"{name} is held in shares, but the data have no price of it. Give its prices, or "
                "its position in money."
            )
        usual, ratio = quoted_in(line.name), last / line.price
        small = {whole: part for part, whole in HUNDREDTHS.items()}.get(code or "")
        if small and _is_near(ratio, 100):
            text = (
                f"The prices of {name} are 100 times the holdings', so they are taken as {small}."
            )
            self.findings.append(Finding.note("mended.unit", text).within("", line.name))
            return line._replace(currency=small, price=100 * line.price)
        if code in HUNDREDTHS and _is_near(ratio, 0.01):
            return line._replace(currency=HUNDREDTHS[code], price=line.price / 100)
        is_abroad = len(self._exchanges) > 1 or self.statement.currency not in (None, usual)
        if usual in HUNDREDTHS and code in (None, HUNDREDTHS[usual]):
            if line.name not in self.statement.currencies:
                raise InputError(
                    f"The prices of {name} may be in {HUNDREDTHS[usual]} or in hundredths of it. "
                    f"Say which, with --currencies {line.name}={usual} or ={HUNDREDTHS[usual]}."
                )
        elif usual and not code and is_abroad:
            raise InputError(
                f"{name} is held in shares, and its exchange quotes in {usual}. Name its currency, "
                f"with --currencies {line.name}={usual} or in a column currency."
            )
        return line

    def _in_todays_shares(self, line: Line, sample: Sample) -> Line:
        days, since, name = days_of(sample), self.statement.as_of, quote(line.name)
        is_dated = isinstance(days, pd.DatetimeIndex)
        splits = splits_since(sample, since or days[-_RECENT_SPLIT:][0]) if is_dated else {}
        ratio, off = float(np.prod([*splits.values()])), line.price / (last_price(sample) or 1)
        day = pd.Timestamp(max(splits)) if splits else None
        if splits and (since or abs(np.log(off / ratio)) < abs(np.log(off)) / 2):
            self.findings.append(split_note(line, ratio, day))
            return line._replace(amount=ratio * line.amount)
        if splits and np.isnan(off):
            text = (
                f"{name} split by {ratio:g} on {max(splits)}. Its {line.amount:,.10g} shares are "
                f"taken as counted since; from before, they are now {ratio * line.amount:,.10g}. "
                "Give the day of the count with --as-of (as_of=), or each price in a column."
            )
            make = Finding.failure if (days >= day).sum() <= _FRESH_SPLIT else Finding.warning
            self.findings.append(make("portfolio.split", text, day).within("", line.name))
        elif off > 0 and not _is_near(off, 1):
            text = (
                f"The holdings price {name} at {line.price:g}, and the data at "
                f"{line.price / off:g}, which was used. Check its currency, and whether it has "
                "split since its shares were counted."
            )
            self.findings.append(Finding.warning("portfolio.price", text).within("", line.name))
        return line

    def _with_money(self, line: Line, last: float) -> Line:
        """Beside a number of shares, a value shows by its size which currency it is in."""
        whole, portfolio = (
            HUNDREDTHS.get(line.currency or "", line.currency),
            self.statement.currency,
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            each = np.abs(np.divide(line.amount, line.shares))
        has_price = line.price > 0
        size, money = each / (line.price if has_price else last), line.written_in or whole
        if line.currency in HUNDREDTHS and not line.written_in and _is_near(size, 1):
            return line._replace(amount=line.amount / 100, written_in=whole)
        if portfolio and whole not in (None, portfolio) and not line.written_in and size > 0:
            rate = rate_from(legs_of(str(whole), portfolio, self.market), self.market)
            size *= 100 if line.currency in HUNDREDTHS else 1
            as_own, as_converted = np.abs(np.log([size, size / (rate.origin.last_price or 1)]))
            if as_converted < as_own / 3 and (has_price or as_own > _OTHER_PRICE):
                money = portfolio
        if money == line.currency and np.isfinite(each / last) and line.shares != line.amount:
            self._values_off[line.name] = each / last - 1
        return line._replace(written_in=money)

    def doubt_of_values(self) -> Iterable[Finding]:
        if far := {name: x for name, x in self._values_off.items() if abs(x) > 0.05}:
            text = (
                f"The market values were taken as they stand. Those of {listing(far, 3)} differ "
                f"from shares times the last price, by up to {max(map(abs, far.values())):.0%}. "
                "Without that column, the shares are valued afresh."
            )
            yield Finding.note("portfolio.market_value", text)

    def in_fractions(self, lines: list[Line]) -> list[Line]:
        weights = np.array([line.amount for line in lines])
        units = (self.market[line.name].unit for line in lines if line.role == "asset")
        if (gross := np.abs(weights).sum()) <= MOST_GROSS or "levels" in units:
            return lines
        is_hundred = partial(np.isclose, 100, atol=5 if self.statement.is_table else 0.5)
        if is_hundred([weights.sum(), gross, weights.clip(0).sum()]).any():
            text = f"Took the {count(len(lines), 'weight')} for percentages, since they make 100."
            self.findings.append(Finding.note("mended.weights", text))
            return [line._replace(amount=line.amount / 100) for line in lines]
        if self.statement.is_table and len(lines) == len(self.statement.lines):
            raise InputError(
                f"The sizes of the weights add up to {gross:g}, so they may be percentages or "
                "money. Put the % sign after each, or name that column position."
            )
        return lines


def split_note(line: Line, ratio: float, day: pd.Timestamp | None) -> Finding:
    text = (
        f"{quote(line.name)} split by {ratio:.4g} on {day:%Y-%m-%d}, so its {line.amount:,.10g} "
        f"shares are now {ratio * line.amount:,.10g}."
    )
    return Finding.note("mended.shares", text, day).within("", line.name)


def _is_near(ratio: float, expected: float) -> bool:
    return bool(ratio > 0 and abs(np.log(ratio / expected)) < _OTHER_PRICE)
