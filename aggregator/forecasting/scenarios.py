"""Recent days' sessions, as the scenarios of the pooled model.

A session belongs to the day on which it ends, so every day up to the last but one is known in full. A day's
age is how many days it lies before the day that is planned. `docs/methods.md` says how the constants were chosen.
"""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

import numpy as np
import xarray as xr

from ..clock import DAY, to_wall
from ..formulation import Array
from .cycles import Cycles
from .forecast import Outlook

SCENARIO_DAYS = 28
HALF_LIFE_DAYS = 28
MAX_GROUPS = 24
"""Of sessions in one scenario, at one site."""
_GROUPS_AT_ALL_SITES = 72
_LIKE_NIGHTS = 1.5  # the greatest ratio between two nights' energy at which one can stand for the other
_LEAST_WEIGHT = 0.05  # of the heaviest scenario's
_ABOVE_THE_MEAN = 0.3  # in standard deviations of a day's energy


def scenarios(outlook: Outlook, max_groups: int = MAX_GROUPS) -> xr.Dataset:
    day, slots = outlook.day, DAY // outlook.day.step_seconds
    cycles, session_age, joined_age = _recent_cycles(outlook)
    oldest = min(int(joined_age.max(initial=2)), SCENARIO_DAYS + 1)
    ages = np.arange(min(2, oldest), oldest + 1)

    # Each day's energy by time of day, as if all the vehicles of today had been there.
    growth = max(len(joined_age), 1) / np.maximum((joined_age[:, None] >= ages).sum(axis=0), 1)
    by_age = cycles.spread(cycles.need_kwh / cycles.length, session_age, SCENARIO_DAYS + 2, slots)
    profiles = by_age[ages] * growth[:, None] + 1e-9
    likeness, correction = _compare(ages, profiles)

    weight = 0.5 ** (ages / HALF_LIFE_DAYS) * likeness**2
    kept = weight >= _LEAST_WEIGHT * weight.max()
    weight = weight[kept] / weight[kept].sum()
    scales = (growth * correction)[kept] * _evening_out((profiles.sum(axis=1) * correction)[kept], weight)
    days = (cycles.take(session_age == age, scale) for age, scale in zip(ages[kept], scales, strict=True))
    sites = np.unique(outlook.site_rows) if len(outlook.site_rows) else np.zeros(1, dtype=int)
    most = min(max_groups, max(_GROUPS_AT_ALL_SITES // len(sites), 2))
    groups = (_merged(each, sites, most, slots) for each in days)
    data = scenario_data(weight, [(need_kwh, window_kw[:, day.slots]) for need_kwh, window_kw in groups])
    if not len(outlook.grid.sites):
        return data
    session_site = np.repeat(np.where(sites < len(outlook.grid.sites), sites, -1), most)
    return data.assign(session_site=("session", session_site[: data.sizes["session"]]))


def _merged(cycles: Cycles, sites: Array, most: int, slots: int) -> tuple[Array, Array]:
    """Each site has the same places in every scenario."""
    needs, windows = zip(*(cycles.take(cycles.site == site).merged(most, slots) for site in sites), strict=True)
    gaps = [*(most - len(each) for each in needs[:-1]), 0]
    return (
        np.concatenate([np.pad(each, (0, gap)) for each, gap in zip(needs, gaps, strict=True)]),
        np.concatenate([np.pad(each, ((0, gap), (0, 0))) for each, gap in zip(windows, gaps, strict=True)]),
    )


def scenario_data(weight: Array, groups: Sequence[tuple[Array, Array]]) -> xr.Dataset:
    """From each scenario's needs and windows. Scenarios with fewer sessions are filled up with empty ones."""
    most = max(1, *(len(need) for need, _ in groups))
    need_kwh = np.array([np.pad(need, (0, most - len(need))) for need, _ in groups], dtype=float)
    window_kw = np.array([np.pad(window, ((0, most - len(window)), (0, 0))) for _, window in groups], dtype=float)
    return xr.Dataset(
        {
            "weight": ("scenario", weight),
            "need_kwh": (("scenario", "session"), need_kwh),
            "window_kw": (("scenario", "session", "period"), window_kw),
            "ceiling_kw": ("period", window_kw.sum(axis=1).max(axis=0)),
        }
    )


def _recent_cycles(outlook: Outlook) -> tuple[Cycles, Array, Array]:
    """The sessions, the age of each, and the age of the first session of each vehicle that has one among them."""
    sessions, day = outlook.sessions, outlook.day
    step, today = day.step_seconds, (day.date - date(1970, 1, 1)).days
    rows = np.flatnonzero(sessions.end > day.plus(-SCENARIO_DAYS - 1).edges[0])
    start, end = (to_wall(moments[rows], day.zone) for moments in (sessions.start, sessions.end))
    first = (start + step // 2) // step
    length = np.maximum((end + step // 2) // step - first, 1) * step / DAY
    max_kw = outlook.fleet["max_kw"].values[sessions.vehicle[rows]]
    need_kwh = np.minimum(sessions.amount[rows], max_kw * length * 24)
    # A stay of several days goes round once, and may need more in that round than its rating gives.
    site = outlook.site_rows[sessions.vehicle[rows]]
    cycles = Cycles(first * step % DAY / DAY, np.minimum(length, 1), np.maximum(max_kw, need_kwh / 24), need_kwh, site)

    def age_at(ends: Array) -> Array:
        return np.asarray(today - (to_wall(ends, day.clock) - 1) // DAY)

    first_ends = sessions.end[sessions.first_records[np.unique(sessions.vehicle[rows])]]
    # A car that is first seen within its fleet's usual pause between sessions was there all along.
    pauses = np.diff(sessions.end[rows])[np.diff(sessions.vehicle[rows]) == 0]
    founded = sessions.end.min(initial=day.start)
    is_founder = first_ends <= founded + (np.quantile(pauses, 0.9) if len(pauses) else np.inf)
    midnight = (to_wall(day.edges[:1], day.zone)[0] % DAY) / DAY
    cycles, age = _unwrapped(cycles, age_at(sessions.end[rows]), midnight)
    return cycles, age, age_at(np.where(is_founder, founded, first_ends))


def _unwrapped(cycles: Cycles, age: Array, midnight: float) -> tuple[Cycles, Array]:
    """A night wraps round so as to stand for the next one too. On a weekday whose two nights differ, it cannot.

    There, the unmatched share of each night keeps to its own side of midnight, with the need of that time.
    """
    evening = (midnight - cycles.start) % 1
    crosses = (evening > 1e-9) & (evening < cycles.length - 1e-9) & (cycles.length < 1)
    weekday, oldest = age % 7, age.max(initial=0)
    nights = np.bincount(np.arange(2, max(oldest, 2)) % 7, minlength=7)
    if not nights.all():
        return cycles, age
    counted = (crosses | (cycles.length >= 1)) & (age >= 2) & (age < oldest)
    ending_kwh = np.bincount(weekday, cycles.need_kwh * counted, 7) / nights
    # The fewer sessions a night has had, the further chance can put it below its usual.
    matched_kwh = ending_kwh * (_LIKE_NIGHTS + 2 / np.sqrt(np.maximum(np.bincount(weekday, counted, 7), 1)))

    def unmatched(other_weekday: Array) -> Array:
        return np.asarray(
            crosses * np.clip(1 - matched_kwh[other_weekday] / np.maximum(ending_kwh[weekday], 1e-9), 0, 1)
        )

    mornings, evenings = unmatched((weekday - 1) % 7), unmatched((weekday + 1) % 7) * (age <= SCENARIO_DAYS)
    before = evening / cycles.length
    daily_fit = cycles._replace(start=np.full(len(age), midnight), length=cycles.length - evening)
    parts = (
        (cycles, 1 - mornings, age),
        (daily_fit._replace(need_kwh=cycles.need_kwh * (1 - before)), mornings, age),
        (cycles._replace(length=evening, need_kwh=cycles.need_kwh * before), evenings, age + 1),
    )
    taken = [part.take(share > 0, share[share > 0]) for part, share, _ in parts]
    return Cycles(*map(np.concatenate, zip(*taken, strict=True))), np.concatenate(
        [at[share > 0] for _, share, at in parts]
    )


def _compare(ages: Array, profiles: Array) -> tuple[Array, Array]:
    """For each day: how like the planned weekday its own is, and a factor that takes its energy half-way there.

    The factor allows for the weekday, and for how busy the day's week was against the latest.
    """
    if len(ages) < 7:
        return np.ones(len(ages)), np.ones(len(ages))
    weekdays = np.array([profiles[ages % 7 == apart].mean(axis=0) for apart in range(7)])
    own, planned = weekdays[ages % 7], weekdays[0]
    likeness = np.minimum(own, planned).sum(axis=1) / np.maximum(own, planned).sum(axis=1)
    weeks = np.convolve(profiles.sum(axis=1), np.ones(7), "valid")
    own_week = weeks[np.clip(np.arange(len(ages)) - 3, 0, len(weeks) - 1)]
    ratios = np.clip([planned.sum() / own.sum(axis=1), weeks[0] / own_week], 0.5, 2)
    return likeness, np.sqrt(ratios.prod(axis=0))


def _evening_out(energy: Array, weight: Array) -> Array:
    """For each day, a factor that takes its energy half-way to a little above the mean.

    Otherwise only the few busiest days bind, and the purchase takes on their accidents of timing.
    """
    mean = weight @ energy
    usual = mean + _ABOVE_THE_MEAN * np.sqrt(weight @ (energy - mean) ** 2)
    return np.asarray(np.sqrt(np.clip(usual / energy, 0.25, 4)))
