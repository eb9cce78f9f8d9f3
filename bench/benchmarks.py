"""The pytest-benchmark suite that `make bench` runs. Each timed solve must also be right."""

from __future__ import annotations

from typing import Any

import pytest

from evagg import backends
from evagg.backends.renderers import linopy_backend, matrix, pulp_backend
from evagg.bench import linopy_baseline, pulp_baseline, pyomo_baseline
from evagg.data import synthetic
from evagg.formulation import Problem, models
from evagg.methods import find_optimised
from evagg.planning.crosscheck import agree

BUILDERS: dict[str, Any] = {
    "highs": lambda data: matrix.to_matrix(Problem.bind(models.robust(), data)).rows.shape[1],
    "linopy": lambda data: linopy_backend.Rendering(Problem.bind(models.robust(), data)).model.nvars,
    "pulp": lambda data: pulp_backend.Rendering(Problem.bind(models.robust(), data)).lp.numVariables(),
    "hand-linopy": lambda data: linopy_baseline.build(data, "robust").nvars,
    "hand-pulp": lambda data: sum(
        pulp_baseline.build(car, "robust").numVariables() for car in pulp_baseline.vehicles_of(data)
    ),
    "pyomo": lambda data: pyomo_baseline.build(data, "robust").nvariables(),
}


@pytest.mark.benchmark(group="build, 100 vehicles")
@pytest.mark.parametrize("name", BUILDERS)
def test_build(benchmark: Any, name: str) -> None:
    data = synthetic.case(100).data
    unsure = int((data["upper"] > data["lower"]).sum())
    expected = 100 * (4 * 96 + 1) + (3 * unsure if name == "hand-linopy" else 100 * 4 * 96)
    assert benchmark(BUILDERS[name], data) == expected


@pytest.mark.benchmark(group="solve, 25 vehicles")
@pytest.mark.parametrize("method", ["deterministic", "robust"])
@pytest.mark.parametrize("backend", backends.BACKENDS)
def test_solve(benchmark: Any, backend: str, method: str) -> None:
    case = synthetic.case(25)
    solution = benchmark(backends.solve, find_optimised(method).model(case), case.data, backend)
    assert agree(solution.objective, pyomo_baseline.run(case.data, method, 60)["objective"])
