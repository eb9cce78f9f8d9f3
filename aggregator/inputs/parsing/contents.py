"""What a column holds, judged by a sample of its cells. A name alone can mislead: `startTime` may be an hour."""

from __future__ import annotations

import re
from collections import Counter
from enum import Enum, auto
from functools import lru_cache

import numpy as np
import pyarrow as pa

from .numbers import NOTHING
from .shapes import masked, shape_facts
from .tables import Table

_SAMPLE = 60
_BLANKS = set(NOTHING.to_pylist())
_CLOCK = re.compile(r"\d\d?[:h]\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?|uhr|h)?\s*(z|[+-]\d\d:?\d\d)?|\d\d?\s*[ap]m")
_DOTTED_CLOCK = re.compile(r"[012]?\d\.[0-5]\d\.[0-5]\d")
_DOTTED_DATE = re.compile(r"(?!0+\.)\d+\.(0[1-9]|1[0-2])\.\d+|(0?[1-9]|1[0-2])\.(?!00)[0-3]\d\.\d+")
_NUMBER = re.compile(r"[-−–+(']?\s*[€$£]?\s*[-−]?[.,]?\d[\d.,'’\s]*(e[+-]?\d+)?[-)]?\s*([€$£]|[km]?wh|[a-z]{3})?")
_MIDNIGHT = re.compile(r"[ t]0?0:00(:00(\.0+)?)?(z|[+-]\d\d(:?00)?)?$| 12:00(:00)? am$")
_SERIAL = re.compile(r"([3-6]\d{4}|[1-3]\d{9}|[1-3]\d{12}|1\d{15}|1\d{18})([.,]\d+)?")
RANGE = r"^(?P<start>.*?)\s+(?:[-–]|to)\s+(?P<end>.*)$"


class Holds(Enum):
    NOTHING = auto()
    MOMENTS = auto()
    DATES = auto()
    CLOCK_TIMES = auto()
    SERIALS = auto()
    """Numbers that would do as Unix times or as a spreadsheet's days."""
    NUMBERS = auto()
    TEXT = auto()


def sample(table: Table, column: int) -> list[str]:
    """Some cells that are not blank, from the top and from all the way down."""
    if column not in table.samples:
        table.samples[column] = _sample(table.cells[column])
    return table.samples[column]


def _sample(cells: pa.Array) -> list[str]:
    if len(cells) > 2 * _SAMPLE:
        cells = cells.take(np.union1d(np.arange(_SAMPLE), np.linspace(0, len(cells) - 1, _SAMPLE).astype(int)))
    try:
        texts = cells.cast(pa.string()).fill_null("").to_pylist()
    except pa.ArrowException:
        return []
    return [text for text in (each[:100].strip().lower() for each in texts) if text not in _BLANKS]


def holds(table: Table, column: int) -> Holds:
    texts = sample(table, column)
    if texts and all(map(_DOTTED_CLOCK.fullmatch, texts)) and not all(map(_DOTTED_DATE.fullmatch, texts)):
        return Holds.CLOCK_TIMES
    kinds = Counter(map(kind_of, texts))
    if kinds[Holds.MOMENTS] + kinds[Holds.DATES] > len(texts) / 2:
        timed = sum(kind_of(text) is Holds.MOMENTS and not _MIDNIGHT.search(text) for text in texts)
        return Holds.MOMENTS if timed else Holds.DATES
    return max(kinds, key=kinds.__getitem__, default=Holds.NOTHING)


@lru_cache(maxsize=4096)
def kind_of(text: str) -> Holds:
    """Of one trimmed cell in lower case."""
    if text in _BLANKS:
        return Holds.NOTHING
    if _SERIAL.fullmatch(text):
        return Holds.SERIALS
    is_digits = text.replace(".", "", 1).isdigit()
    if not is_digits or re.fullmatch(r"(199|20\d)\d(0[1-9]|1[0-2])[0-3]\d(\d\d){0,3}", text):
        halves = re.match(RANGE, text)
        for each in (text, *(halves.groups()[:1] if halves else ())):
            if facts := shape_facts(masked(each.encode()).decode("latin-1")):
                return Holds.MOMENTS if "hour_digits" in facts else Holds.DATES
    return Holds.CLOCK_TIMES if _CLOCK.fullmatch(text) else Holds.NUMBERS if _NUMBER.fullmatch(text) else Holds.TEXT


def holds_ranges(table: Table, column: int, *kinds: Holds) -> bool:
    """Whether most cells are two times, of which the first is of such a kind."""
    halves = [re.match(RANGE, cell) for cell in sample(table, column)]
    timed = [each for each in halves if each and kind_of(each[1]) in kinds and kind_of(each[2]) is not Holds.TEXT]
    return 2 * len(timed) > len(halves)


def is_dated(text: str) -> bool:
    return kind_of(text[:100].strip().lower()) in (Holds.MOMENTS, Holds.DATES, Holds.SERIALS)
