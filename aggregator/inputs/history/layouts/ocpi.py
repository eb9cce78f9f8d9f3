"""OCPI's charge detail records. Their times are UTC, and a credit cancels a record by repeating it."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import UTC

import pyarrow as pa
import pyarrow.compute as pc

from ...parsing.headers import first_match
from ...parsing.ledger import RowFilter, RowStatus
from ...parsing.numbers import NOTHING
from ...parsing.tables import Table
from ..records import Job, Records
from . import general

_OWN_NAMES = ["cdrtokenuid", "cdrtokencontractid", "authmethod"]


def recognises(header: Sequence[str]) -> bool:
    is_credited = None not in (first_match(header, [name]) for name in ("creditreferenceid", "id"))
    is_billed = all(first_match(header, [name]) is not None for name in ("authid", "totalenergy", "id"))
    return (first_match(header, _OWN_NAMES) is not None or is_credited or is_billed) and general.recognises(header)


def read(tables: Sequence[Table], job: Job) -> list[Records]:
    credits = [_credits(table) for table in tables]
    cancelled = pa.concat_arrays([each.drop_null() for each in credits])
    parts = []
    for table, credit in zip(tables, credits, strict=True):
        sieve = RowFilter(job.ledger, table.name, table.lines)
        is_void = pc.or_(credit.is_valid(), pc.is_in(_within_party(table, _column(table, "id")), cancelled))
        sieve.remove(
            is_void.to_numpy(zero_copy_only=False), "that are a credit, or cancelled by one", RowStatus.SKIPPED
        )
        is_utc = first_match(table.header, _OWN_NAMES) is not None
        parts.append(general.records_in(table, job, sieve, UTC if is_utc else None))
    return parts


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
