"""From a plan to setpoints that chargers can follow: one period at a time, each on above its floor or off."""

from __future__ import annotations

import numpy as np

from ..formulation import Array
from .cars import Cars, gain_kwh
from .limits import DRAWING, FEEDING, Limits
from .observation import Horizon

_EPSILON = 1e-7
_DUST_KWH = 0.005  # a meter's rounding, for which no charger is switched on while there is time
_RUNNING_HOURS = 0.5  # a car that is on keeps its turn against one with so much less laxity


def follow(
    plan_kwh: Array, cars: Cars, horizon: Horizon, limits: Limits, beyond_kwh: Array, *, in_turns: bool = True
) -> Array:
    """Power by car and period. A car that has fallen behind the plan catches up, and one that is ahead of it waits.

    `beyond_kwh` is what each may have by each period's end on top of the plan, from the room that others leave. It has
    as many periods as are wanted. Without `in_turns` the cars keep their first order, so their setpoints change seldom.
    """
    power_kw, presence = np.zeros(plan_kwh.shape), horizon.presence(cars.hours_left)
    round_trip, floor_kw = cars.efficiency**2, cars.floor_kw
    target_kwh = gain_kwh(plan_kwh, round_trip[:, None]).cumsum(axis=1)
    level_kwh, is_on, order = np.zeros(len(cars)), cars.is_on, None
    for period in range(beyond_kwh.shape[1]):
        behind_kwh, is_here = target_kwh[:, period] - level_kwh, presence[:, period] > 0
        if not (is_here & ((behind_kwh + beyond_kwh[:, period] > _EPSILON) | (plan_kwh[:, period] < 0))).any():
            continue
        hours, need_kwh = np.maximum(presence[:, period], _EPSILON), cars.need_kwh - level_kwh
        most_kw = np.clip(need_kwh / hours, 0, cars.max_kw) * is_here
        planned_kw = np.clip(behind_kwh / hours, 0, most_kw)
        spare_kw = np.clip((behind_kwh + beyond_kwh[:, period]) / hours, 0, most_kw)
        laxity_hours = cars.hours_left - horizon.hours[period] - need_kwh / cars.max_kw
        due_kw = np.clip(cars.max_kw * (1 - laxity_hours / hours), 0, planned_kw)
        is_dust = (behind_kwh + beyond_kwh[:, period] < _DUST_KWH) & (floor_kw > 0) & (due_kw <= _EPSILON)
        planned_kw, spare_kw = planned_kw * ~is_dust, spare_kw * ~is_dust
        if in_turns or order is None:
            order = np.lexsort(
                (
                    (laxity_hours - _RUNNING_HOURS * is_on).round(9),
                    -cars.priority,
                    due_kw <= _EPSILON,
                    cars.at_once_kwh <= level_kwh,
                )
            )

        given_kw = share(due_kw, planned_kw, floor_kw, order, limits, limits.capacity[DRAWING, :, period])
        if len(limits) and (is_denied := given_kw < planned_kw - _EPSILON).any():
            # Its neighbours run ahead on the room that it cannot use, and so leave it more later.
            spare_kw = np.where(limits.weights @ limits.used(is_denied) > 0, most_kw, spare_kw)
        if (spare_kw > given_kw + _EPSILON).any():
            given_kw = share(given_kw, spare_kw, floor_kw, order, limits, limits.capacity[DRAWING, :, period])
        fed_kw = np.minimum(-behind_kwh * round_trip / hours, cars.discharge_kw) * (plan_kwh[:, period] < 0) * is_here
        if (feeds := (fed_kw >= np.maximum(floor_kw, _EPSILON)) & (given_kw == 0)).any():
            room = limits.capacity[FEEDING, :, period]
            given_kw -= share(np.zeros(len(cars)), fed_kw * feeds, floor_kw, order[::-1], limits, room)
        power_kw[:, period], is_on = given_kw, given_kw > 0
        level_kwh += np.minimum(gain_kwh(given_kw * presence[:, period], round_trip), need_kwh)
    return power_kw


def share(least_kw: Array, wanted_kw: Array, floor_kw: Array, order: Array, limits: Limits, capacity: Array) -> Array:
    """One period's power: what each car wants, raised to its floor, as far as the limits allow.

    Where they do not, cars are switched on in their `order` until a limit is spoken for. Each is first given its
    least, so that one with power to spare makes room for another's floor; then they are topped up in the same order.
    """
    wanted_kw = np.maximum(wanted_kw, least_kw)
    wanted_kw = np.where(wanted_kw > _EPSILON, np.maximum(wanted_kw, floor_kw), 0.0)
    if not len(limits) or not (is_over := limits.used(wanted_kw) > capacity + _EPSILON).any():
        return wanted_kw
    table, given_kw = limits.weights, wanted_kw * (limits.weights @ is_over == 0)
    queue = order[(wanted_kw > given_kw)[order]]
    queue = queue[np.argsort(least_kw[queue] <= _EPSILON, kind="stable")].tolist()
    starts, columns, weights = table.indptr.tolist(), table.indices.tolist(), table.data.tolist()
    # Plain lists, since this loop is run for every car in every period.
    links = {
        car: list(zip(columns[(own := slice(starts[car], starts[car + 1]))], weights[own], strict=True))
        for car in queue
    }
    room = (capacity - limits.used(given_kw)).tolist()
    unclaimed = list(room)

    def fits_kw(car: int, left: list[float]) -> float:
        return float(min(left[limit] / weight for limit, weight in links[car]))

    def take(car: int, kw: float, left: list[float]) -> None:
        for limit, weight in links[car]:
            left[limit] -= kw * weight

    running = []
    for car in queue:
        free_kw, floor, least = fits_kw(car, room), floor_kw[car], least_kw[car]
        if free_kw > max(floor - _EPSILON, _EPSILON) and (least > _EPSILON or fits_kw(car, unclaimed) > _EPSILON):
            given_kw[car] = max(min(least, free_kw), floor)
            take(car, given_kw[car], room)
            take(car, wanted_kw[car], unclaimed)
            running.append(car)
    for car in running:
        more_kw = max(min(wanted_kw[car] - given_kw[car], fits_kw(car, room)), 0)
        given_kw[car] += more_kw
        take(car, more_kw, room)
    return np.asarray(given_kw)
