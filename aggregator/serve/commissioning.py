"""The test of a charger: a plugged-in car is taken through each thing that we ask of one, and its meter is watched."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

from ..control.estimate import NOTHING_KW
from .models import REACTION_SECONDS, Charger, Session
from .power import exceeds
from .smart_charging import PATIENCE_SECONDS, SmartChargingClient
from .state import ServerState
from .store import StoreError

Verdict = Literal["works", "fails", "not shown"]
_STEP_SECONDS, _LEASE_SECONDS = 360, 30
_TOO_MUCH = (
    "While it draws too much it counts with its rating, the others make room, and other ways to hold it are tried."
)


@dataclass
class Finding:
    step: str
    verdict: Verdict
    words: str
    offered_kw: float | None = None
    measured_kw: float | None = None


@dataclass
class ChargerTest:
    connector: int
    began: int
    doing: str = "Setting the charger up"
    """Blank once it is over."""
    findings: list[Finding] = field(default_factory=list)


class _StoppedError(Exception):
    """The test cannot go on."""


class Commissioning:
    """It only asks load management for each power, so every limit holds throughout."""

    def __init__(self, state: ServerState, charger: Charger, session: Session) -> None:
        self._state, self._charger, self._session = state, charger, session
        self._client: SmartChargingClient = state.clients[charger.id]
        self.test = ChargerTest(session.connector, state.clock.now())
        self._has_drawn = False
        self._task = asyncio.create_task(self._run())

    async def _run(self) -> None:
        client, session = self._client, self._session
        try:
            client.start_from("")
            floor_kw = client.floor_kw or self._charger.max_kw / 10
            await self._step("A pause", 0.0)
            await self._step("The least current", floor_kw)
            await self._step("A higher limit", min(2 * floor_kw, self._charger.max_kw))
            await self._lease()
        except _StoppedError as error:
            self._note("not shown", str(error))
        except StoreError:
            self._note("not shown", "The database cannot be written. Make room on its disk, and test again.")
        finally:
            session.trial_kw, self.test.doing = None, ""
            if client.is_lapsing:
                client.is_lapsing = client.is_set_up = False
            self._state.touch(self._charger)

    async def _step(self, name: str, kw: float) -> None:
        self.test.doing = name
        offered_kw = await self._offer(kw)
        if offered_kw < self._client.rounded_kw(kw) - 1e-6:
            self._note("not shown", f"The site has no room for {kw:.1f} kW. Test again when it is quieter.")
            return
        measured_kw = await self._reading(self._session.changed_at)
        note = partial(self._note, offered_kw=offered_kw, measured_kw=measured_kw)
        self._has_drawn |= bool(kw) and measured_kw > NOTHING_KW
        if exceeds(measured_kw, offered_kw):
            note("fails", f"The charger accepts the limit, and does not keep it. {_TOO_MUCH}")
        elif not kw:
            note("works", "The car draws nothing.")
        elif measured_kw <= NOTHING_KW:
            words = "The car draws nothing: it is full or asleep, or the charger does not resume. It is offered power"
            note("not shown", f"{words} again from time to time. Test with a car that wants to charge.")
        elif measured_kw < 0.75 * offered_kw:
            note(
                "works", "The car keeps below the limit. It is slower, or on fewer phases, and is planned for as such."
            )
        else:
            note("works", "The car draws what it is offered.")

    async def _lease(self) -> None:
        state, charger, client = self._state, self._charger, self._client
        self.test.doing = "A lease that runs out"
        await self._offer(0.0)
        fallback_kw = charger.accepted_fallback_kw
        if not client.way.has_lease:
            raise _StoppedError(f"The charger takes no lease. It is held by {client.way.words}.")
        if not fallback_kw:
            raise _StoppedError("The limits leave no fallback for this charger, so there is none to see.")
        # The fallback is counted from now on, and the others make room, before the charger hears of it.
        client.is_lapsing, site = True, state.site_of(charger)
        state.store.change(charger, lease_until=state.clock.now())
        state.touch(charger)
        if not await self._until(
            lambda: not (site in state.unbalanced or site in state.overbooked_since or client.is_busy)
        ):
            raise _StoppedError("The other chargers could not make room for its fallback. Test again later.")
        ends = state.clock.now() + _LEASE_SECONDS
        client.start([partial(client.lapse, self._session, ends)])
        await self._until(lambda: not client.is_busy)
        if client.trouble:
            raise _StoppedError(f"The charger {client.trouble}. Test again later.")
        measured_kw = await self._reading(ends)
        note = partial(self._note, offered_kw=fallback_kw, measured_kw=measured_kw)
        if exceeds(measured_kw, fallback_kw):
            note("fails", "Without the server it passes its fallback. Set a limit in the charger's own settings.")
        elif measured_kw > NOTHING_KW:
            note("works", "If the server stops, the car charges at the fallback.")
        elif self._has_drawn:
            client.start_from("fixed")
            note("fails", "The pause outlasts the lease. From now on it gets no lease, and its fallback is kept free.")
        else:
            note("not shown", "The car draws nothing, as before.")

    async def _offer(self, kw: float) -> float:
        """What is in force, once load management has given what it can."""
        state, session, client = self._state, self._session, self._client
        session.trial_kw, site = kw, state.site_of(self._charger)
        state.unbalanced.add(site)

        def is_answered() -> bool:
            is_cutting = any(each.is_cutting for each in state.clients.values())
            is_quiet = client.is_set_up and not (client.is_busy or is_cutting or site in state.unbalanced)
            return bool(client.trouble) or (is_quiet and (session.accepted is not None or not client.way.steers_cars))

        await self._until(is_answered)
        if client.trouble or not client.way.steers_cars or session.accepted is None:
            how = f"{client.trouble}, so room is kept for it" if client.trouble else f"is held by {client.way.words}"
            self._note("fails", f"No limit could be set for this car. The charger {how}.")
            self.test.doing = "The rest"
            raise _StoppedError("It needs a limit for the car.")
        return session.accepted[0].at(state.clock.now())

    async def _reading(self, changed_at: int) -> float:
        session = self._session
        since = max(changed_at, self._state.clock.now()) + REACTION_SECONDS
        if not await self._until(lambda: session.power_kw is not None and session.power_since >= since):
            words = "No reading has come, so the charger is taken at its word. In its own settings, have it send its"
            raise _StoppedError(f"{words} power and its energy every minute, and check its clock.")
        return session.power_kw or 0.0

    async def _until(self, is_so: Callable[[], bool]) -> bool:
        """False if that takes too long."""
        state, began = self._state, self._state.clock.now()
        while not is_so():
            if self._session.ended is not None or state.clients.get(self._charger.id) is not self._client:
                raise _StoppedError("The car has left, or the charger has lost its connection. Test again.")
            over_since = state.overbooked_since.get(state.site_of(self._charger))
            if self._client.is_lapsing and over_since and time.monotonic() - over_since > PATIENCE_SECONDS:
                raise _StoppedError("The site needs the room. Test again when it is quieter.")
            if abs(state.clock.now() - began) > _STEP_SECONDS:
                return False
            await asyncio.sleep(state.clock.tick_seconds)
        return True

    def _note(
        self, verdict: Verdict, words: str, offered_kw: float | None = None, measured_kw: float | None = None
    ) -> None:
        self.test.findings.append(Finding(self.test.doing, verdict, words, offered_kw, measured_kw))
