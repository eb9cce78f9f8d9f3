"""What we ask of one charger. Before a call, we count the higher of the old and the new; after it, what is in force."""

from __future__ import annotations

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import accumulate
from typing import Protocol

import numpy as np

from ..clock import DAY
from ..domain.fleet import floor_kw
from ..domain.schedule import ChargingSchedule
from ..errors import shown
from ..ocpp.chargers import Address, Chargers
from ..ocpp.failsafe import SKEW_SECONDS
from ..ocpp.messages import GUARD_ID, LEASE_ID, Addressee, profile_id
from .clock import QUARTER, Clock, quarter_of
from .models import MAX_SOCKETS, Charger, Session
from .protocol.connection import Connection, NoAnswerError
from .protocol.events import Payload, number, text
from .request import ServeRequest
from .store import Store, StoreError
from .ways import CAP_ID, LADDER, SESSION_IDS, WAYS, Form, Way, ladder

log = logging.getLogger("evagg")
PATIENCE_SECONDS = 2.0
"""For which the others wait for a slow charger. It then counts with the higher of its two profiles."""
_RETRY_SECONDS = 60
_ASKING_SECONDS = 5
_READY_SECONDS = 0.3
"""A charger may refuse a car's profile until it has taken in the transaction's id."""
_SUSPICIONS = ("", "relative", "default", "cap")
"""The ways to try when the meter shows that profiles are ignored. They may merely have been lost, so first the same."""
_HELD = ("fallback_kw", "lease_until", "way")
Job = Callable[[], Awaitable[None]]


class RefusedError(Exception):
    """Nothing has changed at the charger."""


_TROUBLES = {RefusedError: "refuses its profiles", NoAnswerError: "does not answer", StoreError: "cannot be recorded"}


class _Listener(Protocol):
    def __call__(self, *, changed: bool) -> None:
        """Some calls are over or overdue. If `changed`, so is how the charger counts in a decision."""


def lease_end(request: ServeRequest, now: int) -> int:
    return quarter_of(now) + QUARTER + 60 * int(request.lease_minutes)


