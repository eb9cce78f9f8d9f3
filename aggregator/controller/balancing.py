"""A short cut for cars that share only the purchase: shadow prices from a few rounds of sorting, without a solver.

In each round every car takes its cheapest periods, and a period grows dearer where the rounds' mean load is above the
purchase. That is Frank and Wolfe's method on the charging model, with the tiers of its spread smoothed.
"""

from __future__ import annotations

import numpy as np

from ..formulation import Array
from .cheapest import cheapest, in_order

_ROUNDS = 4
_LEAST_TOLERANCE = 0.1  # of the mean purchase; without some, the rounds would swing
_WIDTH = 1.5  # in tolerances


def shadow_prices(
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


def first_period(
    cost: Array, room_kwh: Array, need_kwh: Array, bought_kwh: float, spread_per_kwh: float
) -> tuple[Array, Array, float]:
    """Each car's energy now and the marginal value of its first kWh; and the shadow price now.

    A kWh now spares a car the dearest that it would take later. Those that spare most go first: while the purchase
    lasts, if they lose less than the spread, and beyond it if they gain more.
    """
    order, cars = cost[:, 1:].argsort(axis=1), np.arange(len(cost))[:, None]
    gain, later_kwh = cost[:, 1:][cars, order] - cost[:, :1], room_kwh[:, 1:][cars, order]
    waiting_kwh = in_order(later_kwh, need_kwh)
    due_kwh = np.clip(need_kwh - waiting_kwh.sum(axis=1), 0, room_kwh[:, 0])
    car, place = np.nonzero(
        (spared_kwh := waiting_kwh - in_order(later_kwh, (need_kwh - room_kwh[:, 0]).clip(0))) > 1e-12
    )
    queue = np.argsort(-gain[car, place], kind="stable")
    car, gain, spared_kwh = car[queue], gain[car, place][queue], spared_kwh[car, place][queue]
    left_kwh = bought_kwh - due_kwh.sum() - (spared_kwh.cumsum() - spared_kwh)
    taken_kwh = np.where(gain > spread_per_kwh, spared_kwh, left_kwh.clip(0, spared_kwh) * (gain > -spread_per_kwh))
    refused = gain[taken_kwh < spared_kwh]
    price_now = refused[0] if len(refused) and due_kwh.sum() + taken_kwh.sum() >= bought_kwh - 1e-9 else -spread_per_kwh
    price_now = (
        spread_per_kwh if due_kwh.sum() + taken_kwh.sum() > bought_kwh + 1e-9 else max(price_now, -spread_per_kwh)
    )
    most_gain = np.full(len(cost), np.nan)
    most_gain[car[::-1]] = gain[::-1]
    return due_kwh + np.bincount(car, taken_kwh, len(cost)), cost[:, 0] + most_gain, float(price_now)
