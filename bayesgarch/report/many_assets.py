"""The sections in which a batch is shown."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bayesgarch.results.interface import headline_of, store_of
from bayesgarch.results.sections import Section
from bayesgarch.support.json_values import records
from bayesgarch.support.wording import listing

if TYPE_CHECKING:
    import pandas as pd

    from bayesgarch.batch.fit_many import Batch

IN_VALUE = (
    "From prices, VaR and ES are log returns in percent, and those in value are in percent of the "
    "value held."
)
_SHOWN = {
    "risk": ("level", "horizon", "var", "es", "var_simple", "es_simple", "last"),
    "fit": ("n", "last"),
    "backtest": ("level", "horizon", "days", "hits", "expected_hits", "traffic_light", "passed"),
}


def batch_sections(batch: Batch) -> list[Section]:
    summary = batch.summary()
    done = summary[~summary["asset"].isin(list(batch.failed))]
    names = ["asset", "status", *_SHOWN[batch.job], "max_rhat", "min_ess_bulk", "divergences"]
    shown = done.reindex(columns=[*names, "action"]).dropna(axis=1, how="all")
    place = f" The results are in {store_of(batch).folder}." if store_of(batch) else ""
    units = [IN_VALUE] * ("var_simple" in shown)
    text = "\n".join([*units, *choices(summary), f"Seed {batch.seed}.{place}"])
    sections = [Section(headline_of(batch), shown if len(done) else None, text, batch.to_dict())]
    if batch.job == "fit" and len(parameters := batch.parameters()):
        estimates = parameters.pivot_table("estimate", "asset", "parameter", sort=False)
        keys = {"parameters": records(parameters)}
        sections.append(Section("Estimates", estimates.reset_index(), keys=keys))
    reasons = summary[["asset", "reason"]].drop_duplicates().to_numpy()
    if lines := [f"{name}: {reason}" for name, reason in reasons if reason]:
        sections.append(Section("Not to be used", text="\n".join(lines)))
    return sections


def choices(summary: pd.DataFrame) -> list[str]:
    """What auto chose for which assets, and how many measures were missing."""
    assets = summary.drop_duplicates("asset")
    groups = assets.dropna(subset="chosen_since").groupby(["model", "chosen_since"], sort=False)
    lines = [
        f"auto chose {x} for {listing(rows['asset'])}, since {why}." for (x, why), rows in groups
    ]
    if len(gappy := assets[assets["missing_measures"].fillna(0) > 0]):
        lines.append(
            f"The bar or the measure counts as missing on {gappy['missing_measures'].sum():,} of "
            f"the {gappy['n'].sum():,} days of {listing(gappy['asset'])}."
        )
    return lines
