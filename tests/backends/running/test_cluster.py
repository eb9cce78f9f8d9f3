"""Each cluster here is the test's own, on loopback."""

import shutil
import socket
import subprocess
import sys
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext

import dask
import distributed
import psutil
import pytest

from evagg import backends
from evagg.backends import BackendError, open_executor
from evagg.backends.running import cluster, connecting
from evagg.backends.running.processes import caller, interruptibly, scratch_folder
from evagg.formulation import models
from support import OPTIMA, ROOT, case_data, near, reference

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
ONE_WORKER = f"""
import sys, distributed

cluster = distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp://", **{LOOPBACK})
print(cluster.scheduler_address, flush=True)
sys.stdin.read()
"""
WITHOUT_EVAGG = f"""
import sys

class Absent:
    def find_spec(self, name, *more):
        if name == "evagg":
            raise ModuleNotFoundError("No module named 'evagg'", name=name)

sys.meta_path.insert(0, Absent())
{ONE_WORKER}
"""


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(cluster, "NO_WORKER_SECONDS", 0.5)


def threads(protocol="tcp://", **more):
    return distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol=protocol, **LOOPBACK, **more
    )


@contextmanager
def worker_of(local, address):
    async def start():
        return await distributed.Worker(address, nthreads=1, **LOOPBACK)

    worker = local.sync(start)
    try:
        yield worker
    finally:
        local.sync(worker.close, executor_wait=False)


def run_a_solver(seconds):
    with scratch_folder() as folder:
        caller.get().warn("At work.")
        command = [sys.executable, "-S", "-c", f"import time; time.sleep({seconds})", folder]
        return interruptibly(subprocess.Popen(command).wait)


def solvers():
    def is_solver(child):
        try:
            return child.status() != psutil.STATUS_ZOMBIE and "-S" in child.cmdline()
        except psutil.Error:  # it has just ended
            return False

    return list(filter(is_solver, psutil.Process().children()))


def until(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_only_workers_need_evagg_and_those_that_lack_it_are_spared(caplog):
    with subprocess.Popen([sys.executable, "-c", WITHOUT_EVAGG], **PIPES) as bare, threads() as local:
        try:
            address = bare.stdout.readline().strip()
            with pytest.raises(BackendError, match="lacks evagg"), open_executor(scheduler=address):
                pass
            with worker_of(local, address), open_executor(scheduler=address) as executor:
                data = case_data(reference("odd-vehicles"))
                solution = backends.solve(models.robust(), data, "highs", executor=executor)
            assert solution.objective == near(OPTIMA["odd-vehicles"]["robust"])
            assert "lacks evagg, so it gets no work" in caplog.text
        finally:
            bare.kill()


@pytest.mark.slow
@pytest.mark.parametrize("edited", [None, "serve/server.py", "formulation/model.py"])
def test_a_worker_installed_from_a_wheel_serves_a_checkout_of_the_same_code(tmp_path, edited):
    folders = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"]
    for package, folder in sorted(folders.items()):
        shutil.copytree(ROOT / folder, tmp_path.joinpath(*package.split(".")))
    if edited:
        with (tmp_path / "evagg" / edited).open("a") as file:
            file.write("# changed\n")
    script = f"import evagg.backends; assert evagg.backends.__file__.startswith({str(tmp_path)!r})\n{ONE_WORKER}"
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, **PIPES) as installed:
        try:
            refusal = pytest.raises(BackendError, match="another version of evagg") if edited else nullcontext()
            with refusal, open_executor(scheduler=installed.stdout.readline().strip()) as executor:
                assert list(executor.map(abs, [-1])) == [1]
        finally:
            installed.kill()


def test_a_worker_with_other_code_is_refused(monkeypatch):
    python, _ = cluster.installation()
    monkeypatch.setattr(cluster, "installation", lambda: (python, "another digest"))
    monkeypatch.setattr(cluster, "sealed", lambda *call, seal=cluster.sealed: seal(tuple, [python, "a digest"]))
    with threads() as local, pytest.raises(BackendError, match="another version of evagg"):
        open_executor(scheduler=local.scheduler_address).__enter__()


