"""What every backend must do, with every solver. Each expected value is worked by hand."""

import numpy as np
import pytest
import xarray as xr

from evagg.backends import BackendError, Options, Termination, solve
from evagg.formulation import Constraint, Dimension, Model, Parameter, Variable, given, maximise, minimum
from support import SOLVERS, near

ROW, COLUMN = Dimension("row", "i"), Dimension("column", "j")
x = Variable("x", "x", (ROW, COLUMN), "", lower=0)
cost = Parameter("cost", "c", (COLUMN,), "")
amount = Parameter("amount", "a", (ROW, COLUMN), "")
partial = Parameter("partial", "p", (ROW,), "")
DATA = xr.Dataset(
    {
        "cost": ("column", [1.0, 2, 4]),
        "amount": (("row", "column"), [[1.0, 0, 3], [0, 5, 0]]),
        "partial": ("row", [np.nan, 2]),
    },
    {"row": ["EV-1", "EV_1"]},
)


@pytest.fixture(params=SOLVERS)
def run(request):
    backend, _, solver = request.param.partition(":")

    def run(*rows, variables=(x,), objective=None, dims=(ROW, COLUMN), data=DATA, duals=False, **options):
        constraints = tuple(
            Constraint(f"r{i}", "", *(row if isinstance(row, tuple) else [row])) for i, row in enumerate(rows)
        )
        model = Model("m", dims, variables, (cost * x).sum() if objective is None else objective, constraints)
        return solve(model, data, backend, Options(solver or None, **options), duals=duals)

    return run


@pytest.mark.parametrize(
    ("rows", "optimum"),
    [
        pytest.param([x >= amount], 1 + 12 + 10, id="plain"),
        pytest.param([x + x - 1 >= amount], (23 + 14) / 2, id="add"),
        pytest.param([cost * x == amount], 9, id="scale"),
        pytest.param([x.sum(COLUMN) >= amount.sum(COLUMN)], 9, id="sum"),
        pytest.param([x.sum(ROW) >= 1], 7, id="sum across the split"),
        pytest.param([(x + 1).sum() >= 10], 4, id="sum of a constant"),
        pytest.param([x.shift(COLUMN) >= amount], 4 + 6 + 5, id="shift wraps round"),
        pytest.param([x.shift(COLUMN, -1) >= amount], 2 + 3 + 20, id="shift back"),
        pytest.param([x.select(COLUMN, -1) >= 2], 16, id="select"),
        pytest.param([x.select(COLUMN, 0) >= amount], 3 + 5, id="broadcast"),
        pytest.param([x.mask(amount).sum(COLUMN) >= 1], 1 + 2, id="mask"),
        pytest.param([(x >= partial, given(partial))], 14, id="rows only where data is given"),
        pytest.param([x >= minimum(amount, 2)], 1 + 8 + 4, id="function of data"),
        pytest.param([0 * x >= -5], 0, id="true row without variables"),
    ],
)
def test_operators(run, rows, optimum):
    solution = run(*rows)
    assert (solution.termination, solution.objective) == (Termination.OPTIMAL, near(optimum))


GROUP = Dimension("group", "g")
group_of = Parameter("group_of", "k", (COLUMN,), "")
floor = Parameter("floor", "f", (GROUP,), "")
grouped = x.sum_by(group_of, into=GROUP)


