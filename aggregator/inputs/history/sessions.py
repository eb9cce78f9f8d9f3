"""Any table of sessions or trips."""

from __future__ import annotations

from datetime import tzinfo

from ...errors import InputError, listed
from ..layouts import TableReader
from ..parsing.clocks import zone_of, zones_named
from ..parsing.contents import Holds, holds, holds_ranges
from ..parsing.margins import skip_margins
from ..parsing.vocabulary import UNKNOWN, ideas
from . import amounts, events
from .columns import energy_parts, find_columns, idle_roles
from .overlaps import Rows
from .records import Records
from .stays import SessionTimes
from .who import find_who, read_who

_TIMES = (Holds.MOMENTS, Holds.CLOCK_TIMES)


def find_roles(reader: TableReader) -> None:
    table, header = reader.table, reader.table.header
    if "end" not in reader.columns and (event := events.event_column(table)) is not None:
        events.find_columns(reader, event)
        return
    if not any(ideas(name) & {"end", "leave"} for name in header) and not reader.columns.keys() & {"end", "duration"}:
        ranges = [at for at in range(len(header)) if holds_ranges(table, at, *_TIMES)]
        reader.use(dict.fromkeys(("start", "end"), ranges[:1]))
    if not reader.columns.keys() & {"energy", "power", "meter_end", "distance"} and (parts := energy_parts(header)):
        reader.use({"energy": parts})
        reader.note(f"the energy is the sum of {listed(header[at] for at in parts)}")
    named = reader.at
    found = find_columns(table, named)
    reader.use({role: at for role, at in found.items() if role not in named})
    if "start" in found.keys() - named and "distance" not in found and "charge" in ideas(header[found["start"]]):
        # Beside the times of charging, others under names that say nothing here may be those of the plug.
        unknown = (at for at in reader.unused() if UNKNOWN in ideas(header[at]))
        if others := [header[at] for at in unknown if holds(table, at) is Holds.MOMENTS]:
            reader.doubts["columns.start"] = doubt = f"the times in {listed(others)} were not used"
            cure = "If they say when cars were plugged in and out, give --columns start=...,end=..."
            reader.ledger.note(f"{table.name}: {doubt}. {cure}")


def read_records(reader: TableReader) -> Records:
    _require_roles(reader)
    table, kept, is_trips = reader.table, reader.rows.kept, "distance" in reader.columns
    zone, stays = _named_zone(reader), SessionTimes(reader)
    skip_margins(table, stays.timed, reader.rows)
    reader.rows.remove(table.overlong, "with more cells than the header")
    rows = _intervals_and_amounts(reader, stays)
    if not reader.is_given:
        find_who(reader, rows)
    who, stated_end = read_who(reader, rows), stays.stated_ends()
    reader.account_for(*"start end duration idle energy meter_start meter_end distance stated_end site".split())
    said = ideas(reader.name("duration")) if "duration" in reader.columns else frozenset()
    if "charge" in said and not said & {"plug", "total"} and "idle" not in reader.columns and not is_trips:
        reader.note(
            f"the durations in '{reader.name('duration')}' are charging times, not plug-in times. A plan "
            "can shift charging only within them, so it will save little"
        )
    return Records(
        table.name,
        "trips" if is_trips else "sessions",
        zone,
        who.take(kept),
        table.lines[kept],
        *(rows if kept.all() else rows.take(kept)),
        stated_end=None if stated_end is None else stated_end[kept],
        site=table.names(reader.at["site"]).filter(kept) if "site" in reader.columns else None,
    )


def _require_roles(reader: TableReader) -> None:
    roles = reader.columns
    reader.require("start end" if "duration" in roles else "start", "when a session began", *_TIMES)
    reader.require("end duration", "when a session ended", *_TIMES)
    if not roles.keys() >= {"meter_start", "meter_end"}:
        reader.require("energy power distance", "how much energy a session took", Holds.NUMBERS)
    for role in (each for each in idle_roles(roles) if each in roles):
        cure = "Leave one out of --columns, or of the layout."
        raise InputError(f"{reader.table.name}: a column for {role} is of no use beside the others. {cure}")


def _intervals_and_amounts(reader: TableReader, stays: SessionTimes) -> Rows:
    if "distance" in reader.columns:
        start, end = stays.intervals()
        return Rows(start, end, amounts.sift_distance(amounts.distance_km(reader), reader.rows))
    numbers = amounts.energy_kwh(reader)
    amounts.skip_failed_starts(numbers, stays.is_open, reader.rows)
    start, end = stays.intervals()
    if "power" in reader.columns:
        numbers = amounts.over_time(numbers, end - start, reader)
    return Rows(start, end, amounts.sift_energy(numbers, reader))


def _named_zone(reader: TableReader) -> tzinfo | None:
    table = reader.table
    names = [name for name in zones_named(table) if "/" in name]
    if len(names) > 1 and reader.reading.clock is None:
        raise InputError(f"{table.name} names several time zones: {listed(names)}. Give the fleet's as --timezone.")
    return zone_of(table, names[0]) if len(names) == 1 else None
