"""Who charged: the vehicle, else the user, else the card, else the charger's port."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import shown
from ...formulation import Array
from ..layouts import TableReader
from ..parsing.contents import Holds, holds, sample
from ..parsing.headers import key, unit_of
from ..parsing.nested import GROUP
from ..parsing.roles import column_for, columns_for, means, usual_columns
from ..parsing.tables import Table
from ..parsing.vocabulary import UNKNOWN, ideas
from .names import BLANK, Names, by_name, could_name, is_nobody
from .overlaps import Rows, clash_count, clashes_by_name, shared_groups
from .records import Who

_PERSONS = ("vehicle", "user", "card")
_SAMPLE_ROWS = 20_000
_CAR_MAKES = """audi bmw byd chevrolet citroen cupra dacia fiat ford honda hyundai jaguar kia mazda mercedes
    mercedesbenz mg mini mitsubishi nissan opel peugeot polestar porsche renault seat skoda smart tesla toyota
    volkswagen volvo vw""".split()
_MOST_PLUGS = 12  # a column with more values would part any sessions, by chance


def find_who(reader: TableReader, rows: Rows) -> None:
    """It takes the sessions' times to tell, since one car is never in two places."""
    table, at, kept, is_trips = reader.table, reader.at, reader.rows.kept, "distance" in reader.columns
    unused = set(reader.unused())
    free = [
        name if each in unused and not _describes_a_car(table, each) else "" for each, name in enumerate(table.header)
    ]
    places = _socket_columns(table, free, at, rows, kept)
    persons = [at["vehicle"]] if "vehicle" in at else _person_columns(table, free)
    if "vehicle" in at and means(table.header[at["vehicle"]], "charger"):
        for column in _person_columns(table, free)[:1]:
            reader.note(f"'{shown(table.header[column])}' may name who charged better than a charger does")
    if not persons and not is_trips and "charger" not in at:
        persons = _person_by_conduct(reader, free, places, rows)
    if len(persons) > 1 and not is_trips and _is_a_kind(table.names(persons[0]), rows, kept):
        reader.note(f"'{shown(table.header[persons[0]])}' is often in two places, so it names no car")
        persons = persons[1:]
    if "vehicle" in at and "port" in at and "charger" not in at:
        persons, places = [], [at["vehicle"], at["port"]]
    if not persons and not places:
        reader.doubts["columns.vehicle"] = "if a column names the car, the driver or the charger, add it"
    reader.drop("vehicle", "port")
    reader.use({"vehicle": persons, "charger": places})


def read_who(reader: TableReader, rows: Rows) -> Who:
    """A row that one column does not name is looked up in the next."""
    table, is_trips = reader.table, "distance" in reader.columns
    persons = reader.columns.get("vehicle", [])
    places = [*reader.columns.get("charger", []), *reader.columns.get("port", [])]
    charger = _joined(table, places) if places else None
    links = [*(Names(table.header[column], table.names(column)) for column in persons), *([charger] if charger else [])]
    if not links:
        blank = pa.DictionaryArray.from_arrays(np.zeros(len(table.lines), dtype=np.int32), pa.array([""]))
        return Who(blank, np.zeros(len(table.lines), dtype=bool))
    reader.ledger.served("vehicle", *map(table.label, persons[:1] or places))
    names, is_charger = links[0].names, np.full(len(table.lines), links[0].is_charger)
    for link in links[1:]:
        wanting = is_nobody(names) | (not is_trips and _is_shared(names, rows, reader.rows.kept))
        wanting &= ~is_nobody(link.names)
        if (wanting & reader.rows.kept).any():
            reader.rows.mention(wanting, f"no one vehicle is named, so '{shown(link.label)}' stands for it")
            names, is_charger = _filled(names, wanting, link), np.where(wanting, link.is_charger, is_charger)
    blank, nobody = by_name(names, pc.is_in(names.dictionary, BLANK)), is_nobody(names)
    # A rare blank is a fault. Where there are many, they are the guests.
    if is_trips or (blank & reader.rows.kept).sum() <= reader.rows.kept.sum() / 5:
        reader.rows.remove(blank, "without a vehicle")
    if nobody.any() and not is_trips:
        names = pc.if_else(nobody, "", names.dictionary_decode()).dictionary_encode()
    return Who(names, is_charger, charger.names if charger and persons else None)


def _person_columns(table: Table, free: Sequence[str]) -> list[int]:
    def rank(column: int) -> tuple[int, bool, bool]:
        said = ideas(free[column])
        tier = max((at for at, person in enumerate(_PERSONS) if person in said), default=len(_PERSONS))
        return tier, column not in usual, "id" not in said

    usual = usual_columns(free, "vehicle")
    meant = [at for at, name in enumerate(free) if means(name, "vehicle") and could_name(table, at)]
    others = [at for at in meant if at not in usual and not _never_returns(table, at)]
    found = sorted([*usual, *others], key=rank) if others else usual
    # A column that is mostly blank would give a car one name where it is filled, and another elsewhere.
    if len(found) > 1 and _blank_share(table, found[0]) > 0.5:
        found.sort(key=lambda at: _blank_share(table, at) > 0.1)
    return found


def _blank_share(table: Table, column: int) -> float:
    names = table.names(column)
    return float(by_name(names, pc.is_in(names.dictionary, BLANK)).sum() / max(len(names), 1))


