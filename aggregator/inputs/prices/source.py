"""What every layout of prices is given."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ..parsing.headers import key
from ..parsing.ledger import Ledger
from ..parsing.margins import is_record, without_unit_rows
from ..parsing.named import named_positions
from ..parsing.reading import PRICE_ROLES, Reading
from ..parsing.respelling import respelled
from ..parsing.sources import Document
from ..parsing.tables import Table, read_table
from .tables.columns import is_header
from .tables.reshaping import one_row_each


@dataclass(frozen=True, eq=False)
class Source:
    document: Document
    reading: Reading
    ledger: Ledger

    @cached_property
    def table(self) -> Table:
        """With one row for each price. It is parsed only if a layout asks for it."""
        content = self.document.content
        table = content if isinstance(content, Table) else read_table(self.document, self._is_header, is_record)
        return one_row_each(respelled(without_unit_rows(table, self.ledger)), self.ledger)

    @cached_property
    def keys(self) -> list[str]:
        """The names of its columns, as `key` spells them."""
        return [key(name) for name in self.table.header]

    def _is_header(self, cells: Sequence[str]) -> bool:
        names = self.reading.named_columns
        if not any(role in PRICE_ROLES and not name.lower().startswith("column") for role, name in names.items()):
            return is_header(cells)
        return (
            sum(map(bool, cells)) > 0
            and len(cells) > 1
            and named_positions(cells, self.reading, PRICE_ROLES) is not None
        )
