"""Plain arithmetic over the limits. It knows no price, need or departure, and never waits for a solver."""

from __future__ import annotations

import numpy as np

from ..formulation import Array

_EPSILON = 1e-7
_ROUNDS = 40


def even_shares(weights: Array, room: Array, floor_kw: Array, most_kw: Array, order: Array) -> Array:
    """The floor for as many as fit, in their `order`, and the rest evenly. What one cannot take goes to the others.

    `weights` is takers by limits, and `room` by limit. None gets more than its `most_kw`.
    """
    room = np.maximum(room, 0)
    if (most_kw @ weights <= room + _EPSILON).all():
        return most_kw
    least_kw, is_open = np.minimum(floor_kw, most_kw), most_kw > 0
    if (least_kw @ weights > room + _EPSILON).any():
        left = room
        for taker in order[is_open[order]].tolist():
            is_open[taker] = ((after := left - least_kw[taker] * weights[taker]) >= -_EPSILON).all()
            left = after if is_open[taker] else left
    share_kw = least_kw * is_open
    for _ in range(_ROUNDS):
        left = room - share_kw @ weights
        is_open &= (share_kw < most_kw - _EPSILON) & ~(weights[:, left < _EPSILON] > 0).any(axis=1)
        if not is_open.any():
            break
        load = is_open @ weights
        step_kw = (left[load > 0] / load[load > 0]).min(initial=np.inf)
        share_kw = np.where(is_open, np.minimum(share_kw + step_kw, most_kw), share_kw)
    return np.asarray(share_kw)


def lowered(decided_kw: Array, weights: Array, room: Array, floor_kw: Array, order: Array) -> Array:
    """What was decided, by taker and period, lowered until it fits the `room`, which is by limit and period."""
    by_period = (even_shares(weights, own, floor_kw, kw, order) for own, kw in zip(room.T, decided_kw.T, strict=True))
    return np.column_stack(list(by_period))
