"""A portfolio's fits after further days, and whether its dependence still belongs to them."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.batch.fit_many import Batch
from bayesgarch.portfolios.dcc.estimation import Estimated
from bayesgarch.portfolios.holdings import Holdings
from bayesgarch.portfolios.sources import checked_fit, fits_in
from bayesgarch.results.fit import Fit
from bayesgarch.support.errors import InputError
from bayesgarch.support.wording import clean_name, listing, quote

# How far the same days' residuals may move, on average and on any one day. An update or a refit of
# a margin moves them far less, and another model or restated prices more.
_USUAL_CHANGE, _GREATEST_CHANGE = 0.03, 0.5


def updated_fits(
    fits: Mapping[str, Fit], holdings: Holdings, data: Any, refit: bool
) -> tuple[dict[str, Fit], bool]:
    """The fits of the held assets, and whether any of them was given whole."""
    if isinstance(data, Batch | str | PathLike):
        known, failed = fits_in(data)
        return {
            x: checked_fit(x, known[x]) for x in holdings.held_among(known, failed).amounts
        }, True
    if isinstance(data, pd.Series) and data.name is not None:
        data = data.to_frame().T
    if not isinstance(data, Mapping | pd.DataFrame):
        raise InputError(
            "Give the new days as a table with a column for each asset, as a dict by name, or as "
            f"a batch that has them, not as a {type(data).__name__}."
        )
    given = {clean_name(name): each for name, each in data.items() if clean_name(name) in fits}
    if not given:
        raise InputError(f"The new data hold none of {listing(fits)}. Name them as they are held.")
    later = {name: _later(name, fits[name], each, refit) for name, each in given.items()}
    return {**fits, **later}, any(isinstance(each, Fit) for each in given.values())


def _later(name: str, fit: Fit, data: Any, refit: bool) -> Fit:
    if isinstance(data, Fit):
        return checked_fit(name, data)
    if isinstance(data, pd.Series) and (data := data.dropna()).empty:
        return fit  # its market was closed
    try:
        return fit.update(data, refit=refit)
    except InputError as error:
        raise InputError(f"{quote(name)}: {error}") from None


def changed_assets(estimated: Estimated, table: pd.DataFrame) -> list[str]:
    """Those whose residuals in `table` are not the ones that the dependence was estimated on."""
    before = estimated.table
    if not table.loc[before.index[0] : before.index[-1]].index.equals(before.index):
        return list(before.columns)
    now = table.loc[before.index]
    change = (now - before).abs() / np.maximum(before.abs(), 1)
    is_other = (change.mean() > _USUAL_CHANGE) | (change.max() > _GREATEST_CHANGE)
    return list(before.columns[is_other | (now.isna() != before.isna()).any()])
