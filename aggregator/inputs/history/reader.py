"""Read sessions or trips from any number of files of any known layout, and account for every row."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import UTC, date

from ...domain.history import History
from ...errors import InputError
from ..parsing.ledger import Ledger
from ..parsing.margins import is_record, with_names_from_above, without_unit_rows
from ..parsing.reading import Reading
from ..parsing.respelling import respelled, with_dates_joined
from ..parsing.sources import LARGE_FILE_BYTES, Sources, documents
from ..parsing.tables import Table, read_table
from .combining import combine
from .layouts import LAYOUTS, Layout, events, general, layout_of
from .records import Job
from .stored import Stored


def read_history(
    sources: Sources, reading: Reading, *, dates: tuple[date, int] | None = None, needs_zone: bool = True
) -> tuple[History, Ledger]:
    """`dates`, a first day and a count, matter only to a survey, which has none of its own."""
    ledger = Ledger("History")

    def is_header(cells: Sequence[str]) -> bool:
        is_known = any(layout.recognises(cells) for layout in LAYOUTS[:-1])
        return is_known or general.has_columns(cells, reading) or events.is_header(cells)

    stored = Stored.among(sources, ledger)
    tables: dict[Layout, list[Table]] = {}
    for document in documents(stored.sources, ledger, reading.encoding, LARGE_FILE_BYTES):
        table = without_unit_rows(with_names_from_above(read_table(document, is_header, is_record)), ledger)
        table = with_dates_joined(respelled(table))
        tables.setdefault(layout_of(table), []).append(table)
    parts = [part for layout in tables for part in layout.read(tables[layout], Job(reading, ledger, dates))]
    ledger.require_mostly_sound(reading.tolerate)
    zone = reading.clock or stored.zone or parts[0].zone
    if zone is None and needs_zone:
        raise InputError(f"{parts[0].file} does not name the fleet's clock. Give --timezone, such as Europe/Oslo.")
    return stored.with_fullness(combine(parts, zone or reading.history_tz or UTC, ledger)), ledger
