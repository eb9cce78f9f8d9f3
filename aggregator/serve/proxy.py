"""A charger whose calls are relayed to another central system."""

from __future__ import annotations

from contextlib import suppress
from urllib.parse import quote, urlsplit

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed
from websockets.typing import Subprotocol

from .handler import MOST_WAITING, ChargePointHandler
from .protocol.connection import CALL, MAX_FRAME_BYTES, RESULT, Frame, frame_text
from .protocol.events import MalformedError, Payload
from .store import StoreError

_REMOTE_STARTS = ("RemoteStartTransaction", "RequestStartTransaction")
_NUMBERED_UPSTREAM = "StartTransaction"
_OURS_ALONE = {"SetChargingProfile": "Rejected", "ClearChargingProfile": "Unknown"}


class Proxy(ChargePointHandler):
    """The original text goes both ways. We learn of a start in 1.6 as upstream numbers it, and of all else at once."""

    upstream: ClientConnection

    async def _converse(self) -> None:
        self._unanswered: dict[str | int, Frame] = {}
        with suppress(ConnectionClosed):
            await self._connection.run(self._listen(), self._listen_upstream(), self._answer_calls())

    async def _listen(self) -> None:
        async for frame in self._connection.frames():
            if frame.kind == CALL and frame.payload is None:  # upstream might keep it waiting for ever
                await self._connection.send(frame_text(*self._reply(frame)))
                continue
            if frame.kind == CALL:
                if frame.action != _NUMBERED_UPSTREAM:
                    self._learn(frame, None)
                self._unanswered[frame.id] = frame
                if len(self._unanswered) > MOST_WAITING:
                    del self._unanswered[next(iter(self._unanswered))]
            await self.upstream.send(frame.text)

    async def _listen_upstream(self) -> None:
        async for message in self.upstream:
            frame = Frame.of(message if isinstance(message, str) else message.decode(errors="replace"))
            if frame.kind == CALL:
                await self._calls.put(frame)
            elif (call := self._unanswered.pop(frame.id, None)) is None:
                await self._connection.send(frame.text)
            else:
                await self._until_held(call)
                if call.action == _NUMBERED_UPSTREAM:
                    self._learn(call, frame.payload or {})
                await self._connection.send(frame.text)
                self._answered(call, frame.payload)

    def _learn(self, call: Frame, reply: Payload | None) -> None:
        with suppress(MalformedError, StoreError):  # upstream must have it all the same
            self._record(call, reply)

    async def _answer_calls(self) -> None:
        """Upstream's calls, one at a time. Its own profiles could break the limits."""
        request = self._state.request
        while True:
            call = await self._calls.get()
            payload = call.payload or {}
            starts_with_one = call.action in _REMOTE_STARTS and "chargingProfile" in payload
            if request.observe or request.hand_back or not (starts_with_one or call.action in _OURS_ALONE):
                await self._connection.relay(call)
                continue
            self._state.alerts["upstream"] = [
                "The central system upstream sets or clears charging profiles, which are refused. "
                "Turn its smart charging off."
            ]
            if starts_with_one:
                del payload["chargingProfile"]
                await self._connection.relay(call._replace(text=frame_text(CALL, call.id, call.action, payload)))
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
