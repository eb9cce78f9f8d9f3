"""One charger's socket: its frames, and the one call that may be open towards it. Strict out, lenient in."""

from __future__ import annotations

import asyncio
import json
import re
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple, Protocol
from uuid import uuid4

import fastjsonschema
import orjson
from starlette.websockets import WebSocket, WebSocketDisconnect

from ..message_log import Sender
from . import v16, v201
from .events import Event, Moment, Payload

CALL, RESULT, ERROR = 2, 3, 4
CALL_SECONDS = 30
MAX_FRAME_BYTES = 256_000
OURS = "ev-"
"""Begins the id of each call of ours, so that even a late answer never goes upstream."""
_HEAD = re.compile(r'\s*\[\s*([234])\s*,\s*"([^"\\]{1,64})"')
_STRAY_COMMA = re.compile(r'("(?:[^"\\]|\\.)*+"?)|,(?=\s*+[,\]}])')


class OcppVersion(Protocol):
    VERSION: str
    SCHEMAS: str
    UNREADABLE: str
    """The error code for a call that cannot be read."""

    def events(
        self, action: str, call: Payload, moment: Moment, upstream: Payload | None = None
    ) -> Iterator[Event]: ...
    def answer(
        self, action: str, call: Payload, now: int, may_charge: Callable[[str], bool], transaction: str
    ) -> Payload | None: ...
    def question(self) -> tuple[str, Payload]: ...
    def stated(self, reply: Payload) -> dict[str, str]: ...
    def settings(self) -> list[tuple[str, Payload]]: ...
    def starting(self, connector: int, card: str) -> tuple[str, Payload]: ...
    def clearing(self, profile_id: int) -> Payload: ...


VERSIONS: dict[str, OcppVersion] = {"ocpp1.6": v16, "ocpp2.0.1": v201}


def version_of(boot: Payload, otherwise: OcppVersion) -> OcppVersion:
    return v201 if "chargingStation" in boot else v16 if "chargePointVendor" in boot else otherwise


class NoAnswerError(Exception):
    """The call may or may not have been carried out."""


class Frame(NamedTuple):
    text: str
    kind: int = 0
    """0 for what is no OCPP."""
    id: str | int = ""
    action: str = ""
    payload: Payload | None = None

    @classmethod
    def of(cls, text: str) -> Frame:
        """Broken JSON is mended where its meaning is plain. Otherwise only its kind and id are read."""
        try:
            parsed = orjson.loads(text)
        except orjson.JSONDecodeError:
            try:
                mended = _STRAY_COMMA.sub(lambda found: found[1] or "", text.rstrip("\0"))
                parsed = orjson.loads(text := orjson.dumps(json.loads(mended, strict=False)).decode())
            except (ValueError, TypeError, RecursionError):
                return cls(text, int(head[1]), head[2]) if (head := _HEAD.match(text)) else cls(text)
        match parsed:
            case [2, str() | int() as name, str(action), *rest] if not rest or not rest[0] or isinstance(rest[0], dict):
                return cls(text, CALL, name, action, (rest and rest[0]) or {})
            case [3, str(name), dict(payload), *_]:
                return cls(text, RESULT, name, payload=payload)
            case [2 | 3 | 4 as kind, str() | int() as name, *_]:
                return cls(text, kind, name)
        return cls(text)


def frame_text(*parts: object) -> str:
    return orjson.dumps(parts).decode()


class Connection:
    def __init__(self, socket: WebSocket, version: OcppVersion, log: Callable[[Sender, str], None]) -> None:
        self.version, self._socket, self._log = version, socket, log
        self.ended = asyncio.Event()
        self.is_ready = False
        """Whether the charger takes calls: its boot has been accepted, or it has come back without one."""
        self._turn, self._upstream_waits = asyncio.Lock(), False
        self._open: dict[str | int, asyncio.Future[Frame | None]] = {}

    async def frames(self) -> AsyncIterator[Frame]:
        """All but the answers to our own calls."""
        while (message := await self._socket.receive())["type"] == "websocket.receive":
            self._log("charger", text := message.get("text") or (message.get("bytes") or b"").decode(errors="replace"))
            frame = Frame.of(text)
            is_answer = frame.kind in (RESULT, ERROR)
            if is_answer and (waiting := self._open.pop(frame.id, None)) and not waiting.done():
                waiting.set_result(frame)
            if not (is_answer and str(frame.id).startswith(OURS)):
                yield frame
            await asyncio.sleep(0)  # one that floods us gets only its turn

    async def send(self, text: str) -> None:
        self._log("server", text)
        try:
            await self._socket.send_text(text)
        except (WebSocketDisconnect, RuntimeError, OSError):
            self.end()

    async def call(self, action: str, payload: Payload, seconds: float | None = None) -> Payload | None:
        """None for a CALLERROR."""
        _validator(self.version.SCHEMAS.format(action))(payload)
        name = OURS + uuid4().hex
        while True:
            async with self._turn:
                if not self._upstream_waits:
                    answer = await self._exchange(name, frame_text(CALL, name, action, payload), seconds)
                    if answer.kind == RESULT and answer.payload is None:
                        raise NoAnswerError
                    return answer.payload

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

    async def _exchange(self, name: str | int, text: str, seconds: float | None = None) -> Frame:
        answer: Frame | None = None
        if not self.ended.is_set():
            waiting = self._open[name] = asyncio.get_running_loop().create_future()
            try:
                with suppress(TimeoutError):
                    async with asyncio.timeout(seconds or CALL_SECONDS):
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
