"""Branch and price on the whole numbers that the vehicles share, such as a count of cables or of lots."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from itertools import count

import numpy as np

from evagg.formulation import Array

from ..interface import Termination
from .coupling import Coupling
from .decomposition import Found
from .programme import NoOptimumError, StalledError, meets

_NODES = 60  # each is a column generation of its own
_WHOLE = 1e-9


def in_whole_numbers(solve: Callable[[Coupling], Found], coupling: Coupling, gap: float) -> Found:
    """`solve` relaxes them. Best first, after trying the relaxation rounded up, to the nearest and down."""
    root = solve(coupling)
    if root.plan is None or _fraction(coupling, root.plan.shared).max(initial=0.0) <= _WHOLE:
        return root
    serial, best, closed, is_late = count(0, -1), root._replace(plan=None), np.inf, False
    waiting = [(root.bound, next(serial), child) for child in _children(coupling, root.plan.shared)]
    for rounded in (np.floor, np.rint, np.ceil):
        held = np.where(
            _fraction(coupling, root.plan.shared) > _WHOLE, rounded(root.plan.shared), root.plan.shared.round()
        )
        bounds = (np.where(coupling.integer, held, bound) for bound in (coupling.lower, coupling.upper))
        heapq.heappush(waiting, (root.bound, next(serial), coupling.within(*bounds)))

    for _ in range(_NODES):
        if is_late or not waiting or meets(waiting[0][0], best.cost, gap):
            break
        parent_bound, _, node = heapq.heappop(waiting)
        try:
            found = solve(node)
        except NoOptimumError:
            continue
        except StalledError:
            closed = min(closed, parent_bound)
            continue
        bound, is_late = max(found.bound, parent_bound), found.is_late
        if found.plan is not None and _fraction(node, found.plan.shared).max() > _WHOLE:
            for child in _children(node, found.plan.shared):
                heapq.heappush(waiting, (bound, next(serial), child))
        else:
            closed, best = min(closed, bound), min(best, found, key=lambda each: each.cost)
    bound = min([closed, best.cost, *(bound for bound, _, _ in waiting)])
    if best.plan is None and not is_late:
        raise NoOptimumError(Termination.INFEASIBLE) if bound == np.inf else StalledError
    return best._replace(bound=bound, is_late=is_late)


def _fraction(coupling: Coupling, shared: Array) -> Array:
    return np.asarray(np.abs(shared - shared.round()) * coupling.integer)


def _children(coupling: Coupling, shared: Array) -> list[Coupling]:
    chosen = np.arange(len(shared)) == _fraction(coupling, shared).argmax()
    return [
        coupling.within(coupling.lower, np.where(chosen, np.floor(shared), coupling.upper)),
        coupling.within(np.where(chosen, np.ceil(shared), coupling.lower), coupling.upper),
    ]
