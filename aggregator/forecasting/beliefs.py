"""What is believed of each car, from what its driver has said and from the history; and what a missing kWh is worth."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..clock import DAY, HOUR, to_wall
from ..controller import Cars
from ..controller.cars import NEEDS_KWH, QUARTERS
from ..controller.cheapest import cheapest, in_order
from ..controller.valuation import best_offers, chunks_kwh, risk_per_kwh
from ..formulation import Array
from ..settings import MISSING_PRICE_MULTIPLE, MISSING_SHARE, Pricing
from .habits import Habits
from .punctuality import Punctuality, learn_punctuality

_STEP = 900
_MULTIPLES = 1.5, 60.0  # the range in which a missing price is sought, in usual prices
_HALVINGS = 4
_FEWEST_SESSIONS, _MOST_SESSIONS, _BATCH = 100, 2000, 100
_PAST_DAYS = 56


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
        if told == Told("real", need=True) or (pricing.missing_share is None and told.departure != "unknown"):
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


@dataclass(frozen=True, eq=False)
class Calibration:
    """Recent sessions, each charged as if the controller had known only the others. Limits play no part.

    How much goes missing depends on how far prices swing. So all sessions meet the latest prices, over and over.
    """

    beliefs: Beliefs
    edges: Array
    import_per_kwh: Array
    """Vehicles' sites by the quarter-hours of `edges`."""
    site: Array
    """By vehicle."""
    _found: dict[tuple[Told, float], float] = field(default_factory=dict)

    def multiple_for(self, told: Told, share: float) -> float:
        """The missing price, in usual prices, at which that share of the energy would have gone missing."""
        if (told, share) not in self._found:
            self._found[told, share] = self._sought(told, share)
        return self._found[told, share]

    def _sought(self, told: Told, share: float) -> float:
        batches = list(self._batches(told))
        if sum(len(cars) for cars, *_ in batches) < _FEWEST_SESSIONS:
            return MISSING_PRICE_MULTIPLE * math.sqrt(MISSING_SHARE / max(share, 1e-4))

        def missing_share(multiple: float) -> float:
            worth, missing_kwh = self.beliefs.level.times(multiple), 0.0
            for cars, price, is_there, need_kwh in batches:
                offered_kwh = planned_kwh(replace(cars, missing_per_kwh=np.full(len(cars), worth)), price) * is_there
                missing_kwh += (need_kwh - in_order(offered_kwh, need_kwh).sum(axis=1)).sum()
            return float(missing_kwh / max(sum(need_kwh.sum() for *_, need_kwh in batches), 1e-9))

        (low, high), (at_low, at_high) = _MULTIPLES, (1.0, 0.0)
        for _ in range(_HALVINGS):
            middle = math.sqrt(low * high)
            if (found := missing_share(middle)) > share:
                low, at_low = middle, found
            else:
                high, at_high = middle, found
        return float(high * (low / high) ** ((share - at_high) / (at_low - at_high)))

    def _batches(self, told: Told) -> Iterator[tuple[Cars, Array, Array, Array]]:
        habits = self.beliefs.habits
        sessions = habits.sessions
        rows = np.flatnonzero(sessions.start >= self.edges[-1] - _PAST_DAYS * DAY)
        rows = rows[np.linspace(0, len(rows), min(len(rows), _MOST_SESSIONS), endpoint=False).astype(int)]
        for batch in np.array_split(rows, len(rows) // _BATCH + 1) if len(rows) else []:
            vehicle, start, end = sessions.vehicle[batch], sessions.start[batch], sessions.end[batch]
            max_kw, stay = habits.max_kw[vehicle], np.rint((end - start) / _STEP).clip(1, None)
            need_kwh = np.minimum(habits.need_kwh(batch), max_kw / 4 * np.minimum(stay, QUARTERS))
            said_hours = np.nan_to_num(np.maximum(sessions.stated_ends(batch) - start, _STEP) / HOUR, nan=np.inf)
            hours_left = {"real": stay / 4, "stated": said_hours, "unknown": np.inf}
            cars = Cars.of(need_kwh if told.need else np.full(len(batch), np.inf), max_kw, hours_left[told.departure])
            first = (start + _STEP // 2 - self.edges[0]) // _STEP
            quarter = (first[:, None] + np.arange(QUARTERS)) % (len(self.edges) - 1)
            cars = self.beliefs.about(cars, vehicle, start, start, np.full(len(batch), told.departure == "stated"))
            yield (
                cars,
                self.import_per_kwh[self.site[vehicle, None], quarter],
                np.arange(QUARTERS) < stay[:, None],
                need_kwh,
            )
