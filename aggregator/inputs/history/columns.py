"""Which column of a history is which: by the user's word, by a usual name, or by what its words mean.

A column is taken only if its cells bear its name out.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache

import numpy as np
import pyarrow.compute as pc

from ...clock import DAY, HOUR
from ...errors import listed
from ..parsing.contents import Holds, holds, is_dated, sample
from ..parsing.durations import read_seconds, stated_unit
from ..parsing.headers import KM_PER_UNIT, KWH_PER_UNIT, unit_of, without_form, words
from ..parsing.numbers import NOTHING
from ..parsing.roles import PART, column_for, columns_for, means, meant_columns, usual_columns
from ..parsing.tables import LayoutError, Table
from ..parsing.vocabulary import UNKNOWN, flow_of, ideas, ideas_besides

_TIMES = (Holds.MOMENTS, Holds.SERIALS)


def find_columns(table: Table, named: Mapping[str, int]) -> dict[str, int]:
    """As far as they are found, but for those that say who charged."""
    at = _Finder(table, named).columns()
    return {role: column for role, column in at.items() if role in named or role not in idle_roles(at)}


def is_header(cells: Sequence[str], named: Mapping[str, int]) -> bool:
    names = [_unless_a_title(cell) for cell in cells]

    def has(*roles: str) -> bool:
        return bool(named.keys() & roles or columns_for(names, *(role for role in roles if role != "power")))

    has_amount = has("energy", "distance", "power") or (has("meter_start") and has("meter_end"))
    times = has("start", "trip_start") + has("end", "trip_end") + has("duration")
    return has_amount and times > 1 and not any(map(is_dated, cells))


def _unless_a_title(name: str) -> str:
    """A name with a year in it is a title's."""
    return "" if re.search(r"\d{4}", without_form(name)) else name


def idle_roles(at: Collection[str]) -> list[str]:
    """Those that others make needless."""
    meters = ["meter_start", "meter_end"]
    amount = ["energy", *meters] if "power" in at else meters * ("energy" in at)
    amount = ["energy", "power", *meters] if "distance" in at else amount
    return [*amount, "end", "end_date"] if "duration" in at and "start" in at else amount


def energy_parts(header: Sequence[str]) -> list[int]:
    """Those of each tariff, in a table that has no other energy. A distance would make the rows trips."""

    def is_amount(name: str) -> bool:
        said = ideas_besides(name, "peak")
        is_other = (
            "/" in name or unit_of(name) == "kw" or said & {"money", "price", "start", "end", "attribute", "stated"}
        )
        return ("energy" in said and not is_other) or unit_of(name) in KM_PER_UNIT or "distance" in words(name)

    amounts = [at for at, name in enumerate(header) if is_amount(name)]
    return amounts if len(amounts) > 1 and all(PART.search(" ".join(words(header[at]))) for at in amounts) else []


