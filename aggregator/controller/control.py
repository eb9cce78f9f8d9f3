"""The controller's two questions: what each car draws now, and what until it leaves."""

from __future__ import annotations

from dataclasses import replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from ..backends import Backend, Options
from ..formulation import Array
from . import laxity
from .cars import HORIZON_HOURS, Cars
from .contention import shared_by_risk_kw
from .current_floor import above_floor
from .fallbacks import without_loss
from .limits import DRAWING, Limit, Limits
from .look_ahead import first_period_plan, solved_as_written, whole_plan
from .nearest import fullest
from .observation import Meters, Observation
from .plan import LookAhead
from .setpoints import Setpoints
from .sharing import follow, share
from .valuation import likely_need_kwh

WAKE_SECONDS = 300
"""For so long a car that has just come gets its floor, since some fall asleep if they are first made to wait."""
_CAUTION = 0.05  # without prices, a car is planned as if it left, or wanted more, with no greater chance


class Reason(StrEnum):
    FULL = "full"
    PROBED = "probed"
    AT_ONCE = "at_once"
    DUE = "due"
    CHEAP = "cheap"
    BOUGHT = "bought"
    UNPRICED = "unpriced"
    SHARED = "shared"
    DISCHARGES = "discharges"
    DEAR = "dear"
    NOT_BOUGHT = "not_bought"
    LIMITED = "limited"
    PROMISED = "promised"
    WAKING = "waking"
    LEFT_OVER = "left_over"
    UNCONTROLLED = "uncontrolled"
    NOT_ALLOWED = "not_allowed"


class Schedule(NamedTuple):
    setpoints: Setpoints
    """With what is expected in place of each need that is not known."""
    reason: Array
    """By car, for the first period, like the last two. Those are NaN without prices."""
    marginal_value: Array
    price_now: Array


class Commitment(NamedTuple):
    """By car, for the first period."""

    power_kw: Array
    waking_kw: Array
    """What a car that otherwise waits gets for the first `WAKE_SECONDS`."""
    look_ahead: LookAhead | None = None
    schedule: Schedule | None = None
    """These two are kept for `schedule`, where they were found on the way."""


def decide(
    seen: Observation,
    most_runs: int | None = None,
    backend: str | Backend | None = None,
    options: Options | None = None,
) -> Commitment:
    """What each car draws now. Every car must be active. A `backend` solves the charging model as written."""
    plan, whole = None, None
    if seen.horizon.meters is None and _guesses_vie_with_promises(seen):
        whole = _promises_first(seen, most_runs, backend, options)
    elif backend is not None or (seen.horizon.meters is None and len(seen.limits) and np.ptp(seen.cars.priority)):
        seen = priced(seen)
        whole = _schedule(seen, solved_as_written(seen, backend, options), most_runs)
    elif seen.horizon.meters is not None:
        plan = first_period_plan(seen)
    if whole is None and _a_promise_rests_on_later_periods(seen, most_runs):
        whole = _schedule(seen, plan and whole_plan(seen, plan), most_runs)
    if plan is not None:
        seen = _under_the_peaks(seen, plan)
    if whole is not None:
        power_kw = whole.setpoints.power_kw[:, 0]
    else:
        power_kw = _by_laxity_kw(seen) if plan is None else _following(plan, seen, periods=1)[:, 0]
    if plan is not None and (shared_kw := shared_by_risk_kw(seen.cars, seen.limits, power_kw)) is not power_kw:
        power_kw, whole = shared_kw, whole and _from_now(whole, seen, shared_kw)
    return Commitment(power_kw, _waking_kw(seen, power_kw), plan, whole)


def schedule(seen: Observation, most_runs: int | None = None, first: Commitment | None = None) -> Schedule:
    """Each car's setpoints for its whole stay, of which the first period is what `decide` commits."""
    first = first or decide(seen, most_runs)
    return first.schedule or _schedule(
        seen, first.look_ahead and whole_plan(seen, first.look_ahead), most_runs, first.power_kw
    )


def _guesses_vie_with_promises(seen: Observation) -> bool:
    cars = seen.cars
    is_mixed = cars.is_promised.any() and not cars.is_promised.all()
    return bool(is_mixed and len(seen.limits.binding(cars.max_kw, cars.discharge_kw)))


