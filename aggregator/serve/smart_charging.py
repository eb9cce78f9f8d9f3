"""What we ask of one charger. Before a call, we count the higher of the old and the new; after it, what is in force."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import lru_cache
from itertools import product

import numpy as np

from ..domain.fleet import floor_kw
from ..inputs.live.sent import Slot
from ..operation.chargers import Chargers
from ..operation.lease import SKEW_SECONDS
from ..operation.ocpp import GUARD_ID, LEASE_ID, Addressee, guard, lease, profile_id
from .clock import QUARTER, quarter_of
from .models import MAX_SOCKETS, Capabilities, Charger, Session
from .protocol.connection import Connection, NoAnswerError
from .protocol.events import Payload, number
from .state import ServerState
from .steps import Steps
from .store import StoreError

_SESSION_IDS = 70_000


class RefusedError(Exception):
    """Nothing has changed at the charger."""


def lease_end(state: ServerState, now: int) -> int:
    return quarter_of(now) + QUARTER + state.request.lease_seconds


class SmartChargingClient:
    def __init__(self, state: ServerState, charger: Charger) -> None:
        assert charger.link is not None
        self._state, self._charger = state, charger
        self._link: Connection = charger.link
        self._able = charger.capabilities or Capabilities()

    def rounded_kw(self, kw: float) -> float:
        """Down, to what can be said: a tenth of the unit, and nothing below the least current."""
        request, charger = self._state.request, self._charger
        kw = math.floor(min(kw, charger.max_kw) / self._tenth_kw + 1e-6) * self._tenth_kw
        return round(kw, 9) if kw >= _least_kw(request.min_amps, charger.phases, request.volts) - 1e-6 else 0.0

    def shaped(self, wanted: Steps, now: int, until: int) -> Steps:
        """It never rises by itself, so that no rise can overtake another charger's cut."""
        wanted = wanted.since(now)
        starts = [start for start in wanted.starts if start < until - SKEW_SECONDS]
        steps = Steps.of(starts, (self.rounded_kw(min(wanted.kw[: at + 1])) for at in range(len(starts))))
        most = self._able.max_periods
        ends = [*steps.starts, until - SKEW_SECONDS][min(most, len(steps.starts))]
        return Steps.of([*steps.starts[:most], ends], [*steps.kw[:most], 0.0])

    async def set_up(self) -> None:
        """Ask what it takes, and install the defaults in the best form that it accepts."""
        state, charger, version = self._state, self._charger, self._link.version
        stated = {}
        with suppress(NoAnswerError):
            stated = version.stated(await self._link.call(*version.question()) or {})
        if charger.sockets < (sockets := number(stated.get("sockets")) or 0) <= MAX_SOCKETS:
            state.store.change(charger, sockets=int(sockets))
        ways = self._ways(stated)
        if state.request.observe:
            charger.capabilities = ways[0]
            return
        fallback_kw = charger.accepted_fallback_kw if charger.fallback_kw is None else charger.fallback_kw
        for self._able in ways:
            with suppress(RefusedError):
                until = lease_end(state, state.clock.now())
                # Without a lease the fallback would begin at once, and only a decision may raise anything.
                await self.set_defaults(self.rounded_kw(fallback_kw) if self._able.has_lease else 0.0, until, anew=True)
                break
        else:
            raise RefusedError
        for session in charger.sessions.values():
            session.accepted = None
        if state.request.upstream is None:
            with suppress(NoAnswerError):
                for setting in version.settings():
                    await self._link.call(*setting)
        charger.capabilities = self._able

    async def set_defaults(self, fallback_kw: float, until: int, *, anew: bool = False) -> None:
        """A higher fallback must have been counted already."""
        charger, form, now = self._charger, self._able.form, self._state.clock.now()
        limit, until = round(fallback_kw / self._tenth_kw) / 10, max(until, charger.lease_until)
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

    async def allow(self, session: Session, steps: Steps, until: int, counted_before: Steps | None = None) -> None:
        """A rise must have been counted already. If it is refused, what was `counted_before` holds again."""
        charger, now = self._charger, self._state.clock.now()
        start = session.started if self._able.form == "relative" else now - SKEW_SECONDS
        starts, end = [start, *(each for each in steps.starts if each > max(now, start))], until - SKEW_SECONDS
        starts = [each for each in starts if each < end]
        end = [*starts, end][min(self._able.max_periods, len(starts))]
        starts = starts[: self._able.max_periods]
        if end <= now or not starts:
            return
        slot = Slot(charger.id, session.connector, session.transaction_id, "")
        to = Addressee(slot, charger.phases, self._able.unit, self._terms, number=_SESSION_IDS + session.connector)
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
        if steps.at(now) != before_kw:
            session.changed_at = self._state.clock.now()

    async def hand_back(self) -> None:
        """By id, so that no one else's profile goes."""
        charger = self._charger
        self._state.store.change(charger, fallback_kw=None, lease_until=0)
        for each in (GUARD_ID, LEASE_ID, *(_SESSION_IDS + 1 + socket for socket in range(charger.sockets))):
            clearing = self._link.version.clearing(profile_id(self._terms, each))
            if (await self._link.call("ClearChargingProfile", clearing) or {}).get("status") not in (
                "Accepted",
                "Unknown",
            ):
                raise RefusedError
        with suppress(StoreError):
            for session in charger.sessions.values():
                self._state.store.change(session, allowed=Steps())
        charger.capabilities = self._able

    def _ways(self, stated: dict[str, str]) -> list[Capabilities]:
        request = self._state.request
        level, periods = number(stated.get("level")), number(stated.get("periods"))
        level = min(request.max_stack_level, 1 if level is None else level)
        periods = max(min(request.max_periods, periods or request.max_periods), 1)
        words = stated.get("units", "").replace("Current", "A").replace("Power", "W").replace(",", " ").split()
        units = sorted({"A", "W"} & set(words) or {"A", "W"}, key=lambda unit: unit != request.ocpp_unit.upper())
        forms = {"stacked": level >= 1, "single": periods >= 2, "fixed": level < 1 and periods < 2, "relative": True}
        ways = product((form for form in forms if forms[form]), units if self._charger.phases else ["W"])
        return [Capabilities(unit, int(periods), form) for form, unit in ways]

    @property
    def _tenth_kw(self) -> float:
        return (self._state.request.volts * self._charger.phases if self._able.unit == "A" else 1) / 10_000

    @property
    def _terms(self) -> Chargers:
        return _terms(self._link.version.VERSION, self._able.unit, self._state.request.first_profile_id)

    async def _set(self, request: Payload) -> None:
        if self._able.form == "relative":
            profile = request.get("csChargingProfiles") or request["chargingProfile"]
            schedule = profile["chargingSchedule"]
            del (schedule[0] if isinstance(schedule, list) else schedule)["startSchedule"]
            profile["chargingProfileKind"] = "Relative"
        self._state.counts["profiles_sent"] += 1
        if (await self._link.call("SetChargingProfile", request) or {}).get("status") != "Accepted":
            self._state.counts["profiles_refused"] += 1
            raise RefusedError


@lru_cache
def _terms(version: str, unit: str, first_profile_id: int) -> Chargers:
    return Chargers(ocpp=version, ocpp_unit=unit, first_profile_id=first_profile_id)


@lru_cache
def _least_kw(min_amps: float, phases: int, volts: float) -> float:
    return float(floor_kw(min_amps, np.array(phases), volts))
