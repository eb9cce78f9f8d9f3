"""The methods by name. Flags, help, backtests, sweeps and reports all ask this registry."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeVar

from ..errors import InputError, shown
from ..formulation.models import charging
from ..options import as_list
from ..planning.bare import Bare, ModelSource
from ..planning.case import Case
from ..planning.case_file import save_case
from ..planning.method import Computed, Dial, Look, Method, Optimised
from .deterministic import Deterministic
from .plugins import load_installed, load_plugin
from .pooled import Pooled
from .replay import REPLAY
from .robust import Robust
from .smart import Smart
from .uncontrolled import Uncontrolled

__all__ = [
    "METHODS",
    "Computed",
    "Dial",
    "Look",
    "Method",
    "Optimised",
    "find_method",
    "load_plugin",
    "register",
    "register_model",
    "save_case",
]

_Kind = TypeVar("_Kind", bound=Method)

DEFAULT = Smart.name
"""The one that saves most on real fleets."""
PAPER = Robust.name
"""What a case is solved by, if it names no method."""
ALL = "all"
_MOVING_ALL = ("site_limit_kw", "connection_kw", "fee", "min_amps")
_MOVING_DISCHARGE = ("wear", "depth_kwh")
METHODS: dict[str, Method] = {}
MODELS: dict[str, Bare] = {}
"""Those that make no plan."""


def register(method: Method) -> None:
    """Make a method known to every verb. One of the same name is replaced."""
    if not isinstance(method, Method) or not all(
        isinstance(getattr(method, each, None), str) for each in ("name", "description")
    ):
        raise TypeError("Register an instance of a Computed or Optimised class that has a name and a description.")
    METHODS[method.name] = method


def register_model(name: str, model: ModelSource) -> None:
    """Make a model known to the case files that name it. One of the same name is replaced."""
    MODELS[name] = Bare(name, model)


def known() -> dict[str, Method]:
    """With those of installed plugins."""
    load_installed()
    return METHODS


for _method in (Robust(), Deterministic(), Pooled(), Uncontrolled(), Smart()):
    register(_method)
register_model(charging.NAME, lambda data: charging.charging(charging.Parts.of(data)))


def find_method(name: str) -> Method:
    return _found(name, known())


def find_methods(names: str | Sequence[str]) -> list[Method]:
    return list(known().values()) if names == ALL else list(map(find_method, as_list(names) or [""]))


def optimised() -> dict[str, Optimised]:
    return {name: method for name, method in known().items() if isinstance(method, Optimised)}


def find_optimised(name: str) -> Optimised:
    return _found(name, optimised())


def find_model(name: str | None, case: Case) -> Optimised:
    """The model to solve a case with: the one named, or else the case's own."""
    solvable = optimised()
    if case.model is None:
        name = name or case.method or PAPER
        return REPLAY if case.is_replay or name == REPLAY.name else _found(name, {**MODELS, **solvable})
    return find_bare(name or case.model, case)


def find_bare(name: str, case: Case) -> Bare:
    solvable = optimised()
    if name in MODELS:
        return MODELS[name]
    if name not in solvable:
        raise InputError(
            f"{case.name} needs the model '{shown(name)}', which is not registered. Give its file as --plugin, "
            f"or choose as --method one of: {', '.join({**MODELS, **solvable})}."
        )
    return Bare(name, solvable[name].model(case))


def moved_by() -> dict[str, list[str]]:
    """Each dial, and the methods that it moves."""
    moved: dict[str, list[str]] = {}
    for method in known().values():
        shared = (*_MOVING_ALL, *_MOVING_DISCHARGE) if method.discharges else _MOVING_ALL
        for dial in (*method.dials, *shared):
            moved.setdefault(dial if isinstance(dial, str) else dial.name, []).append(method.name)
    return moved


def own_dials() -> dict[str, Dial]:
    return {dial.name: dial for method in known().values() for dial in method.dials if isinstance(dial, Dial)}


def _found(name: str, among: dict[str, _Kind]) -> _Kind:
    if name not in among:
        raise InputError(
            f"--method cannot be '{shown(name)}' here. Choose from: {', '.join(among)}. "
            "A method of your own needs its --plugin."
        )
    return among[name]
