"""The `pulp` backend: a PuLP model, solved by CBC or any other solver that PuLP finds. Serves PuLP 3.3 and 4."""

from __future__ import annotations

import subprocess
import threading
import warnings
from dataclasses import replace
from functools import cache
from typing import Any

import pulp
import xarray as xr

from evagg.formulation import Problem, Values

from ..interface import (
    SCIP_SETTINGS,
    Answer,
    BackendError,
    Options,
    Stopwatch,
    Termination,
    cbc_settings,
    gives_duals,
    scip_outcome,
    suits_interior_point,
)
from ..running.processes import interruptibly, scratch_folder
from . import highs_backend
from .apart import FLAT, restarting, searched_along, solve_blocks
from .numbering import Names
from .pulp_model import PULP_4, Block, Built, Rendering

__all__ = ["Rendering", "cbc_path", "read_back", "render", "run", "solver_named", "solvers"]

_CBC = ("cbc", "pulp_cbc_cmd", "coin_cmd")
_SCIP = ("scip", "scip_py")
_START_SECONDS = 10
_warnings_lock = threading.Lock()  # the filters are the whole process's
_TERMINATIONS = {
    1: Termination.OPTIMAL,
    -1: Termination.INFEASIBLE,
    -2: Termination.UNBOUNDED,
    -4: Termination.TIME_LIMIT,
    -6: Termination.TIME_LIMIT,  # of nodes
    -7: Termination.WITHIN_GAP,
    -11: Termination.TIME_LIMIT,  # a limit that CBC does not name
}
# PuLP solves in one call; these are the steps inside it that are not the solver's own work.
_SOLVER_STEPS = {"buildSolverModel": "handover", "readsol_MPS": "readback", "findSolutionValues": "readback"}


def solvers() -> list[str]:
    with warnings.catch_warnings(action="ignore"):
        installed = pulp.listSolvers(onlyAvailable=True)
    return ["cbc", *(["scip"] if "SCIP_PY" in installed else []), *(name.lower() for name in installed)]


def cbc_path() -> str:
    return str(solver_named("cbc", Options()).path)


def run(problem: Problem, options: Options, watch: Stopwatch) -> Answer:
    with watch.phase("build"):
        rendering = Rendering(problem)
        if options.batch_size is None:  # equal batches are for comparisons, in which solvers must get equal models
            rendering.reduce()
    if rendering.contradicted:
        return Answer(Termination.INFEASIBLE)
    if rendering.has_loose_ray:
        return Answer(Termination.INFEASIBLE_OR_UNBOUNDED)
    if (dim := searched_along(problem, options)) is None:
        with watch.phase("build"):
            whole = rendering.whole
        answer = _solve(whole, problem, options, watch)
    else:

        def solve_block(block: Block, share: Options, own: Stopwatch) -> Answer:
            with own.phase("build"):
                built = rendering.build(block.columns, block.rows)
            return _solve(built, problem, share, own)

        with watch.phase("build"):
            blocks = list(rendering.blocks(dim))
        is_cbc = (options.solver or "cbc") in _CBC
        answer = solve_blocks(blocks, restarting(solve_block) if is_cbc else solve_block, options, watch)
    if answer.values is None:
        return answer
    with watch.phase("readback"):
        found = answer.values[FLAT]
        duals = rendering.duals() if gives_duals(options.solver or "cbc", problem) else None
        return replace(answer, values=rendering.values(found if dim is None else found[rendering.made]), duals=duals)


def _solve(built: Built, problem: Problem, options: Options, watch: Stopwatch) -> Answer:
    lp, name = built.lp, options.solver or "cbc"
    if name == "highs":
        for_size = highs_backend.for_size(problem.model.has_integers, len(built.variables), options)
        solver = pulp.HiGHS(msg=False, **highs_backend.settings(options, suits_interior_point(problem)), **for_size)
    else:
        solver = solver_named(name, options)
    _time_steps(lp, {"writeMPS": "handover"}, watch)
    _time_steps(solver, _SOLVER_STEPS, watch)
    with scratch_folder() as solver.tmpDir, watch.phase("solve"):
        try:
            result = interruptibly(lambda: lp.solve(solver))
        except pulp.PulpSolverError:
            return Answer(Termination.FAILED, died=name)
    with watch.phase("readback"):
        if name == "highs":
            termination, has_solution = highs_backend.outcome(lp.solverModel, options)
        elif name in _SCIP:
            termination, has_solution = scip_outcome(lp.solverModel)
        else:
            termination, has_solution = _outcome(lp, result, options)
        return Answer(termination, {FLAT: built.values()} if has_solution else None)


def render(problem: Problem, labels: xr.Dataset) -> Any:
    return Rendering(problem, Names(problem, labels)).lp


def read_back(lp: Any, problem: Problem, labels: xr.Dataset) -> Values | None:
    found = {variable.name: variable.varValue for variable in lp.variables()}
    return None if all(value is None for value in found.values()) else Names(problem, labels).values(found)


def solver_named(name: str, options: Options) -> Any:
    common = {"msg": False, "timeLimit": options.time_limit_seconds}
    with _warnings_lock, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        if name in _CBC:
            command = pulp.COIN_CMD if PULP_4 or name == "coin_cmd" else pulp.PULP_CBC_CMD
            flags = [f"{flag} {value}" for flag, value in cbc_settings(options).items()]
            return _runnable(command(gapRel=options.gap, options=flags, **common))
        if name in _SCIP:
            return pulp.SCIP_PY(
                gapRel=options.gap, options=[part for pair in SCIP_SETTINGS.items() for part in pair], **common
            )
        spelled = next(known for known in pulp.listSolvers() if known.lower() == name)
        solver = pulp.getSolver(spelled, **common)
    solver.optionsDict["gapRel"] = options.gap
    return solver


def _runnable(cbc: Any) -> Any:
    """PuLP says only that a solve failed, so CBC is tried by itself first."""
    if fault := _fault_of(str(cbc.path)):
        install = "'pulp[cbc]'" if PULP_4 else "pulp"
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
    if PULP_4:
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
