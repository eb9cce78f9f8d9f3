"""Every limit that cars stand behind, in one table: the fleet's, the sites', and each line of each circuit.

A limit holds at every moment, for charging and for discharging, each alone. A car that discharges makes no room for
another, since it may leave.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy  # its submodules load when first used

from ..formulation import Array
from .indexing import ragged

DRAWING, FEEDING = 0, 1


class Limit(NamedTuple):
    cars: Array
    weights: Array | float
    """What one kW of each of those cars counts for."""
    may_draw: Array | float
    """For each period, in kW or amperes."""
    may_feed: Array | float
    layer: int = 0
    """Limits of one layer share no car whose place is known. Inner layers have lower numbers."""
    sites: Sequence[int] | Array = ()
    """Those whose cars will count against it, wherever they plug in."""
    arrival_weight: Array | float = 1.0
    """What a kW of such a car will count for."""
    site: int = -1
    """The site whose connection it is, if it is one."""


@dataclass(frozen=True, eq=False)
class Limits:
    weights: scipy.sparse.csr_array
    """Cars by limits."""
    arrival_weights: scipy.sparse.csr_array
    """The same for a car that is yet to come, by site. The last row is for those at none."""
    capacity: Array
    """`DRAWING` and `FEEDING`, by limits, by periods."""
    layer: Array
    site: Array

    @classmethod
    def of(cls, limits: Iterable[Limit], cars: int, periods: int, sites: int = 0) -> Limits:
        every = list(limits)
        capacity = np.empty((2, len(every), periods))
        for column, limit in enumerate(every):
            capacity[DRAWING, column], capacity[FEEDING, column] = limit.may_draw, limit.may_feed
        return cls(
            _table([(limit.cars, limit.weights) for limit in every], cars),
            _table([(np.asarray(limit.sites, int) % (sites + 1), limit.arrival_weight) for limit in every], sites + 1),
            capacity,
            np.array([limit.layer for limit in every], int),
            np.array([limit.site for limit in every], int),
        )

    def __len__(self) -> int:
        return len(self.layer)

    def load(self, power_kw: Array) -> Array:
        """By direction and limit, and by period if `power_kw` is."""
        return np.stack([self.weights.T @ part for part in _both_ways(power_kw)])

    def used(self, power_kw: Array) -> Array:
        """By limit, in one period and direction."""
        return _summed(self.weights, power_kw)

    def allow(self, power_kw: Array) -> bool:
        """Cars by periods, from the first. Later ones than the limits have do not count."""
        return not len(self) or bool((self.load(power_kw[:, : self.capacity.shape[2]]) <= self.capacity + 1e-7).all())

    def less(self, power_kw: Array) -> Limits:
        return replace(self, capacity=np.maximum(self.capacity - self.load(power_kw), 0))

    def during(self, first: int, stop: int | None = None) -> Limits:
        return replace(self, capacity=self.capacity[:, :, first:stop])

    def for_cars(self, rows: Array) -> Limits:
        if not len(self):  # taking rows of an empty table would be most of a backtest's time
            return self
        return replace(self, weights=self.weights[rows])

    def beside(self, others: Limits) -> Limits:
        """Of the same cars, sites and periods."""
        if not len(self):
            return others
        return Limits(
            scipy.sparse.hstack([self.weights, others.weights], format="csr"),
            scipy.sparse.hstack([self.arrival_weights, others.arrival_weights], format="csr"),
            np.concatenate([self.capacity, others.capacity], axis=1),
            np.append(self.layer, others.layer),
            np.append(self.site, others.site),
        )

    def with_arrivals(self, site: Array) -> Limits:
        """With a row after the cars' for a car that is yet to come to each of those sites."""
        cars, sites, site = self.weights, self.arrival_weights, site % self.arrival_weights.shape[0]
        _, entry = ragged(sites.indptr[site], sites.indptr[site + 1])
        starts = np.append(cars.indptr, cars.nnz + np.diff(sites.indptr)[site].cumsum())
        table = np.append(cars.data, sites.data[entry]), np.append(cars.indices, sites.indices[entry]), starts
        return replace(self, weights=scipy.sparse.csr_array(table, shape=(len(starts) - 1, len(self))))

    def only(self, is_kept: Array) -> Limits:
        if is_kept.all():
            return self
        kept = np.flatnonzero(is_kept)
        tables = self.weights[:, kept], self.arrival_weights[:, kept]
        return Limits(*tables, self.capacity[:, kept], self.layer[kept], self.site[kept])

    def in_use(self) -> Limits:
        """Only those that some car stands behind."""
        return self.only(np.bincount(self.weights.indices, minlength=len(self)) > 0)

    def binding(self, charge_kw: Array, discharge_kw: Array, arriving_kw: Array | None = None) -> Limits:
        """Without those that the cars could not reach, all at their ratings. `arriving_kw` is by site."""
        if not len(self):
            return self
        most = np.array([self.used(charge_kw), self.used(discharge_kw)])
        if arriving_kw is not None:
            most[DRAWING] += _summed(self.arrival_weights, arriving_kw)
        return self.only((most > self.capacity.min(axis=2) + 1e-9).any(axis=0))

    def components(self, cars: int, meter: Array | None = None) -> Array:
        """For each car a label, which it has in common with all that it shares a limit with, or a `meter` from 0 on."""
        if len(self) and np.bincount(self.weights.indices, minlength=1).max() == cars:
            return np.zeros(cars, int)
        if not len(self) and meter is not None:
            return np.asarray(np.unique(np.where(meter >= 0, meter, -1 - np.arange(cars)), return_inverse=True)[1])
        links = self.weights.tocoo().coords if len(self) else (np.zeros(0, int),) * 2
        metered = np.flatnonzero(meter >= 0) if meter is not None else np.zeros(0, int)
        car = np.append(links[0], metered)
        shared = cars + np.append(links[1], len(self) + (metered if meter is None else meter[metered]))
        size = max(cars, int(shared.max(initial=0)) + 1)
        graph = scipy.sparse.csr_array((np.ones(len(car)), (car, shared)), shape=(size, size))
        return np.asarray(scipy.sparse.csgraph.connected_components(graph, directed=False)[1][:cars])


