"""A workbook's sheets as rows of text: .xlsx, .xls, .xlsb and .ods, or a web page's tables saved under such a name."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, timedelta
from html.parser import HTMLParser
from typing import Any, TypeAlias
from zipfile import ZipFile

import pandas as pd

from ...errors import InputError
from .sources import OLD_EXCEL, Document

Sheet: TypeAlias = tuple[str, Iterator[list[str]]]


def sheets(document: Document, most_columns: int) -> list[Sheet]:
    """Each sheet's name, and its rows, which are read as they are asked for."""
    if not document.content.startswith((b"PK", OLD_EXCEL)):
        return _Page(document.content.decode()).sheets()
    with _guarded(document):
        is_xlsx = (
            document.content.startswith(b"PK") and "xl/workbook.xml" in ZipFile(io.BytesIO(document.content)).namelist()
        )
    return (_xlsx_sheets if is_xlsx else _other_sheets)(document, most_columns)


def _other_sheets(document: Document, most_columns: int) -> list[Sheet]:
    from python_calamine import CalamineWorkbook

    def rows(cells: list[list[Any]]) -> Iterator[list[str]]:
        return ([_value_text(_as_shown(value)) for value in row[:most_columns]] for row in cells)

    with _guarded(document):
        book = CalamineWorkbook.from_filelike(io.BytesIO(document.content))
        return [
            (name, rows(book.get_sheet_by_name(name).to_python(skip_empty_area=False))) for name in book.sheet_names
        ]


def _as_shown(value: Any) -> Any:
    """These formats keep every number as a float, and midnight comes back as a bare date."""
    if type(value) is float and value.is_integer():
        return int(value)
    return datetime(value.year, value.month, value.day) if type(value) is date else value


def _xlsx_sheets(document: Document, most_columns: int) -> list[Sheet]:
    """openpyxl, unlike calamine, shows a cell's format, without which the card 007 is 7."""
    import openpyxl

    def rows(sheet: Any) -> Iterator[list[str]]:
        sheet.reset_dimensions()  # exporters often state them wrongly
        cells = sheet.iter_rows()
        while True:
            with _guarded(document):
                row = next(cells, None)
                texts = [_excel_text(cell) for cell in (row or ())[:most_columns]]
            if row is None:
                return
            yield texts

    with _guarded(document):
        workbook = openpyxl.load_workbook(io.BytesIO(document.content), read_only=True, data_only=True)
        return [(sheet.title, rows(sheet)) for sheet in workbook]


def cell_text(value: Any) -> str:
    """An exponent marks the point of 12.345 as a decimal point, whatever the text cells around it use."""
    text = "" if value is None else str(value)
    return f"{text}e0" if type(value) is float and len(text.partition(".")[2]) == 3 and "e" not in text else text


@contextmanager
def _guarded(document: Document) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # a damaged workbook fails in any of the libraries, and a panic in Rust is no Exception
        raise InputError(f"{document.name} is a damaged or locked workbook. Save it again, or as .csv.") from None


def _excel_text(cell: Any) -> str:
    value = cell.value
    if type(value) is int and set(cell.number_format) == {"0"}:
        return str(value).zfill(len(cell.number_format))  # 7 shown as 007
    return _value_text(value)


def _value_text(value: Any) -> str:
    if isinstance(value, datetime):
        return str(pd.Timestamp(value).round("s"))  # Excel keeps times as fractions of a day
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return cell_text(value).strip()


class _Page(HTMLParser):
    def __init__(self, text: str) -> None:
        super().__init__()
        self._tables: list[list[list[str]]] = []
        self._is_in_cell = False
        self.feed(text)

    def handle_starttag(self, tag: str, attrs: object) -> None:
        if tag == "table":
            self._tables.append([])
        elif tag == "tr" and self._tables:
            self._tables[-1].append([])
        elif tag in ("td", "th") and self._tables and self._tables[-1]:
            self._tables[-1][-1].append("")
        self._is_in_cell = bool(self._tables and self._tables[-1] and self._tables[-1][-1])

    def handle_endtag(self, tag: str) -> None:
        self._is_in_cell &= tag not in ("td", "th", "tr", "table")

    def handle_data(self, data: str) -> None:
        if self._is_in_cell:
            self._tables[-1][-1][-1] += data

    def sheets(self) -> list[Sheet]:
        tidy = ([[" ".join(cell.split()) for cell in row] for row in table] for table in self._tables)
        return [(f"table {number}", iter(rows)) for number, rows in enumerate(tidy, 1)]