class _Finder:
    def __init__(self, table: Table, named: Mapping[str, int]) -> None:
        self.free = ["" if at in named.values() else _unless_a_title(name) for at, name in enumerate(table.header)]
        self.named, self.table = named, table
        self.holds = cache(lambda column: _holds(table, column))

    def columns(self) -> dict[str, int]:
        at = self._amounts()
        if self._are_trips(at):
            starts = _ranked(self.free, ("start", "trip_start"), "trip_start")
            ends = _ranked(self.free, ("trip_end", "end"), "trip_end")
            starts = [each for each in starts if "arrive" not in ideas(self.free[each])] or starts
            ends = [each for each in ends if each not in starts] or ends
        else:
            at.pop("distance", None)
            starts = sorted(columns_for(self.free, "start"), key=self._plug_first)
            ends = sorted(columns_for(self.free, "end"), key=self._plug_first)
        others = columns_for(self.free, "date")
        at |= self._edge("start", starts, others)
        at |= self._edge("end", ends, [], "start_date" in at)
        lengths = [each for each in columns_for(self.free, "duration") if each not in at.values()]
        lengths.sort(key=lambda each: ideas(self.free[each]) == {"time", "clock"})  # which may be the start
        at |= self._first("duration", sorted(lengths, key=self._plug_first), self._may_last)
        at |= self._first("stated_end", columns_for(self.free, "stated_end"), self._may_be_time)
        at |= self._first("site", columns_for(self.free, "site"))
        at = self._unnamed_times(at, others) | at
        if "duration" in at and not self._needs_duration(at):
            del at["duration"]
        if "duration" in at and "duration" not in self.named and self._plug_first(at["duration"]) == 2:
            at |= self._first("idle", columns_for(self.free, "idle"), self._is_length)
        if "power" in self.named:
            at |= self._first("charging", [each for each in lengths if self._plug_first(each) == 2], self._may_last)
        return at | dict(self.named)

    def _plug_first(self, column: int) -> int:
        """A car stays plugged in for longer than it charges."""
        said = ideas(self.free[column])
        return 0 if "plug" in said else 2 if "charge" in said and "total" not in said else 1

    def _first(
        self, role: str, candidates: Sequence[int], fits: Callable[[int], bool] = lambda _: True
    ) -> dict[str, int]:
        found = self.named.get(role, next(filter(fits, candidates), None))
        return {} if found is None else {role: found}

    def _may_be_length(self, column: int) -> bool:
        return means(self.free[column], "duration") and column not in usual_columns(self.free, "start")

    def _may_be_time(self, column: int) -> bool:
        return self.holds(column) is not Holds.NUMBERS

    def _may_last(self, column: int) -> bool:
        return self.holds(column) not in (Holds.MOMENTS, Holds.DATES, Holds.NOTHING)

    def _is_length(self, column: int) -> bool:
        """And one that needs no flag."""
        return self._may_last(column) and (not self._is_number(column) or stated_unit(self.free[column]) is not None)

    def _is_number(self, column: int) -> bool:
        return self.holds(column) in (Holds.NUMBERS, Holds.SERIALS)

    def _is_full(self, column: int) -> bool:
        """Of numbers, with hardly a blank."""
        blanks = pc.is_in(pc.utf8_lower(self.table.text(column)), NOTHING).true_count
        return self._is_number(column) and bool(20 * blanks <= len(self.table.lines))

    def _amounts(self) -> dict[str, int]:
        if "power" in self.named:
            return {}
        at = self._first("distance", columns_for(self.free, "distance"))
        for role in ("meter_start", "meter_end"):
            readings = filter(self._is_number, meant_columns(self.free, role))
            at |= self._first(role, [*usual_columns(self.free, role), *readings])
        if "meter_end" in self.named and "energy" not in self.named:
            return at
        known = usual_columns(self.free, "energy")
        if known or "energy" in self.named:
            return at | self._first("energy", sorted(known, key=lambda each: not self._is_number(each)))
        if {"meter_start", "meter_end"} <= at.keys():
            # What was billed goes before the readings, if its name leaves no doubt.
            plain = [each for each, cell in enumerate(self.free) if _is_plain_energy(cell) and self._is_full(each)]
            return at | self._first("energy", plain if len(plain) == 1 and "meter_start" not in self.named else [])
        return at | self._first("energy", self._likeliest_energy())

    def _likeliest_energy(self) -> list[int]:
        def doubt(column: int) -> tuple[bool, ...]:
            said = ideas(self.free[column])
            is_other = UNKNOWN in said, "energy" not in said, "meter" in said, said == {"vehicle", "energy"}
            # What the meter drew goes before what reached the battery.
            is_drawn = "drawn" in said and self._is_full(column)
            is_meant = said & {"delivered", "charge", "total"} or (is_drawn and has_added)
            return flow_of(self.free[column]) == "export", *is_other, not is_meant, not is_drawn, "drawn" in said

        found = [at for at, cell in enumerate(self.free) if means(cell, "energy") and self._is_number(at)]
        has_added = any("added" in ideas(self.free[at]) for at in found)
        best = [at for at in found if doubt(at) == min(map(doubt, found))]
        if len(best) > 1 and column_for(self.free, "distance") is None:
            raise LayoutError(
                f"{self.table.name} has several columns that could be the energy: "
                f"{listed(self.free[at] for at in best)}. Choose with --columns energy=..., or add them: energy=A+B",
                "columns.energy",
                [self.table.reference(at) for at in best],
            )
        return best

    def _are_trips(self, at: Mapping[str, int]) -> bool:
        if "distance" in self.named or "distance" not in at:
            return "distance" in at
        if "energy" not in at and not {"meter_start", "meter_end"} <= at.keys():
            return True
        if self.named.keys() & {"energy", "meter_end"}:
            return False
        leaves, returns = (usual_columns(self.free, role) for role in ("trip_start", "trip_end"))
        if leaves and returns and leaves[0] < returns[0]:
            return True
        # What a trip consumed is also energy.
        speaks_of_charging = any(ideas(cell) & {"charge", "charger", "plug", "delivered"} for cell in self.free)
        is_usual = "energy" not in at or at["energy"] in usual_columns(self.free, "energy")
        return not (speaks_of_charging or is_usual)

    def _edge(
        self, role: str, candidates: Sequence[int], others: Sequence[int], has_dates: bool = False
    ) -> dict[str, int]:
        """A column of moments, or one of clock times with its dates."""
        dated = [each for each in (*candidates, *others) if self.holds(each) in (Holds.DATES, *_TIMES)]
        dated = [each for each in dated if self.holds(each) is Holds.DATES or "time" in ideas(self.free[each])]
        dates = self.named.get(
            f"{role}_date", min(dated, key=lambda at: self.holds(at) is not Holds.DATES, default=None)
        )
        usable = [each for each in candidates if self.holds(each) in (*_TIMES, Holds.CLOCK_TIMES)]
        # A clock time called `Connected time` is how long, not when.
        usable.sort(key=lambda at: self.holds(at) is Holds.CLOCK_TIMES and self._may_be_length(at))
        if role == "start" and dates is not None and self.holds(dates) in _TIMES and dates not in candidates:
            usable = [each for each in usable if self.holds(each) in _TIMES or not self._may_be_length(each)]
        if role == "start" and dates is None:
            usable = [each for each in usable if self.holds(each) in _TIMES] or usable
        if not usable and (
            has_dates or (dates is not None and self.holds(dates) is Holds.DATES)
        ):  # such as 17.5 for 17:30
            numbers = [each for each in candidates if self.holds(each) is Holds.NUMBERS]
            usable = [each for each in numbers if UNKNOWN not in ideas(self.free[each])]
            usable = [each for each in usable if not (role == "start" and self._may_be_length(each))]
        # Cells that make no sense are for the reader to name, row by row.
        unproven = [each for each in usual_columns(self.free, role) if each != dates]
        own_dates = [dates] if dates is not None and (dates in candidates or f"{role}_date" in self.named) else []
        time = self.named.get(role, next(iter(usable or unproven or own_dates), None))
        if time is None:
            return {}
        is_whole = self.holds(time) in _TIMES and f"{role}_date" not in self.named
        return {role: time} if dates in (None, time) or is_whole else {role: time, f"{role}_date": dates or 0}

    def _unnamed_times(self, at: Mapping[str, int], others: Sequence[int]) -> dict[str, int]:
        """Where no name speaks of a start: one column of moments beside a duration, or two, are all it can be."""
        if "start" in at:
            return {}
        blank = [each for each, cell in enumerate(self.free) if not cell and each not in self.named.values()]
        moments = sorted(each for each in (*others, *blank) if self.holds(each) is Holds.MOMENTS)
        moments = moments or [each for each in usual_columns(self.free, "date") if self.holds(each) is Holds.SERIALS]
        if len(moments) == 1 and at.keys() & {"end", "duration"}:
            return {"start": moments[0]}
        if len(moments) == 2 and "end" not in at and "duration" not in at:
            return {"start": moments[0], "end": moments[1]}
        clocks = [each for each in others if self.holds(each) is Holds.CLOCK_TIMES and each != at.get("duration")]
        clocks = [each for each in clocks if ideas(self.free[each]) <= {"time", "clock"}] or clocks
        dates = [each for each in others if self.holds(each) is Holds.DATES]
        return {"start": clocks[0], "start_date": dates[0]} if len(clocks) == len(dates) == 1 else {}

    def _needs_duration(self, at: Mapping[str, int]) -> bool:
        """A clock time alone does not say how many days later it is."""
        if "end" not in at or "start" not in at:
            return True
        if self.holds(at["end"]) is Holds.NUMBERS and "end" not in self.named:  # which may be rounded to the hour
            return self._plug_first(at["duration"]) < 2
        is_bare = "end_date" not in at and self.holds(at["end"]) is Holds.CLOCK_TIMES
        if not is_bare or "end" in self.named or self._plug_first(at["duration"]) == 2:
            return False
        is_exact = self.holds(at["duration"]) is Holds.CLOCK_TIMES
        return (is_exact or self._passes_a_day(at["duration"])) and not self._differs_from_the_clock(at)

    def _differs_from_the_clock(self, at: Mapping[str, int]) -> bool:
        """A `Parking time` may be only the time after charging."""
        if self.holds(at["start"]) is not Holds.CLOCK_TIMES:
            return False
        start, end, length = (read_seconds(self.table, at[role]).values for role in ("start", "end", "duration"))
        apart = np.abs((end - start - length + DAY / 2) % DAY - DAY / 2)
        return bool(2 * (apart > HOUR / 2).sum() > len(apart))

    def _passes_a_day(self, column: int) -> bool:
        """A number may be rounded, so it replaces the ends only where they would lose whole days."""
        return bool((read_seconds(self.table, column).values > DAY).any())


def _ranked(header: Sequence[str], usual: Sequence[str], meant: str) -> list[int]:
    return list(dict.fromkeys([*usual_columns(header, *usual), *meant_columns(header, meant)]))


def _holds(table: Table, column: int) -> Holds:
    """Five digits are a spreadsheet's whole days, or else seconds."""
    kind, said = holds(table, column), ideas(table.header[column])
    if kind is not Holds.SERIALS or "time" not in said or max(map(len, sample(table, column))) > 5:
        return kind
    return (
        Holds.NUMBERS
        if means(table.header[column], "duration") and "date" not in words(table.header[column])
        else Holds.DATES
    )


def _is_plain_energy(name: str) -> bool:
    return means(name, "energy") and unit_of(name) in KWH_PER_UNIT and not ideas(name) & {UNKNOWN, "meter", "period"}
