"""Which cells of a meter's export are import, which are export, and in what unit."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from itertools import product

import pandas as pd
import pyarrow.compute as pc

from ...errors import listed, shown
from ...formulation import Array
from ..layouts import TableReader
from ..parsing.contents import Holds, holds, is_dated, sample
from ..parsing.headers import KW_PER_UNIT, words
from ..parsing.roles import PART, column_for, means
from ..parsing.tables import Table
from ..parsing.vocabulary import flow_of, ideas
from ..prices.quotes import parse_unit
from ..prices.tables.columns import find_times
from ..prices.tables.reshaping import is_matrix
from ..prices.tables.timing import require_times

ROLES = ("import", "export")
_FLOWS = {"net": "import", "import": "import", "consumption": "import", "export": "export", "generation": "export"}
_NUMBERS = (Holds.NUMBERS, Holds.SERIALS)
_OBIS = re.compile(r"(1[-.]\d\d?[:.])?[1-8]\.(8|9|5|29)\.\d\b(?!\d).*")
_CHOOSE = "Choose with --columns import=... and export=..., or add some up: import=A+B"
_MOST_LABELS = 12


def unit_in(text: str) -> str | None:
    """Not in a rate, such as `EUR/kWh`."""
    found = [word for word in words(re.sub(r"(?i)/ ?[km]?wh", "", text)) if word in KW_PER_UNIT]
    return "kw" if re.search(r"(?i)kwh ?/ ?h\b", text) else next(iter(found), None)


def is_header(cells: Sequence[str], named: Mapping[str, int]) -> bool:
    timed = [cell for cell in cells if ideas(cell) & {"time", "period", "start", "end"}]
    amounts = [cell for cell in cells if cell not in timed and (flow_of(cell) in _FLOWS or _is_amount(cell))]
    return bool(named) or is_matrix(cells) or bool(timed and amounts and not any(map(is_dated, cells)))


def _is_amount(name: str) -> bool:
    return bool(unit_in(name) or ideas(name) & {"value", "amount", "energy", "power"})


def find_channels(reader: TableReader) -> None:
    table = reader.table
    reader.use({"site": reader.at.get("site", column_for(table.header, "site"))})
    obis = [at for at in reader.unused() if (cells := sample(table, at)) and all(map(_OBIS.fullmatch, cells))]
    obis = [at for at in obis if len(table.text(at).unique()) <= _MOST_LABELS]
    codes = [at for at in reader.unused() if at in obis or _is_code(table, at)]
    table = _finest(table.without(codes))
    find_times(reader, table)
    require_times(reader)
    if not reader.columns.keys() & ROLES:
        reader.use(_by_name(reader, table))
    labels = [*obis, *(at for at in reader.unused() if holds(table, at) is Holds.TEXT)]
    labels = [at for at in labels if len(reader.table.text(at).unique()) <= _MOST_LABELS]
    if len(reader.columns.keys() & ROLES) == 1:
        _by_label(reader, labels)
    _by_unit(reader, labels)


def _is_code(table: Table, column: int) -> bool:
    """The number of an account, a meter or a row would pass for a reading, or for a Unix time."""
    name, cells = table.header[column], sample(table, column)
    if len(table.lines) < 2 or not cells or not all(cell.isdecimal() for cell in cells):
        return False
    counts_rows = len(cells) > 20 and cells[:20] in ([str(first + n) for n in range(20)] for first in (0, 1))
    is_counter = counts_rows and int(cells[-1]) >= len(table.lines) - 1 and not ideas(name) & {"time", "period"}
    is_repeated = len(set(cells)) == 1 or len(set(cells)) <= min(_MOST_LABELS, len(cells) / 10)
    shortest = min(map(len, cells))
    is_number = is_repeated and shortest > 4 and not unit_in(name) and not ideas(name) & {"time", "period"}
    is_number &= not means(name, "register") and (len(set(cells)) == 1 or not (flow_of(name) or _is_amount(name)))
    is_dated_so = holds(table, column) is Holds.DATES
    return not is_dated_so and (
        is_number or (len(set(cells)) == 1 and shortest > 9) or (is_counter and len(table.lines) > 100)
    )


def _finest(table: Table) -> Table:
    """Of several tables side by side, each with its own times, such as one of days and one of quarter-hours."""
    blocks, kinds = [list[int]()], [holds(table, at) for at in range(len(table.header))]
    dated = [
        at
        for at, kind in enumerate(kinds)
        if kind in (Holds.MOMENTS, Holds.DATES) and "logged" not in ideas(table.header[at])
    ]
    for at in range(len(kinds)):
        if at in dated and set(dated) & set(blocks[-1]) and any(kinds[each] in _NUMBERS for each in blocks[-1]):
            blocks.append([])
        blocks[-1].append(at)
    blocks = [block for block in blocks if any(kinds[at] in _NUMBERS for at in block)]
    if len(blocks) < 2:
        return table

    def times_of_day(block: Sequence[int]) -> int:
        texts = (" ".join(table.text(at)[:100].to_pylist()) for at in block)
        return max(len(set(re.findall(r"\d\d?:\d\d", text))) for text in texts)

    counts = list(map(times_of_day, blocks))
    if max(counts) < min(20, 0.8 * len(table.lines)):
        return table
    return table.without(
        [at for block, count in zip(blocks, counts, strict=True) if count < 0.6 * max(counts) for at in block]
    )


def _by_name(reader: TableReader, table: Table) -> dict[str, list[int]]:
    numbers = {at: table.header[at] for at in reader.unused() if holds(table, at) in _NUMBERS}
    # A matrix's cells are called `price`.
    numbers = {
        at: name
        for at, name in numbers.items()
        if name == "price" or not ("price" in ideas(name) or parse_unit(name).currency)
    }
    filled = {at: len(sample(table, at)) for at in numbers}
    by_flow: dict[str | None, list[int]] = {}
    for at, name in numbers.items():
        is_else = ideas(name) & {"id", "money", "attribute"} and not (
            unit_in(name) or flow_of(name) or "power" in ideas(name)
        )
        # Such as each day's total in its first row. Export, and a tariff's part, may well be rare.
        is_rare = (
            10 * filled[at] < max(filled.values())
            and _FLOWS.get(flow_of(name) or "") != "export"
            and not _is_part(name)
        )
        if not is_else and not is_rare:
            by_flow.setdefault(flow_of(name), []).append(at)
    if supplied := by_flow.pop("supply", None):
        by_flow.setdefault("export" if "import" in by_flow else "import", supplied)
    if "net" in by_flow and not {"import", "export"} <= by_flow.keys():
        return {"import": _one_quantity(reader, "import", by_flow["net"])}
    if by_flow.keys() & _FLOWS == {"import", "generation"}:
        raise reader.unknown("there is import and generation, and no export", _CHOOSE, "import", list(numbers))
    # What crosses the meter goes before what is used and made behind it.
    if "import" in by_flow and ("export" in by_flow or "generation" not in by_flow):
        imports, exports = by_flow["import"], by_flow.get("export", [])
    else:
        imports, exports = by_flow.get("consumption", []), by_flow.get("generation") or by_flow.get("export", [])
    plain = by_flow.get(None, [])
    imports = imports or [at for at in plain if _is_amount(numbers[at])]
    if not imports and not exports and plain:  # under a name that says nothing, it must be the only one that could be
        varying = [at for at, name in numbers.items() if "id" not in ideas(name) and len(set(sample(table, at))) > 2]
        imports = sorted({*plain, *(at for at in varying if flow_of(numbers[at]) is None)})
    if not exports and (others := [at for at in plain if unit_in(numbers[at]) and at not in imports]):
        names = listed(numbers[at] for at in others)
        if any(_take_turns(table, imports[0], at) for at in others):
            raise reader.unknown(f"one of {names} may be export", _CHOOSE, "import", [*imports, *others])
        reader.ledger.note(
            f"{table.name}: these columns are not used: {names}. For export, give --columns import=...,export=..."
        )
    return {
        role: _one_quantity(reader, role, each) for role, each in (("import", imports), ("export", exports)) if each
    }


def _by_label(reader: TableReader, labels: Sequence[int]) -> None:
    """One column of readings, where each row says which way the power flows."""
    table, (role,) = reader.table, reader.columns.keys() & ROLES
    flows = {at: {cell: flow_of(cell) for cell in table.names(at).dictionary.to_pylist() if cell} for at in labels}
    directed = {at: {*_FLOWS, "supply"} & set(flows[at].values()) for at in labels}
    column = max(labels, key=lambda at: len(directed[at]), default=None)
    if column is None or not directed[column]:
        if _are_titled_export(table) and role == "import" and not reader.ledger.roles_used & set(ROLES):
            reader.use({"export": reader.columns["import"]})
            reader.drop("import")
        return
    if len(directed[column]) == 1 and (role == "export" or reader.ledger.roles_used & set(ROLES)):
        return
    by_flow: dict[str | None, list[str]] = {}
    for cell, flow in flows[column].items():
        by_flow.setdefault(flow, []).append(cell)
    if supplied := by_flow.pop("supply", None):
        by_flow.setdefault("export" if "import" in by_flow else "import", []).extend(supplied)
    imports = by_flow.get("import") or by_flow.get("net") or by_flow.get("consumption") or by_flow.get(None)
    exports = (
        (by_flow.get("export") if "import" in by_flow else None) or by_flow.get("generation") or by_flow.get("export")
    )
    columns = reader.columns[role]
    reader.drop(role)
    for role, cells in (("import", imports), ("export", exports)):
        if cells:
            reader.use({role: columns})
            # A label that says nothing, such as that of an estimate, is import's unless it has the same times.
            unknown = by_flow.get(None, []) if role == "import" and cells is not by_flow.get(None) else []
            _select_one_quantity(reader, role, column, [*cells, *unknown])


def _select_one_quantity(reader: TableReader, role: str, column: int, cells: list[str]) -> None:
    key = reader.table.key(column)
    cells = reader.stated.get(f"rows.{role}", {}).get(key, cells)
    reader.select({key: cells}, role)
    if len(cells) > 1 and share_times(reader, reader.rows_of(role), column):
        best = _best_names(cells)
        if best is None or any(flow_of(cell) is None for cell in cells):
            problem = f"the rows of {listed(cells)} in '{shown(key)}' have the same times"
            raise reader.refusal(f"rows.{role}:{key}", problem, cells)
        reader.select({key: [cells[at] for at in best]}, role)


def share_times(reader: TableReader, rows: Array, column: int) -> bool:
    """Whether the column tells apart rows that stand for the same period."""
    columns = [at for role in ("site", "date", "time") for at in reader.columns.get(role, [])]
    cells = pd.DataFrame(
        {at: reader.table.text(at).filter(rows).dictionary_encode().indices for at in (*columns, column)}
    )
    return len(cells.drop_duplicates()) > 1.3 * len(cells.drop_duplicates(columns))


def _by_unit(reader: TableReader, labels: Sequence[int]) -> None:
    """Where rows give the same flow as energy and as power, those of energy."""
    for role, column in product(sorted(reader.columns.keys() & ROLES), labels):
        cells = [cell for cell in reader.table.text(column).filter(reader.rows_of(role)).unique().to_pylist() if cell]
        units = {cell: unit_in(cell) for cell in cells if unit_in(cell)}
        if units and len({unit_in(cell) for cell in cells}) > 1:
            best = min(units.values(), key=lambda unit: not str(unit).endswith("h"))
            reader.select({reader.table.key(column): [cell for cell in units if units[cell] == best]}, role)


def _take_turns(table: Table, one: int, other: int) -> bool:
    """As import and export do: as a rule, the other flows only while the one does not."""
    flows, other_flows = (pc.match_substring_regex(table.text(at), "[1-9]").to_numpy(False) for at in (one, other))
    return bool(2 * (flows & other_flows).sum() < other_flows.sum())


def _one_quantity(reader: TableReader, role: str, columns: list[int]) -> list[int]:
    names = [reader.table.label(at) for at in columns]
    if (best := _best_names(names)) is None:
        raise reader.unknown(f"several columns could be the meter's: {listed(names)}", _CHOOSE, role, columns)
    return [columns[at] for at in best]


def _best_names(names: Sequence[str]) -> list[int] | None:
    """Of the same flow in several guises, a period's own energy. Those that differ only in their tariff add up."""

    def doubt(name: str) -> tuple[bool, bool]:
        is_extreme = bool({"max", "min", "maximum", "minimum"} & set(words(name)))
        return is_extreme or "meter" in ideas(name), not (unit_in(name) or "").endswith("h")

    best = [at for at, name in enumerate(names) if doubt(name) == min(map(doubt, names))]
    wholes = [at for at in best if not _is_part(names[at])]
    are_one = len({_without_part(names[at]) for at in best}) == 1
    return wholes if len(wholes) == 1 else best if are_one and not wholes else None


