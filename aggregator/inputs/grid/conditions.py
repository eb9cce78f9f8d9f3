"""When each row of a table applies, from whichever columns say so."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...clock import DAY, HOUR
from ...domain.timetable import ALWAYS
from ...errors import InputError, shown
from ...formulation import Array
from ..layouts import TableReader
from ..parsing import phrases
from ..parsing.headers import key, words
from ..parsing.ledger import RowFilter
from ..parsing.roles import means
from ..parsing.tables import Table
from ..parsing.times import Times, time_cells
from ..parsing.vocabulary import ideas

_Value = TypeVar("_Value")

ROLES = "start end hours+ weekdays+ season+"
"""Each of the last three has one column, or two for from and to."""
_HAS_YEAR = re.compile(r"(?<!\d)(19|20)\d\d[-/.]\d|[-/., ](19|20)\d\d\b|\d[./]\d\d?[./]\d\d\b|^\d{5,}")
_CURES = {
    "hours": "is not a time of day. Write it as 06:00, or a range as 06:00-22:00",
    "weekdays": "names no weekdays. Write Mon-Fri, weekend, or 1 for Monday to 7; public holidays need --tariff",
    "season": "names no months or dates. Write Oct-Mar, or 1 Nov - 31 Mar",
}
_NEVER_ENDS = r"^(2[1-9]|[3-9]\d)\d\d-|[./](2[1-9]|[3-9]\d)\d\d\b"


@dataclass(frozen=True, eq=False)
class Pattern:
    """The part of every year in which a row applies."""

    hours: phrases.Windows = phrases.ALL_DAY
    weekdays: frozenset[int] = phrases.ALL_WEEK
    season: frozenset[int] = phrases.ALL_YEAR

    def holds_at(self, seconds: Array) -> Array:
        """For times of day."""
        inside = [(seconds - opens) % DAY <= (closes - opens - 1) % DAY for opens, closes in self.hours]
        return np.asarray(np.any(inside, axis=0))

    def meets(self, other: Pattern) -> bool:
        opens = np.array([window[0] for window in (*self.hours, *other.hours)])
        share_days = self.weekdays & other.weekdays and self.season & other.season
        return bool(share_days and (self.holds_at(opens) & other.holds_at(opens)).any())


class _Coded(NamedTuple, Generic[_Value]):
    values: list[_Value]
    codes: Array


def read_conditions(reader: TableReader, series: Array | None = None) -> pd.DataFrame:
    """For each row: `file`, `line`, `start`, `end`, `pattern`, and `is_default` if it sets no condition at all.

    `series` numbers the site that each row is for.
    """
    table, columns = reader.table, {role: reader.columns.get(role, []) for role in ("start", "end", *_CURES)}
    series = np.zeros(len(table.lines), dtype=np.int64) if series is None else series
    weekdays = _parse(table, columns, "weekdays", phrases.weekdays)
    season = _parse(
        table, columns, "season", partial(phrases.calendar_days, date_order=reader.stated.get("date_order"))
    )
    if any(_cells(table, each).str.contains(r"\d").any() for each in columns["weekdays"]):
        reader.note("the weekdays were taken as numbered from 1 for Monday")
    dated = [pd.factorize(_cells(table, column))[0] for column in (*columns["start"], *columns["end"])]
    hours = _hours(table, columns, _combined(series, weekdays.codes, season.codes, *dated))
    start, end = (np.full(len(series), bound) for bound in ALWAYS)
    if dated:
        starts, ends, clock = _read_dates(reader)
        is_one_column = reader.layout.get("columns.start") == reader.layout.get("columns.end")
        if is_one_column and columns["hours"] and ends.blank.all() and all(len(h) == 1 for h in hours.values):
            opens, closes = np.array([each[0] for each in hours.values])[hours.codes].T  # a series by date and hour
            ends = replace(starts, seconds=starts.seconds + closes + DAY * (closes <= opens), has_clock_times=True)
            starts = replace(starts, seconds=starts.seconds + opens)
            hours = _Coded([phrases.ALL_DAY], np.zeros_like(series))
        following = _combined(series, hours.codes, weekdays.codes, season.codes)
        start, end = _place(reader, starts, ends, clock, following)
        table.refuse(
            (end <= start) & reader.rows.kept,
            (columns["end"] or columns["start"])[0],
            "does not end after its start. Mend it",
        )
    codes = _combined(hours.codes, weekdays.codes, season.codes)
    patterns = [
        Pattern(hours.values[hours.codes[r]], weekdays.values[weekdays.codes[r]], season.values[season.codes[r]])
        for r in np.unique(codes, return_index=True)[1]
    ]
    is_default = (start == ALWAYS[0]) & (end == ALWAYS[1])
    for column in (column for aspect in _CURES for column in columns[aspect]):
        is_default &= _cells(table, column).map(key).isin(phrases.OTHERWISE).to_numpy()
    when = {"start": start, "end": end, "pattern": np.array(patterns)[codes], "is_default": is_default}
    return pd.DataFrame({"file": table.name, "line": table.lines, **when})


def has_days(header: Sequence[str]) -> bool:
    """Whether rows may be for some weekdays or seasons only."""
    return any(means(name, "weekdays", "season") and key(name) not in ("day", "tag", "dag") for name in header)


def find_conditions(reader: TableReader) -> None:
    """For each aspect of time, the column with its `from`, its `to`, or the `whole` of it."""
    found: dict[str, dict[str, int]] = {aspect: {} for aspect in ("dates", *_CURES)}
    table, labels = reader.table, []
    for column in reader.unused():
        name = table.header[column] or "time" * (column == 0)
        side = "from" if "start" in ideas(name) else "to" if "end" in ideas(name) else "whole"
        is_named = means(name, "weekdays", "season", "time_of_day", "validity") or "valid" in words(name)
        if not (side != "whole" or is_named or ideas(name) == {"time"}) or "zone" in words(name):
            continue
        sample = [cell for cell in table.text(column).unique()[:50].to_pylist() if key(cell) not in phrases.OTHERWISE]
        if not sample:
            continue
        if (aspect := _aspect(name, side, sample)) is None:
            labels.append(column)
        elif side not in found[aspect] or "utc" in words(name):
            found[aspect][side] = column
    for column in labels:  # `winter` will do as a label, but not in place of the months
        if means(table.header[column], "season") and not (found["season"] or found["dates"]):
            found["season"]["whole"] = column
    for aspect, sides in found.items():
        first, last = sides.get("from", sides.get("whole")), sides.get("to")
        if aspect == "dates":
            reader.use({"start": first, "end": first if last is None and "from" not in sides else last})
        elif first is None and last is not None:
            raise reader.error(f"'{shown(table.header[last])}' has no start. Add a column 'from'")
        else:
            reader.use({aspect: [at for at in (first, last) if at is not None]})


def _aspect(name: str, side: str, sample: list[str]) -> str | None:
    """By the column's name, and where that leaves it open, by its cells. None for labels such as `peak`."""
    if any(map(_HAS_YEAR.search, sample)) and not any(_reads(phrases.hours, cell) for cell in sample):
        return "dates"
    ranges = sample if side == "whole" else [f"{cell} – {cell}" for cell in sample]
    is_calendar = any(_reads(partial(phrases.calendar_days, date_order="dmy"), each) for each in ranges)
    if means(name, "season") and not means(name, "hours"):
        return "season" if is_calendar else None
    if means(name, "weekdays") and not means(name, "time_of_day"):
        return "weekdays"
    if not means(name, "validity") and any(_reads(phrases.hours, each) for each in ranges):
        return "hours" if means(name, "time_of_day") or side != "whole" or not is_calendar else "season"
    if is_calendar:
        return "season"
    return None if side == "whole" and not any(cell[0].isdigit() for cell in sample) else "hours"