class SmartChargingClient:
    """It lasts as long as its connection, and has one errand under way at most."""

    def __init__(
        self,
        charger: Charger,
        volts: float,
        connection: Connection,
        request: ServeRequest,
        store: Store,
        clock: Clock,
        counts: Counter[str],
        on_done: _Listener,
    ) -> None:
        self.charger, self._volts, self.connection = charger, volts, connection
        self._request, self._store, self._clock, self._counts, self._on_done = request, store, clock, counts, on_done
        self.way, self._ladder, self._max_periods = WAYS.get(charger.way, LADDER[0]), LADDER, 2
        self.is_set_up = False
        """Whether its defaults have been installed since it connected or booted."""
        self.share_kw = 0.0
        """The fallback that it is meant to have."""
        self.is_lapsing = False
        """Whether a test lets its lease run out."""
        self.trouble, self._retry_at = "", 0
        self._first_way, self._suspicions, self._has_tried_a_cap = "", 0, False
        self._stops_at_once = 0
        self._climbs_at: float | None = None
        self._errand: asyncio.Task[None] | None = None
        self._began, self._is_cut, self._is_slow = 0.0, False, False

    @property
    def is_busy(self) -> bool:
        return self._errand is not None

    @property
    def is_responsive(self) -> bool:
        return self.is_set_up and not (self.trouble or self._is_slow or self.is_lapsing)

    @property
    def is_cutting(self) -> bool:
        return self.is_busy and self._is_cut and not self._is_slow

    @property
    def is_setting_up(self) -> bool:
        return self.is_busy and not self.is_set_up

    @property
    def is_suspected(self) -> bool:
        """Whether the meter has sent it down the ladder during this stay."""
        return self._suspicions > 0

    def lease_is_due(self, until: int) -> bool:
        return self.way.has_lease and self.charger.lease_until < until

    def look_after(self, now: int) -> None:
        """What is due by the clock, which may have been put back."""
        charger, until = self.charger, lease_end(self._request, now)
        if self.trouble and not now < self._retry_at <= now + _RETRY_SECONDS:
            self.trouble = ""
            self.climb()
            self._on_done(changed=True)
        if self.is_busy and not self._is_slow and time.monotonic() - self._began > PATIENCE_SECONDS:
            self._is_slow = True
            self._on_done(changed=True)
        if self._climbs_at is not None and now >= self._climbs_at:
            self.climb()
            self._climbs_at = math.inf  # once for each car
        if charger.unheld and (over := [number for number, end in charger.unheld.items() if end <= now]):
            for each in over:
                del charger.unheld[each]
                charger.connectors[each].power_kw, charger.connectors[each].drawing_since = 0.0, None
            self._on_done(changed=True)
        if self.way.form == Form.NONE or charger.watched_until:
            self._stand_by(until)
        if self.connection.is_ready and not (self.is_busy or self.trouble):
            self.is_set_up &= charger.lease_until <= until or self._request.observe
            if not self.is_set_up:
                self.start([self._hand_back if self._request.hand_back else self._set_up])

    def distrust_way(self) -> None:
        """The meter shows that the charger does not follow it."""
        if self.is_set_up and not self.is_busy and self._suspicions < len(_SUSPICIONS):
            self._begin_again(_SUSPICIONS[self._suspicions] or self.way.name)
            self._suspicions += 1

    def note_stop(self, *, at_once: bool) -> None:
        """Some end a transaction that begins with a pause. They must be held in a way that needs none."""
        self._stops_at_once = (self._stops_at_once + 1) * at_once
        if self._stops_at_once >= 2 and self.way.has_lease and not self._request.observe:
            self.start_from("default")

    def try_a_cap(self) -> None:
        if self.is_set_up and not (self.is_busy or self._has_tried_a_cap):
            self._has_tried_a_cap = True
            self._begin_again("cap")

    def remember_way(self, name: str | None = None) -> None:
        """It has worked."""
        if self.charger.proven_way != (name := self.way.name if name is None else name):
            with suppress(StoreError):
                self._store.change(self.charger, proven_way=name)

    def climb(self) -> None:
        """Try the better ways again, unless this one has worked."""
        self._suspicions, self._climbs_at = 0, None
        if self.way.name not in (self.charger.proven_way, self._ladder[0].name):
            self._begin_again("")

    def start_from(self, name: str) -> None:
        """That way is tried first from now on. Blank is the best."""
        self.remember_way(name)
        self._begin_again("")

    def _begin_again(self, name: str) -> None:
        if not (self._request.observe or self._request.hand_back):
            self._first_way, self.is_set_up = name, False
            self._on_done(changed=True)

    def _stand_by(self, until: int) -> None:
        """One without defaults needs no room kept for it, as long as a new car can be told at once."""
        charger = self.charger
        is_proven = self.way.form == Form.NONE and charger.proven_way == self.way.name and not self._request.observe
        if charger.watched_until != (until := until if is_proven and self.is_responsive else 0):
            for session in charger.sessions.values():
                if session.accepted is None and not charger.watched_until:
                    session.allowed = ChargingSchedule(kw=(charger.max_kw,))
            charger.watched_until = until
            self._on_done(changed=True)

    def start(self, jobs: Sequence[Job], *, is_cut: bool = False) -> None:
        self._errand, self._began, self._is_cut = asyncio.create_task(self._run(jobs)), time.monotonic(), is_cut

    def start_afresh(self) -> None:
        """It may have forgotten every profile."""
        if self._errand is not None:
            self._errand.cancel()
        self.is_set_up, self._errand, self._is_slow, self.trouble = False, None, False, ""
        self.charger.watched_until = 0

    def close(self) -> None:
        self.start_afresh()
        self.connection.end()

    def rounded_kw(self, kw: float, way: Way | None = None) -> float:
        """Down, to what can be said: a tenth of the unit or a whole one, and nothing below the least current."""
        charger, way = self.charger, way or self.way
        step_kw = self._tenth_kw(way) * (10 if way.is_plain else 1)
        kw = math.floor(min(kw, charger.max_kw) / step_kw + 1e-6) * step_kw
        return round(kw, 9) if kw >= self.floor_kw - 1e-6 else 0.0

    @property
    def floor_kw(self) -> float:
        return _least_kw(self._request.min_amps, self.charger.phases, self._volts)

    @property
    def _car_periods(self) -> int:
        return 1 if self.way.is_plain else self._max_periods

    def shaped(self, starts: Sequence[int], kw: Sequence[float], until: int) -> ChargingSchedule:
        """From now on. It never rises by itself, so that no rise can overtake another charger's cut."""
        if self.way.form == Form.NONE:  # were it to end, nothing would hold the car
            return ChargingSchedule(kw=(self.rounded_kw(kw[0]),))
        end = until - SKEW_SECONDS
        count = max(sum(start < end for start in starts), 1)
        steps = ChargingSchedule.of(starts[:count], map(self.rounded_kw, accumulate(kw[:count], min)))
        most = self._car_periods
        end = [*steps.starts, end][min(most, len(steps.starts))]
        return ChargingSchedule.of([*steps.starts[:most], end], [*steps.kw[:most], 0.0])

    async def _run(self, jobs: Sequence[Job]) -> None:
        """One that fails is planned around for a while."""
        was_responsive, way, fallback_kw = self.is_responsive, self.way, self.charger.fallback_kw
        try:
            for job in jobs:
                if self.way is way:  # the others were counted for the way before
                    await job()
        except Exception as error:
            if type(error) not in _TROUBLES:
                log.exception(f"A call to {self.charger.id} could not be made: {shown(repr(error), 200)}")
            self.trouble = _TROUBLES.get(type(error), "cannot be addressed")
            self._retry_at = self._clock.now() + _RETRY_SECONDS
        changed = self._is_slow or not was_responsive or bool(self.trouble) or self.way is not way
        changed |= not way.has_lease and self.charger.fallback_kw != fallback_kw  # it takes room now
        self._errand, self._is_slow = None, False
        self._stand_by(lease_end(self._request, self._clock.now()))
        self._on_done(changed=changed)

    async def _set_up(self) -> None:
        """Ask what it takes, and install the defaults in the best way that it accepts."""
        charger, version = self.charger, self.connection.version
        stated = version.stated(await self._ask(*version.question()))
        if charger.sockets < (sockets := number(stated.get("sockets")) or 0) <= MAX_SOCKETS:
            self._store.change(charger, sockets=int(sockets))
        self._learn_limits(stated)
        if self._request.observe:
            self.way, self.is_set_up = self._ladder[0], True
            return
        names = [way.name for way in self._ladder]
        first = names.index(name) if (name := self._first_way or charger.proven_way) in names else 0
        ways = self._ladder[first:] + self._ladder[:first]
        # Nothing shows that a way without defaults fails, so it comes last.
        await self._install(sorted(ways, key=lambda way: way.form == Form.NONE and ways[0].form != Form.NONE))
        if charger.unsure_until > self._clock.now():
            with suppress(RefusedError):  # it then counts with its rating until they have run out
                await self._clear(self._session_ids)
                self._store.change(charger, unsure_until=0)
        if self._request.upstream is None:
            for setting in version.settings():
                await self._ask(*setting)
        self.is_set_up = True

    async def _ask(self, action: str, payload: Payload) -> Payload:
        """For what we can do without. A call that it has twice met with silence, or by hanging up, is left out."""
        unanswered = self.charger.unanswered
        if unanswered[action] >= 2 or self.connection.ended.is_set():
            return {}
        try:
            reply = await self.connection.call(action, payload, _ASKING_SECONDS)
        except NoAnswerError:
            unanswered[action] += 1
            return {}
        del unanswered[action]
        return reply or {}

    async def _install(self, ways: Sequence[Way]) -> None:
        """The first that it takes. Nothing is raised by it, since only load management may raise."""
        charger, now = self.charger, self._clock.now()
        until, before = lease_end(self._request, now), WAYS.get(charger.way)
        charger.placed.update(before.ids(charger.sockets) if before else ())
        for way in ways:
            ids = way.ids(charger.sockets)
            if way.form == Form.NONE and charger.fallback_kw is not None:
                continue
            if charger.fallback_kw is None:  # they hold nothing, and may take up the only place
                await self._remove_defaults(charger.placed - {*ids})
            fallback_kw = charger.accepted_fallback_kw if charger.fallback_kw is None else charger.fallback_kw
            is_as_before = way.name == charger.way and charger.fallback_kw is not None
            is_counted = charger.lease_until <= until if way.has_lease else is_as_before
            fallback_kw = self.rounded_kw(fallback_kw * is_counted, way)
            try:
                await self._send_defaults(way, ids, fallback_kw, until)
            except RefusedError:
                continue
            for session in charger.sessions.values():
                session.note_change(now, charger.ceiling_kw(session, now))
                session.accepted = None
            self.way, charger.accepted_fallback_kw = way, fallback_kw
            charger.way, charger.lease_until = way.name, until if way.has_lease else 0
            charger.fallback_kw = None if way.form == Form.NONE else fallback_kw
            self._store.save_later(charger, *_HELD)
            await self._remove_defaults(charger.placed - {*ids})
            if not way.steers_cars and charger.sessions:
                with suppress(RefusedError):  # they then count until they have run out
                    await self._clear_cars()
            return
        raise RefusedError

    async def _remove_defaults(self, numbers: set[int]) -> None:
        for each in sorted(numbers):
            with suppress(RefusedError):
                await self._clear([each])
            self.charger.placed.discard(each)

    async def _send_defaults(self, way: Way, numbers: Sequence[int], fallback_kw: float, until: int) -> None:
        limit, placed = round(fallback_kw / self._tenth_kw(way)) / 10, self.charger.placed
        for each in numbers:
            was_placed = each in placed
            placed.add(each)
            if not await self._set(way, way.default(each, self._terms(way), self._clock.now(), limit, until)):
                placed.difference_update(() if was_placed else [each])
                raise RefusedError

    @property
    def _ways_below(self) -> list[Way]:
        return self._ladder[self._ladder.index(self.way) + 1 :] if self.way in self._ladder else self._ladder

    async def set_defaults(self, fallback_kw: float, until: int) -> None:
        """A higher fallback must have been counted already."""
        charger, way, now = self.charger, self.way, self._clock.now()
        until = max(until, charger.lease_until) if way.has_lease else 0
        is_due = {LEASE_ID: until != charger.lease_until, GUARD_ID: fallback_kw != charger.accepted_fallback_kw}
        numbers = [each for each in way.ids(charger.sockets) if way.form != Form.STACKED or is_due[each]]
        if now >= charger.lease_until:  # what was read until now says nothing of what is about to hold
            for session in charger.sessions.values():
                session.note_change(now, charger.ceiling_kw(session, now))
        try:
            await self._send_defaults(way, numbers, fallback_kw, until)
        except RefusedError:
            await self._install(self._ways_below)
            return
        charger.fallback_kw = charger.accepted_fallback_kw = fallback_kw
        charger.lease_until = until
        self._store.save_later(charger, *_HELD)

    async def allow(
        self, session: Session, steps: ChargingSchedule, until: int, counted_before: ChargingSchedule | None = None
    ) -> None:
        """A rise must have been counted already. If it is refused, what was `counted_before` holds again."""
        if await self._limit(session, steps, until):
            return
        await asyncio.sleep(_READY_SECONDS)
        try:
            while session.ended is None and self.way.steers_cars:
                if await self._limit(session, self.shaped(*steps, until), until):
                    return
                if session.ended is None:
                    await self._install(self._ways_below)
            if session.ended is not None:
                self.climb()
            elif self._climbs_at is None:  # it may only have been busy
                self._climbs_at = self._clock.now() + _RETRY_SECONDS
        except RefusedError:
            session.allowed = counted_before or session.allowed
            raise
        if any(session.allowed.kw):
            session.allowed = counted_before or session.allowed

    async def lapse(self, session: Session, at: int) -> None:
        """End the lease and a car's pause early, as if the server had stopped. That must have been counted already."""
        await self._send_defaults(self.way, self.way.ids(self.charger.sockets), self.charger.accepted_fallback_kw, at)
        if not await self._limit(session, ChargingSchedule(), at + SKEW_SECONDS):
            raise RefusedError

    async def _limit(self, session: Session, steps: ChargingSchedule, until: int) -> bool:
        """Whether the car's profile was taken."""
        charger, way, now = self.charger, self.way, self._clock.now()
        start = session.started if way.is_relative else now - SKEW_SECONDS
        starts = [start, *(each for each in steps.starts if each > max(now, start))]
        end = now + 30 * DAY if way.form == Form.NONE else until - SKEW_SECONDS
        starts = [each for each in starts if each < end]
        end, starts = [*starts, end][min(self._car_periods, len(starts))], starts[: self._car_periods]
        if end <= now or not starts:
            return True
        address = Address(charger.id, session.connector, session.transaction_id)
        to = Addressee(
            address, charger.phases, self._volts, way.unit, self._terms(way), number=SESSION_IDS + session.connector
        )
        tenths = np.rint([steps.at(max(each, now)) / self._tenth_kw(way) for each in starts])
        before_kw, ceiling_kw = charger.offer_kw(session, now), charger.ceiling_kw(session, now)
        accepted, session.accepted = session.accepted, None
        if not await self._set(way, to.request(np.array(starts), tenths, end)):
            session.accepted = accepted
            return False
        session.allowed, session.accepted = steps, (steps, end)
        self._store.save_later(session, "allowed")
        if steps.at(now) != before_kw:
            session.note_change(self._clock.now(), ceiling_kw)
        if not self.is_suspected:  # otherwise only the meter can tell
            self.remember_way()
        return True

    async def _hand_back(self) -> None:
        charger = self.charger
        self._store.change(charger, fallback_kw=None, lease_until=0)
        await self._clear(sorted({GUARD_ID, LEASE_ID, CAP_ID, *self.way.ids(charger.sockets)}))
        await self._clear_cars()
        with suppress(StoreError):
            self._store.save_what_waits()
        self.is_set_up = True

    @property
    def _session_ids(self) -> range:
        return range(SESSION_IDS + 1, SESSION_IDS + 1 + self.charger.sockets)

    async def _clear_cars(self) -> None:
        await self._clear(self._session_ids)
        for session in self.charger.sessions.values():
            session.allowed = ChargingSchedule()
            self._store.save_later(session, "allowed")

    async def _clear(self, numbers: Sequence[int]) -> None:
        """By id, so that no one else's profile goes."""
        for each in numbers:
            clearing = self.connection.version.clearing(profile_id(self._terms(self.way), each))
            if _status(await self.connection.call("ClearChargingProfile", clearing)) not in ("accepted", "unknown"):
                raise RefusedError

    def _learn_limits(self, stated: dict[str, str]) -> None:
        request = self._request
        level, periods = number(stated.get("level")), number(stated.get("periods"))
        level = min(request.max_stack_level, 1 if level is None else level)
        self._max_periods = int(max(min(request.max_periods, periods or request.max_periods), 1))
        words = stated.get("units", "").upper().replace("CURRENT", "A").replace("POWER", "W").replace(",", " ").split()
        units = sorted({"A", "W"} & set(words) or {"A", "W"}, key=lambda unit: unit != request.ocpp_unit.upper())
        version = self.connection.version.VERSION
        self._ladder = ladder(version, units if self.charger.phases else ["W"], level, self._max_periods)

    def _tenth_kw(self, way: Way) -> float:
        return (self._volts * self.charger.phases if way.unit == "A" and self.charger.phases else 1) / 10_000

    def _terms(self, way: Way) -> Chargers:
        return _terms(self.connection.version.VERSION, way.unit, self._request.first_profile_id)

    async def _set(self, way: Way, request: Payload) -> bool:
        """It is asked twice, so that a passing refusal costs it no better way."""
        request = way.worded(request)
        for _ in range(2):
            self._counts["profiles_sent"] += 1
            if _status(await self.connection.call("SetChargingProfile", request)) == "accepted":
                return True
            self._counts["profiles_refused"] += 1
        return False


def _status(reply: Payload | None) -> str:
    return text((reply or {}).get("status")).lower()


@lru_cache
def _terms(version: str, unit: str, first_profile_id: int) -> Chargers:
    return Chargers(ocpp=version, ocpp_unit=unit, first_profile_id=first_profile_id)


@lru_cache
def _least_kw(min_amps: float, phases: int, volts: float) -> float:
    return float(floor_kw(min_amps, np.array(phases), volts))
