"""Tables and documents as bytes, in which users' text stays text."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import orjson
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

# A spreadsheet would run a cell that starts so. The readers take the added apostrophe off again.
FORMULA_START = r"'*[=+\-@\t\r]"
_ROWS_AT_ONCE = 500_000
_DECIMALS = 9


def csv_chunks(frame: pd.DataFrame) -> Iterator[bytes]:
    """A table as CSV, with times in ISO 8601 with their offset."""
    yield ",".join(frame.columns).encode() + b"\n"
    columns = [_as_text(frame[name]) for name in frame.columns]
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        cells = [column(slice(start, start + _ROWS_AT_ONCE)) for column in columns]
        lines = pc.binary_join_element_wise(*cells, ",", null_handling="replace")
        yield (pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")[0].as_buffer().to_pybytes())
        yield b"\n"


def json_bytes(document: Any) -> bytes:
    return orjson.dumps(document, option=orjson.OPT_INDENT_2 | orjson.OPT_SERIALIZE_NUMPY) + b"\n"


def file_stem(text: str) -> str:
    """Part of a file's name that is safe on any system. Two texts may give the same."""
    return re.sub(r"[^A-Za-z0-9_-]", "_", text)[:60]


def _as_text(column: pd.Series) -> Callable[[slice], pa.Array]:
    if isinstance(column.dtype, pd.Int64Dtype):
        return lambda rows: pa.array(column.array[rows]).cast(pa.string())
    if pd.api.types.is_numeric_dtype(column):
        numbers = column.to_numpy()
        numbers = numbers.round(_DECIMALS) + 0.0 if numbers.dtype.kind == "f" else numbers  # no -0
        return lambda rows: pa.array(numbers[rows], from_pandas=True).cast(pa.string())
    codes, distinct = pd.factorize(column)
    if isinstance(distinct.dtype, pd.DatetimeTZDtype):
        texts = _iso(distinct)
    else:
        texts = _guarded(pa.array(np.asarray(distinct.astype(str), dtype=object), pa.string()))
    return lambda rows: texts.take(pa.array(codes[rows], mask=codes[rows] < 0))


def _iso(moments: pd.DatetimeIndex) -> pa.Array:
    wall = moments.tz_localize(None).to_numpy("datetime64[s]")
    codes, minutes = pd.factorize((wall - moments.tz_convert(None).to_numpy("datetime64[s]")).astype(int) // 60)
    offsets = pa.array([f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in minutes], pa.string())
    readings = pc.replace_substring(pa.array(wall).cast(pa.string()), " ", "T")
    return pc.binary_join_element_wise(readings, offsets.take(codes), "")


def _guarded(texts: pa.Array) -> pa.Array:
    texts = pc.replace_substring_regex(texts, f"^({FORMULA_START})", r"'\1", max_replacements=1)
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(texts, '"', '""'), '"', "")
    # Semicolons and tabs too: a spreadsheet may take them for the separator.
    return pc.if_else(pc.match_substring_regex(texts, r'[",;\t\r\n]'), quoted, texts)
