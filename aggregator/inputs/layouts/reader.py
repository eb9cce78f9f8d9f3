"""The one reader, which applies a layout to a table."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError, listed, shown
from ...formulation import Array
from ...options import flag_of, one_of
from ..parsing.clocks import offset_columns, stated_clock
from ..parsing.contents import RANGE, Holds, holds, sample
from ..parsing.headers import named_column, scaled_unit, spelled_unit
from ..parsing.ledger import Ledger, RowFilter
from ..parsing.numbers import Numbers, read_numbers
from ..parsing.reading import Reading, zone_or_offset
from ..parsing.sources import SMALL_FILE_BYTES
from ..parsing.swapped import unswapped
from ..parsing.tables import IsHeader, LayoutError, Table
from ..parsing.times import Times, read_times, time_cells
from .layout import Layout


@dataclass(frozen=True, kw_only=True)
class Schema:
    """What one kind of file holds, and how its layout is found."""

    kind: str
    roles: str
    """One that ends in `+` may have several columns."""
    units: str = ""
    """The roles that have one."""
    limit_bytes: int = SMALL_FILE_BYTES
    is_header: Callable[[Sequence[str], Mapping[str, int]], bool]
    """Of a row, and the columns that the user has named in it."""
    is_record: IsHeader | None = None
    """Where no header is found, the table begins above the first such row."""
    tidy: Callable[[Table, Ledger], Table]
    reshapes: Mapping[str, Callable[[Table, Ledger], Table]] = field(default_factory=dict)
    """Each returns the very table where it does not apply."""
    find: Callable[[TableReader], None]
    """Gives a role to the columns that the user has not named."""
    read: Callable[[TableReader], object]
    flags: Mapping[str, str] = field(default_factory=dict)
    """The option that stands for a key of the layout."""
    hints: Mapping[str, str] = field(default_factory=dict)
    """The same, for an option that yields to what the file says."""
    column_flags: Mapping[str, str] = field(default_factory=dict)
    """The role that each of --columns has here."""
    cure: str
    """For a column that is not found."""


@dataclass(eq=False)
class TableReader:
    """What the user has not stated is settled on the way, so that `layout` ends as the one that was applied."""

    table: Table
    schema: Schema
    reading: Reading
    ledger: Ledger
    stated: Layout
    is_given: bool = False
    """Whether the user gave a layout file. Then nothing is guessed."""
    usual: Layout = field(default_factory=dict)
    """Its publisher's, for what neither the user nor the file says."""
    layout: Layout = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)
    columns: dict[str, list[int]] = field(default_factory=dict)

    @cached_property
    def rows(self) -> RowFilter:
        return RowFilter(self.ledger, self.table.name, self.table.lines)

    @property
    def at(self) -> dict[str, int]:
        """Each role's first column."""
        return {role: columns[0] for role, columns in self.columns.items()}

    def name(self, role: str) -> str:
        return shown(self.table.label(self.at[role]))

    def part(self, rows: Array | None = None) -> TableReader:
        """For one of several series, with an account of its own for `Ledger.include`."""
        rows = self.rows.kept if rows is None else rows & self.rows.kept
        return replace(self, table=self.table if rows.all() else self.table.take(rows), ledger=Ledger(""))

    # Settling the layout

    def settle(self, key: str, value: object, doubt: str = "") -> None:
        """A key on which two columns differ is left to each."""
        self.layout[key] = value if self.layout.get(key, value) == value else None
        if doubt:
            self.doubts.setdefault(key, doubt)

    def use(self, found: Mapping[str, int | Sequence[int] | None]) -> None:
        for role, columns in found.items():
            if columns is not None and columns != []:
                self.columns[role] = [columns] if isinstance(columns, int) else list(columns)
                self.layout[f"columns.{role}"] = [self.table.reference(at) for at in self.columns[role]]

    def drop(self, *roles: str) -> None:
        for role in self.columns.keys() & roles:
            del self.columns[role], self.layout[f"columns.{role}"]

    def position(self, column: str | int) -> int:
        header = self.table.header
        at = named_column(header, f"column {column}" if isinstance(column, int) else column)
        if at is None:
            cure = "Mend the layout, or give it as --layout FILE=LAYOUT." if self.is_given else "Mend --columns."
            raise self.unknown(f"there is no column {shown(column)}", cure)
        if self.is_given and header.count(str(column)) > 1:
            raise self.unknown(f"several columns are called {shown(column)}", "Give its position, counted from 1.")
        return at

    def select(self, cells: Mapping[str, Sequence[str]], role: str = "") -> None:
        """Only the rows with these cells count: for one role, or for all."""
        key = f"rows.{role}".rstrip(".")
        self.layout[key] = self.layout.get(key, {}) | dict(cells)
        for column, wanted in {} if role else cells.items():
            matches = self._matches(column, wanted)
            if not matches.any():
                found = listed(self.table.text(self.position(column)).unique().to_pylist())
                raise self.error(f"no row has {listed(wanted)} in {shown(column)}. Name one of: {found}")
            self.rows.skip(~matches, f"with another {shown(column)}")

    def rows_of(self, role: str) -> Array:
        matches = [self._matches(*each) for each in self.layout.get(f"rows.{role}", {}).items()]
        return np.asarray(np.all([np.ones(len(self.table.lines), dtype=bool), *matches], axis=0))

    def _matches(self, column: str, cells: Sequence[str]) -> Array:
        texts = self.table.names(self.position(column))
        found = pc.is_in(pc.utf8_lower(texts.dictionary), pc.utf8_lower(pa.array(cells, pa.string())))
        return np.asarray(found.to_numpy(zero_copy_only=False)[texts.indices.to_numpy()])

    def split_range(self, start: str) -> None:
        """A column that is both start and end holds ranges, such as `17:30 - 06:00`."""
        if (at := self.at.get(start)) is not None and at == self.at.get("end"):
            halves = pc.extract_regex(texts := self.table.text(at), RANGE).flatten()
            self.table = self.table.with_cells(at, halves[0].fill_null(texts))
            self.table = self.table.with_column(self.table.header[at], halves[1].fill_null(""))
            self.columns["end"] = [len(self.table.header) - 1]

    # Refusing

    @property
    def drafting(self) -> str:
        return f"`evagg convert {self.schema.kind} FILE --print-layout`"

    def cure(self, key: str, value: str = "") -> str:
        """How the user states a key for this file."""
        option = self.schema.flags.get(key) or self.schema.hints.get(key)
        if option and not (self.is_given and key in self.stated):
            return f"{flag_of(option)} {value}".strip()
        table, _, column = key.partition(":")  # `rows:NAME` stands for one column of those that choose rows
        dotted = f'{table}."{shown(column)}"' if column else key
        return f'a --layout with {dotted} = "{shown(value) or "..."}"'

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.table.name}: {problem}.")

    def refuse(self, rows: Array, role: str, problem: str) -> None:
        """Stop at the first of the rows that count, if there is one."""
        self.table.refuse(rows & self.rows.kept, self.at.get(role, 0), problem)

    def refusal(self, key: str, problem: str, choices: Sequence[str]) -> LayoutError:
        ways = [self.cure(key, each) for each in choices or [""]]
        ways = ways if len(ways) < 3 and ways[0].startswith("--") else [ways[0], *choices[1:]]
        return LayoutError(f"{self.table.name}: {problem}. Give {one_of(ways)}.", key, choices)

    def unknown(self, problem: str, cure: str = "", role: str = "", candidates: Sequence[int] = ()) -> LayoutError:
        """For a column that is not found, or not told from others."""
        table = self.table
        if len(table.header) == 1:
            cure = "Only one was found. Separate them with commas or semicolons; spaces do only if no cell is blank."
        elif 2 * table.overlong.sum() > len(table.lines):
            cure = "The rows have more cells than that. Name every column, and put quotes round decimal commas."
        elif not cure and self.is_given:
            cure = f"Name {role} under [columns] in the layout."
        elif not cure:
            cure = f"{self.schema.cure} Or mend what {self.drafting} prints, and give it as --layout."
        if "" in table.header:
            cure += " One without a name goes by its place, as in 'column 1'."
        if not "".join(table.header).isascii():
            cure += " If those names look wrong, give --encoding, such as cp1250, gbk or cp949."
        message = f"{table.name}: {problem}. Its columns are: {table.columns_found()}. {cure}"
        return LayoutError(message, role and f"columns.{role}", [table.reference(at) for at in candidates])

    def require(self, roles: str, what: str, *contents: Holds) -> None:
        """One of the roles. The first could be any free column with such contents."""
        if not self.columns.keys() & roles.split():
            candidates = [at for at in self.unused() if holds(self.table, at) in contents]
            if Holds.NUMBERS in contents:  # a measure has fractions, as a rule, and a number of something has none
                candidates.sort(key=lambda at: not re.search(r"\d[.,]\d", " ".join(sample(self.table, at))))
            problem = f"this layout is not a known one: nothing seems to say {what}"
            raise self.unknown(problem, role=roles.partition(" ")[0], candidates=candidates)

    def unused(self) -> list[int]:
        used = {at for columns in self.columns.values() for at in columns}
        return [at for at in range(len(self.table.header)) if at not in used]

    def note(self, text: str) -> None:
        self.ledger.note(f"{self.table.name}: {text}.")

    def note_unused(self) -> None:
        if names := [name for at in self.unused() if (name := self.table.header[at]) and sample(self.table, at)]:
            self.note(f"these columns are not used: {listed(names)}")

    def account_for(self, *roles: str) -> None:
        for role in (each for each in roles if each in self.columns):
            columns = [*self.columns.get("date" if role == "time" else f"{role}_date", []), *self.columns[role]]
            self.ledger.served(role, *map(self.table.label, columns))

    # Reading cells

    def unit(
        self, role: str, scales: Mapping[str, float], said: str | None, usual: str | None = None
    ) -> tuple[str, float]:
        """Its name in lower case, and its scale. `said` is by the file, and `usual` is a guess."""
        key, choices = f"units.{role}", list(map(spelled_unit, scales))
        text = self.stated.get(key) or said or (None if self.is_given else usual)
        factor, name = scaled_unit(text or "")
        if name not in scales:
            problem = f"cannot be in {shown(text)}" if text else "does not state its unit"
            raise self.refusal(key, f"'{self.name(role)}' {problem}", choices)
        is_guess = not (self.stated.get(key) or said)
        self.settle(key, spelled_unit(name if factor == 1 else f"{factor:g} {name}"))
        if is_guess:
            self.doubts[key] = "the file does not say"
            self.ledger.took(f"{role} in {spelled_unit(name)} (else give {self.cure(key)})")
        return name, factor * scales[name]

    def numbers(self, role: str, unit: str = "", *, small: bool = True) -> Numbers:
        """Of several columns, the sum. See `read_numbers`."""
        decimal, parts = self.stated.get("decimal"), []
        for at in self.columns[role]:
            parts.append(read_numbers(self.table, at, decimal, unit, small=small, may_guess=not self.is_given))
            if mark := decimal or parts[-1].decimal:
                self.settle("decimal", mark)
        values, unreadable = parts[0].values, np.any([part.unreadable for part in parts], axis=0)
        if len(parts) > 1:
            stacked = np.array([part.values for part in parts]).clip(-1e18, 1e18)
            values = np.where(np.isnan(stacked).all(axis=0) | unreadable, np.nan, np.nansum(stacked, axis=0))
        if f"rows.{role}" in self.layout:
            return Numbers(np.where(counts := self.rows_of(role), values, np.nan), unreadable & counts)
        return Numbers(values, unreadable)

    def required_numbers(self, role: str, unit: str = "", *, small: bool = True) -> Array:
        """NaN where a cell is blank. Anything else that is not a number is an error."""
        numbers = self.numbers(role, unit, small=small)
        self.refuse(numbers.unreadable, role, "is not a number. Mend it")
        return numbers.values

    def date_column(self, role: str) -> int | None:
        """A time of day without dates of its own is on the day of the start."""
        at = self.at
        found = next((at[each] for each in (f"{role}_date", "start_date", "date") if each in at), None)
        if found is None and holds(self.table, at[role]) is Holds.CLOCK_TIMES:
            found = at.get("start", at.get("time"))
        return None if found == at[role] else found

    def time_cells(self, role: str) -> pa.Array:
        return time_cells(self.table, self.at[role], self.date_column(role))

    def times(self, cells: Sequence[pa.Array], *, may_be_swapped: bool = True) -> list[Times]:
        """Several columns, which settle the order of day and month together."""
        order = self.stated.get("date_order")
        found = read_times(self.table, cells, order, self.usual.get("day_first", ""), may_guess=not self.is_given)
        for times in (each for each in found if each.order):
            self.settle("date_order", times.order, times.remark)
        if self.stated.get("swapped_dates", may_be_swapped and not (order or self.is_given)):
            written, found = found, unswapped(found)
            if found[0] is not written[0]:
                self.settle("swapped_dates", True, "only then do the rows follow one another")
        self.rows.mention(self.rows.kept & bool(found[0].remark), found[0].remark)
        return found

    def own_clock(self, role: str, usual: tzinfo | None = None) -> tzinfo | None:
        """For times without an offset. None where it is the fleet's."""
        if "clock" in self.stated:
            self.settle("clock", self.stated["clock"])
            return zone_or_offset(self.stated["clock"])
        try:
            said = stated_clock(self.table, self.at[role], self.date_column(role), fleet=self.reading.clock)
        except InputError as error:
            raise LayoutError(f"{error} Or give {self.cure('clock')}.", "clock", ["UTC"]) from None
        if said is not None and str(said) != "UTC" and (offsets := offset_columns(self.table)):
            # Some logs keep their times in UTC, and the offset only to get local ones from them.
            remark = f"times were taken as local, by '{shown(self.table.header[min(offsets)])}'"
            self.rows.mention(self.rows.kept, f"{remark}; if they are in UTC, give {self.cure('clock', 'UTC')}")
        own = said or zone_or_offset(self.usual.get("clock")) or usual
        if clock := own or self.reading.clock:
            self.ledger.took(f"times in {clock} (else give {self.cure('clock')})")
            self.settle("clock", str(clock), "" if own else "the file does not say, so this is the fleet's")
        return own
