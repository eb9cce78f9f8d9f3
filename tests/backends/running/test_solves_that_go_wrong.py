import tempfile
import threading
import time
from itertools import product

import highspy
import numpy as np
import pytest
import xarray as xr

from evagg import backends
from evagg.backends import BackendError, Options, interface
from evagg.backends.renderers import apart, linopy_solvers, pulp_backend
from evagg.backends.running import pieces, processes, watching
from evagg.data import synthetic
from evagg.formulation import Constraint, Dimension, Model, Parameter, Variable, models
from support import OPTIMA, case_data, near, reference

DATA = case_data(reference("odd-vehicles"))


@pytest.mark.parametrize("backend", ["pulp", "linopy"])
def test_a_space_in_the_temporary_folder(tmp_path, monkeypatch, backend):
    (scratch := tmp_path / "my files").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    solution = backends.solve(models.deterministic(), DATA, backend, Options("cbc"))
    assert solution.objective == near(OPTIMA["odd-vehicles"]["deterministic"])
    assert list(scratch.iterdir()) == []


def use_as_cbc(path, monkeypatch):
    runnable = pulp_backend._runnable
    monkeypatch.setattr(pulp_backend, "_runnable", lambda cbc: setattr(cbc, "path", str(path)) or runnable(cbc))


def test_a_missing_cbc_is_named(tmp_path, monkeypatch):
    use_as_cbc(tmp_path / "cbc", monkeypatch)
    with pytest.raises(BackendError, match=r"CBC cannot be run from .*No such file.*--solver highs"):
        backends.solve(models.deterministic(), DATA, "pulp")


def test_a_cbc_that_dies_is_told_from_a_missing_one(tmp_path, monkeypatch, caplog):
    (cbc := tmp_path / "cbc").write_text('#!/bin/sh\n[ "$1" = -quit ]\n')
    cbc.chmod(0o755)
    use_as_cbc(cbc, monkeypatch)
    assert backends.solve(models.deterministic(), DATA, "pulp").termination == "failed"
    assert "cbc ended without an answer" in caplog.text


def test_a_stall_names_the_car_and_the_way_out(monkeypatch, caplog):
    monkeypatch.setattr(watching, "FIRST_WORD_SECONDS", 0.05)
    solve_block, expected = linopy_solvers._solve_block, "vehicle synthetic-2 (number 2 of 3)"

    def stalling(block, *more):
        deadline = time.monotonic() + 10
        while block.members[0] == 1 and expected not in caplog.text and time.monotonic() < deadline:
            time.sleep(0.01)
        return solve_block(block, *more)

    monkeypatch.setattr(linopy_solvers, "_solve_block", stalling)
    backends.solve(models.robust(), synthetic.case(3).data, "linopy")
    assert "--backend auto" in next(message for message in caplog.messages if expected in message)


def test_a_time_limit_names_the_car(monkeypatch, caplog):
    solve_block = linopy_solvers._solve_block

    def hurried(block, problem, name, options, watch):
        return solve_block(block, problem, name, options.after(1e3 * block.members[0]), watch)

    monkeypatch.setattr(linopy_solvers, "_solve_block", hurried)
    solution = backends.solve(models.robust(), synthetic.case(3).data, "linopy", Options(time_limit_seconds=100))
    assert solution.termination == "time_limit"
    assert "stopped backend linopy at vehicle synthetic-2." in caplog.text


@pytest.mark.parametrize("backend", ["highs", "linopy", "pulp"])
def test_a_search_has_a_time_limit_by_default(monkeypatch, backend):
    monkeypatch.setattr(pieces, "SEARCH_SECONDS", 1e-6)
    data = synthetic.case(1).data
    assert (
        backends.solve(models.robust(), data.assign(max_kwh=data["min_kwh"] + 3), backend).termination == "time_limit"
    )


@pytest.mark.parametrize("independent", [False, True])
@pytest.mark.parametrize("backend", ["linopy", "pulp"])
def test_cbc_starts_anew_until_a_search_ends(monkeypatch, backend, independent):
    """A small market-split problem, which no solver ends at the root."""
    member, row, item = (Dimension(name, name) for name in ("member", "row", "item"))
    weight = Parameter("weight", "w", (row, item), "")
    chosen = Variable("chosen", "x", (member, item), "", lower=0, upper=1, integer=True)
    left = Variable("left", "s", (member, row), "", lower=0)
    model = Model.of("split", left.sum(), Constraint("half", "", (weight * (chosen - 0.5)).sum(item) + left == 0))
    data = xr.Dataset(
        {"weight": (("row", "item"), np.random.default_rng(0).integers(0, 100, (3, 13)))}, {"member": [0]}
    )
    rests = (0.5 - np.array(list(product((0, 1), repeat=13)))) @ data["weight"].values.T
    seeds, settings = [], interface.cbc_settings
    monkeypatch.setattr(apart, "_FIRST_NODES", 1)
    monkeypatch.setattr(apart, "_GROWTH", 100)
    for module in (linopy_solvers, pulp_backend):
        monkeypatch.setattr(module, "cbc_settings", lambda options: seeds.append(options.seed) or settings(options))
    found = backends.solve(model, data, backend, Options("cbc", independent=independent))
    assert (found.termination, found.objective) == ("optimal", near(rests[(rests >= 0).all(axis=1)].sum(axis=1).min()))
    assert 2 in seeds


def test_vehicles_are_searched_side_by_side_to_the_same_schedule(monkeypatch):
    data, solve_block, both = synthetic.case(2).data, linopy_solvers._solve_block, threading.Barrier(2, timeout=20)
    alone = backends.solve(models.robust(), data, "linopy", Options(threads=1))
    monkeypatch.setattr(processes, "cpu_count", lambda: 2)
    monkeypatch.setattr(linopy_solvers, "_solve_block", lambda *given: (both.wait(), solve_block(*given))[1])
    assert backends.solve(models.robust(), data, "linopy").values.identical(alone.values)


def test_a_cars_schedule_depends_on_neither_the_clock_nor_its_batch(monkeypatch):
    data = synthetic.case(6).data
    data = data.assign(max_kwh=data["min_kwh"] + 6)
    usual = backends.solve(models.robust(), data, "linopy").values["charge_kw"]
    clock = time.time
    monkeypatch.setattr(time, "time", lambda: clock() * 2)
    some = backends.solve(models.robust(), data.isel(vehicle=[4, 1]), "linopy").values["charge_kw"]
    assert np.array_equal(some, usual[[4, 1]])


def test_highs_stops_when_its_caller_leaves():
    # A market-split problem: tiny, and hours of search.
    highs, weights = highspy.Highs(), np.random.default_rng(0).integers(0, 100, (6, 50))
    highs.silent()
    chosen = highs.addBinaries(50)
    for row in weights:
        highs.addConstr((row * chosen).sum() == float(row.sum() // 2))
    highs.setOptionValue("time_limit", 30.0)
    started, ended = threading.Event(), threading.Event()

    class Leaving(processes.Caller):
        def has_left(self):
            return started.is_set()

    token = processes.caller.set(Leaving())
    with pytest.raises(processes.AbandonedError):
        processes.interruptibly(lambda: (started.set(), highs.run(), ended.set()), highs)
    processes.caller.reset(token)
    assert ended.wait(40)
    assert highs.getModelStatus() == highspy.HighsModelStatus.kInterrupt
