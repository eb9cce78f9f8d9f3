"""A fleet: each vehicle's charger and battery, as stated or else by default."""

from __future__ import annotations

from datetime import tzinfo

import numpy as np
import pandas as pd
import xarray as xr

from ..clock import DAY, HOUR, from_wall, to_wall
from ..formulation import Array
from .history import History

DEFAULTS = {
    "max_kw": 7.4,
    "efficiency": 0.95,
    "min_kwh": 10.0,
    "max_kwh": 51.0,
    "initial_kwh": np.nan,
    "kwh_per_km": 0.137,
}
FLOOR_SHARE = 0.2
MAX_INFERRED_KW = 350.0
WALLBOX_KW = 22.0
READY_BY = [f"ready_by_{weekday}" for weekday in range(7)]
"""Columns of the fleet table: seconds after midnight, from Monday on."""
VOLTS = 230.0
MOST_ON_ONE_PHASE_KW, MOST_ON_THREE_PHASES_KW = 7.5, 44.0
_BELIEVED_ALONE_KW = 50.0  # up to here, one visit to a fast charger explains it
_LONE_FACTOR = 3
_SHORTEST_HOURS = 0.25  # over less, times rounded to the minute make any rate look high


def fleet_of(history: History, stated: pd.DataFrame | None) -> xr.Dataset:
    """Every quantity for every vehicle of the history. A rating is inferred from that history alone."""
    table = (pd.DataFrame(columns=list(DEFAULTS), dtype=float) if stated is None else stated).reindex(history.vehicles)
    values = {name: table[name].to_numpy(float) for name in DEFAULTS}
    defaults: dict[str, float | np.ndarray] = dict(DEFAULTS)
    if history.kind == "sessions" and len(history):
        rate_kw = rates_kw(history)
        lone, next_kw = lone_rates(history, rate_kw, _BELIEVED_ALONE_KW)
        rate_kw[lone] = next_kw
        fastest_kw = np.maximum.reduceat(rate_kw, history.first_records)
        defaults["max_kw"] = np.clip(fastest_kw, DEFAULTS["max_kw"], MAX_INFERRED_KW)
    arrays = {name: ("vehicle", np.where(np.isnan(value), defaults[name], value)) for name, value in values.items()}
    return xr.Dataset(arrays, {"vehicle": history.vehicles})


def rates_kw(history: History) -> Array:
    return np.asarray(history.amount / np.maximum((history.end - history.start) / HOUR, _SHORTEST_HOURS))


def lone_rates(history: History, rate_kw: Array, above_kw: float) -> tuple[Array, Array]:
    """The sessions that are several times as fast as any other of their vehicle, and the rate of that other."""
    fast = np.flatnonzero(rate_kw > above_kw)
    if not len(fast):
        return fast, rate_kw[fast]
    fast = fast[rate_kw[fast] == np.maximum.reduceat(rate_kw, history.first_records)[history.vehicle[fast]]]
    fast = fast[np.unique(history.vehicle[fast], return_index=True)[1]]
    others_kw = rate_kw.copy()
    others_kw[fast] = 0
    next_kw = np.maximum.reduceat(others_kw, history.first_records)[history.vehicle[fast]]
    is_lone = (next_kw > 0) & (rate_kw[fast] > _LONE_FACTOR * next_kw)
    return fast[is_lone], next_kw[is_lone]


def sites_of(history: History, stated: pd.DataFrame | None) -> Array:
    """Each vehicle's site: the fleet table's, else that of its latest record that names one, else ""."""
    sites = np.full(len(history.vehicles), "", dtype=object)
    if history.site is not None and len(history):
        named = np.where(history.site != "", np.arange(len(history)), -1)
        latest = np.maximum.reduceat(named, history.first_records)
        sites[latest >= 0] = history.site[latest[latest >= 0]]
    if stated is not None and "site" in stated:
        given = stated["site"].reindex(history.vehicles).fillna("").to_numpy(object)
        sites = np.where(given != "", given, sites)
    return sites


def discharge_of(history: History, stated: pd.DataFrame | None, max_kw: Array) -> Array:
    """The kW at which each vehicle may discharge: as stated, where 0 opts it out, else its charging rating."""
    given = stated_for(stated, history.vehicles, "discharge_kw")
    return np.where(np.isnan(given), max_kw, given)


def stated_for(stated: pd.DataFrame | None, names: pd.Index, columns: str | list[str]) -> Array:
    """NaN where the fleet table does not say."""
    table = (pd.DataFrame() if stated is None else stated).reindex(names, columns=np.atleast_1d(columns))
    return np.asarray(table[columns].to_numpy(float))


def ready_by(stated: pd.DataFrame | None, names: pd.Index, after: Array, zone: tzinfo) -> Array:
    """Each car's first standing ready-by time after that moment; NaN if it has none."""
    if stated is None or READY_BY[0] not in stated:
        return np.full(len(names), np.nan)
    return next_ready_by(stated_for(stated, names, READY_BY), after, zone)


def next_ready_by(seconds: Array, after: Array, zone: tzinfo) -> Array:
    """The same from `seconds` after midnight, by car and weekday."""
    wall = to_wall(after.astype(np.int64), zone)
    days = (wall // DAY)[:, None] + np.arange(8)
    times = days * DAY + np.take_along_axis(seconds, (days + 3) % 7, axis=1)
    first = np.where(times > wall[:, None], times, np.inf).min(axis=1)
    is_set = np.isfinite(first)
    return np.where(is_set, from_wall(np.where(is_set, first, wall).astype(np.int64), zone)[0], np.nan)


def usual_phases(max_kw: Array) -> Array:
    """By the rating alone; 0 for DC."""
    return np.select([max_kw <= MOST_ON_ONE_PHASE_KW, max_kw <= MOST_ON_THREE_PHASES_KW], [1, 3], 0)


def floor_kw(min_amps: Array | float, phases: Array, volts: Array | float = VOLTS) -> Array:
    """Chargers are told their current to a tenth of an ampere."""
    return np.asarray(np.ceil(np.multiply(min_amps, 10) - 1e-9) / 10 * volts / 1000 * phases)
