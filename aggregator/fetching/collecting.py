"""Ask a service for what is missing, and keep of its replies only that."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from ..clock import CENTRAL_EUROPE, instant, local_date
from ..domain.prices import Prices
from ..errors import FetchError, InputError
from ..inputs import InMemory, read_prices
from .client import Client
from .service import PriceReply, Question, Service

Gap = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Collected:
    parts: list[Prices]
    notes: list[str]

    def within(self, gaps: Sequence[Gap]) -> Prices | None:
        """One series. Where replies overlap, the first counts."""
        pieces = []
        for part in self.parts:
            pieces += [piece for gap in gaps if len((piece := _cut(part, *gap)).start)]
            gaps = without(gaps, part)
        if not pieces:
            return None
        if len({piece.currency for piece in pieces}) > 1:
            raise FetchError("The replies are in several currencies. Fetch fewer days at a time, into files apart.")
        start, end, price = (np.concatenate([getattr(p, name) for p in pieces]) for name in ("start", "end", "per_kwh"))
        order = start.argsort()
        return replace(pieces[0], start=start[order], end=end[order], per_kwh=price[order])


def collect(service: Service, question: Question, client: Client) -> Collected:
    parts, notes = [], []
    for answer in service.ask(question, client):
        prices, remarks = _read(answer, client)
        notes += [*answer.notes, *remarks]
        # Once in the file, a placeholder would never be fetched again.
        zeros = [day for day in replace(prices, zone=CENTRAL_EUROPE).zero_days() if day in question.days]
        notes += [f"Every price is zero on {day}, which was taken as not published." for day in zeros]
        parts.append(outside(prices, zeros))
    return Collected(parts, list(dict.fromkeys(map(client.without_secrets, notes))))


def market_days(first: date, count: int) -> Gap:
    return instant(first, CENTRAL_EUROPE), instant(first + timedelta(count), CENTRAL_EUROPE)


def days_of(gaps: Sequence[Gap]) -> list[date]:
    ends = ((local_date(start, CENTRAL_EUROPE), local_date(end - 1, CENTRAL_EUROPE)) for start, end in gaps)
    return sorted({first + timedelta(step) for first, last in ends for step in range((last - first).days + 1)})


def without(gaps: Sequence[Gap], prices: Prices | None) -> list[Gap]:
    """What is left of the gaps once the prices are there."""
    if prices is None:
        return list(gaps)
    left: list[Gap] = []
    for start, end in gaps:
        inside = _cut(prices, start, end)
        opens, closes = np.append(start, inside.end), np.append(inside.start, end)
        left += zip(opens[opens < closes].tolist(), closes[opens < closes].tolist(), strict=True)
    return left


def outside(prices: Prices, days: Collection[date]) -> Prices:
    return _rows(prices, np.array([local_date(at, CENTRAL_EUROPE) not in days for at in prices.start], dtype=bool))


def rewritten(days: Sequence[date], old: Prices | None, new: Prices | None) -> list[date]:
    """Those that came whole, and in which a price that was already there is now another."""
    if old is None or new is None:
        return []
    changed = []
    for day in days:
        start, end = market_days(day, 1)
        before, after = (each.between(np.arange(start, end + 1, 900)) for each in (old, new))
        if not np.isnan(after).any() and (np.abs(after - before) > 1e-9).any():
            changed.append(day)
    return changed


def _read(answer: PriceReply, client: Client) -> tuple[Prices, list[str]]:
    try:
        prices, ledger = read_prices([InMemory(answer.name, answer.content)], answer.reading)
    except InputError as error:
        # A message quotes only the start of a long text, which could be the start of a secret.
        has_secret = client.without_secrets(text := answer.content.decode(errors="replace")) != text
        problem = "" if has_secret else f" {error}"
    else:
        return prices, [*ledger.notes, ledger.describe()] if ledger.counts()["set_aside"] else list(ledger.notes)
    raise FetchError(f"{client.service} sent a reply that cannot be read as prices.{problem}")


def _cut(prices: Prices, start: int, end: int) -> Prices:
    inside = _rows(prices, slice(np.searchsorted(prices.end, start, "right"), np.searchsorted(prices.start, end)))
    return replace(inside, start=np.maximum(inside.start, start), end=np.minimum(inside.end, end))


def _rows(prices: Prices, rows: np.ndarray | slice) -> Prices:
    return replace(prices, start=prices.start[rows], end=prices.end[rows], per_kwh=prices.per_kwh[rows])
