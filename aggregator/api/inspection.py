"""`crosscheck` and `export`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field

import xarray as xr

from .. import backends
from ..backends import BACKENDS, Backend, BackendError
from ..errors import InputError
from ..formulation import DataError
from ..inputs import Sources
from ..methods import PAPER, Optimised, find_model, find_optimised, optimised
from ..methods.replay import REPLAY
from ..options import Group, about, as_list, option, verb
from ..planning.case import Case
from ..planning.case_file import CaseSource, read_case
from ..planning.crosscheck import Crosscheck, run_crosscheck
from ..planning.solver import open_solver
from ..settings import Amendments, Solving, Workers
from .common import warn
from .planning import CASE, CASE_METHOD, OneDay, case_from_inputs
from .requests import FLEET, HISTORY, PRICES, Files, Watching


@dataclass(frozen=True)
class _AnyCase(Group):
    case: CaseSource | None = field(default=None, metadata=CASE)


@dataclass(frozen=True, kw_only=True)
class CrosscheckRequest(_AnyCase, OneDay, Workers, Watching):
    history: Sources | None = field(default=None, metadata=HISTORY)
    prices: Sources | None = field(default=None, metadata=PRICES)
    fleet: Sources | None = field(default=None, metadata=FLEET)
    method: str | Sequence[str] | None = option(None, "M,M", "Default: every model that there is data for.")
    backend: str | Sequence[str | Backend] | None = option(None, "B,B", "Default: all.")


@verb(CrosscheckRequest)
def crosscheck(request: CrosscheckRequest) -> Crosscheck:
    """Solve a case file, or a day of a history, with every model that it has data for, on every backend."""
    names = [] if request.method is None else as_list(request.method) or [""]
    among = as_list(request.backend) if isinstance(request.backend, str) else list(request.backend or BACKENDS)
    if len(among) < 2:
        raise InputError("A cross-check needs two backends or more, such as --backend pulp,linopy.")
    candidates = sorted(optimised().values(), key=lambda method: method.name)
    if request.case is not None and request.history is None and request.prices is None:
        case = read_case(request.case).amended(request)
        warn(case.notes)
        chosen = [_model_named(name, case) for name in names]
    elif request.case is None and request.history is not None and request.prices is not None:
        chosen = [_model_named(name, Case(xr.Dataset())) for name in names]
        _, case = case_from_inputs(Files(request.history, request.prices, request.fleet), request, chosen or candidates)
    else:
        raise InputError("Give either a case file, or --history and --prices.")
    is_for_one = case.is_replay or case.model is not None
    usual = [find_model(None, case)] if is_for_one else [method for method in candidates if method.serves(case)]
    with open_solver(Solving(**asdict(request.part(Workers))), request.progress) as solver:
        return run_crosscheck(case, chosen or usual or [find_optimised(PAPER)], among, solver)


@dataclass(frozen=True, kw_only=True)
class ExportRequest(_AnyCase, Amendments):
    format: str = field(metadata=about("FORMAT", "What to print.", choices=("lp", "mps", "latex")))
    method: str | None = field(default=None, metadata=CASE_METHOD)


@verb(ExportRequest)
def export(request: ExportRequest) -> str:
    """A model as `"latex"`, or, with a case's numbers in it, as `"lp"` or `"mps"`."""
    if request.case is None and request.format != "latex":
        raise InputError(
            f"An {request.format.upper()} file needs numbers. Give a case file, such as `evagg plan --out` writes."
        )
    case = (Case(xr.Dataset()) if request.case is None else read_case(request.case)).amended(request)
    method = find_model(request.method, case)
    model = method.model(case) if request.case is None else method.checked_model(case)
    try:
        return backends.export(model, case.data, request.format)
    except (BackendError, DataError) as error:
        raise InputError(f"{case.name}: {error}") from None


def _model_named(name: str, case: Case) -> Optimised:
    """Unlike `solve`, a cross-check takes the name even for a replay."""
    return find_optimised(name) if not name or (case.is_replay and name != REPLAY.name) else find_model(name, case)
