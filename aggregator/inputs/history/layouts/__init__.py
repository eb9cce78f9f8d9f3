"""The registry of layouts. A table is read by the first that recognises it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from ...parsing.tables import Table
from ..records import Job, Records
from . import acn, databases, evcc, events, general, nhts, ocpi


class Layout(Protocol):
    def recognises(self, header: Sequence[str]) -> bool: ...

    def read(self, tables: Sequence[Table], job: Job) -> list[Records]:
        """All its tables at once, since one may bear on another."""


LAYOUTS: list[Layout] = [nhts, ocpi, acn, evcc, databases, general]


def layout_of(table: Table) -> Layout:
    known = next((layout for layout in LAYOUTS[:-1] if layout.recognises(table.header)), None)
    return known or (general if events.event_column(table) is None else events)
