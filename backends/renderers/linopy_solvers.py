"""Hand a linopy model to a solver, whole or block by block."""

from __future__ import annotations

import logging
import os
import shutil
import subprocess
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import linopy
import numpy as np
import xarray as xr

from evagg.formulation import Array, Dimension, Problem

from ..interface import (
    SCIP_SETTINGS,
    Answer,
    Options,
    Stopwatch,
    Termination,
    cbc_settings,
    gives_duals,
    scip_outcome,
    suits_interior_point,
)
from ..running.processes import interruptibly, scratch_folder, silenced_stdout
from . import highs_backend
from .apart import FLAT, MatrixBlock, restarting, solve_blocks
from .linopy_blocks import blocks_of, to_linopy
from .matrix import Matrix

logging.getLogger("linopy").setLevel(logging.ERROR)  # it would warn of statuses that we report ourselves

# What other solvers call the relative gap and the time limit.
_OPTION_NAMES = {
    "cbc": ("ratioGap", "sec"),
    "cplex": ("mip.tolerances.mipgap", "timelimit"),
    "glpk": ("mipgap", "tmlim"),
    "gurobi": ("MIPGap", "TimeLimit"),
    "scip": ("limits/gap", "limits/time"),
    "xpress": ("miprelstop", "timelimit"),
}


def solvers() -> list[str]:
    others = (name for name in linopy.available_solvers if name in _OPTION_NAMES and name != "cbc")
    return ["highs", "cbc", *others]


def solve_apart(model: Any, dim: Dimension, problem: Problem, name: str, options: Options, watch: Stopwatch) -> Answer:
    with watch.phase("handover"):
        blocks = blocks_of(model, dim.name)

    def solve(block: MatrixBlock, share: Options, own: Stopwatch) -> Answer:
        return _solve_block(block, problem, name, share, own)

    return solve_blocks(blocks, restarting(solve) if name == "cbc" else solve, options, watch)


def _solve_block(block: MatrixBlock, problem: Problem, name: str, options: Options, watch: Stopwatch) -> Answer:
    """Straight from its arrays where it may: a linopy model of one vehicle takes longer to make than to solve."""
    if not options.independent and name in ("highs", "cbc"):
        return (_by_cbc if name == "cbc" else highs_backend.solve_matrix)(block.matrix, options, watch)
    with watch.phase("handover"):
        model, labels = to_linopy(block.matrix)
    answer = solve_model(model, problem, name, options, watch)
    return replace(answer, values=answer.values and {FLAT: answer.values[FLAT][labels]})


def _by_cbc(matrix: Matrix, options: Options, watch: Stopwatch) -> Answer:
    with scratch_folder() as folder:
        model, solution = Path(folder, "model.mps"), Path(folder, "solution.sol")
        with watch.phase("handover"):
            highs_backend.load(matrix).writeModel(str(model))
            flags = [word for name, value in _settings("cbc", options).items() for word in (f"-{name}", str(value))]
        with watch.phase("solve"):
            command = ["cbc", str(model), *flags, "-solve", "-solution", str(solution)]
            interruptibly(lambda: subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True))
        with watch.phase("readback"):
            if not solution.exists() or not (lines := solution.read_text().splitlines()):
                return Answer(Termination.FAILED, died="cbc")
            termination, has_solution = _outcome(
                "optimal" if lines[0].startswith("Optimal") else "", lines[0], options.gap > 0
            )
            values = np.zeros(len(matrix.cost))
            for *_, name, value, _ in map(str.split, lines[1:] if has_solution else ()):
                values[int(name[1:])] = float(value)  # HiGHS names the columns c0, c1 and so on
            return Answer(termination, {FLAT: values} if has_solution else None)


def solve_model(model: Any, problem: Problem, name: str, options: Options, watch: Stopwatch) -> Answer:
    with scratch_folder() as folder:
        with watch.phase("handover"), silenced_stdout():  # HiGHS prints its banner before it reads its options
            solver = _hand_over(model, problem, name, options, Path(folder))
        if name != "highs":
            return _solved(solver, Path(folder), problem, name, options, watch)
        with watch.phase("solve"):
            result = interruptibly(solver.solve, solver.solver_model)
    answer = _answer_of(solver.solver_model, result.solution.primal, options)
    return replace(answer, duals={FLAT: result.solution.dual}) if gives_duals(name, problem) else answer


