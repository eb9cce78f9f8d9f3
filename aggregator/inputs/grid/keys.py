"""A table of a configuration file, whose every refusal says where it stands."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, NoReturn, TypeAlias

from ...errors import InputError, shown
from ...options import one_of
from ..live.wiring import as_lines

Keys: TypeAlias = tuple[str, ...]
KW_PER_UNIT = {"W": 1e-3, "kW": 1.0, "kw": 1.0, "KW": 1.0, "MW": 1e3}
_QUANTITY = re.compile(r"\s*(\d+(?:\.\d+|,\d\d?)?)\s*([A-Za-z]+)\s*")


class Table:
    def __init__(self, values: Mapping[str, Any], keys: Keys, where: Callable[[Keys], str]) -> None:
        self.values, self._keys, self._where = values, keys, where

    @property
    def place(self) -> str:
        return self._where(self._keys)

    def refuse(self, why: str, *key: str) -> NoReturn:
        raise InputError(f"{self._where((*self._keys, *key))}: {why}")

    def __contains__(self, key: str) -> bool:
        return self._spelled(key) in self.values

    def over(self, defaults: Mapping[str, Any]) -> Table:
        """With those where it says nothing itself, also within its tables."""
        values = dict(self.values)
        for key, usual in defaults.items():
            own = values.setdefault(self._spelled(key), usual)
            if isinstance(own, Mapping) and isinstance(usual, Mapping):
                values[self._spelled(key)] = self.table(key).over(usual).values
        return Table(values, self._keys, self._where)

    def only(self, *known: str) -> None:
        for key in self.values:
            if key != self._spelled(key.replace("-", "_")):
                self.refuse("it is set twice, with - and with _. Keep one.", key)
            if key.replace("-", "_") not in known:
                self.refuse(
                    f"there is no such key. The nearest is '{get_close_matches(key[:100], known, 1, 0)[0]}'.", key
                )

    def value(self, key: str, kind: type) -> Any:
        key = self._spelled(key)
        if (value := self.values.get(key)) is not None and not isinstance(value, kind):
            wanted = {str: "text in quotes", bool: "true or false", Mapping: "a table of keys"}[kind]
            self.refuse(f"must be {wanted}, not {shown(repr(value))}.", key)
        return value

    def choice(self, key: str, choices: Sequence[str], otherwise: str | None = None) -> str:
        """Without an `otherwise`, it must be stated."""
        value, known = self.value(key, str), one_of([f'"{each}"' for each in choices])
        if value is None:
            return otherwise or self.refuse(f"state its {key}: {known}.")
        return str(value) if value in choices else self.refuse(f"'{shown(value)}' is not known. Write {known}.", key)

    def one(self, *keys: str) -> str:
        """Which of those is stated; blank if none is."""
        first, *others = [key for key in keys if key in self] or [""]
        return self.refuse(f"it has both {first} and {others[0]}. Keep one.") if others else first

    def table(self, key: str) -> Table:
        return Table(self.value(key, Mapping) or {}, (*self._keys, self._spelled(key)), self._where)

    def each(self, key: str) -> list[Table]:
        """From one table, or a list of them."""
        given = self.values.get(key, [])
        return [
            Table({key: one}, self._keys, self._where).table(key)
            for one in (given if isinstance(given, list) else [given])
        ]

    def tables(self, key: str) -> Iterator[tuple[str, Table]]:
        inner = self.table(key)
        return ((name, inner.table(name)) for name in inner.values)

    def number(
        self, key: str, lowest: float, highest: float, otherwise: float = math.nan, *, whole: bool = False
    ) -> float:
        if (value := self.values.get(key := self._spelled(key))) is None:
            return otherwise
        if type(value) not in ((int,) if whole else (int, float)) or not lowest <= value <= highest:
            self.refuse(f"must be a {'whole ' * whole}number from {lowest} to {highest}, without quotes.", key)
        return float(value)

    def lines(self) -> str:
        if (text := self.value("lines", str)) is None:
            return ""
        return as_lines(text) or self.refuse(f"'{shown(text)}' names no lines. Write L2, L2 L3 L1, or L1-L2.", "lines")

    def limits(self, key: str = "limit") -> tuple[float, float]:
        """In kW and in amperes, from one quantity or a list of both; NaN for what is not stated."""
        key, found = self._spelled(key), dict[str, float]()
        given = self.values.get(key, [])
        for text in given if isinstance(given, list) else [given]:
            match = _QUANTITY.fullmatch(text) if isinstance(text, str) else None
            if match is None or match[2] not in (*KW_PER_UNIT, "A"):
                self.refuse(f'{shown(repr(text))} has no clear number and unit. Write it as "50 kW" or "63 A".', key)
            if (unit := "A" if match[2] == "A" else "kW") in found:
                self.refuse(f"there are two in {unit}. Keep one.", key)
            found[unit] = float(match[1].replace(",", ".")) * KW_PER_UNIT.get(match[2], 1.0)
        return found.get("kW", math.nan), found.get("A", math.nan)

    def kw(self, key: str) -> float:
        """NaN if it is not stated."""
        kw, amps = self.limits(key)
        return kw if math.isnan(amps) else self.refuse('write it in kW, such as "30 kW".', self._spelled(key))

    def _spelled(self, key: str) -> str:
        return key if key in self.values else key.replace("_", "-")
