"""What the report of a portfolio says."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from bayesgarch import plot
from bayesgarch.plot.portfolios import MOST_BARS, contribution_bars
from bayesgarch.portfolios.dcc.moving import DynamicCorrelation
from bayesgarch.portfolios.portfolio import Portfolio
from bayesgarch.report import portfolios, provenance
from bayesgarch.report.formats import money, number, percent
from bayesgarch.report.pages import Page, Verdict
from bayesgarch.report.pictures import Picture
from bayesgarch.results.interface import dependence_of, fits_of, headline_of, sample_of
from bayesgarch.results.sections import Section
from bayesgarch.support.errors import faults
from bayesgarch.support.json_values import plain
from bayesgarch.support.wording import METHOD_NAMES, label


def portfolio_page(
    book: Portfolio,
    tables: tuple[pd.DataFrame, pd.DataFrame],
    width: float,
    seed: int,
    said: Sequence[str],
    notes: Sequence[str] = (),
    further: Sequence[Section] = (),
) -> Page:
    """`tables` are those of its risk and of its contributions."""
    (risk, parts), fits = tables, fits_of(book)
    main = min(risk.to_dict("records"), key=lambda row: (row["horizon"], -row["level"]))
    of_main = parts[(parts["horizon"] == main["horizon"]) & (parts["level"] == main["level"])]
    *totals, contributions = portfolios.portfolio_sections(book, risk, parts, width)
    of_dependence = [each for each in portfolios.dependence_sections(book, width) if each.title]
    levels, horizons = (risk[name].unique().tolist() for name in ("level", "horizon"))
    asked = provenance.of_risk(levels, horizons, None) | {"Seed": str(seed)}
    return Page(
        title="Portfolio risk" + " after a scenario" * (book.scenario_loss is not None),
        subject=headline_of(book),
        answer=_answer(book, main),
        verdict=_verdict(book, said),
        results=[*totals, *further],
        pictures=_pictures(book, of_main, width) if len(fits) > 1 else [],
        # The verdict has said how the dependence was estimated.
        details=[contributions, *(replace(x, text="") for x in of_dependence), _margins(book)],
        check_pictures=[],
        diagnostics=[],
        notes=notes,
        setup={"Dependence": book.dependence, **asked},
    )


def _answer(book: Portfolio, row: dict) -> str:
    def shown(value: float) -> str:
        return (
            money(value) if book.unit == "money" else number(value) + "%" * (book.unit == "percent")
        )

    ending = "_simple" * ("var_simple" in row)
    var, es = shown(row[f"var{ending}"]) + " of its value" * bool(ending), shown(row[f"es{ending}"])
    span = f"Over the {row['horizon']} days" if row["horizon"] > 1 else "In the day"
    return (
        f"{span} after {plain(row['origin'])} there is a {percent(1 - row['level'])} chance of "
        f"losing more than {var} (VaR). Such losses average {es} (ES)."
        + (
            f" The scenario itself loses {shown(book.scenario_loss)}"
            f"{', as a log return' * bool(ending)}."
            if book.scenario_loss is not None
            else ""
        )
    )


def _verdict(book: Portfolio, said: Sequence[str]) -> Verdict:
    warnings = list(dict.fromkeys([*book.to_dict()["warnings"], *said]))
    reasons = [*portfolios.dependence_lines(book), *warnings]
    if not book.converged or faults(warnings):
        return Verdict("bad", "Do not rely on these figures: a check failed", reasons)
    if len(fits_of(book)) > 1 and not isinstance(dependence_of(book), DynamicCorrelation):
        reasons.append("The dependence is constant, so a rise of correlations is not foreseen.")
    reasons.append("Only a backtest shows whether such forecasts have held out of sample.")
    if warnings:
        return Verdict("care", "Read the warnings before you use these figures", reasons)
    return Verdict("good", "Every fit passed its checks", reasons)


def _pictures(book: Portfolio, parts: pd.DataFrame, width: float) -> list[Picture]:
    pictures = [
        Picture(
            partial(contribution_bars, book, parts),
            "The contributions add up to the ES, and that of a hedge is negative.",
            rows=min(len(parts), MOST_BARS + 1),
        ),
        Picture(partial(plot.correlation_matrix, book), "Of the standardised residuals.", rows=1),
    ]
    if isinstance(dependence_of(book), DynamicCorrelation):
        draw = partial(plot.correlation_history, book, interval=width)
        pictures.append(Picture(draw, "As it stood before each day.", wide=True))
    return pictures


def _margins(book: Portfolio) -> Section:
    rows = [
        {"asset": name, "model": fit.model.title, "method": METHOD_NAMES[fit.method]}
        | {"days": f"{len(days := sample_of(fit).frame.index):,}"}
        | {"first": label(days, 0), "last": label(days, -1), "converged": fit.converged}
        for name, fit in fits_of(book).items()
    ]
    return Section("The assets' own fits", pd.DataFrame(rows))
