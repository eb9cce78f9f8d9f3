"""A day-ahead schedule as profiles that chargers can follow."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..clock import HOUR
from ..control.periods import MAX_CELLS
from ..controller import Cars, Limit, Limits, Setpoints
from ..controller.current_floor import above_floor
from ..controller.nearest import nearest
from ..domain.fleet import DEFAULTS
from ..errors import InputError, counted, listed
from ..formulation import Array
from ..inputs.live.cars import UNREADABLE
from ..inputs.live.sheet import place
from .chargers import Chargers, about_car, completed, require_a_sound_row
from .messages import day_ahead_level
from .profiles import Profiles, as_profiles, make_offers

_UNSTATED = {
    **dict.fromkeys(("max_kw", "phases", "connector", "evse", "min_amps", "volts"), np.nan),
    **dict.fromkeys(("charge_point", "lines", "current_type", "fault"), ""),
    "unclear_phase": False,
}


def schedule_profiles(schedule: pd.DataFrame, stated: pd.DataFrame | None, chargers: Chargers) -> Profiles:
    """`stated` is what a table says of each car's charger."""
    edges = np.unique(schedule[["start", "end"]])
    cars, notes = _cars(schedule, stated)
    if len(cars) * len(edges) > MAX_CELLS:
        raise InputError(
            f"{schedule['file'].iloc[0]} is past the limit of {MAX_CELLS:,} car-periods. Give one day at a time."
        )
    cars, problems = completed(cars, chargers, phases_matter=True)
    require_a_sound_row(cars)
    cars = cars.assign(is_held=cars["socket"] == UNREADABLE)
    problems += (
        about_car(car, f"{car.fault} It gets no profile." if car.is_held else car.fault)
        for _, car in cars[cars["fault"] != ""].iterrows()
    )
    ratings = {"floor_kw": cars["floor_kw"], "efficiency": DEFAULTS["efficiency"]}
    boundless = Cars.of(np.full(len(cars), np.inf), cars["max_kw"], (edges[-1] - edges[0]) / HOUR, **ratings)
    planned = Setpoints(boundless, edges, _power_kw(schedule, edges))
    peak_kw = max(np.maximum(sign * planned.power_kw, 0).sum(axis=0).max() for sign in (1, -1))
    if chargers.site_limit_kw is not None and peak_kw > chargers.site_limit_kw + 1e-6:
        raise InputError(f"The schedule peaks at {peak_kw:,.1f} kW, above --site-limit-kw. Plan with that limit.")
    fleet_kw = [] if chargers.site_limit_kw is None else [chargers.site_limit_kw]
    limits = Limits.of((Limit(np.arange(len(cars)), 1.0, kw, kw) for kw in fleet_kw), len(cars), len(edges) - 1)
    # No car needs more than the highest level to which its schedule takes it.
    needing = replace(boundless, need_kwh=planned.gained_kwh.max(axis=1, initial=0))
    ideal = Setpoints(needing, edges, np.minimum(planned.power_kw, needing.max_kw[:, None]))
    # A schedule does not say when a car is at home, only when it should charge.
    is_usable = ideal.power_kw != 0
    usable = nearest(
        above_floor(ideal, limits, is_usable), ideal, ideal.gained_kwh[:, -1], ideal.hours * is_usable, limits
    )
    lost_kwh = planned.gained_kwh[:, -1] - usable.gained_kwh[:, -1]
    if (has_lost := lost_kwh > 1e-3).any():
        problems.append(
            f"{lost_kwh[has_lost].sum():,.2f} kWh of the schedule does not fit above the current floor and within the "
            f"ratings and the site limit: {listed(cars['vehicle'][has_lost])}."
        )
    free = limits.less(usable.power_kw * cars["is_held"].to_numpy()[:, None])
    offers = make_offers(usable, cars, free, chargers, day_ahead_level=day_ahead_level(*edges[[0, -1]].tolist()))
    return Profiles(as_profiles(offers.each), (*notes, *offers.reshaped), problems=(*problems, *offers.cut_short))


def _cars(schedule: pd.DataFrame, stated: pd.DataFrame | None) -> tuple[pd.DataFrame, list[str]]:
    scheduled = schedule.groupby("vehicle").agg({"max_kw": "max", "power_kw": "max", "file": "first", "line": "first"})
    cars, notes = scheduled[["file", "line"]].assign(**_UNSTATED), []
    if stated is not None:
        known = stated.assign(volts=np.nan)[stated["vehicle"].isin(cars.index)].set_index("vehicle")[cars.columns]
        if len(unlisted := cars.index.difference(known.index)):
            notes.append(
                f"{counted(len(unlisted), 'vehicle')} not in the table of chargers, and given the defaults: "
                f"{listed(unlisted)}."
            )
        cars = pd.concat([known, cars.loc[unlisted]]).loc[cars.index]
    max_kw = cars["max_kw"].fillna(scheduled["max_kw"]).fillna(scheduled["power_kw"].clip(DEFAULTS["max_kw"]))
    if (too_fast := scheduled["power_kw"] > max_kw + 1e-6).any():
        car = scheduled[too_fast].iloc[0]
        raise InputError(
            f"{place(car)}: the schedule gives {listed([car.name])} more than its {max_kw[car.name]:g} kW. Plan "
            "with that rating."
        )
    unknown = {"transaction": "", "reading_kw": np.nan}
    return cars.assign(max_kw=max_kw, **unknown).reset_index(), notes


def _power_kw(schedule: pd.DataFrame, edges: Array) -> Array:
    rows = schedule.groupby("vehicle").ngroup()
    power_kw = np.zeros((rows.max() + 1, len(edges) - 1))
    first, stop = (np.searchsorted(edges, schedule[name]) for name in ("start", "end"))
    for row, begin, end, kw in zip(rows, first, stop, schedule["power_kw"], strict=True):
        power_kw[row, begin:end] = kw if abs(kw) > 1e-6 else 0.0
    return power_kw
