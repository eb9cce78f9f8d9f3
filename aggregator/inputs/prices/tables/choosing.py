"""One series, and its unit, from a table that may hold several: side by side, or one under the other."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ....errors import InputError, listed, shown
from ....formulation import Array
from ...parsing.contents import Holds, holds
from ...parsing.headers import key, words
from ...parsing.ledger import Ledger, RowFilter, RowStatus
from ...parsing.numbers import NOTHING
from ...parsing.reading import Reading
from ...parsing.roles import column_for
from ...parsing.tables import Table
from ...parsing.vocabulary import UNKNOWN, ideas
from ..quotes import Unit, parse_unit
from ..zones import choose_zone, is_zone, zone_code
from .columns import When, names_a_price

_ASIDES = ("per", "hr", "percent")  # as in `VAT 0 %`
_MOST_SERIES = 2000


def choose_column(table: Table, columns: Sequence[int], reading: Reading, ledger: Ledger) -> tuple[int, str | None]:
    """The column, and the zone that the header names for it."""

    def has_prices(column: int) -> bool:
        return not pc.all(pc.is_in(pc.utf8_lower(table.text(column)), NOTHING)).as_py()

    # Nord Pool's table has some zones twice, once empty.
    filled = list(filter(has_prices, columns)) or list(columns)
    names = [re.split(r"\s*\[", table.header[column])[0] or table.header[column] for column in filled]
    beside = next((cell for cell in table.header if cell.upper().startswith("BZN|")), None)
    wanted = key(reading.zone or "")
    by_zone = any(map(is_zone, names)) or (len(columns) > 1 and bool(wanted) and wanted in map(key, names))
    zone = None
    if beside is not None:
        zone = zone_code([beside][choose_zone(table.name, [beside], reading.zone)])
    elif by_zone:
        chosen = choose_zone(table.name, names, reading.zone)
        zone = zone_code(names[chosen])
        # One zone may have its price in several currencies.
        same = [column for column, name in zip(filled, names, strict=True) if zone_code(name) == zone]
        filled = list({parse_unit(table.header[at]).currency: at for at in (*same, filled[chosen])}.values())
    likeliest = _likeliest(table, filled, reading)
    if len(likeliest) > 1:
        found = listed((table.header[column] or f"column {column + 1}" for column in likeliest), most=12)
        raise InputError(f"{table.name} has several columns of prices: {found}. Choose with --columns price=...")
    if len(filled) > 1:
        others = listed(table.header[column] for column in filled if column != likeliest[0])
        ledger.note(
            f"{table.name}: '{shown(table.header[likeliest[0]])}' was taken as the price, and not {others}. "
            "For another, give --columns price=..."
        )
    return likeliest[0], zone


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


def choose_rows(
    table: Table, when: When, price: int, named: int | None, wanted: str | None, sieve: RowFilter
) -> str | None:
    """Keep one series, in a table that has a row for each; and return what it is called."""
    chosen: list[str] = []
    area = column_for(table.header, "area") if named is None else named
    for column in (area, None, None):
        column = _series_column(table, when, price, wanted, sieve.kept) if column is None else column
        names = [] if column is None else _distinct(table, column, sieve.kept)
        if column is None or not names:
            continue
        if chosen and "+" not in (wanted or ""):
            raise InputError(
                f"{table.name} has several series for {shown(chosen[0])}, told apart by "
                f"'{shown(table.header[column])}': {listed(names)}. Name both, as in "
                f"--zone '{shown(chosen[0])}+{shown(names[0])}'."
            )
        one = names[choose_zone(table.name, [name.rpartition("|")[2] for name in names], _part(wanted, names))]
        chosen.append(one)
        spellings = [name for name in names if (key(zone_code(name)) or name) == (key(zone_code(one)) or one)]
        is_chosen = pc.is_in(table.text(column), pa.array(spellings)).to_numpy(zero_copy_only=False)
        sieve.remove(~is_chosen, "for another zone", RowStatus.SKIPPED)
    return next(filter(is_zone, chosen), next(iter(chosen), None))


def _part(wanted: str | None, names: Sequence[str]) -> str | None:
    """Of `node+kind`, the half that is among the names."""
    known = {key(zone_code(name)) for name in names}
    return next((part for part in (wanted or "").split("+") if part and key(zone_code(part)) in known), wanted)


def _distinct(table: Table, column: int, kept: Array) -> list[str]:
    names = table.text(column).filter(kept).unique().to_pylist()
    return [name for name in names if name and name != table.header[column]]


def _series_column(table: Table, when: When, price: int, wanted: str | None, kept: Array) -> int | None:
    """Where most times come again with other prices, the column that says why."""

    def codes(column: int) -> Array:
        return np.asarray(table.text(column).filter(kept).dictionary_encode().indices.to_numpy(), dtype=np.int64)

    def count(column: int) -> int:
        return len(pd.unique(times << 31 | codes(column)))

    times = codes(when.time) if when.date is None else pd.factorize(codes(when.date) << 31 | codes(when.time))[0]
    distinct = len(pd.unique(times))
    if len(times) < 1.3 * distinct or count(price) < 1.2 * distinct or distinct == 0:
        return None
    found = {}
    for column, name in enumerate(table.header):
        is_label = holds(table, column) is Holds.TEXT or "id" in ideas(name) or key(name).endswith("id")
        if column not in {*when.columns(), price} and is_label and count(column) >= 1.3 * distinct:
            names = _distinct(table, column, kept)
            if 1 < len(names) <= _MOST_SERIES:
                is_wanted = key(zone_code(_part(wanted, names) or "?")) in {key(zone_code(each)) for each in names}
                found[column] = is_wanted, any(map(is_zone, names)), holds(table, column) is Holds.TEXT, -len(names)
    return max(found, key=found.__getitem__, default=None)


def find_unit(table: Table, column: int, kept: Array, series: str | None, usual: str) -> Unit:
    """From the column's name; what that leaves open, from columns of units, the title, and the publisher's habit."""
    statements = [table.header[column]]
    for position, name in enumerate(table.header):
        if position != column and re.fullmatch(r"(price|meta\w*)?(currency|units?|uom|einheit)", key(name)):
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
