"""`auto`'s own routes, on fleets of full-length days, against HiGHS on the whole model."""

import numpy as np
import pytest

from evagg import backends
from evagg.backends import Options, Termination
from evagg.backends.renderers import highs_backend
from evagg.backends.specialised import auto_backend, certificate, decomposition, hard_vehicles, master
from evagg.backends.specialised.completion import complete
from evagg.backends.specialised.schedules import Schedule
from evagg.data import synthetic
from evagg.formulation import Constraint, Problem, check, models
from evagg.formulation.models import Extras
from evagg.formulation.models import symbols as s
from support import case_data, hourly_case, near, vehicle

FLEET = synthetic.case(200).data
PRICE = FLEET["price_per_kwh"]
WIDE_PRICE = 6 * PRICE - 5 * PRICE.mean()
"""Wide enough for discharge to pay, and below zero at night."""


def hourly(data):
    """A quarter of the periods, so that HiGHS is quick."""
    data = data.isel(period=slice(None, None, 4)).assign(step_hours=1.0)
    return data.assign(
        drive_kwh=4 * data["drive_kwh"], min_periods=np.minimum(data["min_periods"] // 4, data["upper"].sum("period"))
    )


def at_sites(data, *limits_kw):
    """Some cars are at none."""
    index = np.arange(data.sizes["vehicle"]) % (len(limits_kw) + 1) - 1
    limit_kw = np.outer(limits_kw, np.ones(data.sizes["period"]))
    return data.assign(site_index=("vehicle", index), limit_kw=(("site", "period"), limit_kw))


def in_products(data, periods):
    return data.assign(continues=("period", np.arange(data.sizes["period"]) % periods > 0))


def selling(data):
    return data.assign(discharge_kw=data["max_kw"], wear_per_kwh=0.03)


def with_batteries(data, kwh):
    return data.assign(max_kwh=data["min_kwh"] + kwh)


def solve(kind, data, backend="auto", **options):
    model = models.real_time() if kind == "real-time" else getattr(models, kind)(Extras.of(data))
    return backends.solve(model, data, backend, Options(**options))


@pytest.fixture
def on_its_own(monkeypatch):
    """`auto`, which may not hand the whole model to HiGHS."""

    def run(*arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr(highs_backend, "run", lambda *_: pytest.fail("The whole model went to HiGHS."))
            return solve(*arguments, **options)

    return run


SOME = hourly(FLEET.isel(vehicle=slice(9)))
SOME_WIDE = hourly(FLEET.assign(price_per_kwh=WIDE_PRICE).isel(vehicle=slice(6)))
CASES = {
    "a fleet limit": SOME.assign(site_limit_kw=12.0),
    "sites": at_sites(SOME, 5, 7),
    "both": at_sites(SOME, 5, 7).assign(site_limit_kw=12.0),
    "products and a fee": in_products(SOME, 4).assign(fee_per_kwh=("period", np.arange(24) % 5 / 500)),
    "small batteries under a limit": with_batteries(SOME, 5).assign(site_limit_kw=12.0),
    "negative prices under a limit": SOME_WIDE.assign(site_limit_kw=15.0),
    "discharge": selling(SOME_WIDE),
    "discharge from a fixed charge at sites": at_sites(selling(SOME_WIDE), 9).assign(
        initial_kwh=SOME_WIDE["min_kwh"] + 9
    ),
}


@pytest.mark.parametrize("kind", ["deterministic", "robust"])
@pytest.mark.parametrize("name", CASES)
def test_the_optimum_is_proven_without_the_whole_model(name, kind, on_its_own):
    found = on_its_own(kind, CASES[name])
    assert (found.termination, found.gap) == (Termination.OPTIMAL, 0)
    assert found.objective == near(solve(kind, CASES[name], "highs").objective)


def test_robust_cars_that_trade_in_sure_periods_alone_need_no_solver(on_its_own, monkeypatch):
    data = with_batteries(selling(SOME.assign(price_per_kwh=SOME_WIDE["price_per_kwh"].clip(0.005))), 20)
    found = on_its_own("robust", data)
    assert found.objective == near(solve("robust", data, "highs").objective)
    monkeypatch.setattr(certificate, "try_sure_periods", lambda *_: [])
    assert found.certified > solve("robust", data).certified


def test_blocks_of_many_cars_mix_to_the_same_optimum(on_its_own, monkeypatch):
    monkeypatch.setattr(decomposition, "_BLOCKS", 1)
    monkeypatch.setattr(decomposition, "_BLOCKS_AT_A_SITE", 1)
    data = CASES["negative prices under a limit"]
    assert on_its_own("robust", data).objective == near(solve("robust", data, "highs").objective)


def test_a_mix_a_rounding_above_the_rating_still_has_a_worst_case():
    car = vehicle(drive_kwh=[0, 0, 8], lower=[0, 0, 0], upper=[1, 1, 0], min_periods=2)
    problem = Problem.bind(models.robust(), case_data(hourly_case([1, 2, 3], car)))
    mix = Schedule(np.array([[4 + 1e-15, 4 + 2e-15, 0]]), None, np.zeros(1))
    assert check(problem, complete(problem, mix)).violation < 1e-12


def test_a_limit_too_low_is_proven_so(on_its_own):
    assert on_its_own("robust", FLEET.assign(site_limit_kw=20.0)).termination is Termination.INFEASIBLE


def test_the_same_case_gives_the_same_schedule():
    data = in_products(at_sites(FLEET, 100, 120), 4)
    assert solve("robust", data).values.identical(solve("robust", data).values)


def test_a_search_cut_short_reports_a_gap_that_holds_the_optimum(monkeypatch):
    data = with_batteries(FLEET.isel(vehicle=slice(8, 18)), 3)
    optimum = solve("robust", data).objective
    monkeypatch.setattr(hard_vehicles, "_solve_one", lambda *_: backends.Answer(Termination.TIME_LIMIT))
    found = solve("robust", data)
    assert found.termination is Termination.TIME_LIMIT
    assert found.objective - found.gap <= optimum < found.objective


def test_time_running_out_between_rounds_leaves_the_last_plan_that_fitted(monkeypatch):
    data = in_products(FLEET, 4).assign(price_per_kwh=PRICE * (1 + np.arange(96) % 3 / 9), site_limit_kw=400.0)
    optimum, improve = solve("robust", data).objective, master.Master._improve

    def until_a_plan_fits(self, *arguments):
        if self.feasible is not None:
            raise auto_backend.OutOfTimeError
        return improve(self, *arguments)

    assert solve("robust", data, time_limit_seconds=1e-4).termination is Termination.TIME_LIMIT
    monkeypatch.setattr(master.Master, "_improve", until_a_plan_fits)
    found = solve("robust", data)
    assert (found.termination, found.check.violation) == (Termination.TIME_LIMIT, near(0))
    assert found.objective - found.gap <= optimum < found.objective


def test_a_further_constraint_is_kept_under_a_limit():
    data = CASES["a fleet limit"]
    gentle = models.deterministic(site_limit=True).subject_to(Constraint("gentle", "", s.charge_kw <= 2))
    assert backends.solve(gentle, data).objective == near(backends.solve(gentle, data, "highs").objective)


@pytest.mark.parametrize("efficiencies", [1, 3, 30])
@pytest.mark.parametrize("seed", range(3))
def test_a_replay_is_exact(seed, efficiencies, on_its_own):
    """With tight batteries, some of them at a fixed charge, and a purchase that is too small."""
    draw, data = np.random.default_rng(seed), hourly(FLEET.isel(vehicle=slice(30)))
    data = with_batteries(data, draw.choice([2, 6, 40], 30)).assign(
        available=(("vehicle", "period"), draw.random((30, 24)) < 0.4),
        bought_kw=("period", 40 * draw.random(24) ** 3),
        efficiency=("vehicle", 1 - np.arange(30) % efficiencies / 70),
        initial_kwh=data["min_kwh"] + draw.choice([np.nan, 0, 1.5], 30),
    )
    found = on_its_own("real-time", data)
    assert (found.termination, found.objective) == (
        Termination.OPTIMAL,
        near(solve("real-time", data, "highs").objective),
    )
