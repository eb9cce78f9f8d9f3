"""Read prices from any number of files of any known layout, as one series."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC

import numpy as np
import pandas as pd

from ...clock import CENTRAL_EUROPE, DAY, MAX_SPAN_YEARS, local_date, local_text
from ...domain.prices import DECIMALS, Prices
from ...errors import InputError, counted, listed, shown
from ...formulation import Array
from ..layouts.opening import found_out, open_table, with_layouts
from ..parsing.ledger import Ledger, RowStatus
from ..parsing.reading import Reading
from ..parsing.sources import Document, InMemory, Sources
from . import entsoe_xml, omie
from .quotes import HIGHEST_PER_KWH, Quotes, given_unit, parse_unit
from .table import PRICES, read_table_of_prices
from .zones import is_zone

MAX_PRICE_PER_KWH = 1e6


def read_prices(sources: Sources | Sequence[InMemory], reading: Reading) -> tuple[Prices, Ledger]:
    ledger = Ledger("Prices")
    given_unit(reading.price_unit)
    found = list(with_layouts(sources, PRICES, reading, ledger))
    days, parts = [], []
    for document, layout in found:
        if omie.recognises(document):
            days.append(document)
        elif entsoe_xml.recognises(document):
            parts += entsoe_xml.read_quotes(document, reading, ledger)
        else:
            table = open_table(_as_table(document, reading, ledger), layout, PRICES, reading, ledger, {})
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


def as_series(parts: Sequence[Quotes], source: str, reading: Reading, ledger: Ledger) -> Prices:
    ledger.require_mostly_sound(reading.tolerate)
    parts = [part for part in parts if len(part.lines)]
    if not parts:
        raise InputError(f"{source} holds no price. {ledger.describe()} Export it again.")
    zones = {part.zone for part in parts} - {None}
    currencies = {shown(part.unit.currency, 8) for part in parts if part.unit.currency}
    for kind, values in (("zones", zones), ("currencies", currencies)):
        if len(values) > 1:
            raise InputError(
                f"The price files are in several {kind}: {listed(sorted(map(str, values)))}. Give those of one."
            )
    zone = reading.clock or parts[0].clock or UTC
    price: Array = np.concatenate([part.price * (part.unit.to_per_kwh or 1) for part in parts])
    lines, start, end = (np.concatenate([getattr(part, name) for part in parts]) for name in ("lines", "start", "end"))
    files: Array = np.repeat(np.arange(len(parts)), [len(part.lines) for part in parts])
    order = np.lexsort((-end, start))
    price, lines, start, end, files = (each[order] for each in (price, lines, start, end, files))

    def place(row: int | np.intp) -> str:
        return f"{parts[files[row]].file}, line {lines[row]}"

    if np.abs(price).max() > MAX_PRICE_PER_KWH:
        raise InputError(
            f"{place(np.abs(price).argmax())}: the price is past the limit of {MAX_PRICE_PER_KWH:,.0f} a kWh. Mend it."
        )
    if end.max() - start[0] > MAX_SPAN_YEARS * 366 * DAY:
        raise InputError(
            f"The prices run from {local_date(start[0], zone)} ({place(0)}) to {local_date(end.max(), zone)} "
            f"({place(end.argmax())}), past the limit of {MAX_SPAN_YEARS} years. Check those dates."
        )
    price = price.round(DECIMALS)
    reach = np.maximum.accumulate(end)
    # For each row, the earlier one that reaches furthest.
    rival = np.append(0, np.maximum.accumulate(np.where(end == reach, np.arange(len(end)), 0))[:-1])
    covered_until = np.append(start[0], reach[:-1])
    if (clash := (start < covered_until) & (price != price[rival])).any():
        row = clash.argmax()
        raise InputError(
            f"{place(row)}: the price for {local_text(start[row], zone)} is {price[row]:g} a kWh, "
            f"but {place(rival[row])} gives {price[rival[row]]:g}. Remove one of them."
        )
    fresh = end > covered_until
    for file in np.unique(files[~fresh]):
        repeats = np.setdiff1d(lines[~fresh & (files == file)], lines[fresh & (files == file)])
        ledger.record(parts[file].file, repeats, RowStatus.MERGED, "that repeat a price")
    currency = next(iter(currencies), "")
    for rows, doubt in _doubts(price, currency):
        row = (np.abs(price) * rows).argmax()
        ledger.note(
            f"{place(row)}: the price of {price[row]:g} a kWh {doubt} ({counted(int(rows.sum()), 'such price')})."
        )
    is_european = any(is_zone(str(each)) for each in zones) or any(part.clock is CENTRAL_EUROPE for part in parts)
    start = np.maximum(start, covered_until)
    return Prices(start[fresh], end[fresh], price[fresh], currency, zone, source, is_european)


def _doubts(price: Array, currency: str) -> Iterator[tuple[Array, str]]:
    """Real spikes build up over hours, and stay under the auction's cap. A price in the wrong unit does neither."""
    size = np.abs(price)
    usual = np.quantile(size, 0.9, method="lower")
    beside = np.maximum(np.append(size[1:], 0), np.append(0, size[:-1]))
    far_out = (usual > 0) & ((size > 10 * np.maximum(beside, usual)) | (size > 50 * usual))
    if far_out.any():
        yield far_out, "is far from the rest. Check its unit and its decimal mark"
    elif (too_high := size > HIGHEST_PER_KWH.get(currency, np.inf)).any():
        yield too_high, "is more than an auction allows. Check the unit"
