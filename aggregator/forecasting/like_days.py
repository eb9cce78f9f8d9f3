"""The sessions of recent days like the planned one, moved onto it. `docs/methods.md` has the constants' origin."""

from __future__ import annotations

from datetime import date
from typing import NamedTuple

import numpy as np

from ..clock import DAY, from_wall, to_wall
from ..formulation import Array
from .calendars import likeness
from .coverage import holes
from .forecast import Outlook

PAST_DAYS = 28
_HALF_LIFE_DAYS = 60
_SAME_KIND, _OTHER_KIND = 0.7, 0.01
_LEAST_WEIGHT = 0.03  # of the heaviest day's
_NEWEST_WEIGHT = 0.7  # its longest sessions have not ended yet
_CHANCE_GROWTH = 0.25  # in logarithms
_MOST_SESSIONS = 20_000


class LikeDays(NamedTuple):
    """Sessions in the periods of three days, of which the planned one is the middle. Each touches it."""

    ages: Array
    """For each of the days that they come from, the days from it to the planned one."""
    day_weight: Array
    """For each of those. The other fields are by session."""
    day: Array
    vehicle: Array
    first: Array
    stop: Array
    stated_stop: Array
    """NaN where the driver stated no departure."""
    need_kwh: Array
    scale: Array
    """How many sessions it stands for, given the fleet's growth and the sampling."""


def like_days(outlook: Outlook, edges: Array, country: str | None) -> LikeDays:
    sessions, day = outlook.sessions, outlook.day
    rows = np.flatnonzero(sessions.end > day.plus(-PAST_DAYS - 1).start)
    midnight = (day.date - date(1970, 1, 1)).days
    first_age, last_age = (
        midnight - to_wall(t, day.clock) // DAY for t in (sessions.start[rows], sessions.end[rows] - 1)
    )
    ages, day_weight = _weighted_ages(outlook, country)
    growth = _growth(np.bincount(last_age, sessions.amount[rows], PAST_DAYS + 2), ages, outlook)
    touching = [rows[(last_age <= age) & (age <= first_age)] for age in ages]
    rows, own_day = np.concatenate([rows[:0], *touching]), np.repeat(np.arange(len(ages)), list(map(len, touching)))
    if (stride := len(rows) // _MOST_SESSIONS + 1) > 1:
        some = np.lexsort((to_wall(sessions.start[rows], day.zone) % DAY, own_day))[stride // 2 :: stride]
        all_kwh, some_kwh = (np.bincount(own_day[of], sessions.amount[rows[of]], len(ages)) for of in (..., some))
        rows, own_day, growth = rows[some], own_day[some], growth * all_kwh / np.maximum(some_kwh, 1e-9)

    def moved(moments: Array) -> Array:
        shifted, _ = from_wall(to_wall(moments, day.zone) + ages[own_day] * DAY, day.zone)
        return np.asarray((shifted - edges[0] + day.step_seconds // 2) // day.step_seconds)

    first, periods = moved(sessions.start[rows]), len(edges) - 1
    stop = np.maximum(moved(sessions.end[rows]), first + 1)
    said = sessions.stated_ends(rows)
    stated = np.where(np.isnan(said), np.nan, moved(np.fmax(said, sessions.start[rows]).astype(np.int64)))
    cut_first, cut_stop, cut_stated = (
        np.clip(each, 0, periods) for each in (first, stop, np.maximum(stated, first + 1))
    )
    need_kwh = sessions.amount[rows] * (cut_stop - cut_first) / (stop - first)
    stays = cut_first, cut_stop, cut_stated
    return LikeDays(ages, day_weight, own_day, sessions.vehicle[rows], *stays, need_kwh, growth[own_day])


def _covered(outlook: Outlook, ages: Array) -> Array:
    """Not before the history, nor its first day, which lacks the night before; and in none of its holes."""
    day = outlook.day
    covered = ages < (day.date - outlook.history.first_date).days
    for first, last in holes(outlook.history, day):
        covered &= (ages > (day.date - first).days) | (ages < (day.date - last).days - 1)
    return np.asarray(covered)


def _weighted_ages(outlook: Outlook, country: str | None) -> tuple[Array, Array]:
    day, ages = outlook.day, np.arange(2, PAST_DAYS + 1)
    ages = ages[_covered(outlook, ages)]
    if not len(ages):
        ages = np.array([min(max((day.date - outlook.sessions.last_date).days, 1), PAST_DAYS)])
    weight = likeness([day.plus(-int(age)).date for age in ages], day.date, country, _SAME_KIND, _OTHER_KIND)
    weight *= 0.5 ** (ages / _HALF_LIFE_DAYS) * np.where(ages == 2, _NEWEST_WEIGHT, 1)
    kept = weight >= _LEAST_WEIGHT * weight.max()
    return ages[kept], weight[kept] / weight[kept].sum()


def _growth(kwh_by_age: Array, ages: Array, outlook: Outlook) -> Array:
    """From the energy of each day's own week to the latest's. A small difference may be chance, and counts in part."""
    past = np.arange(2, PAST_DAYS + 1)
    is_whole = np.convolve(_covered(outlook, past), np.ones(7), "valid") == 7
    weeks_kwh, middles = np.convolve(kwh_by_age[past], np.ones(7), "valid")[is_whole], past[3:-3][is_whole]
    if not len(middles) or not weeks_kwh[0]:
        return np.ones(len(ages))
    own_kwh = np.interp(ages, middles, weeks_kwh)
    change = np.log(np.clip(weeks_kwh[0] / np.maximum(own_kwh, 1e-9), 0.1, 10))
    return np.asarray(np.exp(change * (change**2 + 0.3 * _CHANCE_GROWTH**2) / (change**2 + _CHANCE_GROWTH**2)))
