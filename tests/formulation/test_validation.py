"""What a modeller may write, and how mistakes are named."""

import numpy as np
import pytest
import xarray as xr

from evagg import backends
from evagg.data import synthetic
from evagg.formulation import (
    Constraint,
    DataError,
    Dimension,
    Model,
    Parameter,
    Variable,
    given,
    maximise,
    models,
    to_latex,
)
from support import near

PLANT = Dimension("plant", "i")
cost, need = Parameter("cost", "c", (PLANT,), ""), Parameter("need", "d", (PLANT,), "")
x = Variable("x", "x", (PLANT,), "", lower=0)
DATA = xr.Dataset({"cost": ("plant", [1.0, 2, 4]), "need": ("plant", [3.0, 5, 7])}, {"plant": ["a", "b", "c"]})


def buy(relation=x >= need, where=None, objective=None):
    return Model.of("buy", objective or (cost * x).sum(), Constraint("meet", "", relation, where))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Variable("y", "y", (PLANT,), "", upper=x), "bounds and the `where` of y must be free of variables"),
        (lambda: Variable("y", "y", (), "", upper=need), "y varies by plant"),
        (lambda: Variable("y", "y", PLANT, ""), "tuple of Dimensions"),
        (lambda: buy(where=x), "`where` of meet must be free of variables"),
        (lambda: buy(where=x >= 1), "must be free of variables"),
        (lambda: buy(x > need), "by <=, >= or =="),
        (lambda: np.ones(3) * x, "Give it as a Parameter"),
        (lambda: x >= np.nan, "NaN cannot"),
        (lambda: x.sum("plants"), "no dimension plants. It has: plant"),
        (lambda: buy(objective=maximise(x.sum()) + 1), "enclose the whole objective"),
        (lambda: buy(x >= Parameter("cost", "c", (), "")), "two of cost"),
        (lambda: buy(Variable("x", "x", (PLANT,), "", upper=1) >= 0), "two different variables named x"),
    ],
)
def test_a_mistake_in_a_model_is_named(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


@pytest.mark.parametrize(
    ("model", "change", "message"),
    [
        (buy(), {"cost": ("plant", [1, np.nan, 4])}, "cost is nan at plant b, where the objective"),
        (buy(), {"cost": ("plant", [1, 2, np.inf])}, "cost is inf at plant c, where the objective needs a finite"),
        (buy(x >= need.shift("plant")), {"need": ("plant", [np.nan, 1, 1])}, "need is nan at plant a, where the con"),
        (buy(where=cost < 3, objective=x.sum()), {"cost": ("plant", [1, np.nan, 4])}, "b, where the `where` of meet"),
        (buy(x.mask(need) >= 1), {"need": ("plant", [1, np.nan, 4])}, "need is nan at plant b"),
        (buy(x / need >= 1), {"need": ("plant", [1, 0, 4])}, "meet at plant b: it divides by zero. Check need"),
        (buy(), {"need": ("market", [1, 2])}, r"need is declared over \(plant\), and its data is over \(market\)"),
        (buy(), {"need": ("plant", ["1", "2", "3"])}, "need must be numbers"),
        (buy(x.select("plant", "z") >= 1), {}, "selects plant 'z'"),
        (buy(x.select("plant", 3) >= 1), {}, "position 3 of plant, which has 3"),
        (buy(x.sum_by(need, into=Dimension("g", "g")) >= 0), {"need": ("plant", [0, 0.5, 0]), "g": [0]}, "need is 0.5"),
    ],
)
def test_a_mistake_in_the_data_is_named(model, change, message):
    with pytest.raises(DataError, match=message):
        backends.solve(model, DATA.assign(change))


@pytest.mark.parametrize(
    ("where", "optimum"),
    [
        (cost < 4, 3 + 10),
        (cost != 1, 10),
        ((cost > 1) & (cost <= 2), 10),
        ((cost == 1) | (cost >= 4), 3),
        (~(cost >= 2), 3),
        (need > 4, 10),
    ],
)
def test_a_comparison_of_data_is_a_condition(where, optimum):
    model = buy(where=given(need) & where)
    assert backends.solve(model, DATA.assign(need=("plant", [3, 5, np.nan]))).objective == near(optimum)
    assert to_latex(model).count("{") == to_latex(model).count("}")


def test_a_maximum_is_reported_and_typeset_as_written():
    model = buy(x <= need).maximise((cost * x).sum() + 1)
    assert backends.solve(model, DATA).objective == near(3 + 10 + 28 + 1)
    assert "Maximise" in to_latex(model)


def test_an_output_may_span_what_the_model_splits_along():
    outputs = {"total": x.sum(), "before": x.shift("plant")}
    values = backends.solve(buy(), DATA, "pulp", backends.Options(batch_size=1), outputs=outputs).values
    assert (values["total"], values["before"].values.tolist()) == (15, [7, 3, 5])


@pytest.mark.parametrize(("name", "times"), [("min_periods", 0.9), ("min_periods", 9), ("lower", 0.9), ("upper", 1.5)])
def test_auto_leaves_data_that_its_algorithms_do_not_expect_to_the_solver(name, times):
    data = synthetic.case(2).data
    data = data.assign({name: data[name] * times})
    auto, highs = (backends.solve(models.robust(), data, backend) for backend in ("auto", "highs"))
    assert (auto.termination, auto.objective) == (highs.termination, highs.objective)
