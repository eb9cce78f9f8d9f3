"""One series, and its unit, from a table that may hold several: side by side, or one under the other."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ....errors import InputError, listed, shown
from ....formulation import Array
from ...layouts import TableReader
from ...parsing.contents import Holds, holds
from ...parsing.headers import key, words
from ...parsing.numbers import NOTHING
from ...parsing.reading import Reading
from ...parsing.roles import column_for, means
from ...parsing.tables import LayoutError, Table
from ...parsing.vocabulary import UNKNOWN, ideas
from ..quotes import Unit, parse_unit
from ..zones import choose_zone, is_zone, zone_code
from .columns import names_a_price

_ASIDES = ("per", "hr", "percent")  # as in `VAT 0 %`
_MOST_SERIES = 2000


def choose_column(reader: TableReader, columns: Sequence[int]) -> int:
    table, wanted = reader.table, reader.reading.zone

    def has_prices(column: int) -> bool:
        return not pc.all(pc.is_in(pc.utf8_lower(table.text(column)), NOTHING)).as_py()

    # Nord Pool's table has some zones twice, once empty.
    filled = list(filter(has_prices, columns)) or list(columns)
    names = [_series_name(table, column) for column in filled]
    if _area_in_header(table) is None and (any(map(is_zone, names)) or (wanted and key(wanted) in map(key, names))):
        with _choosing("columns.price", [table.reference(at) for at in filled]):
            chosen = choose_zone(table.name, names, wanted)
        # One zone may have its price in several currencies.
        same = [
            column for column, name in zip(filled, names, strict=True) if zone_code(name) == zone_code(names[chosen])
        ]
        filled = list({parse_unit(table.header[at]).currency: at for at in (*same, filled[chosen])}.values())
    likeliest = _likeliest(table, filled, reader.reading)
    if len(likeliest) > 1:
        found = listed(map(table.label, likeliest), most=12)
        with _choosing("columns.price", [table.reference(at) for at in likeliest]):
            raise InputError(f"{table.name} has several columns of prices: {found}. Choose with --columns price=...")
    if others := listed(table.header[column] for column in filled if column != likeliest[0]):
        reader.doubts["columns.price"] = f"and not {others}"
        reader.note(
            f"'{shown(table.header[likeliest[0]])}' was taken as the price, and not {others}. "
            "For another, give --columns price=.."
        )
    return likeliest[0]


@contextmanager
def _choosing(key: str, choices: Sequence[str | int]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise LayoutError(str(error), key, choices) from None


def _series_name(table: Table, column: int) -> str:
    return re.split(r"\s*\[", table.header[column])[0] or table.header[column]


def _area_in_header(table: Table) -> str | None:
    return next((cell for cell in table.header if cell.upper().startswith("BZN|")), None)


def series_name(reader: TableReader, role: str) -> str | None:
    """What the rows that count are called, or else the column. A zone must be the one that is wanted."""
    of_rows = [cells[0].rpartition("|")[2] for cells in reader.layout.get("rows", {}).values()]
    of_column = _area_in_header(reader.table) or _series_name(reader.table, reader.at[role])
    zone = next(filter(is_zone, (*of_rows, of_column)), None)
    if zone and reader.reading.zone and is_zone(reader.reading.zone):
        choose_zone(reader.table.name, [zone], reader.reading.zone)
    return zone or next(iter(of_rows), None)


def _likeliest(table: Table, columns: Sequence[int], reading: Reading) -> list[int]:
    """The day-ahead price before others, a plain price before its parts, and the currency that was asked for."""
    wanted = parse_unit(reading.price_unit or "").currency or "EUR"

    def doubt(column: int) -> tuple[bool, ...]:
        name = re.sub(r"[(\[][^)\]]*/[^)\]]*[)\]]", "", table.header[column])
        bare = [word for word in words(name) if parse_unit(word).currency is None and word not in _ASIDES]
        said = ideas(" ".join(bare)) - {"energy"}
        is_other = bool(said & {"othermarket", "stated", "attribute", "fuel"})
        is_plain = bool(said & {"price", "value"}) and not said & {UNKNOWN, "money"}
        return is_other, "dayahead" not in said, not is_plain

    best = [column for column in columns if doubt(column) == min(map(doubt, columns))]
    return [column for column in best if parse_unit(table.header[column]).currency == wanted] or best


def choose_rows(reader: TableReader, price: int, wanted: str | None) -> None:
    """Keep one series, in a table that has a row for each."""
    table, kept, chosen = reader.table, reader.rows.kept, list[str]()
    if (auction := column_for(table.header, "auction")) is not None:
        labels = table.text(auction).unique().to_pylist()
        if labels != (firsts := [label for label in labels if not re.search("[2-9]", label)]):
            reader.select({table.key(auction): firsts})
    area = reader.at.get("zone", column_for(table.header, "area"))
    reader.drop("zone")
    for column in (area, None, None):
        column = _series_column(reader, price, wanted) if column is None else column
        names = [] if column is None else _distinct(table, column, kept)
        if column is None or not names:
            continue
        if chosen and "+" not in (wanted or ""):
            raise InputError(
                f"{table.name} has several series for {shown(chosen[0])}, told apart by "
                f"'{shown(table.header[column])}': {listed(names)}. Name both, as in "
                f"--zone '{shown(chosen[0])}+{shown(names[0])}'."
            )
        with _choosing(f"rows:{table.key(column)}", names):
            one = names[choose_zone(table.name, [name.rpartition("|")[2] for name in names], _part(wanted, names))]
        chosen.append(one)
        same = [name for name in names if (key(zone_code(name)) or name) == (key(zone_code(one)) or one)]
        reader.select({table.key(column): same})


def _part(wanted: str | None, names: Sequence[str]) -> str | None:
    """Of `node+kind`, the half that is among the names."""
    known = {key(zone_code(name)) for name in names}
    return next((part for part in (wanted or "").split("+") if part and key(zone_code(part)) in known), wanted)


def _distinct(table: Table, column: int, kept: Array) -> list[str]:
    names = table.text(column).filter(kept).unique().to_pylist()
    return [name for name in names if name and name != table.header[column]]


def _series_column(reader: TableReader, price: int, wanted: str | None) -> int | None:
    """Where most times come again with other prices, the column that says why."""
    table, at, kept = reader.table, reader.at, reader.rows.kept

    def codes(column: int) -> Array:
        return np.asarray(table.text(column).filter(kept).dictionary_encode().indices.to_numpy(), dtype=np.int64)

    def count(column: int) -> int:
        return len(pd.unique(times << 31 | codes(column)))

    times = pd.factorize(codes(at["date"]) << 31 | codes(at["time"]))[0] if "date" in at else codes(at["time"])
    distinct = len(pd.unique(times))
    if len(times) < 1.3 * distinct or count(price) < 1.2 * distinct or distinct == 0:
        return None
    found = {}
    for column, name in enumerate(table.header):
        is_label = holds(table, column) is Holds.TEXT or "id" in ideas(name) or key(name).endswith("id")
        if column not in at.values() and is_label and count(column) >= 1.3 * distinct:
            names = _distinct(table, column, kept)
            if 1 < len(names) <= _MOST_SERIES:
                is_wanted = key(zone_code(_part(wanted, names) or "?")) in {key(zone_code(each)) for each in names}
                found[column] = is_wanted, any(map(is_zone, names)), holds(table, column) is Holds.TEXT, -len(names)
    return max(found, key=found.__getitem__, default=None)


def find_unit(reader: TableReader, role: str, series: str | None) -> Unit:
    """From the column's name; what that leaves open, from columns of units, the title, and the publisher's habit."""
    table, column, kept = reader.table, reader.at[role], reader.rows.kept
    statements, usual = [table.header[column]], reader.usual.get("units.price", "")
    for position, name in enumerate(table.header):
        if position != column and means(name, "price_unit"):
            values = [value for value in pc.utf8_upper(table.text(position).filter(kept)).unique().to_pylist() if value]
            if len(values) > 1:
                raise InputError(f"{table.name} mixes {listed(values)} in its column {shown(name)}. Keep one.")
            statements += values
    label = series if series and names_a_price(series) else ""
    units = [parse_unit(text) for text in (*statements, label, *table.titles, usual)]
    code = next((text for text in statements[1:] if re.fullmatch("[A-Z]{3}", text) and not text.endswith("WH")), None)
    return Unit(
        code or next((unit.currency for unit in units if unit.currency), None),
        next((unit.to_per_kwh for unit in units if unit.to_per_kwh), None),
    )
