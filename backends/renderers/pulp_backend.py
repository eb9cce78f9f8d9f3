"""The `pulp` backend: PuLP variables and rows, one at a time, solved by CBC. Serves PuLP 3.3 and 4."""

from __future__ import annotations

import subprocess
import warnings
from collections import defaultdict
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pulp

from evagg.formulation import Array, Expression, Problem
from evagg.formulation.algebra import Add, Mask, Scale, Select, Shift, Sum, SumBy, Take, Variable
from evagg.formulation.model import linear_part

from ..interface import CBC_SETTINGS, Answer, BackendError, Options, Stopwatch, Termination
from ..running.processes import interruptibly, report_death, scratch_folder
from . import highs_backend

Index = tuple[int, ...]

_PULP_4 = not hasattr(pulp, "PULP_CBC_CMD")
_START_SECONDS = 10
_TERMINATIONS = {
    1: Termination.OPTIMAL,
    -1: Termination.INFEASIBLE,
    -2: Termination.UNBOUNDED,
    -4: Termination.TIME_LIMIT,
    -7: Termination.WITHIN_GAP,
}
# PuLP solves in one call; these are the steps inside it that are not the solver's own work.
_SOLVER_STEPS = {"buildSolverModel": "handover", "readsol_MPS": "readback", "findSolutionValues": "readback"}


def solvers() -> list[str]:
    with warnings.catch_warnings(action="ignore"):
        installed = pulp.listSolvers(onlyAvailable=True)
    return ["cbc", *(name.lower() for name in installed)]


def cbc_path() -> str:
    return str(_solver("cbc", Options()).path)


def run(problem: Problem, options: Options, watch: Stopwatch) -> Answer:
    with watch.phase("build"):
        rendering = Rendering(problem)
    if rendering.contradicted:
        return Answer(Termination.INFEASIBLE)
    name = options.solver or "cbc"
    solver = (
        pulp.HiGHS(msg=False, **highs_backend.settings(problem, options)) if name == "highs" else _solver(name, options)
    )
    _time_steps(rendering.lp, {"writeMPS": "handover"}, watch)
    _time_steps(solver, _SOLVER_STEPS, watch)
    with scratch_folder() as solver.tmpDir, watch.phase("solve"):
        try:
            result = interruptibly(lambda: rendering.lp.solve(solver))
        except pulp.PulpSolverError:
            report_death(name)
            return Answer(Termination.FAILED)
    with watch.phase("readback"):
        if name == "highs":
            termination, has_solution = highs_backend.outcome(rendering.lp.solverModel, options)
        else:
            termination, has_solution = _outcome(rendering.lp, result, options)
        return Answer(termination, rendering.values() if has_solution else None)


class Rendering:
    """A problem as a `pulp.LpProblem`. Names are serial numbers, so that none can collide."""

    def __init__(self, problem: Problem) -> None:
        self.lp = pulp.LpProblem("evagg", pulp.LpMinimize)
        self.contradicted = False
        """Whether a row without variables, such as 0 ≥ 5, is false."""
        self._problem = problem
        self._everywhere = problem.shape(problem.model.dims)
        self._variables: list[Any] = []
        self._numbers: dict[str, Array] = {}
        self._spread: dict[Expression, Array] = {}
        self._members = cache(problem.members)
        for variable in problem.model.variables:
            self._add_variables(variable)
        origin = (0,) * len(self._everywhere)
        # Listing every variable, if only at zero, keeps PuLP from losing the ones that no row uses.
        costs = dict.fromkeys(range(len(self._variables)), 0.0)
        self.lp.setObjective(self._affine(costs | self._terms(linear_part(problem.model.objective), origin)))
        for constraint in problem.model.constraints:
            linear, exists = linear_part(constraint.residual), problem.exists(constraint)
            bounds = -np.broadcast_to(problem.data(constraint.residual), exists.shape)
            for at in _indices(exists):
                self._add_row(self._terms(linear, at), constraint.relation.sense, float(bounds[at]))

    def values(self) -> dict[str, Array]:
        # An unused variable may read None; cleaning then moves the zero inside its bounds.
        padded = np.array([variable.varValue or 0.0 for variable in self._variables] + [0.0])
        return {name: padded[numbers] for name, numbers in self._numbers.items()}

    def _add_variables(self, variable: Variable) -> None:
        exists = self._problem.exists(variable)
        lower, upper = (np.broadcast_to(bound, exists.shape) for bound in self._problem.bounds(variable))
        numbers = self._numbers[variable.name] = np.full(exists.shape, -1)
        category = pulp.LpInteger if variable.integer else pulp.LpContinuous
        for at in _indices(exists):
            numbers[at] = number = len(self._variables)
            self._variables.append(self.lp.add_variable(f"x{number}", _finite(lower[at]), _finite(upper[at]), category))

    def _add_row(self, terms: dict[int, float], sense: str, bound: float) -> None:
        if not terms:
            self.contradicted |= (sense != "<=" and bound > 1e-9) or (sense != ">=" and bound < -1e-9)
            return
        left = self._affine(terms)
        self.lp.addConstraint(left <= bound if sense == "<=" else left >= bound if sense == ">=" else left == bound)

    def _affine(self, terms: dict[int, float]) -> Any:
        pairs = [(self._variables[number], coefficient) for number, coefficient in terms.items()]
        return pulp.LpAffineExpression.from_list(pairs) if _PULP_4 else pulp.LpAffineExpression(pairs)

    def _terms(self, linear: Expression | None, at: Index) -> dict[int, float]:
        """The coefficient of each variable, by serial number, in one cell of an expression."""
        terms: dict[int, float] = defaultdict(float)
        if linear is not None:
            self._collect(linear, at, 1.0, terms)
        return {number: coefficient for number, coefficient in terms.items() if coefficient and number >= 0}

    def _collect(self, node: Expression, at: Index, weight: float, terms: dict[int, float]) -> None:
        problem = self._problem
        match node:
            case Variable():
                terms[self._cell(node, at)] += weight
            case Scale(factor, operand):
                self._collect(operand, at, weight * self._cell(factor, at), terms)
            case Add(parts):
                for part in parts:
                    self._collect(part, at, weight, terms)
            case Sum(operand, over):
                spans = zip(problem.model.dims, at, strict=True)
                for inner in product(*(range(problem.sizes[dim]) if dim in over else (i,) for dim, i in spans)):
                    self._collect(operand, inner, weight, terms)
            case SumBy(operand, _, into):
                for member in self._members(node)[at[problem.axis(into)]].tolist():
                    self._collect(operand, _moved(at, problem.axis(node.along), member), weight, terms)
            case Take(operand, index, along):
                if (source := int(self._cell(index, at))) >= 0:
                    self._collect(operand, _moved(at, problem.axis(along), source), weight, terms)
            case Shift(operand, along, by):
                axis = problem.axis(along)
                self._collect(operand, _moved(at, axis, (at[axis] - by) % problem.sizes[along]), weight, terms)
            case Select(operand, along, position):
                self._collect(operand, _moved(at, problem.axis(along), position), weight, terms)
            case Mask(operand, where):
                if self._cell(where, at):
                    self._collect(operand, at, weight, terms)
            case _:
                raise TypeError(f"Unknown node {type(node).__name__}.")

    def _cell(self, node: Expression, at: Index) -> Any:
        """A variable's serial number, or the value of data."""
        if node not in self._spread:
            array = self._numbers[node.name] if isinstance(node, Variable) else self._problem.data(node)
            self._spread[node] = np.broadcast_to(array, self._everywhere)
        return self._spread[node].item(at)


