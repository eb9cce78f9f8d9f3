"""What the protocols share."""

from __future__ import annotations

import logging
import math
import os
import ssl
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import orjson

from ...errors import InputError, shown
from ...inputs.grid.keys import KW_PER_UNIT
from ...inputs.grid.sources import Value

TIMEOUT_SECONDS = 4.0
MAX_BYTES = 250_000
Numbers: TypeAlias = list[float | None]
"""One for each of a source's values, in kW or amperes. None for one that is optional, and not there."""
_SWITCHED = {"on": 1.0, "true": 1.0, "off": 0.0, "false": 0.0}

# Their failures become alerts, and their own lines may hold an address with a key in it.
for _library in ("apprise", "httpcore", "httpx", "mqtt", "pymodbus"):
    logging.getLogger(_library).setLevel(logging.CRITICAL + 1)


class SourceError(Exception):
    """Its text follows the source's name, and holds no secret."""


def secret(reference: str) -> str:
    """From `env:NAME` or `file:PATH`; blank from a blank."""
    kind, _, name = reference.partition(":")
    try:
        found = Path(name).expanduser().read_text("utf-8-sig") if kind == "file" else os.environ.get(name, "")
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", "it is not text")
        raise InputError(f"Cannot read the secret in {shown(name, 200)}: {reason}. Check the path.") from None
    if reference and not found.strip():
        raise InputError(f"There is no secret in {shown(reference, 200)}. Put it there, and start again.")
    return found.strip()


@cache
def trusted() -> ssl.SSLContext:
    """The system's authorities. Reading them takes too long to do at each retry."""
    return ssl.create_default_context()


def scaled(value: Value, number: float | None) -> float | None:
    if number is not None and math.isfinite(number):
        return number * value.factor
    if value.is_optional:
        return None
    raise SourceError(f"has no number in {value.words}")


def from_json(content: bytes, values: Sequence[Value]) -> Numbers:
    """A bare number or word will do for a value without a path."""
    if len(content) > MAX_BYTES:
        raise SourceError(f"sends more than {MAX_BYTES:,} bytes")
    try:
        document = orjson.loads(content)
    except orjson.JSONDecodeError:
        document = content.decode(errors="replace")
    return [scaled(each, _number(document, each)) for each in values]


def _number(document: Any, value: Value) -> float | None:
    found, factor = _at(document, value.path), 1.0
    if value.unit_path:
        factor = KW_PER_UNIT.get(str(_at(document, value.unit_path)), math.nan)
    if value.is_contact:
        found = _SWITCHED.get(str(found).strip().lower(), found)
    try:
        return None if isinstance(found, bool) else float(found) * factor
    except (TypeError, ValueError):
        return None


def _at(document: Any, path: str) -> Any:
    """A key may itself have dots in it, as an OBIS code does."""
    while path and isinstance(document, dict | list):
        members = document if isinstance(document, dict) else {str(at): each for at, each in enumerate(document)}
        key = max((each for each in members if f"{path}.".startswith(f"{each}.")), key=len, default=None)
        if key is None:
            return None
        document, path = members[key], path[len(key) + 1 :]
    return None if path else document
