"""`plan` and `solve`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

from ..clock import as_date
from ..domain.inputs import Account, Inputs
from ..errors import InputError
from ..inputs.auction import read_auction
from ..market import nordpool
from ..market.bid import with_bid
from ..market.nordpool import Ordering
from ..methods import DEFAULT, MODELS, PAPER, Method, Optimised, find_bare, find_method, known
from ..methods.replay import REPLAY
from ..options import Group, about, not_taken, option, verb
from ..output import Content, Destination, csv_chunks, file_stem, json_bytes
from ..planning.bare import Bare, Solved
from ..planning.building import build_case
from ..planning.case import Case
from ..planning.case_file import CaseSource, case_chunks, read_case
from ..planning.plan import Plan
from ..planning.solver import open_solver
from ..settings import Amendments, Market, Settings, Solving
from .common import set_aside_file, survey_dates, warn
from .freshness import doubts, next_day
from .requests import Files, Watching, Writing
from .sources import Planning, read_all, require_fit, require_use

CASE = about("CASE.json", "A case file, such as `plan` writes.", is_argument=True)
CASE_METHOD = about("M", "Default: the one that the case was made for, or robust.")


@dataclass(frozen=True, kw_only=True)
class OneDay(Planning):
    day: date | str | None = option(
        None, "DATE", "The day to plan. Default: tomorrow, or the day after an old history ends."
    )
    dispatch: str | None = not_taken(None)
    min_amps: float = not_taken(0.0)


@dataclass(frozen=True, kw_only=True)
class PlanRequest(Files, Writing, OneDay, Ordering, Solving, Watching):
    method: str = option(DEFAULT, "M", "What to buy for.")


@verb(PlanRequest)
def plan(request: PlanRequest) -> Plan:
    """Plan one day's purchase from what was known when its bids closed."""
    method = find_method(request.method)
    require_use([method], request.part(Solving))
    require_use([method], request.part(Settings), used_anyway=("depth_kwh", "wear"))
    out = request.destination()
    inputs, case = case_from_inputs(request, request, [method])
    with open_solver(request.part(Solving), request.progress) as solver:
        result = method.plan(case, solver)
    faulty = (ledger.describe() for ledger in inputs.ledgers if ledger.counts()["set_aside"])
    steer = f"To save money, try --method {DEFAULT}; `evagg backtest` shows what it would have saved on this fleet."
    result = replace(
        result,
        extras={**result.extras, "rows": inputs.summary(), "settings": request.used},
        concerns=(*case.doubts, *faulty),
        hints=result.hints if method.by_price else (*result.hints, steer),
    )
    return finish_plan(_ordered(result, request, request.zone), out and out.dated(case.date), inputs.ledgers)


@dataclass(frozen=True)
class _CaseFile(Group):
    case: CaseSource = field(metadata=CASE)


@dataclass(frozen=True, kw_only=True)
class SolveRequest(_CaseFile, Writing, Amendments, Ordering, Solving, Watching):
    method: str | None = field(default=None, metadata=CASE_METHOD)
    duals: bool = option(False, None, "Find every row's dual, for duals.csv in --out.")


@verb(SolveRequest)
def solve(request: SolveRequest) -> Plan | Any:
    """Solve a case file, by the method that it was made for unless another is given.

    A fleet's case gives a `Plan`. A bare model's gives a `Solved`, with its `values`.
    """
    out = request.destination()
    case = read_case(request.case).amended(request)
    name = request.method or case.model or case.method or PAPER
    if case.model is not None or (name not in known() and name in MODELS):
        return _solve_bare(request, find_bare(name, case), case, out)
    method = REPLAY if name == REPLAY.name else find_method(name)
    if not (method is REPLAY or case.is_replay):
        require_use([method], request.part(Solving))
    if request.duals and not (isinstance(method, Optimised) or case.is_replay):
        raise InputError(f"The {name} method solves no model, so it has no duals. Give another --method.")
    if "discharge_kw" in case.data and case.data["discharge_kw"].any() and not (method.discharges or case.is_replay):
        raise InputError(f"{case.name} has cars that discharge, and the {name} method cannot plan for that.")
    if case.start is None and out is not None and not case.is_replay:
        case = replace(case, notes=(*case.notes, f"{case.name} has no start, so its files are dated 2000-01-01."))
    warn(case.notes)
    with open_solver(request.part(Solving), request.progress, duals=request.duals) as solver:
        result = (REPLAY if case.is_replay else method).plan(case, solver)
    result = replace(result, extras={**result.extras, "settings": request.used})
    return finish_plan(result if case.is_replay else _ordered(result, request, None), out, None)


