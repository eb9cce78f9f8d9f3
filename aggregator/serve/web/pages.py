"""What the routes share: the server, the templates, and how times and money are written."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import datetime, tzinfo
from functools import partial
from pathlib import Path
from typing import Annotated

from fastapi import Depends, Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from starlette.requests import HTTPConnection

from ..server import Server

_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)


async def _server(request: HTTPConnection) -> Server:
    server: Server = request.app.state.server
    return server


Served = Annotated[Server, Depends(_server)]


def page(
    request: Request, template: str, code: int = 200, headers: Mapping[str, str] | None = None, /, **values: object
) -> HTMLResponse:
    state = request.app.state.server.state
    now, zone = state.clock.now(), state.layout.zone
    shared = {
        "options": state.request,
        "now": now,
        "when": partial(when, now=now, zone=zone),
        "path": request.url.path,
    }
    return HTMLResponse(_TEMPLATES.get_template(template).render(**shared, **values), code, headers)


def when(moment: int, now: int, zone: tzinfo) -> str:
    """With its day, unless it is near."""
    away_hours = abs(moment - now) / 3600
    day = "" if away_hours < 18 else "%a " if away_hours < 6 * 24 else "%d %b "
    return datetime.fromtimestamp(moment, zone).strftime(f"{day}%H:%M")


def address_of(request: Request) -> str:
    return request.client.host if request.client else ""


def base_url(request: Request, server: Server) -> str:
    return (server.state.request.public_url or str(request.base_url)).rstrip("/")
