"""The application, and what holds for every request."""

from __future__ import annotations

from contextlib import suppress
from importlib import metadata
from pathlib import Path
from urllib.parse import urlsplit

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException as AnyHTTPException
from starlette.middleware.body_limit import RequestBodyLimitMiddleware
from starlette.middleware.sessions import SessionMiddleware
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..access import LOGIN_SECONDS
from ..server import Server
from ..store import StoreError
from . import api, cards, charger_pages, chargers, diagnosis, driver, months, operator, site
from .forms import complaint
from .pages import page

MAX_BODY_BYTES = 16_000
_HEADERS = [
    (
        b"content-security-policy",
        b"default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; form-action 'self'",
    ),
    (b"referrer-policy", b"same-origin"),
    (b"x-content-type-options", b"nosniff"),
    (b"cache-control", b"no-store"),
]
_PLAINER = {"Not Found": "There is no such page.", "Method Not Allowed": "This address is not to be used in that way."}


def application(server: Server) -> FastAPI:
    app = FastAPI(title="evagg serve", version=metadata.version("evagg"), docs_url=None, redoc_url=None)
    app.state.server, app.state.tests, app.state.handouts = server, {}, {}
    for router in (chargers.router, api.public, api.router, operator.public, operator.router, driver.router):
        app.include_router(router)
    for part in (site, diagnosis, cards, months):
        app.include_router(part.api, dependencies=api.router.dependencies, responses=api.router.responses)
        app.include_router(part.pages, dependencies=operator.router.dependencies)
    app.include_router(charger_pages.pages, dependencies=operator.router.dependencies)
    app.mount("/static", StaticFiles(directory=Path(__file__).with_name("static")))
    for kind in (AnyHTTPException, RequestValidationError, StoreError, Exception):
        app.add_exception_handler(kind, _explain)
    is_secure = bool(server.state.request.tls_cert or server.state.request.behind_proxy)
    app.add_middleware(SessionMiddleware, server.access.cookie_key, "evagg", LOGIN_SECONDS, https_only=is_secure)
    app.add_middleware(RequestBodyLimitMiddleware, MAX_BODY_BYTES)
    app.add_middleware(_Guard)
    return app


class _Guard:
    """Refuses posts from other sites, and gives every reply its headers."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        headers = Headers(scope=scope)

        async def marked(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *_HEADERS]
            await send(message)

        if scope["method"] not in ("GET", "HEAD") and _is_from_elsewhere(headers):
            refusal = await _explain(Request(scope), AnyHTTPException(403, "This came from another site."))
            return await refusal(scope, receive, marked)
        return await self._app(scope, receive, marked)


def _is_from_elsewhere(headers: Headers) -> bool:
    if "sec-fetch-site" in headers:
        return headers["sec-fetch-site"] not in ("same-origin", "none")
    return "origin" in headers and headers["origin"].partition("://")[2] != headers.get("host")


async def _explain(request: Request, error: Exception) -> Response:
    status, text, headers = 500, "The server has failed. Report it, with the server's log.", None
    is_a_page = "text/html" in request.headers.get("accept", "")
    if isinstance(error, AnyHTTPException):
        status, text, headers = error.status_code, _PLAINER.get(error.detail, error.detail), error.headers
    elif isinstance(error, RequestValidationError):
        status, text = 422, " ".join(complaint(each, by_label=is_a_page) for each in error.errors()[:5])
    elif isinstance(error, StoreError):
        status, text = 503, "That could not be stored. The operator must make room on the disk."
    if not is_a_page:
        return JSONResponse({"detail": text}, status, headers)
    if request.url.path.startswith("/d/"):
        return driver.error_page(request, status)
    typed = await _typed(request) if status in (409, 422, 503) else []
    return page(request, "message.html", status, headers, text=text, typed=typed, came_from=_came_from(request))


async def _typed(request: Request) -> list[tuple[str, str]]:
    with suppress(RuntimeError, AnyHTTPException):  # it was no form, or a broken one
        return [(name, value) for name, value in (await request.form()).multi_items() if isinstance(value, str)]
    return []


def _came_from(request: Request) -> str:
    """Another page of ours, or blank."""
    referrer = request.headers.get("referer", "")
    with suppress(ValueError):
        parts = urlsplit(referrer)
        if parts.scheme in ("http", "https") and parts.netloc == request.url.netloc:
            return referrer
    return ""
