"""HTTP within limits: of time, of size and of patience. No message or log that it causes holds a secret."""

from __future__ import annotations

import html
import logging
import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, quote_plus, urlsplit

import orjson
import requests
import urllib3

from ..errors import FetchError, InputError, counted, shown

MAX_REPLY_BYTES = 50_000_000
MAX_WAIT_SECONDS = 120
MAX_REDIRECTS = 5
_TIMEOUTS_FOR_A_REPLY = 4
_PASSING = (408, 429, 500, 502, 503, 504)
_URL_LOGGERS = ("urllib3.connectionpool", "urllib3.connection", "urllib3.response", "urllib3.util.retry")
log = logging.getLogger("evagg")


@dataclass(frozen=True)
class Reply:
    status: int
    body: bytes
    retry_after: str | None = None

    @property
    def is_web_page(self) -> bool:
        return re.search(rb"(?i)<!doctype html|<html|<body", self.body[:1000]) is not None


class Client:
    """One service's requests. `url` stands in for the scheme and host of each."""

    def __init__(self, service: str, url: str | None, timeout_seconds: float, retries: int) -> None:
        self.service = service
        self._base, self._timeout_seconds, self._retries = url and _checked(url), timeout_seconds, retries
        self._secrets: list[str] = []
        self._session = requests.Session()
        self._session.max_redirects = MAX_REDIRECTS
        self._session.headers["User-Agent"] = "evagg"
        # Or the body of a redirection would be read, however long it is.
        self._session.hooks["response"].append(lambda reply, **_: reply.close() if reply.is_redirect else None)

    def close(self) -> None:
        self._session.close()

    def keep_secret(self, secret: str) -> None:
        self._secrets += {secret, quote(secret), quote_plus(secret), html.escape(secret)}

    def without_secrets(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text

    def get(
        self, url: str, parameters: Mapping[str, Any], is_outage: Callable[[Reply], bool] = lambda _: False
    ) -> Reply:
        """Any reply but a passing fault's. Those are tried again, after the time that the service asks for."""
        url = self._base + urlsplit(url).path if self._base else url
        for attempt in range(self._retries + 1):
            outcome = self._try(url, parameters)
            if isinstance(outcome, Reply) and outcome.status not in _PASSING and not is_outage(outcome):
                return outcome
            trouble = f"{self.service} ({urlsplit(url).hostname}) {self._described(outcome)}"
            if isinstance(outcome, Reply) and is_outage(outcome):
                trouble += ", as it does in an outage"
            asked = _seconds(outcome.retry_after) if isinstance(outcome, Reply) else None
            if asked is not None and asked > MAX_WAIT_SECONDS:
                raise FetchError(f"{trouble}, and asks for a pause of at least {asked:,.0f} s. Try again then.")
            if attempt < self._retries:
                pause = min(2.0**attempt, MAX_WAIT_SECONDS) if asked is None else asked
                log.warning(f"{trouble}. Trying again in {pause:.0f} s.")
                time.sleep(pause)
        raise FetchError(
            f"{trouble}, in {counted(self._retries + 1, 'attempt')}. Try again later, or another --source."
        )

    def content(self, reply: Reply) -> bytes:
        """The body of a reply that should hold prices."""
        if reply.status != 200:
            raise FetchError(f"{self.service} {self._described(reply)}. Check --zone, the dates and any --url.")
        if reply.is_web_page or not reply.body.strip():
            what = "a web page" if reply.is_web_page else "an empty reply"
            raise FetchError(f"{self.service} sent {what} in place of prices. Try again later, or check any --url.")
        return reply.body

    def document(self, reply: Reply, list_key: str) -> dict[str, Any]:
        """A JSON object that has the given list."""
        try:
            document = orjson.loads(self.content(reply))
        except orjson.JSONDecodeError:
            raise FetchError(f"{self.service} sent a reply that is not complete JSON. Try again later.") from None
        if not (isinstance(document, dict) and isinstance(document.get(list_key), list)):
            raise FetchError(
                f"{self.service} sent a reply without '{list_key}'. It may have changed: try another source."
            )
        return document

    def _try(self, url: str, parameters: Mapping[str, Any]) -> Reply | str:
        """A reply, or why there is none. The libraries' own errors quote the address, so none is passed on."""
        deadline = time.monotonic() + _TIMEOUTS_FOR_A_REPLY * self._timeout_seconds
        try:
            with (
                self._censored_logs(),
                self._session.get(url, params=parameters, timeout=self._timeout_seconds, stream=True) as response,
            ):
                body = bytearray()
                while block := response.raw.read1(1 << 16, decode_content=True):
                    body += block
                    if len(body) > MAX_REPLY_BYTES:
                        limit = f"{MAX_REPLY_BYTES / 1e6:g} MB"
                        raise FetchError(f"{self.service} sent more than the limit of {limit}. Ask for fewer days.")
                    if time.monotonic() > deadline:
                        return "answered too slowly"
                return Reply(response.status_code, bytes(body), response.headers.get("Retry-After"))
        except (requests.Timeout, urllib3.exceptions.TimeoutError):
            return f"did not answer within {self._timeout_seconds:g} s"
        except requests.exceptions.SSLError:
            return "could not be reached securely: its certificate or its TLS was refused"
        except (requests.TooManyRedirects, ValueError):
            return "redirected the request to nowhere"
        except (OSError, urllib3.exceptions.HTTPError):
            return "could not be reached, or cut the connection"

    def _described(self, outcome: Reply | str) -> str:
        if isinstance(outcome, str):
            return outcome
        text = "" if outcome.is_web_page else self.without_secrets(outcome.body[:100_000].decode(errors="replace"))
        reason = re.search(r"<text>([^<]*)", text)  # of ENTSO-E's acknowledgements
        said = shown(" ".join((reason[1] if reason else text).split()), 160)
        return f"answered with HTTP {outcome.status}" + (f" ('{said}')" if said else "")

    @contextmanager
    def _censored_logs(self) -> Iterator[None]:
        def censor(record: logging.LogRecord) -> bool:
            record.msg, record.args, record.exc_info = self.without_secrets(record.getMessage()), (), None
            return True

        loggers = [logging.getLogger(name) for name in _URL_LOGGERS if self._secrets]
        for logger in loggers:
            logger.addFilter(censor)
        try:
            yield
        finally:
            for logger in loggers:
                logger.removeFilter(censor)


def _seconds(retry_after: str | None) -> float | None:
    try:
        return urllib3.Retry().parse_retry_after(retry_after) if retry_after else None
    except (urllib3.exceptions.InvalidHeader, ValueError, OverflowError):
        return None


def _checked(url: str) -> str:
    try:
        parts = urlsplit(url.strip())
        is_sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_sound = False
    if not is_sound or parts.path.strip("/") or parts.query or parts.fragment:
        raise InputError("--url must be a scheme and a host, such as https://mirror.example:8443, and nothing more.")
    return f"{parts.scheme}://{parts.netloc}"
