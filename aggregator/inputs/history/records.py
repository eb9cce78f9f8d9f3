"""What each file of a history yields."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import tzinfo
from typing import NamedTuple

import pyarrow as pa

from ...domain.history import Kind
from ...formulation import Array


class Who(NamedTuple):
    """For each record. A name of "" is nobody's."""

    names: pa.DictionaryArray
    is_charger: Array
    """Where the name is that of a charger, for want of a better."""
    chargers: pa.DictionaryArray | None = None

    def take(self, rows: Array) -> Who:
        chargers = None if self.chargers is None else self.chargers.filter(rows)
        return Who(self.names.filter(rows), self.is_charger[rows], chargers)


@dataclass(frozen=True, eq=False)
class Records:
    """The sound rows of one file."""

    file: str
    kind: Kind
    zone: tzinfo | None
    who: Who
    lines: Array
    start: Array
    end: Array
    amount: Array
    stated_end: Array | None = None
    site: pa.DictionaryArray | None = None
    is_sampled: bool = False
    """Drawn from a survey, so that a record is no row of the file."""
