"""What the closed forms are given, and what they return. Arrays are vehicles by periods."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from evagg.formulation import Array, Problem
from evagg.formulation.models import symbols as s


class Tariff(NamedTuple):
    """What a kWh charged, and a kWh discharged, costs in each period. Each place has a row."""

    charge: Array
    feed: Array
    row: Array | None = None
    """Of each vehicle; None if there is only one."""

    def spread(self, by_row: Array) -> Array:
        return by_row if self.row is None else by_row[self.row]

    def take(self, vehicles: slice | Array) -> Tariff:
        if self.row is None:
            return self
        used, row = np.unique(self.row[vehicles], return_inverse=True)
        return Tariff(self.charge[used], self.feed[used], row if len(used) > 1 else None)


class Schedule(NamedTuple):
    charge_kw: Array
    feed_kw: Array | None
    imbalance_kwh: Array
    """For each vehicle, its shortfall and surplus; or whatever else it pays besides power, over the penalty."""

    def costs(self, problem: Problem, tariff: Tariff) -> Array:
        """For each vehicle."""
        per_hour = np.vecdot(self.charge_kw, tariff.spread(tariff.charge))
        if self.feed_kw is not None:
            per_hour += np.vecdot(self.feed_kw, tariff.spread(tariff.feed))
        return np.asarray(per_hour * problem[s.step_hours].item() + problem[s.penalty].item() * self.imbalance_kwh)

    def inflow_kwh(self, problem: Problem, received_kw: Array) -> Array:
        """What the battery gains in each period."""
        inflow_kwh: Array = problem[s.step_hours] * problem[s.efficiency] * received_kw - problem[s.drive_kwh]
        if self.feed_kw is not None:
            inflow_kwh -= problem[s.step_hours] / problem[s.efficiency] * self.feed_kw
        return inflow_kwh

    def take(self, vehicles: Array) -> Schedule:
        return Schedule._make(None if part is None else part[vehicles] for part in self)

    def put(self, vehicles: slice | Array, other: Schedule) -> None:
        for own, new in zip(self, other, strict=True):
            if own is not None:
                own[vehicles] = new


class Steps(NamedTuple):
    """A battery's ways to gain energy over discharging in full: to discharge less, and to charge.

    There is a column for the first in each period, and then one for the second.
    """

    price: Array
    """Per kWh in the battery."""
    size_kwh: Array
    charge_kw: Array
    feed_kw: Array | None
    """The most in each period. Without discharge, there are only the columns for charging."""
    takes_turns: Array
    """Where it pays to charge and discharge in turns, so that both steps of a period are taken together."""

    @classmethod
    def of(cls, problem: Problem, tariff: Tariff, charging: Array, feeding: Array | None) -> Steps:
        """`charging` and `feeding` are the shares of each period in which that is possible."""
        hours, efficiency = problem[s.step_hours], problem[s.efficiency]
        charge_kw = problem[s.max_kw] * charging.astype(float)
        charge_kwh, charge_price = hours * efficiency * charge_kw, tariff.spread(tariff.charge) / efficiency
        if feeding is None:
            return cls(charge_price, charge_kwh, charge_kw, None, np.zeros(charge_kw.shape, dtype=bool))
        feed_kw = problem[s.max_discharge_kw] * feeding.astype(float)
        feed_kwh, feed_price = hours / efficiency * feed_kw, -tariff.spread(tariff.feed) * efficiency
        in_turns = (feed_price > charge_price) & (feed_kwh > 0)
        if in_turns.any():
            both = (feed_price * feed_kwh + charge_price * charge_kwh) / np.where(in_turns, feed_kwh + charge_kwh, 1.0)
            feed_price, charge_price = np.where(in_turns, both, feed_price), np.where(in_turns, both, charge_price)
        return cls(
            np.hstack([feed_price, charge_price]), np.hstack([feed_kwh, charge_kwh]), charge_kw, feed_kw, in_turns
        )

    def demand_kwh(self, problem: Problem) -> Array:
        """What each period takes from the battery if no step is taken."""
        drive_kwh = problem[s.drive_kwh]
        return drive_kwh if self.feed_kw is None else drive_kwh + self.size_kwh[:, : drive_kwh.shape[1]]

    def schedule(self, taken_kwh: Array, imbalance_kwh: Array) -> Schedule:
        share = _share(taken_kwh, self.size_kwh)
        if self.feed_kw is None:
            return Schedule(self.charge_kw * share, None, imbalance_kwh)
        spared, charged = np.hsplit(share, 2)
        if self.takes_turns.any():
            both = _share(np.add(*np.hsplit(taken_kwh, 2)), np.add(*np.hsplit(self.size_kwh, 2)))
            spared, charged = np.where(self.takes_turns, both, spared), np.where(self.takes_turns, both, charged)
        return Schedule(self.charge_kw * charged, self.feed_kw * (1 - spared), imbalance_kwh)


def _share(part: Array, whole: Array) -> Array:
    share = np.clip(part / np.maximum(whole, 1e-30), 0.0, 1.0)
    # Rounding in the running sums would leave specks of discharge where there is none.
    return np.where(share > 1 - 1e-12, 1.0, np.where(share < 1e-12, 0.0, share))
