"""Who gets in. Only hashes of secrets are stored."""

from __future__ import annotations

import asyncio
import hashlib
import hmac
import os
import secrets
from base64 import b64decode
from contextlib import suppress

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError
from limits import RateLimitItemPerSecond
from limits.storage import MemoryStorage
from limits.strategies import FixedWindowRateLimiter

from ..clock import DAY
from ..errors import InputError
from .store import Store

MAX_FAILURES, FAILURE_SECONDS = 10, 60
LOGIN_SECONDS = 7 * DAY
_FAILURES = RateLimitItemPerSecond(MAX_FAILURES, FAILURE_SECONDS)
_ARGON2 = PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)  # as OWASP advises at least


def digest(secret: str) -> str:
    """For secrets that we drew ourselves, and that are too long to guess."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def drawn_password_hash(password: bytes, salt: str | None = None) -> str:
    """Quick to check when a thousand chargers connect at once."""
    salt = salt or secrets.token_hex(16)
    return f"{salt}${hmac.new(salt.encode(), password, 'sha256').hexdigest()}"


def typed_password_hash(password: str) -> str:
    """Slow to guess at."""
    return _ARGON2.hash(password)


async def is_password(authorization: str | None, charger: str, stored: str) -> bool:
    """Basic authentication. A key of OCPP 1.6 may come as its hexadecimal text or as its bytes."""
    scheme, _, coded = (authorization or "").partition(" ")
    try:
        user, _, password = b64decode(coded).partition(b":")
    except ValueError:
        return False
    forms = (password, password.hex().encode(), password.hex().upper().encode())
    if scheme.lower() != "basic" or user != charger.encode():
        return False
    if stored.startswith("$argon2"):
        return await asyncio.to_thread(any, (_verifies(stored, form) for form in forms))
    return any(hmac.compare_digest(drawn_password_hash(form, stored.partition("$")[0]), stored) for form in forms)


def _verifies(stored: str, password: bytes) -> bool:
    with suppress(VerificationError):
        return _ARGON2.verify(stored, password)
    return False


class Access:
    def __init__(self, store: Store) -> None:
        given, self.new_token = os.environ.get("EVAGG_TOKEN"), None
        if given is not None and not given.strip():
            raise InputError("EVAGG_TOKEN is blank. Give it a long secret, or unset it.")
        if given is None and store.setting("token_hash") is None:
            self.new_token = secrets.token_urlsafe(24)
        self._token_hash = (
            digest(given or self.new_token or "") if given or self.new_token else store.setting("token_hash")
        )
        if store.setting("cookie_key") is None:
            store.set("cookie_key", secrets.token_hex(32))
        self._store, self._failures = store, FixedWindowRateLimiter(MemoryStorage())
        self.cookie_key = f"{store.setting('cookie_key')}{self._token_hash}"

    def keep_token(self) -> None:
        """Once it has been shown."""
        if self.new_token is not None:
            self._store.set("token_hash", digest(self.new_token))

    def is_token(self, token: str) -> bool:
        return hmac.compare_digest(digest(token), self._token_hash or "")

    def is_barred(self, who: str) -> bool:
        return not self._failures.test(_FAILURES, who)

    def fail(self, who: str) -> None:
        self._failures.hit(_FAILURES, who)
