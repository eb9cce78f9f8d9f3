"""Any table of sessions or trips. Most other layouts add a fact or two to this one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import tzinfo

from ....errors import InputError, listed, shown
from ...parsing.clocks import zone_of, zones_named
from ...parsing.contents import Holds, holds, is_dated
from ...parsing.ledger import RowFilter
from ...parsing.margins import skip_margins
from ...parsing.named import named_positions, require_named, unknown_layout
from ...parsing.reading import HISTORY_ROLES, Reading
from ...parsing.tables import Table
from ...parsing.vocabulary import UNKNOWN, ideas
from .. import amounts
from ..columns import Columns, find_columns, lacks_only_an_end, lacks_only_energy
from ..overlaps import Rows
from ..records import Job, Records
from ..stays import Stays, is_charging_time, with_ranges_apart
from ..who import find_who

CHARGING_TIMES = (
    "are charging times, not plug-in times. A plan can shift charging only within them, so it will save little"
)


def recognises(header: Sequence[str]) -> bool:
    return find_columns(header, {}) is not None


def has_columns(header: Sequence[str], reading: Reading) -> bool:
    named = named_positions(header, reading, HISTORY_ROLES)
    return named is not None and not any(map(is_dated, header)) and find_columns(header, named) is not None


def read(tables: Sequence[Table], job: Job) -> list[Records]:
    return [records_in(table, job) for table in tables]


def records_in(table: Table, job: Job, sieve: RowFilter | None = None, usual_clock: tzinfo | None = None) -> Records:
    """`sieve` holds what a layout has already taken out."""
    reading, ledger, _ = job
    table = amounts.with_parts_added(with_ranges_apart(table), job)
    columns = _columns(table, job)
    at, is_trips = columns.at, columns.kind == "trips"
    sieve = sieve or RowFilter(ledger, table.name, table.lines)
    zone = _named_zone(table, reading)
    stays = Stays(table, columns, reading, usual_clock)
    skip_margins(table, stays.timed, sieve)
    sieve.remove(table.overlong, "with more cells than the header")
    numbers = (
        amounts.distance_km(table, at["distance"], reading) if is_trips else amounts.energy_kwh(table, at, reading)
    )
    if not is_trips:
        amounts.skip_failed_starts(numbers, stays.is_open, sieve)
    start, end = stays.intervals(sieve, ledger)
    if "power" in at:
        numbers = amounts.over_time(numbers, end - start, table, at, job)
    amount = (amounts.sift_distance if is_trips else amounts.sift_energy)(numbers, sieve)
    who = find_who(table, at, Rows(start, end, amount), is_trips, sieve, ledger)
    _tell(table, columns, job)
    kept, stated_end = sieve.kept, stays.stated_ends(sieve)
    rows = slice(None) if kept.all() else kept
    return Records(
        table.name,
        columns.kind,
        zone,
        who.take(kept),
        table.lines[rows],
        start[rows],
        end[rows],
        amount[rows],
        stated_end=None if stated_end is None else stated_end[kept],
        site=table.names(at["site"]).filter(kept) if "site" in at else None,
    )


def _columns(table: Table, job: Job) -> Columns:
    named = require_named(table, job.reading, HISTORY_ROLES, job.ledger)
    columns = find_columns(table.header, named, table if len(table.lines) else None)
    if columns is None:
        cure = (
            "Name them with --columns vehicle=...,start=...,end=...,energy=... "
            "(or duration=... for the end; energy=A+B for its parts, or power=... for a mean; for trips, distance=...)."
        )
        if lacks_only_an_end(table, named):
            cure += " Nothing seems to say when a session ended, and a plan cannot do without that."
        elif lacks_only_energy(table, named):
            cure += " Nothing seems to say how much energy a session took, and a plan cannot do without that."
        raise unknown_layout(table, "this layout is not a known one", cure)
    if rivals := [role for role in _idle_roles(columns) if role in named]:
        raise InputError(f"{table.name}: --columns {rivals[0]}=... is of no use beside the other roles. Leave one out.")
    return columns


def _idle_roles(columns: Columns) -> list[str]:
    at, meters = columns.at, ["meter_start", "meter_end"]
    amount = ["energy", *meters] if "power" in at else meters * ("energy" in at)
    amount = ["energy", "power", *meters] if columns.kind == "trips" else ["distance", *amount]
    return [*amount, "end", "end_date"] if "duration" in at and "start" in at else amount


def _tell(table: Table, columns: Columns, job: Job) -> None:
    at = {role: column for role, column in columns.at.items() if role not in _idle_roles(columns)}
    for role in ("start", "end", "duration", "energy", "meter_start", "meter_end", "distance", "stated_end", "site"):
        if role in at:
            parts = (role, "idle") if role == "duration" else (f"{role}_date", role)
            job.ledger.served(role, *(table.header[at[each]] for each in parts if each in at))
    if columns.kind == "sessions" and "start" not in job.reading.named_columns:
        _doubt_other_times(table, at, job)
    if unit := amounts.assumed_unit(table, at, job.reading):
        job.ledger.took(unit)
    if columns.kind == "sessions" and is_charging_time(table, at):
        job.ledger.note(f"{table.name}: the durations in '{shown(table.header[at['duration']])}' {CHARGING_TIMES}.")


def _doubt_other_times(table: Table, at: Mapping[str, int], job: Job) -> None:
    """Beside the times of charging, others under names that say nothing here may be those of the plug."""
    if "start" not in at or "charge" not in ideas(table.header[at["start"]]):
        return
    unknown = [each for each, name in enumerate(table.header) if UNKNOWN in ideas(name) and each not in at.values()]
    if others := [table.header[each] for each in unknown if holds(table, each) is Holds.MOMENTS]:
        job.ledger.note(
            f"{table.name}: the times in {listed(others)} were not used. If they say when cars were plugged in and "
            "out, give --columns start=...,end=..."
        )


def _named_zone(table: Table, reading: Reading) -> tzinfo | None:
    names = [name for name in zones_named(table) if "/" in name]
    if len(names) > 1 and reading.clock is None:
        raise InputError(f"{table.name} names several time zones: {listed(names)}. Give the fleet's as --timezone.")
    return zone_of(table, names[0]) if len(names) == 1 else None
