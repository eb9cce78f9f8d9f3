"""Solve the charging model for what is observed: as written by a backend, or by the short cuts of `auto`.

Cars that share nothing take their cheapest periods, which is exact. The others are solved by neighbourhood. In a large
one the far horizon is taken in blocks, and in a very large one like cars are taken as one; both are approximations.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..backends import Backend, Options
from ..clock import DAY
from ..formulation import Array
from .balancing import balanced, tolerance_kw
from .cars import Cars
from .cheapest import cheapest, in_order, marginal_price, two_way
from .coarsening import block_heads, coarse, disaggregated, likeness
from .indexing import members
from .observation import Meters, Observation
from .plan import LookAhead, padded, plan_of
from .problem_data import ProblemData, convex_prices, is_metered
from .stays import MOST_RESERVED, Stays, expected_stays, merged, planned_hours, stays_of

_QUICK_CELLS, _THOROUGH_CELLS = 200, 20_000
"""A model that is no larger is solved period by period: for its first period, and for a whole schedule."""
_MANY_CARS, _FEW_GROUPS = 120, 4  # cars are grouped if there are more, and so many to a group
_VERY_MANY_CARS = 4000  # the same for a whole schedule
_BUSY_DAYS = 0.7  # the share of days on which a site reaches its peak


def as_written(seen: Observation) -> ProblemData:
    """The charging model for all cars and periods."""
    seen = _bounded(seen)
    return replace(_problem_data(seen, stays_of(seen)), is_fair=bool(len(seen.limits)))


def solved_as_written(seen: Observation, backend: str | Backend | None, options: Options | None) -> LookAhead:
    problem = as_written(seen)
    return padded(plan_of(problem, problem.solve(backend, options), len(seen.cars)), len(seen.horizon))


def first_period_plan(seen: Observation) -> LookAhead:
    """Only its first period counts, so more short cuts are taken."""
    seen = _bounded(seen)
    return _planned(seen, stays_of(seen), whole=False)


def whole_plan(seen: Observation, plan: LookAhead) -> LookAhead:
    """That plan's first period, and then the rest, in as much detail as is quick enough to do once."""
    periods, seen = len(seen.horizon), _bounded(seen)
    stays, hours = stays_of(seen), seen.horizon.lengths[0]
    energy_kwh = np.zeros((len(stays), periods))
    energy_kwh[:, 0] = plan.energy_kwh[:, 0]
    stays = stays.after(energy_kwh[:, 0], hours)
    unmet_kwh = np.maximum(stays.need_kwh, 0)
    if len(rows := np.flatnonzero((stays.leaves_hours > 1e-9) & ((stays.need_kwh > 1e-9) | (stays.discharge_kw > 0)))):
        stays, horizon = stays.take(rows), seen.horizon.during(1, len(seen.horizon))
        cars = Cars.of(
            stays.need_kwh, stays.max_kw, stays.leaves_hours, site=stays.site, discharge_kw=stays.discharge_kw
        )
        later = Observation(cars, horizon, seen.limits.for_cars(rows).during(1), seen.terms, seen.expected.after(hours))
        rest = _planned(later, stays, whole=True)
        energy_kwh[rows, 1 : len(seen.horizon)], unmet_kwh[rows] = rest.energy_kwh, rest.unmet_kwh
    return plan._replace(energy_kwh=energy_kwh, unmet_kwh=unmet_kwh)


def _planned(seen: Observation, stays: Stays, *, whole: bool) -> LookAhead:
    periods, meters = len(seen.horizon), seen.horizon.meters
    assert meters is not None
    metered = is_metered(meters, stays.site, stays.discharge_kw)
    if seen.terms.spread_per_kwh and np.nan_to_num(seen.horizon.bought_kw).any():
        is_plain = not (len(seen.limits) or metered.any() or stays.discharge_kw.any() or stays.at_once_kwh.any())
        return padded(balanced(seen, stays) if is_plain and not whole else _together(seen, stays, whole), periods)
    plan = _each_alone(seen, stays)
    if len(seen.limits) or metered.any():
        meter = np.where(metered[stays.site], stays.site, -1)
        for rows in members(seen.limits.components(len(stays), meter)):
            part = _on_their_own(seen if len(rows) == len(stays) else seen.of_cars(rows), meter[rows])
            power_kw = plan.energy_kwh[rows] / np.maximum(seen.horizon.presence(plan.hours[rows]), 1e-9)
            if len(part.expected.site) or meter[rows].max() >= 0 or not part.limits.allow(power_kw):
                own_stays = stays.take(rows)
                evident = None if whole else _evident(part, own_stays)
                found = padded(evident or _together(part, own_stays, whole), len(seen.horizon))
                for of_all, own in zip(plan, found, strict=True):
                    of_all[rows] = own
    return plan


