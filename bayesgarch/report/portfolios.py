"""The documents of a portfolio: that of its risk, and that of its backtest."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from bayesgarch.evaluate.backtest import Backtest
from bayesgarch.portfolios.portfolio import Portfolio
from bayesgarch.report import READ_THE_WARNINGS, Document, Page, Verdict, provenance, risk
from bayesgarch.report.backtests import backtest_document
from bayesgarch.report.text import Format, money, number, percent
from bayesgarch.results.base import Section, headline_of, state_of, warned
from bayesgarch.risk.position import SHORT_RULE
from bayesgarch.risk.table import RiskRequest
from bayesgarch.support.findings import Finding, Severity, failures_among, note_texts, warning_texts
from bayesgarch.support.json_values import plain, records
from bayesgarch.support.wording import METHOD_NAMES, count, interval_name, label, se_name

# Of the assets, for their matrices to be printed, and to be in the JSON.
_MOST_SHOWN, _MOST_IN_JSON = 8, 100
# A backtest estimates all afresh, so these failures of the fits to all days are not its own.
_OF_ESTIMATION = {
    "fit.rhat",
    "fit.ess",
    "fit.divergences",
    "fit.optimiser",
    "fit.stored",
    "portfolio.failed_fits",
}


def portfolio_document(
    real: Portfolio,
    request: RiskRequest,
    seed: int,
    of_inputs: Sequence[Finding] = (),
    scenario: Mapping[str, Sequence[float | str]] | None = None,
    window: int | None = None,
) -> Document:
    """VaR, ES and contributions, after any `scenario`, and stressed if there is a `window`.

    `seed` repeats the whole run, and `of_inputs` was found in the holdings and while fitting.
    """
    book = real.scenario(scenario) if scenario else real
    state, show = state_of(book), money if book.unit == "money" else number
    (table, parts), width = warned(*state.tables(request)), request.interval or book.interval
    results = _risk_sections(book, table, parts, width, show)
    if scenario:
        results += _scenario_sections(book, warned(*state_of(real).tables(request))[0], table, show)
    if window is not None:
        results.append(risk.stressed_section(warned(*state.stressed(window, table)), window, show))
    contributions, dependence = _contributions(parts, show), _dependence_sections(book, width)

    def page(findings: Sequence[Finding]) -> Page:
        from bayesgarch.report import pictures

        main = risk.main_row(table)
        of_main = parts[(parts["horizon"] == main["horizon"]) & (parts["level"] == main["level"])]
        # The verdict says how the dependence was estimated.
        tables = [replace(each, text="") for each in dependence if each.title]
        asked = provenance.of_risk(request.levels, request.horizons)
        return Page(
            title="Portfolio risk" + " after a scenario" * (book.scenario_loss is not None),
            subject=headline_of(book),
            answer=_answer(book, main),
            verdict=_verdict(book, findings),
            results=results,
            pictures=pictures.of_portfolio(book, of_main, width) if len(state.fits) > 1 else [],
            details=[contributions, *tables, _margins(book)],
            notes=note_texts(of_inputs),
            setup={"Dependence": book.dependence, **asked, "Seed": str(seed)},
        )

    sections = [_overview(book, seed, of_inputs), *results, contributions, *dependence]
    return Document(sections, [*book.findings, *of_inputs], page)


def tested_document(
    book: Portfolio, backtest: Backtest, seed: int, of_inputs: Sequence[Finding]
) -> Document:
    """The document of the portfolio's backtest, after the lines that say what is held."""
    document = backtest_document(backtest)
    notes = Section("", keys={"notes": [*backtest.notes, *note_texts(of_inputs)]})
    sections = [_overview(book, seed, of_inputs), *document.sections, notes]
    of_book = (as_warning(x) if x.code in _OF_ESTIMATION else x for x in book.findings)
    return replace(document, sections=sections, findings=[*backtest.findings, *of_inputs, *of_book])


def as_warning(finding: Finding) -> Finding:
    return replace(finding, severity=Severity.WARNING)


def _overview(book: Portfolio, seed: int, of_inputs: Sequence[Finding]) -> Section:
    keys, notes = book.to_dict(), note_texts(of_inputs)
    models = ", ".join(dict.fromkeys(keys["models"].values()))
    text = "\n".join([*notes, f"Fitted: {models}. Seed {seed}."])
    return Section(headline_of(book), text=text, keys=keys | {"seed": seed, "notes": notes})


