"""Plain arithmetic over the limits. It knows no price, need or departure, and never waits for a solver."""

from __future__ import annotations

import numpy as np

from ..controller.even_shares import even_shares
from ..formulation import Array


def lowered(decided_kw: Array, weights: Array, room: Array, floor_kw: Array, order: Array) -> Array:
    """What was decided, by taker and period, lowered until it fits the `room`, which is by limit and period."""
    by_period = (even_shares(weights, own, floor_kw, kw, order) for own, kw in zip(room.T, decided_kw.T, strict=True))
    return np.column_stack(list(by_period))
