"""A building's load, less its generation: what is usual at each time, corrected by what the meter shows now."""

from __future__ import annotations

import numpy as np

from ..clock import DAY, HOUR, from_wall, to_wall
from ..domain.grid import Site
from ..formulation import Array
from .calendars import is_day_off

_PAST_DAYS, _LIKE_DAYS = 28, 6
_HALF_LIFE_HOURS = 4.0
_STEP = 900


def usual_load_kw(site: Site, edges: Array, known_until: int, country: str | None) -> Array:
    """The mean of the latest days of the same kind, at the same time on the wall clock."""
    today = int(to_wall(np.array([known_until]), site.zone)[0] // DAY)
    days = np.arange(today - _PAST_DAYS, today)
    starts = from_wall((days[:, None] * DAY + np.arange(0, DAY, _STEP)).ravel(), site.zone)[0]
    grid = np.arange(starts.min(), known_until + 1, _STEP)
    past_kw = np.append(site.known_load_kw(grid), np.nan)[np.minimum((starts - grid[0]) // _STEP, len(grid) - 1)]
    past_kw, usual_kw = past_kw.reshape(len(days), -1)[::-1], np.empty((2, DAY // _STEP))
    for is_off in (0, 1):
        is_known = ~np.isnan(past_kw)
        is_alike = is_known & (is_day_off(days, country)[::-1, None] == is_off)
        counts = np.where(is_alike.any(axis=0), is_alike, is_known)
        counts &= counts.cumsum(axis=0) <= _LIKE_DAYS
        total_kw, count = np.where(counts, past_kw, 0).sum(axis=0), counts.sum(axis=0)
        usual_kw[is_off] = np.divide(total_kw, count, out=np.full(len(count), np.nan), where=count > 0)
    day, second = np.divmod(to_wall((edges[:-1] + edges[1:]) // 2, site.zone), DAY)
    return np.asarray(usual_kw[is_day_off(day, country).astype(int), second // _STEP])


def corrected_kw(usual_kw: Array, reading_kw: Array, edges: Array, is_given: Array) -> Array:
    """Sites by periods. The present error fades, and does not touch a forecast that the user `is_given`.

    Where nothing is usual, the reading lasts. Where there is no reading, NaN, the first period is as usual.
    """
    error_kw = np.nan_to_num(reading_kw - usual_kw[:, 0])[:, None]
    load_kw = usual_kw + ~is_given * error_kw * 0.5 ** ((edges[:-1] - edges[0]) / HOUR / _HALF_LIFE_HOURS)
    load_kw[:, 0] = np.where(np.isnan(reading_kw), usual_kw[:, 0], reading_kw)
    return np.asarray(np.nan_to_num(np.where(np.isnan(load_kw), load_kw[:, :1], load_kw)))
