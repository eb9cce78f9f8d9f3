"""Hand a model out: as a library's own object, or as a file. And take a library's result back."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from evagg.formulation import Check, DataError, Model, Problem, check, to_latex
from evagg.formulation.checking import clean
from evagg.formulation.validation import impossible, validated

from .conflicts import Conflict
from .interface import BackendError
from .registry import BACKENDS, find_backend
from .running.solving import as_dataset

FORMATS = ("lp", "mps", "latex")
_DUST = 1e-5


class Checked(NamedTuple):
    values: xr.Dataset
    check: Check
    """By our model's objective and rows, whatever was added to the library's."""


def render(model: Model, data: xr.Dataset, backend: str) -> Any:
    """A `pulp.LpProblem`, a `linopy.Model` or a `highspy.Highs`, whole and unsolved, with our names and labels."""
    library = _library(backend)
    for dim in model.dims:
        if dim.name in data.indexes and not data.indexes[dim.name].is_unique:
            raise DataError(f"Two members of {dim.name} have the same label. Give each its own.")
    return library.render(_whole(model, data, backend), data)


def read_back(model: Model, data: xr.Dataset, native: Any) -> Checked:
    """The values in a model that `render` made and you solved, as our checker judges them."""
    problem = validated(model, data)
    package = type(native).__module__.partition(".")[0]
    values = _library(package.replace("highspy", "highs")).read_back(native, problem, data)
    if values is None:
        raise BackendError("That model holds no solution. Solve it first, and see that it has one.")
    # Only a solver's dust is cleaned away: a bound that was loosened in the library's model must show.
    cleaned = clean(problem, values)
    values = {
        name: np.where(np.abs(cleaned[name] - value) <= _DUST, cleaned[name], value) for name, value in values.items()
    }
    arrays = {variable.name: (values[variable.name], variable.dims) for variable in model.variables}
    return Checked(as_dataset(problem, data, arrays), check(problem, values))


def export(model: Model, data: xr.Dataset | None, format: str) -> str:
    """The model as `"latex"` or, with the data's numbers in it, as `"lp"` or `"mps"`."""
    if format not in FORMATS:
        raise BackendError(f"There is no format {format!r}. Choose one of: {', '.join(FORMATS)}.")
    if format == "latex":
        return to_latex(model)
    if data is None:
        raise BackendError(f"An {format.upper()} file needs numbers. Give the model's data.")
    text: str = _library("highs").to_text(_whole(model, data, "highs"), format)
    return text


def _whole(model: Model, data: xr.Dataset, backend: str) -> Problem:
    problem, limit = validated(model, data), find_backend(backend).max_coupled_variables
    if (size := problem.count(model.variables)) > limit:
        raise BackendError(
            f"This case has {size:,} variables, and the limit for one model is {limit:,}. Take part of it."
        )
    for family, where in impossible(problem):
        raise DataError(f"The model is infeasible as it stands. {Conflict.plain(problem, data, family, where)}")
    return problem


def _library(backend: str) -> Any:
    if backend not in BACKENDS or not hasattr(library := BACKENDS[backend].library, "render"):
        raise BackendError(f"There are no native models of {backend!r}. Choose pulp, linopy or highs.")
    return library
