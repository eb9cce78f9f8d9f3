"""Robust vehicles that nothing ties together, and whose batteries cannot follow the closed form.

One linear programme serves them all, and settles those whose worst case comes out whole. Each of the others gets a
search of its own, and the rare one that this does not prove goes to HiGHS.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from evagg.formulation import Array, Problem, Values
from evagg.formulation.checking import clean
from evagg.formulation.models import symbols as s

from ..interface import Answer, Focus, Stopwatch, Termination
from .branching import InShares, search_alone
from .completion import complete, imbalance_kwh
from .forms import Form
from .programme import Clock, OutOfTimeError, StalledError, meets, verdict
from .schedules import Schedule, Tariff
from .threshold_search import solve_by_threshold


def solve_each(problem: Problem, tariff: Tariff, form: Form, clock: Clock, watch: Stopwatch) -> Answer:
    size = problem.sizes[s.VEHICLE]
    with watch.phase("build"):
        together = InShares(problem, tariff, form)
    with watch.phase("solve"):
        root = together.relax(clock)
    if root.columns is None:
        return Answer(Termination.INFEASIBLE)
    schedule = together.schedule(root.columns)
    values = complete(problem, schedule, together.choices(root.columns))
    bounds, costs = schedule.costs(problem, tariff), _costs(problem, tariff, values)
    hard = [vehicle for vehicle in range(size) if not meets(bounds[vehicle], costs[vehicle], clock.options.gap)]

    stopped: list[int] = []
    for done, vehicle in enumerate(hard, size - len(hard)):
        own = slice(vehicle, vehicle + 1)
        watch.focus, alone = Focus(np.array([vehicle]), done), problem.take(s.VEHICLE, own)
        # One hard vehicle must not use up the time of the others.
        share = clock if done == size - 1 else Clock(clock.options.after((clock.options.time_limit_seconds or 0) / 2))
        answer = _solve_one(alone, tariff.take(own), form, share, watch)
        if answer.termination is Termination.TIME_LIMIT:
            stopped.append(vehicle)
        if answer.values is None:
            continue
        found = clean(alone, answer.values)
        if (cost := _costs(alone, tariff.take(own), found).item()) < costs[vehicle]:
            costs[vehicle] = cost
            for name, value in values.items():
                value[own] = found[name]
        if answer.gap is not None:
            bounds[vehicle] = max(bounds[vehicle], cost - answer.gap)
    bound, cost = float(np.minimum(bounds, costs).sum()), float(costs.sum())
    is_proven = all(verdict(*each) is Termination.OPTIMAL for each in zip(bounds, costs, strict=True))
    unproven = Termination.TIME_LIMIT if stopped else Termination.WITHIN_GAP
    return Answer(
        Termination.OPTIMAL if is_proven else unproven, values, gap=cost - bound, stopped=np.array(stopped, int)
    )


def _solve_one(problem: Problem, tariff: Tariff, form: Form, clock: Clock, watch: Stopwatch) -> Answer:
    found = Answer(Termination.FAILED)
    try:
        with watch.phase("solve"):
            vehicle, best = search_alone(problem, tariff, form, clock)
        if best.columns is not None:
            values = complete(problem, vehicle.schedule(best.columns), vehicle.choices(best.columns))
            cost = _costs(problem, tariff, values).item()
            found = Answer(verdict(best.bound, cost), values, gap=cost - best.bound)
            if found.termination is Termination.OPTIMAL or meets(best.bound, cost, clock.options.gap):
                return found
    except OutOfTimeError:
        return Answer(Termination.TIME_LIMIT)
    except StalledError:
        pass
    answer = solve_by_threshold(problem, tariff, form, clock.options, watch)
    if answer.termination is Termination.OPTIMAL:
        return replace(answer, gap=0.0)
    both = [each for each in (found, answer) if each.values is not None]
    better = min(both, key=lambda each: _costs(problem, tariff, each.values or {}).item(), default=answer)
    return replace(better, termination=answer.termination)


def _costs(problem: Problem, tariff: Tariff, values: Values) -> Array:
    schedule = Schedule(values[s.charge_kw.name], values.get(s.feed_kw.name), imbalance_kwh(values))
    return schedule.costs(problem, tariff)
