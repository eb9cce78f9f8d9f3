"""Lengths of time: `62:45:00`, `1 day, 2:00`, `3h32m29s`, `PT90M`, or a number with a unit in its header."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .contents import Holds, holds, sample
from .headers import formats_in, key, words
from .numbers import NOTHING, Numbers, read_numbers
from .reading import SECONDS_PER_UNIT
from .tables import Table

_UNIT_WORDS = {
    "ms": "ms millis milliseconds",
    "s": "s sec secs second seconds sek sekunden secondes segundos secondi sekunder seconden сек 秒 초",
    "min": "m min mn mins minute minutes minuten minutos minuti minutter minuter minuut minuuttia minut мин 分 分钟 분",
    "h": "h hr hrs hour hours std stunden heures horas ore uur uren timer timmar tuntia godz ч час 小时",
    "d": "d day days tage jours dias",
}
_UNITS = {key(word): unit for unit, listed in _UNIT_WORDS.items() for word in listed.split()}
_AMOUNT = r"\d{1,9}(?:[.,]\d{1,9})?"
_SPELLINGS = (
    r"^(?:(?P<d>\d{1,4})(?: ?days?,? |d ?|\.|\s))?"
    r"(?P<h>\d{1,5}):(?P<min>[0-5]?\d)(?::(?P<s>[0-5]?\d(?:[.,]\d+)?))?(?: ?h)?$",
    r"^(?P<d>\d{1,4}):(?P<h>\d\d):(?P<min>[0-5]\d):(?P<s>[0-5]\d)$",
    r"^(?P<h>\d{1,4}) ?h ?(?P<min>[0-5]\d)$",
    "^p?"
    + "t?".join(
        rf"(?:(?P<{unit}>{_AMOUNT}) ?(?:{'|'.join(_UNIT_WORDS[unit].split())})[.,: ]*)?"
        for unit in ("d", "h", "min", "s")
    )
    + "$",
)


def stated_unit(name: str) -> str | None:
    return next((_UNITS[word] for word in words(name)[::-1] if word in _UNITS), None)


def are_bare_numbers(table: Table, column: int) -> bool:
    has_words = any(re.match(r"[\d.,]+ ?(min|sec|hrs|std)", cell) for cell in sample(table, column))
    is_typed = pa.types.is_duration(table.cells[column].type)
    return holds(table, column) in (Holds.NUMBERS, Holds.SERIALS) and not has_words and not is_typed


def read_seconds(table: Table, column: int, unit: str | None = None) -> Numbers:
    """Bare numbers are in `unit`, or else in the header's; with neither, they are unreadable."""
    cells, name = table.cells[column], table.header[column]
    if pa.types.is_duration(cells.type):
        seconds = cells.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s")
        return Numbers(seconds, np.zeros(len(seconds), dtype=bool))
    encoded = pc.utf8_lower(table.text(column)).dictionary_encode()
    texts, codes = encoded.dictionary, encoded.indices.to_numpy()
    if are_bare_numbers(table, column) and (unit := unit or stated_unit(name)):
        numbers = read_numbers(table, column, None, small=unit in ("h", "d"))
        return Numbers(numbers.values * SECONDS_PER_UNIT[unit], numbers.unreadable)
    if re.search(r"(?<!hh)mmss", key(name)):
        texts = pc.replace_substring_regex(texts, r"^(\d+):(\d\d)$", r"\1m\2s")
    elif any(re.fullmatch(r"(?i)([dtj])\1?:hh?:mm", each) for each in formats_in(name)):
        texts = pc.replace_substring_regex(texts, r"^(\d+):(\d\d?:\d\d)$", r"\1d \2")
    seconds = np.full(len(texts), np.nan)
    for spelling in _SPELLINGS:
        parts = pc.extract_regex(texts, spelling)
        total = np.zeros(len(texts))
        for field, part in zip(parts.type, parts.flatten(), strict=True):
            digits = pc.utf8_lpad(pc.replace_substring(part.fill_null(""), ",", "."), 1, "0")
            total += digits.cast(pa.float64()).to_numpy() * SECONDS_PER_UNIT[field.name]
        seconds = np.where(parts.is_valid().to_numpy(zero_copy_only=False), total, seconds)
    blank = pc.is_in(texts, NOTHING).to_numpy(zero_copy_only=False)
    return Numbers(np.where(blank, np.nan, seconds)[codes], (np.isnan(seconds) & ~blank)[codes])
