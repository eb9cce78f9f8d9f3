"""Sites as a configuration file describes them, in `[site.NAME]`. A fuse that is misread protects nothing."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Mapping
from difflib import get_close_matches
from typing import Any, NamedTuple, NoReturn, TypeAlias

from ...domain.circuits import Circuit, chain, circuit_name, phases_of
from ...domain.fleet import VOLTS
from ...domain.site import NO_LIMIT, Site, site_key
from ...domain.timetable import Timetable
from ...errors import InputError, listed, shown
from ..live.wiring import as_lines, require_a_tree

Keys: TypeAlias = tuple[str, ...]
_KW = {"W": 1e-3, "kW": 1.0, "kw": 1.0, "KW": 1.0, "MW": 1e3}
_QUANTITY = re.compile(r"\s*(\d+(?:\.\d+|,\d\d?)?)\s*([A-Za-z]+)\s*")
_MOST_SOCKETS = 32


class Described(NamedTuple):
    """A site, and the files that it names."""

    site: Site
    tariff: str | None
    meter_file: str | None
    meter_includes_cars: bool


def read_described(sites: Mapping[str, Any], where: Callable[[Keys], str] = ".".join) -> list[Described]:
    """`where` names the place of some nested keys."""
    tables, found, chargers = (
        _Table({"site": sites}, (), where).tables("site"),
        dict[str, Described](),
        dict[str, str](),
    )
    for name, table in tables:
        if (other := found.get(site_key(name))) or not name.strip():
            table.refuse(f"this is '{shown(other.site.name)}' again. Keep one." if other else "a site needs a name.")
        found[site_key(name)] = described = _site(name, table)
        for charger in (key for key, each in described.site.circuits.items() if each.sockets):
            if chargers.setdefault(charger, name) != name:
                table.table("charger").table(charger).refuse(f"it is at '{shown(chargers[charger])}' too. Keep one.")
    return list(found.values())


def _site(name: str, table: _Table) -> Described:
    table.only("limit", "export_limit", "volts", "tariff", "meter", "circuit", "charger")
    (limit_kw, limit_amps), volts = table.limits(), table.number("volts", 100, 1000)
    own = {key: circuit_name(name, key) for key, _ in table.tables("circuit")}
    # A connection in amperes is the main fuse, and all else stands behind it.
    root = "" if math.isnan(limit_amps) else name
    circuits = {name: Circuit(limit_amps=limit_amps, volts=volts, site=name)} if root else {}
    places = dict.fromkeys(circuits, table)
    members = [(kind, *pair) for kind in ("circuit", "charger") for pair in table.tables(kind)]
    for kind, key, each in members:
        behind = "parent" if kind == "circuit" else "circuit"
        each.only(behind, "limit", "lines", "volts", *(("rating", "sockets", "phases") if kind == "charger" else ()))
        if (parent := each.value(behind, str)) is not None and parent not in own:
            each.refuse(f"there is no circuit '{shown(parent)}'. The site's are: {listed(own) or 'none'}.", behind)
        if (full := own[key] if kind == "circuit" else key) in circuits:
            each.refuse("a charger may not be named as its site. Rename one.")
        own_volts = each.number("volts", 100, 1000, volts if parent is None else math.nan)
        circuits[full] = Circuit(own.get(parent, root), *each.limits(), each.lines(), own_volts, name)
        places[full] = each
    require_a_tree(circuits, lambda key: places[key].place)
    circuits |= {key: _charger(circuits, key, each) for key, each in table.tables("charger")}
    meter = table.table("meter")
    meter.only("file", "includes_cars")
    if meter.values and meter.value("includes_cars", bool) is None:
        meter.refuse("say whether the meter counts the cars too, as includes_cars = true or false.")
    export_kw, export_amps = table.limits("export_limit")
    if not math.isnan(export_amps):
        table.refuse('write it in kW, such as "30 kW".', "export_limit")
    imported, exported = (NO_LIMIT if math.isnan(kw) else Timetable.constant(kw) for kw in (limit_kw, export_kw))
    site = Site(name, import_limit=imported, export_limit=exported, circuits=circuits)
    return Described(
        site, table.value("tariff", str), meter.value("file", str), bool(meter.value("includes_cars", bool))
    )


def _charger(circuits: dict[str, Circuit], name: str, table: _Table) -> Circuit:
    around = [circuits[each] for each in chain(circuits, name)]
    lines = next((each.lines for each in around if each.lines), "")
    phases = table.number("phases", 0, phases_of(lines) or 3, phases_of(lines) or math.nan, whole=True)
    rating_kw, amps = table.limits("rating")
    if not math.isnan(amps):
        if not phases > 0:
            table.refuse("amperes give no power without its lines or phases. State those, or write it in kW.", "rating")
        rating_kw = amps * phases * next((each.volts for each in around if each.volts > 0), VOLTS) / 1000
    if rating_kw == 0:
        table.refuse("must be above zero.", "rating")
    sockets = int(table.number("sockets", 1, _MOST_SOCKETS, 1, whole=True))
    return around[0]._replace(sockets=sockets, rating_kw=rating_kw, phases=phases)


class _Table:
    def __init__(self, values: Mapping[str, Any], keys: Keys, where: Callable[[Keys], str]) -> None:
        self.values, self._keys, self._where = values, keys, where

    @property
    def place(self) -> str:
        return self._where(self._keys)

    def refuse(self, why: str, *key: str) -> NoReturn:
        raise InputError(f"{self._where((*self._keys, *key))}: {why}")

    def only(self, *known: str) -> None:
        for key in self.values:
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

    def table(self, key: str) -> _Table:
        return _Table(self.value(key, Mapping) or {}, (*self._keys, key), self._where)

    def tables(self, key: str) -> Iterator[tuple[str, _Table]]:
        inner = self.table(key)
        return ((name, inner.table(name)) for name in inner.values)

    def number(self, key: str, lowest: int, highest: int, otherwise: float = math.nan, *, whole: bool = False) -> float:
        if (value := self.values.get(key)) is None:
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
            if match is None or match[2] not in (*_KW, "A"):
                self.refuse(f'{shown(repr(text))} has no clear number and unit. Write it as "50 kW" or "63 A".', key)
            if (unit := "A" if match[2] == "A" else "kW") in found:
                self.refuse(f"there are two in {unit}. Keep one.", key)
            found[unit] = float(match[1].replace(",", ".")) * _KW.get(match[2], 1.0)
        return found.get("kW", math.nan), found.get("A", math.nan)

    def _spelled(self, key: str) -> str:
        return key if key in self.values else key.replace("_", "-")
