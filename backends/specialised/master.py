"""Column generation (Dantzig and Wolfe).

With a price on each row that ties them together, the vehicles part again. Their best responses then give a lower
bound, and a new load curve for each block of vehicles. The master programme mixes each block's curves at the least
cost, and its duals are the next prices.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from evagg.formulation import Array
from evagg.formulation.models import symbols as s

from .branching import Relaxed
from .coupling import Coupling
from .fleet import Fleet, Followed
from .programme import Clock, StalledError, has_optimum, meets
from .schedules import Schedule

_DAMPING = 0.7  # at first, the weight of the best prices so far, without which the duals swing wildly
_KEPT = 3  # columns for each row that may bind
_MOST_ROUNDS = 5000
_ROUNDS_TO_DOUBT = 50  # a proof that nothing fits can be at hand thousands of rounds before the duals settle
_OVERLOAD_KW = 1e-8
_HIGHEST_FINE = 1e12
_FIRST_FINE = 2  # times the highest price
_RAISE = 30  # times, whenever a fine proves too low


class Prices(NamedTuple):
    duals: Array
    bound: float
    rest: float
    """The part of the bound that does not come from the blocks."""


class Master:
    """`block` has each vehicle's block; -1 puts a vehicle into the programme itself."""

    def __init__(self, fleet: Fleet, coupling: Coupling, block: Array, duals: Array, clock: Clock) -> None:
        self._fleet, self._coupling, self._block, self._clock = fleet, coupling, block, clock
        self._blocks = blocks = int(block.max()) + 1
        mixed, self.followed_vehicles = np.flatnonzero(block >= 0), np.flatnonzero(block < 0)
        self._members = _summing(block[mixed], mixed, (blocks, len(block)))
        # A block has a load at each place where it has vehicles.
        loads, of_vehicle = np.unique(block[mixed] * len(block) + coupling.place[mixed], return_inverse=True)
        self._loads, self._place = _summing(of_vehicle, mixed, (len(loads), len(block))), loads % len(block)
        self._loads_of_block = _summing(loads // len(block), np.arange(len(loads)), (blocks, len(loads)))
        self._rounds: list[tuple[Array, Array, int]] = []
        """The duals, the blocks that got a column from them, and the first of those columns."""

        self.followed: Followed | None = None
        if len(self.followed_vehicles):
            rewards = coupling.rewards[coupling.place[self.followed_vehicles]]
            self.followed = fleet.follow(self.followed_vehicles, rewards)
        self._highs = highspy.Highs() if self.followed is None else self.followed.highs
        self._highs.setOptionValue("output_flag", False)
        self._made = int(self._highs.getNumCol())
        self._alive = np.arange(self._made)
        """Of the columns made so far, those in the programme."""
        self._damping = _DAMPING
        self._first_row, rows = self._highs.getNumRow(), len(coupling.limit)
        self._add_rows(np.full(rows, -np.inf), coupling.limit, self._followed_usage())
        self._add_rows(np.ones(blocks), np.ones(blocks), sparse.csr_array((blocks, 1)))
        self._highs.changeObjectiveOffset(coupling.offset)
        self.shared = self._add_columns(coupling.cost, coupling.shared.T.tocsr(), coupling.lower, coupling.upper)
        """The columns of the variables that the vehicles share."""
        # Until the columns fit, a row may be broken for a fine, which also keeps its dual within reason.
        dearest = np.abs(fleet.base.charge).max() * fleet.vehicles[s.step_hours].item()
        self._fine = _FIRST_FINE * max(float(dearest), duals.max(initial=1e-3))
        self._overloads = self._add_columns(np.full(rows, self._fine), -sparse.eye_array(rows, format="csr"))

        self.prices = self._seed(duals)
        """The best so far, of those that hold however the followed vehicles are restricted."""
        self.latest = self.prices
        self.feasible: Array | None = None
        """The last solution that broke no row."""

    def resume(self, parts: Iterable[tuple[Array, Array]]) -> None:
        """Add the columns of another master's solution, whose blocks these divide."""
        for duals, weight in parts:
            self._clock.check()
            blocks = np.flatnonzero(self._members @ weight)
            costs, usage = self._curves(self._respond(duals))
            self._add_curves(duals, blocks, costs[blocks], usage[blocks])

    def solve(self, gap: float) -> Relaxed:
        """With the followed vehicles unrestricted."""
        try:
            return self.relax(np.inf, gap)
        finally:
            self.prices = self.latest

    def relax(self, cutoff: float, gap: float = 0.0) -> Relaxed:
        """The optimum over all columns. Its bound is infinite if there is proven to be none."""
        self.latest = self.prices
        for number in range(_MOST_ROUNDS):
            if not has_optimum(self._highs, self._clock, has_new_columns=number > 0):
                return Relaxed(np.inf)
            solution, cost = self._highs.getSolution(), self._highs.getObjectiveValue()
            columns = np.zeros(self._made)
            columns[self._alive] = solution.col_value
            self._forget(np.array(solution.col_dual))
            fits = columns[self._overloads].max(initial=0.0) <= _OVERLOAD_KW
            if fits:
                self.feasible = columns
            elif (number + 1) % _ROUNDS_TO_DOUBT == 0 and self._is_hopeless():
                return Relaxed(np.inf)
            # While rows are broken, it is enough to know roughly that they will stay so at this fine.
            if self._improve(np.array(solution.row_dual)[self._first_row :], cost, gap if fits else 1e-3):
                if meets(self.latest.bound, cutoff):
                    return Relaxed(self.latest.bound)
            elif fits:
                return Relaxed(self.latest.bound, cost, columns)
            elif self._is_hopeless():
                return Relaxed(np.inf)
            elif meets(self.latest.bound, cutoff) or self._fine > _HIGHEST_FINE:
                return Relaxed(self.latest.bound)
            else:
                self._fine *= _RAISE
                self._highs.changeColsCost(
                    len(self._overloads), self._overloads, np.full(len(self._overloads), self._fine)
                )
        raise StalledError

    def parts(self, columns: Array) -> list[tuple[Array, Array]]:
        """What a solution mixes: duals, and each vehicle's weight on its response to them."""
        weights = np.zeros((len(self._rounds), self._blocks + 1))  # the last is for the followed vehicles
        for weight, (_, blocks, first) in zip(weights, self._rounds, strict=True):
            if first < len(columns):
                weight[blocks] = columns[first : first + len(blocks)]
        weights[weights < 1e-13] = 0.0
        weights[:, :-1] /= weights[:, :-1].sum(axis=0)
        return [(self._rounds[each][0], weights[each, self._block]) for each in np.flatnonzero(weights.any(axis=1))]

    def schedule(self, columns: Array) -> Schedule:
        """Each vehicle's part in the mix. Responses are worked out again, which is cheaper than keeping them all."""
        size = self._fleet.vehicles.shape(s.VT)
        discharges = any(variable.name == s.feed_kw.name for variable in self._fleet.model.variables)
        mix = Schedule(np.zeros(size), np.zeros(size) if discharges else None, np.zeros(size[0]))
        for duals, weight in self.parts(columns):
            some = np.flatnonzero(weight)
            for total, part in zip(mix, self._respond(duals, some), strict=True):
                if total is not None and part is not None:
                    total[some] += (part.T * weight[some]).T
        if self.followed is not None:
            mix.put(self.followed_vehicles, self.followed.schedule(columns))
        return mix

    def _respond(self, duals: Array, some: Array | None = None) -> Schedule:
        return self._fleet.respond(self._coupling.tariff(self._fleet.vehicles, duals, self._fleet.base), some)

    def _is_hopeless(self) -> bool:
        """Farkas's proof: with the rows weighted by the duals, even the least load breaks their sum."""
        if not self.latest.duals.any():
            return False
        coupling, free = self._coupling, self._fleet.without_penalty()
        weights = coupling.beyond_mending(self.latest.duals / self.latest.duals.max(), self._clock)
        tariff = coupling.tariff(free.vehicles, weights)
        least = free.respond(tariff).costs(free.vehicles, tariff).sum()
        return bool(least + coupling.rest(weights, with_costs=False) > _OVERLOAD_KW + 1e-9 * abs(least))

    def _seed(self, duals: Array) -> Prices:
        self._clock.check()
        schedule, fleet = self._respond(duals), self._fleet
        costs, usage = self._curves(schedule)
        self._add_curves(duals, np.arange(len(costs)), costs, usage)
        bound = schedule.costs(fleet.vehicles, self._coupling.tariff(fleet.vehicles, duals, fleet.base)).sum()
        bound += self._coupling.rest(duals)
        return Prices(duals, bound, bound - (costs + usage @ duals).sum())

    def _improve(self, row_duals: Array, cost: float, gap: float) -> bool:
        """Add columns that would lower the cost. False if the bound has met it, or there are none."""
        rows = len(self._overloads)
        own_duals, paid = np.maximum(-row_duals[:rows], 0.0), row_duals[rows : rows + self._blocks]
        for damping in (self._damping, self._damping / 2, 0.0):
            if meets(self.latest.bound, cost, gap):
                break
            self._clock.check()
            duals = damping * self.latest.duals + (1 - damping) * own_duals
            # The rest is concave in the duals, so a mix of two of its values is still a lower bound.
            rest = damping * self.latest.rest + (1 - damping) * (cost - paid.sum())
            costs, usage = self._curves(self._respond(duals))
            if damping == self._damping:  # lean towards the master's duals as long as the bound rises that way
                rises = (usage @ (own_duals - self.latest.duals)).sum() + cost - paid.sum() > self.latest.rest
                self._damping = max(damping - 0.1, 0.1) if rises else min(damping + 0.2 * (1 - damping), 0.97)
            if (bound := rest + (costs + usage @ duals).sum()) > self.latest.bound:
                self.latest = Prices(duals, bound, rest)
            better = np.flatnonzero(costs + usage @ own_duals - paid < -2e-9 - 1e-12 * np.abs(paid))
            if len(better) and not meets(self.latest.bound, cost, gap):
                self._add_curves(duals, better, costs[better], usage[better])
                return True
        return False

    def _forget(self, reduced_costs: Array) -> None:
        """Every column slows each step of the solver, so the least promising go."""
        first, kept = self._rounds[0][2], _KEPT * (self._blocks + min(len(self._overloads), self._blocks * 3))
        if len(reduced_costs) - first > 2 * kept:
            worst = first + np.argsort(reduced_costs[first:], kind="stable")[kept:]
            worst = np.sort(worst[reduced_costs[worst] > 1e-7]).astype(np.int32)
            self._highs.deleteCols(len(worst), worst)
            self._alive = np.delete(self._alive, worst)

    def _curves(self, schedule: Schedule) -> tuple[Array, sparse.csr_array]:
        """Each block's cost, and what it adds to the rows."""
        feed_kw = None if schedule.feed_kw is None else self._loads @ schedule.feed_kw
        usage = self._coupling.rows_of(self._place, self._loads @ schedule.charge_kw, feed_kw)
        usage = usage if len(self._place) == self._blocks else self._loads_of_block @ usage
        return self._members @ schedule.costs(self._fleet.vehicles, self._fleet.base), usage

    def _add_curves(self, duals: Array, blocks: Array, costs: Array, usage: sparse.csr_array) -> None:
        ends = usage.indptr[1:]
        entries = np.insert(usage.data, ends, 1.0), np.insert(usage.indices, ends, usage.shape[1] + blocks)
        shape = len(blocks), usage.shape[1] + self._blocks
        curves = sparse.csr_array((*entries, usage.indptr + np.arange(len(blocks) + 1)), shape=shape)
        self._rounds.append((duals, blocks, self._made))
        self._add_columns(costs, curves)

    def _followed_usage(self) -> sparse.csr_array:
        coupling = self._coupling
        loads = sparse.csr_array((coupling.usage.shape[1], max(self._highs.getNumCol(), 1)))
        for direction, columns in () if self.followed is None else self.followed.power():
            vehicle, period = np.nonzero(columns >= 0)
            cell = (2 * coupling.place[self.followed_vehicles[vehicle]] + direction) * columns.shape[1] + period
            loads += _summing(cell, columns[vehicle, period], loads.shape)
        return coupling.usage @ loads

    def _add_rows(self, lower: Array, upper: Array, rows: sparse.csr_array) -> None:
        added = self._highs.addRows(len(lower), lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        if added == highspy.HighsStatus.kError:
            raise StalledError

    def _add_columns(self, costs: Array, columns: sparse.csr_array, lower: Any = 0.0, upper: Any = np.inf) -> Array:
        """Returns their numbers."""
        size, numbers = len(costs), self._made + np.arange(len(costs))
        self._made, self._alive = self._made + size, np.append(self._alive, numbers)
        entries = columns.nnz, columns.indptr[:-1], columns.indices + self._first_row, columns.data
        added = self._highs.addCols(size, costs, np.full(size, lower), np.full(size, upper), *entries)
        if added == highspy.HighsStatus.kError:
            raise StalledError
        return numbers


def _summing(rows: Array, columns: Array, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)
