"""The report: one HTML file that needs no network and runs no script."""

from base64 import b64encode
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import cache
from os import PathLike
from typing import Any

import jinja2

from bayesgarch.batch.fit_many import Batch
from bayesgarch.evaluate.backtest import Backtest
from bayesgarch.evaluate.comparison import Comparison
from bayesgarch.modelling.settings import checked_interval
from bayesgarch.portfolios.portfolio import Portfolio
from bayesgarch.report import content, pages, provenance
from bayesgarch.report.characters import printable
from bayesgarch.report.desk import volatility_sections
from bayesgarch.report.formats import as_text, is_text
from bayesgarch.report.morning import morning_page
from bayesgarch.report.pictures import drawn
from bayesgarch.report.portfolio_page import portfolio_page
from bayesgarch.results.fit import Fit
from bayesgarch.results.interface import at_width, is_fit, tables_of
from bayesgarch.risk.table import HORIZONS, LEVELS, PATHS, as_levels
from bayesgarch.support.destinations import check_destination
from bayesgarch.support.errors import FitWarning, InputError, collected_warnings, warn
from bayesgarch.support.writing import write_atomically

# A table of more rows may break across pages, and does not hold up the reader before the end.
_LONG = 20


def write_report(
    result: Fit | Backtest | Comparison | Portfolio | Batch,
    path: str | PathLike[str],
    *,
    title: str | None = None,
    level: float | Sequence[float] | None = None,
    horizon: int | Sequence[int] | None = None,
    position: float | None = None,
    interval: float | None = None,
) -> None:
    """Write a fit, a backtest, a comparison, a portfolio or a batch as one self-contained page.

    It opens with the answer and whether to trust it. The plots, diagnostics and settings follow.

    Parameters
    ----------
    result, path
        What to report, and the file to write.
    title
        The heading. By default, the kind of result and the name of the series.
    level, horizon, position, interval
        For a fit, whose answer is its VaR and ES: as in `Fit.risk`. For a portfolio, all but
        `position`.

    Examples
    --------
    >>> bg.write_report(fit, "risk.html", position=1_000_000)
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"The path of the report must be text or a Path, not {path!r:.40}.")
    check_destination(path, kind="report")
    if is_fit(result):
        page = _page_of_fit(at_width(result, interval), level, horizon, position)
    elif isinstance(result, Portfolio):
        if position is not None:
            raise InputError("A portfolio has its own holdings. Remove position.")
        page = _page_of_portfolio(result, level, horizon, interval)
    elif isinstance(result, Backtest | Comparison | Batch):
        of_a_fit = {"level": level, "horizon": horizon, "position": position, "interval": interval}
        for name, value in of_a_fit.items():
            if value is not None:
                raise InputError(
                    f"{name} applies only to the report of a fit or a portfolio. Remove it."
                )
        makers: dict[type, Any] = {Backtest: pages.backtest_page, Comparison: pages.comparison_page}
        page = makers.get(type(result), morning_page)(result, [])
    else:
        raise InputError(
            "A report is of a fit, a backtest, a comparison, a portfolio or a batch, not of a "
            f"{type(result).__name__}."
        )
    write_page(page, path, title=title)


def write_page(
    page: pages.Page,
    path: str | PathLike[str],
    *,
    title: str | None = None,
    command: str | None = None,
) -> None:
    refusals: list[str] = []
    text = _template().render(
        page=page,
        title=page.title if title is None else title,
        pictures=drawn(page.pictures, refusals),
        check_pictures=drawn(page.check_pictures, refusals),
        refusals=list(dict.fromkeys(refusals)),
        command=command,
        versions=provenance.versions(),
        written=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
    )
    write_atomically(path, text.encode(), "report")


def _page_of_fit(fit: Any, level: Any, horizon: Any, position: float | None) -> pages.Page:
    levels = as_levels(LEVELS if level is None else level)
    with collected_warnings() as said:
        table = fit.risk(levels, HORIZONS if horizon is None else horizon, position=position)
        own = [*volatility_sections(fit), *content.family_sections(fit, levels)]
    warn(dict.fromkeys(said), FitWarning)
    return pages.risk_page(fit, table, position, own, said)


def _page_of_portfolio(book: Portfolio, level: Any, horizon: Any, interval: Any) -> pages.Page:
    width = book.interval if interval is None else checked_interval(interval)
    asked = LEVELS if level is None else level, HORIZONS if horizon is None else horizon
    with collected_warnings() as said:
        tables = tables_of(book, *asked, PATHS, None, width)
    warn(dict.fromkeys(said), FitWarning)
    return portfolio_page(book, tables, width, book.seed, said)


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesgarch.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters |= {"as_text": as_text, "base64": lambda raw: b64encode(raw).decode()}
    environment.tests["text"] = is_text
    environment.tests["long"] = lambda each: each.table is not None and len(each.table) > _LONG
    return environment.get_template("page.html")
