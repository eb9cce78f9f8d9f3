"""Bring a table to one row for each price, with its date in one column."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ....clock import DAY, HOUR
from ...parsing.contents import Holds, holds, is_dated, kind_of, sample
from ...parsing.daytimes import evident_unit, seconds_from_midnight
from ...parsing.ledger import Ledger
from ...parsing.margins import without_unit_rows
from ...parsing.numbers import read_numbers
from ...parsing.respelling import DATE_PARTS, has_dates, respelled, with_dates_joined
from ...parsing.roles import column_for
from ...parsing.tables import Table
from ...parsing.vocabulary import ideas
from .labels import parse_label

_FEWEST_PERIODS = 23
_PERIODS_A_DAY = (24, 48, 96, 288)
_UNIT = re.compile(r" ?[(\[][^)\]]{5,}[)\]]$")
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[./-] ?\d\d?[./-] ?\d{4}")
_HOURS, _MINUTES = r"^[012]?\d$", r"^[0-5]?[05]$"
_FRACTION = re.compile(r"\d\d?[.,]\d*[1-9]\d*")
_PRICE_AND_UNIT = re.compile(r"[-−]?[\d.,]+\s*((?:[^\W\d]|[€£$¢]){1,6} ?/ ?[km]wh)")
_DATE_AND_HOURS = (
    rf"^({_DATE.pattern}),? (?:[A-Za-z]{{1,4}}\.? )?(?P<from>\d\d?(?::\d\d)?) ?- ?(?P<to>\d\d?(?::\d\d)?)$"
)


def periods_across(header: Sequence[str]) -> list[int]:
    """The columns of a matrix that has a row for each day."""
    labels = {at: label for at, name in enumerate(header) if (label := parse_label(_UNIT.sub("", name)))}
    if len(labels) < _FEWEST_PERIODS or any(name.startswith("column ") for name in header):
        return []
    places = {at: label.time if np.isnan(label.number) else label.number for at, label in labels.items()}
    if (np.diff(list(places.values())) < 0).sum() <= 1:
        return list(labels)
    # Bare numbers that do not rise are a row of whole prices.
    return [] if any(map(is_dated, header)) else sorted(labels, key=lambda at: (places[at], header[at]))


def days_across(header: Sequence[str]) -> list[int]:
    """The columns of a matrix that has a row for each period."""
    found = [
        at for at, name in enumerate(header) if kind_of(name[:100].lower().removesuffix(" 00:00:00")) is Holds.DATES
    ]
    rest = [name for at, name in enumerate(header) if name and at not in found]
    return (
        found
        if len(found) > 1 and 0 not in found and all(ideas(name) & {"period", "time", "energy"} for name in rest)
        else []
    )


def moments_across(header: Sequence[str]) -> list[int]:
    """The columns of a table on its side, which has a row for each series."""
    found = [at for at, name in enumerate(header) if kind_of(name[:100].lower()) is Holds.MOMENTS]
    return found if len({header[at][10:] for at in found}) >= _FEWEST_PERIODS else []


def is_matrix(header: Sequence[str]) -> bool:
    return bool(periods_across(header) or days_across(header) or moments_across(header))


def tidy(table: Table, ledger: Ledger) -> Table:
    return _with_units_lifted(respelled(without_unit_rows(table, ledger)))


def _unfolded(table: Table, ledger: Ledger) -> Table:
    table = _with_periods_numbered(table, ledger)
    for name, find in (("period", periods_across), ("time", moments_across), ("date", days_across)):
        if across := find(table.header):
            return _melted(table, across, name)
    return table


def _with_periods_numbered(table: Table, ledger: Ledger) -> Table:
    """A matrix without labels: each date has a whole day's prices after it, or under it."""
    if not any(table.header) and len(table.header) > _FEWEST_PERIODS:
        numbers = [at for at in range(len(table.header)) if holds(table, at) is Holds.NUMBERS]
        # Those of the autumn's extra hour are nearly empty. A full 25th may be the mean.
        usual = [at for at in numbers if 2 * len(sample(table, at)) > len(sample(table, 0))]
        if len(usual) not in _PERIODS_A_DAY or holds(table, 0) is not Holds.DATES:
            return table
        header = tuple(str(numbers.index(at) + 1) if at in numbers else "" for at in range(len(table.header)))
        table = replace(table, header=header)
    elif len(table.lines) in _PERIODS_A_DAY and len(days_across(("", *table.header))) == len(table.header):
        periods = pa.array(np.arange(len(table.lines)) + 1).cast(pa.string())
        table = replace(table, header=("period", *table.header), cells=(periods, *table.cells))
    else:
        return table
    ledger.note(f"{table.name}: the values have no times, and were taken as each day's periods in their order.")
    return table


