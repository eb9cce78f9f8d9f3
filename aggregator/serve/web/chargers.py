"""The door that chargers come in by."""

from __future__ import annotations

import re
from contextlib import AsyncExitStack

from fastapi import APIRouter, Response, WebSocket
from websockets.exceptions import InvalidStatus, WebSocketException

from ..access import is_password
from ..handler import ChargePointHandler
from ..models import CHARGER_ID, MAX_CHARGERS, Charger
from ..protocol.connection import VERSIONS, Connection
from ..proxy import Proxy, dial
from ..server import Server
from ..store import StoreError

router = APIRouter()


@router.websocket("/ocpp/{name}")
async def connect(socket: WebSocket, name: str) -> None:
    server: Server = socket.app.state.server
    state, request = server.state, server.state.request
    offered = [each for each in socket.scope["subprotocols"] if each in VERSIONS]
    if status := await _refusal(server, socket, name) or (None if offered else 400):
        return await _deny(socket, status)
    async with AsyncExitStack() as stack:
        upstream, version = None, offered[0]
        try:
            if request.upstream is not None:
                upstream = await dial(request.upstream, name, offered, socket.headers.get("authorization"))
                version = (await stack.enter_async_context(upstream)).subprotocol or version
            phases = request.phases or 3
            charger = state.chargers.get(name) or state.add(Charger(name, "", request.charger_kw, phases))
        except InvalidStatus as error:
            return await _deny(socket, status if (status := error.response.status_code) in (401, 403, 404) else 502)
        except (OSError, WebSocketException):
            state.alerts["dialling"] = ["The central system upstream cannot be reached, so chargers are turned away."]
            return await _deny(socket, 502)
        except StoreError:
            return await _deny(socket, 503)
        state.alerts.pop("dialling", None)
        await socket.accept(version)
        parties = (state, server.control_loop, charger, Connection(socket, VERSIONS[version]))
        if upstream is None:
            return await ChargePointHandler(*parties).run()
        relay = Proxy(*parties)
        relay.upstream = upstream
        return await relay.run()


async def _refusal(server: Server, socket: WebSocket, name: str) -> int | None:
    """Failures count by address and charger, so that one with an old password does not bar its neighbours."""
    state, charger = server.state, server.state.chargers.get(name)
    accepts_any = state.request.accept_any_charger
    if charger is None:
        if not (accepts_any and re.fullmatch(CHARGER_ID, name)):
            return 404
        return 503 if len(state.chargers) >= MAX_CHARGERS else None
    if accepts_any and not charger.password_hash:
        return None
    if server.access.is_barred(who := f"{socket.client and socket.client.host} {name}"):
        return 429
    if not await is_password(socket.headers.get("authorization"), name, charger.password_hash):
        server.access.fail(who)
        return 401
    return None


async def _deny(socket: WebSocket, status: int) -> None:
    headers = {"WWW-Authenticate": 'Basic realm="evagg"'} if status == 401 else {}
    await socket.send_denial_response(Response(status_code=status, headers=headers))
