"""Where each car stands among the sites and circuits, and the limits that the circuits make."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from ..controller import Limit, Limits
from ..controller.limits import grid_limits
from ..domain.grid import Grid
from ..errors import shown
from ..formulation import Array
from ..inputs.live.wiring import Circuit, chain
from .chargers import LiveChargers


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


def building_amps(building_kw: Array, measured_amps: Sequence[float] | None, chargers: LiveChargers) -> Array:
    """Lines by periods. Later changes in the load fall evenly on the lines. Generation makes no room on a fuse."""
    even_amps = np.tile(building_kw * 1000 / chargers.volts / 3, (3, 1))
    if measured_amps is None:
        return np.asarray(np.maximum(even_amps, 0) * (1 + chargers.line_margin))
    return np.asarray(np.maximum(np.array(measured_amps)[:, None] + even_amps - even_amps[:, :1], 0))


def on_main_fuses(cars: pd.DataFrame, circuits: dict[str, Circuit], by_site: Mapping[str, Array]) -> dict[str, Array]:
    """Each building's amperes, by its main fuse: the circuit of the site's name, or else its cars' outermost."""
    found: dict[str, Array] = {}
    for site, amps in by_site.items():
        innermost = [site] if site in circuits else cars["circuit"][cars["site"] == site].unique()
        chains = [chain(circuits, name) for name in innermost if name]
        for name in chains[0] if site in circuits else {each[-1] for each in chains}:
            found[name] = found.get(name, 0) + amps
    return found


def circuit_limits(
    cars: pd.DataFrame, circuits: dict[str, Circuit], volts: float, sites: Array, taken_amps: Mapping[str, Array]
) -> Iterator[Limit]:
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
        on_lines: dict[tuple[int, ...], list[int]] = {}
        for line in (3, 2, 1):
            on_lines.setdefault(tuple(car for car in members[name] if str(line) in used[car]), []).append(line)
        for behind, lines in on_lines.items():
            if behind and not np.isnan(circuit.limit_amps):
                amps, weights = circuit.limit_amps, amps_per_kw[list(behind)]
                taken = taken_amps[name][np.array(lines) - 1].max(axis=0) if name in taken_amps else 0.0
                left = np.maximum(amps - taken, 0)
                yield Limit(np.array(behind), weights, left, amps, layer + lines[-1], arriving, 1000 / volts / 3)


def every_limit(
    cars: pd.DataFrame,
    grid: Grid,
    circuits: dict[str, Circuit],
    chargers: LiveChargers,
    room_kw: Array,
    building_kw: Array,
    measured_amps: Mapping[str, Sequence[float]],
) -> Limits:
    """On cars that are `placed`. One whose site is not known counts against every one."""
    site = grid.sites.get_indexer(cars["site"])
    anywhere = (site < 0) & ~cars["has_no_site"].to_numpy(bool)
    by_site = {
        name: building_amps(kw, measured_amps.get(name), chargers)
        for name, kw in zip(grid.sites, building_kw, strict=False)
        if circuits and (kw.any() or name in measured_amps)
    }
    every = [
        *circuit_limits(cars, circuits, chargers.volts, np.unique(site), on_main_fuses(cars, circuits, by_site)),
        *grid_limits(site, room_kw, chargers.site_limit_kw, anywhere),
    ]
    return Limits.of(every, len(cars), room_kw.shape[2], room_kw.shape[1])