def _risk_sections(
    book: Portfolio, table: pd.DataFrame, parts: pd.DataFrame, width: float, show: Format
) -> list[Section]:
    fits = state_of(book).fits.values()
    # The intervals are credible ones unless every margin is an MLE.
    ends = interval_name(width, "mle" if all(fit.method == "mle" for fit in fits) else "nuts")
    shown = risk.risk_columns(table, ends, show)
    shown["undiversified ES"] = table["undiversified_es"].map(show)
    text = risk.losses_in(book.unit, table, plain(table["origin"].iloc[0]))
    text += risk.calendar_note([state_of(fit).sample for fit in fits])
    if book.unit == "money" and (parts["position"] < 0).any():
        text += f" {SHORT_RULE}"
    totals = Section("VaR and ES", shown, text, {"risk": records(table)})
    return [totals, *risk.value_sections(table, ends, is_short=False)]


def _contributions(parts: pd.DataFrame, show: Format) -> Section:
    kind = "position" if "position" in parts else "weight"
    shown = parts[["horizon", "level", "asset"]].assign(
        **{name: parts[name].map(show) for name in (kind, "contribution")},
        share=parts["share"].round(3).map(percent),
        **{"ES alone": parts["standalone_es"].map(show)},
    )
    return Section("Contributions to ES", shown, keys={"contributions": records(parts)})


def _scenario_sections(
    book: Portfolio, before: pd.DataFrame, after: pd.DataFrame, show: Format
) -> list[Section]:
    returns, loss = book.scenario_returns, book.scenario_loss
    assert returns is not None and loss is not None
    text = f"The loss over its {count(len(returns), 'day')} is {show(loss)}"
    text += ", as a log return." if "var_simple" in after else "."
    keys = {"returns": returns.to_dict("list"), "loss": loss}
    totals = returns.sum().rename_axis("asset").rename("return").reset_index()
    note = "Assets that the scenario leaves out move as the dependence expects."
    moves = Section("The assets in the scenario", totals, note)
    return [risk.scenario_section(before, after, show, text, keys), moves]


def _dependence_sections(book: Portfolio, width: float) -> list[Section]:
    """Its parameters, if it moves, and tomorrow's matrices."""
    dependence, assets = state_of(book).dependence, len(state_of(book).fits)
    keys = dict.fromkeys(("correlation", "covariance"))
    if assets <= _MOST_IN_JSON:
        keys = {name: plain(getattr(book, name)().to_dict()) for name in keys}
    if not dependence.moves:
        return [Section("", keys=keys)]
    table, method = book.summary(interval=width).reset_index(), dependence.method
    table.attrs = {"interval": interval_name(width, method), "se": se_name(method)}
    sections = [Section("The dependence", table, "\n".join(_dependence_lines(book)), keys)]
    if assets <= _MOST_SHOWN:
        shown = book.correlation().map("{:.3f}".format).rename(columns="with {}".format)
        shown.attrs = {"verbatim": True}
        sections.append(Section("Tomorrow's correlations", shown.reset_index(names="asset")))
    return sections


def _dependence_lines(book: Portfolio) -> list[str]:
    if not (dependence := state_of(book).dependence).moves:
        return []
    checks = risk.convergence_lines(book.diagnostics, dependence.method, dependence.seed)
    return [*dependence.caption(), *checks]


def _margins(book: Portfolio) -> Section:
    rows = [
        {"asset": name, "model": fit.model.title, "method": METHOD_NAMES[fit.method]}
        | {"days": f"{len(days := fit.data.index):,}"}
        | {"first": label(days, 0), "last": label(days, -1), "converged": fit.converged}
        for name, fit in state_of(book).fits.items()
    ]
    return Section("The assets' own fits", pd.DataFrame(rows))


def _answer(book: Portfolio, row: pd.Series) -> str:
    is_log = "var_simple" in row
    var, es = (risk.with_unit(row[name + "_simple" * is_log], book.unit) for name in ("var", "es"))
    answer = (
        f"{risk.chance_of(row, 'day', plain(row['origin']))} losing more than "
        f"{var}{' of its value' * is_log} (VaR). Such losses average {es} (ES)."
    )
    if book.scenario_loss is None:
        return answer
    loss = risk.with_unit(book.scenario_loss, book.unit)
    return f"{answer} The scenario itself loses {loss}{', as a log return' * is_log}."


def _verdict(book: Portfolio, findings: Sequence[Finding]) -> Verdict:
    warnings = warning_texts(findings)
    reasons = [*_dependence_lines(book), *warnings]
    if failures_among(findings):
        return Verdict("bad", risk.A_CHECK_FAILED, reasons)
    if len(state_of(book).fits) > 1 and not state_of(book).dependence.moves:
        reasons.append("The dependence is constant, so a rise of correlations is not foreseen.")
    reasons.append(risk.ONLY_A_BACKTEST)
    if warnings:
        return Verdict("care", READ_THE_WARNINGS, reasons)
    return Verdict("good", "Every fit passed its checks", reasons)
