"""From rows that each give a value for some times to one timetable, without a gap or a contradiction."""

from __future__ import annotations

import calendar
from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from ...clock import DAY, local_text
from ...domain.timetable import ALWAYS, CALENDAR_DAYS, Timetable, calendar_day
from ...errors import InputError, listed
from ...formulation import Array
from ..parsing.ledger import Ledger
from .conditions import Pattern

MAX_CELLS = 20_000_000
_REAL_DAYS = [calendar_day(m, day) for m in range(1, 13) for day in range(1, calendar.monthrange(2024, m)[1] + 1)]


def build_timetable(rows: pd.DataFrame, what: str, zone: tzinfo, ledger: Ledger) -> Timetable:
    """`rows` are those of `read_conditions`, with a `value`. `what` is such as `limit for site 'A'`."""
    subject = f"{rows['file'].iloc[0]} has no {what}"
    codes, patterns = pd.factorize(rows["pattern"])
    start, end, value = (rows[name].to_numpy() for name in ("start", "end", "value"))
    bounds = np.unique(np.append(start, end))
    frame, masks = _frame(patterns, subject, bounds)
    first, count = np.searchsorted(bounds, start), np.searchsorted(bounds, end) - np.searchsorted(bounds, start)
    cells_of = [np.flatnonzero(mask) for mask in masks]
    size, shape = masks[0].size, (len(bounds) - 1, *masks[0].shape)
    if max(shape[0] * size, count @ np.array([len(cells) for cells in cells_of])[codes]) > MAX_CELLS:
        raise InputError(f"{rows['file'].iloc[0]}: the {what} is past the limit of {MAX_CELLS:,} steps. Give fewer.")
    owner = np.full(shape[0] * size, -1)
    is_default = rows["is_default"].to_numpy()
    for layer in (is_default, ~is_default):  # the rows with conditions are laid over the one without
        painted = np.full(len(owner), -1)
        for code in np.unique(codes[layer]):
            chosen = np.flatnonzero(layer & (codes == code))
            row = np.repeat(chosen, count[chosen])
            span = first[row] + np.arange(len(row)) - np.repeat(count[chosen].cumsum() - count[chosen], count[chosen])
            cell, row = (span[:, None] * size + cells_of[code]).ravel(), np.repeat(row, len(cells_of[code]))
            painted[cell] = np.where(painted[cell] < 0, row, painted[cell])
            if (clash := value[painted[cell]] != value[row]).any():
                at = clash.argmax()
                one, other = sorted((row[at], painted[cell[at]]))
                raise InputError(
                    f"{_place(rows, other)}: the {what}{_when(frame, shape, cell[at], zone)} is {value[other]:g}, "
                    f"but {_place(rows, one)} gives {value[one]:g}. Mend or remove one of them."
                )
        owner = np.where(painted < 0, owner, painted)
    is_set: Array = (owner >= 0).reshape(-1, size)
    known = np.asarray(is_set.any(axis=1))
    if (gaps := known[:, None] & ~is_set).any():
        around = owner.reshape(-1, size)[gaps.any(axis=1).argmax()]
        lines = np.unique(rows["line"].to_numpy()[around[around >= 0]])
        raise InputError(
            f"{subject}{_when(frame, shape, gaps.argmax(), zone)}: that time is left out by "
            f"line{'s' * (len(lines) > 1)} {listed(lines)}. Add a row for it, or one without times for the rest."
        )
    if not known.all():
        gap = known.argmin()
        hours = " to ".join(local_text(moment, zone) for moment in bounds[gap : gap + 2])
        ledger.note(f"{subject} from {hours}, after line {rows['line'].iloc[(end == bounds[gap]).argmax()]}.")
    return replace(frame, values=value[owner].reshape(shape)[known], start=frame.start[known], end=frame.end[known])


def _frame(patterns: Sequence[Pattern], subject: str, bounds: Array) -> tuple[Timetable, list[Array]]:
    """The coarsest timetable that tells the patterns apart, as yet without values, and each pattern's cells in it."""
    slots = np.unique([0, *(edge % DAY for each in patterns for window in each.hours for edge in window)])
    weekdays = np.arange(7 if any(len(each.weekdays) < 7 for each in patterns) else 1)
    seasons = list({each.season for each in patterns})
    membership = np.array([[day in season for season in seasons] for day in _REAL_DAYS])
    _, first_day, season_of = np.unique(membership, axis=0, return_index=True, return_inverse=True)
    season = np.zeros(CALENDAR_DAYS, dtype=np.int16)
    season[_REAL_DAYS] = season_of.ravel()
    if len(patterns) * len(first_day) * len(weekdays) * len(slots) > MAX_CELLS:
        raise InputError(f"{subject} that can be used: its rows are past the limit of {MAX_CELLS:,} steps. Give fewer.")

    def mask(pattern: Pattern) -> Array:
        in_hours = np.any([(slots - opens) % DAY <= (closes - opens - 1) % DAY for opens, closes in pattern.hours], 0)
        in_season = membership[first_day, seasons.index(pattern.season)]
        return np.asarray(in_season[:, None, None] & np.isin(weekdays, list(pattern.weekdays))[:, None] & in_hours)

    return Timetable(np.empty(0), subject, bounds[:-1], bounds[1:], season, slots), [mask(each) for each in patterns]


def _place(rows: pd.DataFrame, row: int | np.intp) -> str:
    return f"{rows['file'].iloc[row]}, line {rows['line'].iloc[row]}"


def _when(frame: Timetable, shape: tuple[int, ...], cell: int | np.intp, zone: tzinfo) -> str:
    span, season, weekday, slot = map(int, np.unravel_index(cell, shape))
    month, day = divmod(next(day for day in _REAL_DAYS if frame.season[day] == season), 31)
    opens, closes = (f"{s // 3600:02}:{s // 60 % 60:02}" for s in np.append(frame.slot_start, DAY)[slot : slot + 2])
    parts = [
        f" on {calendar.day_name[weekday]}s" * (shape[2] > 1),
        f" from {opens} to {closes}" * (shape[3] > 1),
        f" in the season of {day + 1} {calendar.month_name[month + 1]}" * (shape[1] > 1),
        f" as of {local_text(frame.start[span], zone)}" if frame.start[span] > ALWAYS[0] else "",
    ]
    return "".join(parts)