def _describes_a_car(table: Table, column: int) -> bool:
    """`Car kW` is a rating, and `Vehicle` beside `Model` may be the make. Alone, `Tesla` is a household's car."""
    name = table.header[column]
    if unit_of(name) in ("kw", "kwh", "km"):
        return True
    if "vehicle" not in ideas(name) or column_for(table.header, "model") is None:
        return False
    cells = sample(table, column)
    return 2 * sum(key(cell) in _CAR_MAKES for cell in cells) > len(cells)


def _never_returns(table: Table, column: int) -> bool:
    """Such as a code of authorisation, which is new for each session."""
    return len(table.lines) >= 100 and len(table.names(column).dictionary) > 0.99 * len(table.lines)


def _person_by_conduct(reader: TableReader, free: Sequence[str], places: Sequence[int], rows: Rows) -> list[int]:
    """A column under any name whose values return, move between chargers, and are never in two places at once."""
    table, ledger, some = reader.table, reader.ledger, np.flatnonzero(reader.rows.kept)
    charger = _joined(table, places) if places else None
    some = some[np.argsort(rows.start[some])[:_SAMPLE_ROWS]] if len(some) > _SAMPLE_ROWS else some
    for column, name in enumerate(free):
        if not key(name) or column in places or (name != GROUP and ideas(name) - {UNKNOWN, "id", *_PERSONS}):
            continue
        if holds(table, column) not in (Holds.TEXT, Holds.NUMBERS, Holds.SERIALS):
            continue
        if _has_fractions(table, column) or not could_name(table, column):
            continue
        names = table.names(column)
        if set(names.dictionary[:3].to_pylist()) == {"0", "1"}:
            continue
        named = some[~is_nobody(names)[some]]
        codes, times = names.indices.to_numpy()[named], rows.take(named)
        count = len(np.unique(codes))
        if not 2 <= count <= 0.75 * len(named) or 2 * len(named) < len(some):
            continue
        if charger and len(np.unique([codes, charger.names.indices.to_numpy()[named]], axis=1).T) < 1.2 * count:
            continue
        actual, by_chance = (clash_count(each, times) for each in (codes, np.random.default_rng(0).permutation(codes)))
        if (by_chance >= 8 or ideas(name) & set(_PERSONS)) and actual <= by_chance / 10:
            reader.note(
                f"'{shown(name)}' was taken to name who charged, since its values are hardly ever in "
                "two places at once. If it does not, give --columns vehicle=.."
            )
            reader.doubts["columns.vehicle"] = "its values are hardly ever in two places at once"
            return [column]
        if actual <= by_chance / 10:
            ledger.note(
                f"{table.name}: '{shown(name)}' may name who charged. If so, give --columns vehicle={shown(name)}"
            )
    return []


def _has_fractions(table: Table, column: int) -> bool:
    cells = sample(table, column)
    return holds(table, column) is Holds.NUMBERS and any(
        "." in cell.removesuffix(".0") or "," in cell for cell in cells
    )


def _is_shared(names: pa.DictionaryArray, rows: Rows, kept: Array) -> Array:
    """A pool card, a car's model, or 0 for every guest."""
    codes, shared = names.indices.to_numpy(), np.zeros(len(names.dictionary), dtype=bool)
    if kept.any():
        found = shared_groups(*clashes_by_name(codes[kept], rows.take(kept)))
        shared[: len(found)] = found
    return np.asarray(shared[codes])


def _is_a_kind(names: pa.DictionaryArray, rows: Rows, kept: Array) -> bool:
    """Such as a model's number. Where several are plainly shared, the rarer ones are too."""
    named = kept & ~is_nobody(names)
    shared = _is_shared(names, rows, named) & named
    return bool(2 * shared.sum() > named.sum()) and len(np.unique(names.indices.to_numpy()[shared])) > 1


def _filled(names: pa.DictionaryArray, wanting: Array, other: Names) -> pa.DictionaryArray:
    """Charger 7 is not user 7."""
    theirs = other.names.dictionary
    labelled = pc.binary_join_element_wise(other.label, theirs, " ")
    distinct = pc.if_else(pc.is_in(theirs, names.filter(~wanting).dictionary_decode().unique()), labelled, theirs)
    return pc.if_else(wanting, distinct.take(other.names.indices), names.dictionary_decode()).dictionary_encode()


def _socket_columns(table: Table, free: Sequence[str], at: Mapping[str, int], rows: Rows, kept: Array) -> list[int]:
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
        codes = _joined(table, [*columns, *more]).names.indices.to_numpy()
        return clash_count(codes[kept], rows.take(kept))

    before = clashing()
    is_often = before >= max(2, kept.sum() / 100)
    return [*columns, *[each for each in hints if is_often and clashing(each) <= before / 10][:1]]


def _charger_columns(table: Table, free: Sequence[str], at: Mapping[str, int]) -> list[int]:
    """Those that together name one socket: the finest charger, what it lies in if it needs that, and its port."""

    def distinct(*columns: int) -> int:
        return len(_joined(table, columns).names.dictionary)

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


def _joined(table: Table, columns: Sequence[int]) -> Names:
    names = table.names(columns[0])
    for column in columns[1:]:
        parts = names.dictionary_decode(), table.names(column).dictionary_decode()
        whole = pc.if_else(pc.is_in(parts[1], BLANK), parts[0], pc.binary_join_element_wise(*parts, "/"))
        names = pc.if_else(pc.is_in(parts[0], BLANK), parts[0], whole).dictionary_encode()
    return Names("/".join(table.header[column] for column in columns), names, is_charger=True)
