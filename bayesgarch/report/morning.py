"""The morning page of a batch: what needs attention first, then every asset's figures."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from bayesgarch.batch.fit_many import Batch
from bayesgarch.batch.tasks import NOT_CONVERGED, OK
from bayesgarch.report import provenance
from bayesgarch.report.formats import MISSING, number, percent
from bayesgarch.report.many_assets import IN_VALUE, batch_sections, choices
from bayesgarch.report.pages import Page, Verdict
from bayesgarch.results.interface import headline_of, stale_of
from bayesgarch.results.sections import Section
from bayesgarch.support.wording import count

# From the most urgent.
_STATES = ("failed", "not run", "flagged", "stale", "exceeded", "warning", "ok")
_MOST_MOVERS = 10


def morning_page(batch: Batch, said: Sequence[str]) -> Page:
    summary = batch.summary()
    assets, is_risk = _one_row_each(summary, stale_of(batch)), batch.job == "risk"
    results = _attention(assets)
    details = [
        replace(x, title="Every asset") for x in batch_sections(batch)[:1] if x.table is not None
    ]
    if is_risk and (has_figures := assets["var"].notna()).any():
        figures = assets[has_figures]
        results += [*_exceedances(figures), *_movers(figures)]
        details = [_every_asset(assets, figures), *_others(summary, figures)]
    if len(warned := assets.loc[assets["warnings"] != "", ["asset", "warnings"]]):
        details.append(Section("Warnings", warned))
    latest = max(map(str, assets["last"].dropna()), default="no data")
    return Page(
        title=f"Morning report: {latest}" if is_risk else f"Batch: {batch.job}",
        subject=headline_of(batch),
        answer=_answer(assets, is_risk),
        verdict=_verdict(assets, batch, said),
        results=[*results, *details],
        pictures=[],
        details=[],
        check_pictures=[],
        diagnostics=[],
        notes=choices(summary),
        setup={"Model": provenance.of_model(batch.model), "Seed": str(batch.seed)},
    )


def _one_row_each(summary: pd.DataFrame, stale: dict[str, str]) -> pd.DataFrame:
    """That of the shortest horizon and the highest level, with a `state`, the most urgent first."""
    ordered = summary.sort_values(["horizon", "level"], ascending=[True, False], kind="stable")
    rows = ordered.drop_duplicates("asset").sort_index()
    rows = rows.assign(exceeded=rows.get("exceeded", pd.NA)).astype({"exceeded": "boolean"})
    rows.loc[rows["asset"].isin(list(stale)), "exceeded"] = pd.NA  # its last day is not the batch's
    state = pd.Series("ok", rows.index).case_when(
        [
            (rows["status"] == NOT_CONVERGED, "flagged"),
            (rows["status"] != OK, rows["status"]),
            (rows["asset"].isin(list(stale)), "stale"),
            (rows["exceeded"].fillna(value=False).astype(bool), "exceeded"),
            (rows["warnings"] != "", "warning"),
        ]
    )
    why = rows["reason"].where(rows["reason"] != "", rows["asset"].map(stale))
    rows = rows.assign(state=state, why=why)
    return rows.sort_values("state", key=lambda each: each.map(_STATES.index), kind="stable")


def _needing_attention(assets: pd.DataFrame) -> pd.DataFrame:
    return assets[assets["state"].isin(_STATES[:4])]


def _attention(assets: pd.DataFrame) -> list[Section]:
    rows = _needing_attention(assets)[["asset", "state", "why"]]
    return [Section("Failed, flagged and stale", rows)] if len(rows) else []


def _measure(figures: pd.DataFrame) -> str:
    level, horizon = figures[["level", "horizon"]].iloc[0]
    return f"{percent(level)} over {count(int(horizon), 'day')}"


def _exceedances(figures: pd.DataFrame) -> list[Section]:
    rows = figures[figures["exceeded"].fillna(value=False).astype(bool)]
    rows = rows.assign(multiple=(rows["last_return"] / rows["previous_var"]).abs())
    shown = rows.sort_values("multiple", ascending=False)
    names = {
        "asset": "asset",
        "last_return": "return",
        "previous_var": "VaR",
        "multiple": "times VaR",
    }
    table = shown[[*names, "last"]].rename(columns=names | {"last": "on"})
    note = f"Against the VaR at {_measure(figures)} of the run on the day before."
    return [Section("Exceedances", table, note)] if len(rows) else []


def _changes(rows: pd.DataFrame, name: str) -> pd.Series:
    return rows[name] / rows[f"previous_{name}"].astype(float) - 1


def _signed(change: float) -> str:
    return MISSING if pd.isna(change) else f"{change:+.1%}"


def _figures(rows: pd.DataFrame) -> pd.DataFrame:
    columns = {"asset": rows["asset"]}
    for title, name in (("VaR", "var"), ("ES", "es")):
        columns[title] = rows[name].map(number)
        columns[f"{title} change"] = _changes(rows, name).map(_signed)
        if rows[f"{name}_simple"].notna().any():
            columns[f"{title} in value"] = rows[f"{name}_simple"].map(number)
    return pd.DataFrame(columns)


def _movers(figures: pd.DataFrame) -> list[Section]:
    """A short list shows its changes anyway."""
    largest = _changes(figures, "var").abs().dropna().nlargest(_MOST_MOVERS).index
    if len(figures) <= 2 * _MOST_MOVERS or not len(largest):
        return []
    return [Section("The largest changes", _figures(figures.loc[largest]))]


def _every_asset(assets: pd.DataFrame, figures: pd.DataFrame) -> Section:
    table = _figures(assets).assign(
        **{"last return": assets["last_return"].map(number), "last day": assets["last"]},
        state=assets["state"],
    )
    note = "Losses are in the unit of each asset's returns."
    note += f" {IN_VALUE}" * bool(figures["var_simple"].notna().any())
    if (since := figures["previous_origin"].dropna()).empty:
        note += " No earlier run is on record, so there are no changes."
    else:
        note += f" Changes are since the last run, which for most ended on {since.mode().iloc[0]}."
    return Section(f"Every asset, at {_measure(figures)}", table, note)


def _others(summary: pd.DataFrame, figures: pd.DataFrame) -> list[Section]:
    """The further levels and horizons, side by side."""
    rest = summary.drop(figures.index).dropna(subset="var")
    table, ending = figures[["asset"]].copy(), "_simple" * bool(rest["var_simple"].notna().all())
    note = "In percent of the value held." if ending else "In the unit of each asset's returns."
    for (horizon, level), rows in rest.groupby(["horizon", "level"]):
        for title, name in (("VaR", "var"), ("ES", "es")):
            heading = f"{title} {percent(float(level))}, {count(int(horizon), 'day')}"
            values = rows.set_index("asset")[name + ending]
            table[heading] = table["asset"].map(values).map(number)
    return [Section("Other levels and horizons", table, note)] if len(rest) else []


def _answer(assets: pd.DataFrame, is_risk: bool) -> str:
    states = _needing_attention(assets)["state"].value_counts(sort=False)
    problems = ", ".join(f"{number:,} {state}" for state, number in states.items())
    answer = f"Of {count(len(assets), 'asset')}, {problems or 'none is failed, flagged or stale'}."
    if not is_risk or assets["var"].isna().all():
        return answer
    if (judged := assets.dropna(subset="exceeded")).empty:
        return (
            f"{answer} No one-day forecast of the last day is on record, so no exceedance is known."
        )
    level, hits = judged["level"].iloc[0], int(judged["exceeded"].sum())
    return (
        f"{answer} On the last day {hits:,} of {len(judged):,} exceeded their "
        f"{percent(level)} VaR, where {len(judged) * (1 - level):.2g} would on average."
    )


def _verdict(assets: pd.DataFrame, batch: Batch, said: Sequence[str]) -> Verdict:
    reasons, states = list(dict.fromkeys([*batch.warnings, *said])), set(assets["state"])
    if warned := int((assets["warnings"] != "").sum()):
        reasons.append(f"The last table has the warnings of {count(warned, 'asset')}.")
    if states & {"failed", "not run", "flagged"}:
        return Verdict("bad", "Some assets have no figures to rely on", reasons)
    if reasons:
        return Verdict("care", "Read the warnings before you use these figures", reasons)
    return Verdict("good", "Every asset passed its checks", reasons)
