"""What the report of each kind of result says, in the order in which it is read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import pandas as pd

from bayesgarch.checks import against_data
from bayesgarch.data.facts import SIGNIFICANCE
from bayesgarch.evaluate.assessment import Assessment
from bayesgarch.evaluate.backtest import Backtest
from bayesgarch.evaluate.comparison import Comparison
from bayesgarch.plot.subjects import step_of
from bayesgarch.report import content, pictures, provenance
from bayesgarch.report.formats import money, number, percent
from bayesgarch.report.pictures import Picture
from bayesgarch.results.fit import Fit
from bayesgarch.results.interface import headline_of, labels_of, posterior_of, record_of, sample_of
from bayesgarch.results.sections import Section
from bayesgarch.risk.table import HORIZONS, LEVELS
from bayesgarch.support.errors import InputError

_LAGS = 10
# What a year of the 99% VaR leads one to expect: the least on which Basel passes judgement.
_BASEL_HITS = 2.5
# This test is of normal residuals, which most models do not claim; another tests their own shape.
_NOT_A_FAULT = "Jarque-Bera"

type Grade = Literal["good", "care", "bad"]


class Verdict(NamedTuple):
    grade: Grade
    title: str
    reasons: Sequence[str]


@dataclass(frozen=True)
class Page:
    """`answer` is one or two sentences, and `results` are the tables that spell it out."""

    title: str
    subject: str
    answer: str
    verdict: Verdict
    results: Sequence[Section]
    pictures: Sequence[Picture]
    details: Sequence[Section]
    check_pictures: Sequence[Picture]
    diagnostics: Sequence[Section]
    notes: Sequence[str]
    setup: dict[str, str]


def risk_page(
    fit: Any,
    table: pd.DataFrame,
    position: float | None,
    own: Sequence[Section],
    said: Sequence[str],
) -> Page:
    """`table` is that of `fit.risk`, and `own` are the family's sections at its levels."""
    levels, horizons = (table[name].unique().tolist() for name in ("level", "horizon"))
    shown, checked = pictures.of_fit(fit, levels, horizons, position)
    parameters, tests = [], []
    if isinstance(fit, Fit):
        parameters, tests = content.parameter_sections(fit, False), _residual_tests(fit)
    kind = "Upper quantiles" if _is_upper(fit) else "Risk"
    setup = provenance.of_fit(fit) | provenance.of_risk(levels, horizons, position)
    return Page(
        title=_titled(kind + " after a scenario" * bool(sample_of(fit).made_up), sample_of(fit)),
        subject=headline_of(fit),
        answer=_risk_answer(fit, table, position),
        verdict=_fit_verdict(fit, tests, said),
        results=[*content.risk_sections(fit, table, position), *filter(_was_asked_for, own)],
        pictures=shown,
        details=[each for each in own if not _was_asked_for(each)],
        check_pictures=checked,
        diagnostics=[*tests, *parameters],
        notes=sample_of(fit).notes,
        setup=setup,
    )


def fit_page(
    fit: Fit, parameters: Sequence[Section], own: Sequence[Section], said: Sequence[str]
) -> Page:
    """`parameters` are the sections of `content.parameter_sections`."""
    shown, checked = pictures.of_fit(fit, LEVELS, HORIZONS, None)
    first, *rest = parameters
    tests = [each for each in rest if "residual_tests" in each.keys] or _residual_tests(fit)
    return Page(
        title=_titled("Fit", sample_of(fit)),
        subject=headline_of(fit),
        answer=_fit_answer(fit),
        verdict=_fit_verdict(fit, tests, said),
        results=[first, *(each for each in rest if "derived" in each.keys)],
        pictures=shown,
        details=own,
        check_pictures=checked,
        diagnostics=[
            *tests,
            *(s for s in rest if not s.keys.keys() & {"derived", "residual_tests"}),
        ],
        notes=sample_of(fit).notes,
        setup=provenance.of_fit(fit),
    )


