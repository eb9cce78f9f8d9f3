"""A building's load, less its generation: what is usual at each time, corrected by what the meter shows now."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..clock import DAY, HOUR, from_wall, to_wall
from ..controller.cars import NOBODY, Arrivals
from ..domain.site import Site
from ..formulation import Array
from .calendars import is_day_off

_PAST_DAYS, _LIKE_DAYS = 28, 10
_HALF_LIFE_HOURS, _PRIOR_DAYS = 4.0, 5  # without a record an error fades so; that counts for so many days of one
_DOUBT_HOURS = 3
_DOUBT = 0.5  # a building and the cars are seldom unusual on the same day
_STEP = 900
_SLOTS = DAY // _STEP


@dataclass(frozen=True, eq=False)
class BuildingForecast:
    edges: Array
    usual_kw: Array
    """By period; NaN where the past does not tell."""
    is_given: Array
    """Where the user's own forecast stands in for that, and is taken as it is."""
    errors_kw: Array
    """Past days by periods: how far from the usual the load was, at the same times of day."""

    @classmethod
    def of(cls, site: Site, edges: Array, given_kw: Array, known_until: int, country: str | None) -> BuildingForecast:
        """The usual load is the mean of the latest days of the same kind, at the same time on the wall clock."""
        today = int(to_wall(np.array([known_until]), site.zone)[0] // DAY)
        days = np.arange(today - _PAST_DAYS, today)
        starts = from_wall((days[:, None] * DAY + np.arange(0, DAY, _STEP)).ravel(), site.zone)[0]
        grid = np.arange(starts.min(), known_until + 1, _STEP)
        past_kw = np.append(site.known_load_kw(grid), np.nan)[np.minimum((starts - grid[0]) // _STEP, len(grid) - 1)]
        past_kw, is_off = past_kw.reshape(len(days), _SLOTS), is_day_off(days, country).astype(int)
        usual_kw = np.array([_latest_mean(past_kw, is_off == kind) for kind in (0, 1)])
        day, second = np.divmod(to_wall((edges[:-1] + edges[1:]) // 2, site.zone), DAY)
        # Each past day's errors run on into the days that followed it.
        place = (np.arange(len(days))[:, None] + day - day[0]) % len(days), second // _STEP
        errors_kw = np.nan_to_num(past_kw - usual_kw[is_off])[place][~np.isnan(past_kw).all(axis=1)]
        is_given = ~np.isnan(given_kw)
        usual_kw = np.where(is_given, given_kw, usual_kw[is_day_off(day, country).astype(int), second // _STEP])
        return cls(edges, usual_kw, is_given, errors_kw)

    def ahead_kw(self, first: int, stop: int, reading_kw: float) -> tuple[Array, Array]:
        """The load in those periods, and its standard deviation. The reading is the first's, or NaN.

        Its error carries on as such errors have on past days: a dull morning makes a dull noon, and a worse one.
        """
        usual_kw, is_given, errors_kw = (
            self.usual_kw[first:stop],
            self.is_given[first:stop],
            self.errors_kw[:, first:stop],
        )
        fading = 0.5 ** ((self.edges[first:stop] - self.edges[first]) / HOUR / _HALF_LIFE_HOURS)
        days, squares = len(errors_kw), errors_kw[:, 0] @ errors_kw[:, 0]
        learnt = errors_kw[:, 0] @ errors_kw / squares if squares else fading
        carried = np.clip((days * learnt + _PRIOR_DAYS * fading) / (days + _PRIOR_DAYS), 0, 3)
        load_kw = usual_kw + ~is_given * carried * np.nan_to_num(reading_kw - usual_kw[0])
        load_kw[0] = usual_kw[0] if np.isnan(reading_kw) else reading_kw
        variance = ((errors_kw - carried * errors_kw[:, :1]) ** 2).sum(axis=0) / max(days, 1)
        # Where nothing is usual, the reading lasts.
        return np.nan_to_num(np.where(np.isnan(load_kw), load_kw[0], load_kw)), np.sqrt(variance) * ~is_given


def as_arrivals(site: int, edges: Array, spread_kw: Array) -> Arrivals:
    """A load above its forecast takes up room as cars would that cannot wait. This has one for every few hours."""
    hours = (edges - edges[0]) / HOUR
    heads = 1 + np.flatnonzero(np.diff(edges[1:-1] // (_DOUBT_HOURS * HOUR), prepend=-1))
    if not len(heads) or not spread_kw.any():
        return NOBODY
    begins, ends, kwh = (
        hours[heads],
        hours[np.append(heads[1:], -1)],
        np.add.reduceat(spread_kw * np.diff(hours), heads),
    )
    doubt = Arrivals(
        np.full(len(kwh), site),
        begins,
        ends,
        kwh / (ends - begins),
        kwh,
        np.full(len(kwh), _DOUBT),
        np.zeros(len(kwh), bool),
    )
    return doubt.take(kwh > 1e-6)


def _latest_mean(past_kw: Array, is_alike: Array) -> Array:
    """By time of day. Where no like day has a reading, the others count."""
    is_known = ~np.isnan(past_kw)
    counts = is_known & np.where((is_known & is_alike[:, None]).any(axis=0), is_alike[:, None], True)
    counts &= counts[::-1].cumsum(axis=0)[::-1] <= _LIKE_DAYS
    total_kw, count = np.where(counts, past_kw, 0).sum(axis=0), counts.sum(axis=0)
    return np.asarray(np.divide(total_kw, count, out=np.full(len(count), np.nan), where=count > 0))
