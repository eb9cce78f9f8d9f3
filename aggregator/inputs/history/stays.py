"""When each record starts and ends."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import tzinfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...clock import DAY, FIRST_YEAR, LAST_YEAR, MAX_RECORD_DAYS
from ...errors import InputError, shown
from ...formulation import Array
from ..parsing.clocks import labelled_clocks, offset_remark, stated_clock
from ..parsing.contents import RANGE, Holds, holds, kind_of, sample
from ..parsing.daytimes import SPOKEN, evident_unit, seconds_from_midnight
from ..parsing.durations import read_seconds
from ..parsing.headers import key
from ..parsing.ledger import Ledger, RowFilter
from ..parsing.reading import Reading
from ..parsing.swapped import unswapped
from ..parsing.tables import Table
from ..parsing.times import HAS_DATE, Times, date_cells, read_times, time_cells
from ..parsing.vocabulary import ideas
from .columns import Columns

_DIGITS = re.compile(r"\d{1,6}")


class Stays:
    """A table's times. `usual_clock` is that of its layout, for times that state none."""

    def __init__(self, table: Table, columns: Columns, reading: Reading, usual_clock: tzinfo | None) -> None:
        self._table, self._at, self._kind = table, columns.at, columns.kind
        self._reading, self._clock = reading, usual_clock or reading.clock
        self._remark = ""
        self._taken: tzinfo | None = None
        self._anchor = "start" if "start" in self._at else "end"
        roles = [self._anchor] if "duration" in self._at else ["start", "end"]
        self._time_unit = self._unit_of_numbers(roles)
        self._times = dict(zip(roles, self._read(roles), strict=True))
        for role, times in self._times.items():
            if not times.has_clock_times:
                raise InputError(
                    f"{table.name}: '{shown(table.header[self._at[role]])}' holds dates without times. "
                    "Name both with --columns start_date=...,start=...,end_date=...,end=... (or give duration=...)"
                )
            if len(times.valid) > 1 and not times.valid.any():
                cure = "Write it as 2026-01-31 17:00, or name the columns with --columns"
                problem = f"is no date and time. {cure} {role}=NAME,{role}_date=NAME"
                table.refuse(times.unreadable & ~table.overlong, self._at[role], problem)

    @property
    def timed(self) -> Array:
        return np.asarray(np.any([times.valid for times in self._times.values()], axis=0))

    @property
    def is_open(self) -> Array:
        """Where the end is blank."""
        return self._times["end"].blank if "end" in self._times else np.zeros(len(self._table.lines), dtype=bool)

    def intervals(self, sieve: RowFilter, ledger: Ledger) -> tuple[Array, Array]:
        starts = self._times[self._anchor]
        if starts.remark:
            ledger.note(f"{self._table.name}: {starts.remark}.")
        if self._time_unit and not self._reading.time_unit:
            ledger.note(f"{self._table.name}: the times of day were read as {SPOKEN[self._time_unit]} (--time-unit).")
        unreadable = f"with a time that is unreadable or outside {FIRST_YEAR}–{LAST_YEAR}"
        sieve.remove(starts.blank, "without a start" if self._anchor == "start" else "without a plug-out")
        start, other_start = self._instants(self._anchor, starts)
        if "duration" in self._at:
            seconds = read_seconds(self._table, self._at["duration"], self._reading).values
            if "idle" in self._at:
                idle = read_seconds(self._table, self._at["idle"], self._reading)
                seconds = seconds + np.where(idle.blank, 0, idle.values)
            sieve.remove(starts.unreadable, unreadable)
            sieve.remove(np.isnan(seconds), "without a readable duration")
            length = np.nan_to_num(seconds).clip(-1, 1e9).round().astype(np.int64)
            if self._anchor == "end":
                start, other_start = start - length, other_start - length
            end = other_end = start + length
        else:
            ends = self._times["end"]
            sieve.remove(ends.blank, "without an end" if self._kind == "trips" else "without a plug-out")
            sieve.remove(starts.unreadable | ends.unreadable, unreadable)
            overnight = self._overnight("end", ends)
            sieve.mention(overnight, "an end that is earlier on the clock than its start was taken as the next day's")
            end, other_end = self._instants("end", ends.plus(overnight) if overnight.any() else ends)
        twice, never = (start < other_start) | (end < other_end), (start > other_start) | (end > other_end)
        end = np.where(end <= start, np.maximum(end, other_end), end) if twice.any() else end
        sieve.remove(end <= start, "that end no later than they start")
        sieve.remove(end - start > MAX_RECORD_DAYS * DAY, f"longer than {MAX_RECORD_DAYS} days")
        sieve.mention(twice, "a time that happens twice in autumn was taken as the first that fits")
        sieve.mention(never, "a time that the clock skips in spring was moved on by the skip; see --history-clock")
        sieve.mention(sieve.kept & bool(self._remark), self._remark)
        if self._taken is not None:
            ledger.took_clock(self._taken, "--history-clock")
        return start, end

    def stated_ends(self, sieve: RowFilter) -> Array | None:
        """No fault in one costs its session."""
        if "stated_end" not in self._at:
            return None
        try:
            _, times = self._read([self._anchor, "stated_end"])
            times = times.plus(self._overnight("stated_end", times))
            known = times.valid & times.has_clock_times
            moments = np.where(known, self._instants("stated_end", times)[0], np.nan)
        except InputError:
            sieve.mention(sieve.kept, "the stated ends cannot be placed in time, and were left blank")
            return np.full(len(sieve.kept), np.nan)
        sieve.mention(~known & ~times.blank, "a stated end that is unreadable was left blank")
        return moments

    def _is_number(self, role: str) -> bool:
        """Whether a time of day is a bare number beside its date."""
        column = self._at[role]
        if self._dates(role) in (None, column):
            return False
        kind = holds(self._table, column)
        return kind is Holds.NUMBERS or (
            kind is Holds.SERIALS and all(map(_DIGITS.fullmatch, sample(self._table, column)))
        )

    def _unit_of_numbers(self, roles: Sequence[str]) -> str | None:
        table, columns = self._table, [self._at[role] for role in roles if self._is_number(role)]
        if not columns:
            return None
        unit = self._reading.time_unit or evident_unit(table, columns)
        if unit is None:
            name, example = shown(table.header[columns[0]]), shown(sample(table, columns[0])[0])
            raise InputError(
                f"{table.name}: '{name}' holds numbers such as {example}. "
                "If they are times of day, give --time-unit h for 17.5, hh.mm for 17.30, hhmm for 1730, or min or s."
            )
        return unit

    def _read(self, roles: Sequence[str]) -> list[Times]:
        table, unit = self._table, self._time_unit
        numbers = {role: self._dates(role) or 0 for role in roles if unit and self._is_number(role)}
        cells = [date_cells(table, numbers[role]) if role in numbers else self._cells(role) for role in roles]
        found = read_times(table, cells, self._reading.date_order)
        found = found if self._reading.date_order else unswapped(found)
        return [
            times.at(seconds_from_midnight(table, self._at[role], unit)) if unit and role in numbers else times
            for role, times in zip(roles, found, strict=True)
        ]

    def _dates(self, role: str) -> int | None:
        return self._at.get(f"{role}_date", self._at.get("start_date"))

    def _cells(self, role: str) -> pa.Array:
        """A clock time without dates of its own is on the day of the start."""
        table, column, dates = self._table, self._at[role], self._dates(role)
        if dates is None and role != self._anchor and holds(table, column) is Holds.CLOCK_TIMES:
            dates = self._at[self._anchor]
        return time_cells(table, column, None if dates == column else dates)

    def _overnight(self, role: str, times: Times) -> Array:
        column = self._at[role]
        is_bare = "start_date" in self._at or holds(self._table, column) is Holds.CLOCK_TIMES
        if f"{role}_date" in self._at or not is_bare:
            return np.zeros(len(times.valid), dtype=bool)
        has_date = pc.match_substring_regex(self._table.text(column), HAS_DATE).to_numpy(zero_copy_only=False)
        return np.asarray(times.valid & (times.seconds < self._times[self._anchor].seconds) & ~has_date)

    def _instants(self, role: str, times: Times) -> tuple[Array, Array]:
        table = self._table
        if self._reading.history_tz is not None or not times.need_a_clock:
            return times.instants(self._reading.history_tz, table.name)
        labels = _zone_column(table, role)
        if labels is None:
            stated = stated_clock(table, self._at[role], self._dates(role), fleet=self._reading.clock)
            self._remark = self._remark or offset_remark(table, stated, "--history-clock")
            if stated is None and role == "stated_end":
                stated = stated_clock(table, self._at[self._anchor])
            self._taken = self._taken or stated or self._clock
            return times.instants(stated or self._clock, table.name)
        first, second = times.seconds.copy(), times.seconds.copy()
        for rows, clock in labelled_clocks(table, labels, self._clock):
            if (rows & times.valid).any():
                first[rows], second[rows] = (each[rows] for each in times.instants(clock, table.name))
        return first, second


