"""Cars as the charging model takes them: each a stay with a sharp need, whose doubts have become prices."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..clock import QUARTER_HOUR
from ..formulation import Array
from .cars import HORIZON_HOURS, QUARTERS, Cars, gain_kwh
from .cheapest import cheapest, marginal_price
from .observation import Horizon, Observation
from .valuation import chunks_kwh, reservation_price, risk_per_kwh

# `docs/controller.md` says how they were chosen.
PAUSE_KWH = 0.3
"""A pause costs as much as so many kWh at the usual price."""
RESERVES = ((0.8, 0.47), (3.2, 0.062))
"""Room for a busy day and for a busier one: its size in standard deviations, and its chance of being needed."""
MOST_RESERVED = sum(size for size, _ in RESERVES)
_HOURS_LEFT = 10.0
_HIGHER, _MOST_RANKS = 1.3, 20  # each rank of priority makes a missing kWh dearer than fairness or a departure can
_LATER = 0.9  # a car that is yet to come counts a little less than a vague one that is here
_TIE = 1e-5  # in usual prices, for each hour of waiting
_GONE = 0.005  # a car that is less likely to be there is not planned for


@dataclass(frozen=True, eq=False)
class Stays:
    """Times are in hours from the horizon's start."""

    need_kwh: Array
    max_kw: Array
    arrives_hours: Array
    leaves_hours: Array
    site: Array
    missing_per_kwh: Array
    at_once_kwh: Array
    discharge_kw: Array
    lowest_kwh: Array
    """The level below which it may not go, counted from now."""
    efficiency: Array
    is_likely: Array
    """False for a reserve, which takes up room and costs nothing."""
    lost_kwh: Array
    """Of a promise, what its own rating can no longer give; NaN where nothing is promised."""
    premium_per_kwh: Array | None = None
    """By period: what each adds to the price."""

    @classmethod
    def of(cls, need_kwh: Array, **more: Array | float | bool) -> Stays:
        given = {"at_once_kwh": 0.0, "discharge_kw": 0.0, "lowest_kwh": 0.0, "efficiency": 1.0, "is_likely": True}
        given["lost_kwh"] = np.nan
        return cls(need_kwh, **{name: np.full(len(need_kwh), each) for name, each in (given | more).items()})

    def __len__(self) -> int:
        return len(self.need_kwh)

    def take(self, rows: Array) -> Stays:
        return Stays(*(each if each is None else each[rows] for each in self._arrays))

    def after(self, metered_kwh: Array, hours: float) -> Stays:
        """A period later, for cars that are here."""
        assert self.premium_per_kwh is not None
        gained_kwh = gain_kwh(metered_kwh, self.efficiency**2)
        return replace(
            self,
            need_kwh=np.maximum(self.need_kwh - gained_kwh, 0),
            leaves_hours=self.leaves_hours - hours,
            at_once_kwh=np.maximum(self.at_once_kwh - gained_kwh.clip(0), 0),
            lowest_kwh=np.minimum(self.lowest_kwh - gained_kwh, 0),
            premium_per_kwh=self.premium_per_kwh[:, 1:],
        )

    def followed_by(self, others: Stays) -> Stays:
        return Stays(*map(np.concatenate, zip(self._arrays, others._arrays, strict=True)))

    @property
    def _arrays(self) -> list[Array]:
        return list(vars(self).values())


def promise_price(horizon: Horizon, missing_per_kwh: float = 0.0) -> float:
    """The penalty on a kWh that a driver asked for. It is above all that going without could save."""
    assert horizon.meters is not None
    peaks = sum(float(each.price_per_kw.max() * each.peak.weight.max()) for each in horizon.meters.peaks)
    return 10 * (max(float(np.abs(horizon.meters.import_per_kwh).max()), missing_per_kwh) + peaks) + 1


