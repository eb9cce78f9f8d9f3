"""A small table with known columns, whose faults either stop the run or stay with their rows."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from datetime import timedelta, timezone, tzinfo

import numpy as np
import pandas as pd

from ...errors import InputError, listed, shown
from ...formulation import Array
from ..parsing.clocks import own_clock, stated_clock
from ..parsing.headers import words
from ..parsing.ledger import Ledger
from ..parsing.margins import without_margins
from ..parsing.numbers import NOTHING, read_numbers
from ..parsing.reading import Reading
from ..parsing.roles import assign
from ..parsing.sources import Document
from ..parsing.tables import Table, read_table
from ..parsing.times import read_times, time_cells

MAX_CARS = 10_000
_SCALES = {"w": 1e-3, "wh": 1e-3, "kw": 1.0, "kwh": 1.0, "mw": 1e3, "mwh": 1e3}
_NOTHING = frozenset(NOTHING.to_pylist())


class Sheet:
    """`names` has the roles that each column may have. A `lenient` sheet collects `faults` instead of raising."""

    def __init__(
        self,
        document: Document,
        reading: Reading,
        ledger: Ledger,
        names: Mapping[str, str],
        required: Sequence[str],
        *,
        lenient: bool = False,
    ) -> None:
        def positions(header: Sequence[str]) -> dict[str, int]:
            return assign(header, names, reading.named_columns.get("vehicle"))

        self.table: Table = read_table(document, lambda cells: _is_header(positions(cells), required, names))
        self.columns, self.reading, self.ledger, self._lenient = positions(self.table.header), reading, ledger, lenient
        self.require(*required)
        if "vehicle" in self.columns:
            self.table = without_margins(self.table, ledger, self.columns["vehicle"])
        if not lenient:
            self.table.require_regular()
        overlong = "the row has more cells than the header. Put quotes round decimal commas."
        self.faults = np.where(self.table.overlong, overlong, "").astype(object)
        """The first fault of each row, or nothing."""

    def __len__(self) -> int:
        return len(self.table.lines)

    def require(self, *roles: str, instead: str = "") -> None:
        if missing := [role for role in roles if role not in self.columns]:
            raise InputError(
                f"{self.table.name} has no column {listed(missing)}. Its columns are: {self.table.columns_found()}. "
                f"It needs {', '.join(roles)}{f'; or, with a --history, {instead}' if instead else ''}."
            )

    def header(self, role: str) -> str:
        return shown(self.table.header[self.columns[role]])

    def ignore_unless(self, role: str, pattern: str) -> None:
        """A column in which no cell fits only shares the role's name."""
        cells = list(filter(None, self.stated(role)))
        if cells and not any(re.fullmatch(pattern, cell, re.IGNORECASE) for cell in cells):
            del self.columns[role]

    def note_unused(self) -> None:
        if unused := [name for at, name in enumerate(self.table.header) if name and at not in self.columns.values()]:
            self.ledger.note(f"{self.table.name}: these columns are not used: {listed(unused)}.")

    def fault(self, rows: Array, role: str, problem: str) -> None:
        if not rows.any():
            return
        if not self._lenient:
            self.table.refuse(rows, self.columns[role], problem)
        cells = self.table.text(self.columns[role])
        for row in np.flatnonzero(rows & (self.faults == "")):
            self.faults[row] = f"{self.header(role)} '{shown(cells[row].as_py())}' {problem}."

    def numbers(
        self, role: str, lowest: float, highest: float, *, may_be_blank: bool = True, whole: bool = False
    ) -> Array:
        """In kW or kWh where the header has such a unit; NaN where the cell is blank or faulty."""
        if role not in self.columns:
            return np.full(len(self), np.nan)
        column = self.columns[role]
        unit = next((word for word in words(self.table.header[column]) if word in _SCALES), role.rpartition("_")[2])
        small = unit in ("mw", "mwh") or (unit not in ("w", "wh") and highest < 1e4)
        numbers = read_numbers(self.table, column, self.reading.decimal, unit, small=small)
        values = numbers.values * _SCALES.get(unit, 1.0)
        self.fault(numbers.unreadable, role, "is not a number. Mend it")
        faulty = (values < lowest) | (values > highest) | (whole & (values % 1 > 0))
        wanted = f"must be a {'whole number' if whole else 'number'} from {lowest:,.10g} to {highest:,.0f}. Mend it"
        self.fault(faulty | (np.isnan(values) & (not may_be_blank)), role, wanted)
        return np.where(faulty | self.table.overlong, np.nan, values)

    def texts(self, role: str) -> Array:
        if role not in self.columns:
            return np.full(len(self), "", dtype=object)
        return np.array(self.table.names(self.columns[role]).dictionary_decode().to_pylist(), dtype=object)

    def stated(self, role: str) -> Array:
        """As `texts`, with nothing for the likes of `null` and `n/a`."""
        return np.array(["" if text.lower() in _NOTHING else text for text in self.texts(role)], dtype=object)

    def stated_instants(self, role: str, clock: tzinfo | None) -> Array:
        """Of a column that may be absent, or have blanks."""
        if not (self.stated(role) != "").any():
            return np.full(len(self), np.nan)
        return self.instants([role], clock, may_be_blank=True)[0][0]

    def instants(
        self, roles: Sequence[str], clock: tzinfo | None, *, may_be_blank: bool = False
    ) -> tuple[list[Array], set[tzinfo]]:
        """The times, NaN where they are faulty, and the zones or offsets that they state."""
        cells = [time_cells(self.table, self.columns[role]) for role in roles]
        moments, clocks = [], set[tzinfo]()
        for role, times in zip(roles, read_times(self.table, cells, self.reading.date_order), strict=True):
            unusable = ~times.valid | (not times.has_clock_times)
            self.fault(
                unusable & (self.stated(role) != "" if may_be_blank else True),
                role,
                "is not a date and time. Write 2026-01-31T07:00+01:00",
            )
            stated = stated_clock(self.table, self.columns[role]) if times.need_a_clock else None
            if times.need_a_clock and stated is None and isinstance(clock, timezone):
                self.ledger.note(
                    f"{self.table.name}: times without an offset were taken as {clock}, like the purchase's. "
                    "Give --timezone, or they will be an hour out when the clock changes."
                )
            first, second = times.instants(stated or clock, self.table.name)
            self.fault(first != second, role, "falls in a clock change. Add its offset")
            moments.append(np.where(unusable | (first != second) | self.table.overlong, np.nan, first))
            own = stated or own_clock(self.table.cells[self.columns[role]])
            offsets = np.unique(times.offset_seconds).tolist()
            clocks |= {own} if own else {timezone(timedelta(seconds=offset)) for offset in offsets}
        return moments, clocks

    def places(self) -> Mapping[str, object]:
        return {"file": self.table.name, "line": self.table.lines}


def _is_header(found: Mapping[str, int], required: Sequence[str], names: Mapping[str, object]) -> bool:
    """A title may hold one of the names too."""
    return found.keys() >= set(required) and len(found) >= min(2, len(names))


def place(row: pd.Series) -> str:
    return f"{row['file']}, line {row['line']}"


def require_few(rows: pd.DataFrame, vehicles: int) -> None:
    if vehicles > MAX_CARS:
        raise InputError(
            f"{rows['file'].iloc[0]} has more vehicles than the limit of {MAX_CARS:,}. Give one site at a time."
        )