@pytest.mark.parametrize(
    ("lose", "cause"),
    [
        (lambda local: local.sync(local.workers[0].close, executor_wait=False), "lost its last worker"),
        (lambda local: local.sync(local.scheduler.close), "scheduler at .* was lost"),
    ],
)
def test_a_loss_ends_the_run_and_its_solver(lose, cause, monkeypatch):
    if cause.startswith("scheduler"):  # one that closes in good order dismisses its workers first
        monkeypatch.setattr(cluster, "NO_WORKER_SECONDS", 20)
    closing = dask.config.set({"distributed.comm.timeouts.connect": "2s"})  # the cluster looks for its scheduler
    with closing, threads() as local, ThreadPoolExecutor() as pool:
        pool.submit(lambda: (until(solvers), lose(local)))
        with pytest.raises(BackendError, match=cause), open_executor(scheduler=local.scheduler_address) as executor:
            list(executor.map(run_a_solver, [60, 60]))
        until(lambda: not solvers())


def test_work_goes_to_a_worker_that_comes_in_place_of_the_last(monkeypatch):
    monkeypatch.setattr(cluster, "NO_WORKER_SECONDS", 20)
    with threads() as local, open_executor(scheduler=local.scheduler_address) as executor:
        local.sync(local.workers[0].close)
        with worker_of(local, local.scheduler_address):
            assert list(executor.map(abs, [-1, -2])) == [1, 2]


def test_ctrl_c_stops_the_solver_on_the_worker_whose_warnings_reach_us(caplog):
    def tasks():
        yield 60
        until(lambda: solvers() and "At work." in caplog.text)
        raise KeyboardInterrupt

    with threads() as local:
        with pytest.raises(KeyboardInterrupt), open_executor(scheduler=local.scheduler_address) as executor:
            list(executor.map(run_a_solver, tasks()))
        until(lambda: not solvers())
        assert len(local.scheduler.workers) == 1


@pytest.mark.parametrize("address", ["", "127.0.0.1", "tcp://127.0.0.1:port", "127.0.0.1:99999", "http://127.0.0.1:0"])
def test_a_malformed_address_is_refused_without_a_connection(address, monkeypatch):
    monkeypatch.delattr(distributed, "Client")
    with pytest.raises(BackendError, match="not a scheduler's address"), open_executor(scheduler=address):
        pass


def test_an_address_where_nobody_listens(monkeypatch):
    monkeypatch.setattr(connecting, "ANSWER_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        for scheme, cause in (("tcp", "No Dask scheduler answers"), ("tls", "needs TLS certificates")):
            with pytest.raises(BackendError, match=cause):
                open_executor(scheduler=f"{scheme}://127.0.0.1:{ours.getsockname()[1]}").__enter__()


def certified(name):
    make = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} -keyout {name}.key"
    subprocess.run(["openssl", *make.split(), "-out", f"{name}.pem"], check=True, capture_output=True)
    pair = {"cert": f"{name}.pem", "key": f"{name}.key"}
    roles = {f"{role}.{part}": pair[part] for role in ("client", "scheduler", "worker") for part in pair}
    settings = {"ca-file": pair["cert"], **roles}
    return dask.config.set({f"distributed.comm.tls.{key}": path for key, path in settings.items()})


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make certificates")
def test_tls_is_set_up_by_dasks_configuration():
    with certified("ours"), threads("tls://", security=distributed.Security()) as local:
        with open_executor(scheduler=local.scheduler_address) as executor:
            assert list(executor.map(abs, [-1])) == [1]
        with certified("another"), pytest.raises(BackendError, match=r"TLS with tls://.* failed"):
            open_executor(scheduler=local.scheduler_address).__enter__()
