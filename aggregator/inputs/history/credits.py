"""OCPI's charge detail records, among which a credit cancels a record by repeating it."""

from __future__ import annotations

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from ..layouts import TableReader
from ..parsing.headers import first_match
from ..parsing.numbers import NOTHING
from ..parsing.tables import Table


def skip_credits(readers: Sequence[TableReader]) -> None:
    """A credit may stand in another file than its original."""
    billed = [each for each in readers if first_match(each.table.header, ["id"]) is not None]
    if not any(first_match(each.table.header, ["creditreferenceid"]) is not None for each in billed):
        return
    credits = [_credits(each.table) for each in billed]
    cancelled = pa.concat_arrays([each.drop_null() for each in credits])
    for reader, credit in zip(billed, credits, strict=True):
        ids = _within_party(reader.table, _column(reader.table, "id"))
        is_void = pc.or_(credit.is_valid(), pc.is_in(ids, cancelled)).to_numpy(zero_copy_only=False)
        reader.rows.skip(is_void, "that are a credit, or cancelled by one")


def _credits(table: Table) -> pa.Array:
    """The record that each row cancels, or null."""
    references = _column(table, "creditreferenceid")
    return pc.if_else(pc.is_in(pc.utf8_lower(references), NOTHING), None, _within_party(table, references))


def _within_party(table: Table, ids: pa.Array) -> pa.Array:
    """Two operators may use one id."""
    return pc.binary_join_element_wise(_column(table, "countrycode"), _column(table, "partyid"), ids, "*")


def _column(table: Table, name: str) -> pa.Array:
    position = first_match(table.header, [name])
    return pa.repeat("", len(table.lines)) if position is None else table.text(position)
