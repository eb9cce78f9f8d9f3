"""The pages on which chargers are listed, added, changed and removed."""

from __future__ import annotations

from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, Form, HTTPException, Request, Response
from fastapi.responses import RedirectResponse

from . import actions, handouts
from .actions import NewCharger
from .diagnosis import Named
from .forms import edited
from .pages import Paged, Served, ocpp_url, page
from .status import charger_status

pages = APIRouter(prefix="/chargers", include_in_schema=False)


class ChargerForm(NewCharger):
    is_new: bool | None = None
    """False on its own page, which must not add one again that has been removed."""


def _to(name: str, part: str = "") -> Response:
    return RedirectResponse(f"/chargers/{quote(name, safe='')}{part}", 303)


@pages.get("")
async def listing(request: Request, server: Served, paging: Paged, search: str = "") -> Response:
    state, wanted = server.state, search.strip().casefold()
    names = sorted(name for name, each in state.chargers.items() if wanted in f"{name} {each.site}".casefold())
    chargers = [charger_status(state, state.chargers[name]) for name in names[paging.rows]]
    return page(request, "chargers.html", chargers=chargers, count=len(names), paging=paging, search=search)


@pages.post("")
async def save(request: Request, server: Served, given: Annotated[ChargerForm, edited(ChargerForm)]) -> Response:
    if given.is_new is False and given.id not in server.state.chargers:
        raise HTTPException(404, "That charger has been removed.")
    if given.is_new and (old := server.state.chargers.get(given.id)) is not None and old.password_hash:
        is_sent_again = given.max_kw in (None, old.max_kw) and given.sockets in (None, old.sockets)
        if is_sent_again and handouts.recall(request, old.password_hash):
            return _to(old.id, "/password")
        raise HTTPException(409, "There is a charger with that id. Give this one another, or change that on its page.")
    return await _saved(request, server, NewCharger(**given.model_dump(exclude={"is_new"})))


@pages.get("/{name}/password")
async def password_page(request: Request, server: Served, charger: Named) -> Response:
    password = handouts.recall(request, charger.password_hash)
    return page(request, "charger.html", charger=charger, password=password, ocpp_url=ocpp_url(request, server))


@pages.post("/{name}/password")
async def new_password(
    request: Request, server: Served, charger: Named, replaces: Annotated[str, Form()] = ""
) -> Response:
    if replaces != handouts.mark_of(charger.password_hash):
        return _to(charger.id, "/password")
    return await _saved(request, server, NewCharger(id=charger.id, new_password=True))


@pages.get("/{name}/remove")
async def ask_before_removing(request: Request, server: Served, charger: Named) -> Response:
    return page(request, "remove_charger.html", charger=charger, is_connected=charger.id in server.state.clients)


@pages.post("/{name}/remove")
async def remove(server: Served, name: str) -> Response:
    if name in server.state.chargers:
        actions.remove_charger(server.state, name)
    return RedirectResponse("/chargers", 303)


async def _saved(request: Request, server: Served, given: NewCharger) -> Response:
    if (password := await actions.add_charger(server.state, given)) is None:
        return _to(given.id)
    handouts.keep(request, server.state.chargers[given.id].password_hash, password)
    return _to(given.id, "/password")
