"""Numbers as people write them. The whole column decides which mark is the decimal one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import shown
from ...formulation import Array
from .tables import LayoutError, Table

NOTHING = pa.array(["", "-", "–", "—", "na", "n/a", "n/e", "nan", "nat", "null", "none", "#n/a", "\\n"])

_EITHER = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
# A number has thousands marks or an exponent, never both: 4.083e-02 has a decimal point.
_WRITTEN_WITH = {
    mark: rf"^[+-]?([1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d*)?|(\d+(\{mark}\d*)?|\{mark}\d+)(e[+-]?\d+)?)$"
    for mark, other in (".,", ",.")
}


class Numbers(NamedTuple):
    values: Array
    """NaN where the cell is blank or unreadable."""
    unreadable: Array
    decimal: str = ""
    """The mark that the cells have, if they have just one."""

    @property
    def blank(self) -> Array:
        return np.asarray(np.isnan(self.values) & ~self.unreadable)


def read_numbers(
    table: Table, column: int, decimal: str | None, unit: str = "", *, small: bool = True, may_guess: bool = True
) -> Numbers:
    """`unit` may follow the digits. `small` says that the values stay under 1000, so that 1,234 is no thousand."""
    cells = table.cells[column]
    if pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type) or pa.types.is_decimal(cells.type):
        exact = cells if cells.type == pa.float64() else cells.cast(pa.string())  # 0.1, not 0.10000000149
        values = exact.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        return Numbers(np.where(np.isinf(values), np.nan, values), np.isinf(values))
    encoded = table.text(column).dictionary_encode()
    codes, texts = encoded.indices.to_numpy(), pc.utf8_lower(encoded.dictionary)
    blank = _flags(pc.is_in(texts, NOTHING))
    texts = _bare(texts, unit)
    fits = {mark: _matching(texts, pattern) for mark, pattern in _WRITTEN_WITH.items()}
    either = _matching(texts, _EITHER)
    if decimal is None and either.any():
        marks = _evident_marks(texts)
        decimal = marks if len(marks) == 1 else None
        if may_guess and not (small or marks):
            decimal = _customary_mark(table, texts.filter(either))
        if decimal is None and not small:
            row = either[codes].argmax()
            raise LayoutError(
                f"{table.place(row)}: {shown(table.text(column)[row].as_py())} could be a decimal or a thousand. "
                "Give --decimal . or --decimal ,",
                "decimal",
                (".", ","),
            )
    values, marks = np.full(len(texts), np.nan), ""
    for mark, other in (".,", ",."):
        settled = mark == decimal if decimal else _flags(pc.match_substring(texts, mark))
        rows = fits[mark] & (~either | settled)
        marks += mark * bool((rows & (either | ~fits[other])).any())
        plain = pc.replace_substring(pc.replace_substring(texts.filter(rows), other, ""), mark, ".")
        values[rows] = pc.utf8_ltrim(plain, "+").cast(pa.float64()).to_numpy()
    values[np.isinf(values)] = np.nan
    return Numbers(values[codes], (np.isnan(values) & ~blank)[codes], marks if len(marks) == 1 else "")


def _bare(texts: pa.Array, unit: str) -> pa.Array:
    if pc.all(pc.match_substring_regex(texts, r"^-?[0-9.,]*$")).as_py():
        return texts
    texts = pc.utf8_normalize(texts, "NFKC")  # full-width digits
    for pattern, replacement in (
        (r"[€$£]" + (f"|{unit}$" if unit else ""), ""),
        (r"(\d)[\pZ'’](\d{3})", r"\1\2"),
        (r"(\d)[\pZ'’](\d{3})", r"\1\2"),  # again, since matches may not overlap
        (r"[−–]", "-"),
        (r"^[\pZ']+|\pZ+$", ""),
        (r"^\((.*)\)$|^(.*\d)-$", r"-\1\2"),
        (r"^-\pZ+", "-"),
    ):
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    return texts


def _evident_marks(texts: pa.Array) -> str:
    """The marks that some cell can only have as its decimal one."""
    texts = texts.filter(pc.invert(pc.match_substring(texts, "e")))
    point, comma = (_matching(texts, pattern) for pattern in _WRITTEN_WITH.values())
    return "".join(mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any())


def _customary_mark(table: Table, undecided: pa.Array) -> str | None:
    """What the other columns show, or else what goes with the separator."""
    texts = [pc.utf8_trim_whitespace(cells[:1000]) for cells in table.cells if cells.type == pa.string()]
    evident = _evident_marks(pa.concat_arrays([*texts, undecided]).drop_null())
    usual, other = ",." if table.place_in_file.get("separator") == ";" else ".,"
    return evident if len(evident) == 1 else (None if pc.any(pc.match_substring(undecided, other)).as_py() else usual)


def _matching(texts: pa.Array, pattern: str) -> Array:
    return _flags(pc.match_substring_regex(texts, pattern))


def _flags(booleans: pa.Array) -> Array:
    return np.asarray(booleans.to_numpy(zero_copy_only=False), dtype=bool)
