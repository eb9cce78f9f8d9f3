"""What a column can be for."""

from __future__ import annotations

from collections.abc import Sequence

from .headers import first_match
from .identifiers import SITE_NAMES


def column_for(header: Sequence[str], role: str) -> int | None:
    return first_match(header, {"site": SITE_NAMES}[role])
