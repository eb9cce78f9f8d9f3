"""When a driver usually leaves, to be offered to them as their time."""

from __future__ import annotations

import numpy as np

from ...clock import DAY, HOUR, from_wall, to_wall
from ...domain.history import History
from ...formulation import Array
from ..clock import quarter_of

_LATEST, _FEWEST = 60, 3  # stays
_ALIKE_SECONDS = 3 * HOUR


def usual_departure(stays: History, vehicle: int, arrived: int, now: int) -> int | None:
    """The median over the stays that began at about that time of day; on that weekday, if there are enough.

    None if there are too few, or if that time has passed.
    """
    rows = np.arange(*np.searchsorted(stays.vehicle, [vehicle, vehicle + 1]))[-_LATEST:]
    if len(rows) < _FEWEST:
        return None
    came, left = to_wall(stays.start[rows], stays.zone), to_wall(stays.end[rows], stays.zone)
    today = to_wall(np.array([arrived]), stays.zone)
    days_ago = np.rint((today - came) / DAY).astype(np.int64)
    is_alike = np.abs(came + days_ago * DAY - today) <= _ALIKE_SECONDS
    for is_such_a_day in (days_ago % 7 == 0, _before_a_weekend(came) == _before_a_weekend(today), True):
        if (chosen := is_alike & is_such_a_day).sum() >= _FEWEST:
            wall = np.quantile((left + days_ago * DAY)[chosen], [0.5], method="lower")
            usual = quarter_of(int(from_wall(wall.astype(np.int64), stays.zone)[0][0]))
            return usual if usual > now else None
    return None


def _before_a_weekend(wall: Array) -> Array:
    """Whether the half day after it ends on a Saturday or a Sunday."""
    return np.asarray(((wall + DAY // 2) // DAY + 3) % 7 >= 5)
