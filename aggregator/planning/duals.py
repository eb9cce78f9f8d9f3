"""A solution's duals, and its variables, as tables."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ..backends import Solution
from ..errors import NoPlanError
from ..formulation import Constraint, Model, Problem, Variable


@dataclass(frozen=True, eq=False)
class Duals:
    table: pd.DataFrame
    """`constraint`, the dimensions, and `dual`: what a unit more on a row's right would gain, at the margin."""
    integers_fixed: bool

    @classmethod
    def of(cls, model: Model, data: xr.Dataset, solution: Solution) -> Duals:
        if solution.duals is None:
            raise NoPlanError(
                "There is a solution, but its duals were not found. Raise --time-limit, or leave out --duals."
            )
        problem, dims = Problem.bind(model, data), [column_of(dim.name, "dual") for dim in model.dims]
        parts = [
            as_table(problem, data, row, solution.duals, "dual").assign(constraint=row.name)
            for row in model.constraints
        ]
        table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
        return cls(table.reindex(columns=["constraint", *dims, "dual"]), solution.integers_fixed)

    @property
    def summary(self) -> dict[str, object]:
        return {"rows": len(self.table), "integers_fixed": self.integers_fixed}

    @property
    def advice(self) -> list[str]:
        return ["The duals are those with the integer variables fixed at their values."] if self.integers_fixed else []


def as_table(
    problem: Problem, data: xr.Dataset, family: Variable | Constraint, found: xr.Dataset, column: str
) -> pd.DataFrame:
    """A line for each member that exists."""
    exists = problem.exists(family)
    cells, labels = np.argwhere(exists), {}
    for axis, dim in enumerate(problem.model.dims):
        if dim in family.dims:
            index = data.get_index(dim.name)[cells[:, axis]]
            # Whole numbers stay whole beside the blanks of rows that lack the dimension.
            labels[column_of(dim.name, column)] = pd.array(index, "Int64") if index.dtype.kind in "iu" else index
    return pd.DataFrame({**labels, column: problem.unlabelled(found.variables[family.name], family.dims)[exists]})


def column_of(dim: str, beside: str) -> str:
    """Safe in a header, and apart from the other columns."""
    name = re.sub(r"\W", "_", dim)
    return f"{name}_" if name in ("constraint", beside) else name
