"""The independent blocks of a linopy model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import highspy
import linopy
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from evagg.formulation import Array

from ..interface import BackendError


@dataclass(frozen=True, eq=False)
class Block:
    members: Array
    """The vehicles, or whatever else the model splits along."""
    columns: Array
    """The model's labels of its variables."""
    lower: Array
    upper: Array
    cost: Array
    is_integer: Array
    rows: Any
    sense: Array
    bound: Array

    def to_highs(self) -> highspy.Highs:
        highs, rows = highspy.Highs(), self.rows
        highs.setOptionValue("output_flag", False)
        status = highs.passModel(
            *(rows.shape[1], rows.shape[0], rows.nnz),
            *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0),
            *(self.cost, self.lower, self.upper),
            *(np.where(self.sense == "<", -np.inf, self.bound), np.where(self.sense == ">", np.inf, self.bound)),
            *(rows.indptr.astype(np.int32), rows.indices.astype(np.int32), rows.data),
            self.is_integer.astype(np.int32),
        )
        if status == highspy.HighsStatus.kError:
            raise BackendError("HiGHS refused the model: some number in the case is far too large. Check its units.")
        return highs

    def to_linopy(self) -> tuple[Any, Array]:
        """A flat model, which is quick to make, and its label for each of the block's variables."""
        model, labels = linopy.Model(), np.empty(len(self.columns), dtype=int)
        for name, own in (("real", ~self.is_integer), ("whole", self.is_integer)):
            if own.any():
                index = [pd.RangeIndex(own.sum(), name=name)]
                lower, upper = (xr.DataArray(bound[own], index) for bound in (self.lower, self.upper))
                labels[own] = model.add_variables(lower, upper, index, name, integer=name == "whole").labels.values

        def expression(dims: tuple[str, ...], coefficients: Array, variables: Array) -> Any:
            terms = xr.Dataset({"coeffs": (dims, coefficients), "vars": (dims, variables)})
            return linopy.LinearExpression(terms, model)

        model.add_objective(expression(("_term",), self.cost, labels))
        if self.rows.nnz:
            lengths = np.diff(self.rows.indptr)
            filled = np.arange(lengths.max()) < lengths[:, None]
            coefficients, variables = np.zeros(filled.shape), np.full(filled.shape, -1)
            coefficients[filled], variables[filled] = self.rows.data, labels[self.rows.indices]
            left = expression(("row", "_term"), coefficients, variables)
            sense = np.where(self.sense == "=", "=", np.char.add(self.sense, "="))
            model.add_constraints(left, xr.DataArray(sense, dims="row"), xr.DataArray(self.bound, dims="row"))
        return model, labels


def blocks_of(model: Any, dim: str) -> list[Block]:
    """Members along `dim` are in one block if some row ties them together."""
    return list(_blocks(model.matrices, _members(model, dim)))


def _members(model: Any, dim: str) -> Array:
    """For each label."""
    families = [variable.labels for _, variable in model.variables.items()]
    members = np.zeros(max(int(labels.max()) for labels in families) + 2, dtype=int)  # the last takes the absent, -1
    for labels in families:
        members[labels.values] = labels[dim].variable.set_dims(dict(labels.sizes)).values
    return members


def _blocks(matrices: Any, members: Array) -> Iterator[Block]:
    member = members[matrices.vlabels]
    rows = sparse.csr_array((0, len(member))) if matrices.A is None else sparse.csr_array(matrices.A)
    touched = sparse.csr_array(
        (np.ones(rows.nnz), member[rows.indices], rows.indptr), (rows.shape[0], member.max() + 1)
    )
    count, block_of_member = connected_components(touched.T @ touched, directed=False)
    block_of_column = block_of_member[member]
    block_of_row = np.append(block_of_column[rows.indices], block_of_column[0])[rows.indptr[:-1]]
    position = np.empty(len(member), dtype=int)
    cost, is_integer = matrices.c, matrices.vtypes != "C"
    for columns, own in zip(_grouped(block_of_column, count), _grouped(block_of_row, count), strict=True):
        if len(columns):
            position[columns], part = np.arange(len(columns)), rows[own]
            yield Block(
                members=np.unique(member[columns]),
                columns=matrices.vlabels[columns],
                lower=matrices.lb[columns],
                upper=matrices.ub[columns],
                cost=cost[columns],
                is_integer=is_integer[columns],
                rows=sparse.csr_array((part.data, position[part.indices], part.indptr), (len(own), len(columns))),
                sense=matrices.sense[own],
                bound=matrices.b[own],
            )


def _grouped(groups: Array, count: int) -> list[Array]:
    return np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups, minlength=count))[:-1])
