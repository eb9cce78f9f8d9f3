"""Plain load management. It knows no price, need or departure, and never waits for a solver."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..formulation import Array

_EPSILON = 1e-7
_ROUNDS = 40


def even_shares(weights: Array, room: Array, floor_kw: Array, most_kw: Array, order: Array) -> Array:
    """The floor for as many as fit, in their `order`, and the rest evenly. What one cannot take goes to the others.

    `weights` is takers by limits, and `room` by limit. None gets more than its `most_kw`. With a first axis on `room`
    and `most_kw`, several cases are shared at once.
    """
    room = np.maximum(room, 0) + _EPSILON
    if (most_kw @ weights <= room).all():
        return most_kw
    least_kw, is_open = np.minimum(floor_kw, most_kw), most_kw > 0
    if (least_kw @ weights > room).any():
        left = room
        for taker in order.tolist():
            after = left - least_kw[..., taker, None] * weights[taker]
            is_open[..., taker] &= (after >= 0).all(axis=-1)
            left = np.where(is_open[..., taker, None], after, left)
    share_kw = least_kw * is_open
    for _ in range(_ROUNDS):
        left = room - _EPSILON - share_kw @ weights
        is_open &= (share_kw < most_kw - _EPSILON) & ((left < _EPSILON) @ weights.T == 0)
        if not is_open.any():
            break
        load = is_open @ weights
        step_kw = np.where(load > 0, left / np.maximum(load, _EPSILON), np.inf).min(-1, initial=np.inf, keepdims=True)
        share_kw = np.where(is_open, np.minimum(share_kw + step_kw, most_kw), share_kw)
    return np.asarray(share_kw)


def weighted_shares(
    urgency: Array, weights: Array, room: Array, floor_kw: Array, most_kw: Array, order: Array
) -> Array:
    """The same, with what is above the floors in proportion to each taker's `urgency`."""
    shares = even_shares(weights * urgency[:, None], room, floor_kw / urgency, most_kw / urgency, order)
    return np.asarray(urgency * shares)


class Visits(NamedTuple):
    """By session. Each is there from its `first` period until before its `stop`."""

    first: Array
    stop: Array
    need_kwh: Array
    max_kw: Array
    floor_kw: Array
    site: Array


def replayed(
    visits: Visits, weights: Array, room: Array, sites: int, hours: float, urgency: Array | None = None
) -> tuple[Array, Array]:
    """What is drawn, by case, site and period; and what is missing, by case and session. Both are in kWh.

    `weights` is sessions by limits, and `room` is by case, limit and period. Who came first gets a floor first.
    Shares are even, or by the `urgency` of each session in each period of its stay.
    """
    cases, _, periods = room.shape
    urgency = np.ones((len(weights), 1)) if urgency is None else urgency
    left_kwh, drawn_kwh = np.tile(visits.need_kwh, (cases, 1)), np.zeros((cases, sites, periods))
    by_arrival, rows, is_at = visits.first.argsort(kind="stable"), np.zeros(0, int), np.eye(sites)
    arrivals = np.split(by_arrival, np.searchsorted(visits.first[by_arrival], np.arange(1, periods)))
    for period, arriving in enumerate(arrivals):
        if not len(rows := np.concatenate([rows, arriving])):
            continue
        most_kw, order = np.minimum(visits.max_kw[rows], left_kwh[:, rows] / hours), np.arange(len(rows))
        now = urgency[rows, np.minimum(period - visits.first[rows], urgency.shape[1] - 1)]
        given_kw = weighted_shares(now, weights[rows], room[:, :, period], visits.floor_kw[rows], most_kw, order)
        taken_kwh = hours * given_kw
        left_kwh[:, rows] -= taken_kwh
        drawn_kwh[:, :, period] = taken_kwh @ is_at[visits.site[rows]]
        rows = rows[(visits.stop[rows] > period + 1) & (left_kwh[:, rows] > _EPSILON).any(axis=0)]
    return drawn_kwh, left_kwh * (left_kwh > 1e-6)
