"""Prove the closed form optimal: it costs no more than a lower bound, and it passes the model's own check."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from evagg.formulation import Array, Check, Model, Problem, Values, check
from evagg.formulation.checking import violations_along
from evagg.formulation.models import symbols as s

from ..interface import Stopwatch
from .completion import complete, imbalance_kwh
from .forms import form_of
from .schedules import Tariff
from .storage import best_response, try_sure_periods

TOLERANCE_KWH = 1e-9


@dataclass(frozen=True, eq=False)
class Certificate:
    certified: Array
    """For each vehicle, whether it is proven optimal. The other fields cover those vehicles alone."""
    problem: Problem
    values: Values
    check: Check


def has_closed_form(model: Model) -> bool:
    form = None if model.priced else form_of(model)
    return form is not None and form.kind != "real-time" and form.extras == form.extras.apart


def certify(problem: Problem, watch: Stopwatch) -> Certificate | None:
    """The closed form, for the vehicles on which it can be proven optimal; None if there are none."""
    form = form_of(problem.model)
    assert form is not None
    with watch.phase("solve"):
        tariff = Tariff.of(problem, form.extras)
        schedule = best_response(problem, tariff, form)
        values = complete(problem, schedule)
        certified = imbalance_kwh(values) <= schedule.imbalance_kwh + TOLERANCE_KWH
        if form.is_robust and len(mended := try_sure_periods(problem, tariff, form, schedule, ~certified)):
            for name, value in complete(problem.take(s.VEHICLE, mended), schedule.take(mended)).items():
                values[name][mended] = value
            certified = imbalance_kwh(values) <= schedule.imbalance_kwh + TOLERANCE_KWH
        bound = schedule.costs(problem, tariff)
    with watch.phase("check"):
        verdict = check(problem, values)
        if verdict.violation > TOLERANCE_KWH:
            certified &= violations_along(problem, values, s.VEHICLE) <= TOLERANCE_KWH
        if not certified.any():
            return None
        if not certified.all():
            problem = problem.take(s.VEHICLE, np.flatnonzero(certified))
            values = {name: value[certified] for name, value in values.items()}
            verdict = check(problem, values)
    # The knapsack knows the paper's objective only. Should the model's ever differ, this fails.
    attained = np.isclose(verdict.objective, bound[certified].sum(), rtol=1e-9, atol=1e-7)
    return Certificate(certified, problem, values, verdict) if attained else None
