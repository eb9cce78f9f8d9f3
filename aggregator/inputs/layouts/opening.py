"""From sources to tables, each with its layout: the user's, or else its publisher's and what can be found."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from importlib import resources
from os import PathLike
from pathlib import Path

from ...errors import InputError
from ...options import site_and_path
from ..parsing.headers import key, named_column
from ..parsing.ledger import Ledger
from ..parsing.reading import OPTIONAL_ROLES, Reading, require_encoding
from ..parsing.sources import Document, InMemory, Sources, as_sequence, documents
from ..parsing.tables import read_table
from ..parsing.toml_rows import Row
from .layout import Layout, kind_of_layout, parse_layout
from .reader import Schema, TableReader

_MAX_LAYOUT_BYTES = 1_000_000


def open_tables(
    sources: Sources | Sequence[InMemory], schema: Schema, reading: Reading, ledger: Ledger
) -> Iterator[TableReader]:
    for document, given in with_layouts(sources, schema, reading, ledger):
        yield found_out(open_table(document, given, schema, reading, ledger, {}))


def with_layouts(
    sources: Sources | Sequence[InMemory], schema: Schema, reading: Reading, ledger: Ledger
) -> Iterator[tuple[Document, Layout | None]]:
    """Each document, and the layout that the user gave for it."""
    given = given_layouts(schema, reading)
    for source in as_sequence(sources) or [[]]:
        path = Path(source).resolve() if isinstance(source, str | PathLike) else None
        layout = None if isinstance(source, InMemory) else given.get(path, given.get(None))
        for document in documents(source, ledger, (layout or {}).get("encoding", reading.encoding), schema.limit_bytes):
            yield document, layout


def given_layouts(schema: Schema, reading: Reading) -> dict[Path | None, Layout]:
    """By the file that each is for. One under None is for all other files of its kind."""
    roles = schema.roles.replace("+", "").split()
    allowed = {"columns": roles, "units": schema.units.split(), "reshape": list(schema.reshapes)}
    allowed["registers"] = [role for role in roles if role in ("import", "export")]
    found: dict[Path | None, Layout] = {}
    for each in [] if reading.layout is None else as_sequence(reading.layout):
        file, path = site_and_path(each) if isinstance(each, str) else ("", each)
        if file and not Path(file).exists():
            raise InputError(f"--layout names {file}, which is not there. Write it as FILE=LAYOUT.")
        document = next(documents(path, Ledger("Layout"), None, _MAX_LAYOUT_BYTES))
        top = Row.top_of(document, "Start from what `evagg convert KIND FILE --print-layout` prints.")
        if kind_of_layout(top) == schema.kind:
            layout = parse_layout(top, allowed)
            require_encoding(layout.get("encoding"))
            if found.setdefault(Path(file).resolve() if file else None, layout) != layout:
                raise InputError(f"{path} is a second layout for the {schema.kind}. Give each as --layout FILE=LAYOUT.")
    return found


def stated_by_flags(schema: Schema, reading: Reading) -> Layout:
    options = {"decimal": "decimal", "date_order": "date_order", **schema.flags}
    return {key: getattr(reading, name) for key, name in options.items() if getattr(reading, name) is not None}


def open_table(
    document: Document, given: Layout | None, schema: Schema, reading: Reading, ledger: Ledger, trial: Layout
) -> TableReader:
    """As yet without roles. `trial` is tried as if the user had stated it."""
    stated = stated_by_flags(schema, reading) | (given or {}) | trial
    is_given = given is not None
    named = {role: columns[0] for role, columns in _under("columns", given or {}).items()}
    named |= {schema.column_flags[flag]: name for flag, name in _column_flags(schema, reading).items() if not is_given}
    names = {role: name for role, name in named.items() if not re.fullmatch(r"(?i)(column ?)?\d+|.*\+.*", str(name))}

    def is_header(cells: Sequence[str]) -> bool:
        found = {role: at for role, name in names.items() if (at := named_column(cells, name)) is not None}
        if is_given:
            return len(found) == len(names) > 0
        return names.keys() - found.keys() <= {"date", *OPTIONAL_ROLES} and schema.is_header(cells, found)

    table = schema.tidy(read_table(document, is_header, schema.is_record, stated), ledger)
    layout: Layout = {"kind": schema.kind, "encoding": stated.get("encoding", reading.encoding), **table.place_in_file}
    wanted = stated.get("reshape", () if is_given else schema.reshapes)
    for name, reshape in schema.reshapes.items():
        if name in wanted and (reshaped := reshape(table, ledger)) is not table:
            table, layout["reshape"] = reshaped, [*layout.get("reshape", []), name]
    return TableReader(table, schema, reading, ledger, stated, is_given, layout=layout)


def found_out(reader: TableReader) -> TableReader:
    """With a role for every column that has one."""
    schema = reader.schema
    if not reader.is_given:
        _use_publisher(reader)
        _use_column_flags(reader)
    for role, columns in _under("columns", reader.stated).items():
        if len(columns) > 1 and f"{role}+" not in schema.roles.split():
            raise reader.error(f"its layout has several columns for {role}. Name one")
        reader.use({role: [reader.position(column) for column in columns]})
    for role, cells in {"": reader.stated.get("rows"), **_under("rows", reader.usual | reader.stated)}.items():
        if cells:
            reader.select(cells, role)
    if not reader.is_given:
        schema.find(reader)
    reader.split_range("start" if "start" in reader.columns else "time")
    return reader


def _under(table: str, layout: Layout) -> Layout:
    return {key.partition(".")[2]: value for key, value in layout.items() if key.startswith(f"{table}.")}


def _column_flags(schema: Schema, reading: Reading) -> dict[str, str]:
    return {flag: name for flag, name in reading.named_columns.items() if flag in schema.column_flags}


def _use_column_flags(reader: TableReader) -> None:
    for flag, name in _column_flags(reader.schema, reader.reading).items():
        role = reader.schema.column_flags[flag]
        is_sum = f"{role}+" in reader.schema.roles.split() and name not in reader.table.header
        with suppress(*[InputError] * (flag in OPTIONAL_ROLES)):
            reader.use({role: [reader.position(part.strip()) for part in (name.split("+") if is_sum else [name])]})
            reader.ledger.roles_used.add(flag)


def _use_publisher(reader: TableReader) -> None:
    """A publisher's file is a layout whose columns are patterns, with the `headers` that it is known by."""
    spellings = [f"{key(name)}\n{at}:{key(name)}\n{name.lower()}" for at, name in enumerate(reader.table.header, 1)]

    def first(*patterns: str) -> int | None:
        found = (at for each in patterns for at, name in enumerate(spellings) if re.search(f"(?m)^({each})$", name))
        return next(found, None)

    for usual in _publishers(reader.schema.kind):
        if any(None not in map(first, header) for header in usual["headers"]):
            reader.use({role: first(*patterns) for role, patterns in _under("columns", usual).items()})
            reader.usual = usual
            if "warning" in usual:
                reader.note(usual["warning"])
            return


@cache
def _publishers(kind: str) -> list[Layout]:
    """In the order of their names, in which the first that fits is taken."""
    files = sorted((resources.files(__package__) / "publishers").iterdir(), key=lambda file: file.name)
    layouts = [tomllib.loads(file.read_text("utf-8")) for file in files if file.name.endswith(".toml")]
    for layout in layouts:
        for table in ("columns", "units", "rows"):
            layout |= {f"{table}.{role}": value for role, value in layout.pop(table, {}).items()}
    return [layout for layout in layouts if kind in as_sequence(layout["kind"])]
