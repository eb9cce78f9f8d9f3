"""What a month's sessions come to, for all cards or for one. The page, the API and the download show this alone."""

from __future__ import annotations

import asyncio
import json
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Literal

from .. import database
from .background import BackgroundJobs
from .clock import Span, quarter_of
from .planner.savings import COUNTED, Month
from .state import ServerState

NO_BILLING = "This is no calibrated billing: the readings are the chargers' own, and no signature is checked."
_PRICED = f"""SELECT *, CASE WHEN doubt != '' THEN NULL WHEN ?3 THEN round(cost + kwh * ?4, 2)
        ELSE round(kwh * ?4, 2) END AS amount, CASE doubt WHEN '' THEN round(cost, 2) END AS rounded_cost
    FROM (SELECT *, round(energy_kwh, 3) AS kwh FROM sessions WHERE {COUNTED})"""
"""Each session is rounded before anything is added up, so that a statement adds up as it is printed."""
_BY_CARD = f"""SELECT card, '', count(*), round(total(kwh), 3), round(total(rounded_cost), 2), round(total(amount), 2),
    count(*) - count(amount), round(total(kwh * (rounded_cost IS NOT NULL)), 3) FROM ({_PRICED}) GROUP BY card"""
_LISTING = f"""SELECT id, card, '', charger, connector, started, ended, round(first_register_kwh, 3),
    round(last_register_kwh, 3), kwh, rounded_cost, amount, doubt FROM ({_PRICED})"""
_PATIENCE_SECONDS = 5


@dataclass(frozen=True)
class Price:
    """What drivers pay."""

    basis: Literal["fixed", "cost"] = "cost"
    per_kwh: float = 0.0
    """The price; or by cost, what is added to it."""


@dataclass
class SessionLine:
    session: int
    card: str
    name: str
    charger: str
    connector: int
    started: int
    ended: int
    first_register_kwh: float | None
    last_register_kwh: float | None
    energy_kwh: float
    cost: float | None
    amount: float | None
    doubt: str


@dataclass
class CardLine:
    card: str
    name: str
    sessions: int
    energy_kwh: float
    cost: float
    amount: float
    without_amount: int
    costed_kwh: float
    """Of the sessions whose cost is known. The peak charge is shared by these."""
    peak_share: float = 0.0
    to_pay: float = 0.0
    """The amount; and by cost, that share."""


@dataclass
class TotalLine:
    what: str
    energy_kwh: float | None
    cost: float | None
    amount: float | None


@dataclass
class Statement:
    """`cost` is the operator's, and `amount` the drivers'."""

    card: str | None
    price: Price
    counted_at: int
    figures: Month | None
    """Of the whole month. None without prices or sessions."""
    totals: list[TotalLine]
    session_count: int
    without_amount: int
    """How many of the sessions are in doubt, or lack a cost that their amount needs."""
    cards: list[CardLine]
    sessions: list[SessionLine]


@dataclass
class Tally:
    """A month, added up by card."""

    span: Span
    revision: int
    price: Price
    counted_at: int
    figures: Month | None
    cards: dict[str, CardLine]

    @cached_property
    def of_all(self) -> CardLine:
        names = "sessions", "energy_kwh", "cost", "amount", "without_amount", "costed_kwh", "peak_share", "to_pay"
        return CardLine("", "", *(round(sum(vars(each)[name] for each in self.cards.values()), 3) for name in names))

    def line(self, card: str | None) -> CardLine:
        return self.of_all if card is None else self.cards.get(card) or CardLine(card, "", 0, 0.0, 0.0, 0.0, 0, 0.0)

    def totals(self, card: str | None) -> list[TotalLine]:
        own, figures = self.line(card), self.figures
        lines = [TotalLine("Sessions", own.energy_kwh, own.cost, own.amount)]
        if figures is not None:
            what = "Peak charge" if card is None else "Peak charge, shared by kWh"
            lines.append(TotalLine(what, None, own.peak_share, own.peak_share if self.price.basis == "cost" else None))
            rest = round(round(figures.cost, 2) - own.cost - own.peak_share, 2)
            if card is None and rest and not figures.unpriced_sessions:
                lines.append(TotalLine("The roof, and rounding", None, rest, None))
        return [*lines, TotalLine("Total", own.energy_kwh, round(sum(each.cost or 0 for each in lines), 2), own.to_pay)]


