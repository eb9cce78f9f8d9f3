"""The one table reader: CSV as people save it, Excel, Parquet, JSON, XML and DataFrames."""

from __future__ import annotations

import csv
import io
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ...errors import InputError, listed, shown
from ...formulation import Array
from ...output import FORMULA_START
from .lines import has_row_names, spaces_as_tabs, without_wrapping
from .nested import find_records
from .sources import LARGE_FILE_BYTES, Document
from .workbooks import cell_text, sheets

IsHeader: TypeAlias = Callable[[Sequence[str]], bool]

MAX_TITLE_ROWS = 50
MAX_COLUMNS = 1000
MAX_PARQUET_ROWS = 50_000_000
_SEPARATORS = ",;\t|"


class LayoutError(InputError):
    """A refusal that one key of the file's layout would settle, by one of these choices."""

    def __init__(self, message: str, key: str = "", choices: Sequence[str | int] = ()) -> None:
        super().__init__(message)
        self.key, self.choices = key, choices


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    header: tuple[str, ...]
    cells: tuple[pa.Array, ...]
    """By column. Text, unless the source has types of its own."""
    lines: Array
    """Where each row is in its file, counted from one."""
    overlong: Array
    """Rows with more cells than the header, whose columns therefore cannot be trusted."""
    titles: tuple[str, ...] = ()
    place_in_file: Mapping[str, str | int] = field(default_factory=dict)
    """Its `sheet`, `header_row` and `separator`, as far as it has them."""
    samples: dict[int, list[str]] = field(default_factory=dict, init=False)

    def text(self, column: int) -> pa.Array:
        """A column as trimmed text, with "" for nothing."""
        cells = self.cells[column]
        try:
            return pc.utf8_trim_whitespace(cells.cast(pa.string())).fill_null("")
        except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
            raise InputError(f"{self.name}: column '{shown(self.header[column])}' holds no plain values.") from None

    def names(self, column: int) -> pa.DictionaryArray:
        """A column of identifiers, without the guards that keep spreadsheets from changing them."""
        encoded = self.text(column).dictionary_encode()
        if pc.any(pc.match_substring(encoded.dictionary, "\xa0")).as_py():  # it looks like any other space
            encoded = pc.replace_substring(self.text(column), "\xa0", " ").dictionary_encode()
        names = pc.replace_substring_regex(encoded.dictionary, f"^'({FORMULA_START})", r"\1", max_replacements=1)
        if not pc.any(pc.starts_with(encoded.dictionary, '="')).as_py():
            return pa.DictionaryArray.from_arrays(encoded.indices, names)
        formulas = pc.match_substring_regex(encoded.dictionary, r'^="[^"]*"$')
        names = pc.if_else(formulas, pc.utf8_slice_codeunits(names, 2, -1), names)
        return pa.DictionaryArray.from_arrays(encoded.indices, names)

    def label(self, column: int) -> str:
        return self.header[column] or f"column {column + 1}"

    def reference(self, column: int) -> str | int:
        """For a layout: its name, unless that is blank or stands twice."""
        name = self.header[column]
        return name if name not in ("", "?") and self.header.count(name) == 1 else column + 1

    def key(self, column: int) -> str:
        """The same, where it must be text."""
        return name if isinstance(name := self.reference(column), str) else f"column {name}"

    def with_column(self, name: str, cells: pa.Array) -> Table:
        return replace(self, header=(*self.header, name), cells=(*self.cells, cells))

    def with_cells(self, column: int, cells: pa.Array) -> Table:
        return replace(self, cells=(*self.cells[:column], cells, *self.cells[column + 1 :]))

    def without(self, columns: Collection[int]) -> Table:
        """They become blank, so that the others keep their positions."""
        blank = pa.repeat("", len(self.lines))
        header = tuple("" if at in columns else name for at, name in enumerate(self.header))
        return replace(
            self, header=header, cells=tuple(blank if at in columns else c for at, c in enumerate(self.cells))
        )

    def place(self, row: int | np.integer[Any]) -> str:
        return f"{self.name}, line {self.lines[row]}"

    def refuse(self, rows: Array, column: int, problem: str) -> None:
        """Stop at the first of the rows, if there is one."""
        if rows.any():
            row = int(rows.argmax())
            cell = shown(self.text(column)[row].as_py())
            raise InputError(f"{self.place(row)}: {shown(self.header[column])} '{cell}' {problem}.")

    def require_regular(self) -> None:
        if self.overlong.any():
            place = self.place(self.overlong.argmax())
            raise InputError(f"{place}: the row has more cells than the header. Put quotes round decimal commas.")

    def columns_found(self) -> str:
        return listed([cell for cell in self.header if cell], most=25) or "none"

    def take(self, rows: Array) -> Table:
        cells = tuple(column.filter(rows) for column in self.cells)
        return replace(self, cells=cells, lines=self.lines[rows], overlong=self.overlong[rows])


