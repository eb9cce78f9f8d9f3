"""The clock that a table says its times are on: in a column's name, a column of zones, a title, or its type."""

from __future__ import annotations

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...clock import CENTRAL_EUROPE, find_zone
from ...errors import InputError, listed, shown
from ...formulation import Array
from .headers import key, words
from .numbers import NOTHING
from .roles import column_for, columns_for
from .tables import Table
from .vocabulary import ideas_besides

CLOCKS: dict[str, tzinfo] = {
    **dict.fromkeys(("cet", "cest", "mez", "mesz"), CENTRAL_EUROPE),
    **dict.fromkeys(("eet", "eest"), ZoneInfo("Europe/Helsinki")),
    **dict.fromkeys(("wet", "west"), ZoneInfo("Europe/Lisbon")),
    **dict.fromkeys(("utc", "gmt"), UTC),
}
_REGIONS = {
    label: ZoneInfo(name)
    for name, labels in {
        "America/Los_Angeles": "pst pdt",
        "America/Denver": "mst mdt",
        "America/Chicago": "cdt",
        "America/New_York": "est edt",
        "Europe/London": "bst",
    }.items()
    for label in labels.split()
}
_OFFSET = re.compile(r"(?:utc|gmt) ?([+-])([01]?\d)(?::?([0-5]\d))?\b", re.IGNORECASE)
_OFFSET_CELL = re.compile(r"(?:utc|gmt)? ?(?:([+-]?)([01]?\d):([0-5]\d)(?::00)?|([+-])([01]\d)(00|30|45))")
_BARE_OFFSET = re.compile(r"[+-]?\d{1,5}(\.\d+)?")
_ZONE_NAME = re.compile(r"(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific)/\w+(?:/\w+)?")
_NAME_THE_CLOCK = "Mend that column."


def zones_named(table: Table) -> list[str]:
    column = column_for(table.header, "timezone")
    return [] if column is None else [name for name in table.text(column).unique().to_pylist() if name]


def stated_clock(table: Table, *columns: int | None, fleet: tzinfo | None = None) -> tzinfo | None:
    """For a time without an offset, which may lie in two columns."""
    named = " ".join(table.header[column] for column in columns if column is not None)
    if in_header := _clock_in(named) or _region_in(table, named, fleet):
        return in_header
    names = zones_named(table)
    if all(_OFFSET_CELL.fullmatch(name.lower()) for name in names) and (offsets := offset_columns(table)):
        return _clock_in_titles(table) or _clock_of_offsets(table, offsets, fleet)
    clocks = {zone_of(table, name) if "/" in name else _clock_in(name) for name in names}
    if None in clocks or len(clocks) > 1:
        raise InputError(
            f"{table.name}: its column of time zones ({listed(names)}) does not name one known clock. {_NAME_THE_CLOCK}"
        )
    return next(iter(clocks), None) or _clock_in_titles(table)


def _region_in(table: Table, name: str, fleet: tzinfo | None) -> tzinfo | None:
    """Only in capitals and at the name's end or in brackets, since `Est. start` is an estimate."""
    if zone := _ZONE_NAME.search(name):
        return zone_of(table, zone[0])
    label = re.search(r"(?<![A-Z])([A-Z][SD]T)(?:$|[)\]/])", name)
    if label is None or label[1] in _labels_of(fleet):
        return None
    return _REGIONS.get(label[1].lower())


def _labels_of(clock: tzinfo | None) -> set[str | None]:
    return set() if clock is None else {datetime(2024, month, 1, tzinfo=clock).tzname() for month in (1, 7)} - {"GMT"}


def offset_columns(table: Table) -> dict[int, list[str]]:
    """Those that hold offsets from UTC, with their distinct cells. `offset` alone may as well count pages."""
    found = {}
    for at, name in enumerate(table.header):
        is_named = "offset" in key(name) and ideas_besides(name, "h", "s") <= {
            "zone",
            "time",
            "duration",
            "start",
            "end",
        }
        if is_named or at in columns_for(table.header, "timezone"):
            texts = pc.utf8_lower(table.text(at).unique())
            cells = [
                cell for cell in texts.filter(pc.invert(pc.is_in(texts, NOTHING))).to_pylist() if cell != name.lower()
            ]
            is_plain = is_named and re.search("utc|gmt|zone|tz", key(name))
            if cells and (is_plain or all(map(_OFFSET_CELL.fullmatch, cells))):
                found[at] = cells
    return found