def with_ranges_apart(table: Table) -> Table:
    """`17:30 - 06:00` in one cell becomes a start and an end, if no column is called so."""
    if any(ideas(name) & {"end", "leave"} for name in table.header):
        return table
    for column in range(len(table.header)):
        halves = [re.match(RANGE, cell) for cell in sample(table, column)]
        timed = [
            each for each in halves if each and {*map(kind_of, each.groups())} <= {Holds.MOMENTS, Holds.CLOCK_TIMES}
        ]
        if 2 * len(timed) > len(halves):
            start, end = (pc.replace_substring_regex(table.text(column), RANGE, half) for half in (r"\1", r"\2"))
            header = (
                *table.header[:column],
                f"start [{table.header[column]}]",
                *table.header[column + 1 :],
                f"end [{table.header[column]}]",
            )
            return replace(table, header=header, cells=(*table.cells[:column], start, *table.cells[column + 1 :], end))
    return table


def is_charging_time(table: Table, at: Mapping[str, int]) -> bool:
    """A duration that ends when the current does. An end "of charge" is as often the session's."""
    said = ideas(table.header[at["duration"]]) if "duration" in at else frozenset()
    return "charge" in said and not said & {"plug", "total"} and "idle" not in at


def _zone_column(table: Table, role: str) -> int | None:
    """Such as `Start Time Zone`."""
    edges = {
        edge: at
        for at, name in enumerate(table.header)
        for edge in ("start", "end")
        if {edge, "zone"} <= ideas(name) <= {edge, "zone", "time"}
    }
    found = edges.get(role, edges.get("start"))
    is_label = found is not None and holds(table, found) is Holds.TEXT and "offset" not in key(table.header[found])
    return found if is_label else None
