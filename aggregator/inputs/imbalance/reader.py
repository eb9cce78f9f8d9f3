"""Imbalance prices: find the short and the long column, and read each as day-ahead prices are read."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from ...domain.imbalance import Imbalance
from ...domain.prices import Prices
from ...errors import InputError, listed
from ..parsing.headers import key, words
from ..parsing.ledger import Ledger
from ..parsing.reading import Reading
from ..parsing.roles import column_for
from ..parsing.sources import SMALL_FILE_BYTES, Sources, documents
from ..parsing.tables import Table, read_table
from ..prices.quotes import parse_unit
from ..prices.reader import quotes_in
from ..prices.series import as_series

_SIDES = {
    "short": set("short shortage deficit negative unterdeckt afnemen".split()),
    "long": set("long surplus positive uberdeckt invoeden".split()),
}
_SIGNS = {"short": r"[-−–] ?imbalance", "long": r"\+ ?imbalance"}
_IMBALANCE = ("imbalance", "rebap", "onbalans", "ubalance", "ausgleichsenergie")
_OTHER_THINGS = set("scarcity incentive neutrality volume total da spot dayahead ahead".split())


def read_imbalance(sources: Sources, reading: Reading, currency: str | None) -> tuple[Imbalance, Ledger]:
    """`currency` is that of the day-ahead prices, if it is known."""
    ledger, long_ledger = Ledger("Imbalance"), Ledger("Imbalance")
    found = documents(sources, ledger, reading.encoding, SMALL_FILE_BYTES)
    tables = [read_table(each, lambda cells: sum(map(bool, cells)) > 1 and bool(_prices(cells))) for each in found]
    source = tables[0].name
    if len(tables) > 1:
        source += f" (with {len(tables) - 1:,} more)"
    # What the user says of columns, units and clocks is about the day-ahead prices.
    plain = replace(reading, columns=None, price_unit=None, price_clock=None, stamps=None)

    def series(side: str, account: Ledger) -> Prices:
        narrowed = [_narrowed(table, side, currency, ledger) for table in tables]
        parts = [quotes_in(each, replace(plain, columns={"price": each.header[-1]}), account) for each in narrowed]
        if not any(len(part.lines) for part in parts):
            raise InputError(f"{source} holds no {side} price. {account.describe()} Export it again.")
        prices = as_series(parts, source, plain, account)
        if currency and prices.currency and prices.currency != currency:
            raise InputError(
                f"{source} is in {prices.currency}, and the day-ahead prices are in {currency}. Give both in one."
            )
        return prices

    imbalance = Imbalance(series("short", ledger), series("long", long_ledger))
    ledger.include(long_ledger, " on the long side")
    ledger.roles_used.clear()
    ledger.readings[:] = [each.partition(" (else")[0] for each in ledger.readings]
    # The price reader saw the columns under other names than the file's.
    ledger.columns[:] = [each for each in ledger.columns if each.startswith(tuple(_SIDES))]
    # Its advice on --price-unit is for day-ahead prices, whose currency these share.
    ledger.notes[:] = [each for each in ledger.notes if "--price-unit" not in each]
    return imbalance, ledger


def _prices(header: Sequence[str]) -> dict[str, list[int]]:
    """The columns that could hold each side's price; none unless both sides have one."""
    said = {i: set(words(name)) for i, name in enumerate(header) if _may_be_price(name)}
    sides = {
        side: [i for i in said if said[i] & names or re.match(_SIGNS[side], header[i].lower())]
        for side, names in _SIDES.items()
    }
    if any(sides.values()):
        return sides if all(sides.values()) else {}
    named = [i for i in said if any(word in key(header[i]) for word in _IMBALANCE)]
    single = named or [i for i in said if _is_priced(header[i])]
    return dict.fromkeys(_SIDES, single) if single else {}


def _may_be_price(name: str) -> bool:
    said = set(words(name))
    is_amount = bool(said & {"mw", "mwh", "kw", "kwh"}) and not _is_priced(name)
    return not (is_amount or said & _OTHER_THINGS or said & {"period", "area", "zone", "unit", "time"})


def _is_priced(name: str) -> bool:
    return bool(parse_unit(name).currency or re.search(r"price|preis|prijs|pris|(/|per)[ _]?[km]wh", name.lower()))


def _narrowed(table: Table, side: str, currency: str | None, ledger: Ledger) -> Table:
    """The table with one side's prices as its only ones, under names that the price reader knows."""
    sides = _prices(table.header)
    if not sides:
        raise InputError(
            f"{table.name} is not a table of imbalance prices. Its columns are: {table.columns_found()}. "
            "It needs start, and short_price_per_kwh with long_price_per_kwh, or one imbalance_price_per_kwh."
        )
    columns = [each for each in sides[side] if _is_priced(table.header[each])] or sides[side]
    if len(columns) > 1:
        columns = [each for each in columns if parse_unit(table.header[each]).currency == currency] or columns
    if len(columns) > 1:
        names = listed(table.header[each] for each in columns)
        raise InputError(f"{table.name} has several columns that could be the {side} price: {names}. Keep one.")
    name = table.header[columns[0]]
    ledger.served(side, name)
    if sides["short"] == sides["long"]:
        ledger.note(f"{table.name}: '{name}' was taken as the price of both short and long energy.")
    label = "price " + re.sub(r"\s+-\s+\w+\|.*", "", name)  # ENTSO-E's area is not a bidding zone
    has_unit = any(parse_unit(text).to_per_kwh for text in (name, *table.titles))
    if not has_unit and column_for(table.header, "unit") is None:
        if key(name) != side and parse_unit(name).currency is None:
            raise InputError(
                f"{table.name} does not state the unit of '{name}'. Add it to the name, as in '{name} (EUR/MWh)'."
            )
        unit = f"{parse_unit(name).currency or 'EUR'}/MWh"
        ledger.note(f"{table.name} states no unit, and was taken to be in {unit}, as such prices are published.")
        label += f" {unit}"
    is_priced = {position for position, cell in enumerate(table.header) if _is_priced(cell) and _has_amounts(cell)}
    kept = [at for at in range(len(table.header)) if at not in {*is_priced, *sides["short"], *sides["long"]}]
    header = [re.sub(r"(?i)^(imbalance )?settlement period|^isp\b", "MTU", table.header[at]) for at in kept]
    if header and not header[0]:  # as pandas saves an index
        header[0] = "start"
    return replace(table, header=(*header, label), cells=tuple(table.cells[at] for at in (*kept, columns[0])))


def _has_amounts(name: str) -> bool:
    return not set(words(name)) & {"area", "zone", "unit"}
