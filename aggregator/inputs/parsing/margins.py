"""The rows around a table's records: units under the header, headers again, totals and footnotes."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...formulation import Array
from .contents import Holds, is_dated, kind_of
from .headers import words
from .ledger import Ledger, RowFilter
from .tables import Table

_MOST_UNIT_ROWS = 3
_UNITS = set("wh kwh mwh w kw mw km mi miles h hh min s sec hours minutes seconds eur ct utc cet".split())
_TOTAL = r"(grand |sub-?)?total(s|e|es|t)?|totaal|sum|summe|summa|suma|somme|gesamt\pL*|razem|celkem|average|avg"
_TOTAL_IN_OTHER_SCRIPTS = "итого|合计|合計|总计|합계"
_SUMMARY = (
    rf"^[^\pL]*({_TOTAL}|mean|mittel\pL*|durchschnitt|moyenne|media|min|max|minimum|maximum|(off.?)?peak( ?load)?|"
    rf"base( ?load)?)\b|^({_TOTAL_IN_OTHER_SCRIPTS})"
)
# Among names the word must stand alone: `Total 2` and `Max` may well be a site and a car.
_TOTAL_AS_NAME = rf"^(fleet )?({_TOTAL}|{_TOTAL_IN_OTHER_SCRIPTS})( fleet)? ?(:|\(.*\))?$"


def has_number(cells: Sequence[str]) -> bool:
    return any(kind_of(cell[:100].lower()) is Holds.NUMBERS for cell in cells[:100])


def is_record(cells: Sequence[str]) -> bool:
    """Whether a row looks like data, whatever its header is called: it has a date and a number."""
    return has_number(cells) and any(map(is_dated, cells[:100]))


def without_unit_rows(table: Table, ledger: Ledger) -> Table:
    """What they say becomes part of the columns' names."""
    for _ in range(min(_MOST_UNIT_ROWS, len(table.lines))):
        if any(cells.type != pa.string() for cells in table.cells):
            break
        row = [(cells[0].as_py() or "").strip() for cells in table.cells]
        is_text = all(kind_of(cell[:100].lower()) in (Holds.TEXT, Holds.NOTHING) for cell in row)
        has_unit = any(cell in ("€", "$", "£") or _UNITS.intersection(words(cell)) for cell in row)
        if not is_text or tuple(row) == table.header or not (has_unit or set(row) <= {"", "-"}):
            break
        RowFilter(ledger, table.name, table.lines[:1]).skip(np.ones(1, dtype=bool), "of units")
        header = tuple(map(_with_unit, table.header, row))
        table = replace(table.take(np.arange(len(table.lines)) > 0), header=header)
    return table


def _with_unit(name: str, cell: str) -> str:
    unit = cell.strip("[]()")
    return name if unit == "-" or unit.lower() in ("", *words(name)) else f"{name} [{unit}]" if name else unit


def with_names_from_above(table: Table) -> Table:
    """In a header of two rows, a name that spans both stands only in the upper."""
    separator = table.place_in_file.get("separator")
    if not table.titles or separator is None or all(table.header) or not any(table.header):
        return table
    above = [cell.strip() for cell in next(csv.reader(table.titles[-1:], delimiter=str(separator)), [])]
    if len(above) != len(table.header) or sum(map(bool, above)) < 2 or any(re.search(r"[\d:]", cell) for cell in above):
        return table
    return replace(table, header=tuple(name or upper for name, upper in zip(table.header, above, strict=True)))


def without_margins(table: Table, ledger: Ledger, names: int | None = None) -> Table:
    """For a table whose rows need no time. A row that has a name is no row of units, even if it states no number."""
    if names is None or table.text(names)[:1].to_pylist() in ([""], ["-"]):
        table = without_unit_rows(table, ledger)
    is_total, is_bare = np.zeros(len(table.lines), dtype=bool), np.ones(len(table.lines), dtype=bool)
    for column in range(len(table.header)):
        if table.cells[column].type == pa.string():
            texts = table.text(column)
            says_so = pc.match_substring_regex(texts, _TOTAL_AS_NAME, ignore_case=True).to_numpy(False)
            is_total |= says_so & (is_bare | (column == names))
            is_bare &= pc.equal(texts, "").to_numpy(False)
    if is_total.all() or not is_total.any():
        return table
    totals = RowFilter(ledger, table.name, table.lines[is_total])
    totals.mention(totals.kept, "a row of totals was skipped; if that is a name, change it")
    totals.skip(totals.kept, "of totals or notes")
    return table.take(~is_total)


def skip_margins(table: Table, timed: Array, row_filter: RowFilter) -> None:
    """Of the rows without a time, those that were never meant as records."""
    rows = np.flatnonzero(~timed & row_filter.kept)
    if not len(rows) or not timed.any():
        return
    repeats, filled, is_summary = np.zeros(len(rows)), np.zeros(len(rows)), np.zeros(len(rows), dtype=bool)
    for name, cells in zip(table.header, table.cells, strict=True):
        if cells.type == pa.string():
            texts = pc.utf8_trim_whitespace(cells.take(rows)).fill_null("")
            present = pc.not_equal(texts, "").to_numpy(zero_copy_only=False)
            is_summary |= pc.match_substring_regex(texts, _SUMMARY, ignore_case=True).to_numpy(False) & (filled < 2)
            repeats += present & pc.is_in(texts, pa.array([name, name.rpartition(" [")[0]])).to_numpy(False)
            filled += present
        else:
            filled += cells.take(rows).is_valid().to_numpy(zero_copy_only=False)
    is_footnote = (rows > np.flatnonzero(timed)[-1]) & (filled == 1)
    for found, reason in (
        (repeats > filled / 2, "that repeat the header"),
        (is_summary | is_footnote, "of totals or notes"),
    ):
        row_filter.skip(np.isin(np.arange(len(timed)), rows[found]), reason)
