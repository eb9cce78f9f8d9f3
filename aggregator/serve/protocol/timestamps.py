"""When something happened, from a clock that may be wrong and a time that may have no offset."""

from __future__ import annotations

from datetime import UTC, datetime, tzinfo
from typing import Any

from ...clock import DAY, MAX_RECORD_DAYS

AHEAD_SECONDS = 600
"""A time that lies further ahead cannot be true."""
_RIGHT_SECONDS, _JITTER_SECONDS, _STEADY_SECONDS = 120, 10, 45


class ChargerClock:
    """Messages that were queued go by their own time. A clock that keeps pace at a distance is put right."""

    def __init__(self) -> None:
        self._behind_seconds = 0
        self._lag_seconds, self._lag_since = 0, 0
        self._zone: tzinfo | None = None
        """That of its times without an offset, once a live one has shown it."""

    def compare(self, value: object, now: int, zone: tzinfo) -> None:
        """With the latest time in a message that has just come."""
        for each in (zone, UTC):
            if (stated := instant(value, each)) is not None and abs(now - stated) <= _RIGHT_SECONDS:
                self._zone, self._behind_seconds, self._lag_seconds = each, 0, 0
                return
        if (stated := self._stated(value, now, zone)) is None:
            return
        if abs(now - stated - self._lag_seconds) > _JITTER_SECONDS:
            self._lag_seconds, self._lag_since = now - stated, now
        elif now - self._lag_since >= _STEADY_SECONDS:
            self._behind_seconds = self._lag_seconds

    def moment(self, value: object, now: int, zone: tzinfo) -> int:
        if (stated := self._stated(value, now, zone)) is None:
            return now
        stated += self._behind_seconds
        return stated if now - MAX_RECORD_DAYS * DAY < stated <= now + AHEAD_SECONDS else now

    def _stated(self, value: object, now: int, zone: tzinfo) -> int | None:
        """In doubt between the site's time and UTC, the later that can be true."""
        found = [instant(value, each) for each in ([self._zone] if self._zone else [zone, UTC])]
        known = [each for each in found if each is not None]
        return max((each for each in known if each <= now + AHEAD_SECONDS), default=min(known, default=None))


def instant(value: Any, zone: tzinfo = UTC) -> int | None:
    try:
        stated = datetime.fromisoformat(value.strip().upper())
        return int(stated.replace(tzinfo=stated.tzinfo or zone).timestamp())
    except (AttributeError, ValueError, OverflowError):
        return None
