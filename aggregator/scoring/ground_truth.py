"""What really happened in a window: the sessions, the prices and the limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from ..clock import Day
from ..control.network import Network
from ..controller import Cars, Limits
from ..controller.limits import DRAWING
from ..domain.circuits import socket_of
from ..domain.fleet import discharge_of, ready_by, stated_for, usual_phases
from ..domain.grid import Place
from ..domain.history import History
from ..domain.inputs import Inputs
from ..domain.sessions import Sessions
from ..domain.tariff import Rates
from ..forecasting.days import Windows, observe, sessions_of, windows
from ..formulation import Array
from ..settings import Settings


@dataclass(frozen=True, eq=False)
class GroundTruth:
    inputs: Inputs
    days: Sequence[Day]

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
    def building_kw(self) -> Array:
        """Sites by periods, with a last row of zeros for the cars at none."""
        return np.array([site.load_kw(self.edges) for site in self.inputs.grid.connections])

    @cached_property
    def sites_with_a_building(self) -> list[int]:
        return [row for row, site in enumerate(self.inputs.grid.connections) if site.load is not None]

    @cached_property
    def rates(self) -> list[Rates]:
        """For each of the rows of `building_kw`."""
        return self.inputs.grid.rates(self.edges, self.price_per_kwh)

    @cached_property
    def stays(self) -> History:
        """The whole history as sessions."""
        return sessions_of(self.history, self.fleet, max(self.history.end.max(), self.edges[-1]))

    @cached_property
    def _touching(self) -> Windows:
        return windows(self.stays, self.fleet, self.days[0], len(self.price_per_kwh))

    @cached_property
    def whole_sessions(self) -> Windows:
        """Those that touch the window, from their real start to their real end. None is faster than its charger."""
        found, (connector, _, places) = self._touching, self._connectors
        max_kw = np.fmin(found.max_kw, np.array([each.wiring.rating_kw for each in places])[connector])
        need_kwh = np.minimum(found.need_kwh, max_kw * (found.stop - found.first) * self.step_hours)
        return found._replace(
            max_kw=max_kw, need_kwh=need_kwh, left_out_kwh=found.left_out_kwh + found.need_kwh - need_kwh
        )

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
    def _connectors(self) -> tuple[Array, Array, list[Place]]:
        """Each session's connector; and each connector's vehicle and place. A vehicle may be named as its charger."""
        grid, vehicle = self.inputs.grid, self._touching.vehicle
        names = self.history.vehicles[vehicle].to_numpy(object)
        sockets = names if not grid.circuits else self.stays.sockets(self._touching.record, otherwise=names)
        connector, _ = pd.factorize(vehicle * (len(vehicle) + 1) + pd.factorize(sockets)[0])
        first = np.unique(connector, return_index=True)[1]
        site = (
            self.fleet["site_index"].values if "site_index" in self.fleet else np.full(len(self.history.vehicles), -1)
        )
        places = []
        for row in first.tolist():
            own = site[vehicle[row]]
            place = grid.place_of(*socket_of(sockets[row]), grid.sites[own] if own >= 0 else "", names[row])
            places.append(place if own >= 0 or place.wiring.site else place._replace(site=-1))
        return connector, vehicle[first], places

    @cached_property
    def site(self) -> Array:
        """Of each session; -1 for none."""
        connector, _, places = self._connectors
        return np.asarray(np.array([each.site for each in places], int)[connector])

    @cached_property
    def unmapped_sessions(self) -> int:
        """Whose charger is not among the circuits, so that they count against every one."""
        connector, _, places = self._connectors
        return int(np.array([each.lacks_a_circuit for each in places], bool)[connector].sum())

    def network(self, settings: Settings) -> Network:
        """A charger that is not described is as fast as its car."""
        grid, (_, vehicle, places) = self.inputs.grid, self._connectors
        rating_kw = np.array([each.wiring.rating_kw for each in places])
        max_kw = np.where(np.isnan(rating_kw), self.fleet["max_kw"].values[vehicle], rating_kw)
        min_amps = np.nan_to_num(self._stated("min_amps")[vehicle], nan=settings.min_amps) * (settings.min_amps > 0)
        connectors = grid.connectors_at(places, max_kw, usual_phases(max_kw), min_amps)
        return Network(grid, replace(connectors, is_unmapped=np.zeros(len(places), bool)))

    @cached_property
    def limits(self) -> Limits:
        """With a row for each session. A period may be longer than the meter's, and a limit holds throughout."""
        network = self.network(Settings(min_amps=0.0))
        limits = network.limits(network.connection_kw(self.edges, strict=True), self.building_kw, {})
        limits.capacity[DRAWING, limits.site >= 0] = self.limit_kw[limits.site[limits.site >= 0]]
        return limits.for_cars(self._connectors[0])

    def as_told(self, settings: Settings) -> Sessions:
        """What the controller hears of each session when it begins."""
        sessions, stays, vehicle = self.sessions, self.stays, self.sessions.vehicle
        names, start = self.history.vehicles[vehicle], stays.start[sessions.record]
        seconds, origin = self.days[0].step_seconds, self.edges[0]
        ready = origin + (ready_by(self.inputs.fleet, names, start, stays.zone) - origin) // seconds * seconds
        is_real = settings.departures == "real"
        return Sessions.of(
            np.arange(len(vehicle)),
            self._connectors[0],
            names,
            plugged_at=start,
            departure=np.fmin(origin + seconds * sessions.stop, ready)
            if is_real
            else origin + seconds * sessions.stated_stop,
            ready_by=ready,
            at_once_kwh=np.nan_to_num(self._stated("at_once_kwh"))[vehicle],
            priority=np.nan_to_num(self._stated("priority"))[vehicle],
            max_kw=self._stated("max_kw")[vehicle],
            earlier_kw=np.where(sessions.record > stays.first_records[vehicle], sessions.max_kw, np.nan),
            is_watched=True,
            discharge_kw=self.cars(settings).discharge_kw,
            efficiency=self.fleet["efficiency"].values[vehicle],
        )

    def cars(self, settings: Settings) -> Cars:
        """Each session's, as it really is when it plugs in."""
        sessions, vehicle = self.sessions, self.sessions.vehicle
        discharge_kw = discharge_of(self.history, self.inputs.fleet, self.fleet["max_kw"].values) * settings.v2g
        return Cars.of(
            sessions.need_kwh,
            sessions.max_kw,
            (sessions.stop - sessions.first) * self.step_hours,
            site=self.site,
            discharge_kw=(discharge_kw * ~(self._stated("at_once_kwh") > 0))[vehicle],
            efficiency=self.fleet["efficiency"].values[vehicle],
        )

    def _stated(self, column: str) -> Array:
        return stated_for(self.inputs.fleet, self.history.vehicles, column)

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