def _evident(seen: Observation, stays: Stays) -> LookAhead | None:
    """A plan whose first period needs no solver: all would charge now and may, or vague cars alone fill their cap.

    Limits and peaks only make later periods dearer. So a car that would not wait for the roof would not wait.
    """
    horizon, meters = seen.horizon, seen.horizon.meters
    assert meters is not None
    assert stays.premium_per_kwh is not None
    if stays.discharge_kw.any():
        return None
    imported, exported = convex_prices(meters)
    hoped = np.where((meters.building_kw < 0) & (np.arange(len(horizon)) > 0), exported, imported)
    hopeful = replace(horizon, meters=Meters(hoped, hoped, meters.building_kw))
    stays = replace(stays, premium_per_kwh=stays.premium_per_kwh[:, : len(horizon)])
    plan, hours = _each_alone(replace(seen, horizon=hopeful), stays), np.minimum(stays.leaves_hours, horizon.lengths[0])
    now_kw = plan.energy_kwh[:, 0] / hours
    for each in meters.peaks:
        is_there, free_kw = stays.site == each.site, max(each.paid_for_kw() - meters.building_kw[each.site, 0], 0)
        if now_kw[is_there].sum() > free_kw:
            if not (each.is_cap and len(meters.peaks) == 1 and (is_there & seen.cars.is_vague).all()):
                return None
            plan.energy_kwh[:, 0] *= free_kw / now_kw.sum()
            return plan if seen.limits.allow(now_kw[:, None] * free_kw / now_kw.sum()) else None
    none_waits = (now_kw >= np.minimum(stays.max_kw, stays.need_kwh / hours) - 1e-9).all()
    return plan if none_waits and seen.limits.allow(now_kw[:, None]) else None


def _until_the_last(seen: Observation) -> Observation:
    seen = seen.head(seen.horizon.periods_within(planned_hours(seen.cars).max()))
    return replace(seen, expected=seen.expected.take(seen.expected.arrives_hours < seen.horizon.hours[-1] - 1e-6))


def _bounded(seen: Observation) -> Observation:
    """Until the last departure, and without the arrivals and limits that cannot matter until then."""
    seen = _with_peaks_by_the_day(_until_the_last(seen))
    cars, expected = seen.cars, seen.expected
    sites = seen.limits.arrival_weights.shape[0]
    arriving_kw = np.bincount(expected.site % sites, expected.max_kw * (1 + MOST_RESERVED * expected.spread), sites)
    return replace(seen, limits=seen.limits.binding(cars.max_kw, cars.discharge_kw, arriving_kw))


def _with_peaks_by_the_day(seen: Observation) -> Observation:
    """Where departures are unknown and there is no cap, a higher peak is weighed against all days that are left."""
    meters, now = seen.horizon.meters, seen.horizon.edges[0]
    if meters is None or not meters.peaks or not np.isinf(seen.cars.hours_left).any():
        return seen
    days = (
        np.clip((each.peak.closes - np.maximum(each.peak.opens, now)) / DAY * _BUSY_DAYS, 1, None)
        for each in meters.peaks
    )
    peaks = tuple(
        each if each.is_cap else each._replace(price_per_kw=each.price_per_kw / left)
        for each, left in zip(meters.peaks, days, strict=True)
    )
    return replace(seen, horizon=replace(seen.horizon, meters=meters._replace(peaks=peaks)))


def _on_their_own(seen: Observation, meter: Array) -> Observation:
    """With only the limits of these cars, and the arrivals that will share those or their meters."""
    limits = seen.limits.in_use()
    is_shared = np.diff(limits.arrival_weights.indptr)[seen.expected.site] > 0
    expected = seen.expected.take(is_shared | np.isin(seen.expected.site, meter[meter >= 0]))
    return _until_the_last(replace(seen, limits=limits, expected=expected))