def planned_hours(cars: Cars) -> Array:
    """For how long each car is planned."""
    needed_hours = np.minimum(cars.need_kwh / cars.max_kw, cars.hours_left)
    hours = np.maximum(cars.hours_left - cars.margin_hours, np.where(cars.margin_hours > 0, needed_hours, 0))
    if cars.staying is not None:
        hours = np.where(np.isinf(hours), (cars.staying > _GONE).sum(axis=1) / 4, hours)
    return np.asarray(np.minimum(hours, HORIZON_HOURS))


def stays_of(seen: Observation) -> Stays:
    cars, horizon, terms = seen.cars, seen.horizon, seen.terms
    assert horizon.meters is not None
    price, leaves_hours = horizon.meters.import_per_kwh[cars.site], np.minimum(planned_hours(cars), horizon.hours[-1])
    premium = np.zeros(price.shape)
    if cars.staying is not None:
        quarter = np.minimum(horizon.edges[:-1] // QUARTER_HOUR - horizon.edges[0] // QUARTER_HOUR, QUARTERS - 1)
        premium += risk_per_kwh(cars.staying[:, quarter], price, cars.missing_per_kwh[:, None])

    # What a driver has said is a promise. Where not all can be kept, priority goes first, and then a near departure.
    promise = promise_price(horizon, cars.missing_per_kwh.max()) * (1 - 0.1 * leaves_hours / HORIZON_HOURS)
    is_open = np.isinf(cars.need_kwh)
    missing_per_kwh = np.where(is_open | (cars.hours_left > HORIZON_HOURS), promise / 2, promise)
    missing_per_kwh = np.where(cars.is_vague, cars.missing_per_kwh, missing_per_kwh)
    if cars.priority.any():
        missing_per_kwh *= _HIGHER ** np.unique(cars.priority, return_inverse=True)[1].clip(0, _MOST_RANKS)
    need_kwh = cars.need_kwh.clip(0) + cars.margin_kwh * (cars.discharge_kw == 0)
    if is_open.any():
        rows = np.flatnonzero(is_open)
        need_kwh[rows], premium[rows, 0] = _stand_ins(seen, rows, leaves_hours[rows], (price + premium)[rows])
    need_kwh = np.minimum(need_kwh, cars.max_kw * leaves_hours)

    # To charge on until it is full spares a car a pause, and each kWh has its part in that.
    is_running = cars.is_on & (cars.floor_kw > 0)
    premium[:, 0] -= is_running * terms.usual_per_kwh * PAUSE_KWH / np.maximum(need_kwh, cars.max_kw / 4)
    # Of equal prices the earlier is taken, and by the car that has the least laxity.
    laxity_hours = leaves_hours - need_kwh / cars.max_kw
    premium += _TIE * terms.usual_per_kwh * np.outer(1 + 8 / (8 + laxity_hours), horizon.hours[:-1])
    return Stays(
        need_kwh,
        cars.max_kw,
        np.zeros(len(cars)),
        leaves_hours,
        cars.site,
        missing_per_kwh,
        np.minimum(cars.at_once_kwh, need_kwh).clip(0),
        cars.discharge_kw * ~is_open,
        -np.maximum(cars.level_kwh + terms.depth_kwh, 0) * (cars.discharge_kw > 0),
        cars.efficiency,
        np.ones(len(cars), bool),
        np.where(is_open, np.nan, np.maximum(cars.need_kwh - need_kwh, 0)),
        premium,
    )


def _stand_ins(seen: Observation, rows: Array, leaves_hours: Array, cost: Array) -> tuple[Array, Array]:
    """For cars of unknown need: the expected need, and a premium on the first period.

    With that premium a car of that need, on its own, charges now exactly when the car under its belief would.
    """
    cars, horizon = seen.cars.take(rows), seen.horizon
    assert cars.wanting is not None
    quarters = np.arange(int(np.ceil(4 * leaves_hours.max() - 1e-9)))
    starts = (horizon.edges[0] // QUARTER_HOUR + quarters) * QUARTER_HOUR
    period = np.clip(np.searchsorted(horizon.edges, starts, "right") - 1, 0, len(horizon) - 1)
    gain = (cars.missing_per_kwh[:, None] - cost[:, period]) * (quarters < 4 * leaves_hours[:, None] - 1e-9)
    chunks = chunks_kwh(cars.wanting, cars.max_kw / 4)

    room_kwh = cars.max_kw[:, None] * horizon.presence(leaves_hours)
    period_kwh = room_kwh.max(axis=1)
    need_kwh = np.maximum(np.rint(chunks.sum(axis=1) / period_kwh) * period_kwh, period_kwh)
    need_kwh = np.clip(cars.at_once_kwh, need_kwh, None)
    # The margin is the dearest period of those that it would take if it waited; if it cannot wait, it charges.
    later_kwh = np.minimum(need_kwh, room_kwh[:, 1:].sum(axis=1))
    need_kwh = np.where(later_kwh > 0, later_kwh, room_kwh[:, 0])
    margin = marginal_price(cost[:, 1:], cheapest(cost[:, 1:], room_kwh[:, 1:], later_kwh), later_kwh, cost[:, 0])
    return need_kwh, np.where(later_kwh > 0, margin - reservation_price(gain, chunks, cars.missing_per_kwh), 0)


def expected_stays(seen: Observation, *, with_reserves: bool) -> Stays:
    """The usual arrivals, which count a little less than a car that is here; and reserves for a busy day."""
    expected, horizon = seen.expected, seen.horizon
    assert horizon.meters is not None
    leaves_hours = np.minimum(expected.leaves_hours, horizon.hours[-1])
    inside = (leaves_hours - expected.arrives_hours) / (expected.leaves_hours - expected.arrives_hours)
    most_per_kwh = seen.cars.missing_per_kwh.max()
    usual = Stays.of(
        expected.need_kwh * inside,
        max_kw=expected.max_kw,
        arrives_hours=expected.arrives_hours,
        leaves_hours=leaves_hours,
        site=expected.site,
        missing_per_kwh=_LATER * most_per_kwh if seen.cars.is_vague.any() else promise_price(horizon, most_per_kwh) / 4,
    )
    usual = replace(
        usual, premium_per_kwh=np.tile(_TIE * seen.terms.usual_per_kwh * horizon.hours[:-1], (len(usual), 1))
    )
    # Behind a peak charge a kWh without room is not missing: it raises the peak, over the few hours that are left.
    worth = np.full(len(horizon.meters.building_kw), seen.terms.missing_per_kwh)
    for each in horizon.meters.peaks:
        worth[each.site] = max(worth[each.site], each.price_per_kw[0] / each.peak.charge.count / _HOURS_LEFT)
    stays = usual.take(expected.is_cars)
    for size, chance in RESERVES if with_reserves else ():
        share = size * expected.spread
        reserve = replace(
            usual,
            need_kwh=usual.need_kwh * share,
            max_kw=usual.max_kw * share,
            missing_per_kwh=chance * worth[usual.site],
            is_likely=np.zeros(len(usual), bool),
        )
        stays = stays.followed_by(reserve.take(share > 0))
    return stays


def merged(stays: Stays, group: Array) -> Stays:
    """Each group as one stay, which ends with its first. Groups are numbered from 0."""
    order = group.argsort(kind="stable")
    ordered, heads = stays.take(order), np.searchsorted(group[order], np.arange(group.max() + 1))
    assert ordered.premium_per_kwh is not None
    amounts = ("need_kwh", "max_kw", "at_once_kwh", "discharge_kw", "lowest_kwh")
    sums = {name: np.add.reduceat(getattr(ordered, name), heads) for name in amounts}
    return replace(
        ordered.take(heads),
        **sums,
        leaves_hours=np.minimum.reduceat(ordered.leaves_hours, heads),
        premium_per_kwh=np.add.reduceat(ordered.premium_per_kwh * ordered.max_kw[:, None], heads)
        / sums["max_kw"][:, None],
    )
