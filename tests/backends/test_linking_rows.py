"""A modeller's own rows on the paper's models: `auto` finds the structure, and must equal the whole model."""

from dataclasses import replace

import numpy as np
import pytest
from random_fleets import drawn

from evagg import backends
from evagg.backends import Options, Termination
from evagg.backends.renderers.matrix import to_matrix
from evagg.backends.specialised import decomposition, master
from evagg.backends.specialised.programme import OutOfTimeError
from evagg.bench.own_rows import OWN_ROWS
from evagg.data import synthetic
from evagg.formulation import Constraint, Model, Parameter, Problem, Variable, models, position
from evagg.formulation.checking import holds
from evagg.formulation.models import symbols as s
from evagg.formulation.structure import structure
from evagg.formulation.variants import with_integers_fixed
from support import case_data, hourly_case, near, vehicle

FLEET_KW = s.charge_kw.sum(s.VEHICLE)
SURE = {"expected": [1, 1, 1], "lower": [1, 1, 1], "upper": [1, 1, 1], "min_periods": 3, "drive_kwh": [0, 0, 3]}
TWO_CARS = case_data(hourly_case([0.1, 0.2, 0.4], vehicle("a", **SURE), vehicle("b", **SURE)))
"""Each needs 3 kWh and takes 4 kW, so that both would charge in the first hour, for 0.6."""


def is_decomposed(solution):
    return solution.route[0].startswith("Column generation, with") and not any(
        "whole" in each for each in solution.route
    )


@pytest.mark.parametrize(
    "seeds", [range(17), *(pytest.param(range(n, n + 50), marks=pytest.mark.slow) for n in (17, 67))]
)
def test_random_rows_get_the_verdict_and_the_optimum_of_the_whole_model(seeds, monkeypatch):
    verdicts, decomposed = set(), 0
    patient = Options(time_limit_seconds=3600)  # one seed takes each solver minutes
    for seed in seeds:
        # With fewer blocks than cars, a block mixes several, and spans places.
        monkeypatch.setattr(decomposition, "_BLOCKS", 2 if seed % 2 else 100)
        monkeypatch.setattr(decomposition, "_BLOCKS_AT_A_SITE", 1)
        model, data = drawn(seed)
        ours = backends.solve(model, data, options=patient)
        for backend in ("pulp", "linopy"):
            whole = backends.solve(model, data, backend, replace(patient, independent=True))
            assert ours.termination == whole.termination, seed
            assert ours.objective is whole.objective is None or ours.objective == near(whole.objective), seed
        verdicts.add(ours.termination)
        decomposed += is_decomposed(ours)
    assert verdicts == {"optimal", "infeasible", "unbounded"}
    assert decomposed >= len(seeds) / 4


def test_a_search_that_is_stopped_gives_the_better_of_its_plan_and_the_columns():
    """The columns' plan costs 2,037. No solver finishes in a few hundred nodes."""
    model, data = drawn(19)
    ours, whole = (backends.solve(model, data, each, Options(max_nodes=300)) for each in ("auto", "highs"))
    assert ours.termination is whole.termination is Termination.TIME_LIMIT
    assert ours.objective == near(whole.objective) and ours.objective < 2000
    assert 0 < ours.objective - ours.gap < 327


@pytest.mark.parametrize("seed", range(200, 240))
def test_the_duals_of_random_rows_prove_the_optimum_with_the_integers_fixed(seed):
    model, data = drawn(seed)
    found = backends.solve(model, data, duals=True)
    if found.termination is not Termination.OPTIMAL:
        assert found.duals is None
        return
    problem = Problem.bind(model, data)
    values = {each.name: problem.unlabelled(found.values.variables[each.name], each.dims) for each in model.variables}
    matrix = to_matrix(with_integers_fixed(problem, values))
    duals = np.zeros(len(matrix.row_upper) + 1)
    for row in model.constraints:
        duals[matrix.row_numbers[row.name]] = problem.unlabelled(found.duals.variables[row.name], row.dims)

    def least(weights, lower, upper):
        used = np.abs(weights) > 1e-9
        return weights[used] @ np.where(weights > 0, lower, upper)[used]

    bound = least(matrix.cost + duals[:-1] @ matrix.rows, matrix.lower, matrix.upper)
    bound += least(-duals[:-1], matrix.row_lower, matrix.row_upper) + matrix.offset
    assert bound == near(-found.objective if model.maximises else found.objective)


def test_rows_are_told_apart_by_what_they_hold():
    peak = Variable("peak", "P", (), "")
    rows = {
        "gentle": s.charge_kw <= 2,
        "below": s.charge_kw <= peak,
        "total": FLEET_KW <= 5,
        "alike": s.charge_kw == s.charge_kw.shift(s.VEHICLE),
    }
    found = structure(
        models.deterministic().subject_to(*(Constraint(k, "", row) for k, row in rows.items())), s.VEHICLE
    )
    assert [row.name for row in found.linking_rows] == ["below", "total", "alike"]
    assert found.shared_variables == (peak,)


def test_the_papers_rows_are_known_under_other_names():
    robust = models.robust()
    renamed = tuple(replace(row, name=f"my {row.name}", description="") for row in reversed(robust.constraints))
    found = backends.solve(replace(robust, constraints=renamed, objective=2 * robust.objective), TWO_CARS)
    assert (found.objective, found.certified) == (near(1.2), 2)


