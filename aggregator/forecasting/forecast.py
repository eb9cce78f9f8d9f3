"""Tomorrow, from the same weekday of earlier weeks and the prices of the last days."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..clock import Day
from ..domain.grid import Grid
from ..domain.history import History
from ..domain.prices import DECIMALS, Prices
from ..formulation import Array
from ..settings import Settings
from .days import Observed, observe, sessions_of, windows

PRICE_DAYS = 4
_CELLS = ("vehicle", "period")


class _Witness(NamedTuple):
    """An earlier day, and the vehicles for which it is evidence."""

    day: Day
    vehicles: Array


@dataclass(frozen=True, eq=False)
class Outlook:
    """What was known when bids for a day closed."""

    history: History
    fleet: xr.Dataset
    day: Day
    weeks: int
    prices: Prices
    grid: Grid
    stated: pd.DataFrame | None = None
    """The fleet table."""

    @cached_property
    def newcomers(self) -> Array:
        """Vehicles that have not yet been seen on this weekday."""
        return ~self._seen_by(self.day.plus(-7))

    @cached_property
    def sessions(self) -> History:
        return sessions_of(self.history, self.fleet, self.day.deadline)

    @cached_property
    def ratings(self) -> xr.Dataset:
        """All of the fleet that turns records into days. Without its names, it is far quicker to take part of."""
        return xr.Dataset({name: self.fleet.variables[name] for name in ("max_kw", "efficiency", "kwh_per_km")})

    @cached_property
    def site_rows(self) -> Array:
        """Each vehicle's site; after the last, for one at none."""
        if "site_index" not in self.fleet:
            return np.zeros(len(self.history.vehicles), dtype=int)
        return np.asarray(self.fleet["site_index"].values % (len(self.grid.sites) + 1))

    def availability(self, settings: Settings) -> tuple[xr.Dataset, float]:
        """The paper's forecast, and the mean metered kWh a day that the ratings leave out of it."""
        shape = (len(self.history.vehicles), self.day.periods)
        seen, drive_kwh, left_out_kwh = np.zeros(shape, dtype=np.uint8), np.zeros(shape), 0.0
        for witness in self._witnesses:
            rows, observed = _observe_some(self, witness)
            same_clock = np.array_equal(self.day.slots, witness.day.slots)
            seen[rows] += observed.available if same_clock else observed.available[:, self.day.matching(witness.day)]
            drive_kwh[rows] += (
                observed.drive_kwh if same_clock else observed.drive_kwh @ self.day.spreading(witness.day)
            )
            left_out_kwh += observed.left_out_kwh / self._days_seen[witness.vehicles].mean()
        days = self._days_seen[:, None]
        lower = seen >= _times_needed(settings.sure_share, days)
        upper = lower | (seen >= _times_needed(settings.possible_share, days))
        usual_periods = seen.sum(axis=1, dtype=int) // self._days_seen
        drive_kwh /= days
        arrays = {"drive_kwh": drive_kwh, "expected": seen / days, "lower": lower, "upper": upper}
        min_periods = np.clip(usual_periods - int(settings.k_margin), 0, upper.sum(axis=1))
        forecast: dict[str, Any] = {name: (_CELLS, array) for name, array in arrays.items()}
        if settings.uncertainty == "windows":
            forecast |= _by_window(self.day, settings, seen / days, lower, upper)
        return xr.Dataset({**forecast, "min_periods": ("vehicle", min_periods)}), left_out_kwh

    def uncontrolled_kw(self) -> Array:
        """The mean load of charging at full power on arrival: a row for each site, and one for the cars at none."""
        load_kw = np.zeros((len(self.grid.sites) + 1, self.day.periods))
        for witness in self._witnesses:
            found = windows(self.sessions, self.fleet, witness.day)
            weighted_kw = found.max_kw * (witness.vehicles / self._days_seen)[found.vehicle]
            full_at, part = np.divmod(found.first + found.need_kwh / (found.max_kw * self.day.step_hours), 1)
            periods = witness.day.periods
            changes = (
                (found.first, weighted_kw),
                (full_at, (part - 1) * weighted_kw),
                (full_at + 1, -part * weighted_kw),
            )
            row, size = self.site_rows[found.vehicle] * (periods + 1), len(load_kw) * (periods + 1)
            steps_kw = sum(np.bincount(row + np.clip(at, 0, periods).astype(int), kw, size) for at, kw in changes)
            load_kw += np.reshape(steps_kw, (-1, periods + 1)).cumsum(axis=1)[:, :-1] @ self.day.spreading(witness.day)
        return np.maximum(load_kw.round(9), 0.0)

    @cached_property
    def _witnesses(self) -> list[_Witness]:
        return [witness for witness in self._candidates() if witness.vehicles.any()]

    def _candidates(self) -> Iterator[_Witness]:
        for week in range(1, self.weeks + 1):
            yield _Witness(self.day.plus(-7 * week), self._seen_by(self.day.plus(-7 * week)))
        for back in range(2, 7):
            yield _Witness(self.day.plus(-back), self.newcomers & self._seen_by(self.day.plus(-back)))
        # Only half of the day before is known, so it serves only those who have nothing else.
        yield _Witness(self.day.plus(-1), ~self._seen_by(self.day.plus(-2)))

    @cached_property
    def _days_seen(self) -> Array:
        return sum((witness.vehicles for witness in self._witnesses), np.zeros(len(self.history.vehicles), dtype=int))

    def _seen_by(self, day: Day) -> Array:
        """Days before a vehicle's first record are not evidence of its absence."""
        return np.asarray(self.history.start[self.history.first_records] < day.edges[-1])


def _observe_some(outlook: Outlook, witness: _Witness) -> tuple[Array | slice, Observed]:
    history, vehicles = outlook.history, witness.vehicles
    if vehicles.all():
        return slice(None), observe(history, outlook.fleet, witness.day)
    some = history.take(vehicles[history.vehicle])
    return np.flatnonzero(vehicles), observe(some, outlook.ratings.isel(vehicle=vehicles), witness.day)


def _by_window(day: Day, settings: Settings, expected: Array, lower: Array, upper: Array) -> dict[str, Any]:
    """The mean count in each of equal parts of the day. The margin is shared among them as the unsure periods are."""
    windows = int(settings.windows)
    in_window = np.arange(day.periods) * windows // day.periods == np.arange(windows)[:, None]
    usual, sure, possible = (each @ in_window.T.astype(float) for each in (expected, lower, upper))
    share = (possible - sure) / np.maximum((possible - sure).sum(axis=1, keepdims=True), 1)
    fewest = np.clip(np.floor(usual - settings.k_margin * share + 1e-9), 0, possible).astype(int)
    return {"in_window": (("window", "period"), in_window), "window_periods": (("vehicle", "window"), fewest)}


def _times_needed(share: float, days: Array) -> Array:
    return np.asarray(np.maximum(np.ceil(share * days - 1e-9), 1), dtype=np.uint8)


def forecast_prices(prices: Prices, day: Day) -> Array:
    """The mean of the last days at the same time on the wall clock."""
    total, days = np.zeros(day.slots.max() + 1), np.zeros(day.slots.max() + 1)
    for earlier in (day.plus(-back) for back in range(1, PRICE_DAYS + 1)):
        known = ~prices.fringe(earlier)
        published = prices.required(earlier, f"the price forecast for {day.date}", wanted=known)
        times = np.bincount(earlier.slots, known, len(total))[: len(total)]
        total += np.bincount(earlier.slots, published, len(total))[: len(total)] / np.maximum(times, 1)
        days += times > 0
    return np.asarray((total[day.slots] / days[day.slots]).round(DECIMALS))
