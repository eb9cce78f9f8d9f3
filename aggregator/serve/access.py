"""Who gets in. Only hashes of secrets are stored."""

from __future__ import annotations

import asyncio
import hashlib
import hmac
import os
import secrets
import time
from base64 import b64decode
from contextlib import nullcontext, suppress

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError
from limits import RateLimitItemPerSecond
from limits.storage import MemoryStorage
from limits.strategies import FixedWindowRateLimiter

from ..clock import DAY
from ..errors import InputError
from .models import Charger
from .store import Store, StoreError

MAX_FAILURES, FAILURE_SECONDS = 10, 60
LOGIN_SECONDS = 7 * DAY
_MOST_LOGINS = 1000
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
    with suppress(VerificationError, InvalidHashError):
        return _ARGON2.verify(stored, password)
    return False


class Access:
    def __init__(self, store: Store) -> None:
        given, self.new_token = os.environ.get("EVAGG_TOKEN"), None
        if given is not None and not given.strip():
            raise InputError("EVAGG_TOKEN is blank. Give it a long secret, or unset it.")
        if given is not None and store.setting("token_hash") not in (None, digest(given)):
            store.write("DELETE FROM settings WHERE name = 'token_hash'")  # it is replaced, and must never come back
        if given is None and store.setting("token_hash") is None:
            self.new_token = secrets.token_urlsafe(24)
        self._token_hash = (
            digest(given or self.new_token or "") if given or self.new_token else store.setting("token_hash")
        )
        if store.setting("cookie_key") is None:
            store.set("cookie_key", secrets.token_hex(32))
        self._store, self._failures = store, FixedWindowRateLimiter(MemoryStorage())
        self.cookie_key = f"{store.setting('cookie_key')}{self._token_hash}"
        self._suspects = asyncio.Lock()
        # They are filed under the secret, so that they end with it. A typed one is hashed slowly.
        if not _verifies(store.setting("logins_of") or "", (self._token_hash or "").encode()):
            store.write("DELETE FROM settings WHERE name LIKE 'login %'")
            store.set("logins_of", typed_password_hash(self._token_hash or ""))
        stored = store.rows("SELECT name, value FROM settings WHERE name LIKE 'login %' ORDER BY value")
        self._logins = {name: int(until) for name, until in stored}

    def keep_token(self) -> None:
        """Once it has been shown."""
        if self.new_token is not None:
            self._store.set("token_hash", digest(self.new_token))

    def is_token(self, token: str) -> bool:
        return hmac.compare_digest(digest(token), self._token_hash or "")

    async def is_password(self, who: str, authorization: str | None, charger: Charger) -> bool:
        """Whoever has failed often takes turns, and so cannot keep the processors busy."""
        async with nullcontext() if self._failures.test(_FAILURES, who) else self._suspects:
            return await is_password(authorization, charger.id, charger.password_hash)

    def fail(self, who: str) -> bool:
        """Whether that was one too many. It never bars the right secret, which may come from the same address."""
        return not self._failures.hit(_FAILURES, who)

    def log_in(self) -> str:
        key, now = secrets.token_urlsafe(18), int(time.time())
        for name in [each for each, until in self._logins.items() if until < now] or list(self._logins)[:-_MOST_LOGINS]:
            self._forget(name)
        self._logins[name := f"login {digest(key)}"] = now + LOGIN_SECONDS
        with suppress(StoreError):  # the operator must get in to see that the disk is full
            self._store.set(name, str(now + LOGIN_SECONDS))
        return key

    def is_logged_in(self, key: str) -> bool:
        return self._logins.get(f"login {digest(key)}", 0) > time.time()

    def log_out(self, key: str) -> None:
        self._forget(f"login {digest(key)}")

    def _forget(self, name: str) -> None:
        self._logins.pop(name, None)
        with suppress(StoreError):
            self._store.write("DELETE FROM settings WHERE name = ?", name)
