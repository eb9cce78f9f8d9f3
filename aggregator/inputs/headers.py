"""Column names, whatever their case, accents, punctuation and units."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

_UNITS = {"kwh", "wh", "mwh", "kw", "w", "km", "mi", "miles", "m", "utc", "gmt", "local"}
_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ß": "ss"})


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    plain = unicodedata.normalize("NFKD", name[:200].lower().translate(_LETTERS))
    return tuple(re.findall(r"[^\W_]+", "".join(each for each in plain if not unicodedata.combining(each))))


def key(name: str) -> str:
    return "".join(words(name))


def unit_of(name: str) -> str | None:
    return next((word for word in words(name) if word in _UNITS), None)


def matches(header: Sequence[str], names: Iterable[str]) -> list[int]:
    """The positions of the columns that go by any of the names, with or without a unit; the best first."""
    spellings = [(key(cell), "".join(word for word in words(cell) if word not in _UNITS)) for cell in header]
    found = (i for name in names for form in (0, 1) for i, cell in enumerate(spellings) if cell[form] == name)
    return list(dict.fromkeys(found))


def first_match(header: Sequence[str], names: Iterable[str]) -> int | None:
    return next(iter(matches(header, names)), None)
