"""Times of day that are bare numbers: 17.5, 17.30, 1730, 1050 minutes, or a spreadsheet's 0.729 of a day."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from ...clock import HOUR
from ...formulation import Array
from .durations import stated_unit
from .numbers import Numbers, read_numbers
from .reading import SECONDS_PER_UNIT
from .tables import Table

SPOKEN = {
    "h": "hours, so that 17.5 is 17:30",
    "min": "minutes from midnight",
    "s": "seconds from midnight",
    "d": "fractions of a day",
    "hh.mm": "hours and minutes, so that 17.5 is 17:50",
    "hhmm": "hours and minutes, so that 930 is 09:30",
    "hhmmss": "hours, minutes and seconds, so that 93000 is 09:30",
}
_MANY = 12  # so many other numbers would hardly all end below 60 by chance
_LATEST_HOUR = 72  # an end may be counted from the midnight before its start


def evident_unit(table: Table, columns: Sequence[int]) -> str | None:
    """A key of `SPOKEN`, or None if the numbers could be read in several ways."""
    values = np.unique(np.concatenate([read_numbers(table, column, None).values for column in columns]))
    values = values[~np.isnan(values)]
    stated, highest = stated_unit(table.header[columns[0]]), values.max(initial=0)
    hundredths = (values % 1 * 100).round(6)

    def all_match(pattern: str) -> bool:
        return all(pc.all(pc.match_substring_regex(table.text(at), f"^({pattern}|\\D*)$")).as_py() for at in columns)

    if stated in ("min", "s"):
        return stated
    if not hundredths.any():
        if highest <= 24 or (stated == "h" and highest <= _LATEST_HOUR):
            return "h"
        unit, digits = ("hhmm", 4) if highest <= 2400 else ("hhmmss", 6)
        fits = highest <= 240_000 and (values % 100 < 60).all() and (digits == 4 or (values // 100 % 100 < 60).all())
        return unit if fits and (all_match(rf"\d{{{digits}}}") or (len(values) >= _MANY and highest > 100)) else None
    if highest > _LATEST_HOUR:
        return None
    if highest <= 1 and stated != "h":
        return "d"
    if (hundredths >= 60).any() or (hundredths % 1).any():
        return "h"
    has_two_digits = all_match(r"\d+[.,]\d\d")
    if np.isin(hundredths, (0, 25, 50)).all():
        return "h" if stated == "h" or not has_two_digits else None
    is_on_quarters = np.isin(hundredths, (0, 15, 30, 45)).all() and stated != "h"
    return "hh.mm" if (has_two_digits and stated != "h") or is_on_quarters or len(values) >= _MANY else None


def seconds_from_midnight(table: Table, column: int, unit: str) -> Numbers:
    values, unreadable, _ = read_numbers(table, column, None)
    if unit in SECONDS_PER_UNIT:
        seconds: Array = values * SECONDS_PER_UNIT[unit]
    else:
        digits = (values * {"hh.mm": 10_000, "hhmm": 100, "hhmmss": 1}[unit]).round()
        hours, minutes, rest = digits // 10_000, digits // 100 % 100, digits % 100
        seconds = np.where((minutes < 60) & (rest < 60), hours * HOUR + minutes * 60 + rest, -1)
    unreadable = unreadable | (seconds < 0) | (seconds > 100 * _LATEST_HOUR * HOUR)
    return Numbers(np.where(unreadable, np.nan, seconds.round()), unreadable)
