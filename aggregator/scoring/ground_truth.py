"""What really happened in a window: the sessions, the prices and the limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr

from ..clock import Day
from ..controller import Cars, Limits
from ..controller.limits import DRAWING, grid_limits, site_room_kw
from ..domain.fleet import discharge_of, floor_kw, stated_for, usual_phases
from ..domain.history import History
from ..domain.inputs import Inputs
from ..domain.tariff import Rates
from ..forecasting.days import Windows, observe, sessions_of, windows
from ..formulation import Array
from ..settings import Settings


@dataclass(frozen=True, eq=False)
class GroundTruth:
    inputs: Inputs
    days: Sequence[Day]
    _rates: dict[float, list[Rates]] = field(default_factory=dict, init=False)

    @cached_property
    def history(self) -> History:
        return self.inputs.history.merged()

    @cached_property
    def fleet(self) -> xr.Dataset:
        return self.inputs.equipment(self.history, v2g=False)

    @cached_property
    def edges(self) -> Array:
        return np.unique(np.concatenate([day.edges for day in self.days]))

    @property
    def step_hours(self) -> float:
        return self.days[0].step_hours

    @cached_property
    def price_per_kwh(self) -> Array:
        return self.inputs.prices.between(self.edges)

    @cached_property
    def limit_kw(self) -> Array:
        """Sites by periods."""
        return self.inputs.grid.limit_kw(self.edges)

    @cached_property
    def connection_kw(self) -> Array:
        return self.inputs.grid.connection_kw(self.edges)

    @cached_property
    def building_kw(self) -> Array:
        """Sites by periods, with a last row of zeros for the cars at none."""
        return np.array([site.load_kw(self.edges) for site in self.inputs.grid.connections])

    def rates(self, fee_per_kwh: float) -> list[Rates]:
        """For each of those rows."""
        if fee_per_kwh not in self._rates:
            self._rates[fee_per_kwh] = self.inputs.grid.with_fee(fee_per_kwh).rates(self.edges, self.price_per_kwh)
        return self._rates[fee_per_kwh]

    @cached_property
    def stays(self) -> History:
        """The whole history as sessions."""
        return sessions_of(self.history, self.fleet, max(self.history.end.max(), self.edges[-1]))

    @cached_property
    def whole_sessions(self) -> Windows:
        """Those that touch the window, from their real start to their real end."""
        return windows(self.stays, self.fleet, self.days[0], len(self.price_per_kwh))

    @cached_property
    def sessions(self) -> Windows:
        return within(self.whole_sessions, len(self.price_per_kwh), self.step_hours)

    @cached_property
    def warmed_up_kwh(self) -> Array:
        """By session: what it still needs as the window opens, if it has charged since it really came."""
        whole = self.whole_sessions
        return np.asarray(np.maximum(whole.need_kwh - whole.max_kw * np.maximum(-whole.first, 0) * self.step_hours, 0))

    @cached_property
    def outside_kwh(self) -> Array:
        """By session: what it charged before the window, or will after it."""
        return np.asarray(self.stays.amount[self.sessions.record] - self.sessions.left_out_kwh - self.sessions.need_kwh)

    @cached_property
    def site(self) -> Array:
        """Of each session; -1 for none."""
        vehicle = self.sessions.vehicle
        return self.fleet["site_index"].values[vehicle] if "site_index" in self.fleet else np.full(len(vehicle), -1)

    def limits(self, settings: Settings) -> Limits:
        """With a row for each session."""
        room_kw = site_room_kw(self.connection_kw, self.building_kw[:-1])
        room_kw[DRAWING] = self.limit_kw  # a period may be longer than the meter's, and the limit holds throughout
        limits = grid_limits(self.site, room_kw, settings.site_limit_kw)
        return Limits.of(limits, len(self.site), len(self.edges) - 1, len(self.limit_kw))

    def cars(self, settings: Settings) -> Cars:
        """Each session's, as it really is when it plugs in."""
        sessions, stated, names = self.sessions, self.inputs.fleet, self.history.vehicles
        vehicle, min_amps = sessions.vehicle, np.zeros(len(names))
        if settings.min_amps:
            min_amps = np.nan_to_num(stated_for(stated, names, "min_amps"), nan=settings.min_amps)
        at_once_kwh = np.nan_to_num(stated_for(stated, names, "at_once_kwh"))
        discharge_kw = discharge_of(self.history, stated, self.fleet["max_kw"].values) * settings.v2g
        return Cars.of(
            sessions.need_kwh,
            sessions.max_kw,
            (sessions.stop - sessions.first) * self.step_hours,
            site=self.site,
            floor_kw=np.minimum(floor_kw(min_amps[vehicle], usual_phases(sessions.max_kw)), sessions.max_kw),
            at_once_kwh=at_once_kwh[vehicle],
            discharge_kw=(discharge_kw * (at_once_kwh == 0))[vehicle],
            efficiency=self.fleet["efficiency"].values[vehicle],
        )

    def by_day(self, values: Array, combine: np.ufunc = np.add) -> Array:
        return combine.reduceat(values, np.cumsum([0, *(day.periods for day in self.days[:-1])]))

    def replay_case(self, day: Day) -> xr.Dataset:
        """The real-time problem's data, short of a purchase. Vehicles that did not drive cannot deviate."""
        observed, cells = observe(self.history, self.fleet, day), ("vehicle", "period")
        drove = np.flatnonzero(observed.drive_kwh.any(axis=1))
        days = {"available": (cells, observed.available[drove]), "drive_kwh": (cells, observed.drive_kwh[drove])}
        return xr.Dataset({**self.fleet.isel(vehicle=drove).variables, **days, "step_hours": day.step_hours})


def within(sessions: Windows, periods: int, step_hours: float) -> Windows:
    """Sessions cut at the window's edges.

    One that began earlier keeps the share of its need that its remaining time has. One that ends later keeps
    only what cannot wait, since the next day's purchase is there for the rest.
    """
    first, stop = np.maximum(sessions.first, 0), np.minimum(sessions.stop, periods)
    need_kwh = sessions.need_kwh * ((sessions.stop - first) / (sessions.stop - sessions.first))
    later_kwh = sessions.max_kw * (sessions.stop - stop) * step_hours
    stated = np.minimum(sessions.stated_stop, periods)
    return sessions._replace(first=first, stop=stop, need_kwh=np.maximum(need_kwh - later_kwh, 0.0), stated_stop=stated)
