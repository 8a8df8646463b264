"""The sections in which a batch is shown."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bayesgarch.results.interface import headline_of, store_of
from bayesgarch.results.sections import Section
from bayesgarch.support.json_values import records

if TYPE_CHECKING:
    from bayesgarch.batch.fit_many import Batch

_SHOWN = {
    "risk": ("level", "horizon", "var", "es", "last"),
    "fit": ("n", "last"),
    "backtest": ("level", "horizon", "days", "hits", "expected_hits", "traffic_light", "passed"),
}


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
