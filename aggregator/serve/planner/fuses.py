"""The limits on every socket, with a car or without, and what each may have if we stop."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ...controller import Limits
from ...controller.limits import DRAWING, site_room_kw
from ...domain.fleet import floor_kw
from ...domain.grid import Grid
from ...formulation import Array
from ...operation.chargers import LiveChargers
from ...operation.wiring import building_amps, every_limit, placed
from ..clock import QUARTER, quarter_of
from .input_cache import InputCache
from .messages import Building, Fuses, Question, Socket

_ROUNDS = 40


def wiring_table(sockets: list[Socket]) -> pd.DataFrame:
    columns = {
        "charge_point": [each.charger for each in sockets],
        "connector": [float(each.connector) for each in sockets],
        "site": [each.site for each in sockets],
        "phases": [each.phases for each in sockets],
    }
    return pd.DataFrame({**columns, "evse": np.nan, "circuit": "", "lines": "", "has_no_site": False})


def buildings_now(question: Question, grid: Grid, chargers: LiveChargers) -> tuple[dict[str, Building], list[str]]:
    """With a load for each that has any: by its live meter, by a file that covers now, or else its highest."""
    found, alerts, now = {}, [], np.array([question.now, question.now + 1])
    for site in grid.connections[:-1]:
        live = question.buildings.get(site.name)
        if live is None or (live.highest_kw is None and site.load is None):
            continue
        stated_kw = 0.0 if site.load is None else float(np.nanmax(site.load.values))
        live = live._replace(highest_kw=max(live.highest_kw or 0.0, stated_kw, 0.0))
        if live.highest_amps is not None:
            even_amps = building_amps(np.array([stated_kw]), None, chargers).max()
            live = live._replace(highest_amps=max(live.highest_amps, float(even_amps)))
        if question.buildings[site.name].highest_kw is None and not np.isnan(known_kw := site.known_load_kw(now)[0]):
            live = live._replace(load_kw=float(known_kw))
        elif live.load_kw is None:
            live = live._replace(load_kw=live.highest_kw, amps=_on_each_line(live.highest_amps))
            alerts.append(
                f"The meter of '{site.name}' is silent, so the building counts with its highest load, "
                f"{live.highest_kw:.1f} kW. Post its readings to /api/meter."
            )
        found[site.name] = live
    return found, alerts


def fuses_of(question: Question, known: InputCache, buildings: dict[str, Building]) -> tuple[Fuses, list[str]]:
    grid, chargers = known.forecaster.grid, known.request
    sockets = placed(wiring_table(question.sockets), grid, known.circuits)
    quarters = np.arange(quarter_of(question.now) + QUARTER, question.until, QUARTER)
    edges = np.concatenate([[question.now], quarters, [question.until]])
    by_site = [buildings.get(site, Building(0.0, None, 0.0)) for site in grid.sites]

    def limits(connection_kw: Array, load_kw: list[float | None], amps: list[tuple[float, ...] | None]) -> Limits:
        building_kw = np.outer(np.array(load_kw, float), np.ones(connection_kw.shape[2]))
        measured = {site: each for site, each in zip(grid.sites, amps, strict=True) if each is not None}
        room_kw = site_room_kw(connection_kw, building_kw)
        return every_limit(sockets, grid, known.circuits, chargers, room_kw, building_kw, measured)

    connection_kw = grid.connection_kw(edges, strict=False)
    lowest_kw = connection_kw.min(axis=2, keepdims=True)
    # A limit that changes with time may be lower later. With none at any time, there is no such limit to count.
    week_kw = grid.connection_kw(np.array([question.now, question.now + 7 * 96 * QUARTER]), strict=False)
    both_kw = np.concatenate([connection_kw, np.minimum(lowest_kw, week_kw)], axis=2)
    soon = limits(both_kw, [each.load_kw for each in by_site], [each.amps for each in by_site])
    later = limits(
        both_kw, [each.highest_kw for each in by_site], [_on_each_line(each.highest_amps) for each in by_site]
    )
    capacity = np.concatenate([soon.capacity[:, :, :-1], later.capacity[:, :, -1:]], axis=2)
    astray = dict(zip(sockets["charge_point"], sockets["astray"], strict=True))
    alerts = [
        f"The place of {name} is not known, so it counts against every limit: {_cure(why)}"
        for name, why in astray.items()
        if why
    ]
    return Fuses(edges, replace(soon, capacity=capacity)), alerts


def even_shares(
    limits: Limits, taken_kw: Array, groups: list[list[int]], sockets: list[Socket], chargers: LiveChargers
) -> Array:
    """By socket, the same for all of a group: the least current for as many as fit, and the rest evenly.

    `limits` have one period, of which `taken_kw` is spoken for.
    """
    weights = limits.weights.toarray()
    room = np.maximum(limits.capacity[DRAWING, :, 0] - taken_kw @ weights, 0)
    by_group = np.array([weights[rows].sum(axis=0) for rows in groups]).reshape(len(groups), len(limits))
    heads = [sockets[rows[0]] for rows in groups]
    most_kw, phases = np.array([each.max_kw for each in heads]), np.array([each.phases for each in heads])
    least_kw = np.minimum(floor_kw(chargers.min_amps, phases, chargers.volts), most_kw)
    share_kw, is_open = np.zeros(len(groups)), np.zeros(len(groups), bool)
    for group, load in enumerate(by_group * least_kw[:, None]):
        if (load <= room + 1e-9).all():
            room, share_kw[group], is_open[group] = room - load, least_kw[group], True
    for _ in range(_ROUNDS):
        is_open &= (share_kw < most_kw - 1e-9) & ~(by_group[:, room < 1e-9] > 0).any(axis=1)
        if not is_open.any():
            break
        load = is_open @ by_group
        step_kw = min((room[load > 0] / load[load > 0]).min(initial=np.inf), most_kw.max())
        more_kw = np.minimum(step_kw, most_kw - share_kw) * is_open
        share_kw, room = share_kw + more_kw, room - more_kw @ by_group
    found = np.zeros(len(sockets))
    for rows, kw in zip(groups, share_kw, strict=True):
        found[rows] = kw
    return found


def fallbacks_kw(sockets: list[Socket], fuses: Fuses, chargers: LiveChargers) -> dict[str, float]:
    """For each charger that can be told, beside the most that the others may ever draw."""
    groups: dict[str, list[int]] = {}
    for row, socket in enumerate(sockets):
        if socket.is_steerable:
            groups.setdefault(socket.charger, []).append(row)
    taken_kw = np.array([0.0 if each.is_steerable else each.reserved.kw[-1] for each in sockets])
    shares_kw = even_shares(fuses.limits.during(-1), taken_kw, list(groups.values()), sockets, chargers)
    return {name: float(shares_kw[rows[0]]) for name, rows in groups.items()}


def _on_each_line(amps: float | None) -> tuple[float, ...] | None:
    return None if amps is None else (amps,) * 3


def _cure(astray: str) -> str:
    return "give it its site." if "names no site" in astray else astray
