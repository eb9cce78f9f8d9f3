"""Robust vehicles with their batteries: a linear programme, and a search that makes its worst cases whole."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from itertools import count
from typing import NamedTuple, TypeAlias

import numpy as np

from evagg.formulation import Array, Problem, Variable
from evagg.formulation.models import removal
from evagg.formulation.models import symbols as s

from ..renderers.highs_backend import load
from ..renderers.matrix import to_matrix
from .forms import Form
from .programme import Clock, has_optimum, meets
from .schedules import Schedule, Tariff

_NODES_ALONE = 300
_WHOLE = 1e-7
_NO_THRESHOLD_KW = 1e-9


class Branch(NamedTuple):
    """Of a vehicle's periods from `first` to before `stop`, the worst case removes at most, or at least, so many."""

    vehicle: int
    first: int
    stop: int
    periods: int
    at_most: bool


class Relaxed(NamedTuple):
    bound: float
    cost: float = np.inf
    columns: Array | None = None
    """None if there is no solution below the cutoff."""


Relax: TypeAlias = Callable[[float], Relaxed]
"""Solves the linear programme as it stands, given the cost above which a solution is of no interest."""


class Choices(NamedTuple):
    vehicles: Array
    made: Array
    """For each, its whole numbers. In the paper's model, the periods in which its worst case has it plugged in."""


