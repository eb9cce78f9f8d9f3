"""Any table of prices. Most other layouts add their publisher's habits to this one."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import UTC

import pyarrow.compute as pc

from ...parsing.headers import first_match
from ...parsing.ledger import RowFilter, RowStatus
from ...parsing.named import require_named, unknown_layout
from ...parsing.numbers import read_numbers
from ...parsing.reading import PRICE_ROLES
from ..quotes import Quotes, parse_unit
from ..source import Source
from ..tables.choosing import choose_column, choose_rows, find_unit
from ..tables.columns import find_prices, find_when
from ..tables.habits import Habits
from ..tables.periods import hours_among_blanks
from ..tables.timing import Timing
from ..zones import zone_code


def recognises(source: Source) -> bool:
    return True


def read(sources: Sequence[Source]) -> list[Quotes]:
    return [quotes_in(source, Habits()) for source in sources]


def quotes_in(source: Source, habits: Habits) -> Quotes:
    table, reading, ledger = source.table, source.reading, source.ledger
    named = {**habits.columns, **require_named(table, reading, PRICE_ROLES, ledger)}
    when = find_when(table, named)
    columns = [named["price"]] if "price" in named else list(habits.zones)
    columns = columns or ([] if when is None else find_prices(table, {*when.columns(), *named.values()}))
    if when is None or not columns:
        cure = "Name them with --columns price_start=...,price=... (and price_date=..., if the date stands apart)."
        raise unknown_layout(table, "this price layout is not a known one", cure)
    sieve = RowFilter(ledger, table.name, table.lines)
    sieve.remove(table.overlong, "with more cells than the header")
    if (sequence := first_match(table.header, ["sequence"])) is not None:
        later = pc.match_substring_regex(table.text(sequence), "[2-9]").to_numpy(zero_copy_only=False)
        sieve.remove(later, "of another auction than the day-ahead one", RowStatus.SKIPPED)
    column, zone = choose_column(table, columns, reading, ledger)
    series = choose_rows(table, when, column, named.get("price_zone"), reading.zone, sieve)
    unit = find_unit(table, column, sieve.kept, series, habits.unit)
    per_kwh = (unit.to_per_kwh or parse_unit(reading.price_unit or "").to_per_kwh or 0) == 1
    price = read_numbers(table, column, reading.decimal, (unit.currency or "").lower(), small=per_kwh)
    start, end, clock = Timing(table, when, habits, reading, sieve).periods(price.values, ledger, "--price-clock")
    end = hours_among_blanks(start, end, price.values, sieve.kept, clock or reading.clock or UTC)
    sieve.remove(price.blank, "without a price", RowStatus.SKIPPED)
    sieve.remove(price.unreadable, "whose price is not a number")
    times = [table.header[at] or f"column {at + 1}" for at in (when.date, when.time) if at is not None]
    ledger.served("end" if when.marks_end else "start", *times)
    ledger.served("price", table.header[column] or f"column {column + 1}")
    if unit.to_per_kwh and not parse_unit(table.header[column]).to_per_kwh:
        per = {1: "kWh", 0.001: "MWh"}.get(unit.to_per_kwh, "kWh, in hundredths")
        ledger.took(f"prices in {unit.currency or 'a currency'} for each {per}")
    zone = zone_code(series) if series else zone
    return Quotes(table.name, table.lines, start, end, price.values, unit, clock, zone).take(sieve.kept)