def _each_alone(seen: Observation, stays: Stays) -> LookAhead:
    horizon, premium = seen.horizon, stays.premium_per_kwh
    assert horizon.meters is not None
    assert premium is not None
    imported, exported = (price[stays.site] for price in convex_prices(horizon.meters))
    spread = seen.terms.spread_per_kwh * ~np.isnan(horizon.bought_kw)
    buying, hours = imported + spread + premium, horizon.presence(stays.leaves_hours)
    room_kwh = stays.max_kw[:, None] * hours
    at_once_kwh = in_order(room_kwh, stays.at_once_kwh)
    room_kwh, need_kwh = room_kwh - at_once_kwh, stays.need_kwh - stays.at_once_kwh
    energy_kwh = cheapest(buying, room_kwh, need_kwh)
    if len(rows := np.flatnonzero(stays.discharge_kw)):
        round_trip = stays.efficiency[rows, None] ** 2
        selling = (exported[rows] - spread - seen.terms.wear_per_kwh) * round_trip + premium[rows]
        down_kwh = stays.discharge_kw[rows, None] * hours[rows] * (at_once_kwh[rows] == 0) / round_trip
        bounds = room_kwh[rows], down_kwh, need_kwh[rows], stays.lowest_kwh[rows]
        change_kwh = two_way(buying[rows], np.minimum(selling, buying[rows]), *bounds)
        energy_kwh[rows] = np.where(change_kwh < 0, change_kwh * round_trip, change_kwh)
    value = marginal_price(buying, np.maximum(energy_kwh, 0), need_kwh, stays.missing_per_kwh) - premium[:, 0]
    unmet_kwh, price_now = np.zeros(len(stays)), buying[:, 0] - premium[:, 0]
    return LookAhead(stays.need_kwh, stays.leaves_hours, energy_kwh + at_once_kwh, unmet_kwh, value, price_now)


def _together(seen: Observation, stays: Stays, whole: bool) -> LookAhead:
    assert stays.premium_per_kwh is not None
    most_cells = _THOROUGH_CELLS if whole else _QUICK_CELLS
    stays = replace(stays, premium_per_kwh=stays.premium_per_kwh[:, : len(seen.horizon)])
    if len(stays) > (_VERY_MANY_CARS if whole else _MANY_CARS):
        _, firsts, group = np.unique(likeness(seen, stays), axis=0, return_index=True, return_inverse=True)
        if len(firsts) <= len(stays) // _FEW_GROUPS:
            return disaggregated(_in_blocks(seen.of_cars(firsts), merged(stays, group), most_cells), seen, stays, group)
    return _in_blocks(seen, stays, most_cells)


def _in_blocks(seen: Observation, stays: Stays, most_cells: int) -> LookAhead:
    problem, horizon = _problem_data(seen, stays), seen.horizon
    if len(problem.cells[0]) <= most_cells:
        return _fair_plan(problem, len(stays))
    is_head = block_heads(horizon)
    in_blocks = coarse(problem, np.flatnonzero(is_head))
    plan, block = _fair_plan(in_blocks, len(stays)), is_head.cumsum() - 1
    power_kw = plan.energy_kwh / np.maximum(in_blocks.horizon.presence(plan.hours), 1e-9)
    return plan._replace(energy_kwh=power_kw[:, block] * horizon.presence(plan.hours))


def _fair_plan(problem: ProblemData, cars: int) -> LookAhead:
    solved, is_promised = problem.solve(), ~np.isnan(problem.stays.lost_kwh)
    if is_promised.sum() > 1 and solved.missing_kwh[is_promised].max() > 1e-6:
        solved = replace(problem, is_fair=True).solve()
    return plan_of(problem, solved, cars)


def _problem_data(seen: Observation, stays: Stays) -> ProblemData:
    horizon, limits = seen.horizon, seen.limits
    assert horizon.meters is not None
    if not len(seen.expected.site):
        return ProblemData(stays, horizon, limits, seen.terms)
    others = expected_stays(seen, with_reserves=bool(len(limits) or horizon.meters.peaks))
    if len(limits):
        limits = limits.with_arrivals(others.site)
    return ProblemData(stays.followed_by(others), horizon, limits, seen.terms, tolerance_kw(seen))
