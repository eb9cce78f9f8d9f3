"""Solve a fleet that limits or market products tie together, vehicle by vehicle.

A mix of deterministic schedules is a schedule, so there column generation is the whole story. A mix of robust ones
keeps the guarantee, but a battery may not be able to follow it, or it may guarantee more than can be stored. Such
vehicles are taken out of their blocks and into the master programme, with their batteries.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from evagg.formulation import Array, Problem
from evagg.formulation.models import paper
from evagg.formulation.models import symbols as s

from ..interface import Answer, Stopwatch, Termination
from .branching import Relaxed, search_alone
from .completion import complete, imbalance_kwh
from .coupling import Coupling
from .forms import Form
from .master import Fleet, Master
from .programme import Clock, OutOfTimeError, StalledError, meets, verdict
from .schedules import Schedule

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
    misfits: Array
    """The vehicles whose battery cannot follow the mix."""
    trimmed: Array
    """Those that lost money when their mix was cut down to their need."""


class Decomposition:
    def __init__(self, problem: Problem, form: Form, clock: Clock, watch: Stopwatch) -> None:
        self._problem, self._clock, self._watch = problem, clock, watch
        self._fleet = Fleet(form.apart(problem), form, Coupling.of(problem, form.extras))
        self._gap = clock.options.gap
        self._block = _first_blocks(self._fleet.coupling.place)
        self._bound, self._duals = -np.inf, self._fleet.coupling.free_duals
        self._refinements = 0
        self._best: _Candidate | None = None

    def solve(self) -> Answer:
        vehicles = self._fleet.vehicles
        if self._fleet.form.strict and vehicles.data(paper.need_kwh - paper.attainable_kwh).max() > _TOLERANCE_KWH:
            return Answer(Termination.INFEASIBLE)
        try:
            with self._watch.phase("solve"):
                self._refine_until_proven()
        except OutOfTimeError:
            return self._answer(Termination.TIME_LIMIT)
        if self._best is None:
            return Answer(Termination.INFEASIBLE)
        return self._answer(verdict(self._bound, self._best.cost))

    def _refine_until_proven(self) -> None:
        duals, parts = self._duals, list[tuple[Array, Array]]()
        while True:
            master = Master(self._fleet, self._block, duals, self._clock)
            master.resume(parts)
            try:
                root = master.solve(self._gap)
            except OutOfTimeError:
                self._raise_bound(master.prices.bound, master.prices.duals)
                if master.feasible is not None:
                    self._consider(master, master.feasible)
                raise
            if root.columns is None:
                if np.isfinite(root.bound) or self._best is not None:
                    raise StalledError
                return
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
        """The unsure periods that each followed vehicle would keep at these prices. That also tightens the bound."""
        fleet, tariff = self._fleet, self._fleet.coupling.tariff(duals)
        costs, kept = fleet.respond(duals).costs(fleet.vehicles, tariff), []
        for vehicle in followed:
            own = slice(vehicle, vehicle + 1)
            alone, best = search_alone(fleet.vehicles.take(s.VEHICLE, own), tariff.take(own), fleet.form, self._clock)
            if best.columns is None:
                raise StalledError
            costs[vehicle] = max(costs[vehicle], best.bound)
            kept.append(alone.worst_cases(best.columns)[1])
        self._raise_bound(costs.sum() - duals @ fleet.coupling.limit_kw, duals)
        return np.vstack(kept)

    def _refine(self, found: _Candidate) -> bool:
        """A basic solution mixes in few blocks. So with smaller blocks, fewer vehicles are mixed at all."""
        block = self._block.copy()
        sizes = np.bincount(block + 1)[block + 1]
        self._refinements += 1
        trimmed = found.trimmed & (self._refinements <= np.clip(_REFINING_EFFORT // len(block), 6, 30))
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
        vehicles, coupling = self._fleet.vehicles, self._fleet.coupling
        mix, chosen, is_mixed = master.schedule(columns), None, self._block >= 0
        may_trim = np.full(len(is_mixed), self._fleet.form.is_robust)
        if master.followed is not None:
            mix.put(master.followed_vehicles, master.followed.schedule(columns))
            whole, plugged = master.followed.worst_cases(columns)
            chosen = master.followed_vehicles[whole], plugged
            may_trim[chosen[0]] = False
        reckoned = mix.costs(vehicles, coupling.base)
        with self._watch.phase("readback"):
            values = complete(vehicles, mix, chosen)
            _trim(vehicles, mix, values, may_trim)
        real = mix._replace(imbalance_kwh=imbalance_kwh(values))
        costs, may_refine = real.costs(vehicles, coupling.base), is_mixed & self._fleet.form.is_robust
        cost = float(costs.sum())
        if self._fleet.form.extras.products:
            net_kw = mix.charge_kw.sum(axis=0) - (0 if mix.feed_kw is None else mix.feed_kw.sum(axis=0))
            values[s.flat_kw.name] = coupling.purchase_kw(net_kw)[None]
            cost += values[s.flat_kw.name][0] @ coupling.free_duals[: len(net_kw)]
        misfits = may_refine & (real.imbalance_kwh > mix.imbalance_kwh + _TOLERANCE_KWH)
        found = _Candidate(cost, values, misfits, may_refine & ~misfits & (costs > reckoned + 1e-9))
        if self._best is None or cost < self._best.cost:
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

    def _answer(self, termination: Termination) -> Answer:
        if self._best is None:
            return Answer(termination)
        shapes = {variable.name: self._problem.shape(variable.dims) for variable in self._problem.model.variables}
        return Answer(
            termination,
            {name: value.reshape(shapes[name]) for name, value in self._best.values.items()},
            certified=int(np.count_nonzero(self._block >= 0)) * (termination is Termination.OPTIMAL),
            gap=max(self._best.cost - self._bound, 0.0),
            duals=self._fleet.coupling.priced(self._duals),
        )


def _first_blocks(place: Array) -> Array:
    """More blocks take fewer rounds, but make each slower."""
    blocks = np.maximum(np.ceil(_BLOCKS * np.bincount(place) / len(place)), _BLOCKS_AT_A_SITE).astype(np.intp)
    return np.unique((blocks.cumsum() - blocks)[place] + _rank_within(place) % blocks[place], return_inverse=True)[1]


def _rank_within(group: Array) -> Array:
    order, sizes = np.argsort(group, kind="stable"), np.bincount(group)
    rank = np.empty_like(order)
    rank[order] = np.arange(len(group)) - np.repeat(sizes.cumsum() - sizes, sizes)
    return rank


def _trim(vehicles: Problem, mix: Schedule, values: dict[str, Array], may_trim: Array) -> None:
    """Scale down the charging that guarantees more than is needed. No limit minds, and at a positive price it saves."""
    excess_kwh = values[s.surplus_kwh.name].sum(axis=1) - values[s.shortfall_kwh.name].sum(axis=1)
    some = np.flatnonzero(may_trim & (excess_kwh > 1e-11))
    if not len(some):
        return
    own = vehicles.take(s.VEHICLE, some)
    received_kwh = own.data(paper.kwh_per_kw) * values[s.received_kw.name][some].sum(axis=1, keepdims=True)
    mix.charge_kw[some] *= np.maximum(1 - excess_kwh[some, None] / received_kwh, 0.0)
    for name, value in complete(own, mix.take(some)).items():
        values[name][some] = value
