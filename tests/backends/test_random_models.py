"""On models drawn at random, every backend gives one verdict and one optimum, and its duals and conflicts hold."""

import numpy as np
import pytest
from random_models import drawn
from scipy.optimize import Bounds, LinearConstraint, milp

from evagg import backends
from evagg.backends import Options, Termination
from evagg.backends.renderers.matrix import to_matrix
from evagg.formulation import Problem
from support import SOLVERS, near


def seeds(quick, total):
    return [pytest.param(seed, marks=[pytest.mark.slow] if seed >= quick else []) for seed in range(total)]


def solved(model, data, spelled, **more):
    backend, _, solver = spelled.partition(":")
    return backends.solve(model, data, backend, Options(solver or None, time_limit_seconds=20), **more)


@pytest.mark.parametrize("seed", seeds(10, 200))
def test_one_verdict_and_one_optimum(seed):
    model, data = drawn(seed)
    first = solved(model, data, "highs")
    assert first.termination in (Termination.OPTIMAL, Termination.INFEASIBLE, Termination.UNBOUNDED)
    for spelled in SOLVERS:
        other = solved(model, data, spelled)
        assert other.termination is first.termination, spelled
        assert first.objective is None or other.objective == near(first.objective), spelled


def test_the_draws_have_every_ending():
    endings = {backends.solve(*drawn(seed), "highs").termination for seed in range(10)}
    assert endings == {Termination.OPTIMAL, Termination.INFEASIBLE, Termination.UNBOUNDED}


@pytest.mark.parametrize("seed", seeds(6, 100))
def test_duals_meet_strong_duality(seed):
    """The Lagrangian's minimum over the bounds alone is the optimum only if the duals are optimal."""
    model, data = drawn(seed, integers=False)
    problem = Problem.bind(model, data)
    matrix = to_matrix(problem)
    for spelled in SOLVERS:
        solution = solved(model, data, spelled, duals=True)
        if solution.values is None:
            assert solution.duals is None
            return
        gain = np.zeros(matrix.rows.shape[0] + 1)
        for row in model.constraints:
            gain[matrix.row_numbers[row.name]] = problem.unlabelled(solution.duals[row.name].variable, row.dims)
        gain = gain[:-1].round(9)
        reduced = (matrix.cost + gain @ matrix.rows).round(6)
        sides = np.select([gain > 0, gain < 0], [matrix.row_upper, matrix.row_lower])
        corner = np.select([reduced > 0, reduced < 0], [matrix.lower, matrix.upper])
        bound = matrix.offset + reduced @ corner - gain @ sides
        assert (-bound if model.maximises else bound) == pytest.approx(solution.objective, abs=1e-5), spelled


def can_hold(model, data, members):
    """By SciPy, with every other row and bound taken away."""
    problem = Problem.bind(model, data)
    matrix, families = to_matrix(problem), {each.name: each for each in (*model.variables, *model.constraints)}
    free = np.full(len(matrix.cost), np.inf)
    rows, sides = [], {"lower bound": -free, "upper bound": free}
    for kind, name, labels in members:
        at = tuple(
            data.indexes[dim.name].get_loc(labels[dim.name]) if dim in families[name].dims else 0 for dim in model.dims
        )
        if kind == "row":
            rows.append(matrix.row_numbers[name][at])
        else:
            column = matrix.columns[name][at]
            sides[kind][column] = (matrix.lower if kind == "lower bound" else matrix.upper)[column]
    held = LinearConstraint(matrix.rows.toarray()[rows], matrix.row_lower[rows], matrix.row_upper[rows])
    return milp(
        np.zeros(len(free)), constraints=held, bounds=Bounds(*sides.values()), integrality=matrix.integer
    ).success


@pytest.mark.parametrize("seed", seeds(60, 400))
def test_a_conflict_cannot_hold_and_needs_each_member(seed):
    model, data = drawn(seed)
    conflict = backends.explain(model, data)
    assert (conflict is None) == (backends.solve(model, data, "highs").termination is not Termination.INFEASIBLE)
    if conflict is None or conflict.members[0].kind == "bounds" or not Problem.bind(model, data).count(model.variables):
        return
    assert not can_hold(model, data, conflict.members)
    for left_out in conflict.members if conflict.integers or not model.has_integers else ():
        assert can_hold(model, data, [each for each in conflict.members if each is not left_out])


@pytest.mark.parametrize("seed", seeds(8, 100))
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_native_model_has_the_same_optimum(seed):
    import pulp

    model, data = drawn(seed)
    optimum = backends.solve(model, data, "highs").objective
    if optimum is None or not Problem.bind(model, data).count(model.variables):
        return
    lp, arrays, highs = (backends.render(model, data, name) for name in ("pulp", "linopy", "highs"))
    lp.solve(pulp.HiGHS(msg=False))
    arrays.solve("highs", io_api="direct", output_flag=False)
    highs.run()
    assert [pulp.value(lp.objective), arrays.objective.value, highs.getObjectiveValue()] == near([optimum] * 3)
    for native in (lp, arrays, highs):
        check = backends.read_back(model, data, native).check
        assert (check.objective, check.violation) == near((optimum, 0))
