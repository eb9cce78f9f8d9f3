"""One charger's connection, from its first call to its last."""

from __future__ import annotations

import asyncio
import logging
import time
from contextlib import suppress
from functools import partial

from ..errors import shown
from .control_loop import ControlLoop
from .models import Charger
from .protocol.connection import CALL, ERROR, RESULT, Connection, Frame, frame_text, version_of
from .protocol.events import Booted, MalformedError, Payload, latest_stamp
from .sessions import record
from .smart_charging import PATIENCE_SECONDS
from .state import ServerState
from .store import StoreError

log = logging.getLogger("evagg")
_BOOT_SECONDS = 2
MOST_WAITING = 16
_BEFORE_CHARGING = ("Authorize", "StartTransaction", "TransactionEvent")


class ChargePointHandler:
    def __init__(self, state: ServerState, control_loop: ControlLoop, charger: Charger, connection: Connection) -> None:
        self._state, self._control_loop, self._charger, self._connection = state, control_loop, charger, connection
        self._calls = asyncio.Queue[Frame](MOST_WAITING)
        self._has_booted = False

    async def run(self) -> None:
        self._client = self._state.connect(self._charger, self._connection)
        timer = asyncio.get_running_loop().call_later(_BOOT_SECONDS, self._without_boot)
        try:
            await self._converse()
        finally:
            timer.cancel()
            self._state.disconnect(self._client)

    async def _converse(self) -> None:
        await self._connection.run(self._listen(), self._answer_calls())

    async def _listen(self) -> None:
        """Apart from the answering, so that the answers to our calls come in while one of its calls waits."""
        async for frame in self._connection.frames():
            if frame.kind == CALL:
                await self._calls.put(frame)
            else:
                self._state.counts["frames_malformed"] += frame.kind == 0

    async def _answer_calls(self) -> None:
        while True:
            call = await self._calls.get()
            if call.action == "BootNotification":  # for one that named no subprotocol, or the wrong one
                self._connection.version = version_of(call.payload or {}, self._connection.version)
            await self._until_held(call)
            reply = self._reply(call)
            await self._connection.send(frame_text(*reply))
            self._answered(call, reply[2] if isinstance(reply[2], dict) else None)

    def _reply(self, call: Frame) -> tuple[object, ...]:
        state, version = self._state, self._connection.version
        if call.payload is None:
            state.counts["frames_malformed"] += 1
            return ERROR, call.id, version.UNREADABLE, "A call is [2, id, action, payload], in JSON.", {}
        try:
            transaction = self._record(call, None)
            answer = version.answer(call.action, call.payload, state.clock.now(), self._may_charge, transaction)
        except MalformedError as error:
            state.counts["frames_malformed"] += 1
            return ERROR, call.id, "ProtocolError", str(error), {}
        except StoreError:
            return ERROR, call.id, "InternalError", "It could not be stored. Send it again.", {}
        except Exception as error:
            log.exception(f"A call of {self._charger.id} could not be handled: {shown(repr(error), 200)}")
            return ERROR, call.id, "InternalError", "", {}
        return (ERROR, call.id, "NotImplemented", "", {}) if answer is None else (RESULT, call.id, answer)

    def _may_charge(self, card: str) -> bool:
        with suppress(StoreError):
            self._state.cards.presented(card)
        return self._state.cards.may_charge(card)

    def _record(self, call: Frame, upstream: Payload | None) -> str:
        state, charger, transaction = self._state, self._charger, ""
        state.counts["calls"] += 1
        payload, now, zone = call.payload or {}, state.clock.now(), state.layout.zone
        if call.action != "StatusNotification" or not charger.sessions:  # a status may be long past
            charger.clock.compare(latest_stamp(payload), now, zone)
        moment = partial(charger.clock.moment, now=now, zone=zone)
        for event in self._connection.version.events(call.action, payload, moment, upstream):
            if isinstance(event, Booted):  # it may have forgotten every profile
                self._has_booted, self._connection.is_ready = True, False
                self._client.start_afresh()
                if charger.fallback_kw is not None:
                    charger.accepted_fallback_kw = charger.fallback_kw
                charger.fallback_kw, charger.lease_until = None, 0
                for connector in charger.connectors.values():
                    connector.busy_plugs = frozenset()
                state.touch(charger)
                with suppress(StoreError):
                    state.store.save(charger, ["fallback_kw", "lease_until"])
            else:
                transaction = record(state, charger, event)
        return transaction

    def _answered(self, call: Frame, reply: Payload | None) -> None:
        if call.action == "BootNotification":
            self._connection.is_ready = (reply or {}).get("status") == "Accepted"
            self._client.look_after(self._state.clock.now())
        else:
            self._without_boot()

    def _without_boot(self) -> None:
        if not (self._has_booted or self._connection.is_ready):
            self._connection.is_ready = True
            self._client.look_after(self._state.clock.now())

    async def _until_held(self, call: Frame) -> None:
        """A car should not start on a charger that has just booted, before it is held or the others have made room."""
        charger, state = self._charger, self._state
        if call.action in _BEFORE_CHARGING and not state.request.observe:
            give_up = time.monotonic() + PATIENCE_SECONDS
            while charger.fallback_kw is None and time.monotonic() < give_up:
                if not (self._client.is_busy or self._control_loop.is_working_on(state.site_of(charger))):
                    return
                await asyncio.sleep(0.02)
