"""One charger's connection, from its first call to its last: answered by us, or relayed to another central system."""

from __future__ import annotations

import asyncio
import logging
import time
from contextlib import suppress
from urllib.parse import quote, urlsplit

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed
from websockets.typing import Subprotocol

from ..errors import shown
from .control_loop import ControlLoop
from .models import Charger
from .profile_sender import PATIENCE_SECONDS
from .protocol.connection import CALL, ERROR, MAX_FRAME_BYTES, RESULT, Connection, Frame, frame_text
from .protocol.events import Booted, MalformedError, Payload
from .sessions import record
from .state import ServerState
from .store import StoreError

log = logging.getLogger("evagg")
_BOOT_SECONDS = 2
_MOST_WAITING = 16
_BEFORE_CHARGING = ("Authorize", "StartTransaction", "TransactionEvent")
_REMOTE_STARTS = ("RemoteStartTransaction", "RequestStartTransaction")
_OURS_ALONE = {"SetChargingProfile": "Rejected", "ClearChargingProfile": "Unknown"}


class ChargePointHandler:
    def __init__(self, state: ServerState, control_loop: ControlLoop, charger: Charger, link: Connection) -> None:
        self._state, self._control_loop, self._charger, self._link = state, control_loop, charger, link
        self._calls = asyncio.Queue[Frame](_MOST_WAITING)
        self._has_booted = False

    async def run(self) -> None:
        charger, link = self._charger, self._link
        if charger.link is not None:
            charger.link.end()
        self._start_afresh()
        charger.link = link
        timer = asyncio.get_running_loop().call_later(_BOOT_SECONDS, self._without_boot)
        try:
            await self._converse()
        finally:
            timer.cancel()
            if charger.link is link:
                charger.link = None
                self._state.touch(charger)

    async def _converse(self) -> None:
        await self._link.run(self._listen(), self._answer_calls())

    async def _listen(self) -> None:
        """Apart from the answering, so that the answers to our calls come in while one of its calls waits."""
        async for frame in self._link.frames():
            if frame.kind == CALL:
                await self._calls.put(frame)
            else:
                self._state.counts["frames_malformed"] += frame.kind == 0

    async def _answer_calls(self) -> None:
        while True:
            call = await self._calls.get()
            await self._until_held(call)
            reply = self._reply(call)
            await self._link.send(frame_text(*reply))
            self._answered(call, reply[2] if isinstance(reply[2], dict) else None)

    def _reply(self, call: Frame) -> tuple[object, ...]:
        state, version = self._state, self._link.version
        try:
            if call.payload is None:
                raise MalformedError("A call is [2, id, action, payload].")
            transaction = self._record(call, None)
            answer = version.answer(call.action, call.payload, state.clock.now(), state.may_charge, transaction)
        except MalformedError as error:
            state.counts["frames_malformed"] += 1
            return ERROR, call.id, "ProtocolError", str(error), {}
        except StoreError:
            return ERROR, call.id, "InternalError", "It could not be stored. Send it again.", {}
        except Exception as error:
            log.exception(f"A call of {self._charger.id} could not be handled: {shown(repr(error), 200)}")
            return ERROR, call.id, "InternalError", "", {}
        return (ERROR, call.id, "NotImplemented", "", {}) if answer is None else (RESULT, call.id, answer)

    def _record(self, call: Frame, upstream: Payload | None) -> str:
        state, charger, transaction = self._state, self._charger, ""
        state.counts["calls"] += 1
        for event in self._link.version.events(call.action, call.payload or {}, state.clock.now(), upstream):
            if isinstance(event, Booted):  # it may have forgotten every profile
                self._has_booted, self._link.is_ready = True, False
                self._start_afresh()
                if charger.fallback_kw is not None:
                    charger.accepted_fallback_kw = charger.fallback_kw
                charger.fallback_kw, charger.lease_until = None, 0
                state.touch(charger)
                with suppress(StoreError):
                    state.store.save(charger, ["fallback_kw", "lease_until"])
            else:
                transaction = record(state, charger, event)
        return transaction

    def _answered(self, call: Frame, reply: Payload | None) -> None:
        if call.action == "BootNotification":
            self._link.is_ready = (reply or {}).get("status") == "Accepted"
            self._control_loop.set_up(self._charger)
        else:
            self._without_boot()

    def _without_boot(self) -> None:
        if not (self._has_booted or self._link.is_ready):
            self._link.is_ready = True
            self._control_loop.set_up(self._charger)

    def _start_afresh(self) -> None:
        charger = self._charger
        if charger.errand is not None:
            charger.errand.cancel()
        charger.capabilities, charger.errand, charger.trouble = None, None, ""

    async def _until_held(self, call: Frame) -> None:
        """A car should not start on a charger that has just booted, before it is held or the others have made room."""
        charger, state = self._charger, self._state
        if call.action in _BEFORE_CHARGING and not state.request.observe:
            give_up = time.monotonic() + PATIENCE_SECONDS
            while charger.fallback_kw is None and time.monotonic() < give_up:
                if not (charger.is_busy or self._control_loop.is_deciding(state.site_of(charger))):
                    return
                await asyncio.sleep(0.02)


