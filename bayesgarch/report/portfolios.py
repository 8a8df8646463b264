"""The sections in which a portfolio is shown."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from bayesgarch.portfolios.dcc.moving import DynamicCorrelation
from bayesgarch.portfolios.description import method_lines
from bayesgarch.report.content import LOG_RETURNS, convergence_lines, risk_rows, simple_sections
from bayesgarch.report.desk import calendar_note
from bayesgarch.report.formats import money, number, percent
from bayesgarch.results.interface import dependence_of, fits_of, headline_of, sample_of
from bayesgarch.results.sections import Section
from bayesgarch.risk.position import SHORT_RULE
from bayesgarch.support.json_values import plain, records
from bayesgarch.support.wording import interval_name, se_name

if TYPE_CHECKING:
    from bayesgarch.portfolios.portfolio import Portfolio

_UNITS = {"percent": "in percent", "fraction": "as fractions", "money": "in money"}
# Of the assets, for their matrices to be printed, and to be in the JSON.
_MOST_SHOWN, _MOST_IN_JSON = 8, 100


def portfolio_overview(book: Portfolio, seed: int, notes: list[str]) -> Section:
    models = ", ".join(dict.fromkeys((keys := book.to_dict())["models"].values()))
    text = "\n".join([*notes, f"Fitted: {models}. Seed {seed}."])
    return Section(headline_of(book), text=text, keys=keys | {"seed": seed, "notes": notes})


def portfolio_sections(
    book: Portfolio, risk: pd.DataFrame, parts: pd.DataFrame, width: float
) -> list[Section]:
    show, rows = money if book.unit == "money" else number, records(risk)
    unit = _UNITS.get(book.unit or "", "in the units of the returns")
    unit = LOG_RETURNS if "var_simple" in risk else unit
    totals = risk_rows(rows, ("VaR", "ES"), "", show, ends_name(book, width))
    totals["undiversified ES"] = risk["undiversified_es"].map(show)
    kind = "position" if "position" in parts else "weight"
    each = parts[["horizon", "level", "asset"]].assign(
        **{name: parts[name].map(show) for name in (kind, "contribution")},
        share=parts["share"].round(3).map(percent),
        **{"ES alone": parts["standalone_es"].map(show)},
    )
    text = f"Losses {unit}, counted from {plain(risk['origin'].iloc[0])}."
    samples = [sample_of(fit) for fit in fits_of(book).values()]
    text += calendar_note(samples)
    if book.unit == "money" and (parts["position"] < 0).any():
        text += f" {SHORT_RULE}"
    return [
        Section("VaR and ES", totals, text, {"risk": rows}),
        *simple_sections(rows, ends_name(book, width), is_short=False),
        Section("Contributions to ES", each, keys={"contributions": records(parts)}),
    ]


def dependence_sections(book: Portfolio, width: float) -> list[Section]:
    """Its parameters, if it moves, and tomorrow's matrices."""
    keys, sections, assets = dict.fromkeys(("correlation", "covariance")), [], len(fits_of(book))
    if assets <= _MOST_IN_JSON:
        keys = {name: plain(getattr(book, name)().to_dict()) for name in keys}
    if not isinstance(moving := dependence_of(book), DynamicCorrelation):
        return [Section("", keys=keys)]
    table, method = book.summary(interval=width).reset_index(), moving.estimated.method
    table.attrs = {"interval": interval_name(width, method), "se": se_name(method)}
    sections.append(Section("The dependence", table, "\n".join(dependence_lines(book)), keys))
    if assets <= _MOST_SHOWN:
        shown = book.correlation().map("{:.3f}".format).rename(columns="with {}".format)
        shown.attrs = {"verbatim": True}
        sections.append(Section("Tomorrow's correlations", shown.reset_index(names="asset")))
    return sections


def dependence_lines(book: Portfolio) -> list[str]:
    if not isinstance(moving := dependence_of(book), DynamicCorrelation):
        return []
    checks, estimated = book.diagnostics, moving.estimated
    how = checks["converged"], estimated.method, estimated.request.settings.seed
    return [*method_lines(moving), *convergence_lines(checks, *how)]


def ends_name(book: Portfolio, width: float) -> str:
    """The intervals are credible ones unless every margin is an MLE."""
    methods = {fit.method for fit in fits_of(book).values()}
    return interval_name(width, "mle" if methods == {"mle"} else "nuts")
