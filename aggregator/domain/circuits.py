"""A site's wiring: a tree of fuses, with the chargers as its leaves."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

MAX_DEPTH = 16


class Circuit(NamedTuple):
    """A number that is not stated is NaN."""

    parent: str = ""
    limit_kw: float = math.nan
    limit_amps: float = math.nan
    """On each line."""
    lines: str = ""
    """The grid's line on each of a charger's terminals, such as `231`; or `1-2` for one between two lines."""
    volts: float = math.nan
    """Across each of a charger's phases."""
    site: str = ""
    """Blank where only the cars behind it tell."""
    sockets: int = 0
    """Of a charger that is described, like the next two."""
    rating_kw: float = math.nan
    phases: float = math.nan


Circuits: TypeAlias = Mapping[str, Circuit]


def chain(circuits: Circuits, name: str) -> list[str]:
    """A circuit and those that it stands behind, from the inside out."""
    names: list[str] = []
    while name and len(names) <= MAX_DEPTH:
        names.append(name)
        name = circuits[name].parent
    return names


def circuit_name(site: str, name: str) -> str:
    """Sites may each have a circuit of the same name."""
    return f"{name} at {site}"


def leaves(circuits: Circuits) -> list[str]:
    parents = {each.parent for each in circuits.values()}
    return [name for name in circuits if name not in parents]


def wiring_at(circuits: Circuits, name: str) -> Circuit:
    """A circuit, with the lines and the voltage that it takes from those around it."""
    around = [circuits[each] for each in chain(circuits, name)] or [Circuit()]
    lines = next((each.lines for each in around if each.lines), "")
    return around[0]._replace(lines=lines, volts=next((each.volts for each in around if each.volts > 0), math.nan))


def row_of(circuits: Circuits, charge_point: str, socket: float, otherwise: str = "") -> str:
    """The innermost that a socket stands behind; blank if it has none."""
    return next((each for each in (f"{charge_point}/{socket:.0f}", charge_point, otherwise) if each in circuits), "")


def socket_of(name: str) -> tuple[str, int]:
    """The charge point and the connector of `post/2`, or of `post`."""
    point, _, number = name.rpartition("/")
    return (point, int(number)) if point and number.isdecimal() and len(number) < 5 else (name, 1)


def is_between_lines(lines: str) -> bool:
    return "-" in lines


def phases_of(lines: str) -> int:
    """The most that a car can use there; 0 if the lines are not known."""
    return 1 if is_between_lines(lines) else len(lines)


def loaded_lines(lines: str, phases: int) -> str:
    """Those that a car on so many phases uses; blank if that is not known. A DC charger has 0, and uses all."""
    if is_between_lines(lines):
        return lines
    return lines[: phases or 3] if len(lines) >= (phases or 3) else "123" if phases in (0, 3) else ""
