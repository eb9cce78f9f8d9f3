"""The independent blocks of a linopy model, and each as a linopy model again."""

from __future__ import annotations

from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from evagg.formulation import Array

from . import apart
from .matrix import Matrix


def blocks_of(model: Any, dim: str) -> list[apart.MatrixBlock]:
    """Their columns are the model's labels."""
    own = model.matrices
    rows = sparse.csr_array((0, len(own.c))) if own.A is None else sparse.csr_array(own.A)
    sides = np.where(own.sense == "<", -np.inf, own.b), np.where(own.sense == ">", np.inf, own.b)
    matrix, labels = Matrix(own.c, 0.0, rows, *sides, own.lb, own.ub, own.vtypes != "C"), own.vlabels
    blocks = apart.blocks_of(matrix, _members(model, dim)[labels])
    return [block._replace(columns=labels[block.columns]) for block in blocks]


def to_linopy(matrix: Matrix) -> tuple[Any, Array]:
    """A flat model, which is quick to make, and its label for each column."""
    model, labels = linopy.Model(), np.empty(len(matrix.cost), dtype=int)
    for name, own in (("real", ~matrix.integer), ("whole", matrix.integer)):
        if own.any():
            index = [pd.RangeIndex(own.sum(), name=name)]
            lower, upper = (xr.DataArray(bound[own], index) for bound in (matrix.lower, matrix.upper))
            labels[own] = model.add_variables(lower, upper, index, name, integer=name == "whole").labels.values

    def expression(dims: tuple[str, ...], coefficients: Array, variables: Array) -> Any:
        terms = xr.Dataset({"coeffs": (dims, coefficients), "vars": (dims, variables)})
        return linopy.LinearExpression(terms, model)

    model.add_objective(expression(("_term",), matrix.cost, labels))
    if matrix.rows.nnz:
        lengths = np.diff(matrix.rows.indptr)
        filled = np.arange(lengths.max()) < lengths[:, None]
        coefficients, variables = np.zeros(filled.shape), np.full(filled.shape, -1)
        coefficients[filled], variables[filled] = matrix.rows.data, labels[matrix.rows.indices]
        left, is_ceiling = expression(("row", "_term"), coefficients, variables), np.isinf(matrix.row_lower)
        sense = np.where(is_ceiling, "<=", np.where(np.isinf(matrix.row_upper), ">=", "="))
        right = np.where(is_ceiling, matrix.row_upper, matrix.row_lower)
        model.add_constraints(left, xr.DataArray(sense, dims="row"), xr.DataArray(right, dims="row"))
    return model, labels


def _members(model: Any, dim: str) -> Array:
    """For each label."""
    families = [variable.labels for _, variable in model.variables.items()]
    members = np.zeros(max(int(labels.max()) for labels in families) + 2, dtype=int)  # the last takes the absent, -1
    for labels in families:
        members[labels.values] = labels[dim].variable.set_dims(dict(labels.sizes)).values
    return members
