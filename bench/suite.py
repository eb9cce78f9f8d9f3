"""`benchmark`: every backend on every model, over fleet sizes."""

from __future__ import annotations

import os
import platform
import re
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module, metadata, util
from pathlib import Path
from statistics import median_low
from typing import Any

import pandas as pd
import psutil

from evagg.api.requests import Watching, Writing
from evagg.backends import BACKENDS, BackendError, find_backend
from evagg.backends.running.modules import LOADED
from evagg.errors import InputError, counted
from evagg.methods import find_model, find_optimised, optimised
from evagg.options import as_list, option, require_between, verb
from evagg.output import Folder, csv_chunks, json_bytes
from evagg.planning.case import Case
from evagg.planning.case_file import read_case
from evagg.planning.crosscheck import agree
from evagg.results import Result

from .measure import BASELINES, PAPER_METHODS, Choice, Row, in_fresh_process

MAX_VEHICLES = 2_000_000
_USUAL = {
    "deterministic": ("auto", "highs", "linopy", "pulp"),
    "robust": ("auto", "highs", "highs:whole", "linopy", "linopy:cbc", "pulp", "pulp:highs"),
    "pooled": ("auto", "highs", "linopy", "pulp"),
}
_LIBRARIES = ("evagg", "numpy", "pandas", "xarray", "scipy", "highspy", "linopy", "pulp", "pyscipopt", "pyomo")
_BATCH = 10


@dataclass(frozen=True, repr=False)
class Benchmark(Result):
    glance = ("agree", "rows")

    rows: Sequence[dict[str, Any]]
    files: tuple[Path, ...] = ()
    case: str | None = None
    """The name of the user's case; without one, the fleets are synthetic."""
    seed: int = 0
    synthetic: bool = True

    @property
    def agree(self) -> bool:
        return all(row["agrees"] is not False for row in self.rows)

    @property
    def summary(self) -> dict[str, Any]:
        return {
            "agree": self.agree,
            "synthetic": self.synthetic,
            "case": self.case,
            "seed": None if self.case else self.seed,
            **environment(),
            "rows": list(self.rows),
            "files": list(map(str, self.files)),
        }


@dataclass(frozen=True, kw_only=True)
class BenchmarkRequest(Writing, Watching):
    case: Folder | None = option(None, "FILE", "A case file to time, in place of synthetic fleets.")
    vehicles: str | Sequence[int] | None = option(
        None, "N,N", "The sizes of the fleets. Default: 10,100; of a --case, its first 10 and all."
    )
    seed: int = option(0, "N", "Of the synthetic fleets.", between=(0, 2**32))
    backend: str | Sequence[str] | None = option(
        None, "B,B", "Such as auto, pulp:highs, linopy:cbc:10, highs:whole or hand-pulp. Default: a selection."
    )
    method: str | Sequence[str] | None = option(
        None, "M,M", "The models to solve. Default: each that there is data for."
    )
    repeats: int | None = option(None, "N", "Default: 3, or fewer on a slow row.", between=(1, 1000))
    time_limit: float = option(60.0, "SECONDS", "For each solve.", between=(1e-6, 1e5))


@verb(BenchmarkRequest)
def benchmark(request: BenchmarkRequest) -> Benchmark:
    """Time each phase of each solve, in a fresh process for each row."""
    backend, out, progress = request.backend, request.destination(), request.progress
    chosen = None if backend is None else [_checked(name) for name in as_list(backend)]
    case = None if request.case is None else read_case(request.case)
    shared: dict[str, Any] = {
        "case_file": case and str(request.case),
        "seed": request.seed,
        "plugins": list(map(str, LOADED)),
    }
    wanted = [
        replace(Row(model, name, size, request.time_limit, request.repeats), **shared, first_vehicles=first)
        for model in _models(request.method, case)
        for size, first in _fleets(request.vehicles, model, case)
        for name in chosen or _usual(model)
        if model in PAPER_METHODS or name not in BASELINES
    ]
    if not wanted:
        raise InputError("The baselines have only the paper's models. Choose another --method.")
    rows = []
    for row in wanted:
        rows.append(in_fresh_process(row))
        if progress is not None:
            progress(len(rows), len(wanted))
    result = Benchmark(
        judged(rows), (), None if case is None else case.name, request.seed, case is None or case.synthetic
    )
    if out is None:
        return result
    from .plot import picture
    from .report import page

    table = pd.json_normalize(list(result.rows), sep="_")
    files = {
        "bench.csv": b"".join(csv_chunks(table)),
        "bench.json": json_bytes(result.summary),
        "bench.png": picture(result.rows),
        "report.html": page(result.summary),
    }
    return replace(result, files=out.write(None, files))


