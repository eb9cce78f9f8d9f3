"""Which columns of a table of prices say when, and which hold prices."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from ....errors import shown
from ...layouts import TableReader
from ...parsing.clocks import clock_named
from ...parsing.contents import Holds, holds, holds_ranges, sample
from ...parsing.headers import key, without_form, words
from ...parsing.roles import column_for, means
from ...parsing.tables import Table
from ...parsing.vocabulary import UNKNOWN, flow_of, ideas
from ..quotes import parse_unit
from ..zones import is_zone
from .labels import parse_label
from .reshaping import days_across, is_matrix

TIME_ROLES = "time date end end_date resolution position"
_WHEN = {"time", "period", "start", "end"}
_AMOUNTS = {"mw", "mwh", "kw", "kwh", "gwh", "percent", "percentage"}
_HAS_OFFSET = re.compile(r"\d:\d\d.*(z|[+-]\d\d(:?\d\d)?)$|^\d{10,13}(\.\d+)?$")


def is_header(cells: Sequence[str], named: Mapping[str, int]) -> bool:
    """By the names alone. One with a year in it is a title's."""
    if named and len(cells) > 1:
        return True
    names = [cell for cell in cells if cell and not re.search(r"\d{4}", without_form(cell))]
    times = [name for name in names if ideas(name) & _WHEN and not ideas(name) & {"price", "logged"}]
    times = [name for name in times if UNKNOWN not in ideas(name) or clock_named(name)]
    priced = [name for name in names if names_a_price(name) or is_zone(name) or "value" in ideas(name)]
    return (
        bool(times and set(priced) - set(times)) or is_matrix(cells) or len(days_across(["", *cells])) == len(cells) > 2
    )


def find_times(reader: TableReader, table: Table) -> None:
    """Among the columns of `table`. The `time` holds moments; or, beside a `date`, what a day's periods are called."""
    named, found = reader.at, _when(table, reader.at)
    reader.drop("time", "end", "date")
    reader.use(found)
    if (time := found.get("time")) is None:
        return
    if found["end"] is None and found["date"] is None and holds_ranges(table, time, Holds.MOMENTS):
        reader.use({"end": time})
    elif found["end"] is None and time == named.get("end"):
        reader.usual = reader.usual | {"stamps": "end"}
    # Rows that share one start may follow it in their order, each as long as a column of resolutions says.
    anchor, position = (time, column_for(table.header, "position")) if found["date"] is None else (found["date"], time)
    is_start = "start" in ideas(table.header[anchor]) and any(":" in cell for cell in sample(table, anchor))
    if (
        (step := column_for(table.header, "resolution")) != position
        and step is not None
        and (is_start or is_one_list(reader))
    ):
        reader.use({"resolution": step, "position": position})


def is_one_list(reader: TableReader) -> bool:
    """Bare prices under one date. Only records, which have no header, begin on the first line."""
    table, at = reader.table, reader.at
    is_listed = table.header[at["time"]] == "period" and table.lines[:1].tolist() == [1]
    return is_listed and "date" in at and len(table.text(at["date"]).unique()) == 1


def _when(table: Table, named: Mapping[str, int]) -> dict[str, int | None]:
    taken = set(named.values())
    kinds = {
        at: holds(table, at)
        for at, name in enumerate(table.header)
        if at not in taken and not ideas(name) & {"logged", "othermarket"}
    }
    said = {at: ideas(table.header[at]) for at in kinds}
    serials = [at for at in kinds if kinds[at] is Holds.SERIALS and _are_times(table, at)]
    daily = [at for at in serials if all(len(cell) == 5 for cell in sample(table, at))]
    moments = _varied(table, [at for at in kinds if kinds[at] is Holds.MOMENTS or at in set(serials) - set(daily)])
    moments.sort(key=lambda at: ("start" not in said[at], not _is_certain(table, at), UNKNOWN in said[at]))
    dates = sorted((at for at in kinds if kinds[at] is Holds.DATES or at in daily), key=lambda at: "end" in said[at])
    labels = [at for at in kinds if at not in (*moments, *dates) and _are_labels(table, at, kinds[at])]
    labels.sort(key=lambda at: (kinds[at] is Holds.NUMBERS, -len(set(sample(table, at))), not _is_certain(table, at)))

    time, end, date = named.get("time"), named.get("end"), named.get("date")
    if time is not None and date is None and holds(table, time) is Holds.DATES and labels:
        time, date = None, time
    by_day = date is not None or (
        not moments if time is None else holds(table, time) not in (Holds.MOMENTS, Holds.SERIALS)
    )
    date = next(iter(dates or moments), None) if date is None and by_day else date
    candidates = labels if by_day else moments
    ends = [at for at in candidates if names_an_end(table.header[at])]
    if time is None:
        time = next((at for at in candidates if at not in ends), None) if end is None or candidates else None
    if time is None:
        time = end if end is not None else next(iter(ends), None)
        if time is not None:
            return {"time": time, "end": None, "date": date if by_day else None}
        # Dates that all lie at midnight, or cells that make no sense, which the reader will name.
        later = [at for at in dates if "end" in said[at] and at != date]
        usual = [at for at in kinds if said[at] & _WHEN and not said[at] & {UNKNOWN, "end", "zone", "price"}]
        time = next(iter(moments), date) if date is not None else next(iter(usual), None)
        return {"time": time, "end": next(iter(later), None), "date": None}
    ends = ends or [at for at in dates if "end" in said[at] and not by_day and at in _varied(table, [time, at])]
    ends.sort(key=lambda at: clock_named(table.header[at]) is not clock_named(table.header[time]))
    end = next((at for at in ends if kinds[at] is not Holds.NUMBERS), None) if end is None else end
    return {"time": time, "end": end, "date": None if date == time else date}