def _without_part(name: str) -> tuple[str, ...]:
    return tuple(re.sub(r"\b[abc]$", "", PART.sub("", " ".join(words(name)))).split())


def _is_part(name: str) -> bool:
    return _without_part(name) != words(name)


def _are_titled_export(table: Table) -> bool:
    """In a title, `export` is as a rule the making of the file."""
    roles = {_FLOWS.get(flow_of(re.sub(r"(?i)export\w*", "", title)) or "") for title in table.titles}
    return roles - {None} == {"export"}


def said_unit(reader: TableReader, role: str) -> str | None:
    """By its columns' names, or else by its rows. --meter-unit may be meant for another file, so it comes after."""
    table, names = reader.table, [reader.table.header[at] for at in reader.columns[role]]
    units = set(filter(None, map(unit_in, names)))
    for at in (each for each in reader.unused() if holds(table, each) is Holds.TEXT):
        if (
            not units
            and len(cells := table.text(at).filter(reader.rows_of(role) & reader.rows.kept).unique()) <= _MOST_LABELS
        ):
            units = set(filter(None, map(unit_in, cells.to_pylist())))
    if len(units) > 1 and f"units.{role}" not in reader.stated:
        raise reader.unknown(f"{listed(names)} differ in unit", _CHOOSE, role, reader.columns[role])
    in_titles = set(filter(None, map(unit_in, table.titles)))
    return next(iter(units), None) or reader.reading.meter_unit or (in_titles.pop() if len(in_titles) == 1 else None)
