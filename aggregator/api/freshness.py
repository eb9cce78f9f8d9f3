"""Whether the history and the day are fit to bid on."""

from __future__ import annotations

import time
from datetime import timedelta

from ..clock import DAY, Day, local_date, local_text
from ..domain.history import History
from ..errors import InputError
from ..forecasting.coverage import described, holes
from ..settings import Settings

_QUIET_DAYS = 3


def next_day(history: History, settings: Settings) -> Day:
    """Tomorrow for a history that is up to date, else the day after its end."""
    after = settings.day_of(history.last_date, history.zone).plus(1)
    today = local_date(int(time.time()), after.clock)
    is_current = history.first_date <= today <= history.last_date + timedelta(7)
    return settings.day_of(today, history.zone).plus(1) if is_current else after


def doubts(history: History, day: Day, settings: Settings, *, is_chosen: bool) -> list[str]:
    """`is_chosen` says that the user gave the day."""
    first, last, oldest = history.first_date, history.last_date, day.plus(-7 * int(settings.weeks))
    known = history.take(history.end <= day.deadline)
    if not (known.end > oldest.start).any():
        raise InputError(
            f"The history runs from {first} to {last}, and no record ends in the {settings.weeks} weeks before bids "
            f"for {day.date} close. Give a --day from {first + timedelta(2)} to {last + timedelta(1)}, or a "
            "newer history."
        )
    notes, now = [], int(time.time())
    if now > day.deadline:
        state = f"{day.date} is over" if now >= day.edges[-1] else f"Bids for {day.date} have closed"
        if not is_chosen and day.date <= last + timedelta(1):
            state = f"The history ends on {last}, so the plan is for the day after. {state}"
        notes.append(f"{state}: this bid could be placed only until {local_text(day.deadline, day.zone)}.")
    if first > oldest.date:
        notes.append(f"The history begins on {first}, so the forecast rests on fewer than {settings.weeks} weeks.")
    quiet_days = (day.deadline - known.end.max()) // DAY
    if quiet_days >= _QUIET_DAYS:
        notes.append(f"No record ends in the last {quiet_days} days before bids close. Is the history up to date?")
    for start, end in holes(known, day):
        if quiet_days < _QUIET_DAYS or end < known.last_date:
            cure = "If the export failed, mend it: all methods but smart take it for absence."
            notes.append(f"{described(start, end)} {cure}")
    return notes
