"""Why a model has no solution: a few rows and bounds that cannot hold together.

In the elastic form, every row and bound may be broken by the same amount, which is minimised. The duals at a vertex of
that are not zero on exactly one irreducible conflict (Gleeson and Ryan, 1990). Where only whole numbers stand in the
way, rows are dropped for as long as the rest still has no solution.
"""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from evagg.formulation import Array, Constraint, Model, Problem, Variable
from evagg.formulation.splitting import whole_groups
from evagg.formulation.validation import impossible, labels_at, spelled, validated

from .interface import HIGHS_TOLERANCES, BackendError, Options, Termination
from .registry import BACKENDS
from .renderers import highs_backend
from .renderers.matrix import Matrix, to_matrix
from .running.processes import interruptibly

_BATCH = 25
_NO_DUAL = 1e-12
_SHOWN = 3  # of one family


class Member(NamedTuple):
    kind: Literal["row", "lower bound", "upper bound", "bounds"]
    name: str
    """Of the constraint or the variable."""
    labels: dict[str, object]

    def __str__(self) -> str:
        what = f"`{self.name}`" if self.kind == "row" else f"the {self.kind} of `{self.name}`"
        return ", ".join(filter(None, (what, spelled(self.labels))))


@dataclass(frozen=True)
class Conflict:
    members: tuple[Member, ...]
    integers: bool = False
    """Whether they could hold if the integer variables took fractions."""
    is_minimal: bool = True
    """Whether the rest could hold without any one of them. Only the time limit leaves that open."""

    @classmethod
    def plain(cls, problem: Problem, data: xr.Dataset, family: Variable | Constraint, where: Array) -> Conflict:
        """Of bounds that cross, or a row with an infinite side."""
        labels = labels_at(problem, data, family.dims, np.argwhere(where)[0].tolist())
        return cls((Member("row" if isinstance(family, Constraint) else "bounds", family.name, labels),))

    def __str__(self) -> str:
        families: dict[tuple[str, str], list[Member]] = {}
        for member in self.members:
            families.setdefault((member.kind, member.name), []).append(member)
        lines = ["These cannot hold together in whole numbers:" if self.integers else "These cannot hold together:"]
        for members in families.values():
            shown = members if len(members) <= 2 * _SHOWN else members[:_SHOWN]
            lines += [f"- {member}" for member in shown]
            if len(shown) < len(members):
                lines.append(f"- and {len(members) - len(shown):,} more, up to {members[-1]}")
        return "\n".join(lines)


def explain(model: Model, data: xr.Dataset, *, time_limit_seconds: float = 60.0) -> Conflict | None:
    """A small set of rows and bounds that cannot hold together, or None if the model has a solution."""
    problem, deadline = validated(model, data), time.monotonic() + time_limit_seconds
    for family, where in impossible(problem):
        return Conflict.plain(problem, data, family, where)
    # A conflict that fractions do not mend is the plainer one, and far quicker to find.
    for integers in (False, True) if model.has_integers else (False,):
        for part, labels in _parts(problem, data, 1 if integers else _BATCH):
            BACKENDS["highs"].require_room(part, coupled=True)
            system = _System(part, deadline)
            if system.is_infeasible(system.everything, integers):
                found, is_minimal = system.filtered() if integers else (system.stretched(), True)
                return Conflict(system.members(found, labels), integers, is_minimal)
    return None


def _parts(problem: Problem, data: xr.Dataset, size: int) -> Iterator[tuple[Problem, xr.Dataset]]:
    """Independent problems, each with its labels."""
    model, dim = problem.model, problem.model.split_dimension
    labels = xr.Dataset(coords={each.name: data.get_index(each.name) for each in model.dims})
    if dim is not None:
        for own in (slice(start, start + size) for start in range(0, problem.sizes[dim], size)):
            yield problem.take(dim, own), labels.isel({dim.name: own})
    elif (grouped := model.grouping) is not None and all(problem.sizes.values()):
        for part, members, groups in whole_groups(problem, grouped, size):
            yield part, labels.isel({grouped.along.name: members, grouped.into.name: groups})
    else:
        yield problem, labels


