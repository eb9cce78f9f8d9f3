"""The real-time problem as a maximum flow: from each period's purchase, through the batteries, to the driving.

A vehicle whose battery cannot be in the way is one node, and any other a ring of periods.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from evagg.formulation import Array, Problem
from evagg.formulation.models import symbols as s

from .schedules import Schedule
from .storage import headroom_kwh

_SOURCE, _SINK, _FIRST_PERIOD = 0, 1, 2
_UNITS = 2**29  # SciPy's capacities are 32-bit integers, and an arc's adds to that of its reverse
_PRECISION = 1e-12  # of the whole demand


class _Arcs(NamedTuple):
    tail: Array
    head: Array
    capacity_kwh: Array
    back_kwh: Array
    """The most that may flow the other way. Both are at the meter."""
    vehicle: Array


def serve(problem: Problem, check_time: Callable[[], None]) -> tuple[Schedule, float]:
    """The charging that leaves the least driving uncovered, and a lower bound on that from minimum cuts.

    A metered kWh is worth more to a more efficient vehicle, so those are served first. A later flow reroutes
    theirs, but never lessens it.
    """
    hours, efficiency = problem[s.step_hours].item(), problem[s.efficiency].ravel()
    cells, kinds = _network(problem)
    arcs = _Arcs(*map(np.concatenate, zip(*kinds, strict=True)))
    flow_kwh, to_sink = np.zeros(len(arcs.tail)), arcs.head == _SINK
    levels = np.unique(efficiency)[::-1]
    bound_kwh = float(problem[s.drive_kwh].sum())
    for level, lower in zip(levels, [*levels[1:], 0.0], strict=True):
        capacity_kwh = np.where(to_sink & (efficiency[arcs.vehicle] < level), 0.0, arcs.capacity_kwh)
        bound_kwh -= (level - lower) * _augment(arcs._replace(capacity_kwh=capacity_kwh), flow_kwh, check_time)
    charge_kw = np.zeros(problem.shape(s.VT))
    charge_kw[cells] = flow_kwh[: len(cells[0])] / hours
    uncovered_kwh = problem[s.drive_kwh].sum(axis=1) - hours * efficiency * charge_kw.sum(axis=1)
    return Schedule(charge_kw, None, uncovered_kwh), bound_kwh


def _network(problem: Problem) -> tuple[tuple[Array, ...], list[_Arcs]]:
    """The cells in which a vehicle can charge, and the arcs; the first of them belong to those cells."""
    periods, hours, efficiency = problem.sizes[s.PERIOD], problem[s.step_hours].item(), problem[s.efficiency]
    need_kwh = problem[s.drive_kwh].sum(axis=1)
    is_ring = need_kwh > headroom_kwh(problem)
    rings, plain = np.flatnonzero(is_ring), np.flatnonzero(~is_ring)
    size = np.where(is_ring, periods, 1)
    first = _FIRST_PERIOD + periods + size.cumsum() - size

    def arcs(
        tail: Array | int, head: Array | int, capacity_kwh: Array, vehicle: Array | int, back_kwh: Array | float = 0
    ) -> _Arcs:
        return _Arcs(*(each.ravel() for each in np.broadcast_arrays(tail, head, capacity_kwh, back_kwh, vehicle)))

    most_kwh = hours * problem[s.max_kw] * problem[s.available]
    car, period = cells = np.nonzero((most_kwh > 0) & (need_kwh[:, None] > 0))
    nodes, owner = first[rings, None] + np.arange(periods), rings[:, None]
    lowest, highest, initial = (problem[each][rings] for each in (s.min_kwh, s.max_kwh, s.initial_kwh))
    # What flows along a ring is the charge above the initial one; if that is fixed, nothing passes midnight.
    level = np.where(np.isnan(initial), lowest, initial)
    passes = (np.isnan(initial) | (np.arange(periods) < periods - 1)) / efficiency[rings]
    return cells, [
        arcs(_FIRST_PERIOD + period, first[car] + period * is_ring[car], most_kwh[cells], car),
        arcs(_SOURCE, _FIRST_PERIOD + np.arange(periods), hours * problem[s.bought_kw].ravel(), 0),
        arcs(first[plain], _SINK, need_kwh[plain] / efficiency[plain, 0], plain),
        arcs(nodes, _SINK, problem[s.drive_kwh][rings] / efficiency[rings], owner),
        arcs(nodes, np.roll(nodes, -1, axis=1), (highest - level) * passes, owner, (level - lowest) * passes),
    ]


def _augment(arcs: _Arcs, flow_kwh: Array, check_time: Callable[[], None]) -> float:
    """Raise the flow to its maximum, and return the capacity of a cut that proves it.

    SciPy's flows are whole numbers, so each round sends what it can in units of what the last one left open.
    """
    nodes = int(max(arcs.tail.max(), arcs.head.max())) + 1
    ends = (
        np.concatenate([arcs.tail, arcs.head]).astype(np.int32),
        np.concatenate([arcs.head, arcs.tail]).astype(np.int32),
    )
    to_sink = arcs.head == _SINK
    demand_kwh = cut_kwh = float(arcs.capacity_kwh[to_sink].sum())
    for _ in range(8):
        open_kwh = cut_kwh - flow_kwh[to_sink].sum()
        if open_kwh <= _PRECISION * demand_kwh:
            break
        check_time()
        unit_kwh = open_kwh / _UNITS
        units = np.clip(
            np.concatenate([arcs.capacity_kwh - flow_kwh, arcs.back_kwh + flow_kwh]) / unit_kwh, 0, _UNITS
        ).astype(np.int32)
        graph = sparse.csr_array((units, ends), shape=(nodes, nodes))
        sent = maximum_flow(graph, _SOURCE, _SINK).flow
        flow_kwh += unit_kwh * sent[arcs.tail, arcs.head]
        reached = np.zeros(nodes, dtype=bool)
        reached[breadth_first_order(graph > sent, _SOURCE, return_predecessors=False)] = True
        leaves, enters = reached[arcs.tail] > reached[arcs.head], reached[arcs.tail] < reached[arcs.head]
        cut_kwh = min(cut_kwh, float(arcs.capacity_kwh[leaves].sum() + arcs.back_kwh[enters].sum()))
    return cut_kwh
