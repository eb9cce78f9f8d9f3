"""Where each car stands among the sites and circuits, and the limits that the circuits make."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..controller import Limit
from ..domain.grid import Grid
from ..errors import shown
from ..formulation import Array
from ..inputs.live.wiring import Circuit, chain


def placed(cars: pd.DataFrame, grid: Grid, circuits: dict[str, Circuit]) -> pd.DataFrame:
    """With each car's innermost circuit and its lines, and in `astray` why its place is not known."""
    names, lines, astray = [], [], []
    site_is_unknown = ~cars["site"].isin(grid.sites) & ~cars["has_no_site"] & bool(len(grid.sites))
    for car, is_lost in zip(cars.itertuples(), site_is_unknown, strict=True):
        sockets = [f"{car.charge_point}/{number:.0f}" for number in (car.evse, car.connector) if number > 0]
        name = next((each for each in (*sockets[:1], car.charge_point, car.circuit) if each in circuits), "")
        names.append(name)
        lines.append(car.lines or next(filter(None, (circuits[each].lines for each in chain(circuits, name))), ""))
        if circuits and not name:
            astray.append(f"'{shown(car.circuit or car.charge_point)}' is not among the circuits. Add it there.")
        elif is_lost and car.site:
            astray.append(f"the site '{shown(car.site)}' is not in {grid.sites_source or 'the sites'}. Add it there.")
        else:
            astray.append("it names no site. Give one, here or in --fleet." if is_lost else "")
    return cars.assign(circuit=names, lines=pd.array(lines, dtype="str"), astray=pd.array(astray, dtype="str"))


def circuit_limits(cars: pd.DataFrame, circuits: dict[str, Circuit], volts: float, sites: Array) -> Iterator[Limit]:
    """A car whose circuit is not known counts against every one, and one whose lines are not, against every line.

    Cars that are yet to come to the `sites` count against a circuit that all others stand behind, evenly by line.
    """
    outermost = [name for name, circuit in circuits.items() if not circuit.parent]
    members: dict[str, list[int]] = {name: [] for name in circuits}
    for car, innermost in enumerate(cars["circuit"]):
        for name in chain(circuits, innermost) or circuits:
            members[name].append(car)
    phases = cars["phases"].replace(0, 3).to_numpy(int)  # a DC charger draws on all three
    amps_per_kw = 1000 / volts / phases
    used = [lines[:count] if len(lines) >= count else "123" for lines, count in zip(cars["lines"], phases, strict=True)]
    for name, circuit in circuits.items():
        layer, arriving = -4 * len(chain(circuits, name)), sites if outermost == [name] else ()
        if members[name] and not np.isnan(circuit.limit_kw):
            yield Limit(np.array(members[name]), 1.0, circuit.limit_kw, circuit.limit_kw, layer, arriving)
        on_lines = {tuple(car for car in members[name] if line in used[car]): int(line) for line in "321"}
        for behind, line in on_lines.items():
            if behind and not np.isnan(circuit.limit_amps):
                amps, weights = circuit.limit_amps, amps_per_kw[list(behind)]
                yield Limit(np.array(behind), weights, amps, amps, layer + line, arriving, 1000 / volts / 3)