def backtest_page(backtest: Backtest, said: Sequence[str]) -> Page:
    head, *sections = content.backtest_sections(backtest)
    count, sample = len(backtest.assessments), record_of(backtest).sample
    failed = [
        f"At {percent(each.level)}, horizon {each.horizon}: {_faults(each)}."
        for each in backtest.assessments.values()
        if not each.passed
    ]
    answer, results = "No forecast could be tested.", []
    if backtest.assessments:
        main = min(backtest.assessments.values(), key=lambda each: (each.horizon, -each.level))
        answer = (
            f"The {percent(main.level)} VaR at horizon {main.horizon} was exceeded on "
            f"{main.hits:,} of {main.days:,} days, where {main.expected_hits:,.1f} were expected."
        )
        summary = backtest.summary().loc[:, :"passed"]
        results = [Section("Exceedances and traffic lights", summary, head.text.splitlines()[-1])]
    reasons = [*failed, *dict.fromkeys([*backtest.warnings, *said])]
    if any(
        each.expected_hits < _BASEL_HITS * each.horizon for each in backtest.assessments.values()
    ):
        reasons.append("With so few test days, even poor forecasts often pass.")
    is_red = any(
        "red" in (a.traffic_light, a.es_traffic_light) for a in backtest.assessments.values()
    )
    if is_red or not count:
        verdict = Verdict("bad", "Do not rely on these forecasts", reasons)
    elif failed:
        verdict = Verdict("care", "The forecasts did not pass every test", reasons)
    else:
        grade: Grade = "care" if reasons else "good"
        passed = [each.tests["passed"].dropna() for each in backtest.assessments.values()]
        if others := dict.fromkeys(name for each in passed for name in each.index[~each]):
            reasons.append(f"These further tests did not pass: {', '.join(others)}.")
        verdict = Verdict(grade, "The forecasts passed the main tests", reasons)
    return Page(
        title=_titled("Backtest", sample),
        subject=f"{backtest.model} ({backtest.method}) on {sample.span()}"
        + content.of_side(backtest),
        answer=answer,
        verdict=verdict,
        results=results,
        pictures=pictures.of_backtest(backtest),
        details=sections[count:],
        check_pictures=[],
        diagnostics=sections[:count],
        notes=sample.notes,
        setup=provenance.of_backtests({"Model": backtest}),
    )


def comparison_page(comparison: Comparison, said: Sequence[str]) -> Page:
    head, ranking, *diagnostics = content.comparison_sections(comparison)
    assert ranking.table is not None
    answer, *stack = ranking.text.split("\n")
    best, sample = ranking.table["model"].iloc[0], sample_of(comparison)
    reasons = list(dict.fromkeys([*comparison.warnings, *said]))
    for each in comparison.backtests[best].assessments.values():
        if not each.passed:
            reasons.append(f"Even {best} failed at {percent(each.level)}: {_faults(each)}.")
    if not comparison.converged or comparison.interrupted:
        verdict = Verdict("bad", "Not every forecast behind this ranking is sound", reasons)
    elif ranking.table["in_confidence_set"].sum() > 1:
        verdict = Verdict("care", "These test days do not single out one model", reasons)
    else:
        verdict = Verdict("care" if reasons else "good", "The ranking has a clear winner", reasons)
    models = {f"Model {name}": comparison.backtests[name] for name in labels_of(comparison)}
    return Page(
        title=_titled("Comparison", sample),
        subject=f"{len(models)} models on {sample.span()}"
        + content.of_side(comparison.backtests[best]),
        answer=answer,
        verdict=verdict,
        results=[replace(ranking, text=" ".join([head.text.splitlines()[-1], *stack]))],
        pictures=pictures.of_comparison(comparison),
        details=[],
        check_pictures=[],
        diagnostics=diagnostics,
        notes=sample.notes,
        setup=provenance.of_backtests(models),
    )


def _was_asked_for(section: Section) -> bool:
    return bool(section.keys.keys() & {"scenario", "stressed", "term_structure"})


