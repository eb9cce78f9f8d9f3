import json

import pytest

import evagg
from evagg.bench import linopy_baseline, pulp_baseline, pyomo_baseline, report
from evagg.bench.suite import judged
from support import OPTIMA, case_data, near, reference


@pytest.mark.parametrize("baseline", [pyomo_baseline, linopy_baseline, pulp_baseline])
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


@pytest.mark.slow
def test_a_time_limit_marks_a_row_unfinished(tmp_path):
    result = evagg.benchmark(vehicles=[50], backend="highs", method="robust", time_limit=0.001, out=tmp_path)
    assert (result.rows[0]["status"], result.agree) == ("unfinished", True)


@pytest.mark.slow
def test_a_users_case_is_timed_and_a_baseline_is_written_too(tmp_path):
    case = reference("slow-chargers")
    result = evagg.benchmark(case=case, vehicles=[2], backend="pyomo", method="deterministic", repeats=1, out=tmp_path)
    assert [(row["status"], row["variables"]) for row in result.rows] == [("optimal", 2 * 4 * 24)]
    assert "slow-chargers" in (tmp_path / "report.html").read_text()
    assert not result.summary["synthetic"]


def test_the_report_tells_the_librarys_effect_from_the_solvers():
    def row(backend, build, solve):
        seconds = {"build": build, "handover": 0, "solve": solve, "readback": 0, "total": build + solve}
        spread = {"fastest_seconds": build + solve, "slowest_seconds": build + solve}
        return {
            "method": "robust",
            "vehicles": 9,
            "backend": backend,
            "status": "optimal",
            "seconds": seconds,
            **spread,
        }

    rows = [row("linopy:highs:5", 1, 1), row("linopy:cbc:5", 1, 7), row("pulp:highs:5", 7, 1), row("pulp:cbc:5", 11, 7)]
    assert list(report.findings(rows)) == [
        "robust, 9 vehicles, in batches of 5. pulp takes 3.00 times as long as linopy, and loses most in building. "
        "cbc takes 3.00 times as long as highs, and loses most in solving."
    ]


def test_a_row_that_disagrees_is_found():
    rows = [
        {"method": "robust", "vehicles": 5, "status": "optimal", "objective": value} for value in (1, 1 + 1e-8, 1.001)
    ]
    assert [row["agrees"] for row in judged(rows)] == [True, True, False]
