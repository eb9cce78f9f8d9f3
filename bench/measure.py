"""Measure one row, in a process of its own."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from importlib import import_module
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np
import psutil
import xarray as xr

from evagg import backends
from evagg.backends import BackendError, Options
from evagg.backends.running.processes import kill_tree, scratch_folder
from evagg.data import synthetic
from evagg.errors import InputError, shown
from evagg.formulation import DataError, Problem
from evagg.formulation.models.extras import NO_EXTRAS, Extras
from evagg.methods import find_model, find_optimised, load_plugin
from evagg.planning.case import Case
from evagg.planning.case_file import read_case
from evagg.planning.solver import Solver

from .own_rows import OWN_ROWS

BASELINES = {"pyomo": ".pyomo_baseline", "hand-linopy": ".linopy_baseline", "hand-pulp": ".pulp_baseline"}
PAPER_METHODS = ("robust", "deterministic")
"""The models that the baselines have."""
WHOLE = "whole"
_SLOW_ROW_SECONDS = 1.5  # unless told otherwise, a row is repeated only until it has taken this long
_SETUP_SECONDS = 120
_LOWEST_PRICE_PER_KWH = 0.005


@dataclass(frozen=True)
class Row:
    method: str
    backend: str
    """A backend or a baseline; then, after colons, a solver, and the size of a batch or `whole`."""
    vehicles: int
    time_limit: float = 60.0
    repeats: int | None = None
    limit_share: float | None = None
    """A limit, as a share of the peak that there would be without one: for each site, or else for the fleet."""
    sites: int | None = None
    wear_per_kwh: float | None = None
    """If given, vehicles can discharge at their charging rating."""
    price_swing: float | None = None
    """Multiplies each price's distance from the day's mean."""
    case_file: str | None = None
    """In place of the synthetic fleet."""
    batch_size: int | None = None
    """Of the hand-written linopy baseline."""
    seed: int | None = None
    plugins: Sequence[str] | None = None
    first_vehicles: int | None = None
    """Of the case file's, where not all."""
    own_rows: str | None = None
    """One of `OWN_ROWS`, on the model without its built-in limit."""
    threads: int | None = 1
    """One, so that libraries and baselines are compared by their work. None is one for each core."""


class Choice(NamedTuple):
    """What `pulp:cbc:10` says."""

    name: str
    solver: str | None
    batch_size: int | None
    is_whole: bool

    @classmethod
    def of(cls, spelled: str) -> Choice:
        name, *words = spelled.split(":")
        sizes = [word for word in words if word.isdecimal() or word == WHOLE]
        solvers = [word for word in words if word not in sizes]
        if len(sizes) > 1 or len(solvers) > 1 or (words and name in BASELINES):
            raise InputError(f"--backend cannot be '{shown(spelled)}'. Write it as pulp, pulp:highs or pulp:highs:10.")
        size = int(sizes[0]) if sizes and sizes[0] != WHOLE else None
        return cls(name, next(iter(solvers), None), size, WHOLE in sizes)

    def options(self, time_limit: float | None = None) -> Options:
        return Options(self.solver, time_limit, split=not self.is_whole, batch_size=self.batch_size)


def in_fresh_process(row: Row) -> dict[str, Any]:
    command = [sys.executable, "-m", __name__, json.dumps(asdict(row))]
    with scratch_folder() as folder:
        environment = {**os.environ, "TMPDIR": folder}
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=environment, text=True, start_new_session=True
        ) as child:
            try:
                # The limit binds the solver alone, and a library can spend as long again on building.
                output, errors = child.communicate(timeout=_SETUP_SECONDS + 3 * row.time_limit * (row.repeats or 1))
            except BaseException as error:
                kill_tree(child.pid)
                if not isinstance(error, subprocess.TimeoutExpired):
                    raise
                return _result(row, "unfinished")
    if child.returncode:
        return _result(
            row, "failed", reason=f"{row.backend}: {(errors.strip().splitlines() or ['the process was killed'])[-1]}"
        )
    measured: dict[str, Any] = json.loads(output.splitlines()[-1])
    return measured


