"""Passwords and links that were just made. Only their hashes are stored, so a reload finds them here, for a while."""

from __future__ import annotations

import asyncio

from fastapi import Request

from ..access import digest

_KEPT_SECONDS = 600


def mark_of(hashed: str) -> str:
    """A form names the secret that it is to replace, so that sending it again replaces no other."""
    return hashed and digest(hashed)[:16]


def keep(request: Request, hashed: str, secret: str) -> None:
    handouts, key = request.app.state.handouts, (request.session["key"], hashed)
    handouts[key] = secret
    asyncio.get_running_loop().call_later(_KEPT_SECONDS, handouts.pop, key, None)


def recall(request: Request, hashed: str) -> str | None:
    """Only for the log-in that made it."""
    secret: str | None = request.app.state.handouts.get((request.session["key"], hashed))
    return secret
