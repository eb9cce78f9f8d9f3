"""From rows that each give a value for some times to one timetable, without a gap or a contradiction."""

from __future__ import annotations

import calendar
from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from ...clock import DAY, local_text
from ...domain.timetable import ALWAYS, CALENDAR_DAYS, HOLIDAY, SUNDAY, Timetable, calendar_day
from ...errors import InputError, listed
from ...formulation import Array
from ..parsing.ledger import Ledger
from ..parsing.phrases import ALL_WEEK, ALL_YEAR
from .conditions import Pattern

MAX_CELLS = 20_000_000
_REAL_DAYS = [calendar_day(m, day) for m in range(1, 13) for day in range(1, calendar.monthrange(2024, m)[1] + 1)]


def build_timetable(
    rows: pd.DataFrame, what: str, zone: tzinfo, ledger: Ledger, country: str | None = None
) -> Timetable:
    """`rows` are those of `read_conditions`, with a `value`. `what` is such as `limit for site 'A'`.

    The public holidays of `country` count as Sundays, unless a row is for them alone.
    """
    subject = f"{rows['file'].iloc[0]} has no {what}"
    codes, patterns = pd.factorize(rows["pattern"])
    start, end, value = (rows[name].to_numpy() for name in ("start", "end", "value"))
    bounds = np.unique(np.append(start, end))
    frame, masks = _frame(patterns, subject, bounds, country)
    first, count = np.searchsorted(bounds, start), np.searchsorted(bounds, end) - np.searchsorted(bounds, start)
    cells_of = [np.flatnonzero(mask) for mask in masks]
    size, shape = masks[0].size, (len(bounds) - 1, *masks[0].shape)
    if max(shape[0] * size, count @ np.array([len(cells) for cells in cells_of])[codes]) > MAX_CELLS:
        raise InputError(f"{rows['file'].iloc[0]}: the {what} is past the limit of {MAX_CELLS:,} steps. Give fewer.")
    owner = np.full(shape[0] * size, -1)
    rank = np.where(rows["is_default"], 0, np.array([_rank(pattern) for pattern in patterns])[codes])
    for layer in (rank == each for each in np.unique(rank)):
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
        if (is_replaced := (painted >= 0) & (owner >= 0) & (rank[owner] > 0)).any():
            at = is_replaced.argmax()
            ledger.note(f"{_place(rows, painted[at])}: in its season, this {what} replaces {_place(rows, owner[at])}.")
        owner = np.where(painted < 0, owner, painted)
    is_set: Array = (owner >= 0).reshape(-1, size)
    known = np.asarray(is_set.any(axis=1))
    if (gaps := known[:, None] & ~is_set).any():
        around = owner.reshape(-1, size)[gaps.any(axis=1).argmax()]
        lines = np.unique(rows["line"].to_numpy()[around[around >= 0]])
        raise InputError(
            f"{subject}{_when(frame, shape, gaps.argmax(), zone)}: that time is left out by "
            f"{'lines' if len(lines) > 1 else 'line'} {listed(lines)}. "
            "Add a row for it, or one without times for the rest."
        )
    if not known.all():
        gap = known.argmin()
        hours = " to ".join(local_text(moment, zone) for moment in bounds[gap : gap + 2])
        ledger.note(f"{subject} from {hours}, after line {rows['line'].iloc[(end == bounds[gap]).argmax()]}.")
    return replace(frame, values=value[owner].reshape(shape)[known], start=frame.start[known], end=frame.end[known])


def _rank(pattern: Pattern) -> int:
    """A row with times is laid over one without, a season's over those, and a holiday's over all."""
    return 1 + (pattern.season != ALL_YEAR) + 2 * (pattern.weekdays == {HOLIDAY})


def _frame(
    patterns: Sequence[Pattern], subject: str, bounds: Array, country: str | None
) -> tuple[Timetable, list[Array]]:
    """The coarsest timetable that tells the patterns apart, as yet without values, and each pattern's cells in it."""
    slots = np.unique([0, *(edge % DAY for each in patterns for window in each.hours for edge in window)])
    weekdays = np.arange(1 if all(each.weekdays >= ALL_WEEK for each in patterns) else 8 if country else 7)
    seasons = list({each.season for each in patterns})
    membership = np.array([[day in season for season in seasons] for day in _REAL_DAYS])
    _, first_day, season_of = np.unique(membership, axis=0, return_index=True, return_inverse=True)
    season = np.zeros(CALENDAR_DAYS, dtype=np.int16)
    season[_REAL_DAYS] = season_of.ravel()
    if len(patterns) * len(first_day) * len(weekdays) * len(slots) > MAX_CELLS:
        raise InputError(f"{subject} that can be used: its rows are past the limit of {MAX_CELLS:,} steps. Give fewer.")

    def mask(pattern: Pattern) -> Array:
        in_season = membership[first_day, seasons.index(pattern.season)]
        on_days = np.isin(weekdays, [*pattern.weekdays, *([HOLIDAY] if SUNDAY in pattern.weekdays else [])])
        return np.asarray(in_season[:, None, None] & on_days[:, None] & pattern.holds_at(slots))

    return Timetable(np.empty(0), subject, bounds[:-1], bounds[1:], season, slots, country), [
        mask(each) for each in patterns
    ]


def _place(rows: pd.DataFrame, row: int | np.intp) -> str:
    return f"{rows['file'].iloc[row]}, line {rows['line'].iloc[row]}"


def _when(frame: Timetable, shape: tuple[int, ...], cell: int | np.intp, zone: tzinfo) -> str:
    span, season, weekday, slot = map(int, np.unravel_index(cell, shape))
    month, day = divmod(next(day for day in _REAL_DAYS if frame.season[day] == season), 31)
    opens, closes = (f"{s // 3600:02}:{s // 60 % 60:02}" for s in np.append(frame.slot_start, DAY)[slot : slot + 2])
    parts = [
        f" on {[*calendar.day_name, 'holiday'][weekday]}s" if shape[2] > 1 else "",
        f" from {opens} to {closes}" if shape[3] > 1 else "",
        f" in the season of {day + 1} {calendar.month_name[month + 1]}" if shape[1] > 1 else "",
        f" as of {local_text(frame.start[span], zone)}" if frame.start[span] > ALWAYS[0] else "",
    ]
    return "".join(parts)
