"""One charger's page and API: how it is held, its test, and its messages."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated
from urllib.parse import quote

import orjson
from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.responses import RedirectResponse, StreamingResponse

from ..commissioning import ChargerTest, Commissioning
from ..models import Charger
from .pages import Served, page
from .status import charger_status

api, pages = APIRouter(prefix="/api/chargers/{name}"), APIRouter(prefix="/chargers/{name}", include_in_schema=False)
_SHOWN_MESSAGES = 60
_JSON_LINES = "application/x-ndjson"


async def _named(server: Served, name: str) -> Charger:
    if (charger := server.state.chargers.get(name)) is None:
        raise HTTPException(404, "There is no such charger.")
    return charger


Named = Annotated[Charger, Depends(_named)]


@dataclass
class Diagnosis:
    held_by: str
    test: ChargerTest | None
    """The latest since the server started."""


def _tests(request: Request) -> dict[Charger, Commissioning]:
    tests: dict[Charger, Commissioning] = request.app.state.tests
    return tests


@api.get("")
async def diagnosis(request: Request, charger: Named) -> Diagnosis:
    """How a charger is held, and what its test has found."""
    latest = _tests(request).get(charger)
    return Diagnosis(charger.held_by, latest.test if latest else None)


@api.post("/test", status_code=202)
async def begin_test(request: Request, server: Served, charger: Named, connector: int | None = None) -> ChargerTest:
    """Take a plugged-in car through a pause, the least current, a higher limit and a lease that runs out."""
    state, tests = server.state, _tests(request)
    if state.request.observe:
        raise HTTPException(409, "A test sends profiles. Start the server without --observe.")
    if charger.id not in state.clients:
        raise HTTPException(409, "The charger is offline. Test it once it has connected.")
    if charger in tests and tests[charger].test.doing:
        raise HTTPException(409, "Its test is still running.")
    cars = (each for number, each in sorted(charger.sessions.items()) if connector in (None, number))
    if (session := next((each for each in cars if state.cards.may_charge(each.card)), None)) is None:
        raise HTTPException(409, "Plug in a car that wants to charge, and start it with a card that is allowed.")
    tests[charger] = Commissioning(state, charger, session)
    return tests[charger].test


class _JsonLines(StreamingResponse):
    media_type = _JSON_LINES


@pages.get("/messages")
@api.get("/messages", response_class=_JsonLines, status_code=200)
async def download_messages(server: Served, charger: Named) -> Response:
    """The latest messages, without secrets or card ids. The first line describes the charger."""
    ratings = {"max_kw": charger.max_kw, "phases": charger.phases, "sockets": charger.sockets}
    head = {"ocpp": charger.messages.version, **ratings, "timezone": str(server.state.layout.zone), "way": charger.way}
    messages = charger.messages.redacted()

    def lines() -> Iterator[bytes]:  # in another thread
        yield b"".join(orjson.dumps(each) + b"\n" for each in (head, *(message._asdict() for message in messages)))

    return _JsonLines(lines(), headers={"Content-Disposition": 'attachment; filename="messages.jsonl"'})


@pages.get("")
async def own_page(request: Request, server: Served, charger: Named) -> Response:
    return page(
        request,
        "diagnosis.html",
        charger=charger,
        status=charger_status(server.state, charger),
        client=server.state.clients.get(charger.id),
        diagnosis=await diagnosis(request, charger),
        messages=list(charger.messages.redacted(_SHOWN_MESSAGES))[::-1],
    )


@pages.post("/test")
async def begin_test_from_page(
    request: Request, server: Served, charger: Named, connector: int | None = None
) -> Response:
    await begin_test(request, server, charger, connector)
    return RedirectResponse(f"/chargers/{quote(charger.id, safe='')}", 303)
