"""Which columns name the socket that a session was on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pyarrow.compute as pc

from ...formulation import Array
from ..parsing.contents import sample
from ..parsing.roles import columns_for, means, usual_columns
from ..parsing.tables import Table
from ..parsing.vocabulary import ideas
from .names import BLANK, Names, could_name, is_nobody
from .overlaps import Rows, clash_count

_MOST_PLUGS = 12  # a column with more values would part any sessions, by chance


def socket_columns(table: Table, free: Sequence[str], at: Mapping[str, int], rows: Rows, kept: Array) -> list[int]:
    """A parking space, a kind of plug or an often blank port joins the charger only if it explains its overlaps."""
    columns = _charger_columns(table, free, at)
    spaces = [each for each, name in enumerate(free) if means(name, "parking_space") and each not in columns]
    if not columns:
        return [*([at["site"]] if "site" in at and spaces else []), *spaces[:1]]
    kinds = [each for each, name in enumerate(free) if "port" in ideas(name) and each not in columns]
    kinds = [each for each in kinds if len(table.names(each).dictionary) <= _MOST_PLUGS]
    hints = [each for each in (*spaces, *kinds) if 1 < len(table.names(each).dictionary) <= len(table.lines) / 2]
    if not hints or at.keys() & {"vehicle", "port"}:
        return columns

    def clashing(*more: int) -> int:
        codes = joined(table, [*columns, *more]).names.indices.to_numpy()
        return clash_count(codes[kept], rows.take(kept))

    before = clashing()
    is_often = before >= max(2, kept.sum() / 100)
    return [*columns, *[each for each in hints if is_often and clashing(each) <= before / 10][:1]]


def _charger_columns(table: Table, free: Sequence[str], at: Mapping[str, int]) -> list[int]:
    """Those that together name one socket: the finest charger, what it lies in if it needs that, and its port."""

    def distinct(*columns: int) -> int:
        return len(joined(table, columns).names.dictionary)

    def is_filled(column: int) -> bool:
        return bool(is_nobody(table.names(column)).sum() < len(table.lines) / 10)

    usual = usual_columns(free, "charger")
    meant = [each for each, name in enumerate(free) if means(name, "charger") and could_name(table, each)]
    chargers = [at["charger"]] if "charger" in at else list(dict.fromkeys([*usual, *meant]))
    ports = sorted(columns_for(free, "port"))
    port = [at["port"]] if "port" in at else [each for each in ports if could_name(table, each) and is_filled(each)][:1]
    if not chargers or not len(table.lines):
        return [*([at["site"]] if "site" in at and port else []), *port]
    chargers = list(filter(is_filled, chargers)) or chargers if len(chargers) > 1 else chargers
    finest = max(chargers, key=distinct) if len(chargers) > 1 else chargers[0]
    columns = [finest]
    for other in [*chargers, *([at["site"]] if "site" in at else [])]:
        is_counted = any(max(map(len, sample(table, each)), default=0) <= 3 for each in (finest, other))
        if other != finest and is_counted and distinct(other, *columns) > distinct(*columns):
            columns.insert(0, other)
    return [*columns, *port]


def joined(table: Table, columns: Sequence[int]) -> Names:
    names = table.names(columns[0])
    for column in columns[1:]:
        parts = names.dictionary_decode(), table.names(column).dictionary_decode()
        whole = pc.if_else(pc.is_in(parts[1], BLANK), parts[0], pc.binary_join_element_wise(*parts, "/"))
        names = pc.if_else(pc.is_in(parts[0], BLANK), parts[0], whole).dictionary_encode()
    return Names("/".join(table.header[column] for column in columns), names, is_charger=True)
