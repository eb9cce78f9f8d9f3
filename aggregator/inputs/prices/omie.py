"""OMIE's daily `marginalpdbc` files: year, month, day, period, Portugal's price, Spain's price."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from datetime import date
from itertools import islice
from zoneinfo import ZoneInfo

import numpy as np

from ...clock import FIRST_YEAR, HOUR, LAST_YEAR, Day
from ...errors import InputError, shown
from ..parsing.ledger import Ledger, RowFilter
from ..parsing.reading import Reading
from ..parsing.sources import Document
from ..parsing.workbooks import sheets
from .quotes import Quotes, Unit, settled_unit
from .zones import choose_zone

_ZONES = ("PT", "ES")
_CLOCK = ZoneInfo("Europe/Madrid")
_QUARTER_HOURS_FROM = date(2025, 10, 1)
_PER_MWH_FROM = date(2011, 1, 1)  # the files state no unit, and OMIE once published in cents per kWh
_VERSIONED = re.compile(r"(marginalpdbc(?:pt)?_\d{8})\.(\d{1,2})$", re.IGNORECASE)


def recognises(document: Document) -> bool:
    head = "\n".join(islice(_lines(document), 5)) if document.form == "excel" else ""
    head = document.content[:1000].decode(errors="replace") if document.form == "text" else head
    return re.search(r'(?im)^[\s"]*marginalpdbc(pt)?[;,\s"]*$', head) is not None


def read_days(found: Sequence[Document], reading: Reading, ledger: Ledger) -> list[Quotes]:
    old = _superseded(found)
    return [_read_quotes(each, reading, ledger, each in old) for each in found]


def _lines(document: Document) -> Iterable[str]:
    """A workbook may hold each line in one cell, or a field in each."""
    if document.form == "text":
        return list(document.content.decode().splitlines())
    return (";".join(row) for _, rows in sheets(document, 10)[:1] for row in rows)


def _superseded(found: Sequence[Document]) -> set[Document]:
    """Files of which a later version is present: `.2` replaces `.1`."""
    versions = {document: match for document in found if (match := _VERSIONED.search(document.name))}
    latest: dict[str, int] = {}
    for match in versions.values():
        latest[match[1].lower()] = max(latest.get(match[1].lower(), 0), int(match[2]))
    return {document for document, match in versions.items() if int(match[2]) < latest[match[1].lower()]}


def _read_quotes(document: Document, reading: Reading, ledger: Ledger, is_superseded: bool) -> Quotes:
    zone = choose_zone(document.name, _ZONES, reading.zone)
    days: dict[date, Day] = {}
    lines, starts, steps, prices = [], [], [], []
    for line, text in enumerate(_lines(document), 1):
        cells = [cell.strip(' "') for cell in text.split(";" if ";" in text else "\t" if "\t" in text else ",")]
        if not re.match(r"\s*\"?\d", text):
            continue  # the title, and the closing asterisk
        try:
            year, month, day_number, period = map(int, cells[:4])
            when, price = date(year, month, day_number), float(cells[4 + zone].replace(",", "."))
            day = days[when] = days.get(when) or Day(when, _CLOCK, 900 if when >= _QUARTER_HOURS_FROM else HOUR)
            if not (FIRST_YEAR <= year < LAST_YEAR and np.isfinite(price) and len(cells) >= 6):
                raise ValueError
        except (ValueError, IndexError, OverflowError):
            raise InputError(
                f"{document.name}, line {line}: '{shown(text)}' is not year;month;day;period;PT;ES. Fetch "
                "the file again."
            ) from None
        if not 1 <= period <= day.periods:
            raise InputError(
                f"{document.name}, line {line}: {when} has {day.periods} periods, and no period {period}. "
                "Fetch the file again."
            )
        lines.append(line)
        starts.append(day.edges[period - 1])
        steps.append(day.step_seconds)
        prices.append(price)
    numbers, start, step = (np.array(each, dtype=np.int64) for each in (lines, starts, steps))
    rows = RowFilter(ledger, document.name, numbers)
    rows.skip(np.full(len(numbers), is_superseded), "replaced by a later version of the day")
    said = Unit("EUR", 1e-3 if all(when >= _PER_MWH_FROM for when in days) else None)
    unit = settled_unit(document.name, said, reading.price_unit)
    quotes = Quotes(document.name, numbers, start, start + step, np.array(prices), unit, _CLOCK, _ZONES[zone])
    return quotes.take(rows.kept)
