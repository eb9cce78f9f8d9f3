"""Alerts to a phone or a mailbox, through Apprise. Each address goes at its own pace, so a dead one delays nothing."""

from __future__ import annotations

import asyncio
import hashlib
import threading
from concurrent.futures import Future
from contextlib import suppress

from ..errors import InputError, counted
from .alert_log import AlertLog, Episode
from .alerts import Severity, in_lines
from .request import ServeRequest
from .sources.common import secret
from .state import ServerState
from .store import StoreError

_GATHER_TICKS, _REST_TICKS, _LONGEST_TICKS = 8, 40, 1200
_MOST_LINES, _SEND_SECONDS = 12, 60
_TYPES = {Severity.CRITICAL: "failure", Severity.WARNING: "warning", Severity.INFO: "info"}


class Channel:
    """One address. It is named by its number and its service, since the rest may be a secret."""

    def __init__(self, number: int, url: str) -> None:
        import apprise  # it takes long, and many a server has no use for it

        self._apprise = apprise.Apprise(asset=apprise.AppriseAsset(async_mode=False, app_id="evagg", app_desc="evagg"))
        if not self._apprise.add(url):
            raise InputError(
                f"Address {number} of --notify is none that Apprise knows. Write it as ntfys://HOST/TOPIC."
            )
        self.name = f"{number} ({self._apprise[0].service_name})"
        self.mark = f"notified {hashlib.sha256(url.encode()).hexdigest()[:8]}"

    async def send(self, title: str, body: str, kind: str = "info") -> bool:
        """In a thread of its own, for which not even the server's end waits."""
        result = Future[bool]()
        result.set_running_or_notify_cancel()

        def work() -> None:
            is_sent = False
            with suppress(Exception):
                is_sent = bool(self._apprise.notify(body, title, kind, body_format="text"))
            result.set_result(is_sent)

        threading.Thread(target=work, daemon=True).start()
        with suppress(TimeoutError):
            async with asyncio.timeout(_SEND_SECONDS):
                return await asyncio.wrap_future(result)
        return False


def channels_of(request: ServeRequest) -> list[Channel]:
    """A secret may hold several addresses, one on each line."""
    given = [request.notify] if isinstance(request.notify, str) else request.notify or []
    texts = [secret(each) if each.startswith(("env:", "file:")) else each for each in given]
    urls = [line.strip() for text in texts for line in text.splitlines() if line.strip()[:1] not in ("", "#")]
    return [Channel(number, url) for number, url in enumerate(dict.fromkeys(urls), 1)]


async def keep_notifying(state: ServerState, alerts: AlertLog, channel: Channel) -> None:
    """A new address hears of what is open, and not of the past."""
    stored, tick_seconds = state.store.setting(channel.mark), state.clock.tick_seconds
    told = min(int(stored), alerts.last_event) if stored else 0
    past = set() if stored else {each for each in alerts.episodes if each.ended is not None}
    pause_ticks = _REST_TICKS
    while True:
        has_news = alerts.last_event > told
        await asyncio.sleep((_GATHER_TICKS if has_news else 1) * tick_seconds)
        if not has_news:
            continue
        news, last = (
            [each for each in alerts.episodes if each.last_event > told and each not in past],
            alerts.last_event,
        )
        if not news or await channel.send(*_message(news)):
            told, pause_ticks = last, _REST_TICKS
            state.alerts.pop(f"notifier {channel.name}", None)
            with suppress(StoreError):
                state.store.set(channel.mark, str(told))
        else:
            pause_ticks = min(2 * pause_ticks, _LONGEST_TICKS)
            state.alerts[f"notifier {channel.name}"] = [
                f"Alerts do not reach address {channel.name} of --notify. Check it, and send a test."
            ]
        await asyncio.sleep(pause_ticks * tick_seconds * bool(news))


def _message(news: list[Episode]) -> tuple[str, str, str]:
    """Its title, its body and its type."""
    news = sorted(news, key=lambda each: each.alert.rank)
    begun, ended = ([each.alert for each in news if (each.ended is None) == is_open] for is_open in (True, False))
    lines = in_lines(begun) + [f"Over: {line}" for line in in_lines(ended, with_cures=False)]
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES:] = [f"And {len(lines) - _MOST_LINES:,} more, on the operator's page."]
    parts = [f"{counted(len(own), 'alert')} {verb}" for own, verb in ((begun, "began"), (ended, "ended")) if own]
    return f"evagg: {', '.join(parts)}", "\n".join(lines), _TYPES[begun[0].severity] if begun else "success"
