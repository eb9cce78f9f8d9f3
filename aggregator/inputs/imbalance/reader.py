"""Imbalance prices: a short and a long column, each read as day-ahead prices are."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from ...domain.imbalance import Imbalance
from ...errors import InputError, listed
from ..layouts import TableReader, open_tables
from ..parsing.contents import Holds
from ..parsing.headers import KW_PER_UNIT, key, words
from ..parsing.ledger import Ledger
from ..parsing.reading import Reading
from ..parsing.roles import means
from ..parsing.sources import Sources
from ..prices.quotes import UNITS, Quotes, Unit, given_unit, parse_unit
from ..prices.reader import as_series, source_name
from ..prices.table import PRICES, read_quotes
from ..prices.tables.choosing import choose_rows, find_unit
from ..prices.tables.columns import TIME_ROLES, find_times, names_a_price
from ..prices.tables.timing import require_times

_SIGNS = {"short": r"[-−–] ?imbalance", "long": r"\+ ?imbalance"}


def read_imbalance(sources: Sources, reading: Reading, currency: str | None) -> tuple[Imbalance, Ledger]:
    """`currency` is that of the day-ahead prices, if it is known."""
    ledger = Ledger("Imbalance")
    schema = replace(IMBALANCE, find=lambda reader: _find(reader, currency))
    readers = list(open_tables(sources, schema, reading, ledger))
    source, found = source_name([each.table.name for each in readers]), []
    for side, parts in zip(_SIGNS, zip(*map(_read_sides, readers), strict=True), strict=True):
        if not any(len(part.lines) for part in parts):
            raise InputError(f"{source} holds no {side} price. {ledger.describe()} Export it again.")
        own = Ledger(ledger.subject)
        found.append(prices := as_series(parts, source, reading, own))
        ledger.include(own)
        if currency and prices.currency and prices.currency != currency:
            raise InputError(
                f"{source} is in {prices.currency}, and the day-ahead prices are in {currency}. Give both in one."
            )
    ledger.require_mostly_sound(reading.tolerate)
    return Imbalance(*found), ledger


def _read_sides(reader: TableReader) -> list[Quotes]:
    require_times(reader)
    found = []
    for side in _SIGNS:
        reader.require(side, f"what the {side} price is", Holds.NUMBERS)
        part = reader.part()
        found.append(read_quotes(part, side, _unit(reader, side)))
        reader.ledger.include(part.ledger, " on the long side" * (side == "long"))
    reader.account_for(*_SIGNS)
    return found


def _unit(reader: TableReader, side: str) -> Unit:
    table, unit_key = reader.table, f"units.{side}"
    if text := reader.stated.get(unit_key):
        return given_unit(text, f"{table.name}: {unit_key}")
    if (unit := find_unit(reader, side, None)).to_per_kwh:
        return unit
    if reader.is_given or (key(reader.name(side)) != side and unit.currency is None):
        problem = f"it does not state the unit of '{reader.name(side)}', as '{reader.name(side)} (EUR/MWh)' would"
        raise reader.refusal(unit_key, problem, UNITS)
    unit, reader.doubts[unit_key] = Unit(unit.currency or "EUR", 1e-3), "the file does not say"
    reader.ledger.note(f"{table.name} states no unit, and was taken to be in {unit}, as such prices are published.")
    return unit


def _find(reader: TableReader, currency: str | None = None) -> None:
    header = reader.table.header
    sides = _prices(header)
    for side, columns in sides.items():
        columns = [at for at in columns if _is_priced(header[at])] or columns
        columns = [at for at in columns if parse_unit(header[at]).currency == currency] or columns
        if len(columns) > 1 and side not in reader.columns:
            problem = f"several columns could be the {side} price: {listed(header[at] for at in columns)}"
            raise reader.unknown(problem, role=side, candidates=columns)
        reader.use({side: reader.at.get(side, columns[0])})
    if sides and sides["short"] == sides["long"]:
        reader.note(f"'{reader.name('short')}' was taken as the price of both short and long energy")
    # The period of settlement is called after its market, which would keep it from being taken for the time.
    names = tuple(re.sub(r"(?i)^(imbalance )?settlement period|^isp\b", "MTU", name) for name in header)
    find_times(reader, replace(reader.table, header=names))
    if sides and "time" in reader.columns:
        choose_rows(reader, reader.at["short"], reader.reading.zone)


def _prices(header: Sequence[str]) -> dict[str, list[int]]:
    """The columns that could hold each side's price; none unless both sides have one."""
    free = {at: name for at, name in enumerate(header) if not means(name, "beside_imbalance")}
    free = {at: name for at, name in free.items() if _is_priced(name) or not KW_PER_UNIT.keys() & words(name)}
    sides = {
        side: [at for at, name in free.items() if means(name, side) or re.match(sign, name.lower())]
        for side, sign in _SIGNS.items()
    }
    if any(sides.values()):
        return sides if all(sides.values()) else {}
    single = [at for at in free if means(free[at], "imbalance")] or [at for at in free if _is_priced(free[at])]
    return dict.fromkeys(_SIGNS, single) if single else {}


def _is_priced(name: str) -> bool:
    return bool(parse_unit(name).currency) or names_a_price(name)


IMBALANCE = replace(
    PRICES,
    kind="imbalance",
    roles=f"{TIME_ROLES} short long",
    units="short long",
    is_header=lambda cells, _: sum(map(bool, cells)) > 1 and bool(_prices(cells)),
    find=_find,
    read=_read_sides,
    flags={},
    column_flags={},
    cure="It needs start, and short_price_per_kwh with long_price_per_kwh, or one imbalance_price_per_kwh.",
)
