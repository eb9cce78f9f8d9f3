"""Sites, fees, discharge and market products. Each expected value is worked by hand."""

import numpy as np
import pytest

import evagg
from evagg import backends
from evagg.formulation import Constraint, Problem, models, to_latex
from evagg.formulation.models import Extras
from evagg.formulation.models import symbols as s
from evagg.formulation.splitting import whole_groups
from support import case_data, hourly_case, near, reference, vehicle

ALWAYS = {"expected": [1] * 4, "lower": [1] * 4, "upper": [1] * 4, "min_periods": 4}
both_models = pytest.mark.parametrize("method", ["robust", "deterministic"])
two_backends = pytest.mark.parametrize("backend", ["auto", "highs"])


def car(name="a", need_kwh=0, **stated):
    return vehicle(name, **{**ALWAYS, "drive_kwh": [0, 0, 0, need_kwh], **stated})


@both_models
@two_backends
def test_a_site_limits_its_own_cars_alone(method, backend):
    sites = [{"id": "empty", "limit_kw": [0] * 4}, {"id": "depot", "limit_kw": [3, 2, None, 9]}]
    case = hourly_case([1, 2, 3, 4], car("a", 4, site="depot"), car("b", 4), car("c", 3, site="depot"), sites=sites)
    assert evagg.solve(case, method=method, backend=backend).purchase_kw == near([3 + 4, 2, 2, 0])


@both_models
@two_backends
def test_a_fee_is_paid_on_charging_and_wear_on_discharge(method, backend):
    seller = car(discharge_kw=2, efficiency=0.5)
    case = hourly_case([1, 2, 30, 3], seller, fee_per_kwh=[0, 9, 0, 1], wear_per_kwh=5)
    plan = evagg.solve(case, method=method, backend=backend)
    assert plan.purchase_kw == near([4, 0, -2, 4])
    assert plan.objective == near(4 * 1 + 4 * (3 + 1) + 2 * (5 - 30))


@both_models
@two_backends
def test_export_stays_within_a_limit_whatever_others_charge(method, backend):
    only_then = {"expected": [0, 0, 0, 1], "lower": [0, 0, 0, 1], "upper": [0, 0, 0, 1], "min_periods": 1}
    case = hourly_case([1, 1, 1, 9], car(discharge_kw=4), car("b", 2, **only_then), site_limit_kw=1.5)
    plan = evagg.solve(case, method=method, backend=backend)
    assert plan.by_vehicle["discharge_kw"].values[0, 3] == near(1.5)


@both_models
@two_backends
@pytest.mark.parametrize(
    ("prices", "purchase_kw", "objective"),
    [([3, 3, 2, 2], [1.5, 1.5, 0, 0], 9), ([3, 3, 1, 1], [0, 0, 3, 3], 6), ([3, 3, -1, -1], [0, 0, 3, 3], 0)],
    ids=[
        "half a product is paid in full",
        "and may still be cheaper",
        "and what is left over costs at a negative price too",
    ],
)
def test_products_are_flat(method, backend, prices, purchase_kw, objective):
    leaves_early = {"expected": [1, 1, 1, 0], "lower": [1, 1, 1, 0], "upper": [1, 1, 1, 0], "min_periods": 3}
    case = hourly_case(prices, car("a", 3, **leaves_early), market_step=120)
    plan = evagg.solve(case, method=method, backend=backend)
    assert (plan.purchase_kw.tolist(), plan.objective) == (near(purchase_kw), near(objective))


@both_models
@two_backends
def test_a_product_at_a_negative_price_is_not_overbought(method, backend):
    """Taking all 3 kWh in the cheaper half would mean buying 6."""
    plan = evagg.solve(hourly_case([3, 3, -2, -1], car("a", 3), market_step=120), method=method, backend=backend)
    assert (plan.purchase_kw.tolist(), plan.objective) == (near([0, 0, 1.5, 1.5]), near(-4.5))


def test_a_case_without_extras_has_the_plain_model():
    data = case_data(hourly_case([1, 2, 3, 4], car(discharge_kw=0), sites=[], wear_per_kwh=0.1))
    assert models.robust(Extras.of(data)) is models.robust()


def test_splitting_by_site_is_inferred():
    sites = Extras(sites=True, fee=True, discharge=True)
    assert models.robust(sites).grouping.into == s.SITE
    assert models.robust().grouping is None
    assert models.robust(sites, site_limit=True).grouping is None
    assert models.robust(Extras(sites=True, products=True)).grouping is None
    shared = Constraint("shared", "", s.charge_kw.sum_by(s.site_index, into=s.SITE).shift(s.SITE) <= s.limit_kw)
    assert models.robust(sites).subject_to(shared).grouping is None


@pytest.mark.parametrize("size", [1, 3, 100])
def test_parts_hold_whole_sites_and_every_car_once(size):
    sites = [{"id": name, "limit_kw": [kw] * 4} for name, kw in zip("wxyz", [1, 2, 3, 4], strict=True)]
    cars = [car(str(number), site=site) for number, site in enumerate(["z", None, "x", "z", "y", None])]
    model = models.deterministic(Extras(sites=True))
    parts = list(
        whole_groups(Problem.bind(model, case_data(hourly_case([1] * 4, *cars, sites=sites))), model.grouping, size)
    )
    limits = {}
    for problem, members, _ in parts:
        own_kw = np.append(problem[s.limit_kw][0, 0], np.inf)[problem[s.site_index].ravel()]
        limits |= dict(zip(members.tolist(), own_kw.tolist(), strict=True))
        assert (0 in members) == (3 in members)
    assert limits == {0: 4, 1: np.inf, 2: 2, 3: 4, 4: 3, 5: np.inf}
    assert sum(len(part.members) for part in parts) == 6
    assert set(np.concatenate([part.groups for part in parts])) == {0, 1, 2, 3}


def test_sites_solved_apart_cost_what_they_do_together():
    data = case_data(reference("extended/sites-two"))
    model, counts = models.robust(Extras.of(data)), []
    apart = backends.solve(
        model, data, "highs", backends.Options(batch_size=1), progress=lambda done, _: counts.append(done)
    )
    assert len(counts) > 2
    assert apart.objective == near(backends.solve(model, data, "highs", backends.Options(split=False)).objective)


def test_latex_shows_a_grouped_sum():
    assert r"\sum_{v : \nu_{v} = n} c_{v,t} \le \overline{L}_{n,t}" in to_latex(models.robust(Extras(sites=True)))
