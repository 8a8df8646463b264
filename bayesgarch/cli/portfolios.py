"""The commands on many assets: `bayesgarch batch` and `bayesgarch portfolio`."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from bayesgarch.cli import options
from bayesgarch.cli.options import Fitting, Report, RiskOptions, Testing, given, refuse
from bayesgarch.cli.output import BAD_INPUT, INTERRUPTED, Outcome, attempt_table
from bayesgarch.support.destinations import check_destination, located
from bayesgarch.support.errors import InputError
from bayesgarch.support.findings import Finding, collected_findings

if TYPE_CHECKING:
    from bayesgarch.batch.fit_many import Batch
    from bayesgarch.portfolios.holdings import Holdings

_place = partial(Option, rich_help_panel="Where it runs", show_default=False)
_holding = partial(Option, rich_help_panel="What is held", show_default=False)


@dataclass
class Place:
    out: Annotated[
        Path | None,
        _place(
            metavar="DIR", help="Keep fits and summary.csv here; a rerun does only what is new."
        ),
    ] = None
    workers: Annotated[int | None, _place(help="Processes. Default: one for each core.")] = None
    scheduler: Annotated[
        str | None, _place(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None

    def run(
        self, files: list[str], fitting: Fitting, interval: float | None, **job: Any
    ) -> "Batch":
        from bayesgarch.batch.workers import reserved_workers

        with reserved_workers(self.workers, self.scheduler) as workers:
            from bayesgarch.batch.fit_many import run_batch  # slow, so a worker is started first

            job |= {"calendar": fitting.calendar, "reading": fitting.columns, "out": self.out}
            estimation = given(fitting.estimation) | {"interval": interval}
            return run_batch(fitting.chosen_model(), files, workers, estimation=estimation, **job)


@dataclass
class HoldingOptions:
    weight: Annotated[
        list[str] | None,
        _holding(metavar="NAME=SHARE", help="An asset's weight, negative if short; repeatable."),
    ] = None
    position: Annotated[
        list[str] | None,
        _holding(metavar="NAME=MONEY", help="Money held, negative if short; repeatable."),
    ] = None
    holdings: Annotated[
        Path | None, _holding(metavar="FILE", help="The columns asset, and weight or position.")
    ] = None

    def amounts(self, reading: options.FileOptions) -> tuple[dict[str, Any], list[Finding]]:
        """The arguments `weights` and `positions` of `bg.portfolio`, and notes on their file."""
        from bayesgarch.data.files.amounts import read_amounts
        from bayesgarch.data.log import ReadLog

        if sum(map(bool, (self.weight, self.position, self.holdings))) != 1:
            raise InputError("Say what is held with one of --weight, --position and --holdings.")
        if self.holdings:
            try:
                lines, notes = read_amounts(self.holdings, reading.decimal, reading.encoding)
                kind, pairs = (
                    lines[0].kind,
                    [(x.name, x.amount) for x in lines if x.role != "remark"],
                )
            except InputError as error:
                raise InputError(f"{self.holdings}: {error}") from None
        else:
            kind, notes = "weight" if self.weight else "position", ReadLog()
            pairs = [_assignment(kind, text) for text in self.weight or self.position or []]
        for name, times in Counter(name for name, _ in pairs).items():
            if times > 1:
                raise InputError(f"{name!r} has two {kind}s. Give their sum.")
        held = {"weights": None, "positions": None, f"{kind}s": dict(pairs)}
        return held, [each.within(f"{self.holdings}: ") for each in notes]


@dataclass
class Joining:
    dependence: Annotated[
        str,
        Option(
            help="resample (the same past days) or t (a t copula); or, with correlations that "
            "move, dcc, adcc, dcc-normal or adcc-normal."
        ),
    ] = "resample"
    dependence_days: Annotated[
        int | None, Option(help="The latest days to estimate it from. Default: all.")
    ] = None
    refit: Annotated[
        bool, Option("--refit", help="Estimate again a dependence that the folder holds.")
    ] = False

    def check(self, holdings: "Holdings", asked: RiskOptions, testing: Testing | None) -> bool:
        """Refuses what it can before any fit, and tells whether the dependence moves."""
        from bayesgarch.batch.tasks import check_schedule
        from bayesgarch.modelling.settings import checked_interval
        from bayesgarch.portfolios.joining import check_portfolio_request

        levels, horizons, paths = asked.checked(is_backtest=testing is not None)
        request: dict[str, Any] = {"levels": levels, "horizons": horizons}
        request["paths"] = None if testing else paths
        kind = check_portfolio_request(holdings, self.dependence, self.dependence_days, **request)
        refuse({} if kind.moves else {"refit": self.refit}, f"to the dependence {self.dependence}")
        if asked.interval_level is not None:
            checked_interval(asked.interval_level)
        if testing:
            refuse({"paths": asked.paths, "interval_level": asked.interval_level}, "to a backtest")
            check_schedule(levels, horizons, **testing.arguments())
        return kind.moves


def batch(
    files: Annotated[
        list[str],
        Argument(metavar="FILE...", help="A file for each asset, or wide or long tables of many."),
    ],
    fitting: Fitting,
    *,
    job: Annotated[str, Option(help="risk, fit or backtest.")] = "risk",
    asset: Annotated[
        list[str] | None, Option(metavar="NAME", help="Run only this asset; repeatable.")
    ] = None,
    asked: RiskOptions,
    testing: Testing,
    place: Place,
    report: Report = None,
) -> Outcome:
    """Fit one model to many assets, on all cores or on a Dask cluster."""
    folder = place.out and located(place.out)
    # The report may go into the batch's folder, even before there is one.
    if report and (located(report).parent != folder or located(report).parent.exists()):
        check_destination(report, *files, fitting.model, kind="report")
    request = testing.arguments(level=asked.level, horizon=asked.horizon, paths=asked.paths)
    request |= {"job": job, "assets": asset, "other_files": [fitting.model, report]}
    done = place.run(files, fitting, asked.interval_level, keep=False, **request)

    from bayesgarch.report.batches import batch_document
    from bayesgarch.results.base import state_of

    status = BAD_INPUT if done.failed or state_of(done).unsaved else 0
    status = INTERRUPTED if done.interrupted else status
    return Outcome(batch_document(done), {"seed": done.seed}, status=status)


def portfolio(
    sources: Annotated[
        list[str],
        Argument(metavar="DIR | FILE...", help="The folder of a batch, or data as for batch."),
    ],
    fitting: Fitting,
    *,
    holding: HoldingOptions,
    joining: Joining,
    scenario: Annotated[
        list[str] | None,
        options.what_if_option(
            metavar="NAME=RETURNS", help="Made-up days, as in A=-7% or A=-3,-4; repeatable."
        ),
    ] = None,
    stress: options.Stress,
    asked: RiskOptions,
    backtest: Annotated[
        bool, options.testing_option("--backtest", help="Test the forecasts out of sample.")
    ] = False,
    testing: Testing,
    forecasts: Annotated[
        Path | None,
        options.testing_option(metavar="OUT.csv", help="Write the backtest's forecasts."),
    ] = None,
    place: Place,
    report: Report = None,
) -> Outcome:
    """VaR and ES of a portfolio, long and short, with each asset's part in the ES."""
    from bayesgarch.batch.store import Store
    from bayesgarch.portfolios.holdings import Holdings
    from bayesgarch.portfolios.joining import portfolio as join
    from bayesgarch.report.portfolios import as_warning, portfolio_document, tested_document
    from bayesgarch.results.base import state_of
    from bayesgarch.risk.table import RiskRequest

    (held, findings), days = holding.amounts(fitting.reading), _scenario(scenario or [])
    backtest = backtest or bool(given(testing)) or forecasts is not None
    moves = joining.check(
        holdings := Holdings.checked(**held), asked, testing if backtest else None
    )
    refuse({"scenario": scenario, **given(stress)} if backtest else {}, "to a backtest")
    is_folder = len(sources) == 1 and _is_folder(sources[0])
    folder, inputs = sources[0] if is_folder else place.out, [holding.holdings, fitting.model]
    in_folder = Store(folder).own_files() if folder and (forecasts or report) else []
    check_destination(forecasts, *sources, *inputs, *in_folder)
    check_destination(report, *sources, *inputs, *in_folder, forecasts, kind="report")

    # A seed that went to the fits reaches the dependence and the scenarios through them.
    joined: dict[str, Any] = given(fitting.estimation) | {"seed": None} if moves else {}
    fits, status, seed = None, 0, fitting.estimation.seed if is_folder else None
    if is_folder:
        unused = given(fitting.changes, fitting.reading, fitting.further, fitting.estimation, place)
        used = ["seed", *joined, *(("decimal", "encoding") if holding.holdings else ())]
        refuse({"model": fitting.model} | unused | dict.fromkeys(used), "to the folder of a batch")
    else:
        job = {"assets": holdings.amounts, "other_files": [*inputs, forecasts, report]}
        if (fits := place.run(sources, fitting, None, job="fit", **job)).interrupted:
            raise KeyboardInterrupt
        findings += map(as_warning, state_of(fits).findings())  # the portfolio judges its own fits
        status = BAD_INPUT if state_of(fits).unsaved else 0
    joined |= vars(joining) | {"calendar": fitting.calendar, "interval": asked.interval_level}
    with collected_findings():  # its document has them
        book = join(fits or sources[0], **held, **joined)

    (levels, horizons, paths), seed = asked.checked(backtest), book.seed if seed is None else seed
    run_seed = fits.seed if fits else seed
    if backtest:
        test = book.backtest(seed=run_seed, level=levels, horizon=horizons, **testing.arguments())
        document = tested_document(book, test, run_seed, findings)
        status = status or (INTERRUPTED if test.interrupted else 0)
    else:
        request = RiskRequest.checked(levels, horizons, paths, seed, book.interval)
        document = portfolio_document(book, request, run_seed, findings, days, stress.window)
    pinned = {"seed": run_seed, "backtest": backtest}
    return Outcome(document, pinned, [attempt_table(forecasts, document.table)], status)


def _assignment(kind: str, text: str) -> tuple[str, float]:
    # A ticker may hold an equals sign too, as EURUSD=X does.
    name, _, amount = (part.strip() for part in text.rpartition("="))
    if not name:
        raise InputError(f"Expected --{kind} NAME=NUMBER, not {text!r}.")
    try:
        is_percent = kind == "weight" and amount.endswith("%")
        return name, float(amount[:-1]) / 100 if is_percent else float(amount)
    except ValueError:
        raise InputError(
            f"The {kind} of {name!r} is {amount!r}. Write a plain number, such as -0.25 or 1e6."
        ) from None


def _scenario(texts: list[str]) -> dict[str, list[float | str]]:
    days: dict[str, list[float | str]] = {}
    for text in texts:
        name, _, values = text.rpartition("=")
        if not name.strip():
            raise InputError(f"Expected --scenario NAME=RETURNS, as in A=-7%, not {text!r}.")
        days.setdefault(name.strip(), []).extend(options.scenario_days([values]))
    return days


def _is_folder(source: str) -> bool:
    with suppress(OSError, RuntimeError):  # the reader will say what is wrong with the path
        return Path(source).expanduser().is_dir()
    return False
