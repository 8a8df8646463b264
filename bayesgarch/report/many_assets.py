"""The sections in which a batch and a portfolio are shown."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from bayesgarch.report.formats import money, number, percent
from bayesgarch.results.interface import headline_of, store_of
from bayesgarch.results.sections import Section
from bayesgarch.support.json_values import plain, records

if TYPE_CHECKING:
    from bayesgarch.batch.fit_many import Batch
    from bayesgarch.portfolios.portfolio import Portfolio

_SHOWN = {
    "risk": ("level", "horizon", "var", "es", "last"),
    "fit": ("n", "last"),
    "backtest": ("level", "horizon", "days", "hits", "expected_hits", "traffic_light", "passed"),
}
_UNITS = {"percent": "in percent", "fraction": "as fractions", "money": "in money"}


def batch_sections(batch: Batch) -> list[Section]:
    summary = batch.summary()
    done = summary[~summary["asset"].isin(list(batch.failed))]
    names = ["asset", "status", *_SHOWN[batch.job], "max_rhat", "min_ess_bulk", "divergences"]
    shown = done.reindex(columns=[*names, "action"]).dropna(axis=1, how="all")
    place = f" The results are in {store_of(batch).folder}." if store_of(batch) else ""
    text = f"Seed {batch.seed}.{place}"
    sections = [Section(headline_of(batch), shown if len(done) else None, text, batch.to_dict())]
    if batch.job == "fit" and len(parameters := batch.parameters()):
        estimates = parameters.pivot_table("estimate", "asset", "parameter", sort=False)
        keys = {"parameters": records(parameters)}
        sections.append(Section("Estimates", estimates.reset_index(), keys=keys))
    reasons = summary[["asset", "reason"]].drop_duplicates().to_numpy()
    if lines := [f"{name}: {reason}" for name, reason in reasons if reason]:
        sections.append(Section("Not to be used", text="\n".join(lines)))
    return sections


def portfolio_overview(book: Portfolio, seed: int, notes: list[str]) -> Section:
    models = ", ".join(dict.fromkeys((keys := book.to_dict())["models"].values()))
    text = "\n".join([*notes, f"Fitted: {models}. Seed {seed}."])
    return Section(headline_of(book), text=text, keys=keys | {"seed": seed, "notes": notes})


def portfolio_sections(book: Portfolio, risk: pd.DataFrame, parts: pd.DataFrame) -> list[Section]:
    show = money if book.unit == "money" else number
    unit = _UNITS.get(book.unit or "", "in the units of the returns")
    totals = risk[["horizon", "target", "level"]].rename(columns={"target": "to"})
    for name, key in (("VaR", "var"), ("ES", "es"), ("undiversified ES", "undiversified_es")):
        totals[name] = risk[key].map(show)
    kind = "position" if "position" in parts else "weight"
    each = parts[["horizon", "level", "asset"]].assign(
        **{name: parts[name].map(show) for name in (kind, "contribution")},
        share=parts["share"].round(3).map(percent),
        **{"ES alone": parts["standalone_es"].map(show)},
    )
    text = f"Losses {unit}, counted from {plain(risk['origin'].iloc[0])}."
    return [
        Section("VaR and ES", totals, text, {"risk": records(risk)}),
        Section("Contributions to ES", each, keys={"contributions": records(parts)}),
    ]
