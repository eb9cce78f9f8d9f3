"""Sites as a configuration file describes them, in `[site.NAME]`. A fuse that is misread protects nothing."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ...domain.circuits import Circuit, chain, circuit_name, phases_of
from ...domain.fleet import VOLTS
from ...domain.site import NO_LIMIT, Site, site_key
from ...domain.timetable import Timetable
from ...errors import listed, shown
from ..live.wiring import require_a_tree
from .keys import Keys, Table
from .sources import Dimming, LiveMeter, read_dimming, read_live_meter

_MOST_SOCKETS = 32


class Described(NamedTuple):
    """A site, and the files and sources that it names."""

    site: Site
    tariff: str | None
    meter_file: str | None
    meter_includes_cars: bool
    live_meters: dict[str, LiveMeter]
    """By the circuit's full name; blank for the site's own."""
    dimming: Dimming | None


def read_described(sites: Mapping[str, Any], where: Callable[[Keys], str] = ".".join) -> list[Described]:
    """`where` names the place of some nested keys."""
    tables, found, chargers = (
        Table({"site": sites}, (), where).tables("site"),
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


def _site(name: str, table: Table) -> Described:
    table.only("limit", "export_limit", "volts", "tariff", "meter", "dimming", "circuit", "charger")
    (limit_kw, limit_amps), volts = table.limits(), table.number("volts", 100, 1000)
    own = {key: circuit_name(name, key) for key, _ in table.tables("circuit")}
    # A connection in amperes is the main fuse, and all else stands behind it.
    root = "" if math.isnan(limit_amps) else name
    circuits = {name: Circuit(limit_amps=limit_amps, volts=volts, site=name)} if root else {}
    places = dict.fromkeys(circuits, table)
    members = [(kind, *pair) for kind in ("circuit", "charger") for pair in table.tables(kind)]
    for kind, key, each in members:
        behind = "parent" if kind == "circuit" else "circuit"
        each.only(
            behind, "limit", "lines", "volts", *(("rating", "sockets", "phases") if kind == "charger" else ("meter",))
        )
        if (parent := each.value(behind, str)) is not None and parent not in own:
            each.refuse(f"there is no circuit '{shown(parent)}'. The site's are: {listed(own) or 'none'}.", behind)
        if (full := own[key] if kind == "circuit" else key) in circuits:
            each.refuse("a charger may not be named as its site. Rename one.")
        own_volts = each.number("volts", 100, 1000, volts if parent is None else math.nan)
        circuits[full] = Circuit(own.get(parent, root), *each.limits(), each.lines(), own_volts, name)
        places[full] = each
    require_a_tree(circuits, lambda key: places[key].place)
    circuits |= {key: _charger(circuits, key, each) for key, each in table.tables("charger")}
    meter, export_kw = table.table("meter"), table.kw("export_limit")
    metered = {"": table} | {own[key]: each for key, each in table.tables("circuit")}
    live = {
        key: read_live_meter(each.table("meter"), is_a_sites=not key)
        for key, each in metered.items()
        if "meter" in each
    }
    imported, exported = (NO_LIMIT if math.isnan(kw) else Timetable.constant(kw) for kw in (limit_kw, export_kw))
    site = Site(name, import_limit=imported, export_limit=exported, circuits=circuits)
    return Described(
        site,
        table.value("tariff", str),
        meter.value("file", str),
        bool(meter.value("includes_cars", bool)),
        {key: each for key, each in live.items() if each is not None},
        read_dimming(table.table("dimming")) if "dimming" in table else None,
    )


def _charger(circuits: dict[str, Circuit], name: str, table: Table) -> Circuit:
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