def _promises_first(
    seen: Observation, most_runs: int | None, backend: str | Backend | None, options: Options | None
) -> Schedule:
    """Without prices, a car that has said little is planned as if it were about to leave, and would go before them.

    Energy that is asked for at once is planned with the promises, as a need that can wait for them.
    """
    told, horizon = seen.cars, seen.horizon
    cars, is_urgent = _cautious(told, horizon.lengths[0]), ~told.is_promised & (told.at_once_kwh > 0)
    cars = replace(
        cars,
        need_kwh=np.where(is_urgent, np.minimum(told.need_kwh, told.at_once_kwh), cars.need_kwh),
        hours_left=np.where(is_urgent, np.minimum(told.hours_left, horizon.hours[-1]), cars.hours_left),
    )
    given, is_first = Setpoints(cars, horizon.edges, np.zeros((len(cars), len(horizon)))), told.is_promised | is_urgent
    for rows in filter(len, (np.flatnonzero(is_first), np.flatnonzero(~is_first))):
        left_kw = np.maximum(horizon.bought_kw - given.metered_kw, np.minimum(horizon.bought_kw, 0))
        limits = seen.limits.less(given.power_kw).for_cars(rows)
        part = replace(seen, cars=cars.take(rows), horizon=replace(horizon, bought_kw=left_kw), limits=limits)
        power_kw = given.power_kw.copy()
        power_kw[rows] = schedule(part, most_runs, decide(part, most_runs, backend, options)).setpoints.power_kw
        given = replace(given, power_kw=power_kw)
    return Schedule(given, _reasons(seen, given), *np.full((2, len(cars)), np.nan))


def _a_promise_rests_on_later_periods(seen: Observation, most_runs: int | None) -> bool:
    """A floor, fuses on single lines, or a profile's few periods can make a later period's room unusable."""
    cars, by_price = seen.cars, seen.horizon.meters is not None
    if not cars.is_promised.any():
        return False
    if most_runs is not None or (cars.floor_kw.any() and not by_price):
        return True
    limits = seen.limits.binding(cars.max_kw, cars.discharge_kw)
    return bool(len(limits) and cars.floor_kw.any()) if by_price else bool((limits.layer < 0).any())


def _schedule(
    seen: Observation, plan: LookAhead | None, most_runs: int | None, now_kw: Array | None = None
) -> Schedule:
    cars, horizon = seen.cars, seen.horizon
    if plan is None:
        seen = replace(seen, cars=_cautious(cars, horizon.lengths[0]))
        ideal, value = laxity.projected(seen), np.full((2, len(cars)), np.nan)
        if (seen.limits.layer < 0).any():
            ideal = fullest(ideal, seen.limits)
        first_try = above_floor(ideal, seen.limits, ideal.hours > 0, horizon.bought_kw).power_kw
        wanted_kwh = ideal.gained_kwh[:, -1]
    else:
        seen = _under_the_peaks(seen, plan)
        thin = replace(seen, cars=replace(cars, floor_kw=np.zeros(len(cars))))
        ideal = Setpoints(_as_planned(cars, plan), horizon.edges, _following(plan, thin))
        first_try = _following(plan, seen) if cars.floor_kw.any() else ideal.power_kw
        wanted_kwh = np.maximum(ideal.gained_kwh[:, -1], np.minimum(plan.need_kwh - plan.unmet_kwh, cars.need_kwh))
        value = np.array([plan.marginal_value, plan.price_now])
    usable = without_loss(first_try, ideal, wanted_kwh, seen, most_runs or len(horizon) + 1)
    found = Schedule(usable, _reasons(seen, usable), *value)
    return found if now_kw is None else _from_now(found, seen, now_kw)


def _from_now(found: Schedule, seen: Observation, now_kw: Array) -> Schedule:
    setpoints = replace(found.setpoints, power_kw=np.column_stack([now_kw, found.setpoints.power_kw[:, 1:]]))
    return found._replace(setpoints=setpoints, reason=_reasons(seen, setpoints))


def _by_laxity_kw(seen: Observation) -> Array:
    cars, limits = _cautious(seen.cars, seen.horizon.lengths[0]), seen.limits
    power_kw = laxity.first_period_kwh(replace(seen, cars=cars)) / np.minimum(cars.hours_left, seen.horizon.lengths[0])
    if not cars.floor_kw.any():
        return np.asarray(power_kw)
    order, room = cars.least_laxity_first(), limits.capacity[DRAWING, :, 0]
    return share(np.zeros(len(cars)), power_kw, cars.floor_kw, order, limits, room)


def priced(seen: Observation) -> Observation:
    """Following a purchase is the charging model without prices, where only the distance from the purchase costs."""
    if seen.horizon.meters is not None:
        return seen
    meters = Meters(*np.zeros((3, seen.limits.arrival_weights.shape[0], len(seen.horizon))))
    cars = replace(_cautious(seen.cars, seen.horizon.lengths[0]), staying=None, wanting=None)
    terms = seen.terms._replace(spread_per_kwh=0.1, usual_per_kwh=0.1, wear_per_kwh=0.001)
    return replace(seen, cars=cars, horizon=replace(seen.horizon, meters=meters), terms=terms)


