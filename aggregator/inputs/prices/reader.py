"""Read prices from any number of files of any known layout, as one series."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from ...domain.prices import Prices
from ..layouts.opening import found_out, open_table, with_layouts
from ..parsing.ledger import Ledger
from ..parsing.reading import Reading
from ..parsing.sources import SMALL_FILE_BYTES, Document, InMemory, Sources
from . import entsoe_xml, omie
from .quotes import given_unit, parse_unit
from .series import as_series
from .table import PRICES, read_table_of_prices


def read_prices(sources: Sources | Sequence[InMemory], reading: Reading) -> tuple[Prices, Ledger]:
    ledger = Ledger("Prices")
    given_unit(reading.price_unit)
    found = list(with_layouts(sources, PRICES, reading, ledger, SMALL_FILE_BYTES))
    days, parts = [], []
    for document, layout in found:
        if omie.recognises(document):
            days.append(document)
        elif entsoe_xml.recognises(document):
            parts += entsoe_xml.read_quotes(document, reading, ledger)
        else:
            table = open_table(_as_table(document, reading, ledger), layout, PRICES, reading, ledger)
            parts.append(read_table_of_prices(found_out(table)))
    parts += omie.read_days(days, reading, ledger)
    for part in (each for each in parts if len(each.lines) and each.unit.currency is None):
        ledger.note(f"{part.file} names no currency, so costs are shown without one. --price-unit can give it.")
    return as_series(parts, source_name([document.name for document, _ in found]), reading, ledger), ledger


def source_name(files: Sequence[str]) -> str:
    return files[0] if len(files) == 1 else f"{files[0]} (with {len(files) - 1:,} more)"


def _as_table(document: Document, reading: Reading, ledger: Ledger) -> Document:
    """A pandas Series under a time index, as entsoe-py returns it."""
    if not isinstance(series := document.content, pd.Series):
        return document
    name = f"price {series.name or ''}"
    if reading.price_unit is None and parse_unit(name).to_per_kwh is None:
        ledger.note(
            "A Series of prices is taken to be in EUR/MWh, as entsoe-py returns it. Otherwise, give price_unit."
        )
        name = "price EUR/MWh"
    return replace(document, content=series.rename(name).rename_axis("start").reset_index())
