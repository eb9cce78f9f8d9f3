"""A short cut for cars that share only the purchase: shadow prices from a few rounds of sorting, without a solver.

In each round every car takes its cheapest periods, and a period grows dearer where the rounds' mean load is above the
purchase. That is Frank and Wolfe's method on the charging model, with the tiers of its spread smoothed.
"""

from __future__ import annotations

import numpy as np

from ..formulation import Array
from .cheapest import cheapest, in_order
from .coarsening import block_heads
from .observation import Observation
from .plan import LookAhead
from .problem_data import convex_prices
from .stays import Stays

_TOLERANCE = 0.25  # of the mean purchase, for each tier of the spread, once the cars have turned over
TURNOVER_HOURS = 6.0
_SAMPLE_CARS = 120
_ROUNDS = 4
_LEAST_TOLERANCE = 0.1  # of the mean purchase; without some, the rounds would swing
_WIDTH = 1.5  # in tolerances


def balanced(seen: Observation, stays: Stays) -> LookAhead:
    """Of the first period only."""
    horizon, premium = seen.horizon, stays.premium_per_kwh
    assert horizon.meters is not None
    assert premium is not None
    imported, _ = convex_prices(horizon.meters)
    cost = imported[stays.site] + premium
    room_kwh = stays.max_kw[:, None] * horizon.presence(stays.leaves_hours)
    cost[:, 1:] += _later_prices(seen, imported, cost, room_kwh, stays.need_kwh)[1:]
    bought_kwh = float(horizon.bought_kw[0] * horizon.lengths[0])
    now_kwh, value, shadow_price = _first_period(cost, room_kwh, stays.need_kwh, bought_kwh, seen.terms.spread_per_kwh)
    prices = value - premium[:, 0], imported[stays.site, 0] + shadow_price
    return LookAhead(stays.need_kwh, stays.leaves_hours, now_kwh[:, None], np.zeros(len(stays)), *prices)


def _later_prices(seen: Observation, imported: Array, cost: Array, room_kwh: Array, need_kwh: Array) -> Array:
    """The purchase's shadow price by period. It is found by block, for a sample of the cars and those yet to come."""
    horizon, expected = seen.horizon, seen.expected.take(seen.expected.is_cars)
    is_head = block_heads(horizon)
    block = is_head.cumsum() - 1

    def by_block(values: Array) -> Array:
        return np.add.reduceat(values, np.flatnonzero(is_head), axis=-1)

    some = slice(None, None, len(cost) // _SAMPLE_CARS + 1)
    scale = need_kwh.sum() / need_kwh[some].sum()
    coming_hours = horizon.presence(expected.leaves_hours) - horizon.presence(expected.arrives_hours)
    inside = coming_hours.sum(axis=1) / (expected.leaves_hours - expected.arrives_hours)
    prices = _shadow_prices(
        by_block(np.vstack([cost[some], imported[expected.site]])) / np.bincount(block),
        by_block(np.vstack([scale * room_kwh[some], expected.max_kw[:, None] * coming_hours])),
        np.append(scale * need_kwh[some], expected.need_kwh * inside),
        by_block(horizon.bought_kw * horizon.lengths),
        by_block(tolerance_kw(seen) * horizon.lengths),
        seen.terms.spread_per_kwh,
    )
    return np.asarray(prices[block])


def tolerance_kw(seen: Observation) -> Array:
    """The fleet's later load is the less certain, the more of it comes from cars that are not here yet."""
    bought_kw = np.abs(seen.horizon.bought_kw[~np.isnan(seen.horizon.bought_kw)])
    mean_kw = bought_kw.mean() if len(bought_kw) and len(seen.expected.site) else 0.0
    return np.asarray(_TOLERANCE * mean_kw * -np.expm1(-seen.horizon.hours[:-1] / TURNOVER_HOURS))


def _shadow_prices(
    cost: Array, room_kwh: Array, need_kwh: Array, bought_kwh: Array, tolerance_kwh: Array, spread_per_kwh: float
) -> Array:
    """By period. Rows are stays. `bought_kwh` is NaN where no purchase is known."""
    is_known = ~np.isnan(bought_kwh)
    bought_kwh = np.where(is_known, bought_kwh, 0.0)
    width_kwh = _WIDTH * tolerance_kwh + _LEAST_TOLERANCE * np.abs(bought_kwh).sum() / is_known.sum() + 1e-9
    # No load is below zero, so where little was bought, a little more is surely beyond it.
    width_kwh = np.minimum(width_kwh, np.abs(bought_kwh) + 1e-9)
    load_kwh, price = bought_kwh, spread_per_kwh * is_known * (bought_kwh <= 0)
    for done in range(_ROUNDS):
        load_kwh = load_kwh + (cheapest(cost + price, room_kwh, need_kwh).sum(axis=0) - load_kwh) / (done + 2)
        price = spread_per_kwh * is_known * np.where(bought_kwh > 0, np.tanh((load_kwh - bought_kwh) / width_kwh), 1)
    return np.asarray(price)


def _first_period(
    cost: Array, room_kwh: Array, need_kwh: Array, bought_kwh: float, spread_per_kwh: float
) -> tuple[Array, Array, float]:
    """Each car's energy now and the marginal value of its first kWh; and the shadow price now.

    A kWh now spares a car the dearest that it would take later. Those that spare most go first: while the purchase
    lasts, if they lose less than the spread, and beyond it if they gain more.
    """
    order, cars = cost[:, 1:].argsort(axis=1, kind="stable"), np.arange(len(cost))[:, None]
    gain, later_kwh = cost[:, 1:][cars, order] - cost[:, :1], room_kwh[:, 1:][cars, order]
    waiting_kwh = in_order(later_kwh, need_kwh)
    due_kwh = np.clip(need_kwh - waiting_kwh.sum(axis=1), 0, room_kwh[:, 0])
    spared_kwh = waiting_kwh - in_order(later_kwh, (need_kwh - room_kwh[:, 0]).clip(0))
    car, place = np.nonzero(spared_kwh > 1e-12)
    queue = np.argsort(-gain[car, place], kind="stable")
    car, gain, spared_kwh = car[queue], gain[car, place][queue], spared_kwh[car, place][queue]
    left_kwh = bought_kwh - due_kwh.sum() - (spared_kwh.cumsum() - spared_kwh)
    taken_kwh = np.where(gain > spread_per_kwh, spared_kwh, left_kwh.clip(0, spared_kwh) * (gain > -spread_per_kwh))
    beyond_kwh = due_kwh.sum() + taken_kwh.sum() - bought_kwh
    if abs(beyond_kwh) > 1e-9:
        price_now = np.sign(beyond_kwh) * spread_per_kwh
    else:
        price_now = gain[taken_kwh < spared_kwh].max(initial=-spread_per_kwh)
    most_gain = np.full(len(cost), np.nan)
    most_gain[car[::-1]] = gain[::-1]
    return due_kwh + np.bincount(car, taken_kwh, len(cost)), cost[:, 0] + most_gain, float(price_now)
