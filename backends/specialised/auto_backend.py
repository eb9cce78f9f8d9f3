"""The `auto` backend on what the closed form left: single vehicles, or a fleet that is tied together."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from evagg.formulation import Problem, check
from evagg.formulation.models import Extras
from evagg.formulation.models import symbols as s

from ..interface import Answer, BackendError, Options, Stopwatch, Termination
from ..registry import BACKENDS
from ..renderers import highs_backend
from .completion import complete, imbalance_kwh
from .decomposition import Decomposition
from .forms import Form, form_for
from .hard_vehicles import solve_each
from .max_flow import serve
from .programme import Clock, OutOfTimeError, StalledError, meets, verdict

solvers = highs_backend.solvers

_TOLERANCE_KWH = 1e-7
_MOST_EFFICIENCIES = 20  # each takes a maximum flow of its own
_SMALL_VARIABLES = 20_000  # HiGHS has a fair chance to finish a proof on the whole model


def run(problem: Problem, options: Options, watch: Stopwatch) -> Answer:
    form, clock = form_for(problem), Clock(options)
    priced = {row.name for row in problem.model.priced}
    if form is not None and not form.is_robust and priced - {row.name for row in form.model.priced}:
        form = None  # HiGHS would be needed for the other duals in any case
    try:
        answer = None if form is None else _by_form(problem, form, clock, watch)
    except OutOfTimeError:
        return Answer(Termination.TIME_LIMIT)
    except StalledError:
        answer = None
    if answer is not None and answer.values is not None and form is not None and form.tightened:
        answer = answer if check(problem, answer.values).violation <= _TOLERANCE_KWH else None
    return answer or _run_highs(problem, clock.options, watch)


def _by_form(problem: Problem, form: Form, clock: Clock, watch: Stopwatch) -> Answer | None:
    if form.kind == "real-time":
        return _replay(problem, clock, watch)
    if form.is_robust and form.extras == form.extras.apart:
        return solve_each(problem, form, clock, watch)
    answer = Decomposition(problem, form, clock, watch).solve()
    if answer.termination is not Termination.WITHIN_GAP or answer.values is None or answer.gap is None:
        return answer
    cost = check(problem, answer.values).objective
    if meets(cost - answer.gap, cost, clock.options.gap) or problem.count(problem.model.variables) > _SMALL_VARIABLES:
        return answer
    whole = _run_highs(problem, clock.options, watch)
    if whole.termination in (Termination.OPTIMAL, Termination.WITHIN_GAP):
        return replace(whole, duals=answer.duals)
    return (
        replace(answer, termination=Termination.TIME_LIMIT) if whole.termination is Termination.TIME_LIMIT else answer
    )


def _replay(problem: Problem, clock: Clock, watch: Stopwatch) -> Answer | None:
    if problem[s.bought_kw].min() < 0:
        return Answer(Termination.INFEASIBLE)
    # In a ring of two periods, two arcs would join the same nodes.
    if problem.sizes[s.PERIOD] <= 2 or len(np.unique(problem[s.efficiency])) > _MOST_EFFICIENCIES:
        return _replay_as_a_site(problem, clock, watch)
    with watch.phase("solve"):
        schedule, bound_kwh = serve(problem, clock.check)
    with watch.phase("readback"):
        values = complete(problem, schedule)
    if verdict(bound_kwh, imbalance_kwh(values).sum()) is not Termination.OPTIMAL:
        return None
    return Answer(Termination.OPTIMAL, values, problem.sizes[s.VEHICLE])


def _replay_as_a_site(problem: Problem, clock: Clock, watch: Stopwatch) -> Answer:
    """A replay is the deterministic model with free energy, at one site whose limit is the purchase."""
    form = Form("deterministic", Extras(sites=True))
    data = {
        **problem.parameters,
        s.expected.name: problem[s.available],
        s.limit_kw.name: problem[s.bought_kw],
        s.site_index.name: np.zeros(problem.shape(s.V)),
        s.price.name: np.zeros(problem.shape(s.T)),
        s.penalty.name: np.ones(problem.shape(())),
    }
    sited = Problem(form.model, {**problem.sizes, s.SITE: 1}, {name: each[..., None] for name, each in data.items()})
    answer = Decomposition(sited, form, clock, watch).solve()
    return replace(answer, values=answer.values and {name: value[..., 0] for name, value in answer.values.items()})


def _run_highs(problem: Problem, options: Options, watch: Stopwatch) -> Answer:
    size, limit = problem.count(problem.model.variables), BACKENDS["highs"].max_coupled_variables
    if size > limit:
        raise BackendError(
            f"This case leaves {size:,} variables in one piece for HiGHS, whose limit is {limit:,}. "
            "Plan the fleet in parts, or use --method pooled."
        )
    return highs_backend.run(problem, options, watch)
