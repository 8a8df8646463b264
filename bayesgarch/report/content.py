"""The sections in which each result is shown."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesgarch.modelling.settings import Settings, require_posterior
from bayesgarch.report.desk import calendar_note
from bayesgarch.report.formats import interval, money, number, percent
from bayesgarch.results.fit import Fit
from bayesgarch.results.interface import (
    fitted_of,
    headline_of,
    own_sections,
    record_of,
    sample_of,
    settings_of,
)
from bayesgarch.results.sections import Section
from bayesgarch.risk.position import SHORT_RULE, Position
from bayesgarch.support.errors import FitWarning, InputError, warn
from bayesgarch.support.json_values import as_key, by_name, plain, records
from bayesgarch.support.wording import count, interval_name, label, se_name

if TYPE_CHECKING:
    from bayesgarch.evaluate.assessment import Assessment
    from bayesgarch.evaluate.backtest import Backtest
    from bayesgarch.evaluate.comparison import Comparison

LOG_RETURNS = "as log returns in percent"


def overview(fit: Any) -> Section:
    """What was read and fitted, and whether to trust it."""
    described = fit.to_dict()
    lines = [*described["notes"], *convergence(fit)]
    return Section(headline_of(fit), text="\n".join(lines), keys=described)


def convergence(fit: Any) -> list[str]:
    return convergence_lines(fit.diagnostics, fit.converged, fit.method, fit.seed)


def convergence_lines(
    diagnostics: Mapping[str, Any], converged: bool, method: str, seed: int
) -> list[str]:
    lines, checks = [], plain(diagnostics)
    verdict = "Converged" if converged else "NOT CONVERGED"
    if method == "importance" and "max_rhat" in checks:
        lines.append(
            f"{verdict}: Pareto k {diagnostics['pareto_k']:.2f}, "
            f"{checks['effective_draws']:,.0f} effective draws, R-hat of two independent halves at "
            f"most {number(checks['max_rhat'])}. Seed {seed}."
        )
    elif "max_rhat" in checks:
        lines.append(
            f"{verdict}: R-hat at most "
            f"{number(checks['max_rhat'])}, at least {checks['min_ess_bulk']:,.0f} effective "
            f"draws ({checks['min_ess_tail']:,.0f} in the tails), {checks['divergences']:,} "
            f"divergences. Seed {seed}."
        )
        if checks.get("runs", 1) > 1:
            diverged = checks["first_run_divergences"]
            why = f"had {diverged:,} divergences" if diverged else "failed its checks"
            lines.append(
                f"A first run {why}, so the chains ran again with smaller steps, at an acceptance "
                f"rate of {checks['target_accept']}."
            )
    elif not converged:
        lines.append("NOT CONVERGED: do not rely on these figures.")
    if "days_since_fit" in checks:
        days = count(checks["days_since_fit"], "day")
        lines.append(f"Updated with {days} since it was estimated.")
    return lines


def last_row(fit: Any) -> str:
    last = label(sample_of(fit).frame.index, -1)
    return f"row {last}" if isinstance(last, int) else last


def risk_sections(fit: Any, table: pd.DataFrame, position: float | None) -> list[Section]:
    origin, rows = last_row(fit), records(table)
    unit = {
        "percent": "in percent",
        "fraction": "as fractions",
        "levels": "in the units of the level",
    }.get(sample_of(fit).unit or "", "in the units of the returns")
    text = f"Losses {LOG_RETURNS if 'var_simple' in table else unit}, counted from {origin}."
    names = ("VaR", "ES")
    if fit.model.upper_tail:
        text = f"The sum of the next values after {origin}, in the units of the data."
        names = ("Upper quantile", "mean beyond it")
    if (simulated := table[table["horizon"] > 1]).size and "var_mc_error" in table:
        error = max((simulated[f"{m}_mc_error"] / simulated[m].abs()).max() for m in ("var", "es"))
        text += f" Beyond one step they are simulated, with an error of up to {error:.1%}."
    text += calendar_note([sample_of(fit)])
    ends = interval_name(settings_of(fit).interval, settings_of(fit).method)
    shown = risk_rows(rows, names, "", number, ends)
    sections = [
        Section(
            " and ".join(names), shown, text, {"risk": rows, "calendar": sample_of(fit).calendar}
        )
    ]
    sections += simple_sections(rows, ends, position is not None and position < 0)
    if position is not None:
        title = f"In money, {'short' if position < 0 else 'long'} {abs(position):,.2f}"
        title += " for each unit of the level" if sample_of(fit).unit == "levels" else ""
        in_money = risk_rows(rows, names, "_money", money, ends).drop(columns="to")
        rule = SHORT_RULE if position < 0 and sample_of(fit).unit != "levels" else ""
        sections.append(Section(title, in_money, rule, {"position": position}))
    return sections


def simple_sections(rows: Sequence[dict[str, Any]], ends: str, is_short: bool) -> list[Section]:
    if "var_simple" not in rows[0]:
        return []
    shown = risk_rows(rows, ("VaR", "ES"), "_simple", number, ends).drop(columns="to")
    return [Section(f"In percent of the value {'sold short' if is_short else 'held'}", shown)]


def risk_rows(
    rows: Sequence[dict[str, Any]], names: Sequence[str], suffix: str, show: Any, ends: str
) -> pd.DataFrame:
    columns = {
        "horizon": [row["horizon"] for row in rows],
        "to": [row["target"] for row in rows],
        "level": [percent(row["level"]) for row in rows],
    }
    for name, key in zip(names, (f"var{suffix}", f"es{suffix}"), strict=True):
        columns[name] = [show(row[key]) for row in rows]
        if f"{key}_interval" in rows[0]:
            columns[f"{name} {ends}"] = [
                interval(*row[f"{key}_interval"], show=show) for row in rows
            ]
    return pd.DataFrame(columns)


def parameter_sections(fit: Fit, with_checks: bool) -> list[Section]:
    criteria = {name.upper(): fit.diagnostics.get(name) for name in ("aic", "bic")}
    text = f"Log-likelihood {fit.log_likelihood:,.3f}"
    text += "".join(f", {name} {value:,.2f}" for name, value in criteria.items() if value)
    sections = [Section("Parameters", fit.summary().reset_index(), f"{text}.")]
    tables = {"derived": ("Derived quantities", fit.derived())}
    if with_checks:
        tables["residual_tests"] = "Tests on the standardised residuals", fit.residual_tests()
        tables["predictive_check"] = "The data against simulated series", fit.predictive_check()
        if fitted_of(fit).is_sampled:
            try:
                tables["prior_sensitivity"] = "Sensitivity to the prior", fit.prior_sensitivity()
            except InputError as refusal:  # the other checks still stand
                warn([str(refusal)], FitWarning)
    for key, (title, table) in tables.items():
        if len(table):
            rows = by_name(table.rename(as_key) if key == "residual_tests" else table)
            sections.append(Section(title, table.reset_index(), keys={key: rows}))
    return _with_headings(sections, fit)


def require_evidence(settings: Settings) -> None:
    require_posterior(settings, "marginal likelihood")


def evidence_section(fit: Fit) -> Section:
    found = fit.log_marginal_likelihood()
    text = (
        f"{found.estimate:,.2f}, with a standard error of {found.se:.2g}. It depends on the "
        "priors: one that is ten times as wide can lower it by 2.3."
    )
    keys = {"log_marginal_likelihood": plain(found._asdict())}
    return Section("Log marginal likelihood", text=text, keys=keys)


def family_sections(fit: Any, levels: Sequence[float] | None) -> list[Section]:
    """A family's own outputs: beside the risk at these levels or, if None, beside the estimates."""
    return _with_headings(own_sections(fit, levels), fit)


