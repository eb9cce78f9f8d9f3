import json
from dataclasses import replace

import highspy
import pandas as pd
import pytest

import evagg
from evagg import InputError, NoPlanError
from evagg.backends import BACKENDS, Answer, Termination
from evagg.backends.renderers import highs_backend
from evagg.formulation.models import symbols as s
from support import EXAMPLES, OPTIMA, ROOT, hourly_case, invoke, near, reference, robust_plan, vehicle

SURE = {"expected": [1, 1, 0], "lower": [1, 1, 0], "upper": [1, 1, 0], "min_periods": 2}


def example_plan(**options):
    return robust_plan(
        EXAMPLES / "sessions.csv", EXAMPLES / "prices.csv", EXAMPLES / "fleet.csv", timezone="Europe/Madrid", **options
    )


def test_the_first_amendment_stops_buying_for_a_car_that_is_away():
    case = hourly_case([1, 2, -1], vehicle(drive_kwh=[0, 0, 3], **SURE))
    assert (evagg.solve(case).objective, evagg.solve(case, strict_paper=True).objective) == near((3, 3 - 4))


def test_the_second_amendment_reports_a_shortfall_where_the_paper_is_infeasible():
    case = hourly_case(
        [1, 2, 3], vehicle("slow", drive_kwh=[0, 0, 11], **SURE), vehicle("fine", drive_kwh=[0, 0, 1], **SURE)
    )
    assert evagg.solve(case).summary["shortfalls"] == [{"vehicle": "slow", "shortfall_kwh": near(3)}]
    with pytest.raises(NoPlanError, match=r"1 vehicle \(slow\) leaves 3\.0 kWh"):
        evagg.solve(case, strict_paper=True)