def site_room_kw(connection_kw: Array, building_kw: Array) -> Array:
    """By direction, site and period, as the connections' limits are: what the buildings leave for the cars.

    Without a limit of its own on export, the cars count on neither the building's load nor its generation to go on.
    """
    imported_kw, exported_kw = connection_kw
    feeding_kw = np.where(np.isinf(exported_kw), imported_kw - np.abs(building_kw), exported_kw + building_kw)
    return np.maximum([imported_kw - building_kw, feeding_kw], 0)


def _table(columns: Sequence[tuple[Array, Array | float]], rows: int) -> scipy.sparse.csr_array:
    column = np.repeat(np.arange(len(columns)), np.array([len(members) for members, _ in columns], int))
    row = np.concatenate([np.zeros(0, int), *(members for members, _ in columns)])
    weights = np.concatenate([[], *(np.broadcast_to(each, len(members)) for members, each in columns)])
    return scipy.sparse.csr_array((weights, (row, column)), shape=(rows, len(columns)))


def _summed(table: scipy.sparse.csr_array, by_row: Array) -> Array:
    """The transposed table times a vector. Transposing would take ten times as long."""
    terms = table.data * np.repeat(by_row, np.diff(table.indptr))
    return np.bincount(table.indices, terms, table.shape[1]).astype(float)


class Room:
    """What the limits leave, while one car at a time is given other setpoints."""

    def __init__(self, limits: Limits, power_kw: Array) -> None:
        self.power_kw, self._limits = power_kw.copy(), limits
        self._left = limits.capacity - limits.load(power_kw) if len(limits) else limits.capacity

    def ceilings_kw(self, car: int) -> Array:
        """The most that the car may draw, and feed, in each period if no other changes."""
        limits, weights = self._of(car)
        left_kw = (self._left[:, limits] / weights).min(axis=1, initial=np.inf)
        return np.asarray(np.maximum(left_kw + _both_ways(self.power_kw[car]), 0))

    def give(self, car: int, power_kw: Array) -> None:
        limits, weights = self._of(car)
        self._left[:, limits] -= weights * (_both_ways(power_kw) - _both_ways(self.power_kw[car]))[:, None]
        self.power_kw[car] = power_kw

    def _of(self, car: int) -> tuple[Array, Array]:
        table = self._limits.weights
        own = slice(*table.indptr[car : car + 2]) if len(self._limits) else slice(0)
        return table.indices[own], table.data[own, None]


def _both_ways(power_kw: Array) -> Array:
    return np.maximum([power_kw, -power_kw], 0)