def _with_headings(sections: list[Section], fit: Any) -> list[Section]:
    """Each table is told what its intervals and errors are called, unless it says so itself."""
    width, method = settings_of(fit).interval, settings_of(fit).method
    for section in sections:
        if section.table is not None:
            ends = interval_name(width, method)
            if "predictive_check" in section.keys:  # of simulated data, not of a parameter
                ends = f"{percent(width)} predictive interval"
            section.table.attrs = {"interval": ends, "se": se_name(method), **section.table.attrs}
    return sections


def assessment_section(assessment: Assessment) -> Section:
    title = (
        f"{percent(assessment.level)}, horizon {assessment.horizon}: "
        f"{count(assessment.hits, 'exceedance')} in {assessment.days:,} days, "
        f"{assessment.expected_hits:,.1f} expected"
    )
    losses = ", ".join(f"{name} {number(loss)}" for name, loss in assessment.losses.items())
    table = assessment.tests[["statistic", "p_value", "verdict"]].rename_axis("test").reset_index()
    return Section(title, table, f"Mean losses: {losses}.")


def backtest_sections(backtest: Backtest) -> list[Section]:
    described = backtest.to_dict()
    failed = int((~backtest.refits["converged"].astype(bool)).sum())
    window = (
        f"a moving window of {described['window']:,} days"
        if described["window"]
        else ("an expanding window")
    )
    lines = [
        *described["notes"],
        f"{described['test_days']:,} test days up to {described['data']['last']}, on {window}. "
        f"{failed} of {len(backtest.refits):,} fits failed. Seed {described['seed']}.",
    ]
    head = Section(
        f"Backtest of {backtest.model} ({backtest.method}){of_side(backtest)}",
        None,
        "\n".join(lines),
        described,
    )
    own = [
        Section(key.replace("_", " ").capitalize(), each) for key, each in backtest.details.items()
    ]
    if (held := record_of(backtest).plan.position) and backtest.assessments:
        means = backtest.summary()[["level", "horizon", "var_money", "es_money"]]
        shown = means.iloc[:, :2].assign(
            **{"mean VaR": means["var_money"].map(money), "mean ES": means["es_money"].map(money)}
        )
        own.insert(0, Section(f"In money, {holding(held)}", shown, SHORT_RULE * held.is_unbounded))
    return [head, *map(assessment_section, backtest.assessments.values()), *own]


