"""`backtest` and `sweep`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from ..backends import Progress, open_executor
from ..clock import as_date
from ..domain.inputs import Inputs
from ..errors import InputError
from ..inputs import Sources
from ..methods import ALL, DEFAULT, Method, find_methods
from ..options import Section, about, option, verb
from ..output import Content, Destination, csv_chunks
from ..planning.building import objection
from ..scoring.backtest import Backtest, Run, run_backtest
from ..scoring.sweep import Sweep, Variation, read_variation, runs_over
from ..scoring.window import MAX_DAYS, USUAL_DAYS, window_days
from ..settings import Settings, Solving
from .common import set_aside_file, survey_dates, warn
from .requests import Files, Watching, Writing
from .sources import Planning, read_all, require_fit, require_use


@dataclass(frozen=True, kw_only=True)
class BacktestRequest(Files, Writing, Planning, Solving, Watching):
    start: date | str | None = option(None, "DATE", "The first day. Default: as late as the files allow.")
    days: int | None = option(None, "N", f"How many days. Default: up to {USUAL_DAYS}.", between=(1, MAX_DAYS))
    method: str | Sequence[str] = option(DEFAULT, "M,M", f"The methods to compare, or {ALL} that can serve.")
    needs: str = option(
        "unknown",
        "KIND",
        "Whether each car's need is told, or learnt from the history.",
        choices=("known", "real", "unknown"),
        section=Section.COSTS,
    )
    jobs: int = option(
        0, "N", "Local processes. With 0, a long run takes the cores that there are.", section=Section.SOLVING
    )
    imbalance: Sources | None = option(
        None, "FILE", "Real prices for energy short and unused, in place of --spread.", repeats=True
    )


@verb(BacktestRequest)
def backtest(request: BacktestRequest) -> Backtest:
    """Run the controller over a window of the past, without hindsight, and say what it would have saved."""
    out = request.destination()
    return finish_backtest(_scored(request, None), out)


@dataclass(frozen=True, kw_only=True)
class SweepRequest(BacktestRequest):
    vary: Variation = field(metadata=about("NAME=V,V,...", "A dial and its values. May be repeated.", repeats=True))


@verb(SweepRequest)
def sweep(request: SweepRequest) -> Sweep:
    """Backtest over values of the dials, such as `vary={"shortfall_price": [0.1, 0.2]}`."""
    dials, out = read_variation(request.vary), request.destination()
    result = Sweep(_scored(request, dials), list(dials))
    if out is None:
        return result
    from ..reporting.pages import frontier_picture, sweep_page

    files: dict[str, Content | None] = {
        "sweep.csv": csv_chunks(result.points),
        "frontier.png": frontier_picture(result),
        "report.html": sweep_page(result),
    }
    return replace(
        result, files=out.write(result.summary, files | set_aside_file(result.backtest.truth.inputs.ledgers))
    )


def score_runs(
    inputs: Inputs,
    start: date | None,
    days: int | None,
    runs: Sequence[Run],
    settings: Settings,
    solving: Solving,
    progress: Progress | None,
    *,
    goes_on: bool = False,
    compares: bool = False,
    draws_curves: bool = False,
) -> Backtest:
    longest = replace(settings, weeks=max(run.method.least_weeks or run.settings.weeks for run in runs))
    window = window_days(inputs, start, days, longest)
    with open_executor(solving.jobs or 1, solving.scheduler) as executor:
        result = run_backtest(
            inputs,
            window,
            runs,
            settings,
            solving,
            executor,
            progress,
            goes_on=goes_on,
            compares=compares,
            draws_curves=draws_curves,
            processes=solving.jobs,
        )
    warn(result.notes)
    return result


def finish_backtest(result: Backtest, out: Destination | None) -> Backtest:
    if out is None:
        return result
    from ..reporting.pages import backtest_page

    files: dict[str, Content | None] = {
        "days.csv": csv_chunks(result.days),
        "purchases.csv": csv_chunks(result.purchases),
        "loads.csv": csv_chunks(result.loads),
        "vehicles.csv": csv_chunks(result.vehicles),
        "report.html": backtest_page(result),
    }
    return replace(result, files=out.write(result.summary, files | set_aside_file(result.truth.inputs.ledgers)))


def _scored(request: BacktestRequest, dials: Mapping[str, Sequence[float]] | None) -> Backtest:
    methods, solving, takes_all = find_methods(request.method), request.part(Solving), request.method == ALL
    settings = replace(request.part(Settings), contract=request.contract or _implied_contract(request, methods))
    if settings.contract == "spot" and request.imbalance is not None:
        raise InputError("With --contract spot nothing is bought ahead, so there is no --imbalance. Leave it out.")
    _require_use(methods, settings, solving)
    weeks = max(run.settings.weeks for run in runs_over(dials or {}, methods, settings))
    start = None if request.start is None else as_date(request.start, "--start")
    dates = None if start is None else survey_dates(start, request.days or USUAL_DAYS, weeks)
    inputs = read_all(request, request, dates, request.imbalance)
    if dials and "connection_kw" in dials and not len(inputs.grid.sites):
        raise InputError("--vary connection-kw needs a site. Give its building as --meter, or today's --connection-kw.")
    has_stated = not np.isnan(inputs.history.stated_ends(np.arange(len(inputs.history)))).all()
    settings = replace(settings, departures=settings.departures or ("stated" if has_stated else "unknown"))
    settings.require_amounts_in(inputs.prices.currency)
    unfit = {method.name: why for method in methods if takes_all and (why := objection(method, inputs, settings))}
    methods = [method for method in methods if method.name not in unfit]
    require_fit(methods, inputs, settings)
    notes = [f"{why} It is left out." for why in unfit.values()]
    warn(notes)
    runs = runs_over(dials or {}, methods, settings)
    result = score_runs(
        inputs,
        start,
        request.days,
        runs,
        settings,
        solving,
        request.progress,
        goes_on=takes_all,
        compares=dials is None,
        draws_curves=request.out is not None,
    )
    return replace(result, notes=(*notes, *result.notes), options=request.used, left_out={**unfit, **result.left_out})


def _implied_contract(request: BacktestRequest, methods: Sequence[Method]) -> str:
    """A tariff without day-ahead prices has no market to bid in."""
    terms = (request.spread, request.imbalance, request.lot_mw, request.shortfall_price)
    has_terms = any(each is not None for each in terms) or request.market_step != Settings.market_step
    only_bids = request.dispatch == "purchase" or not all(method.by_price for method in methods)
    return "bid" if request.prices is not None and (has_terms or only_bids) else "spot"


def _require_use(methods: Sequence[Method], settings: Settings, solving: Solving) -> None:
    """Every bid is settled at the shortfall price, and its deviation found by a backend."""
    of_the_controller = (
        ("missing_price", "missing_share") if any(Run(each, settings).by_price for each in methods) else ()
    )
    require_use(methods, settings, used_anyway=("shortfall_price", "depth_kwh", "wear", *of_the_controller))
    if settings.contract == "spot":
        require_use(methods, solving)