class _Search(NamedTuple):
    is_header: IsHeader
    is_record: IsHeader | None
    sheet: str | None
    header_row: int | None
    separator: str | None

    @property
    def depth(self) -> int:
        return max(self.header_row or 0, MAX_TITLE_ROWS + 1)


def read_table(
    document: Document, is_header: IsHeader, is_record: IsHeader | None = None, layout: Mapping[str, Any] | None = None
) -> Table:
    """The table where the layout says, or else under the first row that `is_header` accepts.

    Failing that, it is the one that begins with the first row that `is_record` accepts, or else an empty one under
    the likeliest header, for the error.
    """
    search = _Search(is_header, is_record, *map((layout or {}).get, ("sheet", "header_row", "separator")))
    if document.form in ("json", "xml"):
        table = _from_nested(document, is_header)
    elif document.form in ("text", "excel"):
        table = (_from_text if document.form == "text" else _from_excel)(document, search)
    else:
        table = _from_columns(document)
    filled = table.overlong.copy()
    for column in table.cells:
        if filled.all():
            break
        is_text = pa.types.is_string(column.type)
        present = pc.not_equal(pc.utf8_trim_whitespace(column), "") if is_text else column.is_valid()
        filled |= present.fill_null(False).to_numpy(zero_copy_only=False)
    return table if filled.all() else table.take(filled)


def _first_record(rows: Sequence[Sequence[str]], is_record: IsHeader) -> int | None:
    """The row above it that is most like a header, or -1 where there is none."""
    filled = [sum(map(bool, row)) for row in rows]
    first = next((at for at, row in enumerate(rows) if is_record(row) and 2 * filled[at] > max(filled[at:])), None)
    if first is None:
        return None
    above = [at for at in range(first) if filled[at] and len(rows[at]) >= filled[first]]
    return max(above[::-1][:3], key=lambda at: (filled[at], -at), default=-1)


def _from_text(document: Document, search: _Search) -> Table:
    content = without_wrapping(document.content)
    table, is_found = _delimited(document, content, search)
    spaced = (_delimited(document, each, search) for each in spaces_as_tabs(content))
    return table if is_found else next((each for each, is_found in spaced if is_found), table)


