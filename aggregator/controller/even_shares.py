"""Plain load management. It knows no price, need or departure, and never waits for a solver."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from ..formulation import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Weights: TypeAlias = "Array | csr_array"
_EPSILON = 1e-7
_ROUNDS = 40


def even_shares(weights: Weights, room: Array, floor_kw: Array, most_kw: Array, order: Array) -> Array:
    """The floor for as many as fit, in their `order`, and the rest evenly. What one cannot take goes to the others.

    `weights` is takers by limits, and `room` by limit. None gets more than its `most_kw`. With a first axis on `room`
    and `most_kw`, several cases are shared at once.
    """
    room = np.maximum(room, 0)
    if (most_kw @ weights <= room + _EPSILON).all():
        return most_kw
    links, least_kw, is_open = _Links.of(weights), np.minimum(floor_kw, most_kw), most_kw > 0
    if (least_kw @ weights > room + _EPSILON).any():
        is_open &= _fit_in_turn(links, room, least_kw, order)
    settled_kw = share_kw = least_kw * is_open
    # Each round, all rise as far as their tightest limit allows. Those that are then sated, or at a full limit, stay.
    for _ in range(_ROUNDS):
        load = is_open @ weights
        rise_kw = np.where(load > 0, np.maximum(room - settled_kw @ weights, 0) / np.maximum(load, _EPSILON), np.inf)
        share_kw = np.where(is_open, np.minimum(settled_kw + links.least(rise_kw), most_kw), settled_kw)
        is_open &= (share_kw < most_kw) & (links.least(room - share_kw @ weights) > _EPSILON)
        if not is_open.any():
            break
        settled_kw = np.where(is_open, settled_kw, share_kw)
    return np.asarray(share_kw)


class _Links(NamedTuple):
    """Each taker's limits and its weights there, from its start until the next one's."""

    starts: Array
    limit: Array
    weight: Array

    @classmethod
    def of(cls, weights: Weights) -> _Links:
        taker, limit = weights.nonzero()
        return cls(np.searchsorted(taker, np.arange(weights.shape[0] + 1)), limit, weights[taker, limit])

    def least(self, by_limit: Array) -> Array:
        """By taker, over its own limits."""
        least, has_any = np.full((*by_limit.shape[:-1], len(self.starts) - 1), np.inf), np.diff(self.starts) > 0
        least[..., has_any] = np.minimum.reduceat(by_limit[..., self.limit], self.starts[:-1][has_any], axis=-1)
        return least


def _fit_in_turn(links: _Links, room: Array, least_kw: Array, order: Array) -> Array:
    left, fits, starts = room + _EPSILON, np.ones(least_kw.shape, bool), links.starts.tolist()
    for taker in order.tolist():
        own = slice(starts[taker], starts[taker + 1])
        load = least_kw[..., taker, None] * links.weight[own]
        fits[..., taker] = (load <= left[..., links.limit[own]]).all(axis=-1)
        left[..., links.limit[own]] -= load * fits[..., taker, None]
    return fits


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
    visits: Visits, weights: Weights, room: Array, sites: int, hours: float, urgency: Array | None = None
) -> tuple[Array, Array]:
    """What is drawn, by case, site and period; and what is missing, by case and session. Both are in kWh.

    `weights` is sessions by limits, and `room` is by case, limit and period. Who came first gets a floor first.
    Shares are even, or by the `urgency` of each session in each period of its stay.
    """
    cases, _, periods = room.shape
    left_kwh, drawn_kwh = np.tile(visits.need_kwh, (cases, 1)), np.zeros((cases, sites, periods))
    by_arrival, rows = visits.first.argsort(kind="stable"), np.zeros(0, int)
    arrivals = np.split(by_arrival, np.searchsorted(visits.first[by_arrival], np.arange(1, periods)))
    for period, arriving in enumerate(arrivals):
        if not len(rows := np.concatenate([rows, arriving])):
            continue
        most_kw, order = np.minimum(visits.max_kw[rows], left_kwh[:, rows] / hours), np.arange(len(rows))
        asked = weights[rows], room[:, :, period], visits.floor_kw[rows], most_kw, order
        if urgency is None:
            taken_kwh = hours * even_shares(*asked)
        else:
            so_far = np.minimum(period - visits.first[rows], urgency.shape[1] - 1)
            taken_kwh = hours * weighted_shares(urgency[rows, so_far], *asked)
        left_kwh[:, rows] -= taken_kwh
        cell = sites * np.arange(cases)[:, None] + visits.site[rows]
        drawn_kwh[:, :, period] = np.bincount(cell.ravel(), taken_kwh.ravel(), cases * sites).reshape(cases, sites)
        rows = rows[(visits.stop[rows] > period + 1) & (left_kwh[:, rows] > _EPSILON).any(axis=0)]
    return drawn_kwh, left_kwh * (left_kwh > 1e-6)
