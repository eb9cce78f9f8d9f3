"""When each record starts and ends."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import tzinfo

import numpy as np
import pyarrow.compute as pc

from ...clock import DAY, FIRST_YEAR, LAST_YEAR, MAX_RECORD_DAYS
from ...errors import InputError, shown
from ...formulation import Array
from ..layouts import TableReader
from ..parsing.clocks import labelled_clocks
from ..parsing.contents import Holds, holds, sample
from ..parsing.daytimes import SPOKEN, evident_unit, seconds_from_midnight
from ..parsing.durations import are_bare_numbers, read_seconds, stated_unit
from ..parsing.headers import key
from ..parsing.numbers import Numbers
from ..parsing.reading import SECONDS_PER_UNIT
from ..parsing.tables import Table
from ..parsing.times import HAS_DATE, Times, date_cells
from ..parsing.vocabulary import ideas

_DIGITS = re.compile(r"\d{1,6}")


class SessionTimes:
    """A table's times."""

    def __init__(self, reader: TableReader) -> None:
        self._reader, self._table, self._at = reader, reader.table, reader.at
        self._anchor = "start" if "start" in self._at else "end"
        roles = [self._anchor] if "duration" in self._at else ["start", "end"]
        self._time_unit = self._unit_of_numbers(roles)
        self._times = dict(zip(roles, self._read(roles), strict=True))
        self._clock: tzinfo | None = None
        for role, times in self._times.items():
            if not times.has_clock_times:
                clocks = [at for at in reader.unused() if holds(reader.table, at) is Holds.CLOCK_TIMES]
                raise reader.unknown(f"'{reader.name(role)}' holds dates without times", role=role, candidates=clocks)
            if len(times.valid) > 1 and not times.valid.any():
                cure = "Write it as 2026-01-31 17:00, or name the columns with --columns"
                problem = f"is no date and time. {cure} {role}=NAME,{role}_date=NAME"
                reader.table.refuse(times.unreadable & ~reader.table.overlong, self._at[role], problem)

    @property
    def timed(self) -> Array:
        return np.asarray(np.any([times.valid for times in self._times.values()], axis=0))

    @property
    def is_open(self) -> Array:
        """Where the end is blank."""
        return self._times["end"].blank if "end" in self._times else np.zeros(len(self._table.lines), dtype=bool)

    def intervals(self) -> tuple[Array, Array]:
        starts, rows = self._times[self._anchor], self._reader.rows
        unreadable = f"with a time that is unreadable or outside {FIRST_YEAR}–{LAST_YEAR}"
        rows.remove(starts.blank, "without a start" if self._anchor == "start" else "without a plug-out")
        start, other_start = self._instants(self._anchor, starts)
        if "duration" in self._at:
            seconds = read_length(self._reader, "duration").values
            if "idle" in self._at:
                idle = read_length(self._reader, "idle")
                seconds = seconds + np.where(idle.blank, 0, idle.values)
            rows.remove(starts.unreadable, unreadable)
            rows.remove(np.isnan(seconds), "without a readable duration")
            length = np.nan_to_num(seconds).clip(-1, 1e9).round().astype(np.int64)
            if self._anchor == "end":
                start, other_start = start - length, other_start - length
            end = other_end = start + length
        else:
            ends = self._times["end"]
            rows.remove(ends.blank, "without an end" if "distance" in self._at else "without a plug-out")
            rows.remove(starts.unreadable | ends.unreadable, unreadable)
            overnight = self._overnight("end", ends)
            rows.mention(overnight, "an end that is earlier on the clock than its start was taken as the next day's")
            end, other_end = self._instants("end", ends.plus(overnight) if overnight.any() else ends)
        twice, never = (start < other_start) | (end < other_end), (start > other_start) | (end > other_end)
        end = np.where(end <= start, np.maximum(end, other_end), end) if twice.any() else end
        rows.remove(end <= start, "that end no later than they start")
        rows.remove(end - start > MAX_RECORD_DAYS * DAY, f"longer than {MAX_RECORD_DAYS} days")
        rows.mention(twice, "a time that happens twice in autumn was taken as the first that fits")
        rows.mention(never, "a time that the clock skips in spring was moved on by the skip; see --history-clock")
        return start, end

    def stated_ends(self) -> Array | None:
        """No fault in one costs its session."""
        if "stated_end" not in self._at:
            return None
        rows, counts = self._reader.rows, self._reader.rows_of("stated_end")
        try:
            _, times = self._read([self._anchor, "stated_end"])
            times = times.plus(self._overnight("stated_end", times))
            known = times.valid & times.has_clock_times
            moments = np.where(known & counts, self._instants("stated_end", times)[0], np.nan)
        except InputError:
            rows.mention(rows.kept, "the stated ends cannot be placed in time, and were left blank")
            return np.full(len(rows.kept), np.nan)
        rows.mention(counts & ~known & ~times.blank, "a stated end that is unreadable was left blank")
        return moments

    def _is_number(self, role: str) -> bool:
        """Whether a time of day is a bare number beside its date."""
        if self._reader.date_column(role) is None:
            return False
        kind, cells = holds(self._table, self._at[role]), sample(self._table, self._at[role])
        return kind is Holds.NUMBERS or (kind is Holds.SERIALS and all(map(_DIGITS.fullmatch, cells)))

    def _unit_of_numbers(self, roles: Sequence[str]) -> str | None:
        reader, columns = self._reader, [self._at[role] for role in roles if self._is_number(role)]
        if not columns:
            return None
        stated = reader.stated.get("units.time")
        unit = stated or (None if reader.is_given else evident_unit(reader.table, columns))
        if unit not in SPOKEN:
            name, example = shown(reader.table.label(columns[0])), shown(sample(reader.table, columns[0])[0])
            problem = f"'{name}' holds numbers such as {example}. In h, 17.5 is 17:30, and in hh.mm 17:50"
            raise reader.refusal("units.time", problem, list(SPOKEN))
        reader.settle("units.time", unit, "" if stated else SPOKEN[unit])
        if not stated:
            reader.ledger.note(f"{reader.table.name}: the times of day were read as {SPOKEN[unit]} (--time-unit).")
        return unit

    def _read(self, roles: Sequence[str]) -> list[Times]:
        reader, table, unit = self._reader, self._table, self._time_unit
        numbers = {role: reader.date_column(role) or 0 for role in roles if unit and self._is_number(role)}
        cells = [date_cells(table, numbers[role]) if role in numbers else reader.time_cells(role) for role in roles]
        return [
            times.at(seconds_from_midnight(table, self._at[role], unit)) if unit and role in numbers else times
            for role, times in zip(roles, reader.times(cells), strict=True)
        ]

    def _overnight(self, role: str, times: Times) -> Array:
        if f"{role}_date" in self._at or self._reader.date_column(role) is None:
            return np.zeros(len(times.valid), dtype=bool)
        has_date = pc.match_substring_regex(self._table.text(self._at[role]), HAS_DATE).to_numpy(zero_copy_only=False)
        return np.asarray(times.valid & (times.seconds < self._times[self._anchor].seconds) & ~has_date)

    def _instants(self, role: str, times: Times) -> tuple[Array, Array]:
        reader, table = self._reader, self._table
        if not times.need_a_clock:
            return times.instants(None, table.name)
        if "clock" in reader.stated or (labels := _zone_column(table, role)) is None:
            own = reader.own_clock(role, self._clock if role == "stated_end" else None)
            self._clock = self._clock or own
            return times.instants(own or reader.reading.clock, table.name)
        first, second = times.seconds.copy(), times.seconds.copy()
        for rows, clock in labelled_clocks(table, labels, reader.reading.clock):
            if (rows & times.valid).any():
                first[rows], second[rows] = (each[rows] for each in times.instants(clock, table.name))
        return first, second


def read_length(reader: TableReader, role: str) -> Numbers:
    """In seconds."""
    table, column = reader.table, reader.at[role]
    if not are_bare_numbers(table, column):
        return read_seconds(table, column)
    unit, scale = reader.unit(role, SECONDS_PER_UNIT, stated_unit(table.header[column]))
    numbers = reader.numbers(role, small=unit in ("h", "d"))
    return Numbers(numbers.values * scale, numbers.unreadable)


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
