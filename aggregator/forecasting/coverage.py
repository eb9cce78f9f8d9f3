"""Which of the recent days the history really covers."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date, timedelta
from itertools import groupby

import numpy as np

from ..clock import DAY, Day, to_wall
from ..domain.history import History
from ..errors import counted

_DAYS = 35
_TELLING_RECORDS = 8  # by chance, one would go without them once in thousands of times


def holes(history: History, day: Day) -> list[tuple[date, date]]:
    """The first and last date of each run of days without any record, where the same weekdays usually have many."""
    last = day.date - timedelta(2)
    is_recent = (history.start >= day.plus(-_DAYS - 1).start) & (history.start < day.plus(-1).start)
    ages = (last - date(1970, 1, 1)).days - to_wall(history.start[is_recent], day.clock) // DAY
    covered = min(_DAYS, (last - history.first_date).days + 1)
    counts = np.bincount(ages, minlength=_DAYS)[: max(covered, 0)]
    usual = [float(np.median(counts[age % 7 :: 7])) for age in range(len(counts))]
    if len(counts) and counts.any() and not any(usual):  # most of the weeks are missing
        usual = [float(counts[age % 7 :: 7].max()) for age in range(len(counts))]
    runs = (list(run) for is_empty, run in groupby(range(len(counts)), lambda age: counts[age] == 0) if is_empty)
    telling = (run for run in runs if sum(usual[age] for age in run) >= _TELLING_RECORDS)
    return sorted((last - timedelta(run[-1]), last - timedelta(run[0])) for run in telling)


def holes_within(history: History, window: Sequence[Day]) -> list[tuple[date, date]]:
    """As `holes`, over any number of days."""
    views = [day.plus(2) for day in window[::-7]]
    found = {hole for view in views for hole in holes(history, view)}
    is_empty = {day.date: any(first <= day.date <= last for first, last in found) for day in window}
    runs = (list(run) for empty, run in groupby(is_empty, is_empty.__getitem__) if empty)
    return [(run[0], run[-1]) for run in runs]


def described(first: date, last: date) -> str:
    span = f"{first} to {last}" if last > first else f"{first}"
    days = counted((last - first).days + 1, "day")
    return f"The history has no record that begins on {span} ({days}), where it usually has many."
