import numpy as np
import pytest
import xarray as xr

from evagg.formulation import Constraint, Dimension, Model, Parameter, Problem, Variable, check, models, to_latex
from evagg.formulation.checking import clean

ROW, COLUMN = Dimension("row", "i"), Dimension("column", "j")
x = Variable("x", "x", (ROW, COLUMN), "", lower=0, upper=10)
n = Variable("n", "n", (ROW,), "", integer=True)
a = Parameter("a", "a", (COLUMN,), "")


def model(*relations):
    return Model(
        "m", (ROW, COLUMN), (x, n), (a * x).sum(), tuple(Constraint(f"r{i}", "", r) for i, r in enumerate(relations))
    )


def bound(*relations):
    return Problem.bind(model(*relations), xr.Dataset({"a": ("column", [1.0, 2.0])}, {"row": [0, 1]}))


def values(cells, whole=(0, 0)):
    return {"x": np.array(cells, float), "n": np.array(whole, float)[:, None]}


def test_a_product_of_variables_is_refused():
    with pytest.raises(TypeError, match="linear"):
        x * n


def test_a_chained_comparison_is_refused():
    with pytest.raises(TypeError, match="two constraints"):
        _ = 0 <= x <= 1


def test_a_model_must_list_its_variables():
    with pytest.raises(ValueError, match="without listing"):
        Model("m", (ROW, COLUMN), (x,), n.sum(), ())


def test_missing_data_is_named():
    with pytest.raises(ValueError, match="needs data for column, a"):
        Problem.bind(model(), xr.Dataset(coords={"row": [0]}))


@pytest.mark.parametrize(
    ("relation", "splits"),
    [
        (x.sum(COLUMN) >= 1, ROW),
        (x.shift(COLUMN) <= x, ROW),
        (x.sum(ROW) <= 1, None),
        (x.shift(ROW) <= x, None),
        (x <= x.select(ROW, 0), None),
    ],
)
def test_splitting_is_inferred(relation, splits):
    assert model(relation).split_dimension == splits


def test_only_the_site_limit_ties_vehicles_together():
    assert models.robust().split_dimension.name == "vehicle"
    assert models.robust(site_limit=True).split_dimension is None


@pytest.mark.parametrize(
    ("solution", "violation", "violated"),
    [
        (values([[1, 2], [3, 0]]), 0, None),
        (values([[1, 1], [3, 0]]), 1, "r0"),
        (values([[1, 2], [12, 0]]), 2, "x"),
        (values([[1, 2], [3, 0]], (0.25, 0)), 0.25, "n"),
        (values([[1, np.nan], [3, 0]]), np.inf, "x"),
    ],
)
def test_the_checker_names_the_worst_violation(solution, violation, violated):
    verdict = check(bound(x.sum(COLUMN) >= 3), solution)
    assert (verdict.violation, verdict.violated) == (violation, violated)


def test_cleaning_removes_a_solvers_dust_before_the_objective():
    dusty = values([[-1e-6, 2], [3, 0]], (0.9999999, 0))
    assert check(bound(), clean(bound(), dusty)).objective == 3 + 2 * 2


def test_latex_shows_shifts_and_balances_its_braces():
    text = to_latex(models.robust(site_limit=True))
    assert "e_{v,t-1}" in text
    assert r"\sum_{v} c_{v,t} \le L" in text
    assert text.count("{") == text.count("}")