def _delimited(document: Document, content: bytes, search: _Search) -> tuple[Table, bool]:
    head = content[: 1 << 20].splitlines(keepends=True)[: search.depth]
    texts = [line.decode(errors="replace").strip("\r\n")[:100_000] for line in head]
    splits = [(i, sep, _split(text, sep)) for i, text in enumerate(texts) for sep in search.separator or _SEPARATORS]
    # The widest split of a line first: names with commas in them must not pass for a row of their own.
    splits.sort(key=lambda split: (split[0], -len(split[2])))
    if search.header_row is None:
        found = next((split for split in splits if len(split[2]) <= MAX_COLUMNS and search.is_header(split[2])), None)
        present = [each for each in "\t;|" if any(each in text for text in texts)]
        for separator in (*present, ","):  # the comma last, since it may be a decimal mark
            rows = [cells for _, each, cells in splits if each == separator]
            if found is None and search.is_record and (at := _first_record(rows, search.is_record)) is not None:
                found = at, separator, rows[at] if at >= 0 else [""] * max(map(len, rows))
    elif search.header_row:
        own = (split for split in splits if split[0] == search.header_row - 1)
        found = next((split for split in own if len(split[2]) > 1 or search.is_header(split[2])), None)
    else:
        _, separator, widest = max(splits, key=lambda split: len(split[2]))
        found = (-1, separator, [""] * len(widest)) if len(widest) > 1 else None
    at, separator, header = found or max(splits, key=lambda split: sum(map(bool, split[2])))
    _require_narrow(document, header)
    may_be_cut = separator == "," and not texts[-1].startswith('"')
    if has_row_names(header, [_split(text, separator) for text in texts[at + 1 :]], may_be_cut):
        header = ["", *header]
    body_at = sum(map(len, head[: at + 1]))
    empty = _from_rows(document.name, header, [])
    table = empty if found is None else _regular_csv(empty, content, body_at, separator, at + 2)
    table = table or _from_rows(document.name, header, _csv_rows(document.name, content[body_at:], separator, at + 2))
    place: dict[str, str | int] = {"header_row": at + 1, "separator": separator}
    return replace(table, titles=tuple(texts[: max(at, 0)]), place_in_file=place), found is not None


def _split(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def _regular_csv(empty: Table, content: bytes, body_at: int, separator: str, first_line: int) -> Table | None:
    """The fast way, for a file whose every row is one line as wide as the header."""
    names = [str(position) for position in range(len(empty.header))]
    try:
        parsed = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(content)[body_at:]),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    if parsed.num_rows != content.count(b"\n", body_at) + (not content.endswith(b"\n")):
        return None
    has_quotes = content.find(b'"', body_at) >= 0
    if has_quotes and (content.count(b'"', body_at) % 2 or content.find(separator.encode() + b' "', body_at) >= 0):
        return None
    lines = np.arange(first_line, first_line + parsed.num_rows)
    cells = tuple(column.combine_chunks() for column in parsed.columns)
    return replace(empty, cells=cells, lines=lines, overlong=np.zeros(len(lines), dtype=bool))


