import json
import subprocess
import sys

import pytest

import evagg
from evagg import backends
from evagg.backends import BackendError
from evagg.backends.renderers import linopy_backend, matrix, pulp_backend
from evagg.formulation import Constraint, Problem, models
from evagg.formulation.models import symbols as s
from support import BACKENDS, OPTIMA, case_data, hourly_case, near, reference, vehicle

EXTENDED = json.loads(reference("extended/optima").read_text())
OPTIMA = OPTIMA | {f"extended/{name}": optima for name, optima in EXTENDED.items()}
CASES = [(name, key) for name, optima in OPTIMA.items() for key in optima]


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("name", "key"), CASES)
def test_the_proven_optimum_is_found(name, key, backend):
    plan = evagg.solve(reference(name), method=None if key == "deviation_kwh" else key, backend=backend)
    assert (plan.status, plan.objective) == ("optimal", near(OPTIMA[name][key]))


def test_the_renderings_have_the_same_size():
    data = case_data(reference("commuters"))
    problem = Problem.bind(models.robust(), data)
    rows, columns = matrix.to_matrix(problem).rows.shape
    lp, model = pulp_backend.Rendering(problem).lp, linopy_backend.Rendering(problem).model
    assert (
        (lp.numConstraints(), lp.numVariables()) == (model.constraints.ncons, model.variables.nvars) == (rows, columns)
    )


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_new_constraint_needs_no_change_to_a_backend(backend):
    data = case_data(hourly_case([1, 2, 3], vehicle(drive_kwh=[0, 0, 4], expected=[1, 1, 1])))
    gentle = models.deterministic().subject_to(Constraint("gentle", "", s.charge_kw <= 0.75 * s.max_kw))
    assert backends.solve(gentle, data, backend).objective == near(3 * 1 + 1 * 2)


def test_a_case_too_large_is_refused_with_a_backend_that_would_serve():
    data = case_data(reference("commuters")).isel(vehicle=[0] * 12_000)
    with pytest.raises(BackendError, match=r"limit of backend pulp is 8,000,000\. Use --backend auto"):
        backends.solve(models.robust(), data, "pulp")


def test_a_library_is_imported_only_when_it_is_used():
    script = f"import sys, evagg; evagg.solve({str(reference('flat-prices'))!r}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "evagg.backends" in loaded
    assert not {"pulp", "linopy", "matplotlib", "distributed"} & set(loaded)