def measure(row: Row) -> dict[str, Any]:
    for path in row.plugins or ():
        load_plugin(path)
    case = case_for(row)
    try:
        size = _size(row, case)
        with suppress(DataError):  # a model may name a member that the sample lacks
            sample = case.data.isel({dim: slice(1) for dim in ("vehicle", "scenario") if dim in case.data.dims})
            _run_once(row, replace(case, data=sample))  # for the imports
        runs, started = list[dict[str, Any]](), time.perf_counter()
        while len(runs) < (row.repeats or 3) and (
            row.repeats or not runs or time.perf_counter() - started < _SLOW_ROW_SECONDS
        ):
            runs.append(_run_once(row, case))
            if runs[-1]["status"] != "optimal":
                break
    except (BackendError, DataError, InputError) as error:
        return _result(row, "refused", reason=str(error))
    seconds = {phase: median(run["seconds"][phase] for run in runs) for phase in runs[0]["seconds"]}
    status = runs[-1]["status"].replace("time_limit", "unfinished")
    return _result(row, status) | {
        **runs[-1],
        "status": status,
        "seconds": seconds,
        "repeats": len(runs),
        "fastest_seconds": min(run["seconds"]["total"] for run in runs),
        "slowest_seconds": max(run["seconds"]["total"] for run in runs),
        **size,
        "peak_mb": peak_mb(),
    }


def case_for(row: Row) -> Case:
    if row.case_file is None:
        case = Case(synthetic.case(row.vehicles, [row.method], row.seed or 0).data, synthetic=True)
    else:
        case = read_case(row.case_file)
    data = case.data if row.first_vehicles is None else case.data.isel(vehicle=slice(row.first_vehicles))
    if row.wear_per_kwh is not None:
        data = data.assign(discharge_kw=data["max_kw"], wear_per_kwh=row.wear_per_kwh)
    if row.price_swing is not None:
        price, mean = data["price_per_kwh"], data["price_per_kwh"].mean()
        data = data.assign(price_per_kwh=(mean + row.price_swing * (price - mean)).clip(_LOWEST_PRICE_PER_KWH))
    if row.limit_share is not None:
        data = _limited(data, row.method, row.limit_share, row.sites)
    return replace(case, data=data)


def _limited(data: xr.Dataset, method: str, share: float, sites: int | None) -> xr.Dataset:
    free = find_optimised(method).solve(Case(data), Solver()).values
    assert free is not None
    site = np.arange(data.sizes["vehicle"]) % (sites or 1)
    charge_kw = free["charge_kw"].values
    limit_kw = share * np.array([charge_kw[each :: sites or 1].sum(axis=0).max() for each in range(sites or 1)])
    if sites is None:
        return data.assign(site_limit_kw=float(limit_kw[0]))
    by_period = np.repeat(limit_kw[:, None], data.sizes["period"], axis=1)
    data = data.assign(site_index=("vehicle", site), limit_kw=(("site", "period"), by_period))
    return data.assign_coords(site=[f"site-{each + 1}" for each in range(sites)])


def peak_mb() -> float:
    """Of this process or its largest child, which is where CBC runs."""
    with suppress(ImportError):
        import resource

        own, children = (resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
        if sys.platform == "linux":  # where that figure starts from the parent's
            own = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
        return max(own, children) / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return float(psutil.Process().memory_info().peak_wset / 1e6)


def _size(row: Row, case: Case) -> dict[str, int]:
    """Of the model as it is written."""
    model = find_model(row.method, case).checked_model(case)
    problem, integers = Problem.bind(model, case.data), [each for each in model.variables if each.integer]
    return {
        "variables": problem.count(model.variables),
        "integers": problem.count(integers),
        "constraints": problem.count(model.constraints),
    }


def _run_once(row: Row, case: Case) -> dict[str, Any]:
    choice = Choice.of(row.backend)
    if choice.name in BASELINES:
        if Extras.of(case.data) != NO_EXTRAS or case.strict_paper:
            raise InputError(f"{choice.name} has only the paper's plain models, and this case has more.")
        baseline, batched = (
            import_module(BASELINES[choice.name], __package__),
            [row.batch_size] if row.batch_size else [],
        )
        result = baseline.run(case.data, row.method, row.time_limit, *batched)
        return {key: result[key] for key in ("status", "objective", "seconds")}
    method = find_model(row.method, case)
    outputs = {key: each for key, each in method.outputs(case).items() if key.endswith("_kw")}
    model, data, options = method.checked_model(case), case.data, choice.options(row.time_limit)
    if row.own_rows is not None:
        unlimited = replace(case, data=data.drop_vars("site_limit_kw", errors="ignore"))
        model, data = OWN_ROWS[row.own_rows](method.model(unlimited), data)
    solution = backends.solve(model, data, choice.name, replace(options, threads=row.threads), outputs=outputs)
    return {
        "status": solution.termination.value,
        "objective": solution.objective,
        "certified": solution.certified,
        "seconds": dict(solution.seconds),
    }


def _result(row: Row, status: str, **more: Any) -> dict[str, Any]:
    labels = {"method": row.method, "backend": row.backend, "vehicles": row.vehicles}
    return {**labels, "status": status, "objective": None, "seconds": {}, "peak_mb": None, **more}


if __name__ == "__main__":
    print(json.dumps(measure(Row(**json.loads(sys.argv[1])))))
