"""Solve RO-EV exactly for one vehicle whose tight battery would keep a solver branching for hours."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from evagg.formulation import Model, Problem, Values, check
from evagg.formulation.checking import clean
from evagg.formulation.models import Extras, paper, threshold
from evagg.formulation.models import symbols as s

from ..interface import Answer, Options, Stopwatch, Termination
from ..renderers import highs_backend
from .forms import Form
from .schedules import Tariff

_PLAIN_NODES = 10  # nearly every vehicle is done within these
_IMPROVEMENT = 1e-8


def solve_by_threshold(
    problem: Problem, tariff: Tariff, form: Form, options: Options, watch: Stopwatch, plain_nodes: int = _PLAIN_NODES
) -> Answer:
    # A price that discharge earns, and a fee on top for charging, can say any tariff.
    started, extras = time.perf_counter(), replace(form.extras, fee=True)
    prices = {s.price.name: -tariff.feed, s.fee.name: tariff.charge + tariff.feed}
    priced = replace(form.model, objective=paper.cost(extras))
    problem = Problem(priced, problem.sizes, {**problem.parameters, **prices})
    if not form.guarantees:
        return highs_backend.run(problem, options, watch)
    plain, scaled = Answer(Termination.TIME_LIMIT), threshold.in_threshold_units(extras, form.strict)
    if plain_nodes:
        plain = highs_backend.run(problem, replace(options, max_nodes=plain_nodes), watch)
    if plain.termination is not Termination.TIME_LIMIT:
        return plain
    best = None if plain.values is None else clean(problem, plain.values)
    cost = _cost_ceiling(problem, tariff, extras) if best is None else check(problem, best).objective

    def try_to_beat(model: Model) -> Answer:
        bound = Problem(
            model, problem.sizes, {**problem.parameters, threshold.cost_to_beat.name: np.full((1, 1), cost)}
        )
        return highs_backend.run(bound, replace(options.after(time.perf_counter() - started), gap=0.0), watch)

    for model in (scaled, threshold.low_threshold(extras, form.strict)):
        improved = True
        while improved:
            answer = try_to_beat(model)
            found = None if answer.values is None else clean(problem, _in_own_units(problem, answer.values))
            new_cost = np.inf if found is None else check(problem, found).objective
            improved = new_cost < cost - _IMPROVEMENT * max(abs(cost), 1)
            if improved:
                best, cost = found, new_cost
            if answer.termination in (Termination.TIME_LIMIT, Termination.FAILED):
                return Answer(answer.termination, best)
            improved &= model is scaled
    return Answer(Termination.INFEASIBLE) if best is None else Answer(Termination.OPTIMAL, best)


def _cost_ceiling(problem: Problem, tariff: Tariff, extras: Extras) -> float:
    """More than any plan costs: full power throughout, and every kWh penalised on the way in and out."""
    feed_kw = problem[s.max_discharge_kw].item() / problem[s.efficiency].item() if extras.discharge else 0.0
    full_kwh = (problem[s.max_kw].item() + feed_kw) * problem[s.step_hours].item()
    dearest = np.maximum(np.abs(tariff.charge), np.abs(tariff.feed))
    energy_kwh = full_kwh * problem.sizes[s.PERIOD] + problem[s.drive_kwh].sum()
    return float(full_kwh * dearest.sum() + problem[s.penalty].item() * energy_kwh + 1)


def _in_own_units(problem: Problem, values: Values) -> Values:
    if threshold.per_kw.name not in values:
        return values
    threshold_kw = 1 / values[threshold.per_kw.name]
    found = {name: value if name == s.plugged.name else value * threshold_kw for name, value in values.items()}
    kwh_per_kw = problem[s.step_hours] * problem[s.efficiency]
    above_kwh = (found[s.charge_kw.name] - threshold_kw) * kwh_per_kw
    return found | {
        s.count_dual.name: threshold_kw * kwh_per_kw,
        s.sure_dual.name: np.maximum(above_kwh, 0.0),
        s.possible_dual.name: np.minimum(above_kwh, 0.0),
    }