def holding(position: Position) -> str:
    return f"{'short' if position.side < 0 else 'long'} {abs(position.value):,.2f}"


def of_side(backtest: Backtest) -> str:
    """Words to add to a title, where the forecasts are of the upper tail."""
    return ", for a short position" * record_of(backtest).plan.is_short


def comparison_sections(comparison: Comparison) -> list[Section]:
    described, table = comparison.to_dict(), comparison.summary().reset_index()
    by_score = comparison.score == "log_score"
    lines = [
        *sample_of(comparison).notes,
        f"{described['test_days']:,} test days up to {described['data']['last']}, each forecast "
        f"from earlier days alone. Seed {described['seed']}.",
    ]
    ranked = ["rank", "model", *(["elpd"] if by_score else ["quantile_loss"]), "difference"]
    ranked += ["difference_se", "p_value", "in_confidence_set", "weight"]
    rivals = table["model"][1:][table["in_confidence_set"][1:].astype(bool)]
    verdict = f"{table['model'][0]} forecast best"
    verdict += (
        f", but not clearly better than {', '.join(rivals)}." if len(rivals) else ", clearly."
    )
    if stack := comparison.stack():
        verdict += f"\nThe stack scored {stack['elpd']:,.1f}."
    criteria = [name for name in ("elpd_loo_leaky", "max_pareto_k", "aic", "bic") if name in table]
    sections = [
        Section(
            f"Comparison{of_side(next(iter(comparison.backtests.values())))}",
            text="\n".join(lines),
            keys=described,
        ),
        Section(
            "Ranked by leave-future-out log score" if by_score else "Ranked by quantile loss",
            table[ranked].dropna(axis=1, how="all"),
            verdict,
        ),
        Section(
            "Losses out of sample, and criteria in sample",
            table[["model", "quantile_loss", "fz0", *table.filter(like="_money"), *criteria]],
            "Plain LOO flatters: a left-out return still drives the later variances."
            if "elpd_loo_leaky" in table
            else "",
        ),
        Section(
            "Test, then rank by the firm's loss",
            comparison.test_then_rank().reset_index(),
            "A right model fails one of these tests about one time in six.",
        ),
    ]
    if "log_marginal_likelihood" in table:
        evidence = ["model", *table.filter(regex="^log_marginal|log_bayes|^posterior")]
        title, text = "Marginal likelihoods, from fits to all days", "\n".join(comparison.notes)
        shown = table[evidence].dropna(subset="log_marginal_likelihood")
        shown["log_marginal_likelihood"] = shown["log_marginal_likelihood"].map("{:,.2f}".format)
        sections.insert(3, Section(title, shown, text))
    return sections