@pytest.mark.parametrize("duals", [False, True])
@pytest.mark.parametrize("kind", [models.deterministic, models.robust])
def test_a_carbon_budget_has_the_price_of_the_next_cleanest_hour(kind, duals):
    """Moving a kWh from the first hour to the second costs 0.1 and saves 400 g. Two must move."""
    carbon = Parameter("carbon", "g", s.T, "")
    budget = Constraint("budget", "", (carbon * FLEET_KW).sum() <= 2200, priced=True)
    found = backends.solve(kind().subject_to(budget), TWO_CARS.assign(carbon=("period", [500, 100, 100])), duals=duals)
    assert is_decomposed(found) and len(found.route) == 1
    assert (found.objective, 400 * float(found.duals["budget"])) == near((0.8, 0.1))
    if duals and kind is models.deterministic:  # a kWh more in the battery spares one at 0.1, and its 500 g
        assert found.duals["balance"].values == near(np.full((2, 3), 0.225))


@pytest.mark.parametrize("backend", backends.BACKENDS)
def test_a_row_in_large_units_holds_to_the_digits_of_its_terms(backend):
    """CBC's eight digits of 5/3 kW are 0.03 mW too much."""
    model = models.deterministic().subject_to(Constraint("milliwatts", "", 3e6 * FLEET_KW <= 5e6))
    roomy = TWO_CARS.assign(drive_kwh=TWO_CARS["drive_kwh"] / 3)
    assert backends.solve(model, roomy, backend).objective == near(0.1 * 5 / 3 + 0.2 / 3)


def test_a_row_in_large_units_excuses_no_other():
    x = Variable("x", "x", (), "")
    problem = Problem(
        Model.of("", x, Constraint("large", "", 1e6 * x <= 1e6), Constraint("small", "", x >= 0.99)), {}, {}
    )
    assert [holds(problem, {"x": np.array(each)}, 1e-5, 5e-8) for each in (1 + 4e-8, 1 + 6e-8, 0.98)] == [
        True,
        False,
        False,
    ]


def test_a_shared_term_within_a_sum_counts_for_every_vehicle():
    share = Variable("share", "y", (), "")
    model = models.robust().subject_to(Constraint("top", "", (s.charge_kw - share).sum(s.VEHICLE) <= 0))
    found = backends.solve(model.minimise(model.objective + 10 * share), TWO_CARS)
    assert (found.objective, float(found.values["share"])) == near((2 * 0.7 + 10, 1))


def test_shared_whole_numbers_are_searched():
    """Cables of 2.5 kW cost 0.3 each. One costs 0.3 + 1.15, two 0.6 + 0.7, and three 0.9 + 0.6."""
    cables = Variable("cables", "n", (), "", lower=0, integer=True)
    model = models.robust().subject_to(Constraint("top", "", 2.5 * cables >= FLEET_KW))
    found = backends.solve(model.minimise(model.objective + 0.3 * cables), TWO_CARS)
    assert is_decomposed(found)
    assert (found.termination, found.objective, float(found.values["cables"])) == ("optimal", near(1.3), 2)


def test_highs_prices_a_vehicle_with_a_row_of_its_own():
    """Car a charges 1 kW in each hour. That leaves car b 2 kW in the first."""
    gentle = Constraint("gentle", "", s.charge_kw <= 1, where=position(s.VEHICLE) < 1)
    found = backends.solve(models.robust().subject_to(gentle, Constraint("top", "", FLEET_KW <= 3)), TWO_CARS)
    assert (found.termination, found.objective) == ("optimal", near(0.7 + 0.4))
    assert is_decomposed(found) and "HiGHS prices the vehicles whose closed form breaks `gentle`" in found.route[0]


def test_the_route_says_why_the_whole_model_went_to_highs():
    model = models.robust().subject_to(Constraint("alike", "", s.charge_kw <= 0.25 * FLEET_KW + 1))
    found = backends.solve(model, TWO_CARS)
    assert "in `alike`, so backend highs takes over" in found.route[0]
    assert found.objective == near(2 * (2 * 0.1 + 0.2))


@pytest.mark.parametrize("name", OWN_ROWS)
def test_a_full_day_is_proven_without_the_whole_model(name):
    model, data = OWN_ROWS[name](models.robust(), synthetic.case(8).data.assign(site_limit_kw=20.0))
    found = backends.solve(model, data)
    assert (found.termination, is_decomposed(found)) == (Termination.OPTIMAL, True)
    assert found.objective == near(backends.solve(model, data, "highs").objective)


def test_a_time_limit_leaves_the_best_plan_with_its_gap(monkeypatch):
    model, data = OWN_ROWS["peak"](models.robust(), synthetic.case(200).data)
    optimum, improve = backends.solve(model, data).objective, master.Master._improve

    def until_a_plan_fits(self, *arguments):
        if self.feasible is not None:
            raise OutOfTimeError
        return improve(self, *arguments)

    monkeypatch.setattr(master.Master, "_improve", until_a_plan_fits)
    found = backends.solve(model, data)
    assert (found.termination, found.check.violation) == (Termination.TIME_LIMIT, near(0))
    assert found.objective - found.gap <= optimum < found.objective
