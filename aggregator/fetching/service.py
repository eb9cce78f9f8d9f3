"""What a price service is to the rest: a name, its terms, and a way to ask it for days."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from ..inputs import Reading
from .client import Client

MAX_DAYS_IN_A_REQUEST = 364  # within a year, whatever the clocks do


@dataclass(frozen=True)
class Question:
    zone: str
    """The bidding zone's code."""
    days: Sequence[date]
    """The market's days that are wanted, in order. They need not follow one another."""
    currency: str
    wants_latest: bool = False
    """Whether to look for a later version of a day that has an earlier one too."""

    def stretches(self) -> Iterator[tuple[date, date]]:
        """As few ranges as hold the days, since services count requests. Each is a first day and the day after."""
        days = list(self.days)
        while days:
            count = sum((day - days[0]).days < MAX_DAYS_IN_A_REQUEST for day in days)
            yield days[0], days[count - 1] + timedelta(1)
            del days[:count]


@dataclass(frozen=True)
class PriceReply:
    """A reply that holds prices, in a layout that the price reader knows."""

    name: str
    content: bytes
    reading: Reading
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Service:
    name: str
    title: str
    terms: str
    """The licence and the credit."""
    ask: Callable[[Question, Client], Iterator[PriceReply]]
    """Yields nothing for what is not published."""
    zones: tuple[str, ...] = ()
    """Empty if only the service can tell."""
    currencies: tuple[str, ...] = ("EUR",)
