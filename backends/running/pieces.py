"""One piece of a solve, wherever it runs: the backend or its fallback, the check, and the duals."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from evagg.formulation import Array, Check, Expression, Problem, Values, check
from evagg.formulation.checking import clean, holds
from evagg.formulation.problem import Evaluator
from evagg.formulation.variants import with_integers_fixed, without_objective

from ..interface import Answer, BackendError, DeclinedError, Options, Stopwatch, Termination
from ..registry import Backend, find_backend
from .processes import report_death
from .watching import named, reporting_stalls

SEARCH_SECONDS = 600.0
"""For a piece with whole numbers, unless there is a time limit. Some searches would take hours."""
_GLANCE_SECONDS = 5.0
_NO_OPTIMUM = (Termination.UNBOUNDED, Termination.INFEASIBLE_OR_UNBOUNDED, Termination.INFEASIBLE)
_RELATIVE_TOLERANCE = 1e-6
_ROUNDING = 5e-8  # CBC prints eight digits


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
    is_doubtful: bool = False
    """Whether it has no optimum, and may be either infeasible or unbounded."""
    route: tuple[str, ...] = ()


def solve_piece(task: Task) -> Piece:
    options, watch = task.options, Stopwatch()
    if task.deadline is not None:
        seconds_left = task.deadline - time.time()
        if seconds_left <= 0:
            return Piece(task.positions, Termination.TIME_LIMIT, watch.seconds)
        # One hard batch must not use up the time in which the others would find their solutions.
        options = replace(options, time_limit_seconds=seconds_left if task.is_last else seconds_left / 2)
    elif task.problem.model.has_integers:
        options = replace(options, time_limit_seconds=SEARCH_SECONDS)
    with reporting_stalls(lambda: _activity(task, watch), _ways_out(task)):
        return _with_duals(task, *_by_backend(task, task.backend, options, watch), options, watch)


def _by_backend(task: Task, backend: Backend, options: Options, watch: Stopwatch) -> tuple[Piece, Values | None]:
    """The piece, checked, and the values of all its variables."""
    started = time.perf_counter()
    try:
        answer = _answer(task.problem, backend, options, watch).after(time.perf_counter() - started, options)
    except DeclinedError as reason:
        why = str(reason)
    else:
        piece, values = _checked(task, backend, answer, watch)
        if piece.termination is not Termination.FAILED or backend.is_general:
            return piece, values
        why = f"The answer of backend {backend.name} did not pass the check"
    assert backend.fallback is not None
    fallback, size = find_backend(backend.fallback), task.problem.count(task.problem.model.variables)
    if size > fallback.max_coupled_variables:
        raise BackendError(
            f"{why}. That leaves {size:,} variables in one piece for backend {fallback.name}, whose limit is "
            f"{fallback.max_coupled_variables:,}. Plan the fleet in parts, or use --method pooled."
        )
    piece, values = _by_backend(task, fallback, options.after(time.perf_counter() - started), watch)
    return replace(piece, route=(f"{why}, so backend {fallback.name} takes over.", *piece.route)), values


def _answer(problem: Problem, backend: Backend, options: Options, watch: Stopwatch) -> Answer:
    if problem.count(problem.model.variables):
        answer = backend.load()(problem, options, watch)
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
            return Answer(Termination.INFEASIBLE, route=(f"{solver} crashed, and backend highs gave the verdict.",))
    report_death(solver)
    return Answer(Termination.FAILED, died=solver)


def _with_duals(task: Task, piece: Piece, values: Values | None, options: Options, watch: Stopwatch) -> Piece:
    """Those that the answer lacks are the linear programme's with any integers fixed, from the backend if it can."""
    model = task.problem.model
    if values is None or {row.name for row in model.priced} <= set(piece.duals or ()):
        return piece
    linear, options = with_integers_fixed(task.problem, values), replace(options, max_nodes=None)
    duals, route = None, piece.route
    if model.has_integers and task.backend.is_general:
        duals = task.backend.load()(linear, options, watch).duals
    if not duals:
        duals = find_backend("highs").load()(linear, replace(options, solver=None), watch).duals
        route += ("Backend highs finds the duals, in a second solve.",)
    return replace(piece, duals=duals, fixed=model.has_integers, route=route)


def _activity(task: Task, watch: Stopwatch) -> str:
    roster, focus = task.roster, watch.focus
    if roster is None:
        return f"solving the {task.problem.model.name} model in one piece with backend {task.backend.name}"
    names, before = (roster.names, 0) if focus is None else ([roster.names[each] for each in focus.members], focus.done)
    place = f"number {roster.before + before + 1:,} of {roster.total:,}"
    return f"solving {named(roster.kind, names)} ({place}) with backend {task.backend.name}"


def _ways_out(task: Task) -> str:
    ways = task.backend.ways_out
    if task.problem.model.has_integers and not task.options.gap:
        ways.append("accept a --gap such as 0.01")
    ways.append("give a --time-limit" if task.deadline is None else "give a shorter --time-limit")
    return f"To end sooner, {', or '.join(ways)}."


def _checked(task: Task, backend: Backend, answer: Answer, watch: Stopwatch) -> tuple[Piece, Values | None]:
    ending, piece = answer.termination, Piece(task.positions, answer.termination, watch.seconds)
    piece = replace(piece, route=answer.route or (_as_written(task, backend),))
    if ending is Termination.TIME_LIMIT:
        piece = replace(piece, stopped=task.positions[... if answer.stopped is None else answer.stopped].tolist())
    if answer.values is None:
        is_proven = ending is Termination.INFEASIBLE and not backend.is_general
        return replace(piece, is_doubtful=ending in _NO_OPTIMUM and not is_proven), None
    with watch.phase("check"):
        values = clean(task.problem, answer.values)
        verdict = check(task.problem, values)
        scale = max([10.0, *(float(np.abs(value).max(initial=0.0)) for value in values.values())])
    tolerance = _RELATIVE_TOLERANCE * scale
    if not (verdict.violation <= tolerance or holds(task.problem, values, tolerance, _ROUNDING)):
        # Stopped early, CBC hands back its relaxation as though it were a solution.
        ending = ending if ending is Termination.TIME_LIMIT else Termination.FAILED
        return replace(piece, termination=ending, check=verdict), None
    kept, gap = evaluated(task.outputs, task.problem, values), 0.0 if ending is Termination.OPTIMAL else answer.gap
    piece = replace(piece, values=kept, check=verdict, gap=gap, duals=answer.duals, groups=task.groups)
    return replace(piece, certified=answer.certified, fixed=answer.fixed and bool(task.problem.model.priced)), values


def _as_written(task: Task, backend: Backend) -> str:
    how = "in one piece" if task.roster is None else f"in parts, since it splits along {task.roster.kind}"
    return f"Backend {backend.name} solves the model as it is written, {how}."


@np.errstate(all="ignore")  # what is masked may be NaN or infinite
def evaluated(outputs: Mapping[str, Expression], problem: Problem, values: Values) -> Values:
    evaluate = Evaluator(problem, values)
    return {name: evaluate(expression) for name, expression in outputs.items()}
