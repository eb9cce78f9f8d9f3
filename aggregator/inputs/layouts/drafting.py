"""The layout that was found for a file, as TOML; for one that is refused, the nearest guess."""

from __future__ import annotations

from textwrap import wrap

from ...errors import InputError, listed, shown
from ..parsing.contents import Holds, holds, sample
from ..parsing.ledger import Ledger
from ..parsing.reading import Reading
from ..parsing.sources import Document
from ..parsing.tables import LayoutError
from ..parsing.vocabulary import UNKNOWN, ideas
from .layout import OPEN, Layout, as_toml
from .opening import found_out, open_table
from .reader import Schema, TableReader

_MOST_UNUSED = 30
_TIMES = ("start", "end", "time")


def draft_layout(document: Document, given: Layout | None, schema: Schema, reading: Reading) -> str:
    """Each open point is given its first choice and the file is tried again, so that one draft shows them all."""
    trial: Layout = {}
    points: dict[str, LayoutError] = {}
    refusal: InputError | None = None
    while True:
        reader, ledger = None, Ledger(schema.kind.capitalize())
        try:
            reader = open_table(document, given, schema, reading, ledger, trial)
            schema.read(found_out(reader))
            ledger.require_mostly_sound(reading.tolerate)
        except LayoutError as point:
            if point.key and point.key not in points:
                points[point.key] = point
                trial |= _tried(point, reader)
                continue
            refusal = None if point.key and not point.choices else point
        except InputError as error:
            refusal = error
        if reader is None:
            raise refusal or points.popitem()[1]
        return _written(reader, points, refusal)


def _tried(point: LayoutError, reader: TableReader | None) -> Layout:
    table, _, role = point.key.partition(".")
    if reader and ":" in point.key:
        rows, _, column = point.key.partition(":")
        return {rows: reader.layout.get(rows, {}) | {column: point.choices[:1]}}
    if reader is None or table != "columns" or not point.choices:
        return {point.key: point.choices[0]} if point.choices else {}
    tried, at = {point.key: point.choices[:1]}, reader.position(point.choices[0])
    if role in _TIMES and holds(reader.table, at) is not Holds.MOMENTS:  # its dates stand to its left
        dates = [each for each in reader.unused() if each < at and holds(reader.table, each) is Holds.DATES]
        tried |= {f"columns.{role}_date".replace("time_", ""): [each + 1] for each in dates[-1:]}
    return tried


def _written(reader: TableReader, points: dict[str, LayoutError], refusal: InputError | None) -> str:
    table, roles = reader.table, reader.schema.roles.replace("+", "").split()
    layout = {f"columns.{role}": None for role in roles} | reader.layout
    comments = {key: shown(doubt, 200) for key, doubt in reader.doubts.items()}
    for role in reader.columns.keys() & {*_TIMES, "import"}:
        if ideas(table.header[reader.at[role]]) <= {UNKNOWN} and f"columns.{role}" not in reader.stated:
            comments.setdefault(f"columns.{role}", "by its cells alone")
    unused = set(reader.unused())
    for key, point in points.items():
        name, _, column = key.partition(":")
        choices = listed((f'"{shown(each, 30)}"' if isinstance(each, str) else each for each in point.choices), most=6)
        # Of two columns of times, the first is the start.
        if key.startswith("columns.") and 0 < len(point.choices) <= 1 + (key == "columns.start"):
            comments[key] = "OPEN: a guess by its cells"
            continue
        comments[key] = f"OPEN: such as {choices}" if choices else "OPEN"
        layout[name] = (layout.get(name) or {}) | {column: OPEN} if column else OPEN
        unused |= set(reader.columns.get(key.removeprefix("columns."), []))
        refusal = None  # it may be due to the choice that was tried
    above = [f"The layout of {shown(table.name, 200)}, for --layout."]
    above += [f"Settle each line that is marked OPEN. A {OPEN} is refused."] * bool(points)
    above += wrap(f"OPEN: {shown(refusal, 1000)}", 116, break_on_hyphens=False) if refusal else []
    above += [f"No {key}: {doubt}." for key, doubt in comments.items() if layout.get(key) is None and ":" not in key]
    examples = {
        at: next(filter(None, table.text(at)[:100].to_pylist()), "") for at in sorted(unused) if sample(table, at)
    }
    below = [f'{at + 1:>3} "{shown(table.header[at], 60)}": {shown(cell)}' for at, cell in examples.items()]
    below = below and ["Other columns, by position, each with a cell:", *below[:_MOST_UNUSED]]
    return as_toml({key: value for key, value in layout.items() if value is not None}, comments, above, below)