def test_a_site_limit_that_cannot_carry_the_guarantee_is_explained(tmp_path):
    case = hourly_case([1, 2, 3], *(vehicle(name, drive_kwh=[0, 0, 5], **SURE) for name in "ab"), site_limit_kw=3)
    with pytest.raises(NoPlanError, match=r"4\.0 kWh are missing, and it binds 00:00–02:00\. A limit of 5\.0 kW"):
        evagg.solve(case, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_time_limit_without_a_solution_gives_no_plan():
    with pytest.raises(NoPlanError, match="--time-limit"):
        evagg.solve(reference("commuters"), backend="highs", time_limit=1e-4)


def test_the_files_agree_with_each_other_and_reproduce_the_plan(tmp_path):
    plan = example_plan(out=tmp_path)
    purchase, schedule = (pd.read_csv(tmp_path / name) for name in ("purchase.csv", "schedule.csv"))
    assert list(purchase) == ["start", "end", "power_kw", "energy_kwh", "price_per_kwh"]
    assert purchase["start"][0] == "2025-02-10T00:00:00+01:00"
    assert schedule.groupby("start")["power_kw"].sum().tolist() == near(purchase["power_kw"].tolist())
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["energy_cost"] == near(purchase["energy_kwh"] @ purchase["price_per_kwh"])
    assert evagg.solve(tmp_path / "case.json").purchase.equals(plan.purchase)


def test_a_plan_that_buys_far_more_than_the_need_points_to_pooled():
    assert "--method pooled" in example_plan().advice[0]
    (steer,) = example_plan(method="deterministic").advice
    assert "--method smart" in steer


def test_a_write_that_fails_leaves_the_earlier_files(tmp_path, monkeypatch):
    example_plan(out=tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    def full_disk(case):
        yield b"{"
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("evagg.api.planning.case_chunks", full_disk)
    with pytest.raises(InputError, match="No space left"):
        example_plan(out=tmp_path, method="deterministic")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_large_fleets_schedule_holds_only_the_charging():
    case = hourly_case([1, 2, 3], *(vehicle(str(number), drive_kwh=[0, 0, 1], **SURE) for number in range(1001)))
    assert evagg.solve(case).schedule["power_kw"].tolist() == [1] * 1001


@pytest.mark.parametrize("file_format", ["lp", "mps"])
def test_an_exported_model_has_the_same_optimum(tmp_path, file_format):
    (path := tmp_path / f"model.{file_format}").write_text(evagg.export(reference("odd-vehicles"), format=file_format))
    highs = highspy.Highs()
    highs.setOptionValue("mip_rel_gap", 0)
    highs.readModel(str(path))
    highs.run()
    assert highs.getObjectiveValue() == near(OPTIMA["odd-vehicles"]["robust"])


def test_in_a_crosscheck_each_library_calls_its_solver(monkeypatch):
    monkeypatch.setattr(highs_backend, "load", lambda _: pytest.fail("Our own code handed a model to a solver."))
    assert evagg.crosscheck(reference("odd-vehicles"), method="robust", backend="linopy,pulp").agree


def test_a_plan_says_what_it_takes_from_another_backend():
    theirs, ours = (evagg.solve(reference("extended/sites-two"), method="robust", backend=b) for b in ("highs", "auto"))
    assert any("each site comes from backend auto" in line for line in theirs.summary["advice"])
    assert not any("backend" in line for line in (*ours.summary["advice"], *ours.route))


def test_verbose_says_the_route():
    quiet, verbose = (
        invoke("solve", reference("site-limit"), "--method", "robust", *more) for more in ([], ["--verbose"])
    )
    assert "Column generation, with `site_limit`" in verbose.stdout
    assert "Column generation" not in quiet.stdout


def dearer(problem, options, watch):
    """Feasible, but planned on the prices reversed."""
    reversed_prices = {**problem.parameters, s.price.name: problem[s.price][:, ::-1]}
    return highs_backend.run(replace(problem, parameters=reversed_prices), options, watch)


def careless(problem, options, watch):
    """Cheaper, by not charging."""
    values = highs_backend.run(problem, options, watch).values
    return Answer(Termination.OPTIMAL, {**values, "charge_kw": 0 * values["charge_kw"]})


@pytest.mark.parametrize("wrong", [dearer, careless])
def test_the_crosscheck_blames_a_wrong_backend(wrong):
    class Wrong(type(BACKENDS["highs"])):
        def load(self, solver=None):
            return wrong

    backend = Wrong(**{**vars(BACKENDS["highs"]), "name": "wrong"})
    result = evagg.crosscheck(reference("irregular"), backend=["auto", "highs", backend])
    assert not result.agree
    assert {row["backend"] for row in result.rows if not row["agrees"]} == {"wrong"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"drive_kwh": [1, 2]}, "vehicle 'b': drive_kwh must be a list of 3 numbers"),
        ({"max_kw": None}, "vehicle 'b': max_kw is missing"),
        ({"efficiency": "0.9"}, "efficiency must be a number"),
        ({"min_kwh": 5, "initial_kwh": 2}, "vehicle 'b': initial_kwh is below min_kwh"),
        ({"lower": [1, 1, 1]}, "lower is above upper"),
        ({"min_periods": 3}, "min_periods is more than upper allows"),
        ({"id": "a"}, "2 vehicles have the id 'a'"),
    ],
)
def test_a_faulty_case_names_the_vehicle_and_the_key(change, message):
    sound = vehicle(drive_kwh=[0, 0, 1], **SURE)
    with pytest.raises(InputError, match=message):
        evagg.solve(hourly_case([1, 2, 3], sound, {**sound, "id": "b", **change}))


def test_a_newer_format_is_refused():
    with pytest.raises(InputError, match="Upgrade"):
        evagg.solve({"format": 4})


def test_files_of_format_1_still_open():
    """These files stay as they are: they stand for what users have stored."""
    stored = ROOT / "tests" / "formats" / "1"
    plan = evagg.solve(stored / "case.json")
    assert (plan.method, plan.summary["day"], plan.energy_cost) == ("pooled", "2025-02-05", near(4 * 0.05 + 2 * 0.051))
    assert evagg.solve(stored / "case.json", method="robust").energy_cost == near(plan.energy_cost)
    nobody = pd.DataFrame(columns=["vehicle", "energy_kwh", "departure"])
    assert evagg.dispatch(stored / "purchase.csv", nobody, at="2025-02-05T00:00").summary["unused_kwh"] == near(6)
