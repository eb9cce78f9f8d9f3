"""From records to days: when each vehicle was plugged in, and what it drove."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..clock import DAY, Day, to_wall
from ..controller.indexing import ragged
from ..domain.history import History
from ..formulation import Array


class Observed(NamedTuple):
    """Vehicles by periods."""

    available: Array
    drive_kwh: Array
    left_out_kwh: float = 0.0
    """Metered energy beyond what the ratings allow in the time."""


class Windows(NamedTuple):
    """Sessions in whole periods, counted from some midnight."""

    vehicle: Array
    first: Array
    stop: Array
    max_kw: Array
    need_kwh: Array
    """Metered, and no more than the rating allows in the time."""
    left_out_kwh: Array
    record: Array
    """Its place in the history."""
    stated_stop: Array
    """NaN where the driver stated no departure."""


def observe(history: History, fleet: xr.Dataset, day: Day) -> Observed:
    return (_from_trips if history.kind == "trips" else _from_sessions)(history, fleet, day)


def sessions_of(history: History, fleet: xr.Dataset, until: int) -> History:
    """The sessions; from trips, the stays at home, each needing what was driven since the last.

    A stay that no later trip ends lasts `until`.
    """
    if history.kind == "sessions" or not len(history):
        return replace(history, kind="sessions")
    leaves, returns = (to_wall(moments, history.zone) // DAY for moments in (history.start, history.end - 1))
    tours = history.joined(np.append(False, (np.diff(history.vehicle) == 0) & (leaves[1:] <= returns[:-1])))
    is_last = np.append(np.diff(tours.vehicle) != 0, True)
    end = np.where(is_last, np.maximum(until, tours.end + 1), np.roll(tours.start, -1))
    need_kwh = tours.amount * (fleet["kwh_per_km"] / fleet["efficiency"]).values[tours.vehicle]
    return replace(tours, kind="sessions", start=tours.end, end=end, amount=need_kwh)


def windows(sessions: History, fleet: xr.Dataset, day: Day, periods: int | None = None) -> Windows:
    """The sessions that touch so many periods from the day's start; by default, the day."""
    rows, first, stop = _touching(sessions, day, periods or day.periods)
    vehicle, metered_kwh = sessions.vehicle[rows], sessions.amount[rows]
    max_kw = fleet["max_kw"].values[vehicle]
    need_kwh = np.minimum(metered_kwh, max_kw * (stop - first) * day.step_hours)
    stated = day.rounded(sessions.start[rows], sessions.stated_ends(rows))[1]
    return Windows(vehicle, first, stop, max_kw, need_kwh, metered_kwh - need_kwh, rows, stated)


def _touching(history: History, day: Day, periods: int) -> tuple[Array, Array, Array]:
    start, step = day.edges[0], day.step_seconds
    rows = np.flatnonzero((history.end > start - step) & (history.start < start + periods * step))
    first, stop = day.rounded(history.start[rows], history.end[rows])
    touches = (stop > 0) & (first < periods)
    return rows[touches], first[touches], stop[touches]


def _from_sessions(history: History, fleet: xr.Dataset, day: Day) -> Observed:
    size = len(history.vehicles)
    found = windows(history, fleet, day)
    first, stop = np.maximum(found.first, 0), np.minimum(found.stop, day.periods)
    share = (stop - first) / (found.stop - found.first)
    # Counting arrivals and departures is quicker than `ragged`, since a session covers many periods.
    arrivals = np.zeros((size, day.periods + 1), dtype=np.int16)
    np.add.at(arrivals.ravel(), found.vehicle * (day.periods + 1) + first, np.int16(1))
    np.add.at(arrivals.ravel(), found.vehicle * (day.periods + 1) + stop, np.int16(-1))
    available = arrivals.cumsum(axis=1, dtype=np.int16)[:, :-1] > 0
    daily_kwh = np.bincount(found.vehicle, found.need_kwh * share, size) * fleet["efficiency"].values
    driving = ~available | available.all(axis=1, keepdims=True)
    drive_kwh = driving * (daily_kwh / driving.sum(axis=1))[:, None]
    return Observed(available, drive_kwh, float(found.left_out_kwh @ share))


def _from_trips(history: History, fleet: xr.Dataset, day: Day) -> Observed:
    size = len(history.vehicles)
    rows, first, stop = _touching(history, day, day.periods)
    vehicle = history.vehicle[rows]
    kwh_a_period = history.amount[rows] * fleet["kwh_per_km"].values[vehicle] / (stop - first)
    first, stop = np.maximum(first, 0), np.minimum(stop, day.periods)
    drive_kwh, (trip, period) = np.zeros((size, day.periods)), ragged(first, stop)
    np.add.at(drive_kwh, (vehicle[trip], period), kwh_a_period[trip])
    leaves, returns = np.full(size, day.periods), np.zeros(size, dtype=int)
    np.minimum.at(leaves, vehicle, first)
    np.maximum.at(returns, vehicle, stop)
    period = np.arange(day.periods)
    return Observed((period < leaves[:, None]) | (period >= returns[:, None]), drive_kwh)
