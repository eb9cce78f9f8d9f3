"""Cells as some programs write them, and dates in parts, brought to the spellings that the readers know."""

from __future__ import annotations

import re
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from .contents import Holds, holds, sample
from .headers import unit_of
from .ledger import Ledger
from .roles import column_for
from .tables import Table

DATE_PARTS = ("year", "month", "day")
_SPELLINGS = {
    r"^1899-12-3[01][ T]([\d:.]+)Z?$": r"\1",  # a spreadsheet's time of day, saved with its day zero
    r"^/Date\((\d+)([+-]\d{4})?\)/$": r"\1",  # .NET
    r"(T[\d:.+Z-]+)/(\d{4}-)": r"\1 - \2",  # an ISO 8601 interval
    r"(?:오전|上午|午前) ?(\d\d?:[\d:]+)$": r"\1 am",
    r"(?:오후|下午|午後) ?(\d\d?:[\d:]+)$": r"\1 pm",
}
_ZONED = r"(?P<time>:\d\d) (?P<zone>[A-Z][a-z]+/[A-Za-z_/-]+)$"


def respelled(table: Table) -> Table:
    header, cells, zones = list(table.header), list(table.cells), []
    for at in range(len(cells)):
        some = "\n".join(sample(table, at)) if cells[at].type == pa.string() else ""
        for pattern, plain in _SPELLINGS.items():
            if re.search(f"(?im){pattern}", some):
                cells[at] = pc.replace_substring_regex(pc.utf8_trim_whitespace(cells[at]), f"(?i){pattern}", plain)
        if re.fullmatch(r"([\d.,]+ ?kwh(\n|$))+", some) and unit_of(header[at]) is None:
            header[at] += " [kWh]"
        if re.search(f"(?im){_ZONED}", some):
            zones.append(pc.extract_regex(table.text(at), _ZONED).flatten()[1].fill_null(""))
            cells[at] = pc.replace_substring_regex(table.text(at), _ZONED, r"\1")
    return replace(table, header=(*header, "timezone") if zones else tuple(header), cells=(*cells, *zones[:1]))


def has_dates(table: Table) -> bool:
    return any(holds(table, at) in (Holds.DATES, Holds.MOMENTS, Holds.SERIALS) for at in range(len(table.header)))


def with_dates_joined(table: Table, _: Ledger) -> Table:
    """A year, a month and a day become one column, if the table has no other dates."""
    parts = [at for part in DATE_PARTS if (at := column_for(table.header, part)) is not None]
    if len(parts) < len(DATE_PARTS) or has_dates(table):
        return table
    return table.without(parts).with_column("date", pc.binary_join_element_wise(*map(table.text, parts), "-"))