class Statements:
    """A month is added up once for each change, so that a page takes no longer for a large one."""

    def __init__(self, state: ServerState, background: BackgroundJobs) -> None:
        self._state, self._background = state, background
        self._tallies: dict[Span, Tally] = {}
        self._counting: dict[Span, asyncio.Task[None]] = {}

    def price_in(self, span: Span) -> Price:
        """The latest that was set for that month or an earlier one, so that a new price leaves settled months alone."""
        query = "SELECT value FROM settings WHERE name BETWEEN 'price ' AND ? ORDER BY name DESC LIMIT 1"
        found = self._state.store.rows(query, _price_key(span))
        return Price(**json.loads(found[0][0])) if found else Price()

    def set_price(self, span: Span, price: Price) -> None:
        self._state.store.set(_price_key(span), json.dumps(asdict(price)))

    def forget(self) -> None:
        """Once sessions have lost their card."""
        self._tallies.clear()
        self._state.month_revisions.update(list(self._counting))

    def is_current(self, tally: Tally) -> bool:
        state, figures = self._state, tally.figures
        lacks_prices = figures is None or figures.unpriced_sessions > 0
        if lacks_prices and quarter_of(tally.counted_at) != quarter_of(state.clock.now()):  # they may have come
            return False
        return (tally.revision, tally.price) == (state.month_revisions[tally.span], self.price_in(tally.span))

    async def tally(self, span: Span) -> Tally:
        """With all that has happened until now."""
        if span in self._counting:  # it may have begun too early
            await asyncio.shield(self._counting[span])
        while (counting := self._recount(span)) is not None:
            await asyncio.shield(counting)
            if (tally := self._tallies.get(span)) is not None and tally.price == self.price_in(span):
                break
        return self._tallies[span]

    async def at_hand(self, span: Span) -> Tally | None:
        """While a month takes long to count, its last tally, if that has the right price."""
        if (counting := self._recount(span)) is not None and not self._background.is_large(span):
            with suppress(TimeoutError):
                await asyncio.wait_for(asyncio.shield(counting), _PATIENCE_SECONDS)
        tally = self._tallies.get(span)
        return tally if tally is not None and tally.price == self.price_in(span) else None

    async def statement(self, tally: Tally, card: str | None, rows: slice = slice(None)) -> Statement:
        """Only those `rows` of the cards and the sessions are listed. The totals are of all."""
        state, own = self._state, tally.line(card)

        def name_of(card: str) -> str:
            return state.cards[card].name if card in state.cards else ""

        first, end, _ = rows.indices(own.sessions)  # those that have ended since it was counted come last
        listed = await asyncio.to_thread(_sessions, state.store.path, tally, card, first, end)
        cards = list(tally.cards.values())[rows] if card is None else [own] * bool(own.sessions)
        return Statement(
            *(card, tally.price, tally.counted_at, tally.figures, tally.totals(card), own.sessions, own.without_amount),
            cards=[replace(each, name=name_of(each.card)) for each in cards],
            sessions=[replace(each, name=name_of(each.card)) for each in listed],
        )

    def _recount(self, span: Span) -> asyncio.Task[None] | None:
        if span not in self._counting and not (span in self._tallies and self.is_current(self._tallies[span])):
            self._counting[span] = asyncio.create_task(self._count(span))
        return self._counting.get(span)

    async def _count(self, span: Span) -> None:
        state, old = self._state, self._tallies.get(span)
        try:
            revision, now = state.month_revisions[span], state.clock.now()
            is_only_repriced = old is not None and self.is_current(replace(old, price=self.price_in(span)))
            figures = old.figures if old and is_only_repriced else await self._background.month_of(span)
            price, peak_cost = self.price_in(span), figures.peak_cost if figures else 0.0
            cards = await asyncio.to_thread(_cards, state.store.path, span, price, peak_cost)
            self._tallies[span] = Tally(span, revision, price, now, figures, cards)
        finally:
            del self._counting[span]


def _price_key(span: Span) -> str:
    return f"price {span[0]:012}"


def _cards(path: Path, span: Span, price: Price, peak_cost: float) -> dict[str, CardLine]:
    with database.reading(path) as connection:
        rows = connection.execute(_BY_CARD, (*span, price.basis == "cost", price.per_kwh))
        lines = [CardLine(*row) for row in rows]
    # It is the running sum that is rounded, so that the shares add up to the charge.
    so_far_kwh = list(accumulate((each.costed_kwh for each in lines), initial=0.0))
    so_far = [round(peak_cost * (kwh / (so_far_kwh[-1] or 1.0)), 2) for kwh in so_far_kwh]
    for line, (before, after) in zip(lines, pairwise(so_far), strict=True):
        line.peak_share = round(after - before, 2)
        line.to_pay = round(line.amount + line.peak_share * (price.basis == "cost"), 2)
    return {each.card: each for each in lines}


def _sessions(path: Path, tally: Tally, card: str | None, first: int, end: int) -> list[SessionLine]:
    query = f"{_LISTING} WHERE {'?5 IS NULL' if card is None else 'card = ?5'} ORDER BY ended, id LIMIT ?6 OFFSET ?7"
    values = *tally.span, tally.price.basis == "cost", tally.price.per_kwh, card, end - first, first
    with database.reading(path) as connection:
        return [SessionLine(*row) for row in connection.execute(query, values)]
