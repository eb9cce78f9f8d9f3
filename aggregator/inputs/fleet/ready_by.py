"""A standing ready-by time, as a person writes it: `07:00`, or `Mon-Fri 07:00; Sat 09:30`."""

from __future__ import annotations

import re

import numpy as np

from ...formulation import Array
from ..parsing.phrases import weekdays

_RULE = re.compile(r"[\s;,|]*(?P<days>[^\d=:;|]*)[=:\s]*(?P<hour>\d{1,2})[:.](?P<minute>[0-5]\d)(:00)?[\s;,|]*")


def read_ready_by(text: str) -> Array | None:
    """Seconds after midnight from Monday on, NaN for a day without one. None if it cannot be read."""
    seconds, rest = np.full(7, np.nan), text.strip().lower()
    while rest:
        if (rule := _RULE.match(rest)) is None or int(rule["hour"]) > 23:
            return None
        if (named := rule["days"].strip(" ,")) and not named[0].isalpha():
            return None  # as in `07:00-09:00`
        try:
            days = sorted(weekdays(named))
        except ValueError:
            return None
        seconds[days], rest = 3600 * int(rule["hour"]) + 60 * int(rule["minute"]), rest[rule.end() :]
    return seconds
