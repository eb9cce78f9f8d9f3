"""The ways in which a run ends without a result. Each message names the cause and the cure."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import islice
from typing import Any


class InputError(ValueError):
    """A file or a setting cannot be used as it stands."""


class NoPlanError(RuntimeError):
    """The input is sound, but no plan came of it."""

    def __init__(self, message: str, summary: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.summary = summary or {}


class FetchError(RuntimeError):
    """A price service failed, or did not have all that was asked for."""


class NotPublishedError(FetchError):
    """The service works, but has none of the prices."""


class PartlyPublishedError(FetchError):
    """The service has only some of the prices. They are in `prices`, and in the file if one was given."""

    def __init__(self, message: str, prices: Any = None) -> None:
        super().__init__(message)
        self.prices = prices


def shown(value: object, width: int = 40) -> str:
    """A user's text, fit for one line of a terminal."""
    text = "".join(character if character.isprintable() else "?" for character in str(value)[: width + 1])
    return text if len(text) <= width else text[: width - 1] + "…"


def listed(values: Iterable[object], total: int | None = None, most: int = 5) -> str:
    """The first few values, and how many more there are."""
    everything = list(values) if total is None else list(islice(values, most))
    rest = (len(everything) if total is None else total) - most
    first = ", ".join(shown(value, 60) for value in everything[:most])
    return f"{first} and {rest:,} more" if rest > 0 else first


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"