def _faults(assessment: Assessment) -> str:
    """The main tests that did not pass, in the words of their verdicts."""
    verdicts = assessment.tests["verdict"][assessment.failed_gate]
    faults = (each.partition(": ")[2].partition(" (")[0].rstrip(".") for each in verdicts)
    return "; ".join(dict.fromkeys(faults))


def _titled(kind: str, sample: Any) -> str:
    column = sample.origin.get("column")
    return f"{kind}: {column}" if column else kind


def _is_upper(fit: Any) -> bool:
    return fit.model.upper_tail


def _with_unit(value: float, fit: Any) -> str:
    return number(value) + ("%" if sample_of(fit).unit == "percent" else "")


def _risk_answer(fit: Any, table: pd.DataFrame, position: float | None) -> str:
    row = min(table.to_dict("records"), key=lambda each: (each["horizon"], -each["level"]))
    step, horizon, chance = step_of(fit), row["horizon"], percent(1 - row["level"])
    span = f"Over the {horizon} {step}s" if horizon > 1 else f"In the {step}"
    start = f"{span} after {content.last_row(fit)} there is a {chance} chance of"
    if _is_upper(fit):
        what = "a sum" if horizon > 1 else "a value"
        return f"{start} {what} above {number(row['var'])}. These average {number(row['es'])}."
    var, es = (
        money(row[f"{name}_money"])
        if position and pd.notna(row["es_money"])
        else _with_unit(row.get(f"{name}_simple", row[name]), fit)
        for name in ("var", "es")
    )
    held = " of the value held" * ("var_simple" in row and not position)
    held += " on the short position" if position and position < 0 else ""
    return f"{start} losing more than {var}{held} (VaR). Such losses average {es} (ES)."


def _fit_answer(fit: Fit) -> str:
    moments = posterior_of(fit).tomorrow(type(fit.model).moments)
    weights, after = posterior_of(fit).weights, content.last_row(fit)
    if _is_upper(fit):
        now, usual = number(weights @ moments["mean"]), number(fit.data.mean())
        return f"The value after {after} is expected to be {now}, against a mean of {usual}."
    now = _with_unit((weights @ moments["volatility"] ** 2) ** 0.5, fit)
    return (
        f"The volatility for the {step_of(fit)} after {after} is {now}, against "
        f"{_with_unit(fit.data.std(), fit)} over the whole sample."
    )


def _residual_tests(fit: Fit) -> list[Section]:
    """At the estimate alone: the range of each p-value over the draws takes longer than a fit."""
    point = posterior_of(fit).at_mean()
    try:
        table = against_data.shock_tests(
            against_data.residuals(point)[0], against_data.normal_scores(point)[0], _LAGS
        )
    except InputError:  # the model has no distribution to test
        return []
    return [Section("Tests on the standardised residuals", table.reset_index())]


def _fit_verdict(fit: Any, tests: Sequence[Section], said: Sequence[str]) -> Verdict:
    warnings = list(dict.fromkeys([*fit.warnings, *said]))
    rejected = [
        f"{row.test} ({row.verdict})"
        for each in tests
        if each.table is not None
        for row in each.table.itertuples()
        if row.p_value < SIGNIFICANCE and row.test != _NOT_A_FAULT
    ]
    reasons = [*content.convergence(fit), *warnings]
    if not fit.converged:
        return Verdict("bad", "Do not rely on these figures: the fit failed its checks", reasons)
    if rejected:
        reasons.append(f"The residuals fail these tests: {'; '.join(rejected)}.")
    reasons.append("Only a backtest shows whether such forecasts have held out of sample.")
    if warnings:
        return Verdict("care", "Read the warnings before you use these figures", reasons)
    if rejected:
        return Verdict("care", "The fit is sound, but the model misses something", reasons)
    if not tests:
        return Verdict("care", "These figures come with no check of the model", reasons)
    return Verdict("good", "The fit passed its checks", reasons)