def _clock_of_offsets(table: Table, columns: dict[int, list[str]], fleet: tzinfo | None) -> tzinfo | None:
    """One offset is a clock. Two are the seasons of one, which also knows when a stay spans the change."""
    cells = sorted({cell for each in columns.values() for cell in each})
    minutes = set(map(_offset_minutes, cells))
    # JavaScript counts its minutes westwards, and others eastwards.
    has_no_sign = any(
        _BARE_OFFSET.fullmatch(cell) and cell[0] != "+" and 14 < abs(float(cell)) <= 840
        for cell in cells
        if not _OFFSET_CELL.fullmatch(cell)
    )
    if has_no_sign:
        if fleet is not None and {abs(each or 0) for each in minutes} <= set(map(abs, _seasons(fleet))):
            return fleet
    elif len(minutes) == 1 and (only := next(iter(minutes))) is not None:
        return timezone(timedelta(minutes=only))
    else:
        for clock in filter(None, (fleet, *CLOCKS.values(), *_REGIONS.values())):
            if _seasons(clock) == minutes:
                return clock
    name = shown(table.header[min(columns)])
    raise InputError(f"{table.name}: '{name}' ({listed(cells)}) does not name one known clock. {_NAME_THE_CLOCK}")


def _offset_minutes(cell: str) -> float | None:
    """A bare number is in hours, minutes or seconds, whichever makes it an offset."""
    if found := _OFFSET_CELL.fullmatch(cell):
        sign, hours, minutes = (part for part in found.groups() if part is not None)
        return int(f"{sign}1") * (60 * int(hours) + int(minutes))
    if not _BARE_OFFSET.fullmatch(number := re.sub(r"^(utc|gmt) ?|^z$", "", cell) or "0"):
        return None
    return next((each for scale in (60, 1, 1 / 60) if abs(each := round(float(number) * scale)) <= 840), None)


def _seasons(clock: tzinfo) -> set[float]:
    offsets = (datetime(2024, month, 1, tzinfo=clock).utcoffset() for month in (1, 7))
    return {(offset or timedelta()) / timedelta(minutes=1) for offset in offsets}


def _clock_in_titles(table: Table) -> tzinfo | None:
    """`All times in UTC`, but not `Printed at 12:00 UTC`."""
    for title in table.titles:
        if found := re.search(r"(?i)(?:time ?zone|zeitzone|times (?:are )?in)\W+(.{1,40})", title):
            name = _ZONE_NAME.match(found[1])
            return zone_of(table, name[0]) if name else _clock_in(found[1])
        is_about_times = re.search(r"(?i)\b(times|hours|zeiten)\b|\((utc|gmt|cet|mez|eet)[^)]*\)", title)
        if is_about_times and not re.search(r"(?i)\d:\d\d|exported|generated|created|printed|updated", title):
            is_eastern = "eastern standard time" in title.lower()  # which markets keep all year
            if clock := timezone(timedelta(hours=-5)) if is_eastern else _clock_in(title):
                return clock
    return None


def own_clock(cells: pa.Array) -> tzinfo | None:
    is_zoned = pa.types.is_timestamp(cells.type) and cells.type.tz
    return pd.DatetimeIndex(cells[:0].to_pandas()).tz if is_zoned else None


def zone_of(table: Table, name: str) -> tzinfo:
    try:
        return find_zone(name)
    except InputError:
        raise InputError(f"{table.name}: there is no time zone '{shown(name)}'. Mend that column.") from None


def clock_named(text: str) -> tzinfo | None:
    return next((clock for word, clock in CLOCKS.items() if word in words(text)), None)


def _clock_in(text: str) -> tzinfo | None:
    named = clock_named(text)
    if named is UTC and (offset := _OFFSET.search(text)):
        sign, hours, minutes = offset.groups("0")
        return timezone(int(f"{sign}1") * timedelta(hours=int(hours), minutes=int(minutes)))
    return named


def labelled_clocks(table: Table, column: int, fleet: tzinfo | None) -> list[tuple[Array, tzinfo | None]]:
    """The rows of each clock, by a column of labels such as MDT. Exports often have the season wrong, so a label
    stands for its region's clock.
    """
    encoded = table.text(column).dictionary_encode()
    labels = encoded.dictionary.to_pylist()
    own = _labels_of(fleet)

    def clock(label: str) -> tzinfo | None:
        if not label or label.upper() in own:
            return fleet
        if "/" in label:
            return zone_of(table, label)
        found = _REGIONS.get(label.lower()) or _clock_in(label)
        if found is None:
            raise InputError(f"{table.name}: there is no time zone '{shown(label)}'. Give --history-clock.")
        return found

    codes = encoded.indices.to_numpy()
    clocks = [clock(label) for label in labels]
    return [(np.isin(codes, [at for at, each in enumerate(clocks) if each is one]), one) for one in set(clocks)]