def _csv_rows(name: str, body: bytes, separator: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
    end_mark = "\0end"  # a quote that is never closed swallows it
    text = io.TextIOWrapper(io.BytesIO(body), "utf-8", newline="")
    reader = csv.reader(chain(text, [end_mark]), delimiter=separator, skipinitialspace=True)
    line = first_line
    try:
        for row in reader:
            if row == [end_mark]:
                return
            if row and row[-1].endswith(end_mark):
                break
            yield line, row
            line = first_line + reader.line_num
    except csv.Error:
        pass
    raise InputError(f"{name}, line {line}: a quote is never closed, or a cell is far too long. Mend that line.")


def _from_rows(name: str, header: Sequence[str], rows: Iterable[tuple[int, list[str]]]) -> Table:
    width, padding = len(header), [""] * len(header)
    lines, overlong, cells = [], [], []
    for line, row in rows:
        lines.append(line)
        overlong.append(len(row) > width and any(cell.strip() for cell in row[width:]))
        cells += row if len(row) == width else (row + padding)[:width]
    columns = tuple(pa.array(cells[position::width], pa.string()) for position in range(width))
    return Table(name, tuple(header), columns, np.array(lines, dtype=int), np.array(overlong, dtype=bool))


def _from_excel(document: Document, search: _Search) -> Table:
    heads = {name: (list(islice(rows, search.depth)), rows) for name, rows in sheets(document, MAX_COLUMNS)}
    if search.sheet is not None:
        if search.sheet not in heads:
            raise InputError(f"{document.name} has no sheet '{shown(search.sheet)}'. Name one of: {listed(heads)}.")
        heads = {search.sheet: heads[search.sheet]}
    filled = {name: head for name, (head, _) in heads.items() if any(map(any, head))}
    found = _header_rows(filled, search)
    if len(filled) == 1 and not any(any(row[1:]) for head in filled.values() for row in head):  # CSV, as one column
        text = "\n".join(",".join(filter(None, row)) for row in chain(*heads[next(iter(filled))]))
        return _from_text(replace(document, content=text.encode()), search)
    if len(found) > 1:
        problem = f'has such a table on several sheets: {listed(found)}. Give sheet = "..." in a --layout'
        raise LayoutError(f"{document.name} {problem}, or save each apart.", "sheet", list(found))
    for name, at in found.items():
        head, rest = heads[name]
        header = [""] * max(map(len, head)) if at < 0 else head[at]
        table = _from_rows(document.name, header, enumerate(chain(head[at + 1 :], rest), at + 2))
        titles = tuple(" ".join(row) for row in head[: max(at, 0)])
        return replace(table, titles=titles, place_in_file={"sheet": name, "header_row": at + 1})
    return _from_rows(document.name, max(chain(*filled.values()), key=lambda row: sum(map(bool, row)), default=[]), [])


def _header_rows(heads: Mapping[str, Sequence[Sequence[str]]], search: _Search) -> dict[str, int]:
    """By sheet."""
    if search.header_row is not None:
        return {name: search.header_row - 1 for name, head in heads.items() if len(head) >= search.header_row}
    found = {
        name: next((at for at, row in enumerate(head) if search.is_header(row)), None) for name, head in heads.items()
    }
    if search.is_record and all(at is None for at in found.values()):
        found = {name: _first_record(head, search.is_record) for name, head in heads.items()}
    return {name: at for name, at in found.items() if at is not None}


def _from_nested(document: Document, is_header: IsHeader) -> Table:
    """Lines count records."""
    columns = find_records(document, is_header)
    _require_narrow(document, list(columns))
    cells = tuple(map(_nested_cells, columns.values()))
    size = len(cells[0]) if cells else 0
    return Table(document.name, tuple(columns), cells, np.arange(1, size + 1), np.zeros(size, dtype=bool))


def _nested_cells(values: list[Any]) -> pa.Array:
    return pa.array([value if type(value) is str else cell_text(value) for value in values], pa.string())


def _from_columns(document: Document) -> Table:
    if document.form == "parquet":
        parsed = _parquet(document)
        header, cells = parsed.column_names, [column.combine_chunks() for column in parsed.columns]
    else:
        frame = pd.DataFrame(document.content)
        if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
            frame = frame.rename_axis("start")
        if any(name is not None and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        header, cells = list(map(str, frame.columns)), [_arrow(column) for _, column in frame.items()]
    size = len(cells[0]) if cells else 0
    plain = tuple(map(_plain, cells))
    return Table(document.name, tuple(header), plain, np.arange(1, size + 1), np.zeros(size, dtype=bool))


def _plain(cells: pa.Array) -> pa.Array:
    """Arrow has several types for text, and the readers know one."""
    cells = cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells
    return cells.cast(pa.string()) if cells.type in (pa.large_string(), pa.string_view()) else cells


def _parquet(document: Document) -> pa.Table:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(document.content))
        size_bytes = sum(file.metadata.row_group(i).total_byte_size for i in range(file.num_row_groups))
        if file.metadata.num_rows <= MAX_PARQUET_ROWS and size_bytes <= LARGE_FILE_BYTES:
            table = file.read()
            table.validate(full=True)
            return table.rename_columns(table.column_names)
    except (pa.ArrowException, OSError, ValueError):
        raise InputError(f"{document.name} is a damaged Parquet file. Export it again.") from None
    raise InputError(
        f"{document.name} is past the limit of {MAX_PARQUET_ROWS:,} rows or 2 GB. Give only what is needed."
    )


def _arrow(column: pd.Series) -> pa.Array:
    try:
        cells = pa.array(column.astype("string") if column.dtype == object else column, from_pandas=True)
    except pa.ArrowException:
        cells = pa.array(column.astype("string"))
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells


def _require_narrow(document: Document, header: Sequence[str]) -> None:
    if len(header) > MAX_COLUMNS:
        raise InputError(f"{document.name} has more columns than the limit of {MAX_COLUMNS:,}. Check the file.")
