"""The time that decisions go by. Time-outs on the wire are always in real seconds."""

from __future__ import annotations

import time
from datetime import timedelta, tzinfo

from ..clock import instant, local_date

QUARTER = 900
Span = tuple[int, int]
"""From the first moment, until the second."""


def quarter_of(moment: int) -> int:
    return moment - moment % QUARTER


def month_around(moment: int, zone: tzinfo) -> Span:
    first = local_date(moment, zone).replace(day=1)
    return instant(first, zone), instant((first + timedelta(32)).replace(day=1), zone)


class Clock:
    tick_seconds = 0.25
    """How often the server looks for something to do."""

    def now(self) -> int:
        return int(time.time())


class FastClock(Clock):
    tick_seconds = 0.05

    def __init__(self, start: int, speed: float) -> None:
        self._speed, self._start, self._began = speed, start, float("inf")

    def run(self) -> None:
        """It stands still until then."""
        self._began = time.monotonic()

    def now(self) -> int:
        return self._start + int(max(time.monotonic() - self._began, 0) * self._speed)
