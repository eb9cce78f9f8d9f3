"""Who gets in. Only hashes of secrets are stored."""

from __future__ import annotations

import hashlib
import hmac
import os
import secrets
import time
from base64 import b64decode

from ..clock import DAY
from ..errors import InputError
from .store import Store

MAX_FAILURES, FAILURE_SECONDS = 10, 60
LOGIN_SECONDS = 7 * DAY
_MOST_REMEMBERED = 10_000


def digest(secret: str) -> str:
    """For secrets that we drew ourselves, and that are too long to guess."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def password_hash(password: bytes, salt: str | None = None) -> str:
    salt = salt or secrets.token_hex(16)
    return f"{salt}${hmac.new(salt.encode(), password, 'sha256').hexdigest()}"


def is_password(authorization: str | None, charger: str, stored: str) -> bool:
    """Basic authentication. A key of OCPP 1.6 may come as its hexadecimal text or as its bytes."""
    scheme, _, coded = (authorization or "").partition(" ")
    try:
        user, _, password = b64decode(coded).partition(b":")
    except ValueError:
        return False
    forms = (password, password.hex().encode(), password.hex().upper().encode())
    matches = any(hmac.compare_digest(password_hash(form, stored.partition("$")[0]), stored) for form in forms)
    return matches and scheme.lower() == "basic" and user == charger.encode()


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
        self._store, self._failures = store, dict[str, tuple[float, int]]()
        self._key = f"{store.setting('cookie_key')}{self._token_hash}".encode()

    def keep_token(self) -> None:
        """Once it has been shown."""
        if self.new_token is not None:
            self._store.set("token_hash", digest(self.new_token))

    def is_token(self, token: str) -> bool:
        return hmac.compare_digest(digest(token), self._token_hash or "")

    def cookie(self) -> str:
        expires = str(int(time.time()) + LOGIN_SECONDS)
        return f"{expires}.{self.signature(expires)}"

    def is_cookie(self, cookie: str) -> bool:
        expires, _, signature = cookie.partition(".")
        return self.has_signed(expires, signature) and int(expires) > time.time()

    def signature(self, text: str) -> str:
        return hmac.new(self._key, text.encode(errors="replace"), "sha256").hexdigest()

    def has_signed(self, text: str, signature: str) -> bool:
        return hmac.compare_digest(digest(self.signature(text)), digest(signature))

    def is_barred(self, who: str) -> bool:
        since, count = self._failures.get(who, (0.0, 0))
        return count >= MAX_FAILURES and time.monotonic() - since < FAILURE_SECONDS

    def fail(self, who: str) -> None:
        since, count = self._failures.pop(who, (0.0, 0))
        is_recent = count and time.monotonic() - since < FAILURE_SECONDS
        self._failures[who] = (since, count + 1) if is_recent else (time.monotonic(), 1)
        if len(self._failures) > _MOST_REMEMBERED:
            del self._failures[next(iter(self._failures))]
