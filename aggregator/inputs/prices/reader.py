"""Read prices from any number of files of any known layout, as one series."""

from __future__ import annotations

from collections.abc import Sequence

from ...domain.prices import Prices
from ..parsing.ledger import Ledger
from ..parsing.reading import Reading
from ..parsing.sources import SMALL_FILE_BYTES, Document, InMemory, Sources, documents
from ..parsing.tables import Table
from .layouts import Layout, layout_of
from .quotes import Quotes
from .series import as_series
from .source import Source


def read_prices(sources: Sources | Sequence[InMemory], reading: Reading) -> tuple[Prices, Ledger]:
    ledger = Ledger("Prices")
    found = [Source(each, reading, ledger) for each in documents(sources, ledger, reading.encoding, SMALL_FILE_BYTES)]
    by_layout: dict[Layout, list[Source]] = {}
    for source in found:
        by_layout.setdefault(layout_of(source), []).append(source)
    parts = [part for layout, each in by_layout.items() for part in layout.read(each)]
    name = found[0].document.name
    if len(found) > 1:
        name += f" (with {len(found) - 1:,} more)"
    return as_series(parts, name, reading, ledger), ledger


def quotes_in(table: Table, reading: Reading, ledger: Ledger) -> Quotes:
    """For a reader of other prices, which has narrowed its table to one series."""
    source = Source(Document(table.name, "table", table), reading, ledger)
    return layout_of(source).read([source])[0]
