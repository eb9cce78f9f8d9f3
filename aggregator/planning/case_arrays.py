"""Labelled data of any shape in a case file: the keys `dimensions` and `parameters`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError, shown
from ..formulation import Array

MAX_MEMBERS = 100_000_000
_SPELLED = {"inf": np.inf, "-inf": -np.inf, None: np.nan}


def stored(data: xr.Dataset, dims: list[str]) -> dict[str, Any]:
    """All of the data's variables, and the labels of `dims`."""
    for name, array in data.items():
        if array.dtype.kind not in "biuf":
            raise InputError(
                f"A case file holds only numbers, and {shown(name)} is of type {array.dtype}. Leave it out."
            )
    parameters = {
        name: {"over": list(each.dims), "values": with_infinities(each.values)} for name, each in data.items()
    }
    return {"dimensions": {dim: _labels(data, dim) for dim in dims}, "parameters": parameters}


def with_infinities(array: Array) -> Any:
    """JSON has no such number, and null is taken for what is unknown."""
    if not np.isinf(array).any():
        return array.tolist()
    return np.where(np.isinf(array), np.where(array > 0, "inf", "-inf"), array.astype(object)).tolist()


def restored(content: Mapping[str, Any], known: xr.Dataset, error: Callable[[str], InputError]) -> xr.Dataset:
    """`known`, with the content's further dimensions and parameters."""
    dimensions, parameters = content.get("dimensions") or {}, content.get("parameters") or {}
    if not isinstance(dimensions, dict) or not isinstance(parameters, dict):
        raise error("dimensions and parameters must be objects, by name")
    for name in (*dimensions, *parameters):
        if name in known.dims or name in known or (name in dimensions and name in parameters):
            raise error(f"'{shown(name)}' is given twice. Give it in its own place only")
    data = known.assign_coords({name: _index(name, labels, error) for name, labels in dimensions.items()})
    return data.assign({name: _array(name, each, data, error) for name, each in parameters.items()})


def _labels(data: xr.Dataset, dim: str) -> Any:
    index = data.get_index(dim)
    if index.equals(pd.RangeIndex(len(index))):
        return len(index)
    if isinstance(index, pd.DatetimeIndex):
        return {"times": [each.isoformat() for each in index], "timezone": index.tz and str(index.tz)}
    return [each if isinstance(each, str | int | float) else str(each) for each in index.tolist()]


def _index(name: str, labels: Any, error: Callable[[str], InputError]) -> pd.Index:
    if type(labels) is int and 0 <= labels <= MAX_MEMBERS:
        return pd.RangeIndex(labels, name=name)
    if isinstance(labels, list) and all(isinstance(each, str | int | float) for each in labels):
        index = pd.Index(labels, name=name)
    else:
        try:
            zone = labels.get("timezone")
            index = pd.to_datetime(list(labels["times"]), format="ISO8601", utc=bool(zone)).rename(name)
            index = index.tz_convert(zone) if zone else index
        except (AttributeError, KeyError, TypeError, ValueError, OSError):
            raise error(
                f"the dimension '{shown(name)}' must be a count of up to {MAX_MEMBERS:,}, a list of labels, "
                "or an object with ISO times and a timezone"
            ) from None
    if not index.is_unique:
        raise error(f"'{shown(name)}' has the label '{shown(index[index.duplicated()][0])}' twice. Give each its own")
    return index


def _array(name: str, given: Any, data: xr.Dataset, error: Callable[[str], InputError]) -> xr.Variable:
    over = given.get("over", []) if isinstance(given, dict) and "values" in given else None
    if not isinstance(over, list) or not all(isinstance(dim, str) for dim in over) or len(set(over)) < len(over):
        raise error(f"the parameter '{shown(name)}' must have values, and as `over` a list of its dimensions")
    if unknown := [dim for dim in over if dim not in data.sizes]:
        raise error(f"the parameter '{shown(name)}' is over '{shown(unknown[0])}'. Add that to dimensions")
    shape = tuple(data.sizes[dim] for dim in over)
    with suppress(ValueError, TypeError, KeyError, OverflowError):
        array = np.array(given["values"])
        if array.dtype.kind not in "biuf":
            cells = np.array(given["values"], dtype=object)
            numbers = [each if isinstance(each, int | float) else _SPELLED[each] for each in cells.flat]
            array = np.array(numbers, dtype=float).reshape(cells.shape)
        if array.shape == shape or (0 in shape and not array.size):
            return xr.Variable(over, array.reshape(shape))
    wanted = f"nested lists of {' × '.join(map(str, shape))} numbers" if shape else "one number"
    raise error(f"""the values of '{shown(name)}' must be {wanted}; null, "inf" and "-inf" count as such""")
