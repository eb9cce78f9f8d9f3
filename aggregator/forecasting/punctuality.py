"""How often drivers leave before the time that they stated, and when."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..clock import DAY, HOUR, to_wall
from ..controller.indexing import ragged
from ..domain.history import History
from ..formulation import Array

PAST_DAYS = 56
_BINS_AN_HOUR = 2
_EARLY_HOURS = (np.arange(12 * _BINS_AN_HOUR) + 0.5) / _BINS_AN_HOUR
"""The middle of each bin of time before the stated departure. The last stands for all that is earlier."""
_MOST_SESSIONS = 20_000
_STEP = 900
_PRIOR_HOURS = 10.0  # of stay in each bin, for which the cautious default counts
_PRIOR_LEAVERS = 2.0  # likewise, for the time of day making no difference


class Punctuality(NamedTuple):
    """The hazard of leaving early, an hour, is a product: by how early it is, and by the time of day."""

    by_earliness: Array
    by_hour_of_day: Array

    def staying(self, hours_left: Array, hour_of_day: Array, periods: int, step_hours: float = 0.25) -> Array:
        """Cars by periods: the chance that a car which is here at that `hour_of_day` still is when each begins."""
        ahead_hours = step_hours * np.arange(1, periods)
        hazard = self.by_earliness[_earliness_bin(hours_left[:, None] - ahead_hours)]
        hazard *= self.by_hour_of_day[_clock_bin(hour_of_day[..., None] + ahead_hours)]
        return np.column_stack([np.ones(len(hours_left)), np.exp(-step_hours * hazard.cumsum(axis=1))])


CAUTIOUS = Punctuality(0.002 + 0.16 * np.exp(-_EARLY_HOURS / 1.5), np.ones(24 * _BINS_AN_HOUR))
"""Without a record: one car in five leaves early, and one in fourteen by more than two hours."""


def learn_punctuality(known: History | None) -> Punctuality:
    """Each hazard is those who left over the hours in which they could have. The two factors are fitted in turn."""
    if known is None or known.stated_end is None or not len(known):
        return CAUTIOUS
    rows = np.flatnonzero((known.end > known.end.max() - PAST_DAYS * DAY) & ~np.isnan(known.stated_end))
    rows = rows[:: len(rows) // _MOST_SESSIONS + 1]
    first, real, stated = (
        np.rint(each[rows] / _STEP).astype(int) for each in (known.start, known.end, known.stated_end)
    )
    real = np.maximum(real, first + 1)
    session, boundary = ragged(first + 1, np.maximum(np.minimum(real + 1, stated), first + 1))
    hour_of_day = to_wall(boundary * _STEP, known.zone) % DAY / HOUR
    cell = _earliness_bin((stated[session] - boundary) * _STEP / HOUR) * 24 * _BINS_AN_HOUR + _clock_bin(hour_of_day)
    shape = (len(_EARLY_HOURS), 24 * _BINS_AN_HOUR)
    hours = np.bincount(cell, minlength=shape[0] * shape[1]).reshape(shape) * _STEP / HOUR
    left = np.bincount(cell[boundary == real[session]], minlength=hours.size).reshape(shape)
    by_earliness, by_hour = CAUTIOUS
    for _ in range(8):
        by_earliness = (left.sum(axis=1) + _PRIOR_HOURS * CAUTIOUS.by_earliness) / (hours @ by_hour + _PRIOR_HOURS)
        by_hour = (left.sum(axis=0) + _PRIOR_LEAVERS) / (by_earliness @ hours + _PRIOR_LEAVERS)
    return Punctuality(by_earliness, by_hour)


def _earliness_bin(hours_early: Array) -> Array:
    return np.asarray(np.clip(hours_early * _BINS_AN_HOUR - 1e-9, 0, len(_EARLY_HOURS) - 1).astype(np.intp))


def _clock_bin(hour_of_day: Array) -> Array:
    return np.asarray((hour_of_day * _BINS_AN_HOUR + 1e-9).astype(np.intp) % (24 * _BINS_AN_HOUR))