def _melted(table: Table, across: Sequence[int], name: str) -> Table:
    """Other columns of numbers are summaries, and are left behind."""
    parts = {column_for(table.header, part) for part in DATE_PARTS}
    kept = [
        at
        for at in range(len(table.header))
        if at not in across
        if at in parts
        or (name == "date" and at < min(across))
        or holds(table, at) not in (Holds.NUMBERS, Holds.NOTHING)
    ]
    row, column = np.divmod(np.arange(len(table.lines) * len(across)), len(across))
    labels = pa.array([_UNIT.sub("", table.header[at]) for at in across]).take(column)
    prices = pa.concat_arrays([_as_text(table, at) for at in across]).take(column * len(table.lines) + row)
    return replace(
        table,
        header=(*(re.sub(r".*(?i:wh).*", "", table.header[at]) for at in kept), name, "price"),
        cells=(*(table.cells[at].take(row) for at in kept), labels, prices),
        lines=table.lines[row],
        overlong=table.overlong[row],
        titles=(*table.titles, *(table.header[at] for at in (*kept, across[0]))),
    )


def _as_text(table: Table, column: int) -> pa.Array:
    """An exponent keeps a typed 12.345 from passing for twelve thousand."""
    text = table.text(column)
    return text if table.cells[column].type == pa.string() else pc.replace_substring_regex(text, r"(\.\d{3})$", r"\1e0")


def _with_date_from_title(table: Table, ledger: Ledger) -> Table:
    if len(found := _dates_in(table.titles)) != 1 or has_dates(table):
        return table
    ledger.note(f"{table.name}: the date, {found[0]}, was taken from the title.")
    return table.with_column("date", pa.repeat(found[0], len(table.lines)))


def _with_units_lifted(table: Table) -> Table:
    """A unit that every cell repeats, as in `8,5 ct/kWh`, moves to the column's name. Cells with another keep it."""
    header, cells = list(table.header), list(table.cells)
    for at in range(len(header)):
        units = {found[1] if (found := _PRICE_AND_UNIT.fullmatch(cell)) else "" for cell in sample(table, at)}
        if len(units) == 1 and (unit := units.pop()):
            header[at] = f"{header[at]} [{unit}]".strip()
            cells[at] = pc.replace_substring_regex(table.text(at), rf"(?i)\s*\Q{unit}\E$", "")
    return replace(table, header=tuple(header), cells=tuple(cells))


def _with_hours_apart(table: Table, _: Ledger) -> Table:
    """`2025-01-15 Kl. 06-07` becomes a date and a label. Left whole, its `-07` would pass for an offset."""
    for at in range(len(table.header)):
        cells = sample(table, at)
        found = [hours for cell in cells if (hours := re.match(_DATE_AND_HOURS, cell))]
        labels = [parse_label(f"{each['from']}-{each['to']}") for each in found]
        are_short = all(label and 0 < (label.until - label.time) % DAY <= 2 * HOUR for label in labels)
        is_offset = len({each["to"] for each in found}) == 1 and ":" in found[0]["to"]
        if 2 * len(found) > len(cells) and are_short and not is_offset:
            dates, hours = (
                pc.replace_substring_regex(table.text(at), _DATE_AND_HOURS, part) for part in (r"\1", r"\2-\3")
            )
            return table.with_cells(at, dates).with_column("period", hours)
    return table


