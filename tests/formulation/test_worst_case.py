"""The derived dual, against the adversary's own programme, brute force, and RSOME."""

from itertools import product

import numpy as np
import pytest
import xarray as xr
from random_models import DIMS, Draw

from evagg import backends
from evagg.formulation import (
    Constraint,
    Dimension,
    Model,
    Parameter,
    Variable,
    WorstCase,
    maximise,
    models,
    position,
    to_latex,
)
from evagg.formulation.models import symbols as s
from support import BACKENDS, case_data, hourly_case, near, vehicle

ITEM, ROW = Dimension("item", "i"), Dimension("row", "k")
weights, floor = Parameter("weights", "A", (ROW, ITEM), ""), Parameter("floor", "b", (ROW,), "")
cost = Parameter("cost", "c", (ITEM,), "")
works = Variable("works", "u", (ITEM,), "", lower=0, upper=1)
bought = Variable("bought", "x", (ITEM,), "", lower=0, upper=10)
supply = WorstCase({works: bought}, (Constraint("enough", "", (weights * works).sum("item") >= floor),))
cover = Model.of("cover", (cost * bought).sum(), *supply.at_least("covered", "", 4))


@pytest.mark.parametrize("seed", range(60))
def test_the_dual_of_any_set_has_the_adversarys_optimum(seed):
    draw = Draw(seed)
    variables = [draw.variable(name, integers=False) for name in "xy"]
    rows = tuple(draw.row(f"r{number}", variables, limits=(1, 2.5, 4, 6)) for number in range(2))
    minimise = {each: draw.parameter(each.dims, [-2, -1, 0, 1, 3]) for each in variables}
    data = draw.data.clip(-9, 9)
    primal = backends.solve(Model.of("primal", sum((w * v).sum() for v, w in minimise.items()), *rows), data)
    worst = WorstCase(minimise, rows)
    dual = backends.solve(Model.of("dual", maximise(worst.value), *worst.dual_feasibility), data)
    assert dual.objective is None if primal.objective is None else dual.objective == near(primal.objective)


def drawn_data(seed, weights):
    random = np.random.default_rng(seed)
    floor = np.ceil(weights.sum(axis=1) * random.uniform(0.3, 0.7, len(weights))).clip(None, weights.sum(axis=1))
    cost = random.uniform(1, 3, weights.shape[1])
    return xr.Dataset({"weights": (("row", "item"), weights), "floor": ("row", floor), "cost": ("item", cost)})


@pytest.mark.parametrize("seed", range(8))
def test_counts_over_intervals_against_every_pattern(seed):
    first = np.random.default_rng(seed).integers(0, 4, (3, 1))
    data = drawn_data(seed, ((np.arange(6) >= first) & (np.arange(6) < first + 3)).astype(float))
    patterns = [each for each in product((0, 1), repeat=6) if (data["weights"].values @ each >= data["floor"]).all()]
    pattern = Parameter("pattern", "a", (Dimension("case", "s"), ITEM), "")
    listed = Model.of("listed", (cost * bought).sum(), Constraint("each", "", (pattern * bought).sum("item") >= 4))
    expected = backends.solve(listed, data.assign(pattern=(("case", "item"), patterns))).objective
    assert backends.solve(cover, data, BACKENDS[seed % 4]).objective == near(expected)


@pytest.mark.parametrize("seed", range(8))
def test_any_polytope_against_rsome(seed):
    ro = pytest.importorskip("rsome.ro")
    data = drawn_data(seed, np.random.default_rng(seed).uniform(0.1, 2, (3, 5)))
    theirs = ro.Model()
    x, u = theirs.dvar(5), theirs.rvar(5)
    theirs.min(data["cost"].values @ x)
    theirs.st((u @ x >= 4).forall(u >= 0, u <= 1, data["weights"].values @ u >= data["floor"].values), x >= 0, x <= 10)
    theirs.solve(display=False)
    assert backends.solve(cover, data).objective == near(theirs.get())


def test_duals_have_readable_names():
    assert [dual.name for dual in supply.duals] == ["enough_dual", "works_upper_dual"]
    assert r"\pi^{\text{enough}}_{k}" in to_latex(cover)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: WorstCase({s.plugged: 1}, ()), "is an integer"),
        (lambda: WorstCase({works: works}, ()), "free of the adversary's"),
        (lambda: supply.subject_to(Constraint("mixed", "", works <= bought)), "uses bought, which is not the adv"),
        (lambda: s.AVAILABILITY.subject_to(Constraint("all", "", s.plugged.sum("vehicle") >= 1)), "ties together"),
        (lambda: WorstCase({works: 1}, (), per=DIMS), "must have the dimensions"),
    ],
)
def test_what_duality_cannot_serve_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_robust_model_takes_another_set(backend):
    """Any two of four hours need 4 kW in three, or 2 kW in all. One of the first two needs 4 kW in those alone."""
    car = vehicle(drive_kwh=[0, 0, 0, 4], lower=[0] * 4, upper=[1] * 4, min_periods=2)
    data = case_data(hourly_case([1, 1, 5, 5], car))
    early = s.AVAILABILITY.subject_to(
        Constraint("early", "", s.plugged.mask(position(s.PERIOD) < 2).sum("period") >= 1)
    )
    assert backends.solve(models.robust(), data, backend).objective == near(2 * 12)
    assert backends.solve(models.robust(uncertainty=early), data, backend).objective == near(4 * 2)
