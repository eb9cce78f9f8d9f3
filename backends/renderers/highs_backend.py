"""The `highs` backend: a sparse matrix, handed straight to HiGHS."""

from __future__ import annotations

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import highspy
import numpy as np
import xarray as xr

from evagg.formulation import Problem, Values, position

from ..interface import HIGHS_TOLERANCES, Answer, BackendError, Options, Stopwatch, Termination, suits_interior_point
from ..running.processes import interruptibly
from .apart import FLAT, MatrixBlock, blocks_of, searched_along, solve_blocks
from .matrix import Matrix, to_matrix
from .numbering import Names, read

_TERMINATIONS = {
    highspy.HighsModelStatus.kOptimal: Termination.OPTIMAL,
    highspy.HighsModelStatus.kTimeLimit: Termination.TIME_LIMIT,
    highspy.HighsModelStatus.kSolutionLimit: Termination.TIME_LIMIT,
    highspy.HighsModelStatus.kInfeasible: Termination.INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: Termination.UNBOUNDED,
    highspy.HighsModelStatus.kUnboundedOrInfeasible: Termination.INFEASIBLE_OR_UNBOUNDED,
}
# These search copies of the model, heed no node limit, and here cost far more than they find.
_NO_SUB_SEARCHES = {f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")}
_FOR_ONE = {"threads": 1, "mip_heuristic_run_feasibility_jump": False}
"""On a single vehicle, starting threads and this heuristic each take longer than the search."""
_CHEAP_NODES = {
    "mip_pscost_minreliable": 0,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pool_soft_limit": 1,
}
"""So small a search ends sooner by many cheap nodes than by few clever ones, unless they are counted."""
_ONE_VEHICLE_COLUMNS = 1000
_WHOLE = 1e-10
_MOMENTARY_COLUMNS = 5000  # the simplex method is done with so few before anyone could press Ctrl-C


def solvers() -> list[str]:
    return ["highs"]


def run(problem: Problem, options: Options, watch: Stopwatch) -> Answer:
    with watch.phase("build"):
        matrix = to_matrix(problem)
    if (dim := searched_along(problem, options)) is None:
        answer = solve_matrix(matrix, options, watch, interior_point=suits_interior_point(problem))
    else:
        with watch.phase("handover"):
            member = np.empty(len(matrix.cost) + 1, dtype=int)  # the last takes the absent
            for columns in matrix.columns.values():
                member[columns] = problem.data(position(dim))
            blocks = list(blocks_of(matrix, member[:-1]))
        answer = solve_blocks(blocks, _search, options, watch)
    if answer.values is None:
        return answer
    with watch.phase("readback"):
        numbers = {row.name: matrix.row_numbers[row.name] for row in problem.model.priced}
        duals = read(answer.duals[FLAT], numbers) if answer.duals and numbers else None
        return replace(answer, values=matrix.values(answer.values[FLAT]), duals=duals)


def _search(block: MatrixBlock, options: Options, watch: Stopwatch) -> Answer:
    """Most vehicles' relaxations come out whole, in half the time that it takes to set a search up."""
    matrix = block.matrix
    if len(matrix.cost) <= _ONE_VEHICLE_COLUMNS and options.max_nodes is None:
        relaxed = solve_matrix(matrix.relaxed, replace(options, simplex=True), watch)
        if relaxed.values is not None and relaxed.termination is Termination.OPTIMAL:
            found = relaxed.values[FLAT][matrix.integer]
            if np.abs(found - found.round()).max(initial=0.0) <= _WHOLE:
                return relaxed
    return solve_matrix(matrix, options, watch)


def solve_matrix(matrix: Matrix, options: Options, watch: Stopwatch, *, interior_point: bool = False) -> Answer:
    with watch.phase("handover"):
        highs, for_its_size = load(matrix), for_size(bool(matrix.integer.any()), len(matrix.cost), options)
        for name, value in (settings(options, interior_point) | for_its_size).items():
            highs.setOptionValue(name, value)
    with watch.phase("solve"):
        if options.simplex and len(matrix.cost) <= _MOMENTARY_COLUMNS:
            highs.run()
        else:
            interruptibly(highs.run, highs)
    with watch.phase("readback"):
        termination, has_solution = outcome(highs, options)
        if not has_solution:
            return Answer(termination)
        found = highs.getSolution()
        duals = {FLAT: -np.array(found.row_dual)} if found.dual_valid else None
        return Answer(termination, {FLAT: np.array(found.col_value)}, gap=gap_left(highs), duals=duals)


def for_size(has_integers: bool, columns: int, options: Options) -> dict[str, Any]:
    if not has_integers or columns > _ONE_VEHICLE_COLUMNS:
        return {}
    return _FOR_ONE | (_CHEAP_NODES if options.max_nodes is None else {})


def gap_left(highs: highspy.Highs) -> float | None:
    """How far a search's solution is from its bound."""
    info = highs.getInfo()
    gap = info.objective_function_value - info.mip_dual_bound
    return max(gap, 0.0) if info.mip_node_count >= 0 and np.isfinite(gap) else None


def settings(options: Options, interior_point: bool) -> dict[str, Any]:
    """HiGHS's options, the same through whichever library it is reached."""
    limit = {} if options.time_limit_seconds is None else {"time_limit": float(options.time_limit_seconds)}
    nodes = {} if options.max_nodes is None else {"mip_max_nodes": options.max_nodes}
    algorithm = {"solver": "ipm"} if interior_point else {}
    if options.simplex:
        algorithm = {"solver": "simplex", "presolve": "off"}
    return {
        "output_flag": False,
        **algorithm,
        "mip_rel_gap": float(options.gap),
        **HIGHS_TOLERANCES,
        **_NO_SUB_SEARCHES,
        **limit,
        **nodes,
    }


def outcome(highs: highspy.Highs, options: Options) -> tuple[Termination, bool]:
    """Why HiGHS stopped, and whether it holds a feasible solution."""
    termination = _TERMINATIONS.get(highs.getModelStatus(), Termination.FAILED)
    info = highs.getInfo()
    if termination is Termination.OPTIMAL:
        is_open = options.gap > 0 and info.mip_node_count >= 0 and info.mip_gap > 1e-9
        return Termination.WITHIN_GAP if is_open else termination, True
    feasible = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    return termination, termination is Termination.TIME_LIMIT and feasible


def native(problem: Problem, names: Names) -> highspy.Highs:
    """With names, and with the objective as it was written."""
    matrix, model = to_matrix(problem), problem.model
    highs = load(matrix)
    lp = highs.getLp()
    lp.col_names_ = [name for each in model.variables for name in names.of(each, matrix.columns[each.name] >= 0)]
    lp.row_names_ = [name for row in model.constraints for name in names.of(row, matrix.row_numbers[row.name] >= 0)]
    if model.maximises:
        lp.sense_, lp.col_cost_, lp.offset_ = highspy.ObjSense.kMaximize, -matrix.cost, -matrix.offset
    highs.passModel(lp)
    return highs


def render(problem: Problem, labels: xr.Dataset) -> highspy.Highs:
    return native(problem, Names(problem, labels))


def read_back(highs: highspy.Highs, problem: Problem, labels: xr.Dataset) -> Values | None:
    if not highs.getSolution().value_valid:
        return None
    found = dict(zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True))
    return Names(problem, labels).values(found)


def to_text(problem: Problem, file_format: str) -> str:
    """The problem as an LP or MPS file. Names hold positions, so no label reaches the file."""
    with tempfile.TemporaryDirectory(prefix="evagg-") as folder:
        path = Path(folder, f"model.{file_format}")
        native(problem, Names(problem)).writeModel(str(path))
        return path.read_text()


def load(matrix: Matrix) -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    rows = matrix.rows
    status = highs.passModel(
        *(rows.shape[1], rows.shape[0], rows.nnz),
        *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)),
        *(matrix.offset, matrix.cost, matrix.lower, matrix.upper, matrix.row_lower, matrix.row_upper),
        *(rows.indptr.astype(np.int32), rows.indices.astype(np.int32), rows.data),
        matrix.integer.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise BackendError("HiGHS refused the model: some number in the case is far too large. Check its units.")
    return highs
