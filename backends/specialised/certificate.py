"""Prove the closed form optimal: it costs no more than a lower bound, and it passes the model's own check."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from evagg.formulation import Problem, check
from evagg.formulation.checking import violations_along
from evagg.formulation.models import symbols as s
from evagg.formulation.problem import rearranged

from ..interface import Settled, Stopwatch
from .completion import complete, imbalance_kwh
from .fleet import PapersFleet
from .places import constant_term
from .storage import best_response, try_sure_periods

TOLERANCE_KWH = 1e-9
_IN_CACHE = 256  # vehicles whose arrays fit the processor's cache together
_ROUTE = (
    "No row links the vehicles, and they have the paper's rows: the closed form settles those that it can prove.",
)


def certified(problem: Problem, fleet: PapersFleet, watch: Stopwatch) -> Iterator[Settled]:
    """The vehicles on which the closed form is proven optimal, in a model that splits by vehicle."""
    for start in range(0, problem.sizes[s.VEHICLE], _IN_CACHE):
        block = slice(start, start + _IN_CACHE)
        if found := _certify(problem.take(s.VEHICLE, block), fleet.take(block), watch):
            yield found._replace(positions=start + found.positions)


def _certify(written: Problem, fleet: PapersFleet, watch: Stopwatch) -> Settled | None:
    problem, tariff, form = fleet.vehicles, fleet.base, fleet.form
    with watch.phase("solve"):
        schedule = best_response(problem, tariff, form)
        values = complete(problem, schedule)
        proven = imbalance_kwh(values) <= schedule.imbalance_kwh + TOLERANCE_KWH
        if form.is_robust and len(mended := try_sure_periods(problem, tariff, form, schedule, ~proven)):
            for name, value in complete(problem.take(s.VEHICLE, mended), schedule.take(mended)).items():
                values[name][mended] = value
            proven = imbalance_kwh(values) <= schedule.imbalance_kwh + TOLERANCE_KWH
        bound = schedule.costs(problem, tariff)
    with watch.phase("check"):
        values = {name: rearranged(value, s.VT, written.model.dims) for name, value in values.items()}
        verdict = check(written, values)
        if verdict.violation > TOLERANCE_KWH:
            proven &= violations_along(written, values, s.VEHICLE) <= TOLERANCE_KWH
        if not len(some := np.flatnonzero(proven)):
            return None
        if not proven.all():
            written = written.take(s.VEHICLE, some)
            values = {name: value.take(some, written.axis(s.VEHICLE)) for name, value in values.items()}
            verdict = check(written, values)
    cost = -verdict.objective if written.model.maximises else verdict.objective
    attained = np.isclose(cost, bound[some].sum() + constant_term(written), rtol=1e-9, atol=1e-7)
    return Settled(some, written, values, verdict, _ROUTE) if attained else None
