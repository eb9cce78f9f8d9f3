"""Solve the charging model for what is observed: as written by a backend, or by the short cuts of `auto`.

Cars that share nothing take their cheapest periods, which is exact. The others are solved by neighbourhood. In a large
one the far horizon is taken in blocks, and in a very large one like cars are taken as one; both are approximations.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..backends import Backend, Options
from ..clock import DAY, HOUR
from ..formulation import Array
from .balancing import first_period, shadow_prices
from .cars import Arrivals, Cars
from .cheapest import cheapest, in_order, marginal_price, two_way
from .indexing import members
from .observation import Horizon, Meters, Observation, PeakPrice
from .programme import Programme, Solved, convex_prices, is_metered
from .stays import MOST_RESERVED, Stays, expected_stays, merged, planned_hours, stays_of

_QUICK_CELLS, _THOROUGH_CELLS = 200, 20_000
"""A model that is no larger is solved period by period: for its first period, and for a whole schedule."""
_MANY_CARS, _FEW_GROUPS = 120, 4  # cars are grouped if there are more, and so many to a group
_VERY_MANY_CARS = 4000  # the same for a whole schedule
_BLOCK_HOURS = {0.75: 1, 12: 2, 24: 4}  # from so many hours ahead, blocks of so many
_TOLERANCE = 0.25  # of the mean purchase, for each tier of the spread, once the cars have turned over
_TURNOVER_HOURS = 6.0
_BUSY_DAYS = 0.7  # the share of days on which a site reaches its peak


class Plan(NamedTuple):
    need_kwh: Array
    """What each car is planned for: its need, or the expected one."""
    hours: Array
    """For how long."""
    energy_kwh: Array
    """Cars by periods, at the meter."""
    unmet_kwh: Array
    marginal_value: Array
    """What a kWh now spares each car: the cost of the dearest that it would otherwise take."""
    price_now: Array
    """What a kWh now costs it, with the shadow prices."""


def as_written(seen: Observation) -> Programme:
    """The charging model for all cars and periods."""
    seen = _bounded(seen)
    return _programme(seen, stays_of(seen))


def solved_as_written(seen: Observation, backend: str | Backend, options: Options | None) -> Plan:
    programme = as_written(seen)
    return _padded(_plan_of(programme, programme.solve(backend, options), len(seen.cars)), len(seen.horizon))


def first_period_plan(seen: Observation) -> Plan:
    """Only its first period counts, so more short cuts are taken."""
    seen = _bounded(seen)
    return _planned(seen, stays_of(seen), whole=False)


def whole_plan(seen: Observation) -> Plan:
    """The same first period, and from the state after it the rest, in as much detail as is quick enough to do once."""
    periods, seen = len(seen.horizon), _bounded(seen)
    stays, hours = stays_of(seen), seen.horizon.lengths[0]
    plan = _planned(seen, stays, whole=False)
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


def _planned(seen: Observation, stays: Stays, *, whole: bool) -> Plan:
    periods, meters = len(seen.horizon), seen.horizon.meters
    assert meters is not None
    metered = is_metered(meters, stays.site, stays.discharge_kw)
    if seen.terms.spread_per_kwh and np.nan_to_num(seen.horizon.bought_kw).any():
        is_plain = not (len(seen.limits) or metered.any() or stays.discharge_kw.any() or stays.at_once_kwh.any())
        return _padded(_balanced(seen, stays) if is_plain and not whole else _together(seen, stays, whole), periods)
    plan = _each_alone(seen, stays)
    if len(seen.limits) or metered.any():
        meter = np.where(metered[stays.site], stays.site, -1)
        for rows in members(seen.limits.neighbourhoods(len(stays), meter)):
            part = _on_their_own(seen if len(rows) == len(stays) else seen.of_cars(rows), meter[rows])
            power_kw = plan.energy_kwh[rows] / np.maximum(seen.horizon.presence(plan.hours[rows]), 1e-9)
            if len(part.expected.site) or meter[rows].max() >= 0 or not part.limits.allow(power_kw):
                found = _padded(_together(part, stays.take(rows), whole), len(seen.horizon))
                for of_all, own in zip(plan, found, strict=True):
                    of_all[rows] = own
    return plan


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
    """Where departures are unknown, a higher peak is weighed against the missing energy of all days left."""
    meters, now = seen.horizon.meters, seen.horizon.edges[0]
    if meters is None or not meters.peaks or not np.isinf(seen.cars.hours_left).any():
        return seen
    days = (
        np.clip((each.peak.closes - np.maximum(each.peak.opens, now)) / DAY * _BUSY_DAYS, 1, None)
        for each in meters.peaks
    )
    peaks = tuple(
        each._replace(price_per_kw=each.price_per_kw / left) for each, left in zip(meters.peaks, days, strict=True)
    )
    return replace(seen, horizon=replace(seen.horizon, meters=meters._replace(peaks=peaks)))


def _on_their_own(seen: Observation, meter: Array) -> Observation:
    """With only the limits of these cars, and the arrivals that will share those or their meters."""
    limits = seen.limits.in_use()
    is_shared = np.diff(limits.arrival_weights.indptr)[seen.expected.site] > 0
    expected = seen.expected.take(is_shared | np.isin(seen.expected.site, meter[meter >= 0]))
    return _until_the_last(replace(seen, limits=limits, expected=expected))


def _each_alone(seen: Observation, stays: Stays) -> Plan:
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
    return Plan(stays.need_kwh, stays.leaves_hours, energy_kwh + at_once_kwh, unmet_kwh, value, price_now)


def _balanced(seen: Observation, stays: Stays) -> Plan:
    horizon, spread = seen.horizon, seen.terms.spread_per_kwh
    assert horizon.meters is not None
    assert stays.premium_per_kwh is not None
    (imported, _), expected, is_head = (
        convex_prices(horizon.meters),
        seen.expected.take(seen.expected.is_cars),
        _block_heads(horizon),
    )
    cost, room_kwh = (
        imported[stays.site] + stays.premium_per_kwh,
        stays.max_kw[:, None] * horizon.presence(stays.leaves_hours),
    )
    # Among many cars, a sample stands for all.
    some, heads = slice(None, None, len(stays) // _MANY_CARS + 1), np.flatnonzero(is_head)
    scale = stays.need_kwh.sum() / stays.need_kwh[some].sum()
    coming_kwh = expected.max_kw[:, None] * (
        horizon.presence(expected.leaves_hours) - horizon.presence(expected.arrives_hours)
    )
    inside = coming_kwh.sum(axis=1) / expected.max_kw / (expected.leaves_hours - expected.arrives_hours)
    price = shadow_prices(
        np.add.reduceat(np.vstack([cost[some], imported[expected.site]]), heads, axis=1)
        / np.bincount(is_head.cumsum())[1:],
        np.add.reduceat(np.vstack([scale * room_kwh[some], coming_kwh]), heads, axis=1),
        np.append(scale * stays.need_kwh[some], expected.need_kwh * inside),
        np.add.reduceat(horizon.bought_kw * horizon.lengths, heads),
        np.add.reduceat(_tolerance_kw(seen) * horizon.lengths, heads),
        spread,
    )[is_head.cumsum() - 1]
    cost[:, 1:] += price[1:]
    bought_kwh = float(horizon.bought_kw[0] * horizon.lengths[0])
    now_kwh, value, price_now = first_period(cost, room_kwh, stays.need_kwh, bought_kwh, spread)
    value, unmet_kwh = value - stays.premium_per_kwh[:, 0], np.zeros(len(stays))
    return Plan(
        stays.need_kwh, stays.leaves_hours, now_kwh[:, None], unmet_kwh, value, imported[stays.site, 0] + price_now
    )


def _together(seen: Observation, stays: Stays, whole: bool) -> Plan:
    assert stays.premium_per_kwh is not None
    most_cells = _THOROUGH_CELLS if whole else _QUICK_CELLS
    stays = replace(stays, premium_per_kwh=stays.premium_per_kwh[:, : len(seen.horizon)])
    if len(stays) > (_VERY_MANY_CARS if whole else _MANY_CARS):
        _, firsts, group = np.unique(_likeness(seen, stays), axis=0, return_index=True, return_inverse=True)
        if len(firsts) <= len(stays) // _FEW_GROUPS:
            return _dealt(_in_blocks(seen.of_cars(firsts), merged(stays, group), most_cells), seen, stays, group)
    return _in_blocks(seen, stays, most_cells)


def _in_blocks(seen: Observation, stays: Stays, most_cells: int) -> Plan:
    programme, horizon = _programme(seen, stays), seen.horizon
    if len(programme.cells[0]) <= most_cells:
        return _plan_of(programme, programme.solve(), len(stays))
    is_head = _block_heads(horizon)
    coarse = _coarse(programme, np.flatnonzero(is_head))
    plan, block = _plan_of(coarse, coarse.solve(), len(stays)), is_head.cumsum() - 1
    power_kw = plan.energy_kwh / np.maximum(coarse.horizon.presence(plan.hours), 1e-9)
    return plan._replace(energy_kwh=power_kw[:, block] * horizon.presence(plan.hours))


def _programme(seen: Observation, stays: Stays) -> Programme:
    horizon, limits = seen.horizon, seen.limits
    assert horizon.meters is not None
    if not len(seen.expected.site):
        return Programme(stays, horizon, limits, seen.terms)
    others = expected_stays(seen, with_reserves=bool(len(limits) or horizon.meters.peaks))
    if len(limits):
        limits = limits.with_arrivals(others.site)
    return Programme(stays.followed_by(others), horizon, limits, seen.terms, _tolerance_kw(seen))


def _tolerance_kw(seen: Observation) -> Array:
    """The fleet's later load is the less certain, the more of it comes from cars that are not here yet."""
    bought_kw = np.abs(seen.horizon.bought_kw[~np.isnan(seen.horizon.bought_kw)])
    mean_kw = bought_kw.mean() if len(bought_kw) and len(seen.expected.site) else 0.0
    return np.asarray(_TOLERANCE * mean_kw * -np.expm1(-seen.horizon.hours[:-1] / _TURNOVER_HOURS))


