"""Which cells of a meter's export are import, which are export, and in what unit."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import TypeVar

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
from ..prices.tables.labels import parse_label
from ..prices.tables.reshaping import is_matrix
from ..prices.tables.timing import require_times

ROLES = ("import", "export")
_Key = TypeVar("_Key", int, str)
_INWARD, _OUTWARD = ("net", "import", "consumption"), ("export", "generation")
_NUMBERS = (Holds.NUMBERS, Holds.SERIALS)
_OBIS = re.compile(r"(1[-.]\d\d?[:.])?\d\d?\.([5789]|29)\.\d\b(?!\d).*")
_CHOOSE = "Choose with --columns import=... and export=..., or add some up: import=A+B"
_MOST_LABELS = 12


def unit_in(text: str) -> str | None:
    """Not in a rate, such as `EUR/kWh`."""
    found = [word for word in words(re.sub(r"(?i)/ ?[km]?wh", "", text)) if word in KW_PER_UNIT]
    return "kw" if re.search(r"(?i)kwh ?/ ?h\b", text) else next(iter(found), None)


def is_header(cells: Sequence[str], named: Mapping[str, int]) -> bool:
    timed = [cell for cell in cells if ideas(cell) & {"time", "period", "start", "end"}]
    flows = (*_INWARD, *_OUTWARD)
    amounts = [cell for cell in cells if cell not in timed and (flow_of(cell) in flows or _is_amount(cell))]
    return bool(named) or is_matrix(cells) or bool(timed and amounts and not any(map(is_dated, cells)))


def _is_amount(name: str) -> bool:
    return bool(unit_in(name) or ideas(name) & {"value", "amount", "energy", "power"})


def find_channels(reader: TableReader) -> None:
    table, is_named = reader.table, bool(reader.columns.keys() & ROLES)
    reader.use({"site": reader.at.get("site", column_for(table.header, "site"))})
    labels = [at for at in reader.unused() if _holds_labels(table, at)]
    readable = _finest(table.without([at for at in reader.unused() if at in labels or _is_code(table, at)]))
    find_times(reader, readable)
    require_times(reader)
    if not is_named:
        _by_name(reader, readable)
    label = _by_label(reader, labels, is_named) if len(reader.columns.keys() & ROLES) == 1 else None
    for role in (each for each in ROLES if each in reader.columns):
        for column in labels:  # where rows give the same flow as energy and as power, those of energy count
            units = {cell: unit_in(cell) for cell in _labels_of(reader, role, column)}
            if len(stated := sorted(set(filter(None, units.values())), key=lambda unit: (unit[-1] != "h", unit))) > 1:
                reader.select({table.key(column): [cell for cell in units if units[cell] == stated[0]]}, role)
        if label is not None and share_times(reader, reader.rows_of(role), label):
            own, key = _labels_of(reader, role, label), table.key(label)
            if (best := _one_quantity({cell: cell for cell in own})) is None or not all(map(flow_of, own)):
                problem = f"the rows of {listed(own)} in '{shown(key)}' have the same times"
                raise reader.refusal(f"rows.{role}:{key}", problem, own)
            reader.select({key: best}, role)


def _labels_of(reader: TableReader, role: str, column: int) -> list[str]:
    return list(reader.table.names(column).filter(reader.rows_of(role) & reader.rows.kept).unique().to_pylist())


def _holds_labels(table: Table, column: int) -> bool:
    cells = sample(table, column)
    are_words = holds(table, column) is Holds.TEXT or (bool(cells) and all(map(_OBIS.fullmatch, cells)))
    return are_words and not all(map(parse_label, cells)) and len(table.text(column).unique()) <= _MOST_LABELS


def _is_code(table: Table, column: int) -> bool:
    """The number of an account, a meter or a row would pass for a reading, or for a Unix time."""
    name, cells = table.header[column], sample(table, column)
    if len(table.lines) < 2 or not all(map(str.isdecimal, cells)) or holds(table, column) not in _NUMBERS:
        return False
    kinds, digits = len(set(cells)), min(map(len, cells))
    if unit_in(name) or ideas(name) & {"time", "period"} or means(name, "register"):
        return kinds == 1 and digits > 9
    counts_rows = len(cells) > 100 and int(cells[-1]) - int(cells[0]) == len(table.lines) - 1 and int(cells[0]) <= 1
    if flow_of(name) or _is_amount(name):
        return counts_rows or (kinds == 1 and digits > 4)
    return counts_rows or kinds == 1 or (kinds <= len(cells) / 10 and digits > 4)


def _finest(table: Table) -> Table:
    """Of several tables side by side, each with its own times, such as one of days and one of quarter-hours."""
    blocks, has_dates, has_numbers = [list[int]()], False, False
    for at, name in enumerate(table.header):
        is_date = holds(table, at) in (Holds.MOMENTS, Holds.DATES) and "logged" not in ideas(name)
        if is_date and has_dates and has_numbers:
            blocks, has_numbers = [*blocks, []], False
        blocks[-1].append(at)
        has_dates, has_numbers = has_dates or is_date, has_numbers or holds(table, at) in _NUMBERS
    blocks = blocks if has_numbers else blocks[:-1]
    texts = ([" ".join(table.text(at)[:100].to_pylist()) for at in block] for block in blocks if len(blocks) > 1)
    times_of_day = [max(len(set(re.findall(r"\d\d?:\d\d", text))) for text in each) for each in texts]
    if (most := max(times_of_day, default=-1)) < min(20, 0.8 * len(table.lines)):
        return table
    return table.without([at for each, n in zip(blocks, times_of_day, strict=True) if n < 0.6 * most for at in each])


def _by_direction(names: Mapping[_Key, str]) -> tuple[list[_Key], list[_Key], list[_Key]]:
    """Of columns or of labels: import's, export's, and those whose names say neither."""
    by_flow: dict[str | None, list[_Key]] = {}
    for each, name in names.items():
        by_flow.setdefault(flow_of(name), []).append(each)
    if supplied := by_flow.pop("supply", None):
        by_flow.setdefault("export" if "import" in by_flow else "import", supplied)
    plain = by_flow.get(None, [])
    if "net" in by_flow and not {"import", "export"} <= by_flow.keys():
        return by_flow["net"], [], []
    # What crosses the meter goes before what is used and made behind it.
    if "import" in by_flow and ("export" in by_flow or not {"generation", "consumption"} <= by_flow.keys()):
        return by_flow["import"], by_flow.get("export") or by_flow.get("generation", []), plain
    return by_flow.get("consumption", []), by_flow.get("generation") or by_flow.get("export", []), plain


def _by_name(reader: TableReader, table: Table) -> None:
    filled = {at: sample(table, at) for at in reader.unused() if holds(table, at) in _NUMBERS}
    fullest = max(map(len, filled.values()), default=0)

    def could_be(at: int, name: str) -> bool:
        is_money = name != "price" and ("price" in ideas(name) or parse_unit(name).currency)  # a matrix's cells
        is_measure = unit_in(name) or flow_of(name) or "power" in ideas(name)
        # Such as each day's total in its first row. Export, and a tariff's part, may well be rare.
        is_rare = 10 * len(filled[at]) < fullest and flow_of(name) not in _OUTWARD and not _is_part(name)
        return not (is_money or is_rare) and bool(is_measure or not ideas(name) & {"id", "money"})

    names = {at: table.header[at] for at in filled if could_be(at, table.header[at])}
    imports, exports, plain = _by_direction(names)
    if imports and exports and {flow_of(names[at]) for at in (*imports, *exports)} == {"import", "generation"}:
        raise reader.unknown("there is import and generation, and no export", _CHOOSE, "import", list(names))
    amounts = [at for at in plain if _is_amount(names[at]) and (unit_in(names[at]) or not _describes(names[at]))]
    # Under a name that says nothing, it must be the only one that could be.
    unnamed = [at for at in plain if not _describes(names[at]) or len(set(filled[at])) > 2]
    imports = imports or amounts or ([] if exports else unnamed)
    if not exports and (others := [at for at in plain if unit_in(names[at]) and at not in imports]):
        unused = listed(names[at] for at in others)
        if any(_take_turns(table, imports[0], at) for at in others):
            raise reader.unknown(f"one of {unused} may be export", _CHOOSE, "import", [*imports, *others])
        reader.note(f"these columns are not used: {unused}. For export, give --columns import=NAME,export=NAME")
    for role, columns in zip(ROLES, (imports, exports), strict=True):
        if (best := _one_quantity({at: names[at] for at in columns})) is None:
            problem = f"several columns could be the meter's: {listed(map(table.label, columns))}"
            raise reader.unknown(problem, _CHOOSE, role, columns)
        reader.use({role: best})


def _describes(name: str) -> bool:
    """Such as a status or a share."""
    return "attribute" in ideas(name) and "power" not in ideas(name)


def _by_label(reader: TableReader, labels: Sequence[int], is_named: bool) -> int | None:
    """One column of readings, where each row, or else a title, may say which way the power flows.

    Returns the column of those labels.
    """
    table, (role,) = reader.table, reader.columns.keys() & ROLES
    columns = reader.columns[role]
    cells = {at: {cell: cell for cell in table.names(at).dictionary.to_pylist() if cell} for at in labels}
    directions = {at: len(set(map(flow_of, cells[at])) - {None, "other"}) for at in labels}
    label = max(labels, key=directions.__getitem__, default=None)
    if label is None or directions[label] <= (is_named or role == "export"):
        # In a title, `export` is as a rule the making of the file.
        titled = {flow_of(re.sub(r"(?i)export\w*", "", title)) for title in table.titles} & {*_INWARD, *_OUTWARD}
        if titled and titled <= set(_OUTWARD) and not is_named:
            reader.drop(role)
            reader.use({"export": columns})
        return None
    imports, exports, plain = _by_direction(cells[label])
    reader.drop(role)
    for role, own in zip(ROLES, ([*imports, *plain], exports), strict=True):
        if own := reader.stated.get(f"rows.{role}", {}).get(key := table.key(label), own):
            reader.use({role: columns})
            reader.select({key: own}, role)
    return label


def share_times(reader: TableReader, rows: Array, label: int) -> bool:
    """Whether the label tells apart rows that stand for the same period."""
    columns = [at for role in ("site", "date", "time") for at in reader.columns.get(role, [])]
    codes = {at: reader.table.text(at).filter(rows).dictionary_encode().indices for at in (*columns, label)}
    distinct = pd.DataFrame(codes).drop_duplicates()
    return len(distinct) > 1.3 * len(distinct.drop_duplicates(columns))


def _take_turns(table: Table, one: int, other: int) -> bool:
    """As import and export do: as a rule, the other flows only while the one does not."""
    flows, other_flows = (pc.match_substring_regex(table.text(at), "[1-9]").to_numpy(False) for at in (one, other))
    return bool(2 * (flows & other_flows).sum() < other_flows.sum())


def _one_quantity(names: Mapping[_Key, str]) -> list[_Key] | None:
    """Of the same flow in several guises, a period's own energy. Those that differ only in their tariff add up."""

    def doubt(name: str) -> tuple[bool, bool]:
        is_extreme = bool({"max", "min", "maximum", "minimum"} & set(words(name)))
        return is_extreme or "meter" in ideas(name), not (unit_in(name) or "").endswith("h")

    best = [at for at, name in names.items() if doubt(name) == min(map(doubt, names.values()))]
    wholes = [at for at in best if not _is_part(names[at])]
    are_one = len({_without_part(names[at]) for at in best}) <= 1
    return wholes if len(wholes) == 1 else best if are_one and not wholes else None


def _without_part(name: str) -> tuple[str, ...]:
    return tuple(re.sub(r"\b[abc]$", "", PART.sub("", " ".join(words(name)))).split())


def _is_part(name: str) -> bool:
    return _without_part(name) != words(name)


def said_unit(reader: TableReader, role: str) -> str | None:
    """By its columns' names, or else by its rows. --meter-unit may be meant for another file, so it comes after."""
    table, names = reader.table, [reader.table.header[at] for at in reader.columns[role]]
    units = set(filter(None, map(unit_in, names)))
    for at in (each for each in reader.unused() if not units and _holds_labels(table, each)):
        units = set(filter(None, map(unit_in, _labels_of(reader, role, at))))
    if len(units) > 1 and f"units.{role}" not in reader.stated:
        raise reader.unknown(f"{listed(names)} differ in unit", _CHOOSE, role, reader.columns[role])
    in_titles = set(filter(None, map(unit_in, table.titles)))
    return next(iter(units), None) or reader.reading.meter_unit or (in_titles.pop() if len(in_titles) == 1 else None)
