import json

import pytest

import evagg
from evagg.bench import linopy_baseline, pyomo_baseline
from evagg.bench.suite import judged
from support import OPTIMA, case_data, near, reference


@pytest.mark.parametrize("baseline", [pyomo_baseline, linopy_baseline])
@pytest.mark.parametrize("method", ["deterministic", "robust"])
@pytest.mark.parametrize("name", ["fixed-initial-charge", "slow-chargers"])
def test_the_baselines_solve_the_same_models(baseline, method, name):
    assert baseline.run(case_data(reference(name)), method, 60)["objective"] == near(OPTIMA[name][method])


def test_the_pyomo_replay():
    assert pyomo_baseline.run(case_data(reference("replay-short")), "replay", 60)["objective"] == near(50.20285)


def test_a_run_writes_its_table_record_and_plot(tmp_path):
    evagg.benchmark(vehicles=[3], backend="auto,pulp:highs:whole", method="robust", repeats=2, out=tmp_path)
    record = json.loads((tmp_path / "bench.json").read_text())
    assert [(row["agrees"], row["repeats"]) for row in record["rows"]] == [(True, 2)] * 2
    assert all(record["rows"][1]["seconds"][phase] > 0 for phase in ("build", "handover", "solve", "readback", "check"))
    assert record["versions"]["pulp"]
    assert record["hardware"]["cores"]
    assert (tmp_path / "bench.png").read_bytes().startswith(b"\x89PNG")


def test_a_time_limit_marks_a_row_unfinished(tmp_path):
    result = evagg.benchmark(vehicles=[50], backend="highs", method="robust", time_limit=0.001, out=tmp_path)
    assert (result.rows[0]["status"], result.agree) == ("unfinished", True)


def test_a_row_that_disagrees_is_found():
    rows = [
        {"method": "robust", "vehicles": 5, "status": "optimal", "objective": value} for value in (1, 1 + 1e-8, 1.001)
    ]
    assert [row["agrees"] for row in judged(rows)] == [True, True, False]