def _under_the_peaks(seen: Observation, plan: LookAhead) -> Observation:
    """With a limit on the first period at each site that pays for its peak.

    Otherwise a car that is raised to its floor would lift the peak a little, and the next plan would fill up to that.
    Vague cars never lift a cap: the weeks behind it are better evidence than a guess at their needs.
    """
    cars, horizon, meters, caps = seen.cars, seen.horizon, seen.horizon.meters, []
    if meters is None or not meters.peaks or not (cars.floor_kw.any() or cars.is_vague.any()):
        return seen
    planned_kw = plan.energy_kwh[:, 0].clip(0) / np.minimum(plan.hours, horizon.lengths[0])
    is_due = (cars.at_once_kwh > 0) | (plan.need_kwh > cars.max_kw * (plan.hours - 2 * horizon.lengths[0]))
    planned_kw = np.where(is_due & (planned_kw > 0), np.maximum(planned_kw, cars.floor_kw), planned_kw)
    for each in meters.peaks:
        if np.isfinite(free_kw := each.paid_for_kw() - meters.building_kw[each.site, 0]):
            rows, may_draw = np.flatnonzero(cars.site == each.site), np.full(len(horizon), np.inf)
            may_draw[0] = max(free_kw, planned_kw[rows] @ ~(cars.is_vague[rows] & each.is_cap))
            caps.append(Limit(rows, 1.0, may_draw, np.inf))
    sites = seen.limits.arrival_weights.shape[0] - 1
    return replace(seen, limits=seen.limits.beside(Limits.of(caps, len(cars), len(horizon), sites))) if caps else seen


def _as_planned(cars: Cars, plan: LookAhead) -> Cars:
    need_kwh = np.where(np.isinf(cars.need_kwh), plan.need_kwh, cars.need_kwh)
    hours_left = np.where(np.isinf(cars.hours_left), HORIZON_HOURS, cars.hours_left)
    return replace(cars, need_kwh=need_kwh, hours_left=hours_left)


def _following(plan: LookAhead, seen: Observation, periods: int | None = None) -> Array:
    cars = _as_planned(seen.cars, plan)
    # What the plan had no room for is taken wherever there is some after all; and once it is over, whatever is lacking.
    is_over = seen.horizon.hours[:-1][:periods] >= plan.hours[:, None] - 1e-9
    beyond_kwh = np.where(is_over, np.inf, plan.unmet_kwh[:, None])
    return follow(plan.energy_kwh, cars, seen.horizon, seen.limits, beyond_kwh)


def _cautious(cars: Cars, period_hours: float) -> Cars:
    """With an early departure, and a large need, in place of those that are not known."""
    hours_left, need_kwh = cars.hours_left, cars.need_kwh
    if cars.staying is not None:
        sure_hours = np.maximum(((cars.staying >= 1 - _CAUTION).sum(axis=1) - 1) / 4, period_hours)
        hours_left = np.where(np.isinf(hours_left), sure_hours, hours_left)
    if cars.wanting is not None:
        most_kwh = likely_need_kwh(cars.wanting, _CAUTION)
        need_kwh = np.where(np.isinf(need_kwh), np.maximum(most_kwh, cars.max_kw * period_hours), need_kwh)
    return replace(cars, hours_left=hours_left, need_kwh=need_kwh)


def _waking_kw(seen: Observation, power_kw: Array) -> Array:
    cars, limits = seen.cars, seen.limits
    wanted_kw = cars.floor_kw * (cars.has_just_come & (power_kw == 0) & (cars.need_kwh > 0))
    if not wanted_kw.any():
        return np.asarray(wanted_kw)
    room = limits.less(power_kw[:, None]).capacity[DRAWING, :, 0] if len(limits) else np.zeros(0)
    return share(np.zeros(len(cars)), wanted_kw, cars.floor_kw, np.arange(len(cars)), limits, room)


def _reasons(seen: Observation, setpoints: Setpoints) -> Array:
    cars, now_kw, limits = setpoints.cars, setpoints.power_kw[:, 0], seen.limits
    by_price, is_blocked = seen.horizon.meters is not None, np.zeros(len(cars), bool)
    if len(limits):
        room, links = limits.capacity[DRAWING, :, 0] - limits.load(now_kw)[DRAWING], limits.weights.tocoo()
        is_blocked[links.row[room[links.col] < links.data * np.maximum(cars.floor_kw[links.row], 1e-6)]] = True
    cases = {
        Reason.DISCHARGES: now_kw < 0,
        Reason.AT_ONCE: (now_kw > 0) & (cars.at_once_kwh > 0),
        Reason.DUE: (now_kw > 0) & (cars.due_within(seen.horizon.lengths[0]) > 0) & np.isfinite(seen.cars.need_kwh),
        Reason.CHEAP if by_price else Reason.BOUGHT: now_kw > 0,
        Reason.FULL: cars.need_kwh <= 0,
        Reason.PROMISED: is_blocked & (cars.at_once_kwh > 0),
        Reason.LIMITED: is_blocked,
    }
    waiting = Reason.DEAR if by_price else Reason.NOT_BOUGHT
    return np.select(list(cases.values()), [each.value for each in cases], waiting.value)