@pytest.mark.parametrize(
    ("groups", "row", "optimum"),
    [
        pytest.param([2, 0, 2], grouped >= floor, 2 * (2 * 3 + 1 * 5), id="a group without members"),
        pytest.param([-1, 0, 2], grouped >= floor, 2 * (2 * 3 + 4 * 5), id="a member of no group"),
        pytest.param([2, 2, 0], grouped.sum(ROW) >= floor, 4 * 3 + 1 * 5, id="summed again"),
        pytest.param([0, 2, 2], (x + 1).sum_by(group_of, into=GROUP) >= floor, 2 * (2 + 2 * 3), id="constants"),
        pytest.param([0, 2, 2], floor * grouped >= 3 * floor, 2 * (3 + 2 * 3), id="scaled by group"),
        pytest.param([0, 0, 2], x.mask(amount).sum(ROW).sum_by(group_of, into=GROUP) >= floor, 23, id="masked"),
        pytest.param([1, 2, 2], grouped.shift(GROUP) >= floor, 2 * (2 * 3 + 1 * 5), id="shifted"),
        pytest.param([-1, -1, -1], grouped <= floor, 0, id="no members at all"),
    ],
)
def test_grouped_sums(run, groups, row, optimum):
    data = DATA.assign(group_of=("column", groups), floor=("group", [3.0, 0, 5]))
    solution = run(row, dims=(ROW, GROUP, COLUMN), data=data)
    assert (solution.termination, solution.objective) == (Termination.OPTIMAL, near(optimum))


column_of = Parameter("column_of", "m", (GROUP,), "")
taken = x.take(column_of, along=COLUMN)


@pytest.mark.parametrize(
    ("columns", "row", "optimum"),
    [
        pytest.param([2, 0, 2], taken >= floor, 2 * 4 * 5, id="one column twice"),
        pytest.param([1, -1, 0], taken >= floor, 2 * (2 * 3 + 1 * 5), id="from nowhere"),
        pytest.param([1, 1, 0], (x + 1).sum(ROW).take(column_of, along=COLUMN) >= floor, 2 * 1 + 3, id="constants"),
        pytest.param([1, 2, 1], (floor * taken).sum_by(column_of, into=COLUMN).sum() >= 16, 2 * 2, id="and back"),
    ],
)
def test_taking_by_an_index(run, columns, row, optimum):
    data = DATA.assign(column_of=("group", columns), floor=("group", [3.0, 0, 5]))
    solution = run(row, dims=(ROW, GROUP, COLUMN), data=data)
    assert (solution.termination, solution.objective) == (Termination.OPTIMAL, near(optimum))


def test_single_variables_and_a_maximum(run):
    p, q = (Variable(name, name, (), "", lower=0) for name in "pq")
    solution = run(p + q <= 4, p + 3 * q <= 6, variables=(p, q), dims=(), objective=maximise(3 * p + 4 * q), duals=True)
    assert (solution.objective, solution.duals["r0"], solution.duals["r1"]) == near((13, 2.5, 0.5))


def test_a_label_is_selected_and_an_infinite_limit_is_none(run):
    data = DATA.assign(cost=("column", [1.0, 2, 4]), partial=("row", [1, np.inf]))
    assert run(x.select("row", "EV_1") >= 2, x <= partial, data=data).objective == near(14)


def test_what_is_masked_may_be_unknown(run):
    assert run((partial * x).mask(given(partial)).sum("row") >= 2).objective == near(7)


def test_a_dimension_may_be_empty(run):
    assert run(x >= amount, objective=x.sum() + 3, data=DATA.isel(row=[])).objective == 3


def test_a_dual_is_what_a_unit_more_on_the_right_would_gain(run):
    rows = x.sum(COLUMN) >= 4, x <= amount + 2.5

    def solved(step):
        return run(*rows, data=DATA.assign(amount=DATA["amount"] + step), duals=True)

    base, step = solved(0), np.array([[0.125, 0, 0], [0, 0, 0]])
    assert base.duals["r0"].sel(row="EV-1") == near(-2)
    assert base.duals["r1"].values.ravel().tolist() == near([1, 0, 0, 1, 0, 0])
    assert base.objective - solved(step).objective == near(0.125 * 1)
    assert not base.integers_fixed


def test_with_integers_the_duals_hold_them_fixed_and_say_so(run):
    on = Variable("on", "y", (ROW,), "", lower=0, upper=1, integer=True)
    rows = x.sum(COLUMN) >= 4, x <= 3 * on
    solution = run(*rows, variables=(x, on), objective=(cost * x).sum() + 10 * on.sum(), duals=True)
    assert (solution.integers_fixed, solution.duals["r0"].values.tolist()) == (True, near([-2, -2]))