def _with_clock_times(table: Table, _: Ledger) -> Table:
    """An hour and a minute in two columns, or `0630` or `6.5` in one, become `06:30`."""
    hour, minute = column_for(table.header, "hour"), column_for(table.header, "minute")
    if (
        hour is not None
        and minute is not None
        and _all_match(table, hour, _HOURS)
        and _all_match(table, minute, _MINUTES)
    ):
        minutes = pc.utf8_lpad(table.text(minute), 2, "0")
        table = table.with_cells(hour, pc.binary_join_element_wise(table.text(hour), minutes, ":"))
    for at, name in enumerate(table.header):
        is_named = ideas(name) & {"time", "period"} and ideas(name) <= {"time", "period", "start", "end"}
        if is_named and holds(table, at) is Holds.NUMBERS and _all_match(table, at, r"^(0|[012]?\d?[0-5][05])$"):
            padded = pc.utf8_lpad(table.text(at), 4, "0")
            if pc.any(pc.starts_with(padded, "23")).as_py() and pc.max(padded).as_py() <= "2400":
                table = table.with_cells(at, pc.utf8_replace_slice(padded, 2, 2, ":"))
        elif is_named and any(_FRACTION.fullmatch(cell) for cell in sample(table, at)):
            table = table.with_cells(at, _as_clock_times(table, at))
    return table


def _as_clock_times(table: Table, column: int) -> pa.Array:
    if (unit := evident_unit(table, [column])) is None:
        return table.cells[column]
    minutes = (seconds_from_midnight(table, column, unit).values / 60).round()
    hours, rest = (pa.array(each, from_pandas=True).cast(pa.string()) for each in np.divmod(minutes, 60))
    return pc.binary_join_element_wise(hours, pc.utf8_lpad(rest, 2, "0"), ":").fill_null(table.text(column))


def _all_match(table: Table, column: int, pattern: str) -> bool:
    return bool(pc.all(pc.match_substring_regex(table.text(column), pattern)).as_py())


def _with_quarters(table: Table, _: Ledger) -> Table:
    """An hour in one column and its half, quarter or twelfth in another become the period's number."""
    named = [at for at, name in enumerate(table.header) if ideas(name) & {"period", "time"}]
    values = {at: read_numbers(table, at, ".").values for at in named if holds(table, at) is Holds.NUMBERS}
    found = {at: set(np.unique(each[~np.isnan(each)])) for at, each in values.items()}
    hours = [at for at in found if {1, 23} <= found[at] <= set(range(26))]
    parts = [at for at in found if any(found[at] == set(range(1, count + 1)) for count in (2, 4, 12))]
    if len(hours) != 1 or len(parts) != 1:
        return table
    hour, part = values[hours[0]], values[parts[0]]
    if not ((np.diff(hour) == 0) & (np.abs(np.diff(part)) == 1)).any():  # a quarter of the year
        return table
    number = (hour - min(found[hours[0]])) * len(found[parts[0]]) + part
    return table.with_cells(
        hours[0], pa.array(number, from_pandas=True).cast(pa.string()).fill_null(table.text(hours[0]))
    )


def _dates_in(titles: Sequence[str]) -> list[str]:
    """Not one with a time after it, which says when the file was made."""
    text = "\n".join(title for title in titles if "logged" not in ideas(title))
    return list(dict.fromkeys(re.findall(rf"(?:{_DATE.pattern})(?![ ,T-]*\d\d?:\d\d)", text)))


RESHAPES = {
    "matrix": _unfolded,
    "date_and_hours": _with_hours_apart,
    "date_parts": with_dates_joined,
    "date_in_title": _with_date_from_title,
    "clock_times": _with_clock_times,
    "quarters": _with_quarters,
}
