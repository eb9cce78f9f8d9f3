"""A standing ready-by time, as a person writes it: `07:00`, or `Mon-Fri 07:00; Sat 09:30`."""

from __future__ import annotations

import re

import numpy as np

from ...formulation import Array

_WEEKDAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_GROUPS = {"weekdays": "mon-fri", "weekday": "mon-fri", "weekends": "sat-sun", "weekend": "sat-sun", "daily": "mon-sun"}
_RULE = re.compile(r"[\s;,|]*(?P<days>[a-z][a-z\s,–-]*)?[=:\s]*(?P<hour>\d{1,2})[:.](?P<minute>[0-5]\d)(:00)?[\s;,|]*")


def read_ready_by(text: str) -> Array | None:
    """Seconds after midnight from Monday on, NaN for a day without one. None if it cannot be read."""
    seconds, rest = np.full(7, np.nan), text.strip().lower()
    while rest:
        if (rule := _RULE.match(rest)) is None or int(rule["hour"]) > 23:
            return None
        if (days := _days(rule["days"] or "daily")) is None:
            return None
        seconds[days], rest = 3600 * int(rule["hour"]) + 60 * int(rule["minute"]), rest[rule.end() :]
    return seconds


def _days(text: str) -> list[int] | None:
    days = []
    for word in re.split(r"[\s,]+", re.sub(r"\s*[–-]\s*", "-", text).strip(" ,")):
        ends = [name[:3] for name in _GROUPS.get(word, word).split("-")]
        if len(ends) > 2 or not set(ends) <= set(_WEEKDAYS):
            return None
        first, last = _WEEKDAYS.index(ends[0]), _WEEKDAYS.index(ends[-1])
        days += [(first + step) % 7 for step in range((last - first) % 7 + 1)]
    return days
