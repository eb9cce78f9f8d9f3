"""Column names, whatever their case, accents, punctuation and units."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

KWH_PER_UNIT = {"kwh": 1.0, "wh": 1e-3, "mwh": 1e3}
KW_PER_UNIT = {"kw": 1.0, "kwh": 1.0, "w": 1e-3, "wh": 1e-3, "mw": 1e3, "mwh": 1e3}
"""Or kWh, for those of energy."""
KM_PER_UNIT = {"km": 1.0, "m": 1e-3, **dict.fromkeys(("mi", "mile", "miles"), 1.609344)}
_UNITS = {"kwh", "wh", "mwh", "kw", "w", *KM_PER_UNIT, "utc", "gmt", "local"}
_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ß": "ss", "%": " percent "})
_MIXED_CASE_UNIT = re.compile(r"[kKM]W[hH]|\bmWh|kW")
_SPLIT_UNIT = re.compile(r"(?<![^\W\d_])([kKM])(?:[ _][Ww][Hh]|[Ww][ ·.-][Hh])(?![^\W\d_])")
_SPELLED_UNIT = re.compile(r"(?i)(?:(k)ilo|(m)ega)?[ _-]?watt[ _-]?(?:hours?|stunden?|heures?)")
_OTHER_SCRIPTS = {
    r"к[Вв]т[ ·*⋅.-]?(ч|год)(ас)?|千瓦[时時]|キロワット時|킬로와트시": " kwh ",
    r"М[Вв]т[ ·*⋅.-]?(ч|год)(ас)?|兆瓦[时時]": " mwh ",
    r"\b[Вв]т[ ·*⋅.-]?(ч|год)(ас)?|瓦[时時]": " wh ",
    r"к[Вв]т|千瓦": " kw ",
}
_BRACKETS = re.compile(r"[(\[{（【]([^()\[\]{}（）【】]{1,60})[)\]}）】]")
_CLOCK_OR_STANDARD = re.compile(
    r"[A-Z][a-z]+/[A-Z]\w+(/\w+)?|[A-Z]{1,2}[SD]T(/[A-Z]{3,4})?|(?i:(iso|rfc)[ -]?\d*|(unix|epoch)\b.*"
    r"|24 ?h|[01] ?- ?2[34]|(local|lokale?|heure|hora|ora) ?(time|zeit|tid|tijd|locale?)?|ortszeit)"
)
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    name = _SPELLED_UNIT.sub(lambda unit: f" {unit[1] or unit[2] or ''}wh ".lower(), name[:200])
    for spelling, unit in _OTHER_SCRIPTS.items() if not name.isascii() else ():
        name = re.sub(spelling, unit, name)
    name = _SPLIT_UNIT.sub(r"\1Wh", name)
    spaced = _CAMEL_HUMP.sub(" ", _MIXED_CASE_UNIT.sub(lambda unit: f" {unit[0].lower()} ", name))
    plain = unicodedata.normalize("NFKD", spaced.lower().translate(_LETTERS))
    return tuple(re.findall(r"[^\W_]+", "".join(each for each in plain if not unicodedata.combining(each))))


def key(name: str) -> str:
    return "".join(words(name))


def formats_in(name: str) -> list[str]:
    """What brackets hold that says how a time is written, in any language: `dd.mm.åååå`, `hh:mm`."""
    return [text for text in _BRACKETS.findall(name[:200]) if _is_format(text)]


def _is_format(text: str) -> bool:
    parts = re.findall(r"[^\W_]+", re.sub(r"(?<=d)t(?=h)|z$|am/pm|utc|\bin\b|format", " ", text.lower()))
    is_spelled = len(parts) > 1 and all(len(set(part)) == 1 or part in ("min", "sec", "std") for part in parts)
    is_packed = re.fullmatch(r"(?:([^\W\d])\1+){2,}", "".join(parts)) is not None
    return (is_spelled or is_packed) and not re.search(r"\d", text)


@lru_cache(maxsize=4096)
def without_form(name: str) -> str:
    """Without the brackets that give a time's format, its standard or its clock."""

    def rest(found: re.Match[str]) -> str:
        return " " if _is_format(found[1]) or _CLOCK_OR_STANDARD.fullmatch(found[1].strip()) else found[0]

    return _BRACKETS.sub(rest, name[:200])


def unit_of(name: str) -> str | None:
    return next((word for word in words(name) if word in _UNITS), None)


def scaled_unit(text: str) -> tuple[float, str]:
    """`0.1 Wh` is a factor and a unit. The unit comes in lower case."""
    found = re.fullmatch(r"(\d{1,9}(?:[.,]\d{1,9})?) ?(\D+)", text.strip().lower())
    return (float(found[1].replace(",", ".")), found[2]) if found else (1.0, text.strip().lower())


def spelled_unit(unit: str) -> str:
    return unit.replace("mw", "MW").replace("w", "W").replace("va", "VA")


def matches(header: Sequence[str], names: Iterable[str]) -> list[int]:
    """The positions of the columns that go by any of the names, with or without a unit or a format; the best first."""
    spellings = [(key(cell), _bare(cell)) for cell in header]
    found = (i for name in names for form in (0, 1) for i, cell in enumerate(spellings) if cell[form] == name)
    return list(dict.fromkeys(found))


@lru_cache(maxsize=4096)
def _bare(name: str) -> str:
    spelled = re.sub(rf"\b(in|en|i) (?=({'|'.join(_UNITS)})$)", "", " ".join(words(without_form(name))))
    return "".join(word for word in spelled.split() if word not in _UNITS)


def first_match(header: Sequence[str], names: Iterable[str]) -> int | None:
    return next(iter(matches(header, names)), None)


def named_column(header: Sequence[str], name: str) -> int | None:
    """The column that a user means: by its very name, else loosely, else by its place, as in `column 3`."""
    for spelled in (str, _folded, lambda text: _folded(text.rpartition(" [")[0] or text)):
        cells = [spelled(cell) for cell in header]
        if spelled(name) in cells:
            return cells.index(spelled(name))
    if key(name) and (position := first_match(header, [key(name)])) is not None:
        return position
    if "." in name and name.partition(".")[2] in header:  # with the key of a wrapper, which is left off
        return header.index(name.partition(".")[2])
    place = re.fullmatch(r"column ?([1-9]\d{0,3})", name.lower())
    return int(place[1]) - 1 if place and int(place[1]) <= len(header) else None


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().strip()