def _reads(parse: Callable[[str], object], text: str) -> bool:
    try:
        parse(text)
    except ValueError:
        return False
    return True


def _hours(table: Table, columns: Mapping[str, list[int]], days: Array) -> _Coded[phrases.Windows]:
    """`days` is the same for rows that share their site and their days."""
    hours, sides = _parse(table, columns, "hours", phrases.hours), columns["hours"]
    if len(sides) != 1 or not all(_reads(phrases.clock_time, cell) for cell in _cells(table, sides[0]).unique()):
        return hours
    opens = np.array([each[0][0] for each in hours.values])[hours.codes]
    cells, name = _cells(table, sides[0]), table.header[sides[0]]
    if means(name, "hours") and "start" not in ideas(name) and cells.str.isdigit().all():
        opens = (opens - HOUR * (cells.astype(int).min() == 1 and cells.astype(int).max() == 24)) % DAY
        closes = (opens + HOUR) % DAY
    else:  # each holds until the next begins
        marks = np.unique(days * DAY + opens)
        after = np.append(marks, -DAY)[np.searchsorted(marks, days * DAY + opens, "right")]
        closes = np.where(after // DAY == days, after, marks[np.searchsorted(marks, days * DAY)]) % DAY
    distinct, codes = np.unique(opens * DAY + closes, return_inverse=True)
    return _Coded([(divmod(int(each), DAY),) for each in distinct], codes)


def _parse(
    table: Table, columns: Mapping[str, list[int]], aspect: str, parse: Callable[[str], _Value]
) -> _Coded[_Value]:
    sides = columns[aspect]
    if not sides:
        return _Coded([parse("")], np.zeros(len(table.lines), dtype=np.int64))
    cells = _cells(table, sides[0])
    codes, texts = pd.factorize(cells if len(sides) == 1 else cells + " – " + _cells(table, sides[1]))
    values = []
    for code, text in enumerate(texts):
        try:
            values.append(parse(text))
        except ValueError:
            place, names = table.place((codes == code).argmax()), " – ".join(table.header[each] for each in sides)
            raise InputError(f"{place}: {shown(names)} '{shown(text)}' {_CURES[aspect]}.") from None
    return _Coded(values, codes)


def _cells(table: Table, column: int) -> pd.Series:
    return table.text(column).to_pandas()


def _combined(*codes: Array) -> Array:
    """One number for each combination that occurs."""
    combined = np.zeros(len(codes[0]), dtype=np.int64)
    for each in codes:
        combined = pd.factorize(combined * (each.max() + 1) + each)[0]
    return combined


def _read_dates(reader: TableReader) -> tuple[Times, Times, tzinfo | None]:
    """Each row's start and end as written, and the clock of those that have no offset."""
    table, at = reader.table, reader.at
    start, end = (
        time_cells(table, at[role]) if role in at else pa.repeat("", len(table.lines)) for role in ("start", "end")
    )
    if end.type == pa.string():
        end = pc.if_else(pc.match_substring_regex(end, _NEVER_ENDS), "", end)
    starts, ends = reader.times([start, end], may_be_swapped=False)
    for times, role in ((starts, "start"), (ends, "end")):
        table.refuse(times.unreadable, at.get(role, 0), "is not a date or a time. Write it as 2026-01-31 17:00")
    own = reader.own_clock("start" if "start" in at else "end") if starts.need_a_clock or ends.need_a_clock else None
    return starts, ends, own or reader.reading.clock


def _place(reader: TableReader, starts: Times, ends: Times, clock: tzinfo | None, series: Array) -> tuple[Array, Array]:
    """As instants. Rows with the same number in `series` follow one another."""
    file, ends = reader.table.name, _with_last_day(starts, ends, reader.rows)
    ends = replace(ends, seconds=ends.seconds + (ends.seconds % 60 == 59) + 60 * (ends.seconds % 900 == 840))
    implied = _implied_ends(starts, series)
    is_implied = ends.blank & (implied < ALWAYS[1])
    ends = replace(
        ends,
        seconds=np.where(is_implied, implied, ends.seconds),
        absolute=np.where(is_implied, starts.absolute, ends.absolute),
        valid=ends.valid | is_implied,
    )
    (before, after), (early_end, late_end) = starts.instants(clock, file), ends.instants(clock, file)
    written_seconds = ends.seconds - starts.seconds
    is_short = ends.valid & (written_seconds <= HOUR)
    reader.rows.skip((before > after) & is_short, "for a time that the clock skips")
    # In the autumn hour that happens twice, the order of the rows says which is which.
    twice = np.flatnonzero((before < after) & is_short)
    twins = pd.Series(twice).groupby([series[twice], starts.seconds[twice]])
    second = twice[twins.cumcount().to_numpy() > 0]
    first = twice[(twins.cumcount().to_numpy() == 0) & (twins.transform("size").to_numpy() > 1)]
    start = before.copy()
    start[second] = after[second]
    end = np.where(early_end > start, early_end, late_end)
    end[first] = start[first] + (written_seconds[first] - 1) % HOUR + 1
    return np.where(starts.valid, start, ALWAYS[0]), np.where(ends.valid, end, ALWAYS[1])


def _with_last_day(starts: Times, ends: Times, row_filter: RowFilter) -> Times:
    """An end date is the last day that counts, unless the next row starts on it."""
    written, opening = ends.seconds[ends.valid], starts.seconds[starts.valid]
    if (written % DAY).any() or (opening % DAY).any() or ends.absolute[ends.valid].any():
        return ends
    if np.isin(ends.seconds, opening)[ends.valid & (ends.seconds != starts.seconds)].any():
        return ends
    if ends.has_clock_times and not np.isin(written + DAY, opening).any():
        return ends
    row_filter.mention(ends.valid, "an end date was taken as the last day that counts")
    return ends.plus(1)


def _implied_ends(starts: Times, series: Array) -> Array:
    """A row holds until the next, but a meter's reading is not stretched over a gap, nor past the series' end."""
    ends = np.full(len(series), ALWAYS[1])
    dated = np.flatnonzero(starts.valid)
    for positions in pd.Series(dated).groupby(series[dated]).indices.values():
        rows = dated[positions]
        distinct, codes = np.unique(starts.seconds[rows], return_inverse=True)
        if len(distinct) < 2:
            continue
        steps = np.diff(distinct)
        usual = np.median(steps)
        lengths = np.append(steps, steps[-1])
        if usual <= HOUR:
            lengths = np.minimum(lengths, np.maximum(usual, HOUR * (lengths == HOUR) * _is_repeated(lengths)))
        closing = distinct + lengths.astype(np.int64)
        closing[-1] = closing[-1] if usual <= DAY else ALWAYS[1]
        ends[rows] = closing[codes]
    return ends


def _is_repeated(lengths: Array) -> Array:
    same = lengths[1:] == lengths[:-1]
    return np.asarray(np.append(same, False) | np.append(False, same))
