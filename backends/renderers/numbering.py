"""Serial numbers and names for the members of families of variables and rows."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from evagg.formulation import Array, Constraint, Problem, Variable

ABSENT = -1
_NAME_WIDTH = 40
_KEYWORDS = (
    "min max minimize maximize minimum maximum st s.t. subject such bound bounds free end bin binary binaries "
    "gen general generals integer integers semi semis sos obj"
).split()


def numbered(exists: Array, first: int) -> Array:
    numbers = np.full(exists.shape, ABSENT, dtype=np.int32)
    numbers[exists] = np.arange(first, first + np.count_nonzero(exists))
    return numbers


def read(flat: Array, numbers: Mapping[str, Array]) -> dict[str, Array]:
    """By family. An absent member reads zero."""
    padded = np.append(flat, 0.0)
    return {name: np.asarray(padded[own]) for name, own in numbers.items()}


class Names:
    """Names that every solver's file can hold: `charge_kw(EV_3,41)` by label, or else `charge_kw_2_41` by position."""

    def __init__(self, problem: Problem, labels: xr.Dataset | None = None) -> None:
        model, self._problem, self._by_label = problem.model, problem, labels is not None
        families: tuple[Variable | Constraint, ...] = (*model.variables, *model.constraints)
        stems = _distinct(map(_stem, families))
        if not self._by_label:  # the single x_1 is not the second member of x
            stems = [
                f"{stem}#" if any(re.fullmatch(rf"{re.escape(other)}(_\d+)+", stem) for other in stems) else stem
                for stem in stems
            ]
        self._stems = dict(zip((each.name for each in families), stems, strict=True))
        self._members = [
            _distinct(map(_plain, range(problem.sizes[dim]) if labels is None else labels.get_index(dim.name)))
            for dim in model.dims
        ]

    def of(self, family: Variable | Constraint, exists: Array) -> list[str]:
        stem = self._stems[family.name]
        axes = [axis for axis, dim in enumerate(self._problem.model.dims) if dim in family.dims]
        cells = ([self._members[axis][at[axis]] for axis in axes] for at in np.argwhere(exists).tolist())
        if self._by_label and axes:
            return [f"{stem}({','.join(cell)})" for cell in cells]
        return ["_".join([stem, *cell]) for cell in cells]

    def values(self, by_name: Mapping[str, float | None]) -> dict[str, Array]:
        """A variable that no row uses may have no value; cleaning then moves the zero inside its bounds."""
        values = {}
        for variable in self._problem.model.variables:
            exists = self._problem.exists(variable)
            values[variable.name] = np.zeros(exists.shape)
            values[variable.name][exists] = [by_name.get(name) or 0.0 for name in self.of(variable, exists)]
        return values


def _stem(family: Variable | Constraint) -> str:
    """An LP file's reader would take some names for numbers or keywords."""
    stem = _plain(family.name)
    is_keyword = not family.dims and stem.lower() in _KEYWORDS
    return f"_{stem}" if is_keyword or re.match(r"[\d.]|inf|nan|$", stem, re.IGNORECASE) else stem


def _plain(label: object) -> str:
    return re.sub(r"[^A-Za-z0-9_.]", "_", str(label))[:_NAME_WIDTH]


def _distinct(names: Iterable[str]) -> list[str]:
    """Those that have become alike get their position too."""
    listed = list(names)
    times = Counter(listed)
    return [name if times[name] == 1 else f"{name}#{place}" for place, name in enumerate(listed)]
