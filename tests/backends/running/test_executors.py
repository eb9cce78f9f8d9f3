import os
import signal
import subprocess
import sys
import time

import distributed
import psutil
import pytest

import evagg
from evagg import backends
from evagg.data import synthetic
from evagg.formulation import models
from evagg.planning.case import Case
from evagg.planning.case_file import case_chunks
from support import EXAMPLES, OPTIMA, case_data, near, reference

BACKTEST = {"timezone": "Europe/Madrid", "start": "2025-02-03", "days": 3, "method": "robust,uncontrolled"}


def backtest(**options):
    return evagg.backtest(EXAMPLES / "sessions.csv", EXAMPLES / "prices.csv", **BACKTEST, **options)


@pytest.fixture
def cluster():
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as local:
        yield local


def test_local_processes_give_the_serial_results():
    serial, parallel = (evagg.solve(reference("irregular"), backend="highs", jobs=jobs) for jobs in (1, 2))
    assert parallel.schedule.equals(serial.schedule)
    assert backtest(jobs=2).days.equals(backtest().days)


@pytest.mark.slow
def test_a_cluster_gives_the_serial_results_though_a_worker_is_lost(cluster):
    assert backtest(scheduler=cluster.scheduler_address).days.equals(backtest().days)
    victims = [next(iter(cluster.workers.values())).pid]

    def lose_a_worker(done, total):
        if victims:
            assert done < total
            os.kill(victims.pop(), signal.SIGKILL)

    data = case_data(reference("commuters"))
    with backends.open_executor(scheduler=cluster.scheduler_address) as executor:
        solution = backends.solve(models.robust(), data, "pulp", executor=executor, progress=lose_a_worker)
    assert not victims
    assert solution.objective == near(OPTIMA["commuters"]["robust"])


@pytest.mark.slow
@pytest.mark.parametrize(("backend", "jobs"), [("pulp", 1), ("pulp", 2), ("highs", 1)])
def test_ctrl_c_leaves_no_process_and_no_file(tmp_path, backend, jobs):
    data = synthetic.case(60).data
    hard = data.assign(max_kwh=data["min_kwh"] + 3, site_limit_kw=120.0)
    (tmp_path / "case.json").write_bytes(b"".join(case_chunks(Case(hard))))
    (scratch := tmp_path / "scratch").mkdir()
    command = [
        sys.executable,
        "-m",
        "evagg.cli",
        "solve",
        "case.json",
        "--backend",
        backend,
        "--jobs",
        str(jobs),
        "--out",
        "out",
    ]
    process = psutil.Popen(command, env={**os.environ, "TMPDIR": str(scratch)}, stderr=subprocess.PIPE, text=True)

    def is_solving():
        if backend == "pulp":
            return any(child.name() == "cbc" for child in process.children(recursive=True))
        return process.cpu_times().user > 4

    while not is_solving():
        assert process.poll() is None
        time.sleep(0.05)
    children = process.children(recursive=True)
    process.send_signal(signal.SIGINT)
    undated = "Warning: case.json has no start, so its files are dated 2000-01-01.\n"
    said = process.communicate(timeout=15)[1].splitlines(keepends=True)
    assert [line for line in said if not line.startswith("Warning: Still solving")] == [undated, "Stopped.\n"]
    assert process.returncode == 130
    _, alive = psutil.wait_procs(children, timeout=3)
    assert [child for child in alive if child.status() != psutil.STATUS_ZOMBIE] == []
    assert list(scratch.iterdir()) == []
    assert not (tmp_path / "out").exists()


def test_a_solve_in_one_piece_counts_no_vehicles():
    evagg.solve(reference("site-limit"), progress=lambda done, total: pytest.fail(f"{done} of {total} vehicles"))


INTERRUPTED = """
import os, signal, sys, time
from evagg.backends.specialised import branching, master
from evagg.cli import main

owner, name = {"columns": (master.Master, "relax"), "branching": (branching.InShares, "_children")}[sys.argv.pop(1)]
step = getattr(owner, name)

def interrupted(*arguments):
    print(time.time(), flush=True)
    os.kill(os.getpid(), signal.SIGINT)
    return step(*arguments)

setattr(owner, name, interrupted)
main()
"""


@pytest.mark.parametrize("phase", ["columns", "branching"])
def test_ctrl_c_stops_the_default_backend_at_once(tmp_path, phase):
    data = synthetic.case(60).data
    hard = data.assign(max_kwh=data["min_kwh"] + 3, site_limit_kw=120.0)
    (tmp_path / "case.json").write_bytes(b"".join(case_chunks(Case(hard))))
    command = [sys.executable, "-c", INTERRUPTED, phase, "solve", "case.json"]
    run = subprocess.run(command, capture_output=True, text=True, check=False, timeout=120)
    assert [line for line in run.stderr.splitlines() if not line.startswith("Warning: Still")] == ["Stopped."]
    assert run.returncode == 130
    assert time.time() - float(run.stdout.split()[0]) < 5