class InShares:
    """Vehicles whose batteries are followed through the day. They are the first rows and columns of `highs`."""

    def __init__(self, problem: Problem, tariff: Tariff, form: Form, rewards: Array | bool = False) -> None:
        self._unsure = (problem[s.possible] != 0) & (problem[s.sure] == 0)
        self._sure = problem[s.sure] != 0
        self._price = np.broadcast_to(tariff.spread(tariff.charge), self._sure.shape)
        pays = ((self._price < 0) | rewards) & (~self._sure if form.strict else self._unsure)
        data = {
            removal.charge_price.name: self._price,
            removal.feed_price.name: tariff.spread(tariff.feed),
            removal.pays.name: pays,
            removal.counted.name: self._unsure & (pays & self._unsure).any(axis=1, keepdims=True),
        }
        model = removal.in_shares(form.extras, form.strict, form.guarantees)
        self._problem = Problem(model, problem.sizes, {**problem.parameters, **data})
        self._matrix = to_matrix(self._problem)
        self._removals = self._problem.data(removal.removals).round()
        self._counted = data[removal.counted.name].any(axis=1)
        self._rows: dict[tuple[int, ...], int] = {}
        self._active: list[int] = []
        self.highs = load(self._matrix)

    def columns(self, variable: Variable) -> Array:
        """For each vehicle and period; -1 for none."""
        return self._matrix.columns.get(variable.name, np.full(self._sure.shape, -1))

    def power(self) -> list[tuple[int, Array]]:
        bought = (removal.received_kw, removal.removed_kw, removal.gift_kw)
        return [*((0, self.columns(part)) for part in bought), (1, self.columns(s.feed_kw))]

    def schedule(self, solution: Array) -> Schedule:
        """It keeps the guarantee even where the worst case is not whole."""
        values = {name: np.maximum(value, 0.0) for name, value in self._matrix.values(solution).items()}
        charge_kw = sum(values[part.name] for part in (removal.received_kw, removal.removed_kw, removal.gift_kw))
        imbalance_kwh = (values[s.shortfall_kwh.name] + values[s.surplus_kwh.name]).sum(axis=1)
        return Schedule(np.asarray(charge_kw), values.get(s.feed_kw.name), imbalance_kwh)

    def choices(self, solution: Array) -> Choices:
        shares = self._shares(solution)
        whole = np.flatnonzero(np.abs(shares - shares.round()).max(axis=1) <= 2 * _WHOLE)
        return Choices(whole, (self._sure | self._kept(shares))[whole])

    def relax(self, clock: Clock) -> Relaxed:
        """Where the programme holds nothing but these vehicles."""
        if not has_optimum(self.highs, clock):
            return Relaxed(np.inf)
        cost = self.highs.getObjectiveValue()
        return Relaxed(cost, cost, np.array(self.highs.getSolution().col_value))

    def search(self, relax: Relax, nodes: int, best: Relaxed, gap: float = 0.0) -> Relaxed:
        """Best first, from the best solution and bound known. Returns the same, improved within so many nodes."""
        serial, closed, tried = count(0, -1), np.inf, set[bytes]()
        waiting: list[tuple[float, int, tuple[Branch, ...]]] = [(best.bound, next(serial), ())]
        for _ in range(nodes):
            if not waiting or meets(waiting[0][0], best.cost, gap):
                break
            parent_bound, _, branches = heapq.heappop(waiting)
            self._impose(branches)
            node = relax(best.cost)
            bound = max(node.bound, parent_bound)
            if node.columns is None or meets(bound, best.cost, gap):
                closed = min(closed, bound)
                continue
            shares = self._shares(node.columns)
            children = self._children(shares, node.columns)
            if not children:
                closed, best = min(closed, bound), min(best, node, key=lambda each: each.cost)
                continue
            if (pattern := (kept := self._kept(shares)).tobytes()) not in tried:
                tried.add(pattern)
                best = min(best, self.keeping(kept, relax, best.cost), key=lambda each: each.cost)
            for child in children:
                # Among bounds that differ by rounding alone, the search goes deeper.
                heapq.heappush(
                    waiting, (parent_bound if meets(parent_bound, bound) else bound, next(serial), (*branches, child))
                )
        self._impose(())
        return best._replace(bound=min(closed, best.cost, *(bound for bound, _, _ in waiting[:1])))

    def _shares(self, solution: Array) -> Array:
        """How much of each period is removed. Without a threshold nothing is at stake, and the first ones are."""
        padded = np.append(solution, 0.0)
        threshold_kw = padded[self.columns(removal.threshold_kw)]
        by_power = padded[self.columns(removal.removed_kw)] / np.maximum(threshold_kw, _NO_THRESHOLD_KW)
        by_power = np.where(
            threshold_kw > _NO_THRESHOLD_KW, by_power, self._unsure & (self._unsure.cumsum(axis=1) <= self._removals)
        )
        return np.where(self._counted[:, None], padded[self.columns(removal.share)], by_power)

    def _kept(self, shares: Array) -> Array:
        """The unsure periods that stay if the running count of removed ones is rounded."""
        removed = np.diff(np.floor(shares.clip(0, 1).cumsum(axis=1) + 0.5 + _WHOLE), axis=1, prepend=0)
        return np.asarray(self._unsure & (removed == 0))

    def _children(self, shares: Array, solution: Array) -> list[Branch]:
        """Periods between two moments with the battery at a bound are much alike, so they are counted together."""
        running = np.pad(shares.cumsum(axis=1), ((0, 0), (1, 0)))
        doubt = np.abs(running - running.round()).max(axis=1)
        if doubt.max() <= _WHOLE:
            return []
        vehicle, problem = int(doubt.argmax()), self._problem
        stored_kwh, price = solution[self.columns(s.stored_kwh)[vehicle]], self._price[vehicle]
        slack_kwh = np.minimum(stored_kwh - problem[s.min_kwh][vehicle], problem[s.max_kwh][vehicle] - stored_kwh)
        at_bound = np.append(False, slack_kwh < 1e-7)
        new_price = np.diff(price, prepend=np.inf, append=np.inf) != 0
        for ends in map(np.flatnonzero, (at_bound, at_bound | new_price, np.ones_like(at_bound))):
            between = running[vehicle, ends] - running[vehicle, ends, None]
            doubt = np.triu(np.abs(between - between.round()))
            if doubt.max(initial=0.0) > _WHOLE:
                break
        pair = np.unravel_index(doubt.argmax(), doubt.shape)
        (first, stop), below = ends[list(pair)].tolist(), int(np.floor(between[pair]))
        return [Branch(vehicle, first, stop, below, True), Branch(vehicle, first, stop, below + 1, False)]

    def _impose(self, branches: tuple[Branch, ...]) -> None:
        """Rows are switched off rather than deleted, which would cost the solver its basis."""
        bounds = {row: [-np.inf, np.inf] for row in self._active}
        self._active = []
        for branch in branches:
            first_row = self._row(branch)
            for row, limit in enumerate([0, branch.periods][: 1 + self._counted[branch.vehicle]], first_row):
                bounds.setdefault(row, [-np.inf, np.inf])[branch.at_most] = limit
                self._active.append(row)
        for row, (lower, upper) in bounds.items():
            self.highs.changeRowBounds(row, lower, upper)

    def _row(self, branch: Branch) -> int:
        """The row that counts the branch's periods by power. One that counts them by share may follow."""
        if (key := branch[:4]) not in self._rows:
            self._rows[key] = self.highs.getNumRow()
            own = (
                branch.vehicle,
                branch.first + np.flatnonzero(self._unsure[branch.vehicle, branch.first : branch.stop]),
            )
            ones = np.ones(len(own[1]))
            threshold = self.columns(removal.threshold_kw)[branch.vehicle]
            self._add_row(np.append(self.columns(removal.removed_kw)[own], threshold), np.append(ones, -branch.periods))
            if self._counted[branch.vehicle]:
                self._add_row(self.columns(removal.share)[own], ones)
        return self._rows[key]

    def _add_row(self, columns: Array, coefficients: Array) -> None:
        self.highs.addRow(-np.inf, np.inf, len(columns), columns, coefficients)

    def keeping(self, kept: Array, relax: Relax, cutoff: float) -> Relaxed:
        """The best solution whose worst case keeps just these periods."""
        self._impose(())
        fixed = np.concatenate([self.columns(each)[kept] for each in (removal.removed_kw, removal.share)])
        fixed = np.sort(fixed[fixed >= 0])
        zeros = np.zeros(len(fixed))
        self.highs.changeColsBounds(len(fixed), fixed, zeros, zeros)
        found = relax(cutoff)
        self.highs.changeColsBounds(len(fixed), fixed, zeros, self._matrix.upper[fixed])
        return found


def search_alone(problem: Problem, tariff: Tariff, form: Form, clock: Clock) -> tuple[InShares, Relaxed]:
    """The best that one vehicle can do at a tariff, and a bound that nearly always meets it."""
    vehicle = InShares(problem, tariff, form)
    return vehicle, vehicle.search(lambda _: vehicle.relax(clock), _NODES_ALONE, Relaxed(-np.inf))
