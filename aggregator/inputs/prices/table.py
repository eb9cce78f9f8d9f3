"""Any table of prices."""

from __future__ import annotations

from datetime import UTC

import numpy as np

from ..layouts import Schema, TableReader
from ..parsing.contents import Holds
from ..parsing.margins import is_record
from .quotes import HIGHEST_PER_KWH, UNITS, Quotes, Unit, given_unit, parse_unit, settled_unit
from .tables.choosing import choose_column, choose_rows, find_unit, series_name
from .tables.columns import TIME_ROLES, find_prices, find_times, is_header
from .tables.periods import hours_among_blanks
from .tables.reshaping import RESHAPES, tidy
from .tables.timing import read_periods, require_coverage, require_times
from .zones import zone_code

_A_DAY = 23


def _find(reader: TableReader) -> None:
    find_times(reader, reader.table)
    require_times(reader)
    if columns := reader.columns.get("price") or find_prices(reader):
        reader.use({"price": columns if "price" in reader.columns else choose_column(reader, columns)})
        choose_rows(reader, reader.at["price"], reader.reading.zone)


def read_table_of_prices(reader: TableReader) -> Quotes:
    require_times(reader)
    reader.require("price", "what the prices are", Holds.NUMBERS)
    series = series_name(reader, "price")
    if text := reader.stated.get("units.price"):
        unit = given_unit(text, f"{reader.table.name}: units.price")
    else:
        unit = settled_unit(reader.table.name, find_unit(reader, "price", series), reader.reading.price_unit)
    reader.account_for("time", "price")
    if not (text or reader.reading.price_unit or parse_unit(reader.table.header[reader.at["price"]]).to_per_kwh):
        reader.ledger.took(f"prices in {unit}")
    return read_quotes(reader, "price", unit, series and zone_code(series))


def read_quotes(reader: TableReader, role: str, unit: Unit, zone: str | None = None) -> Quotes:
    table, rows, key = reader.table, reader.rows, f"units.{role}"
    reader.settle(key, str(unit))
    price = reader.numbers(role, (unit.currency or "").lower(), small=unit.to_per_kwh == 1)
    start, end, clock = read_periods(reader, price.values)
    end = hours_among_blanks(start, end, price.values, rows.kept, clock or reader.reading.clock or UTC)
    require_coverage(reader, start[rows.kept], end[rows.kept], price.values[rows.kept])
    rows.skip(price.blank, "without a price")
    rows.remove(price.unreadable, "whose price is not a number")
    per_kwh = np.abs(price.values[rows.kept]) * (unit.to_per_kwh or 1)
    is_absurd = len(per_kwh) >= _A_DAY and np.median(per_kwh) > HIGHEST_PER_KWH.get(unit.currency or "", np.inf)
    if is_absurd and key not in reader.stated:
        raise reader.refusal(key, f"in {unit}, most prices would be more than an auction allows", UNITS)
    return Quotes(table.name, table.lines, start, end, price.values, unit, clock, zone).take(rows.kept)


PRICES = Schema(
    kind="prices",
    roles=f"{TIME_ROLES} price",
    units="price",
    is_header=is_header,
    is_record=is_record,
    tidy=tidy,
    reshapes=RESHAPES,
    find=_find,
    read=read_table_of_prices,
    flags={"clock": "price_clock", "stamps": "stamps"},
    column_flags={
        "price": "price",
        "price_start": "time",
        "price_end": "end",
        "price_zone": "zone",
        "start_date": "date",
        "price_date": "date",
        "end_date": "end_date",
    },
    cure="Name them with --columns price_start=...,price=... (and price_date=..., if the date stands apart).",
)
