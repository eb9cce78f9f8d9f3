"""Follow a purchase without prices. A car first gets what cannot wait, and the rest goes by least laxity."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..formulation import Array
from .cars import Cars
from .layers import Layer, deferrable, fitting, layers_of
from .observation import Horizon, Observation
from .setpoints import Setpoints


class _Supply(NamedTuple):
    """The most that the fleet may draw from now to the end of each coming period."""

    hours: Array
    kwh: Array


def first_period_kwh(seen: Observation) -> Array:
    """What each car takes; negative if it gives."""
    return _taken_kwh(seen.cars, seen.horizon, layers_of(seen.limits), seen.terms.depth_kwh)


def projected(seen: Observation) -> Setpoints:
    """The same, run forward over all periods as if no other car will come."""
    cars, horizon, layers = seen.cars, seen.horizon, layers_of(seen.limits)
    energy_kwh = np.zeros((len(cars), len(horizon)))
    lowest = [np.maximum(layer.capacity.min(axis=1), 1e-9) for layer in layers]
    for period, length in enumerate(horizon.lengths[: horizon.periods_within(cars.hours_left.max())]):
        # Long stays are mostly idle: skip ahead while nothing is due before every queue could have cleared.
        queues = ((layer.used(cars.need_kwh) / most).max() for layer, most in zip(layers, lowest, strict=True))
        is_bought = np.nan_to_num(horizon.bought_kw[period])
        if is_bought or (cars.due_within(length + sum(queues)) * (cars.hours_left > 1e-9)).any():
            ahead = [layer.from_period(period) for layer in layers]
            energy_kwh[:, period] = _taken_kwh(cars, horizon.during(period, len(horizon)), ahead, seen.terms.depth_kwh)
        cars = cars.after(energy_kwh[:, period], length)
    by_rule = Setpoints.of_energy(seen.cars, horizon.edges, energy_kwh)
    if not cars.floor_kw.any() or cars.discharge_kw.any():
        return by_rule
    disaggregated = Setpoints.of_energy(seen.cars, horizon.edges, _in_long_runs(by_rule, horizon, energy_kwh))
    return disaggregated if seen.limits.allow(disaggregated.power_kw) else by_rule


def _taken_kwh(cars: Cars, horizon: Horizon, layers: Sequence[Layer], depth_kwh: float) -> Array:
    hours, bought_kw = float(horizon.hours[1]), float(np.nan_to_num(horizon.bought_kw[0]))
    if not (is_active := cars.is_active & (cars.hours_left > 1e-9)).all():
        taken_kwh = np.zeros(len(cars))
        if is_active.any():
            own = [layer.take(is_active) for layer in layers]
            taken_kwh[is_active] = _taken_kwh(cars.take(is_active), horizon, own, depth_kwh)
        return taken_kwh
    order = cars.least_laxity_first()
    if not cars.discharge_kw.any() and _is_one_flat_limit_at_most(layers):
        supply = (
            _Supply(horizon.hours[1:], min(layers[0].capacity[0, 0], cars.max_kw.sum()) * horizon.hours[1:])
            if layers
            else None
        )
        return _shared(cars, bought_kw * hours, hours, supply, order)

    reach = horizon.during(0, horizon.periods_within(cars.hours_left.max()))
    layers = [each for each in layers if each.exceeded(np.maximum(cars.max_kw, cars.discharge_kw), len(reach)).any()]
    room_kwh, spare_kwh, nothing = cars.room_kwh(hours), cars.spare_kwh(hours, depth_kwh), np.zeros(len(cars))
    least_kwh = _unavoidable(cars, reach, layers, spare_kwh).clip(-spare_kwh, room_kwh)
    least_kwh = np.where(cars.at_once_kwh > 0, np.clip(cars.at_once_kwh, least_kwh, room_kwh), least_kwh)
    taken_kwh = fitting(np.maximum(least_kwh, 0), nothing, hours, layers, order)
    if bought_kw < 0:
        feeding = [layer._replace(capacity=layer.feeding) for layer in layers]
        offered_kwh = fitting(np.maximum(-least_kwh, 0) * cars.efficiency**2, nothing, hours, feeding, order[::-1])
        taken_kwh = taken_kwh - in_turn(offered_kwh, taken_kwh.sum() - bought_kw * hours, order[::-1])
        return np.asarray(taken_kwh)
    more_kwh = fitting(room_kwh - taken_kwh, taken_kwh, hours, layers, order)
    return np.asarray(taken_kwh + in_turn(more_kwh, bought_kw * hours - taken_kwh.sum(), order))


def _is_one_flat_limit_at_most(layers: Sequence[Layer]) -> bool:
    return len(layers) <= 1 and all(
        each.weight is None and not each.group.any() and np.ptp(each.capacity[0].clip(None, 1e12)) == 0
        for each in layers
    )


def _unavoidable(cars: Cars, horizon: Horizon, layers: Sequence[Layer], spare_kwh: Array) -> Array:
    """The least change in level that keeps every departure reachable."""
    later_hours = np.maximum(cars.hours_left - horizon.hours[1], 0)
    wanted_kwh = np.minimum(cars.need_kwh + spare_kwh, cars.max_kw * later_hours)
    steady_kw = wanted_kwh / np.maximum(later_hours, 1e-9)
    if any(layer.exceeded(steady_kw, len(horizon)).any() for layer in layers):
        usable_hours = horizon.presence(cars.hours_left)
        usable_hours[:, 0] = 0
        wanted_kwh = deferrable(cars.need_kwh + spare_kwh, cars.max_kw, usable_hours, horizon.lengths, layers)
    return np.asarray(cars.need_kwh - wanted_kwh)


def _shared(cars: Cars, bought_kwh: float, hours: float, supply: _Supply | None, order: Array) -> Array:
    """Under one limit at most."""
    room_kwh = cars.room_kwh(hours)
    if supply is None:
        taken_kwh = np.minimum(np.maximum(cars.due_within(hours), cars.at_once_kwh), room_kwh)
    else:
        taken_kwh, bought_kwh = _due_under_limit(cars, room_kwh, order, supply), min(bought_kwh, supply.kwh[0])
        taken_kwh += in_turn(np.minimum(cars.at_once_kwh, room_kwh) - taken_kwh, supply.kwh[0] - taken_kwh.sum(), order)
    return np.asarray(taken_kwh + in_turn(room_kwh - taken_kwh, bought_kwh - taken_kwh.sum(), order))


def _due_under_limit(cars: Cars, room_kwh: Array, order: Array, supply: _Supply) -> Array:
    """Cars that could each wait may not all fit under the limit later.

    For every horizon, nearest first, take now whatever is due by then and exceeds what the limit can carry
    after this period. That is the least that keeps every departure reachable.
    """
    reachable_kwh = np.minimum(cars.need_kwh, cars.max_kw * np.maximum(cars.hours_left, 0))
    taken_kwh, now_kwh, total_kwh = np.zeros(len(room_kwh)), supply.kwh[0], reachable_kwh.sum()
    for hours, by_then_kwh in zip(supply.hours, supply.kwh, strict=True):
        due_kwh = np.maximum(reachable_kwh - cars.max_kw * np.maximum(cars.hours_left - hours, 0), 0)
        later_kwh = by_then_kwh - now_kwh
        excess_kwh = min(due_kwh.sum() - later_kwh, now_kwh) - taken_kwh.sum()
        if excess_kwh > 1e-12:
            taken_kwh += in_turn(np.minimum(due_kwh, room_kwh) - taken_kwh, excess_kwh, order)
        if later_kwh >= total_kwh or due_kwh.sum() >= total_kwh or taken_kwh.sum() >= now_kwh:
            break
    return taken_kwh


def in_turn(wanted_kwh: Array, supply_kwh: float, order: Array) -> Array:
    queued_kwh = np.maximum(wanted_kwh[order], 0)
    given_kwh = np.empty(len(order))
    given_kwh[order] = np.clip(supply_kwh - (queued_kwh.cumsum() - queued_kwh), 0, queued_kwh)
    return given_kwh


def _in_long_runs(by_rule: Setpoints, horizon: Horizon, energy_kwh: Array) -> Array:
    """Least laxity first makes like cars take turns. After the first period, deal its totals in a fixed order."""
    dealt_kwh, totals_kwh, order = energy_kwh.copy(), energy_kwh.sum(axis=0), by_rule.cars.least_laxity_first()
    need_kwh, busy = energy_kwh[:, 1:].sum(axis=1), np.flatnonzero(totals_kwh[1:]) + 1
    for position, period in enumerate(busy):
        # Only the periods with energy to deal count as time in which a car can still charge.
        lengths = horizon.lengths[busy[position:]]
        present = Cars.of(need_kwh, by_rule.cars.max_kw, by_rule.hours[:, busy[position:]].sum(axis=1))
        supply = _Supply(lengths.cumsum(), totals_kwh[busy[position:]].cumsum())
        dealt_kwh[:, period] = _shared(present, totals_kwh[period], lengths[0], supply, order)
        need_kwh = need_kwh - dealt_kwh[:, period]
    # Where the totals rise, an early choice can strand a car; the rule's own answer then stands.
    return dealt_kwh if need_kwh.max(initial=0) < 1e-9 else energy_kwh
