"""Solve a fleet that some rows link, vehicle by vehicle.

Without whole numbers a mix of schedules is a schedule, so there column generation is the whole story. A mix of robust
ones keeps the guarantee, but a battery may not be able to follow it, or it may guarantee more than can be stored. Such
vehicles are taken out of their blocks and into the master programme, with their batteries.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from evagg.formulation import Array
from evagg.formulation.models import symbols as s

from ..interface import Stopwatch, Termination
from .branching import Choices, Relaxed
from .coupling import Coupling
from .fleet import Fleet
from .master import Master
from .programme import Clock, NoOptimumError, OutOfTimeError, StalledError, meets, verdict

_BLOCKS = 100  # in all, unless there are many sites
_BLOCKS_AT_A_SITE = 4
_SPLIT = 8
_MOST_FOLLOWED = 8000  # about as large a programme as `highs` takes
_REFINING_EFFORT = 10_000  # masters times vehicles, after which what trimming loses is left in the gap
_SEARCH_EFFORT = 50_000  # nodes times vehicles
_TOLERANCE_KWH = 1e-8


class _Candidate(NamedTuple):
    cost: float
    values: dict[str, Array]
    shared: Array
    misfits: Array
    """The vehicles whose battery cannot follow the mix."""
    trimmed: Array
    """Those that lost money, or broke a row, when their mix was cut down to their need."""
    is_penalised: bool
    """Whether a row forbade that, so that they pay the penalty instead."""


class Found(NamedTuple):
    plan: _Candidate | None
    bound: float
    duals: Array
    in_blocks: int
    """How many vehicles stayed out of the master programme."""
    is_late: bool

    @property
    def cost(self) -> float:
        return np.inf if self.plan is None else self.plan.cost

    @property
    def termination(self) -> Termination:
        ending = Termination.WITHIN_GAP if self.plan is None else verdict(self.bound, self.cost)
        return Termination.TIME_LIMIT if self.is_late and ending is not Termination.OPTIMAL else ending


class Decomposition:
    def __init__(self, fleet: Fleet, coupling: Coupling, clock: Clock, watch: Stopwatch) -> None:
        self._fleet, self._coupling, self._clock, self._watch = fleet, coupling, clock, watch
        self._gap = clock.options.gap
        self._block = _first_blocks(coupling.place, len(coupling.limit) // fleet.vehicles.sizes[s.PERIOD])
        self._bound, self._duals = -np.inf, np.zeros(len(coupling.limit))
        self._refinements = 0
        self._best: _Candidate | None = None

    def solve(self) -> Found:
        """Raises `StalledError` if, with time left, there is neither a plan nor a proof that there is none."""
        is_late = False
        try:
            self._refine_until_proven()
        except OutOfTimeError:
            is_late = True
        except StalledError:
            pass
        if self._best is None and not is_late:
            raise StalledError
        return Found(self._best, self._bound, self._duals, int(np.count_nonzero(self._block >= 0)), is_late)

    def _refine_until_proven(self) -> None:
        duals, parts = self._coupling.first_duals(self._clock), list[tuple[Array, Array]]()
        while True:
            master = Master(self._fleet, self._coupling, self._block, duals, self._clock)
            master.resume(parts)
            try:
                root = master.solve(self._gap)
            except (OutOfTimeError, StalledError):
                self._raise_bound(master.prices.bound, master.prices.duals)
                if master.feasible is not None:
                    self._consider(master, master.feasible)
                raise
            if root.columns is None:
                if root.bound < np.inf or self._best is not None:
                    raise StalledError
                raise NoOptimumError(Termination.INFEASIBLE)
            self._raise_bound(root.bound, master.prices.duals)
            found = self._consider(master, root.columns)
            if self._is_proven():
                return
            if not self._refine(found):
                found = self._make_whole(master, found)
                if self._is_proven() or not self._refine(found):
                    return
            duals, parts = master.prices.duals, master.parts(root.columns)

    def _make_whole(self, master: Master, found: _Candidate) -> _Candidate:
        """Choose the followed vehicles' worst cases: first each its own at the best prices, then by a search."""
        followed, best, duals = master.followed, Relaxed(self._bound), master.prices.duals
        if followed is None:
            return found
        for _ in range(2):
            kept = self._respond_exactly(master.followed_vehicles, duals)
            tried, duals = followed.keeping(kept, master.relax, best.cost), master.latest.duals
            if tried.columns is not None and tried.cost < best.cost:
                best, found = tried, self._consider(master, tried.columns)
            if meets(self._bound, best.cost, self._gap):
                return found
        nodes = min(_SEARCH_EFFORT // (len(self._block) + 30 * len(master.followed_vehicles)), 300)
        searched = followed.search(master.relax, nodes, best._replace(bound=self._bound), self._gap)
        self._bound = max(self._bound, searched.bound)
        return found if searched.columns is None else self._consider(master, searched.columns)

    def _respond_exactly(self, followed: Array, duals: Array) -> Array:
        """The whole numbers that each followed vehicle would choose at these prices. That also tightens the bound."""
        fleet = self._fleet
        tariff, choices = self._coupling.tariff(fleet.vehicles, duals, fleet.base), []
        costs = fleet.respond(tariff).costs(fleet.vehicles, tariff)
        for vehicle in followed:
            bound, choice = fleet.respond_exactly(vehicle, tariff)
            costs[vehicle] = max(costs[vehicle], bound)
            choices.append(choice)
        self._raise_bound(costs.sum() + self._coupling.rest(duals), duals)
        return np.vstack(choices)

    def _refine(self, found: _Candidate) -> bool:
        """A basic solution mixes in few blocks. So with smaller blocks, fewer vehicles are mixed at all."""
        block = self._block.copy()
        sizes = np.bincount(block + 1)[block + 1]
        self._refinements += 1
        is_worth_it = found.is_penalised or self._refinements <= np.clip(_REFINING_EFFORT // len(block), 6, 30)
        trimmed = found.trimmed & is_worth_it
        block[found.misfits | (trimmed & (sizes == 1))] = -1
        split = np.isin(block, block[trimmed]) & (block >= 0)
        if np.array_equal(block, self._block) and not split.any():
            return False
        if np.count_nonzero(block < 0) > _MOST_FOLLOWED:
            raise StalledError
        mixed = block >= 0
        finer = block * _SPLIT + split * (_rank_within(block + 1) % _SPLIT)
        block[mixed] = np.unique(finer[mixed], return_inverse=True)[1]
        self._block = block
        return True

    def _consider(self, master: Master, columns: Array) -> _Candidate:
        """Complete a solution of the master, and keep it if it is the best so far."""
        fleet, mix, shared, chosen = self._fleet, master.schedule(columns), columns[master.shared], None
        refitted: Array | None = shared
        may_trim = np.full(len(self._block), fleet.model.has_integers)
        may_refine = may_trim & (self._block >= 0)
        if master.followed is not None:
            whole, made = master.followed.choices(columns)
            chosen = Choices(master.followed_vehicles[whole], made)
            may_trim[chosen.vehicles] = False
        with self._watch.phase("readback"):
            values, real = fleet.complete(mix, chosen, may_trim)
            misfits = may_refine & (real.imbalance_kwh > mix.imbalance_kwh + _TOLERANCE_KWH)
            trimmed = real.costs(fleet.vehicles, fleet.base) > mix.costs(fleet.vehicles, fleet.base) + 1e-9
            if real.charge_kw is not mix.charge_kw:
                refitted = self._coupling.refitted(shared, mix, real, self._clock.without_limit)
            if refitted is None:
                trimmed = (real.charge_kw != mix.charge_kw).any(axis=1)
                values, real = fleet.complete(mix, chosen, np.zeros_like(may_trim))
        shared = shared if refitted is None else refitted
        cost = float(real.costs(fleet.vehicles, fleet.base).sum()) + self._coupling.cost_of(shared)
        found = _Candidate(cost, values, shared, misfits, may_refine & ~misfits & trimmed, refitted is None)
        if cost < (np.inf if self._best is None else self._best.cost):
            self._best = found
        return found

    def _raise_bound(self, bound: float, duals: Array) -> None:
        if bound > self._bound:
            self._bound, self._duals = bound, duals

    def _is_proven(self) -> bool:
        best = self._best
        return best is not None and (
            meets(self._bound, best.cost, self._gap) or verdict(self._bound, best.cost) is Termination.OPTIMAL
        )


def _first_blocks(place: Array, rows_a_period: int) -> Array:
    """More blocks take fewer rounds, but make each slower. Where places far outnumber the rows, blocks span them."""
    places, most = place.max() + 1, max(_BLOCKS // _BLOCKS_AT_A_SITE, rows_a_period + 1)
    place = place * min(most, places) // places
    blocks = np.maximum(np.ceil(_BLOCKS * np.bincount(place) / len(place)), _BLOCKS_AT_A_SITE).astype(np.intp)
    return np.unique((blocks.cumsum() - blocks)[place] + _rank_within(place) % blocks[place], return_inverse=True)[1]


def _rank_within(group: Array) -> Array:
    order, sizes = np.argsort(group, kind="stable"), np.bincount(group)
    rank = np.empty_like(order)
    rank[order] = np.arange(len(group)) - np.repeat(sizes.cumsum() - sizes, sizes)
    return rank
