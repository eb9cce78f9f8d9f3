"""What is believed of each car, from what its driver has said and from the history; and what a missing kWh is worth."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..clock import DAY, HOUR, to_wall
from ..controller import Cars
from ..controller.cars import NEEDS_KWH, QUARTERS
from ..controller.cheapest import cheapest
from ..controller.valuation import best_offers, chunks_kwh, risk_per_kwh
from ..formulation import Array
from ..settings import MISSING_PRICE_MULTIPLE, MISSING_SHARE, Pricing
from .habits import Habits
from .punctuality import Punctuality, learn_punctuality

_DOUBLING_SHARE, _MOST_OWED = 0.05, 4
"""A kWh counts double for a driver who has lacked that share lately, so that it is not always the same who go short."""


class Told(NamedTuple):
    """What the controller knows of a session."""

    departure: str
    """`real`, `stated` or `unknown`."""
    need: bool

    @classmethod
    def by(cls, pricing: Pricing) -> Told:
        return cls(pricing.departures or "stated", pricing.needs != "unknown")


class PriceLevel(NamedTuple):
    usual_per_kwh: float
    """The mean size of recent prices for energy."""
    fee_per_kwh: float

    def times(self, multiple: float) -> float:
        return multiple * self.usual_per_kwh + self.fee_per_kwh

    def loss_per_kwh(self, missing_per_kwh: float) -> float:
        """A kWh that is missing is not paid for either."""
        return max(missing_per_kwh - self.times(1), 1e-6)


@dataclass(frozen=True, eq=False)
class Beliefs:
    habits: Habits
    pricing: Pricing
    level: PriceLevel
    multiple_for: Callable[[Told, float], float]
    """The missing price, in usual prices, at which cars that have told so much go without that share."""

    @cached_property
    def punctuality(self) -> Punctuality:
        return learn_punctuality(self.habits.sessions)

    def missing_per_kwh(self, told: Told) -> float:
        pricing = self.pricing
        if pricing.missing_price is not None:
            return pricing.missing_price
        if told == Told("real", need=True):
            return self.level.times(MISSING_PRICE_MULTIPLE)
        share = MISSING_SHARE if pricing.missing_share is None else pricing.missing_share
        return self.level.times(self.multiple_for(told, share))

    def about(self, cars: Cars, vehicle: Array, arrived: Array, now: Array | int, is_stated: Array) -> Cars:
        """The same cars, with a belief about all that is not certain. `vehicle` is -1 for a stranger."""
        is_open, is_unsaid, now = np.isinf(cars.need_kwh), np.isinf(cars.hours_left), np.broadcast_to(now, len(cars))
        is_stated = is_stated & ~is_unsaid
        staying = np.ones((len(cars), QUARTERS)) if (is_unsaid | is_stated).any() else None
        if staying is not None and is_unsaid.any():
            staying[is_unsaid] = self.habits.staying(vehicle[is_unsaid], arrived[is_unsaid], now[is_unsaid])
        if staying is not None and is_stated.any():
            hour_of_day = to_wall(now[is_stated], self.habits.sessions.zone) % DAY / HOUR
            staying[is_stated] = self.punctuality.staying(cars.hours_left[is_stated], hour_of_day, QUARTERS)
        wanting = np.zeros((len(cars), len(NEEDS_KWH))) if is_open.any() else None
        if wanting is not None:
            wanting[is_open] = self.habits.wanting(vehicle[is_open], arrived[is_open], cars.level_kwh[is_open].clip(0))
        missing_per_kwh, kind = np.zeros(len(cars)), 2 * (is_stated + 2 * is_unsaid) + ~is_open
        for each in np.unique(kind).tolist():
            told = Told(("real", "stated", "unknown")[each // 2], bool(each % 2))
            missing_per_kwh[kind == each] = self.missing_per_kwh(told)
        missing_per_kwh *= np.minimum(1 + self.habits.lacked_share(vehicle) / _DOUBLING_SHARE, _MOST_OWED)
        return replace(cars, staying=staying, wanting=wanting, missing_per_kwh=missing_per_kwh)


def planned_kwh(cars: Cars, price: Array) -> Array:
    """Cars by quarter-hours, as `price` is: what each would be offered on its own, until it is full or gone."""
    quarters = np.arange(price.shape[1])
    room_kwh = cars.max_kw[:, None] / 4 * (quarters < 4 * cars.hours_left[:, None] - 1e-9)
    worth = cars.missing_per_kwh[:, None]
    cost = price if cars.staying is None else price + risk_per_kwh(cars.staying[:, quarters], price, worth)
    if cars.wanting is None:
        offered_kwh = cheapest(cost, room_kwh, cars.need_kwh)
    else:
        offered_kwh = room_kwh * best_offers((worth - cost) * (room_kwh > 0), chunks_kwh(cars.wanting, cars.max_kw / 4))
    return np.asarray(offered_kwh + cars.max_kw[:, None] / 4 * (room_kwh == 0))  # one that overstays is served at once