def _block_heads(horizon: Horizon) -> Array:
    starts, seconds = horizon.edges[:-1], np.ones(len(horizon), int)
    for ahead, hours in _BLOCK_HOURS.items():
        seconds[starts // HOUR * HOUR >= starts[0] + ahead * HOUR] = hours * HOUR
    keys = starts // seconds * seconds + np.isnan(horizon.bought_kw)
    return np.append(True, keys[1:] != keys[:-1])


def _coarse(programme: Programme, heads: Array) -> Programme:
    """With the periods from each of the `heads` to the next as one: at their mean prices and their lowest limits."""
    horizon, stays = programme.horizon, programme.stays
    assert horizon.meters is not None
    assert stays.premium_per_kwh is not None

    def mean(values: Array | float) -> Array:
        return np.asarray(
            np.add.reduceat(values * horizon.lengths, heads, -1) / np.add.reduceat(horizon.lengths, heads)
        )

    def coarse_peak(priced: PeakPrice) -> PeakPrice:
        peak = priced.peak
        kept, interval = np.unique(peak.interval[heads], return_inverse=True)
        by_interval = {"day": peak.day[kept], "billing_period": peak.billing_period[kept]}
        weight = np.maximum.reduceat(peak.weight, kept)
        return priced._replace(peak=replace(peak, interval=interval, weight=weight, **by_interval))

    imported, exported, building_kw, peaks = horizon.meters
    meters = Meters(mean(imported), mean(exported), mean(building_kw), tuple(map(coarse_peak, peaks)))
    return Programme(
        replace(stays, premium_per_kwh=mean(stays.premium_per_kwh)),
        Horizon(horizon.edges[np.append(heads, -1)], mean(horizon.bought_kw), meters),
        replace(programme.limits, capacity=np.minimum.reduceat(programme.limits.capacity, heads, axis=2)),
        programme.terms,
        mean(programme.tolerance_kw),
    )


def _plan_of(programme: Programme, solved: Solved, cars: int) -> Plan:
    """The first stays are the cars that are here."""
    stays, (stay, period) = programme.stays, programme.cells
    assert stays.premium_per_kwh is not None
    energy_kwh = np.zeros((len(stays), len(programme.horizon)))
    # Doing both in one period is one change of level, at the meter.
    loss = stays.efficiency[stay] ** -2.0
    gain_kw = solved.charge_kw - loss * solved.feed_kw
    energy_kwh[stay, period] = np.where(gain_kw < 0, gain_kw / loss, gain_kw) * programme.hours
    now, premium = np.searchsorted(stay, np.arange(cars)), stays.premium_per_kwh[:cars, 0]
    price_now = (programme.data["buying_per_kwh"] + solved.shadow_price)[now] - premium
    value, unmet_kwh = solved.marginal_value[:cars] - premium, solved.missing_kwh[:cars]
    return Plan(stays.need_kwh[:cars], stays.leaves_hours[:cars], energy_kwh[:cars], unmet_kwh, value, price_now)


def _padded(plan: Plan, periods: int) -> Plan:
    energy_kwh = np.zeros((len(plan.hours), periods))
    energy_kwh[:, : plan.energy_kwh.shape[1]] = plan.energy_kwh
    return plan._replace(energy_kwh=energy_kwh)


def _likeness(seen: Observation, stays: Stays) -> Array:
    """Cars are alike if they stand behind the same limits, and have about as long to stay and to charge."""
    assert stays.premium_per_kwh is not None
    place = seen.limits.weights @ np.sqrt(2 + np.arange(len(seen.limits))) if len(seen.limits) else np.zeros(len(stays))
    leaves = np.floor(np.where(stays.leaves_hours < 2, 4 * stays.leaves_hours, 8 * np.log2(stays.leaves_hours)))
    later = seen.horizon.periods_within(6) - 1
    doubt = (stays.premium_per_kwh[:, later] - stays.premium_per_kwh[:, 0]) / seen.terms.usual_per_kwh
    kinds = stays.site, stays.at_once_kwh > 0, stays.discharge_kw > 0, np.rint(2 * np.arcsinh(4 * doubt))
    return np.column_stack([place, leaves, np.ceil(2 * np.sqrt(stays.need_kwh / stays.max_kw)), *kinds])


def _dealt(plan: Plan, seen: Observation, stays: Stays, group: Array) -> Plan:
    """A group's energy goes to its cars in turn now, those with the least laxity first, and later in proportion."""
    size = np.where(stays.discharge_kw > 0, stays.max_kw, stays.need_kwh)
    part = size / np.bincount(group, size)[group]
    energy_kwh = plan.energy_kwh[group] * part[:, None]
    hours = np.minimum(stays.leaves_hours, seen.horizon.lengths[0])
    room_kwh = np.minimum(stays.need_kwh, stays.max_kw * hours)
    due_kwh = np.clip(stays.need_kwh - stays.max_kw * (stays.leaves_hours - hours), 0, room_kwh)
    laxity_hours = stays.leaves_hours - stays.need_kwh / stays.max_kw
    queue = np.lexsort((laxity_hours, ~seen.cars.is_on, due_kwh == 0, group))
    before_kwh = room_kwh[queue].cumsum() - room_kwh[queue]
    before_kwh -= before_kwh[np.searchsorted(group[queue], group[queue])]
    now_kwh = plan.energy_kwh[group[queue], 0]
    in_turn_kwh = np.maximum(np.clip(now_kwh - before_kwh, 0, room_kwh[queue]), due_kwh[queue])
    energy_kwh[queue, 0] = np.where((now_kwh < 0) & (due_kwh[queue] == 0), energy_kwh[queue, 0], in_turn_kwh)
    value, price_now = plan.marginal_value[group], plan.price_now[group]
    return Plan(stays.need_kwh, stays.leaves_hours, energy_kwh, plan.unmet_kwh[group] * part, value, price_now)


def arrivals_from_purchase(seen: Observation) -> Arrivals:
    """Without a history, all that tells of other cars is the part of the purchase that these do not need."""
    horizon = seen.horizon.during(0, seen.horizon.periods_within(planned_hours(seen.cars).max()))
    hour = horizon.hours[:-1].astype(int)
    bought_kwh = np.bincount(hour, np.fmax(horizon.bought_kw, 0) * horizon.lengths)
    begins = np.arange(len(bought_kwh), dtype=float)
    others_kwh = bought_kwh * -np.expm1(-(begins + 0.5) / _TURNOVER_HOURS)
    surplus_kwh = bought_kwh.sum() - np.nan_to_num(seen.cars.need_kwh, posinf=0).sum()
    others_kwh = np.minimum(others_kwh * max(surplus_kwh, 0) / max(others_kwh.sum(), 1e-9), bought_kwh)
    sites, cars = np.unique(seen.cars.site, return_counts=True)
    site, when = np.nonzero(np.outer(cars, others_kwh) > 1e-9)
    need_kwh, arrives = others_kwh[when] * cars[site] / cars.sum(), np.maximum(begins[when], horizon.hours[1])
    return Arrivals(
        sites[site], arrives, arrives + 1, need_kwh, need_kwh, np.zeros(len(site)), np.ones(len(site), bool)
    )