@pytest.mark.parametrize("stated", [{"integer": True}, {"lower": 5, "upper": 2}, {"lower": np.inf}])
def test_a_variable_that_can_have_no_value_is_infeasible(run, stated):
    y = Variable("y", "y", (ROW,), "", **stated)
    assert run(2 * y == 1, variables=(x, y)).termination is Termination.INFEASIBLE


def test_the_plain_simplex_method_can_be_asked_for(run):
    assert run(x.sum(ROW) >= 1, simplex=True).objective == near(7)


def test_labels_that_a_solver_would_confuse_stay_apart(run):
    assert run(x >= amount).values["x"].sel(row="EV_1").values.tolist() == near([0, 5, 0])


def test_integers_and_a_constant_in_the_objective(run):
    whole = Variable("x", "x", (ROW, COLUMN), "", lower=0, integer=True)
    assert run(2 * whole >= amount, variables=(whole,), objective=whole.sum() + 7).objective == near(1 + 2 + 3 + 7)


def test_free_unused_and_absent_variables(run):
    free = Variable("free", "f", (ROW,), "", lower=-np.inf, upper=np.inf)
    unused = Variable("unused", "u", (ROW,), "", lower=3, upper=4)
    sparse = Variable("sparse", "s", (ROW, COLUMN), "", lower=1, where=amount)
    solution = run(free >= sparse.sum(COLUMN) - 5, variables=(free, unused, sparse), objective=free.sum())
    assert solution.objective == near(2 - 5 + 1 - 5)
    assert solution.values["sparse"].values.tolist() == [[1, 0, 1], [0, 1, 0]]
    assert ((solution.values["unused"] >= 3) & (solution.values["unused"] <= 4)).all()


@pytest.mark.parametrize(
    "rows", [[x >= 2, x.sum(COLUMN) <= 1], [0 * x >= 5], [amount * x >= 1]], ids=["clash", "0x", "some 0x"]
)
def test_an_infeasible_model_has_no_values(run, rows):
    solution = run(*rows)
    assert solution.termination is Termination.INFEASIBLE
    assert solution.values is None


def test_a_variable_in_no_row_can_make_a_model_unbounded(run):
    free = Variable("free", "f", (), "")
    objective = 3 * free - 2 * x.sum()
    assert run(x <= 4, variables=(x, free), objective=objective).termination is Termination.UNBOUNDED


def test_an_unbounded_model_has_no_values(run):
    solution = run(x >= amount, objective=-x.sum())
    assert solution.termination is Termination.UNBOUNDED
    assert solution.values is None


@pytest.mark.parametrize("slack_allowed", [True, False])
def test_a_time_limit_is_never_called_optimal(run, slack_allowed):
    """A market-split problem, which branch and bound cannot finish."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50)).astype(float)
    pick = Variable("pick", "y", (COLUMN,), "", lower=0, upper=1, integer=True)
    miss = Variable("miss", "m", (ROW,), "", lower=0, upper=None if slack_allowed else 0)
    row = (amount * pick).sum(COLUMN) + miss == partial
    data = xr.Dataset({"amount": (("row", "column"), weights), "partial": ("row", weights.sum(axis=1) // 2)})
    solution = run(row, variables=(pick, miss), objective=miss.sum(), data=data, time_limit_seconds=0.5)
    assert solution.termination is Termination.TIME_LIMIT
    assert solution.values is None or (slack_allowed and solution.check.violation < 1e-5)


def test_nothing_reaches_standard_output(run, capfd):
    run(x >= amount)
    assert capfd.readouterr().out == ""


def test_an_unknown_solver_is_refused_with_the_choices():
    with pytest.raises(BackendError, match="one of: cbc"):
        solve(Model("m", (ROW, COLUMN), (x,), x.sum(), ()), DATA, "pulp", Options("abacus"))
