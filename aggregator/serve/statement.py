"""What a month's sessions come to, for all cards or for one. The page, the API and the download show this alone."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal

from .. import database
from .planner.savings import COUNTED, Month
from .store import Store

NO_BILLING = "This is no calibrated billing: the readings are the chargers' own, and no signature is checked."
_PRICED = f"""SELECT *, CASE WHEN doubt != '' THEN NULL WHEN ?3 THEN round(cost + kwh * ?4, 2)
        ELSE round(kwh * ?4, 2) END AS amount, CASE doubt WHEN '' THEN round(cost, 2) END AS rounded_cost
    FROM (SELECT *, round(energy_kwh, 3) AS kwh FROM sessions WHERE {COUNTED} AND {{whose}})"""
"""Each session is rounded before anything is added up, so that a statement adds up as it is printed."""


@dataclass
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
    figures: Month | None
    """Of the whole month. None without prices or sessions."""
    totals: list[TotalLine]
    cards: list[CardLine]
    sessions: list[SessionLine]


def price_in(store: Store, month: str) -> Price:
    """The latest that was set for that month or an earlier one, so that a new price leaves settled months alone."""
    query = "SELECT value FROM settings WHERE name BETWEEN 'price ' AND ? ORDER BY name DESC LIMIT 1"
    return next((Price(**json.loads(value)) for (value,) in store.rows(query, f"price {month}")), Price())


def set_price(store: Store, month: str, price: Price) -> None:
    store.set(f"price {month}", json.dumps(asdict(price)))


def read_statement(
    path: Path, span: tuple[int, int], card: str | None, price: Price, figures: Month | None, rows: slice
) -> Statement:
    """For another thread. Only those `rows` of the sessions are listed; the totals are of all."""
    priced = _PRICED.format(whose="?5 IS NULL" if card is None else "card = ?5")
    named = f"FROM ({priced}) AS priced LEFT JOIN cards ON card = cards.id"
    by_card = f"""SELECT card, coalesce(name, ''), count(*), round(total(kwh), 3), round(total(rounded_cost), 2),
        round(total(amount), 2), count(*) - count(amount) {named} GROUP BY card ORDER BY card"""
    listing = f"""SELECT priced.id, card, coalesce(name, ''), charger, connector, started, ended,
        round(first_register_kwh, 3), round(last_register_kwh, 3), kwh, rounded_cost, amount, doubt
        {named} ORDER BY ended, priced.id LIMIT ?6 OFFSET ?7"""
    values, first = (*span, price.basis == "cost", price.per_kwh, card), rows.start or 0
    most = -1 if rows.stop is None else rows.stop - first
    with database.reading(path) as connection:
        cards = [CardLine(*row) for row in connection.execute(by_card, values)]
        sessions = [SessionLine(*row) for row in connection.execute(listing, (*values, most, first))]
    return Statement(card, price, figures, _totals(cards, price, figures, is_of_all=card is None), cards, sessions)


def _totals(cards: list[CardLine], price: Price, figures: Month | None, *, is_of_all: bool) -> list[TotalLine]:
    energy_kwh = round(sum(each.energy_kwh for each in cards), 3)
    cost, amount = round(sum(each.cost for each in cards), 2), round(sum(each.amount for each in cards), 2)
    lines = [TotalLine("Sessions", energy_kwh, cost, amount)]
    if figures is not None:
        share = 1.0 if is_of_all or not figures.energy_kwh else energy_kwh / figures.energy_kwh
        peak = round(figures.peak_cost * share, 2)
        what = "Peak charge" if is_of_all else "Peak charge, shared by kWh"
        lines.append(TotalLine(what, None, peak, peak if price.basis == "cost" else None))
        if is_of_all and (rest := round(round(figures.cost, 2) - cost - peak, 2)):
            lines.append(TotalLine("The roof, sessions in doubt, and rounding", None, rest, None))
    cost, amount = sum(each.cost or 0.0 for each in lines), sum(each.amount or 0.0 for each in lines)
    return [*lines, TotalLine("Total", energy_kwh, round(cost, 2), round(amount, 2))]
