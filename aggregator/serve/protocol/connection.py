"""One charger's socket: its frames, and the one call that may be open towards it. Strict out, lenient in."""

from __future__ import annotations

import asyncio
import json
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple, Protocol
from uuid import uuid4

import fastjsonschema
import orjson
from starlette.websockets import WebSocket, WebSocketDisconnect

from . import v16, v201
from .events import Event, Payload

CALL, RESULT, ERROR = 2, 3, 4
CALL_SECONDS = 30
MAX_FRAME_BYTES = 256_000
OURS = "ev-"
"""Begins the id of each call of ours, so that even a late answer never goes upstream."""


class OcppVersion(Protocol):
    VERSION: str
    SCHEMAS: str

    def events(self, action: str, call: Payload, now: int, upstream: Payload | None = None) -> Iterator[Event]: ...
    def answer(
        self, action: str, call: Payload, now: int, may_charge: Callable[[str], bool], transaction: str
    ) -> Payload | None: ...
    def question(self) -> tuple[str, Payload]: ...
    def stated(self, reply: Payload) -> dict[str, str]: ...
    def settings(self) -> list[tuple[str, Payload]]: ...
    def clearing(self, profile_id: int) -> Payload: ...


VERSIONS: dict[str, OcppVersion] = {"ocpp1.6": v16, "ocpp2.0.1": v201}


class NoAnswerError(Exception):
    """The call may or may not have been carried out."""


class Frame(NamedTuple):
    text: str
    kind: int = 0
    """0 for what is no OCPP."""
    id: str = ""
    action: str = ""
    payload: Payload | None = None

    @classmethod
    def of(cls, text: str) -> Frame:
        try:
            parsed = orjson.loads(text)
        except orjson.JSONDecodeError:
            return cls(text)
        match parsed:
            case [2, str(name), str(action), dict() | None as payload, *_]:
                return cls(text, CALL, name, action, payload or {})
            case [2, str(name), *_]:
                return cls(text, CALL, name)
            case [3, str(name), dict(payload), *_]:
                return cls(text, RESULT, name, payload=payload)
            case [4, str(name), *_]:
                return cls(text, ERROR, name)
        return cls(text)


def frame_text(*parts: object) -> str:
    return orjson.dumps(parts).decode()


class Connection:
    def __init__(self, socket: WebSocket, version: OcppVersion) -> None:
        self.version, self._socket = version, socket
        self.ended = asyncio.Event()
        self.is_ready = False
        """Whether the charger takes calls: its boot has been accepted, or it has come back without one."""
        self._turn, self._upstream_waits = asyncio.Lock(), False
        self._open: dict[str, asyncio.Future[Frame | None]] = {}

    async def frames(self) -> AsyncIterator[Frame]:
        """All but the answers to our own calls."""
        while (message := await self._socket.receive())["type"] == "websocket.receive":
            frame = Frame.of(message.get("text") or (message.get("bytes") or b"").decode(errors="replace"))
            is_answer = frame.kind in (RESULT, ERROR)
            if is_answer and (waiting := self._open.pop(frame.id, None)) and not waiting.done():
                waiting.set_result(frame)
            if not (is_answer and frame.id.startswith(OURS)):
                yield frame
            await asyncio.sleep(0)  # one that floods us gets only its turn

    async def send(self, text: str) -> None:
        try:
            await self._socket.send_text(text)
        except (WebSocketDisconnect, RuntimeError, OSError):
            self.end()

    async def call(self, action: str, payload: Payload) -> Payload | None:
        """None for a CALLERROR."""
        _validator(self.version.SCHEMAS.format(action))(payload)
        name = OURS + uuid4().hex
        while True:
            async with self._turn:
                if not self._upstream_waits:
                    return (await self._exchange(name, frame_text(CALL, name, action, payload))).payload

    async def relay(self, call: Frame) -> None:
        """Upstream's call goes before any of ours that wait."""
        self._upstream_waits = True
        async with self._turn:
            self._upstream_waits = False
            with suppress(NoAnswerError):
                await self._exchange(call.id, call.text)

    def end(self) -> None:
        self.ended.set()
        for waiting in self._open.values():
            if not waiting.done():
                waiting.set_result(None)

    async def run(self, *jobs: Awaitable[Any]) -> None:
        """Until any of them is done, or the link is ended."""
        tasks = [asyncio.ensure_future(job) for job in (*jobs, self.ended.wait())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        finally:
            self.end()
            for task in tasks:
                task.cancel()
            with suppress(WebSocketDisconnect, RuntimeError, OSError):
                await self._socket.close()

    async def _exchange(self, name: str, text: str) -> Frame:
        answer: Frame | None = None
        if not self.ended.is_set():
            waiting = self._open[name] = asyncio.get_running_loop().create_future()
            try:
                with suppress(TimeoutError):
                    async with asyncio.timeout(CALL_SECONDS):
                        await self.send(text)
                        answer = await waiting
            finally:
                self._open.pop(name, None)
        if answer is None:
            raise NoAnswerError
        return answer


@cache
def _validator(schema: str) -> Any:
    found = json.loads(files("ocpp").joinpath(schema).read_text("utf-8-sig"))
    return fastjsonschema.compile({key: value for key, value in found.items() if key not in ("id", "$id")})