class Proxy(ChargePointHandler):
    """The original text goes both ways. We learn from each call as upstream answers it."""

    upstream: ClientConnection

    async def _converse(self) -> None:
        self._unanswered: dict[str, Frame] = {}
        with suppress(ConnectionClosed):
            await self._link.run(self._listen(), self._listen_upstream(), self._answer_calls())

    async def _listen(self) -> None:
        async for frame in self._link.frames():
            if frame.kind == CALL:
                self._unanswered[frame.id] = frame
                if len(self._unanswered) > _MOST_WAITING:
                    del self._unanswered[next(iter(self._unanswered))]
            await self.upstream.send(frame.text)

    async def _listen_upstream(self) -> None:
        async for message in self.upstream:
            frame = Frame.of(message if isinstance(message, str) else message.decode(errors="replace"))
            if frame.kind == CALL:
                await self._calls.put(frame)
            elif (call := self._unanswered.pop(frame.id, None)) is None:
                await self._link.send(frame.text)
            else:
                await self._until_held(call)
                with suppress(MalformedError, StoreError):  # upstream has it, and the charger must hear so
                    self._record(call, frame.payload or {})
                await self._link.send(frame.text)
                self._answered(call, frame.payload)

    async def _answer_calls(self) -> None:
        """Upstream's calls, one at a time. Its own profiles could break the limits."""
        request = self._state.request
        while True:
            call = await self._calls.get()
            payload = call.payload or {}
            starts_with_one = call.action in _REMOTE_STARTS and "chargingProfile" in payload
            if request.observe or request.hand_back or not (starts_with_one or call.action in _OURS_ALONE):
                await self._link.relay(call)
                continue
            self._state.alerts["upstream"] = [
                "The central system upstream sets or clears charging profiles, which are refused. "
                "Turn its smart charging off."
            ]
            if starts_with_one:
                del payload["chargingProfile"]
                await self._link.relay(call._replace(text=frame_text(CALL, call.id, call.action, payload)))
            else:
                await self.upstream.send(frame_text(RESULT, call.id, {"status": _OURS_ALONE[call.action]}))


async def dial(url: str, charger: str, subprotocols: list[str], authorization: str | None) -> ClientConnection:
    parts = urlsplit(url)
    return await connect(
        parts._replace(path=f"{parts.path.rstrip('/')}/{quote(charger, safe='')}").geturl(),
        subprotocols=list(map(Subprotocol, subprotocols)),
        additional_headers={} if authorization is None else {"Authorization": authorization},
        proxy=None,
        compression=None,
        max_size=MAX_FRAME_BYTES,
        ping_interval=60,
        ping_timeout=120,
    )
