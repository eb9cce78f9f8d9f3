"""One piece of a solve, wherever it runs: hand it to the backend, watch it, and check the answer."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from evagg.formulation import Array, Check, Expression, Problem, Values, check
from evagg.formulation.checking import clean
from evagg.formulation.problem import Evaluator
from evagg.formulation.variants import with_integers_fixed, without_objective

from ..interface import Answer, Options, Stopwatch, Termination
from ..registry import Backend, find_backend
from .processes import report_death
from .watching import named, reporting_stalls

_GLANCE_SECONDS = 5.0
_RELATIVE_TOLERANCE = 1e-6  # CBC prints eight digits


@dataclass(frozen=True, eq=False)
class Roster:
    """What a task's members are called, for messages."""

    kind: str
    names: Sequence[object]
    before: int
    """How many of the whole problem's members are solved before these."""
    total: int


@dataclass(frozen=True, eq=False)
class Task:
    problem: Problem
    positions: Array
    backend: Backend
    options: Options
    outputs: Mapping[str, Expression]
    deadline: float | None
    is_last: bool
    roster: Roster | None
    """None if the problem is in one piece."""
    groups: Array | None = None
    """Where the problem was cut into whole groups: their positions."""


@dataclass(frozen=True, eq=False)
class Piece:
    positions: Array
    termination: Termination
    seconds: dict[str, float]
    values: Values | None = None
    check: Check | None = None
    certified: int = 0
    gap: float | None = 0.0
    duals: Values | None = None
    groups: Array | None = None
    stopped: Sequence[int] = ()
    """The positions whose search the time limit cut short."""
    fixed: bool = False
    """Whether the duals are those with the integers fixed."""


def solve_piece(task: Task) -> Piece:
    options, watch = task.options, Stopwatch()
    if task.deadline is not None:
        seconds_left = task.deadline - time.time()
        if seconds_left <= 0:
            return Piece(task.positions, Termination.TIME_LIMIT, watch.seconds)
        # One hard batch must not use up the time in which the others would find their solutions.
        options = replace(options, time_limit_seconds=seconds_left if task.is_last else seconds_left / 2)
    with reporting_stalls(lambda: _activity(task, watch), _ways_out(task)):
        answer = _answer(task, options, watch)
        piece = _checked(task, answer, options, watch)
    if piece.termination is Termination.FAILED and task.backend.certifies:
        # Its algorithms take each vehicle's own data to be consistent; HiGHS assumes nothing.
        highs = replace(find_backend("highs"), name=task.backend.name)
        if task.problem.count(task.problem.model.variables) <= highs.max_coupled_variables:
            return solve_piece(replace(task, backend=highs))
    if piece.termination is not Termination.TIME_LIMIT:
        return piece
    return replace(piece, stopped=task.positions[... if answer.stopped is None else answer.stopped].tolist())


def _answer(task: Task, options: Options, watch: Stopwatch) -> Answer:
    problem = task.problem
    if problem.count(problem.model.variables):
        answer = task.backend.load()(problem, options, watch)
        return answer if answer.died is None else _after_a_death(problem, answer.died, options, watch)
    # There is nothing to decide, and no library takes such a model.
    values, duals = (
        {each.name: np.zeros(problem.shape(each.dims)) for each in families}
        for families in (problem.model.variables, problem.model.priced)
    )
    holds = check(problem, values).violation <= 1e-9
    return Answer(Termination.OPTIMAL, values, duals=duals) if holds else Answer(Termination.INFEASIBLE)


def _after_a_death(problem: Problem, solver: str, options: Options, watch: Stopwatch) -> Answer:
    """CBC crashes on some models that whole numbers make infeasible, and then the machine is not to blame."""
    if problem.model.has_integers:
        bare = replace(problem, model=without_objective(problem.model))
        glance = replace(
            options, solver=None, time_limit_seconds=min(options.time_limit_seconds or np.inf, _GLANCE_SECONDS)
        )
        if find_backend("highs").load()(bare, glance, watch).termination is Termination.INFEASIBLE:
            return Answer(Termination.INFEASIBLE)
    report_death(solver)
    return Answer(Termination.FAILED)


def _linear_duals(task: Task, values: Values, options: Options, watch: Stopwatch) -> Values | None:
    """Of the linear programme with any integers fixed: from the backend, or from HiGHS if its solver has none."""
    linear, options = with_integers_fixed(task.problem, values), replace(options, max_nodes=None)
    duals = task.backend.load()(linear, options, watch).duals if task.problem.model.has_integers else None
    return duals or find_backend("highs").load()(linear, replace(options, solver=None), watch).duals


def _activity(task: Task, watch: Stopwatch) -> str:
    roster, focus = task.roster, watch.focus
    if roster is None:
        return f"solving the {task.problem.model.name} model in one piece with backend {task.backend.name}"
    names, before = (roster.names, 0) if focus is None else ([roster.names[each] for each in focus.members], focus.done)
    place = f"number {roster.before + before + 1:,} of {roster.total:,}"
    return f"solving {named(roster.kind, names)} ({place}) with backend {task.backend.name}"


def _ways_out(task: Task) -> str:
    ways = []
    if task.backend.name != "auto":
        ways.append("use --backend auto")
    if task.problem.model.has_integers and not task.options.gap:
        ways.append("accept a --gap such as 0.01")
    ways.append("give a --time-limit" if task.deadline is None else "give a shorter --time-limit")
    return f"To end sooner, {', or '.join(ways)}."


def _checked(task: Task, answer: Answer, options: Options, watch: Stopwatch) -> Piece:
    if answer.values is None:
        # CBC may call a model infeasible when it only ran out of time.
        timed_out = watch.seconds["solve"] >= (options.time_limit_seconds or np.inf)
        return Piece(task.positions, Termination.TIME_LIMIT if timed_out else answer.termination, watch.seconds)
    with watch.phase("check"):
        values = clean(task.problem, answer.values)
        verdict = check(task.problem, values)
        scale = max([10.0, *(float(np.abs(value).max(initial=0.0)) for value in values.values())])
    if not verdict.violation <= _RELATIVE_TOLERANCE * scale:
        # Stopped early, CBC hands back its relaxation as though it were a solution.
        stopped = answer.termination is Termination.TIME_LIMIT
        return Piece(
            task.positions, answer.termination if stopped else Termination.FAILED, watch.seconds, None, verdict
        )
    kept = evaluated(task.outputs, task.problem, values)
    gap = 0.0 if answer.termination is Termination.OPTIMAL else answer.gap
    model, duals = task.problem.model, answer.duals
    lacks_duals = not {row.name for row in model.priced} <= set(duals or ())
    if lacks_duals:
        duals = _linear_duals(task, values, options, watch)
    found = (kept, verdict, answer.certified, gap, duals, task.groups)
    return Piece(task.positions, answer.termination, watch.seconds, *found, fixed=lacks_duals and model.has_integers)


@np.errstate(all="ignore")  # what is masked may be NaN or infinite
def evaluated(outputs: Mapping[str, Expression], problem: Problem, values: Values) -> Values:
    evaluate = Evaluator(problem, values)
    return {name: evaluate(expression) for name, expression in outputs.items()}
