"""Case files: JSON that reproduces a plan, or states a real-time problem. `docs/cases.md` has the keys."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from datetime import datetime
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
import orjson
import xarray as xr

from ..errors import InputError
from ..formulation import Array
from ..inputs import Ledger
from ..inputs.parsing.sources import LARGE_FILE_BYTES, documents
from ..output import Folder, replace_file
from ..output.json_lines import json_lines
from .case import Case
from .case_arrays import stored, with_infinities
from .case_fields import CASE_FIELDS, FORECAST_DIMS, FORMAT, RESERVED, VEHICLE_FIELDS, continues
from .case_reader import read_content

CaseSource: TypeAlias = str | PathLike[str] | Mapping[str, Any]

_CELLS_AT_ONCE = 1_000_000


def read_case(source: CaseSource) -> Case:
    if isinstance(source, Mapping):
        return read_content("The case", source)
    document = next(documents(source, Ledger("Case"), None, LARGE_FILE_BYTES))
    content = document.json() if document.form == "json" else None
    if not isinstance(content, dict):
        raise InputError(f"{document.name} is not a case file. Give the case.json that `evagg plan --out` writes.")
    return read_content(document.name, content)


def save_case(path: Folder, model: str, data: xr.Dataset) -> None:
    """Write the data of a registered model as a case file, which `solve`, `crosscheck` and `export` take."""
    replace_file(path, bare_case_bytes(model, data), "the path")


def bare_case_bytes(model: str, data: xr.Dataset) -> bytes:
    content = {"format": FORMAT, "model": model, **stored(data, list(map(str, data.dims)))}
    return orjson.dumps(content, option=orjson.OPT_APPEND_NEWLINE)


def case_chunks(case: Case) -> Iterator[bytes]:
    """The file, with one vehicle to a line."""
    data, head = case.data, _head(case)
    arrays = {"id": data["vehicle"].values, **{name: data[name].values for name in VEHICLE_FIELDS if name in data}}
    if "site_index" in data:
        arrays["site"] = _site_ids(data, "site_index")
    yield orjson.dumps({"format": FORMAT, **head})[:-1] + b',"vehicles":[\n'
    at_once = max(_CELLS_AT_ONCE // data.sizes["period"], 1)
    for start in range(0, data.sizes["vehicle"], at_once):
        if start > 0:
            yield b",\n"
        yield json_lines({name: array[start : start + at_once] for name, array in arrays.items()})
    yield b"\n]}\n"


def _head(case: Case) -> dict[str, Any]:
    data = case.data
    head: dict[str, Any] = {"method": case.method, "strict_paper": case.strict_paper}
    if case.start is not None:
        head |= {"start": datetime.fromtimestamp(case.start, case.zone).isoformat(), "timezone": str(case.zone)}
    if case.market is not None:
        head["market_timezone"] = str(case.market)
    head |= {"currency": case.currency, "synthetic": case.synthetic, "site_limit_kw": None}
    head |= {name: data[name].values.tolist() for name in CASE_FIELDS if name in data}
    placed = {*CASE_FIELDS, *VEHICLE_FIELDS, "limit_kw", "site_index"}
    if (minutes := _market_step(case)) is not None:
        head["market_step"] = minutes
        placed.add("continues")
    if "limit_kw" in data:
        limits = zip(data["site"].values.tolist(), data["limit_kw"].values.tolist(), strict=True)
        head["sites"] = [{"id": name, "limit_kw": limit_kw} for name, limit_kw in limits]
    if {"weight", "need_kwh", "window_kw"} <= set(data) and "session" in data.dims:
        placed |= {"weight", "need_kwh", "window_kw", "session_site"}
        head["scenarios"] = [_scenario(data.isel(scenario=number)) for number in range(data.sizes["scenario"])]
        if "ceiling_kw" in data and np.allclose(data["ceiling_kw"], data["window_kw"].sum("session").max("scenario")):
            placed.add("ceiling_kw")
    usual = FORECAST_DIMS if "limit_kw" in data else FORECAST_DIMS[:2]
    others = {
        name: each
        for name, each in data.items()
        if name not in {*placed, *RESERVED} and each.dims in usual and each.dtype.kind in "biuf"
    }
    if others:
        head["forecast"] = {name: with_infinities(each.values) for name, each in others.items()}
    rest = data.drop_vars([*placed, *others], errors="ignore")
    if len(rest):
        told = {"vehicle", "period", *(dim for name in placed & set(data) for dim in data[name].dims)}
        head |= stored(rest, [str(dim) for dim in rest.dims if dim not in told])
    return head


def _market_step(case: Case) -> int | None:
    """In minutes, if the case has market products of one length."""
    if "continues" not in case.data:
        return None
    own = case.data["continues"].values
    minutes = round(60 * case.step_hours * (1 + int(np.append(own[1:], 0).argmin())))
    return minutes if minutes and np.array_equal(own, continues(len(own), case.step_hours, minutes)) else None


def _site_ids(data: xr.Dataset, index: str) -> Array:
    return np.array([*data["site"].values.tolist(), None], dtype=object).take(data[index].values, axis=0)


def _scenario(data: xr.Dataset) -> dict[str, Any]:
    sessions = zip(data["need_kwh"].values.tolist(), data["window_kw"].values.tolist(), strict=True)
    listing = [{"need_kwh": need, "window_kw": window} for need, window in sessions]
    if "session_site" in data:
        # Empty sessions stay, so that each keeps its place and the same model is read back.
        listing = [each | {"site": site} for each, site in zip(listing, _site_ids(data, "session_site"), strict=True)]
    else:
        listing = [each for each in listing if each["need_kwh"] or any(each["window_kw"])]
    return {"weight": float(data["weight"]), "sessions": listing}
