"""How chargers are wired: the lines that each is on, and the circuits that it stands behind."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from ...domain.circuits import MAX_DEPTH, Circuit, chain
from ...errors import InputError, listed, shown
from ...formulation import Array
from ..parsing.ledger import Ledger
from ..parsing.reading import Reading
from ..parsing.sources import SMALL_FILE_BYTES, Sources, documents
from .sheet import Sheet

_NAMES = {
    "name": "name circuit id",
    "parent": "parent",
    "limit_kw": "circuit_kw",
    "limit_amps": "circuit_amps",
    "lines": "lines phase",
}
_AS_DIGITS = str.maketrans("RSTABC", "123123", "LN ,;-–/+_")


def as_lines(text: str) -> str | None:
    """`L2 L3 L1`, `STR` and `2-3-1` all as `231`, and `L1-L2` as `1-2`. None if it names no lines."""
    lines = text.upper().translate(_AS_DIGITS)
    if not re.fullmatch("[123]+", lines) or len(set(lines)) < len(lines):
        return None
    return "-".join(lines) if len(lines) == 2 and re.fullmatch(r"[^N]+[-–/][^N]+", text.upper()) else lines


def read_lines(sheet: Sheet, role: str = "lines") -> Array:
    stated = sheet.stated(role)
    lines = np.array([as_lines(text) or "" for text in stated], dtype=object)
    sheet.fault((lines == "") & (stated != ""), role, "names no lines. Write L2, L2 L3 L1, or L1-L2")
    return lines


def read_circuits(sources: Sources, reading: Reading, ledger: Ledger) -> dict[str, Circuit]:
    """A fuse that is misread protects nothing, so any fault is an error."""
    circuits, places = dict[str, Circuit](), dict[str, str]()
    for document in documents(sources, ledger, reading.encoding, SMALL_FILE_BYTES):
        sheet = Sheet(document, reading, ledger, _NAMES, ["name"])
        if not sheet.columns.keys() & {"limit_kw", "limit_amps"}:
            raise InputError(
                f"{document.name} has no limits. Its columns are: {sheet.table.columns_found()}. "
                "It needs limit_kw or limit_amps."
            )
        if not len(sheet):
            raise InputError(f"{document.name} has no rows under its header. Add the circuits, or leave it out.")
        sheet.note_unused()
        names = sheet.texts("name")
        sheet.fault(names == "", "name", "is blank. Name the circuit or charger")
        limits = sheet.numbers("limit_kw", 0, 1e6), sheet.numbers("limit_amps", 0, 1e5)
        rows = map(Circuit, sheet.stated("parent"), *limits, read_lines(sheet))
        for row, (name, circuit) in enumerate(zip(names, rows, strict=True)):
            if name in circuits:
                raise InputError(f"{sheet.table.place(row)}: '{shown(name)}' is also in {places[name]}. Keep one.")
            circuits[name], places[name] = circuit, sheet.table.place(row)
    require_a_tree(circuits, places.__getitem__)
    return circuits


def require_a_tree(circuits: dict[str, Circuit], place: Callable[[str], str]) -> None:
    """`place` says where each is stated."""
    for name, circuit in circuits.items():
        if circuit.parent and circuit.parent not in circuits:
            raise InputError(
                f"{place(name)}: the parent '{shown(circuit.parent)}' has no row. Add one, or name one of: "
                f"{listed(circuits)}."
            )
    for name in circuits:
        if len(chain(circuits, name)) > MAX_DEPTH:
            raise InputError(
                f"{place(name)}: the parents of '{shown(name)}' form a loop, or go more than {MAX_DEPTH} deep. "
                "Leave the outermost one's parent blank."
            )