class _System:
    """Every side of a row, and every bound, as one inequality: `left @ x <= right`."""

    def __init__(self, problem: Problem, deadline: float) -> None:
        self._problem, self._deadline, self._matrix = problem, deadline, to_matrix(problem)
        matrix = self._matrix
        both = sparse.vstack([matrix.rows, sparse.eye_array(len(matrix.cost))], format="csr")
        right = np.concatenate([matrix.row_upper, matrix.upper, -matrix.row_lower, -matrix.lower])
        self._origins = np.flatnonzero(np.isfinite(right))
        self._left, self._right = sparse.vstack([both, -both], format="csr")[self._origins], right[self._origins]
        self.everything = np.arange(len(self._right))

    def is_infeasible(self, chosen: Array, integers: bool) -> bool:
        highs = self._solved(chosen, 0.0, integers)
        return highs_backend.outcome(highs, Options())[0] in (
            Termination.INFEASIBLE,
            Termination.INFEASIBLE_OR_UNBOUNDED,
        )

    def stretched(self) -> Array:
        return np.flatnonzero(np.abs(self._solved(self.everything, 1.0, False).getSolution().row_dual) > _NO_DUAL)

    def filtered(self) -> tuple[Array, bool]:
        """Drop ever smaller runs of rows and bounds. Returns those left, and whether there was time to try each."""
        height, width = self._matrix.rows.shape
        place = self._origins % (height + width)
        owner = np.where(place < height, place, self._origins)  # an equation's two sides stay or go together
        kept, is_minimal = np.unique(owner), True
        run = 2 * len(kept)
        try:
            while run > 1:
                run, start = (run + 1) // 2, 0
                while start < len(kept):
                    rest = np.delete(kept, slice(start, start + run))
                    is_enough = self.is_infeasible(np.flatnonzero(np.isin(owner, rest)), True)
                    kept, start = (rest, start) if is_enough else (kept, start + run)
        except BackendError:
            is_minimal = False
        return np.flatnonzero(np.isin(owner, kept)), is_minimal

    def members(self, chosen: Array, labels: xr.Dataset) -> tuple[Member, ...]:
        problem, matrix, found = self._problem, self._matrix, list[Member]()
        height = matrix.rows.shape[0]
        is_lower, place = np.divmod(self._origins[chosen], height + len(matrix.cost))

        def add(kind: Any, family: Variable | Constraint, numbers: Array, wanted: Array) -> None:
            for at in np.argwhere(np.isin(numbers, wanted[wanted >= 0])).tolist():
                found.append(Member(kind, family.name, labels_at(problem, labels, family.dims, at)))

        for row in problem.model.constraints:
            add("row", row, matrix.row_numbers[row.name], place)
        for variable in problem.model.variables:
            add("lower bound", variable, matrix.columns[variable.name], place[is_lower == 1] - height)
            add("upper bound", variable, matrix.columns[variable.name], place[is_lower == 0] - height)
        return tuple(found)

    def _solved(self, chosen: Array, stretch: float, integers: bool) -> Any:
        """The last column is the amount by which every inequality may be broken, times `stretch`."""
        count, free = len(chosen), np.full(len(self._matrix.cost), np.inf)
        elastic = Matrix(
            cost=np.append(np.zeros(len(free)), 1.0),
            offset=0.0,
            rows=sparse.hstack([self._left[chosen], sparse.csr_array(np.full((count, 1), -stretch))], format="csr"),
            row_lower=np.full(count, -np.inf),
            row_upper=self._right[chosen],
            lower=np.append(-free, 0.0),
            upper=np.append(free, np.inf),
            integer=np.append(self._matrix.integer & integers, False),
        )
        highs, seconds = highs_backend.load(elastic), self._deadline - time.monotonic()
        for name, value in {**HIGHS_TOLERANCES, "time_limit": max(seconds, 1e-6)}.items():
            highs.setOptionValue(name, value)
        interruptibly(highs.run, highs)
        if seconds <= 0 or highs_backend.outcome(highs, Options())[0] is Termination.TIME_LIMIT:
            raise BackendError("The time ran out before a conflict was found.")
        return highs
