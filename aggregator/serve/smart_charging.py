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
from itertools import accumulate, product
from typing import NamedTuple, Protocol

import numpy as np

from ..domain.fleet import floor_kw
from ..domain.schedule import ChargingSchedule
from ..errors import shown
from ..ocpp.chargers import Address, Chargers
from ..ocpp.failsafe import SKEW_SECONDS
from ..ocpp.messages import GUARD_ID, LEASE_ID, Addressee, guard, lease, profile_id
from .clock import QUARTER, Clock, quarter_of
from .models import MAX_SOCKETS, Charger, Session
from .protocol.connection import Connection, NoAnswerError
from .protocol.events import Payload, number
from .request import ServeRequest
from .store import Store, StoreError

log = logging.getLogger("evagg")
PATIENCE_SECONDS = 2.0
"""For which the others wait for a slow charger. It then counts with the higher of its two profiles."""
_RETRY_SECONDS = 60
_SESSION_IDS = 70_000
Job = Callable[[], Awaitable[None]]


class RefusedError(Exception):
    """Nothing has changed at the charger."""


_TROUBLES = {RefusedError: "refuses its profiles", NoAnswerError: "does not answer", StoreError: "cannot be recorded"}


class Capabilities(NamedTuple):
    """What a charger takes."""

    unit: str = "A"
    max_periods: int = 2
    form: str = "stacked"
    """Of its lease: `stacked`, on two levels; `single`, as two periods; `fixed` or `relative`, a bare fallback."""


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
        self._able, self.is_set_up = Capabilities(), False
        """Whether its defaults have been installed since it connected or booted."""
        self.trouble, self._retry_at = "", 0
        self._errand: asyncio.Task[None] | None = None
        self._began, self._is_cut, self._is_slow = 0.0, False, False

    @property
    def is_busy(self) -> bool:
        return self._errand is not None

    @property
    def is_responsive(self) -> bool:
        return self.is_set_up and not (self.trouble or self._is_slow)

    @property
    def is_cutting(self) -> bool:
        return self.is_busy and self._is_cut and not self._is_slow

    @property
    def is_setting_up(self) -> bool:
        return self.is_busy and not self.is_set_up

    @property
    def has_lease(self) -> bool:
        return self._able.form in ("stacked", "single")

    def lease_is_due(self, until: int) -> bool:
        return self.has_lease and self.charger.lease_until < until and not self._balks

    def look_after(self, now: int) -> None:
        """What is due by the clock."""
        if self.trouble and now >= self._retry_at:
            self.trouble = ""
            self._on_done(changed=True)
        if self.is_busy and not self._is_slow and time.monotonic() - self._began > PATIENCE_SECONDS:
            self._is_slow = True
            self._on_done(changed=True)
        if self.connection.is_ready and not (self.is_set_up or self.is_busy or self.trouble):
            self.start([self._hand_back if self._request.hand_back else self._set_up])

    def start(self, jobs: Sequence[Job], *, is_cut: bool = False) -> None:
        self._errand, self._began, self._is_cut = asyncio.create_task(self._run(jobs)), time.monotonic(), is_cut

    def start_afresh(self) -> None:
        """It may have forgotten every profile."""
        if self._errand is not None:
            self._errand.cancel()
        self.is_set_up, self._errand, self._is_slow, self.trouble = False, None, False, ""

    def close(self) -> None:
        self.start_afresh()
        self.connection.end()

    def rounded_kw(self, kw: float) -> float:
        """Down, to what can be said: a tenth of the unit, and nothing below the least current."""
        charger, tenth_kw = self.charger, self._tenth_kw
        kw = math.floor(min(kw, charger.max_kw) / tenth_kw + 1e-6) * tenth_kw
        return round(kw, 9) if kw >= _least_kw(self._request.min_amps, charger.phases, self._volts) - 1e-6 else 0.0

    def shaped(self, starts: Sequence[int], kw: Sequence[float], until: int) -> ChargingSchedule:
        """From now on. It never rises by itself, so that no rise can overtake another charger's cut."""
        end = until - SKEW_SECONDS
        count = max(sum(start < end for start in starts), 1)
        steps = ChargingSchedule.of(starts[:count], map(self.rounded_kw, accumulate(kw[:count], min)))
        most = self._able.max_periods
        end = [*steps.starts, end][min(most, len(steps.starts))]
        return ChargingSchedule.of([*steps.starts[:most], end], [*steps.kw[:most], 0.0])

    @property
    def _balks(self) -> bool:
        """If it keeps refusing a car's profile, its lease must run out, or that car would never charge."""
        return any(session.refusals > 1 for session in self.charger.sessions.values())

    async def _run(self, jobs: Sequence[Job]) -> None:
        """One that fails is planned around for a while."""
        was_responsive = self.is_responsive
        try:
            for job in jobs:
                await job()
        except Exception as error:
            if type(error) not in _TROUBLES:
                log.exception(f"A call to {self.charger.id} could not be made: {shown(repr(error), 200)}")
            self.trouble = _TROUBLES.get(type(error), "cannot be addressed")
            self._retry_at = self._clock.now() + (QUARTER if self._balks else _RETRY_SECONDS)
        changed = self._is_slow or not was_responsive or bool(self.trouble)
        self._errand, self._is_slow = None, False
        self._on_done(changed=changed)

    async def _set_up(self) -> None:
        """Ask what it takes, and install the defaults in the best form that it accepts."""
        charger, version, stated = self.charger, self.connection.version, {}
        with suppress(NoAnswerError):
            stated = version.stated(await self.connection.call(*version.question()) or {})
        if charger.sockets < (sockets := number(stated.get("sockets")) or 0) <= MAX_SOCKETS:
            self._store.change(charger, sockets=int(sockets))
        ways = self._ways(stated)
        if self._request.observe:
            self._able, self.is_set_up = ways[0], True
            return
        fallback_kw = charger.accepted_fallback_kw if charger.fallback_kw is None else charger.fallback_kw
        for self._able in ways:
            with suppress(RefusedError):
                until = lease_end(self._request, self._clock.now())
                # Without a lease the fallback would begin at once, and only a decision may raise anything.
                await self.set_defaults(self.rounded_kw(fallback_kw) if self.has_lease else 0.0, until, anew=True)
                break
        else:
            raise RefusedError
        if charger.unsure_until > self._clock.now():
            with suppress(RefusedError):  # it then counts with its rating until they have run out
                await self._clear(self._session_ids)
                self._store.change(charger, unsure_until=0)
        for session in charger.sessions.values():
            session.accepted = None
        if self._request.upstream is None:
            with suppress(NoAnswerError):
                for setting in version.settings():
                    await self.connection.call(*setting)
        self.is_set_up = True

    async def set_defaults(self, fallback_kw: float, until: int, *, anew: bool = False) -> None:
        """A higher fallback must have been counted already."""
        charger, form, now = self.charger, self._able.form, self._clock.now()
        limit = round(fallback_kw / self._tenth_kw) / 10
        until = charger.lease_until if self._balks and not anew else max(until, charger.lease_until)
        if anew or now >= charger.lease_until:  # what was read until now says nothing of what is about to hold
            for session in charger.sessions.values():
                session.changed_at = now
        if form == "stacked" and (anew or until != charger.lease_until):
            await self._set(lease(self._terms, now, until))
            charger.lease_until = until
        if form == "single":
            await self._set(guard(self._terms, now, limit, until))
            charger.lease_until = until
        elif anew or fallback_kw != charger.accepted_fallback_kw:
            await self._set(guard(self._terms, now, limit))
            charger.lease_until = charger.lease_until if form == "stacked" else 0
        charger.fallback_kw = charger.accepted_fallback_kw = fallback_kw
        self._store.save_later(charger, "fallback_kw", "lease_until")

    async def allow(
        self, session: Session, steps: ChargingSchedule, until: int, counted_before: ChargingSchedule | None = None
    ) -> None:
        """A rise must have been counted already. If it is refused, what was `counted_before` holds again."""
        charger, now = self.charger, self._clock.now()
        start = session.started if self._able.form == "relative" else now - SKEW_SECONDS
        starts, end = [start, *(each for each in steps.starts if each > max(now, start))], until - SKEW_SECONDS
        starts = [each for each in starts if each < end]
        end = [*starts, end][min(self._able.max_periods, len(starts))]
        starts = starts[: self._able.max_periods]
        if end <= now or not starts:
            return
        address = Address(charger.id, session.connector, session.transaction_id)
        to = Addressee(
            address, charger.phases, self._volts, self._able.unit, self._terms, number=_SESSION_IDS + session.connector
        )
        tenths = np.rint([steps.at(max(each, now)) / self._tenth_kw for each in starts])
        before_kw, accepted, session.accepted = charger.offer_kw(session, now), session.accepted, None
        try:
            await self._set(to.request(np.array(starts), tenths, end))
        except RefusedError:
            session.accepted, session.refusals = accepted, session.refusals + 1
            session.allowed = counted_before or session.allowed
            if session.ended is None:
                raise
            return
        session.allowed, session.accepted, session.refusals = steps, (steps, end), 0
        self._store.save_later(session, "allowed")
        if steps.at(now) != before_kw:
            session.changed_at = self._clock.now()

    async def _hand_back(self) -> None:
        self._store.change(self.charger, fallback_kw=None, lease_until=0)
        await self._clear([GUARD_ID, LEASE_ID, *self._session_ids])
        with suppress(StoreError):
            for session in self.charger.sessions.values():
                self._store.change(session, allowed=ChargingSchedule())
        self.is_set_up = True

    @property
    def _session_ids(self) -> range:
        return range(_SESSION_IDS + 1, _SESSION_IDS + 1 + self.charger.sockets)

    async def _clear(self, numbers: Sequence[int]) -> None:
        """By id, so that no one else's profile goes."""
        for each in numbers:
            clearing = self.connection.version.clearing(profile_id(self._terms, each))
            reply = await self.connection.call("ClearChargingProfile", clearing)
            if (reply or {}).get("status") not in ("Accepted", "Unknown"):
                raise RefusedError

    def _ways(self, stated: dict[str, str]) -> list[Capabilities]:
        request = self._request
        level, periods = number(stated.get("level")), number(stated.get("periods"))
        level = min(request.max_stack_level, 1 if level is None else level)
        periods = max(min(request.max_periods, periods or request.max_periods), 1)
        words = stated.get("units", "").replace("Current", "A").replace("Power", "W").replace(",", " ").split()
        units = sorted({"A", "W"} & set(words) or {"A", "W"}, key=lambda unit: unit != request.ocpp_unit.upper())
        forms = {"stacked": level >= 1, "single": periods >= 2, "fixed": level < 1 and periods < 2, "relative": True}
        ways = product((form for form in forms if forms[form]), units if self.charger.phases else ["W"])
        return [Capabilities(unit, int(periods), form) for form, unit in ways]

    @property
    def _tenth_kw(self) -> float:
        return (self._volts * self.charger.phases if self._able.unit == "A" else 1) / 10_000

    @property
    def _terms(self) -> Chargers:
        return _terms(self.connection.version.VERSION, self._able.unit, self._request.first_profile_id)

    async def _set(self, request: Payload) -> None:
        if self._able.form == "relative":
            profile = request.get("csChargingProfiles") or request["chargingProfile"]
            schedule = profile["chargingSchedule"]
            del (schedule[0] if isinstance(schedule, list) else schedule)["startSchedule"]
            profile["chargingProfileKind"] = "Relative"
        self._counts["profiles_sent"] += 1
        if (await self.connection.call("SetChargingProfile", request) or {}).get("status") != "Accepted":
            self._counts["profiles_refused"] += 1
            raise RefusedError


@lru_cache
def _terms(version: str, unit: str, first_profile_id: int) -> Chargers:
    return Chargers(ocpp=version, ocpp_unit=unit, first_profile_id=first_profile_id)


@lru_cache
def _least_kw(min_amps: float, phases: int, volts: float) -> float:
    return float(floor_kw(min_amps, np.array(phases), volts))
