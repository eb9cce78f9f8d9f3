"""The policy of a plain load manager: every car at once, on an even share of the limits."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..controller import Horizon, Reason, Schedule, Setpoints
from ..controller.even_shares import even_shares
from ..controller.limits import DRAWING
from .observe import Situation


def evenly(situation: Situation, periods: int | None = None) -> Schedule:
    """For so many periods, or all. A car's share is free again once it has left or has its need."""
    rows, edges = situation.rows, situation.edges[: None if periods is None else periods + 1]
    cars, limits = situation.cars.take(rows), situation.limits.for_cars(rows)
    weights = limits.weights.toarray() if len(limits) else np.zeros((len(rows), 0))
    order = np.lexsort((situation.snapshot.sessions.plugged_at[rows], -cars.priority))
    hours, need_kwh = Horizon(edges, np.zeros(len(edges) - 1)).presence(cars.hours_left), cars.need_kwh
    power_kw = np.zeros(hours.shape)
    for period, own_hours in enumerate(hours.T):
        most_kw = np.clip(need_kwh / np.maximum(own_hours, 1e-9), cars.floor_kw, cars.max_kw)
        most_kw *= (own_hours > 0) & (need_kwh > 1e-9)
        power_kw[:, period] = even_shares(weights, limits.capacity[DRAWING, :, period], cars.floor_kw, most_kw, order)
        need_kwh = need_kwh - power_kw[:, period] * own_hours
    as_stated = replace(cars, need_kwh=np.nan_to_num(cars.need_kwh, posinf=0))
    reason, no_price = np.where(power_kw[:, 0] > 0, Reason.SHARED, Reason.LIMITED), np.full(len(rows), np.nan)
    return Schedule(Setpoints(as_stated, edges, power_kw), reason, no_price, no_price)
