"""Conflicts, native models and files, on the paper's models."""

import highspy
import pulp
import pytest
import xarray as xr

from evagg import backends
from evagg.backends import BackendError
from evagg.data import synthetic
from evagg.formulation import Constraint, Dimension, Model, Variable, maximise, models, position
from evagg.formulation.models import symbols as s
from support import BACKENDS, OPTIMA, case_data, hourly_case, near, reference, vehicle

CARS = [vehicle(name, drive_kwh=[0, 0, 4], expected=[1, 1, 1]) for name in ("EV-3", "EV 3")]
DATA = case_data(hourly_case([1, 2, 3], *CARS))


def test_a_conflict_is_named_by_label_in_a_late_batch():
    data = synthetic.case(30).data
    fast = Constraint("fast", "", s.charge_kw >= 50, where=(position(s.VEHICLE) == 27) & (position(s.PERIOD) == 41))
    conflict = backends.explain(models.robust().subject_to(fast), data)
    assert "`fast`, vehicle synthetic-28, period 41" in str(conflict)
    assert len(conflict.members) <= 4
    assert backends.explain(models.deterministic(), data) is None


def test_a_conflict_of_whole_numbers_says_so():
    y, z = (Variable(name, name, (), "", lower=0, integer=True) for name in "yz")
    model = Model.of("odd", y + z, Constraint("odd", "", 2 * y == 1), Constraint("idle", "", z <= 5))
    assert str(backends.explain(model, xr.Dataset())) == "These cannot hold together in whole numbers:\n- `odd`"


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_priced_row_added_to_a_known_model_has_its_dual(backend):
    gentle = Constraint("gentle", "", s.charge_kw <= 3, priced=True)
    duals = backends.solve(models.deterministic().subject_to(gentle), DATA, backend).duals
    assert duals["gentle"].sel(vehicle="EV-3").values.tolist() == near([1, 0, 0])


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_row_added_in_pulp_is_solved_and_read_back():
    lp = backends.render(models.deterministic(), DATA, "pulp")
    with pytest.raises(BackendError, match="Solve it first"):
        backends.read_back(models.deterministic(), DATA, lp)
    lp += lp.variablesDict()["charge_kw(EV_3#1,0)"] <= 1
    lp.solve(pulp.HiGHS(msg=False))
    values, check = backends.read_back(models.deterministic(), DATA, lp)
    assert (check.objective, check.violation) == near((4 + 1 + 3 * 2, 0))
    assert values["charge_kw"].sel(vehicle="EV 3").values.tolist() == near([1, 3, 0])


def test_a_row_removed_in_linopy_is_missed_by_the_checker():
    native = backends.render(models.deterministic(), DATA.assign(max_kw=DATA["max_kw"] / 2), "linopy")
    assert native.variables["charge_kw"].indexes["vehicle"].tolist() == ["EV-3", "EV 3"]
    native.remove_constraints("rating")
    native.solve("highs", output_flag=False)
    check = backends.read_back(models.deterministic(), DATA.assign(max_kw=DATA["max_kw"] / 2), native).check
    assert (check.violated, check.violation) == ("rating", near(2))


@pytest.mark.parametrize("kind", ["lp", "mps"])
def test_a_file_keeps_the_optimum_whatever_things_are_called(kind, tmp_path):
    item = Dimension("item", "i")
    many = Variable("x", "x", (item,), "", lower=0, upper=1)
    singles = [Variable(name, "y", (), "", lower=0, upper=2) for name in ("x_1", "free", "2 b", "2-b", "inflow", "e1")]
    model = Model.of("odd", maximise(many.sum() + sum(singles) + 5), Constraint("a: b", "", sum(singles) <= 11))
    (path := tmp_path / f"odd.{kind}").write_text(backends.export(model, xr.Dataset(coords={"item": [7, 8]}), kind))
    highs = highspy.Highs()
    highs.readModel(str(path))
    highs.run()
    assert (highs.getObjectiveValue(), highs.getNumCol()) == (near(2 + 11 + 5), 8)


@pytest.mark.parametrize("library", ["linopy", "pulp"])
def test_scip_finds_the_reference_optimum(library):
    pytest.importorskip("pyscipopt")
    solution = backends.solve(models.robust(), case_data(reference("slow-chargers")), library, backends.Options("scip"))
    assert solution.objective == near(OPTIMA["slow-chargers"]["robust"])
