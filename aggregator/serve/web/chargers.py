"""The door that chargers come in by."""

from __future__ import annotations

import re
from contextlib import AsyncExitStack, suppress

from fastapi import APIRouter, Response, WebSocket, WebSocketDisconnect
from websockets.exceptions import InvalidStatus, WebSocketException

from ...errors import listed, shown
from ..handler import ChargePointHandler
from ..message_log import MOST_CHARACTERS, SHARED_CHARACTERS, Sender
from ..models import CHARGER_ID, MAX_CHARGERS, Charger
from ..protocol.connection import VERSIONS, Connection
from ..proxy import Proxy, dial
from ..server import Server
from ..store import StoreError

router = APIRouter()
_UNNAMED = "ocpp1.6"
"""Taken for a charger that names no subprotocol, until its boot says otherwise."""


class _RefusedError(Exception):
    def __init__(self, status: int | None, why: str = "") -> None:
        """Without a status, the handshake is completed and closed, as OCPP-J asks where no version is agreed."""
        self.status, self.why = status, why


@router.websocket("/{path:path}")
async def connect(socket: WebSocket, path: str) -> None:
    """The id is the path's last part, since a charger may add it to an address that has it already."""
    server: Server = socket.app.state.server
    *folders, name = [each for each in path.split("/") if each] or [""]
    try:
        if folders[:1] != ["ocpp"]:
            raise _RefusedError(
                404, f"it asks for /{shown(path, 80)}. Give it an address that ends in /ocpp/ and its id."
            )
        await _authenticate(server, socket, name)
        await _serve(server, socket, name)
    except _RefusedError as refusal:
        if refusal.why:
            server.state.turned_away(name, refusal.why)
        with suppress(WebSocketDisconnect, OSError):
            if refusal.status is None:
                await socket.accept()
                await socket.close(1002)
            else:
                headers = {"WWW-Authenticate": 'Basic realm="evagg"'} if refusal.status == 401 else {}
                await socket.send_denial_response(Response(status_code=refusal.status, headers=headers))


async def _serve(server: Server, socket: WebSocket, name: str) -> None:
    state, request, asked = server.state, server.state.request, socket.scope["subprotocols"]
    offered = {version: each for each in asked if (version := each.lower().removesuffix("j")) in VERSIONS}
    if asked and not offered:
        raise _RefusedError(None, f"it offers the protocol {listed(asked)}. Set it to OCPP 1.6J or 2.0.1.")
    versions = list(offered) or [_UNNAMED]
    async with AsyncExitStack() as stack:
        upstream, version = None, versions[0]
        try:
            if request.upstream is not None:
                upstream = await dial(request.upstream, name, versions, socket.headers.get("authorization"))
                version = (await stack.enter_async_context(upstream)).subprotocol or version
            phases = request.phases or 3
            charger = state.chargers.get(name) or state.add(Charger(name, "", request.charger_kw, phases))
        except InvalidStatus as error:
            why = f"the central system upstream answers {(status := error.response.status_code)}. Check it there."
            raise _RefusedError(status if status in (401, 403, 404) else 502, why) from None
        except (OSError, WebSocketException):
            state.alerts["dialling"] = ["The central system upstream cannot be reached, so chargers are turned away."]
            raise _RefusedError(502) from None
        except StoreError:
            raise _RefusedError(503, "it cannot be stored. Make room on the database's disk.") from None
        state.alerts.pop("dialling", None)
        state.let_in(name)
        await socket.accept(offered.get(version))

        def log(sender: Sender, text: str) -> None:
            charger.messages.version = connection.version.VERSION
            if sender == "charger":
                charger.heard_at = state.clock.now()
            most = min(SHARED_CHARACTERS // max(len(state.chargers), 1), MOST_CHARACTERS)
            charger.messages.add(state.clock.now(), sender, text, most)

        connection = Connection(socket, VERSIONS[version], log)
        parties = (state, server.control_loop, charger, connection)
        if upstream is None:
            return await ChargePointHandler(*parties).run()
        relay = Proxy(*parties)
        relay.upstream = upstream
        return await relay.run()


async def _authenticate(server: Server, socket: WebSocket, name: str) -> None:
    state, access, charger = server.state, server.access, server.state.chargers.get(name)
    accepts_any, given = state.request.accept_any_charger, socket.headers.get("authorization")
    if charger is None:
        if not re.fullmatch(CHARGER_ID, name):
            raise _RefusedError(404, "that is no valid id. Give it one of at most 48 letters, digits and hyphens.")
        if not accepts_any:
            raise _RefusedError(404, "it has not been added, and counts against no limit. Add it, or correct its id.")
        if len(state.chargers) >= MAX_CHARGERS:
            raise _RefusedError(503, f"one server takes {MAX_CHARGERS:,} chargers. Give some sites to another.")
    elif charger.password_hash or not accepts_any:
        who = f"{socket.client and socket.client.host} {name}"
        if not await access.is_password(who, given, charger):
            what = "its user or password is wrong" if given else "it gives no password"
            why = f"{what}. Enter its id as the user, and its password; or give it a new one."
            raise _RefusedError(429 if access.fail(who) else 401, why)
