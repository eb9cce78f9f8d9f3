"""Limits from outside on a site's chargers, such as the grid operator's; and a log of what was drawn under them."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple, dataclass
from enum import StrEnum
from typing import NamedTuple

from ..domain.schedule import ChargingSchedule
from ..errors import shown
from .state import ServerState
from .store import StoreError

UNLIMITED = ChargingSchedule(kw=(math.inf,))
_LOG_SECONDS = 10, 60
"""The least and the most between two rows of a site's log, while its limit stays."""


class Origin(StrEnum):
    POSTED = "posted"
    SIGNAL = "signal"
    FAILSAFE = "failsafe"


class _Logged(NamedTuple):
    row: tuple[object, ...] = (None,)
    written_at: int = 0
    compared_at: int = 0


@dataclass(eq=False)
class OutsideLimit:
    id: int
    site: str
    origin: str
    limit_kw: float
    starts: int
    ends: int | None
    """None for as long as its signal lasts."""

    def holds(self, now: int) -> bool:
        return (
            (self.ends is None or self.starts <= now < self.ends) if self.origin == Origin.POSTED else self.ends is None
        )


class OutsideLimits:
    """A limit acts even if it cannot be stored. It is stored once that is possible."""

    def __init__(self, state: ServerState, meter_kw: Callable[[str], float | None]) -> None:
        self._state, self._meter_kw = state, meter_kw
        query = (
            "SELECT id, site, origin, limit_kw, starts, ends FROM limits WHERE ends IS NULL OR ends > max(starts, ?)"
        )
        self.open = [OutsideLimit(*row) for row in state.store.rows(query, state.clock.now())]
        """Those that hold, or will."""
        self._last_id: int = state.store.rows("SELECT coalesce(max(id), 0) FROM limits")[0][0]
        self._looked_at = state.clock.now()
        self._unstored: dict[OutsideLimit, None] = {}
        self._logged: dict[str, _Logged] = {}
        self.schedules: dict[str, ChargingSchedule] = {}
        """By site, for those with an open limit: the lowest at each time."""
        for site in {each.site for each in self.open}:
            self._changed(site)

    @property
    def are_stored(self) -> bool:
        return not self._unstored

    def add(self, site: str, origin: Origin, limit_kw: float, starts: int, ends: int | None) -> OutsideLimit:
        self._last_id += 1
        self.open.append(limit := OutsideLimit(self._last_id, site, origin, limit_kw, starts, ends))
        self._unstored[limit] = None
        self._changed(site)
        return limit

    def lift(self, limit: OutsideLimit) -> None:
        """One that had not begun is kept as one of no length."""
        limit.ends, self._unstored[limit] = max(self._state.clock.now(), limit.starts), None
        self.open.remove(limit)
        self._changed(limit.site)

    def signal(self, site: str, origin: Origin, limit_kw: float) -> None:
        """What the site's source stands for from now on; inf for no limit."""
        before = [each for each in self.open if each.site == site and each.origin != Origin.POSTED]
        if [(each.origin, each.limit_kw) for each in before] != [(origin, limit_kw)]:
            if math.isfinite(limit_kw):
                self.add(site, origin, limit_kw, self._state.clock.now(), None)
            for each in before:
                self.lift(each)

    def lowest(self, site: str) -> OutsideLimit | None:
        """Of those that hold now."""
        now = self._state.clock.now()
        holding = (each for each in self.open if each.site == site and each.holds(now))
        return min(holding, key=lambda each: (each.limit_kw, -(each.ends or math.inf)), default=None)

    def look_after(self) -> None:
        """What is due by the clock."""
        state, now = self._state, self._state.clock.now()
        for limit in [each for each in self.open if now < each.starts <= self._looked_at]:
            limit.starts, self._unstored[limit] = now, None  # it has begun, though the clock was set back
            self._changed(limit.site)
        self._looked_at = now
        for limit in [each for each in self.open if each.ends is not None and each.ends <= now]:
            self.open.remove(limit)
            self._changed(limit.site)
        self._store()
        for site in {*self.schedules, *self._logged}:
            if (lowest := self.lowest(site)) is None:
                self._logged.pop(site, None)
                state.alerts.pop(f"limit {site}", None)
                continue
            self._log(site, lowest.limit_kw, now)
            state.alerts[f"limit {site}"] = [
                f"The chargers at '{shown(site)}' are limited from outside, to {lowest.limit_kw:g} kW together."
            ]

    def _changed(self, site: str) -> None:
        state, schedule = self._state, UNLIMITED
        for each in (each for each in self.open if each.site == site):
            own = ChargingSchedule(kw=(each.limit_kw,))
            if each.ends is not None:
                own = ChargingSchedule.of((0, each.starts, each.ends), (math.inf, each.limit_kw, math.inf))
            schedule = schedule.merged(own, min)
        self.schedules.pop(site, None)
        if site in state.meters:  # a site may be gone from the configuration
            self.schedules |= {} if schedule == UNLIMITED else {site: schedule}
            state.undecided.add(site)
            state.metered.add(site)
            state.has_readings.set()
        self._store()

    def _store(self) -> None:
        store = self._state.store
        if self._unstored and not store.fault:
            with suppress(StoreError):
                with store.writing(to_disk=True):
                    for each in self._unstored:
                        store.write("REPLACE INTO limits VALUES (?, ?, ?, ?, ?, ?)", *astuple(each))
                self._unstored.clear()

    def _log(self, site: str, limit_kw: float, now: int) -> None:
        """The chargers' own readings, as they gave them, beside what they were allowed."""
        state, last = self._state, self._logged.get(site, _Logged())
        if last.row[0] == limit_kw and abs(now - last.compared_at) < _LOG_SECONDS[0]:
            return
        chargers = [each for each in state.chargers.values() if state.site_of(each) == site]
        sessions = [(charger, session) for charger in chargers for session in charger.sessions.values()]
        read = [session for _, session in sessions if session.power_kw is not None]
        row = (
            limit_kw,
            round(sum(charger.ceiling_kw(session, now) for charger, session in sessions), 3),
            round(sum(each.power_kw or 0.0 for each in read) + sum(each.stray_kw for each in chargers), 3),
            min((each.power_at for each in read), default=None),
            len(sessions) - len(read),
            self._meter_kw(site),
        )
        self._logged[site] = last._replace(compared_at=now)
        if row != last.row or abs(now - last.written_at) >= _LOG_SECONDS[1]:
            self._logged[site] = _Logged(row, now, now)
            with suppress(StoreError):
                state.store.write("REPLACE INTO limit_log VALUES (?, ?, ?, ?, ?, ?, ?, ?)", site, now, *row)
