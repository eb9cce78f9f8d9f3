"""The tables of a TOML file, which know their lines so that a refusal can name one."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any, TypeAlias, TypeVar

from ...errors import InputError, shown
from .sources import Document

_Value = TypeVar("_Value")
_Path: TypeAlias = tuple[str | int, ...]
_WANTED = {str: "text in quotes", bool: "true or false", int: "a whole number", float: "a number"}


@dataclass(frozen=True, eq=False)
class Row:
    file: str
    values: Mapping[str, Any]
    path: _Path
    lines: Mapping[_Path, int]

    @classmethod
    def top_of(cls, document: Document, cure: str) -> Row:
        if not isinstance(document.content, bytes) or document.form in ("excel", "parquet", "xml"):
            raise InputError(f"{document.name} is not TOML. {cure}")
        text = document.content.decode()
        try:
            return cls(document.name, tomllib.loads(text), (), _lines_of(text))
        except (ValueError, RecursionError) as error:
            raise InputError(f"{document.name} is not valid TOML: {shown(error, 120)}. {cure}") from None

    def line(self, key: str = "") -> int:
        """Of the key, or else of the nearest table or key that holds it."""
        path = (*self.path, key)
        return next((self.lines[path[:n]] for n in range(len(path), 0, -1) if path[:n] in self.lines), 1)

    def error(self, key: str, problem: str) -> InputError:
        return InputError(f"{self.file}, line {self.line(key)}: {problem}.")

    def only(self, keys: Collection[str], explain: Callable[[str], str | None] = lambda _: None) -> None:
        """`explain` may know why a key is not among them."""
        for key in self.values:
            if key not in keys:
                near = get_close_matches(key.lower()[:100], list(keys), 1, 0.75)
                cure = f"Did you mean '{near[0]}'? " if near else ""
                unknown = f"there is no key '{shown(key)}' here. {cure}The keys are: {', '.join(keys)}"
                raise self.error(key, explain(key) or unknown)

    def get(self, key: str, default: _Value) -> _Value:
        """Of the default's type."""
        value: Any = self.values.get(key, default)
        if type(default) is float and type(value) is int and abs(value) < 1e300:
            value = float(value)
        if type(value) is not type(default):
            raise self.error(key, f"{key} must be {_WANTED[type(default)]}, not {shown(repr(value))}")
        return value

    def number(self, key: str, default: float, lowest: float, highest: float) -> float:
        value = self.get(key, default)
        if not lowest <= value <= highest:
            raise self.error(key, f"{key} must lie between {lowest:,.10g} and {highest:,.10g}")
        return value

    def texts(self, key: str) -> list[str]:
        value = self.values.get(key, [])
        items = value if isinstance(value, list) else [value]
        if not all(type(each) in (str, int) and str(each).strip() for each in items):
            raise self.error(key, f"{shown(key)} must be text in quotes, or a list of such")
        return [str(each).strip() for each in items]

    def rows(self, key: str) -> list[Row]:
        """Those of `[key]` or `[[key]]`."""
        value = self.values.get(key, [])
        if isinstance(value, dict):
            return [Row(self.file, value, (*self.path, key), self.lines)]
        if not isinstance(value, list) or not all(isinstance(each, dict) for each in value):
            table = ".".join(str(part) for part in (*self.path, key) if isinstance(part, str))
            raise self.error(key, f"{key} must be a table. Write [[{table}]] on a line, and its keys below")
        return [Row(self.file, each, (*self.path, key, at), self.lines) for at, each in enumerate(value)]


def _lines_of(text: str) -> dict[_Path, int]:
    lines: dict[_Path, int] = {}
    latest: dict[_Path, int] = {}  # of each array of tables
    table: _Path = ()
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*(\[\[?)([\w .-]+)\]", line):
            *parents, last = (name.strip() for name in header[2].split("."))
            table = ()
            for name in parents:
                table = (*table, name, latest[*table, name]) if (*table, name) in latest else (*table, name)
            table = (*table, last)
            lines.setdefault(table, number)
            if header[1] == "[[":
                latest[table] = latest.get(table, -1) + 1
                table = (*table, latest[table])
                lines[table] = number
        elif assigned := re.match(r"""\s*["']?([\w -]+?)["']?\s*[=.]""", line):
            lines.setdefault((*table, assigned[1]), number)
    return lines
