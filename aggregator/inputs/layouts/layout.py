"""A layout, and its TOML file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import tomlkit

from ...errors import InputError, shown
from ...options import one_of
from ..parsing.reading import zone_or_offset
from ..parsing.toml_rows import Row

Layout: TypeAlias = dict[str, Any]
"""By TOML's dotted keys, such as `clock` or `columns.start`. A column is a name, or a position counted from 1."""

KINDS = ("history", "prices", "meter", "imbalance", "fleet", "sites", "fees")
OPEN = "?"
"""Stands in a printed layout where the user must choose."""
MAX_HEADER_ROW = 10_000

_PLAIN: Mapping[str, type | Sequence[str]] = {
    "kind": KINDS,
    "encoding": str,
    "sheet": str,
    "header_row": int,
    "separator": (",", ";", "\t", "|"),
    "reshape": list,
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
    "swapped_dates": bool,
    "clock": str,
    "stamps": ("start", "end"),
    "registers": list,
}
_WITH_OWN_ROWS = {"import", "export", "stated_end"}
_TABLES = ("columns", "units", "rows")


def kind_of_layout(top: Row) -> str:
    if (kind := top.get("kind", "").lower()) not in KINDS:
        raise top.error("kind", f'a layout says what it is for, such as kind = "history". Write {one_of(KINDS)}')
    return kind


def parse_layout(top: Row, allowed: Mapping[str, Sequence[str]]) -> Layout:
    """`allowed` has the roles under `columns` and `units`, and the members of each list."""
    top.only([*_PLAIN, *_TABLES])
    layout = {key: _plain(top, key, allowed) for key in _PLAIN if key in top.values}
    for name in ("columns", "units"):
        for table in top.rows(name):
            table.only(allowed[name])
            for role in table.values:
                _require_settled(table, role)
                layout[f"{name}.{role}"] = table.get(role, "") if name == "units" else _columns(table, role)
    for table in top.rows("rows"):
        roles = [key for key, value in table.values.items() if isinstance(value, dict)]
        table.only([*_WITH_OWN_ROWS.intersection(allowed["columns"]), *(table.values.keys() - roles)])
        layout |= {f"rows.{role}": _cells(table.rows(role)[0]) for role in roles}
        layout["rows"] = _cells(table, besides=roles)
    return layout


def _require_settled(table: Row, key: str) -> None:
    if table.values[key] == OPEN:
        raise table.error(key, f"{shown(key)} is still open. Write your choice in place of the {OPEN}")


def _plain(top: Row, key: str, allowed: Mapping[str, Sequence[str]]) -> Any:
    _require_settled(top, key)
    wanted, value = _PLAIN[key], top.values[key]
    if wanted is list:
        if not isinstance(value, list) or not all(each in allowed[key] for each in value):
            raise top.error(key, f"{key} must be a list out of [{', '.join(map(repr, allowed[key]))}]")
    elif isinstance(wanted, type):
        top.get(key, wanted())
    elif (value := str(value).lower()) not in wanted:
        raise top.error(key, f"{key} must be {one_of([tomlkit.item(each).as_string() for each in wanted])}")
    if key == "header_row":
        top.number(key, 0, 0, MAX_HEADER_ROW)
    try:
        zone_or_offset(value if key == "clock" else None)
    except InputError as error:
        raise top.error(key, str(error).removesuffix(".")) from None
    return value


def _columns(table: Row, role: str) -> list[str | int]:
    found = value if isinstance(value := table.values[role], list) else [value]
    if not found or not all(type(each) in (str, int) and each for each in found):
        raise table.error(role, f"{role} must be a column's name in quotes, its position from 1, or a list of such")
    return found


def _cells(table: Row, besides: Sequence[str] = ()) -> dict[str, list[str]]:
    columns = [column for column in table.values if column not in besides]
    for column in columns:
        _require_settled(table, column)
    return {column: table.texts(column) for column in columns}


def as_toml(layout: Layout, comments: Mapping[str, str], above: Sequence[str], below: Sequence[str]) -> str:
    """With a comment beside some of the keys, and lines of comment above and below them."""
    document = tomlkit.document()
    for line in above:
        document.add(tomlkit.comment(line))
    for key in sorted(layout, key=lambda key: ([*_PLAIN, *_TABLES].index(key.partition(".")[0]), "." in key)):
        *path, name = key.split(".")
        is_rows = key.startswith("rows")
        table: Any = document
        for part in (*path, name) if is_rows else path:
            table = table.setdefault(part, tomlkit.table(is_super_table=part == "rows" and "rows" not in layout))
        for each, value in layout[key].items() if is_rows else [(name, layout[key])]:
            is_single = isinstance(value, list) and len(value) == 1 and key not in _PLAIN
            table[each] = item = tomlkit.item(value[0] if is_single else value)
            if comment := comments.get(f"{key}:{each}", comments.get(key)):
                item.comment(comment).trivia.comment_ws = "  "
    return tomlkit.dumps(document) + "".join(f"\n# {line}" for line in below) + "\n" * bool(below)