def _solve_bare(request: SolveRequest, model: Bare, case: Case, out: Destination | None) -> Solved:
    warn(case.notes)
    with open_solver(request.part(Solving), request.progress, duals=request.duals) as solver:
        result = model.result(case, solver)
    warn(result.attention)
    if out is None:
        return result
    files = _duals_file(result)
    for place, (name, table) in enumerate(result.tables.items()):
        is_taken = f"{file_stem(name)}.csv".lower() in map(str.lower, files)
        files[f"{file_stem(name)}.{place}.csv" if is_taken else f"{file_stem(name)}.csv"] = csv_chunks(table)
    return replace(result, files=out.write(result.summary, files))


def _duals_file(result: Plan | Solved) -> dict[str, Content | None]:
    return {"duals.csv": None if result.duals is None else csv_chunks(result.duals.table)}


def _ordered(result: Plan, request: PlanRequest | SolveRequest, zone: str | None) -> Plan:
    """With its bid and, if that is asked for, the exchange's order."""
    market = request.part(Market)
    if request.bid_format != "nordpool":
        return with_bid(result, market)
    result = with_bid(result, replace(market, lot_mw=market.lot_mw or nordpool.LOT_MW))
    auction = None if request.auction is None else read_auction(request.auction)
    order, notes = nordpool.curve_order(result.bid, request, auction, zone, result.case.currency)
    return replace(result, order=order, remarks=(*result.remarks, *notes))


def finish_plan(result: Plan, out: Destination | None, ledgers: Sequence[Account] | None) -> Plan:
    """Write the files. Without `ledgers` the plan came from a case file, which stays as it is."""
    case, files = result.case, dict[str, Content | None]()
    warn(result.remarks)
    if out is None:
        return result
    if result.bid is not None:
        schedule = result.schedule
        files["purchase.csv"], files["bid.csv"] = csv_chunks(result.purchase), csv_chunks(result.bid)
        files["schedule.csv"] = None if schedule is None else csv_chunks(schedule)
        files["order.json"] = None if result.order is None else json_bytes(result.order)
        files["report.html"] = _page(result)
    files |= _duals_file(result)
    if ledgers is not None:
        files |= {"case.json": case_chunks(case), **set_aside_file(ledgers)}
    return replace(result, files=out.write(result.summary, files))


def _page(result: Plan) -> Iterator[bytes]:
    """Drawn while the large files are written."""
    from ..reporting.pages import plan_page

    yield plan_page(result)


def case_from_inputs(files: Files, request: OneDay, methods: Sequence[Method]) -> tuple[Inputs, Case]:
    when, settings = None if request.day is None else as_date(request.day, "--day"), request.part(Settings)
    inputs = read_all(files, request, survey_dates(when, 1, settings.weeks) if when else None)
    require_fit(methods, inputs, settings)
    replace(settings, spread=0.0).require_amounts_in(inputs.prices.currency)  # a plan does not weigh the spread
    day = settings.day_of(when, inputs.history.zone) if when else next_day(inputs.history, settings)
    found = doubts(inputs.history, day, settings, is_chosen=when is not None)
    case = build_case(inputs, day, settings, methods)
    notes = (*inputs.notes(day.plus(-4).date, day.date), *settings.idle_notes, *found, *case.notes)
    case = replace(case, notes=notes, doubts=tuple(found))
    warn(case.notes)
    return inputs, case
