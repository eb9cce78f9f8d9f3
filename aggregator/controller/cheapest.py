"""The charging model for cars that share nothing: each takes its cheapest periods. Rows are cars, columns periods."""

from __future__ import annotations

import numpy as np

from ..formulation import Array


def in_order(room_kwh: Array, need_kwh: Array) -> Array:
    """Fill each row's periods from the first."""
    taken_kwh = room_kwh.cumsum(axis=1)
    np.minimum(taken_kwh, need_kwh[:, None], out=taken_kwh)
    taken_kwh[:, 1:] -= taken_kwh[:, :-1]
    return taken_kwh


def cheapest(price: Array, room_kwh: Array, need_kwh: Array) -> Array:
    order, taken_kwh = (np.arange(len(price))[:, None], price.argsort(axis=1, kind="stable")), np.empty(room_kwh.shape)
    taken_kwh[order] = in_order(room_kwh[order], need_kwh)
    return taken_kwh


def marginal_price(price: Array, taken_kwh: Array, need_kwh: Array, otherwise: Array) -> Array:
    """Of each row's last kWh; `otherwise` where the need is not met."""
    dearest = np.where(taken_kwh > 1e-9, price, -np.inf).max(axis=1, initial=-np.inf)
    return np.where((taken_kwh.sum(axis=1) < need_kwh - 1e-9) | np.isinf(dearest), otherwise, dearest)


def two_way(
    buying: Array, selling: Array, up_kwh: Array, down_kwh: Array, need_kwh: Array, lowest_kwh: Array | float
) -> Array:
    """The best change of level in each period, from its prices for a kWh of level, and how far it can rise and fall.

    Going back from the need at departure gives, for each period and each of its two prices, the level that is worth
    holding after it. That is optimal unless a selling price exceeds its buying price, which pays for wasting energy.
    """
    buying, selling, up_kwh, down_kwh = (each.T.copy() for each in (buying, selling, up_kwh, down_kwh))
    now, need_kwh = np.stack([buying, selling], axis=1), need_kwh.astype(buying.dtype)
    wanted_kwh = np.broadcast_to(need_kwh, now.shape).copy()
    for later in range(len(now) - 1, 0, -1):  # for every earlier period at once
        level_kwh, price = wanted_kwh[:later], now[:later]
        level_kwh += down_kwh[later] * (selling[later] > price)
        level_kwh -= up_kwh[later] * (buying[later] <= price)
        np.maximum(np.minimum(level_kwh, need_kwh, out=level_kwh), lowest_kwh, out=level_kwh)
    change_kwh, level_kwh = np.empty(buying.shape), np.zeros(len(need_kwh))
    for period, (charge_to_kwh, discharge_to_kwh) in enumerate(wanted_kwh):
        rise_kwh = np.clip(charge_to_kwh - level_kwh, 0, up_kwh[period])
        fall_kwh = np.clip(level_kwh - discharge_to_kwh, 0, down_kwh[period])
        change_kwh[period] = np.where(rise_kwh > 0, rise_kwh, -fall_kwh)
        level_kwh += change_kwh[period]
    return change_kwh.T
