"""One decision: the sockets go to `dispatch`'s own code, and what it plans comes back as steps."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np
import pandas as pd

from ...backends import Options, find_backend
from ...clock import DAY, HOUR
from ...domain.fleet import READY_BY, ready_by, stated_for
from ...errors import shown
from ...forecasting.forecaster import Forecaster
from ...formulation import Array
from ...inputs.live.sent import Allowance, CarState, Sent, Slot
from ...operation.appetite import recalled
from ...operation.chargers import LiveChargers
from ...operation.dispatch import Situation, run_dispatch
from ...operation.outcome import Dispatch
from ..clock import QUARTER, quarter_of
from ..models import CarPlan
from ..steps import Steps
from .fuses import buildings_now, even_shares, fallbacks_kw, fuses_of, wiring_table
from .input_cache import InputCache
from .messages import Answer, Building, Car, Question, SiteChart, Socket

log = logging.getLogger("evagg")
_PLAINLY = "the limits are shared plainly, and cars charge at once."
_URGENT_HOURS = 2
_NOBODY = Car("", 0, 0.0, 0.0, None, [None] * 7, 0.0, False, None, None, None, None)
_BLANK = {
    **dict.fromkeys(("min_amps", "level_kwh", "discharge_kw"), np.nan),
    **dict.fromkeys(("unclear_phase", "has_levels", "twin"), False),
    "transaction": "",
    "fault": "",
    "file": "",
    "line": 0,
    "efficiency": 1.0,
}


def decide(known: InputCache, question: Question) -> Answer:
    known.refresh(question.now)
    sockets, forecaster = question.sockets, known.forecaster
    buildings, stale = buildings_now(question, known.stated_grid, known.request)
    fuses, astray = fuses_of(question, known, buildings)
    answer = Answer(
        fuses, fallbacks_kw(sockets, fuses, known.request), {}, {}, {}, {}, [*known.alerts, *stale, *astray]
    )
    if forecaster.prices is None or np.isnan(forecaster.prices.between(np.array([question.now, question.now + 1]))[0]):
        forecaster = known.plain
        answer.alerts.append(f"There is no price for now, so {_PLAINLY} Give current --prices, or a --source.")

    quarters = quarter_of(question.now) + np.arange(-DAY // 2, DAY + 1, QUARTER)
    planned_kw = np.zeros((len(sockets), len(quarters) - 1))
    if any(each.car for each in sockets):
        try:
            if question.is_plain:
                raise RuntimeError("its process ended, or took too long")
            _by_the_controller(known, forecaster, question, buildings, answer, quarters, planned_kw)
        except Exception as error:  # whatever it was, the cars must charge
            log.debug("The controller failed.", exc_info=True)
            answer.alerts.append(f"The controller failed ({shown(error, 200)}), so {_PLAINLY}")
            _evenly(known, question, answer)
    for site in question.buildings:
        cars_kw = planned_kw[[each.site == site for each in sockets]].sum(axis=0)
        try:
            answer.courses[site] = _course(known, site, question.now, quarters, cars_kw, buildings.get(site))
        except Exception as error:  # a picture must not cost the decision
            answer.alerts.append(f"The chart of '{site}' could not be drawn ({shown(error, 200)}).")
    return answer


def _by_the_controller(
    known: InputCache,
    forecaster: Forecaster,
    question: Question,
    buildings: dict[str, Building],
    answer: Answer,
    quarters: Array,
    planned_kw: Array,
) -> None:
    now, request = question.now, known.request
    rows = [row for row, each in enumerate(question.sockets) if each.car or any(each.reserved.kw)]
    sockets = [question.sockets[row] for row in rows]
    listing = _listing(sockets, known, now)
    allowances = [
        Allowance(
            Slot(each.charger, each.connector, "", ""), np.array(each.reserved.starts), np.array(each.reserved.kw)
        )
        for each in sockets
        if not each.car
    ]
    memories = map(
        _memory, sockets, listing["max_kw"], stated_for(known.fleet, pd.Index(listing["stated_name"]), "max_kw")
    )
    states = {name: state for name, state in zip(listing["vehicle"], memories, strict=True) if state}
    purchase = known.purchase(now) if forecaster.by_price else None
    result = run_dispatch(
        Situation(
            known.moment(now),
            purchase,
            listing,
            LiveChargers(
                site_limit_kw=request.site_limit_kw,
                min_amps=request.min_amps,
                volts=request.volts,
                line_margin=request.line_margin,
            ),
            forecaster,
            known.circuits,
            Sent({each.slot: each for each in allowances}, states, is_kept=True),
            site_load_kw={site: each.load_kw or 0.0 for site, each in buildings.items()},
            site_load_amps={site: each.amps for site, each in buildings.items() if each.amps},
            peak_so_far_kw=known.peaks_so_far_kw(list(question.buildings), now),
            backend=request.backend if find_backend(request.backend).is_general else None,
            options=Options(request.solver and request.solver.lower()),
        )
    )
    answer.alerts.extend(purchase.problems if purchase else ())
    edges, learnt = result.setpoints.edges, result.sent.states
    soon, drawn_kwh = edges[:-1] < question.until, np.pad(result.energy_kwh.cumsum(axis=1), ((0, 0), (1, 0)))
    seconds = np.maximum(np.diff(np.maximum(quarters, now)), 1)
    for place, (row, car) in enumerate(zip(rows, result.cars.itertuples(), strict=True)):
        if question.sockets[row].car:
            ends = edges[np.count_nonzero(soon)]
            answer.wanted[row] = Steps.of([*edges[:-1][soon], ends], [*result.setpoints.power_kw[place, soon], 0])
            answer.outlooks[row] = _outlook(result, place, car, forecaster)
            if car.reason != "waking":  # or a decision a moment later would end that before it began
                answer.memories[row] = learnt[car.vehicle]
            planned_kw[row] = np.diff(np.interp(quarters, edges, drawn_kwh[place])) * HOUR / seconds


def _listing(sockets: list[Socket], known: InputCache, now: int) -> pd.DataFrame:
    """As `dispatch` reads a list of plugged-in cars. A socket that is only reserved stands there as offline."""
    cars = pd.DataFrame([each.car or _NOBODY for each in sockets])
    numbers = cars[["need_kwh", "departure", "reading_kw", "offered_kw", "plugged_at", "drawn_kwh"]].astype(float)
    places = [f"{each.charger}/{each.connector}" for each in sockets]
    names = pd.Index([card or place for card, place in zip(cars["card"], places, strict=True)])
    weekly = pd.DataFrame(cars["ready_by"].tolist(), columns=READY_BY, dtype=float)
    standing = ready_by(weekly, weekly.index, cars["plugged_at"].to_numpy(), known.zone)
    own_kw, at_once_kwh = stated_for(known.fleet, names, ["max_kw", "at_once_kwh"]).T
    uptake = np.array([_uptake(each) for each in sockets])
    max_kw = np.fmin([each.max_kw for each in sockets], own_kw / uptake)
    urgent_kwh = cars["is_urgent"] * (cars["drawn_kwh"] + _URGENT_HOURS * max_kw * uptake)
    table = wiring_table(sockets).assign(**_BLANK, **numbers, vehicle=places, stated_name=names)
    floor_kw = known.request.min_amps * known.request.volts / 1000 * table["phases"]
    return table.assign(
        max_kw=np.maximum(max_kw, floor_kw),
        current_type=np.where(table["phases"] == 0, "DC", "AC"),
        departure=np.where(numbers["departure"].isna(), standing, numbers["departure"]),
        at_once_kwh=np.fmax(np.maximum(cars["at_once_kwh"], urgent_kwh), at_once_kwh),
        # A car on fewer phases takes a known share of its offer, and is not slow.
        offered_kw=numbers["offered_kw"].mask((uptake < 1) & (numbers["reading_kw"] > 0.1)),
        control=["yes" if each.car else "offline" for each in sockets],
    )


def _uptake(socket: Socket) -> float:
    return min((socket.car.phases or 3) / socket.phases, 1.0) if socket.car and socket.phases else 1.0


def _memory(socket: Socket, max_kw: float, stated_kw: float) -> CarState | None:
    """A car's own rating in the fleet table is believed, until a reading says otherwise."""
    if socket.car is None or socket.car.memory is None:
        return None
    if _uptake(socket) < 1:
        return socket.car.memory._replace(uptake=_uptake(socket), most_kw=None)
    return recalled(socket.car.memory, socket.car.earlier_kw if np.isnan(stated_kw) else stated_kw, max_kw)