def names_an_end(name: str) -> bool:
    return ideas(name) & {"start", "end"} == {"end"} or key(name) == "he"  # hour ending


def _are_times(table: Table, column: int) -> bool:
    """Five digits may as well be a price in forints."""
    name = table.header[column]
    is_named = bool(ideas(name) & _WHEN) and not names_a_price(name)
    return is_named or key(name) in ("", "index") or min(map(len, sample(table, column))) >= 10


def _varied(table: Table, columns: Sequence[int]) -> list[int]:
    """Not the time at which the rows were made, or the day that they belong to."""
    counts = {at: len(set(sample(table, at))) for at in columns}
    return [at for at in columns if 2 * counts[at] > max(counts.values())]


def _is_certain(table: Table, column: int) -> bool:
    """On a clock without an hour that happens twice."""
    is_zoned = pa.types.is_timestamp(table.cells[column].type) and table.cells[column].type.tz is not None
    has_offsets = any(map(_HAS_OFFSET.search, sample(table, column)[:3]))
    return is_zoned or has_offsets or bool({"utc", "gmt"} & set(words(table.header[column])))


def _are_labels(table: Table, column: int, kind: Holds) -> bool:
    if kind is Holds.CLOCK_TIMES:
        return True
    cells, said = sample(table, column), ideas(table.header[column])
    labels = [label for label in map(parse_label, cells) if label]
    if 2 * len(labels) <= len(cells) or said & {"zone", "energy", "value", "price"} or any(map(is_zone, cells[:5])):
        return False
    numbers = [label.number for label in labels[:100]]
    counts_up = len(numbers) > 20 and np.mean(np.abs(np.diff(numbers)) == 1) > 0.8 and "id" not in said
    is_named = bool(said & _WHEN) and key(table.header[column]) not in ("day", "minute", "minutes", "resolution")
    return (
        is_named
        or bool(np.isnan(numbers).all())
        or (counts_up and bool(table.header[column] or len(set(numbers)) <= 25))
    )


def find_prices(reader: TableReader) -> list[int]:
    """Those that a name marks as prices; failing that, any column of numbers that are not something else."""
    table, free = reader.table, {at: reader.table.header[at] for at in reader.unused()}
    free = {at: name for at, name in free.items() if not key(name).startswith("intraday") and "|" not in name[:4]}
    kinds = {at: holds(table, at) for at in free}
    named = [at for at, name in free.items() if names_a_price(name) and not _is_about_prices(name, kinds[at])]
    named += [at for at, name in free.items() if ideas(name) == {"dayahead"} and kinds[at] is Holds.NUMBERS]
    zones = [at for at, name in free.items() if is_zone(name)]
    numbers = [
        at
        for at, name in free.items()
        if kinds[at] in (Holds.NUMBERS, Holds.SERIALS)
        if not ideas(name) & {*_WHEN, "id", "logged"}
        and not _holds_codes(table, at)
        and not _AMOUNTS.intersection(words(name))
        and key(name) != "index"
        if len(set(sample(table, at))) > 1 or len(table.lines) < 3 or "value" in ideas(name)
    ]
    if not (named or zones or numbers) and any(ideas(name) == {"price", "attribute"} for name in free.values()):
        # A text column says which kind of price each row has, and the figure stands under any name, even MW.
        numbers = [at for at in free if kinds[at] is Holds.NUMBERS and any("." in cell for cell in sample(table, at))]
    rivals = [at for at in (*numbers, *zones) if at not in named and not flow_of(free[at])]
    if named and rivals and all(ideas(free[at]) & {"fuel", "stated"} for at in named):
        problem = f"'{shown(free[named[0]])}' does not seem to be a day-ahead price"
        raise reader.unknown(problem, "Choose with --columns price=...", "price", [*rivals, *named])
    return named or (sorted({*zones, *numbers}) if zones else numbers)


def _holds_codes(table: Table, column: int) -> bool:
    """A few whole numbers over and over, under a name that says nothing of a value."""
    cells, name = sample(table, column), table.header[column]
    is_repeated = all(map(str.isdigit, cells)) and 4 * len(set(cells)) <= len(cells)
    return is_repeated and "value" not in ideas(name) and not is_zone(name)


def names_a_price(name: str) -> bool:
    """`[MWh]` alone is an amount of energy."""
    unit = parse_unit(name)
    is_rate = unit.currency or re.search(r"(/|per)[ _]?[km]wh", name.lower())
    return bool(unit.to_per_kwh and is_rate) or means(name, "price")


def _is_about_prices(name: str, kind: Holds) -> bool:
    """Such as `PriceArea` or `priceDate`."""
    is_said = key(name) in ("pricearea", "priceunit", "pricezone")
    return (
        is_said
        or kind in (Holds.DATES, Holds.MOMENTS)
        or (kind is Holds.TEXT and not parse_unit(name).to_per_kwh and key(name) != "price")
    )