def _solved(solver: Any, folder: Path, problem: Problem, name: str, options: Options, watch: Stopwatch) -> Answer:
    """By a solver that reads a file."""
    with watch.phase("solve"), silenced_stdout() if name == "scip" else nullcontext():
        try:
            result = interruptibly(
                lambda: solver.solve(solution_fn=None if name == "scip" else folder / "solution.sol")
            )
        except FileNotFoundError:
            return Answer(Termination.FAILED, died=name)
        except IndexError:  # linopy takes SCIP's first solution, though the time limit left none
            if name != "scip" or options.time_limit_seconds is None:
                raise
            return Answer(Termination.TIME_LIMIT)
    if name == "scip":
        termination, has_solution = scip_outcome(result.solver_model)
    else:
        status, gap_allowed = result.status, options.gap > 0 and problem.model.has_integers
        termination, has_solution = _outcome(status.termination_condition.value, str(status.legacy_status), gap_allowed)
    if not has_solution:
        return Answer(termination)
    duals = {FLAT: result.solution.dual} if gives_duals(name, problem) else None
    return Answer(termination, {FLAT: result.solution.primal}, duals=duals)


def _answer_of(highs: Any, values: Array, options: Options) -> Answer:
    """At a time limit linopy reports zeros whether or not there is a solution, so HiGHS itself is asked."""
    termination, has_solution = highs_backend.outcome(highs, options)
    return Answer(termination, {FLAT: values} if has_solution else None, gap=highs_backend.gap_left(highs))


def _hand_over(model: Any, problem: Problem, name: str, options: Options, folder: Path) -> Any:
    model.constraints.sanitize_zeros()
    model.constraints.sanitize_infinities()
    if name == "highs":
        for_size = highs_backend.for_size(problem.model.has_integers, model.nvars, options)
        for_highs = highs_backend.settings(options, suits_interior_point(problem)) | for_size
        return linopy.solvers.Solver.from_name(name, model, "direct", for_highs, set_names=False)
    if name == "cbc":
        _use_every_variable(model)
    settings = _settings(name, options)
    return linopy.solvers.Solver.from_name(name, model, "lp", settings, problem_fn=folder / "model.lp", progress=False)


def _use_every_variable(model: Any) -> None:
    """CBC cannot read an LP file without rows, or with many variables that only the bounds name."""
    used = [model.objective.vars.values.ravel()[model.objective.coeffs.values.ravel() != 0]]
    used += [rows.vars.values.ravel() for _, rows in model.constraints.items()]
    every = np.concatenate([variables.labels.values.ravel() for _, variables in model.variables.items()])
    unused = np.setdiff1d(every[every >= 0], np.concatenate(used))
    if len(unused) or not model.constraints.ncons:
        terms = xr.Dataset({"coeffs": ("_term", np.ones(len(unused))), "vars": ("_term", unused)})
        model.add_constraints(linopy.LinearExpression(terms, model) + model.add_variables(name="_rest") == 0)


def _settings(name: str, options: Options) -> dict[str, float | str]:
    gap, seconds = _OPTION_NAMES[name]
    settings: dict[str, float | str] = {gap: options.gap}
    if options.time_limit_seconds is not None:
        settings[seconds] = int(np.ceil(options.time_limit_seconds))
    if name == "cbc":
        settings |= cbc_settings(options)
        _expose_cbc()
    return settings | SCIP_SETTINGS | {"display/verblevel": 0} if name == "scip" else settings


def _expose_cbc() -> None:
    """linopy looks for CBC on the PATH only; PuLP has installed one elsewhere."""
    if shutil.which("cbc") is None:
        from .pulp_backend import cbc_path

        os.environ["PATH"] = os.pathsep.join([os.environ.get("PATH", ""), str(Path(cbc_path()).resolve().parent)])
        linopy.solvers.CBC.is_available.cache_clear()
        linopy.available_solvers.refresh()


def _outcome(condition: str, wording: str, gap_allowed: bool) -> tuple[Termination, bool]:
    wording = wording.lower()
    if condition == "optimal":
        return Termination.WITHIN_GAP if gap_allowed else Termination.OPTIMAL, True
    # linopy leaves most of CBC's endings unknown, but passes on its words.
    if condition == "time_limit" or wording.startswith("stopped on"):
        return Termination.TIME_LIMIT, False
    for termination in (Termination.INFEASIBLE_OR_UNBOUNDED, Termination.INFEASIBLE, Termination.UNBOUNDED):
        if condition == termination or termination in wording:
            return termination, False
    return Termination.FAILED, False
