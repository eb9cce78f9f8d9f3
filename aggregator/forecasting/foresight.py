"""What dispatch may know at a moment. The operator's run and the backtest both ask this, so neither sees more."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from ..clock import DAY, HOUR, Day, market_clock, to_wall
from ..dispatching import Horizon, Policy
from ..domain.grid import Grid
from ..domain.history import History
from ..domain.prices import Prices
from ..formulation import Array
from ..settings import MISSING_PRICE_MULTIPLE, Pricing
from .departures import learn_trust
from .price_outlook import PriceOutlook, price_outlook


class View(NamedTuple):
    """The periods from some moment on, as they look at that moment."""

    edges: Array
    bought_kw: Array
    price_per_kwh: Array | None
    fee_per_kwh: Array | None
    hour_of_day: Array
    policy: Policy
    known_until: int
    """Of the purchase: a day's is certain once its prices are."""
    lasts_until: int
    """When the next day begins or its prices come out, and a new view is due."""
    notes: tuple[str, ...] = ()

    def horizon(self, period: int, periods: int | None = None) -> Horizon:
        """From one of its periods on."""
        rows = slice(period, None if periods is None else period + periods)
        edges = self.edges[period:][: None if periods is None else periods + 1]
        bought_kw = np.where(edges[:-1] < max(self.known_until, edges[1]), self.bought_kw[rows], np.nan)
        price, fee = (None if each is None else each[rows] for each in (self.price_per_kwh, self.fee_per_kwh))
        return Horizon((edges - edges[0]) / HOUR, bought_kw, price, fee, self.hour_of_day[rows])


@dataclass(frozen=True, eq=False)
class Foresight:
    zone: tzinfo
    pricing: Pricing
    prices: Prices | None = None
    """None to follow the purchase."""
    history: History | None = None
    grid: Grid = field(default_factory=Grid)

    def view(self, edges: Array, bought_kw: Array) -> View:
        """At the first of the edges, which are seconds since 1970. `bought_kw` is NaN beyond the purchases."""
        now, pricing = int(edges[0]), self.pricing
        today = Day.holding(now, self.zone, 900, market_clock(self.zone, pricing.market_timezone))
        tomorrow = today.plus(1)
        is_out = now >= tomorrow.published_at
        known_until, lasts_until = tomorrow.plus(is_out).start, tomorrow.start if is_out else tomorrow.published_at
        price, policy, notes = None, Policy(depth_kwh=pricing.depth_kwh), list[str]()
        if self.prices is not None:
            outlook = price_outlook(self.prices.until(known_until), today, pricing.country)
            policy = policy_of(pricing, outlook, self.history, today)
            price = np.nan_to_num(outlook.prices.between(edges), nan=outlook.mean_per_kwh)
            if outlook.published_until <= now:
                notes.append(f"{self.prices.source} has no price for now, so dispatch goes by a forecast. Fetch them.")
        hour_of_day = to_wall(edges[:-1], self.zone) % DAY / HOUR
        fee = fees_of(self.grid, pricing, edges, strict=False)
        return View(edges, bought_kw, price, fee, hour_of_day, policy, known_until, lasts_until, tuple(notes))


def policy_of(pricing: Pricing, outlook: PriceOutlook, history: History | None, day: Day) -> Policy:
    trust = None if pricing.departures == "real" else learn_trust(history, day.deadline)
    usual = MISSING_PRICE_MULTIPLE * outlook.mean_per_kwh
    missing_price = usual if pricing.missing_price is None else pricing.missing_price
    return Policy(pricing.spread_per_kwh, trust, missing_price, pricing.depth_kwh, pricing.wear)


def fees_of(grid: Grid, pricing: Pricing, edges: Array, *, strict: bool = True) -> Array | None:
    return grid.with_fee(pricing.fee).fee_per_kwh(edges, strict=strict)