def _solver(name: str, options: Options) -> Any:
    common = {"msg": False, "timeLimit": options.time_limit_seconds}
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        if name in ("cbc", "pulp_cbc_cmd", "coin_cmd"):
            command = pulp.COIN_CMD if _PULP_4 or name == "coin_cmd" else pulp.PULP_CBC_CMD
            flags = [f"{flag} {value}" for flag, value in CBC_SETTINGS.items()]
            return _runnable(command(gapRel=options.gap, options=flags, **common))
        spelled = next(known for known in pulp.listSolvers() if known.lower() == name)
        solver = pulp.getSolver(spelled, **common)
    solver.optionsDict["gapRel"] = options.gap
    return solver


def _runnable(cbc: Any) -> Any:
    """PuLP says only that a solve failed, so CBC is tried by itself first."""
    if fault := _fault_of(str(cbc.path)):
        install = "'pulp[cbc]'" if _PULP_4 else "pulp"
        raise BackendError(
            f"The solver CBC cannot be run from {cbc.path}: {fault}. "
            f"Run pip install --force-reinstall {install}, or give --solver highs."
        )
    return cbc


@cache
def _fault_of(program: str) -> str | None:
    try:
        tried = subprocess.run(
            [program, "-quit"], stdin=subprocess.DEVNULL, capture_output=True, timeout=_START_SECONDS
        )
    except subprocess.TimeoutExpired:
        return None  # the machine is slow, which a solve reports
    except OSError as error:
        return error.strerror
    complaint = tried.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    return (complaint or f"it ends with status {tried.returncode}") if tried.returncode else None


def _outcome(lp: Any, result: Any, options: Options) -> tuple[Termination, bool]:
    if _PULP_4:
        ending = _TERMINATIONS.get(int(result.status), Termination.FAILED)
        closed = ending is Termination.WITHIN_GAP and options.gap == 0  # all that is left is `allowableGap`
        return Termination.OPTIMAL if closed else ending, bool(result.has_solution)
    # PuLP 3.3 calls a run that hit its time limit optimal; only the solution's own status tells.
    if lp.sol_status == pulp.LpSolutionIntegerFeasible:
        return Termination.TIME_LIMIT, True
    if result == pulp.LpStatusNotSolved and options.time_limit_seconds is not None:
        return Termination.TIME_LIMIT, False
    termination = _TERMINATIONS.get(result, Termination.FAILED)
    if termination is Termination.OPTIMAL and options.gap > 0 and lp.isMIP():
        return Termination.WITHIN_GAP, True
    return termination, termination is Termination.OPTIMAL


def _time_steps(target: Any, phases: dict[str, str], watch: Stopwatch) -> None:
    for method, phase in phases.items():
        if hasattr(target, method):
            setattr(target, method, watch.phase(phase)(getattr(target, method)))


def _indices(exists: Array) -> list[Index]:
    return list(map(tuple, np.argwhere(exists).tolist()))


def _moved(at: Index, axis: int, position: int) -> Index:
    return (*at[:axis], position, *at[axis + 1 :])


def _finite(bound: float) -> float | None:
    return float(bound) if np.isfinite(bound) else None
