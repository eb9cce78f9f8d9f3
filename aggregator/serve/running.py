"""Start a server, say where it is, and stop it in good order."""

from __future__ import annotations

import asyncio
import gc
import signal
import socket
import sqlite3
import ssl
import sys
from collections.abc import Awaitable, Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from operator import attrgetter
from pathlib import Path

import uvicorn

from ..api.common import warn
from ..errors import InputError, NoPlanError, counted, listed
from .clock import Clock
from .models import MAX_CHARGERS
from .planner.archive import explain
from .planner.worker import Worker
from .protocol.connection import MAX_FRAME_BYTES
from .request import ServeRequest
from .server import Server
from .state import ServerState
from .store import Store, StoreError, back_up, damaged
from .web.app import application

MAX_CONNECTIONS = MAX_CHARGERS + 500
_PLANNER_SECONDS = 240
_HAND_BACK_SECONDS = 600
Companion = Callable[[Server, str], Awaitable[str]]
"""Runs beside the server, whose URL it is given. When it returns, the server stops with its last words."""


class _Listener(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """To be told to stop is the ordinary end of a server, and no failure to raise again."""
        before = {each: signal.signal(each, self.handle_exit) for each in (signal.SIGINT, signal.SIGTERM)}
        try:
            yield
        finally:
            for each, handler in before.items():
                signal.signal(each, handler)


def run(request: ServeRequest, clock: Clock | None = None, companion: Companion | None = None) -> str:
    if request.backup is not None:
        back_up(request.path, Path(request.backup))
        return f"Copied {request.path} to {request.backup}.\n"
    if request.explain is not None:
        return explain(request, request.explain)
    if request.hand_back and not request.path.exists():
        raise InputError(f"There is no {request.path}, and so no charger to hand back. Check --database.")
    _allow_many_files()
    try:
        return asyncio.run(_serve(request, clock or Clock(), _hand_back if request.hand_back else companion))
    except StoreError as error:
        raise InputError(f"Cannot write {request.path}: {error}. Make room on its disk.") from None
    except sqlite3.DatabaseError as error:
        raise damaged(request.path, error) from None


async def _serve(request: ServeRequest, clock: Clock, companion: Companion | None) -> str:
    with ExitStack() as stack:
        store, planner = Store(request.path), Worker(request, _PLANNER_SECONDS)
        stack.callback(store.close)
        stack.callback(planner.stop)
        door = stack.enter_context(_listening(request))
        layout = await planner.ask(attrgetter("layout"), clock.now())
        warn(layout.notes)
        if request.timezone and store.setting("timezone") != str(request.timezone):
            store.set("timezone", str(request.timezone))
        server = Server(ServerState(request, store, clock, layout), planner)
        stack.callback(_leave_a_mark, store)
        listener = _Listener(_configuration(server, request))
        host = f"[{request.host}]" if ":" in request.host else request.host
        url = f"{'https' if request.tls_cert else 'http'}://{host}:{door.getsockname()[1]}"
        _announce(server, url)
        # All chargers wait for a full search for garbage. So it leaves the libraries out, and is rare.
        gc.freeze()
        gc.set_threshold(*gc.get_threshold()[:2], 1000)

        listening = asyncio.create_task(listener.serve([door]))
        others = [
            asyncio.ensure_future(each) for each in (server.run(), *([companion(server, url)] if companion else []))
        ]
        done, _ = await asyncio.wait([listening, *others], return_when=asyncio.FIRST_COMPLETED)
        listener.should_exit = True
        for task in others:
            task.cancel()
        await asyncio.wait([listening, *others])
        return "".join(task.result() or "" for task in done)


def _leave_a_mark(store: Store) -> None:
    """So that a copy that was made while it ran is known for one."""
    with suppress(StoreError):
        store.save_what_waits()
        store.mark_as_current()


def _configuration(server: Server, request: ServeRequest) -> uvicorn.Config:
    configuration = uvicorn.Config(
        application(server),
        log_level="error",
        access_log=False,  # a driver's link is a key
        server_header=False,
        lifespan="off",
        ws="websockets-sansio",
        ws_max_size=MAX_FRAME_BYTES,
        ws_ping_interval=60,
        ws_ping_timeout=None,  # some chargers send no pong; a dead line fails on the ping itself
        ws_per_message_deflate=True,
        limit_concurrency=MAX_CONNECTIONS,
        timeout_graceful_shutdown=3,
        ssl_certfile=request.tls_cert,
        ssl_keyfile=request.tls_key,
        ssl_ciphers="DEFAULT",
    )
    try:
        configuration.load()
    except (OSError, ssl.SSLError) as error:
        raise InputError(f"Cannot use {request.tls_cert} for TLS: {error.strerror}. Check it, and --tls-key.") from None
    return configuration


def _listening(request: ServeRequest) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in request.host else socket.AF_INET
        door = socket.create_server((request.host, int(request.port)), family=family, backlog=MAX_CHARGERS)
    except (OSError, TypeError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(
            f"Cannot listen on {request.host}:{request.port}: {reason}. Check --host and --port."
        ) from None
    door.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return door


def _announce(server: Server, url: str) -> None:
    token = server.access.new_token
    lines = [f"The operator's page: {url}/", f"Chargers connect to: ws{url.removeprefix('http')}/ocpp/ID"]
    if token is not None:
        lines[0] += f"login?token={token}"
        lines.append(f"The operator's secret, shown only this once: {token}")
    print(*lines, sep="\n", flush=True)
    server.access.keep_token()


async def _hand_back(server: Server, url: str) -> str:
    chargers = server.state.chargers.values()
    print(f"Waiting for {counted(len(chargers), 'charger')} to connect.", flush=True)
    cleared = set[str]()
    for _ in range(10 * _HAND_BACK_SECONDS):
        cleared |= {name for name, client in server.state.clients.items() if client.is_set_up}
        if not (left := [each.id for each in chargers if each.id not in cleared]):
            return f"Cleared our profiles from {counted(len(chargers), 'charger')}. Nothing holds the limits now.\n"
        await asyncio.sleep(0.1)
    raise NoPlanError(f"These chargers may still have our profiles: {listed(left, most=50)}. Run it again for them.")


def _allow_many_files() -> None:
    """A socket for each charger, and another upstream, are more than the usual 1,024."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with suppress(ValueError, OSError):
            wanted = 2 * MAX_CONNECTIONS if hard < 0 else min(2 * MAX_CONNECTIONS, hard)
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
