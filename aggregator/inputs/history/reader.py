"""Read sessions or trips from any number of files of any known layout, and account for every row."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import UTC, date

from ...domain.history import History
from ...errors import InputError
from ..layouts import Schema, TableReader, open_tables
from ..parsing.ledger import Ledger
from ..parsing.margins import is_record, with_names_from_above, without_unit_rows
from ..parsing.reading import DATE_ROLES, HISTORY_ROLES, Reading, zone_or_offset
from ..parsing.respelling import respelled, with_dates_joined
from ..parsing.sources import LARGE_FILE_BYTES, Sources
from . import columns, events, nhts
from .combining import combine
from .credits import skip_credits
from .records import Records
from .sessions import find_roles, read_records
from .stored import Stored


def _records(readers: Sequence[TableReader], dates: tuple[date, int] | None = None) -> list[Records]:
    """All files at once, since one may bear on another."""
    surveys = [each for each in readers if nhts.recognises(each.table.header)]
    others = [each for each in readers if each not in surveys]
    skip_credits(others)
    events.pair_events(others)
    return [*map(read_records, others), *(nhts.read(surveys, dates) if surveys else ())]


HISTORY = Schema(
    kind="history",
    roles="""vehicle+ charger+ port site start start_date end end_date duration idle stated_end energy+ meter_start
        meter_end power charging distance event session+""",
    units="energy meter_start meter_end power distance duration idle charging time",
    limit_bytes=LARGE_FILE_BYTES,
    is_header=lambda cells, named: nhts.recognises(cells) or columns.is_header(cells, named) or events.is_header(cells),
    is_record=is_record,
    tidy=lambda table, ledger: respelled(without_unit_rows(with_names_from_above(table), ledger)),
    reshapes={"date_parts": with_dates_joined},
    find=lambda reader: None if nhts.recognises(reader.table.header) else find_roles(reader),
    read=lambda reader: _records([reader]),
    flags={
        "clock": "history_clock",
        "units.time": "time_unit",
        **{f"units.{role}": "energy_unit" for role in ("energy", "meter_start", "meter_end")},
        **{f"units.{role}": "duration_unit" for role in ("duration", "idle", "charging")},
    },
    column_flags={role: role for role in (*HISTORY_ROLES, *DATE_ROLES)},
    cure="Name them with --columns vehicle=...,start=...,end=...,energy=...",
)


def read_history(
    sources: Sources, reading: Reading, *, dates: tuple[date, int] | None = None, needs_zone: bool = True
) -> tuple[History, Ledger]:
    """`dates`, a first day and a count, matter only to a survey, which has none of its own."""
    ledger = Ledger("History")
    stored = Stored.among(sources, ledger)
    parts = _records(list(open_tables(stored.sources, HISTORY, reading, ledger)), dates)
    ledger.require_mostly_sound(reading.tolerate)
    zone = reading.clock or stored.zone or parts[0].zone
    if zone is None and needs_zone:
        raise InputError(f"{parts[0].file} does not name the fleet's clock. Give --timezone, such as Europe/Oslo.")
    return stored.with_fullness(combine(parts, zone or zone_or_offset(reading.history_clock) or UTC, ledger)), ledger