def _models(names: str | Sequence[str] | None, case: Case | None) -> list[str]:
    if case is None:
        return [find_optimised(name).name for name in as_list(list(_USUAL) if names is None else names)]
    if names is None and case.model is None and not case.is_replay:
        names = [name for name, method in optimised().items() if method.serves(case)] or None
    methods = [find_model(name, case) for name in ([None] if names is None else as_list(names))]
    for method in methods:
        method.checked_model(case)
    return [method.name for method in methods]


def _fleets(vehicles: str | Sequence[int] | None, model: str, case: Case | None) -> list[tuple[int, int | None]]:
    """Each size, and how many of the case's vehicles to take for it where that is not all."""
    if case is None:
        return [(size, None) for size in _sizes("10,100" if vehicles is None else vehicles)]
    whole = case.data.sizes.get("vehicle", 0)
    if case.model is not None or all(dim.name != "vehicle" for dim in find_model(model, case).model(case).dims):
        return [(whole, None)]
    sizes = _sizes([min(10, whole), whole] if vehicles is None else vehicles)
    if max(sizes, default=0) > whole:
        raise InputError(f"{case.name} has {counted(whole, 'vehicle')}. Give --vehicles no more than that.")
    return [(size, size) for size in sizes]


def _usual(model: str) -> list[str]:
    """The backends as they come, and then each library with each solver on equal batches."""
    solvers = ["highs", "cbc", *(["scip"] if util.find_spec("pyscipopt") else [])]
    pairs = [f"{library}:{solver}:{_BATCH}" for library in ("linopy", "pulp") for solver in solvers]
    return [*_USUAL.get(model, BACKENDS), *(() if model == "pooled" else pairs)]


def judged(rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """With `agrees`: against the median of the finished rows of its case, or None if there is nothing to judge."""

    def agrees(row: dict[str, Any]) -> bool | None:
        if row["status"] != "optimal":
            return None if row["status"] in ("unfinished", "refused") else False
        peers = [
            r["objective"]
            for r in rows
            if r["status"] == "optimal" and (r["method"], r["vehicles"]) == (row["method"], row["vehicles"])
        ]
        return agree(row["objective"], median_low(peers))

    return [{**row, "agrees": agrees(row)} for row in rows]


def environment() -> dict[str, Any]:
    versions = {name: metadata.version(name) for name in _LIBRARIES if util.find_spec(name)}
    processor = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line for line in lines if line.startswith("model name")).partition(":")[2].strip()
    memory_gb = round(psutil.virtual_memory().total / 1e9, 1)
    hardware = {"processor": processor, "cores": os.cpu_count(), "memory_gb": memory_gb, "system": platform.system()}
    return {"versions": {"python": platform.python_version(), **versions, **_solver_versions()}, "hardware": hardware}


@cache
def _solver_versions() -> dict[str, str]:
    """Of those that are not packages themselves. HiGHS has highspy's."""
    from evagg.backends.renderers.pulp_backend import cbc_path

    versions: dict[str, str] = {}
    with suppress(BackendError, OSError, subprocess.SubprocessError):
        banner = subprocess.run(
            [cbc_path(), "-quit"], stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=10
        )
        versions |= {"cbc": found[1]} if (found := re.search(r"[Vv]ersion: *(\S+)", banner.stdout)) else {}
    if util.find_spec("pyscipopt"):
        versions["scip"] = str(import_module("pyscipopt").Model().version())
    return versions


def _sizes(vehicles: str | Sequence[int]) -> list[int]:
    try:
        sizes = sorted({int(each) for each in (as_list(vehicles) if isinstance(vehicles, str) else vehicles)})
    except ValueError:
        raise InputError("--vehicles must be whole numbers, such as 10,100.") from None
    for size in sizes:
        require_between("--vehicles", size, 1, MAX_VEHICLES, whole=True)
    return sizes


def _checked(spelled: str) -> str:
    choice = Choice.of(spelled)
    if choice.name == "pyomo" and util.find_spec("pyomo") is None:
        raise InputError("The Pyomo baseline needs Pyomo: pip install pyomo.")
    if spelled not in BASELINES:
        find_backend(choice.name).load(choice.options().solver)
    return spelled