def _outlook(result: Dispatch, place: int, car: Any, forecaster: Forecaster) -> CarPlan:
    edges, is_on = result.setpoints.edges, result.energy_kwh[place] > 1e-6
    is_on[0] &= car.reason != "waking"
    periods = np.flatnonzero(is_on)
    begins, ends = (int(edges[periods[0]]), int(edges[periods[-1] + 1])) if len(periods) else (None, None)
    why = "charges at once" if car.power_kw > 0 and not forecaster.by_price else car.why
    departure = None if np.isnan(car.stated_departure) else int(car.stated_departure)
    return CarPlan(why, car.power_kw, begins, ends, departure, 0.0 if car.has_overstayed else car.missing_kwh)


def _evenly(known: InputCache, question: Question, answer: Answer) -> None:
    """Where the least current does not fit for all, those that have had least come first."""
    cars = {row: each.car for row, each in enumerate(question.sockets) if each.car}
    rows = sorted((row for row in cars if cars[row].need_kwh != 0), key=lambda row: cars[row].drawn_kwh)
    taken_kw = np.array([each.reserved.at(question.now) for each in question.sockets])
    shares_kw = even_shares(answer.fuses.limits, taken_kw, [[row] for row in rows], question.sockets, known.request)
    for row in cars:
        kw = float(shares_kw[row])
        answer.wanted[row] = Steps(kw=(kw,))
        why = "charges on an even share of the limits" if kw else "waits for room under a limit"
        answer.outlooks[row] = CarPlan(why, kw, question.now if kw else None)


def _course(
    known: InputCache, name: str, now: int, quarters: Array, cars_kw: Array, live: Building | None
) -> SiteChart:
    forecaster = known.forecaster
    row, first = forecaster.grid.sites.get_loc(name), int(np.searchsorted(quarters, quarter_of(now)))
    site, prices = forecaster.grid.connections[row], forecaster.prices
    building_kw = np.nan_to_num(site.known_load_kw(quarters))
    if live is not None:
        reading_kw = np.where(forecaster.grid.sites == name, live.load_kw or 0.0, np.nan)
        building_kw[first:] = known.plain.view(quarters[first:]).buildings(0, len(cars_kw) - first, reading_kw)[0][row]
    limit_kw = site.import_limit_kw(quarters, strict=False)
    if known.request.site_limit_kw is not None and len(forecaster.grid.sites) == 1 and np.isinf(limit_kw).all():
        limit_kw = known.request.site_limit_kw + building_kw
    price = np.full(len(cars_kw), np.nan)
    if prices is not None:
        published = prices.between(quarters)
        price = site.rates(quarters, np.nan_to_num(published), strict=False).import_per_kwh + 0 * published
    return SiteChart(quarters[:-1], cars_kw, building_kw, limit_kw, price, prices.currency if prices else "")
