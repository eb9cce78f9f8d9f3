"""From the list of plugged-in cars to connectors and sessions; and what is wrong with its rows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..clock import DAY, MAX_RECORD_DAYS
from ..control.estimate import SETTLED_SECONDS
from ..control.snapshot import Memory
from ..domain.circuits import Circuit, loaded_lines, phases_of
from ..domain.fleet import DEFAULTS, ready_by
from ..domain.grid import Grid
from ..domain.sessions import ANY_SITE, NO_SITE, Connectors, Sessions
from ..errors import InputError, counted, listed, shown
from ..forecasting.forecaster import Forecaster
from ..formulation import Array
from ..inputs.live.cars import UNREADABLE
from ..ocpp.chargers import MOST_AMPS, Chargers, address_of
from .sent import Sent


def with_fleet(cars: pd.DataFrame, fleet: pd.DataFrame | None, grid: Grid) -> pd.DataFrame:
    """The fleet table fills what the list leaves blank. Only that table can say that a car is at no site."""
    numbers = ["max_kw", "discharge_kw", "efficiency", "at_once_kwh", "priority", "min_amps"]
    if "site_may_be_bay" in cars and not np.isin(grid.spelled(cars["site"][cars["site"] != ""]), grid.sites).any():
        cars = cars.assign(site=cars["site"].mask(cars["site_may_be_bay"], ""))  # a `location` that names no site
    if fleet is not None:
        known = fleet.reindex(index=cars["stated_name"], columns=[*numbers, "site"]).set_axis(cars.index)
        site = cars["site"].where(cars["site"] != "", known["site"].astype("str").fillna(""))
        cars = cars.assign(
            **{name: cars.get(name, known[name]).fillna(known[name]) for name in numbers},
            site=site,
            has_no_site=(site == "") & cars["stated_name"].isin(fleet.index) & known["site"].fillna("").ne("").any(),
        )
    else:
        cars = cars.assign(efficiency=np.nan, has_no_site=False)
    cars["site"] = np.where(cars["site"] == "", "", grid.spelled(cars["site"]))
    if len(grid.sites) == 1:
        cars["site"] = cars["site"].where((cars["site"] != "") | cars["has_no_site"], grid.sites[0])
    return cars.assign(efficiency=cars["efficiency"].fillna(DEFAULTS["efficiency"]))


def placed(cars: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    """With what the grid says of each car's charger, and in `unmapped` why its place is not known."""
    rows = []
    for car in cars.itertuples():
        socket = next((number for number in (car.evse, car.connector) if number > 0), 1)
        place = grid.place_of(car.charge_point, socket, car.site, car.circuit)
        if place.lacks_a_circuit:
            why = f"'{shown(car.circuit or car.charge_point)}' is not among the circuits. Add it there."
        elif place.site != ANY_SITE or car.has_no_site:
            why = ""
        elif car.site:
            why = f"the site '{shown(car.site)}' is not in {grid.sites_source or 'the sites'}. Add it there."
        else:
            why = "it names no site. Give one, here or in --fleet."
        site = NO_SITE if car.has_no_site and not place.wiring.site else place.site
        rows.append((place.circuit, site, why, car.lines or place.wiring.lines, *place.wiring))
    columns = ["circuit", "site_row", "unmapped", "own_lines", *Circuit._fields]
    found = pd.DataFrame(rows, cars.index, columns)
    return cars.assign(
        **found[["circuit", "site_row", "unmapped", "volts"]],
        site=cars["site"].where(found["site"] == "", found["site"]),
        lines=found["own_lines"].astype("str"),
        max_kw=np.fmin(cars["max_kw"], found["rating_kw"].astype(float)),
        phases=cars["phases"].fillna(found["phases"].where(found["phases"] > 0).astype(float)),
        current_type=cars["current_type"].mask(found["phases"] == 0, "DC"),
    )


def with_sound_departures(cars: pd.DataFrame, now: int) -> pd.DataFrame:
    is_too_late = cars["departure"] > now + (MAX_RECORD_DAYS - 1) * DAY
    fault = f"its departure is past the limit of {MAX_RECORD_DAYS} days. Check the date."
    return cars.assign(departure=cars["departure"].mask(is_too_late), fault=cars["fault"].mask(is_too_late, fault))


def is_held(cars: pd.DataFrame) -> Array:
    """The cars that can be told nothing."""
    return np.asarray(((cars["control"] != "yes") | cars["twin"] | (cars["socket"] == UNREADABLE)).to_numpy(bool))


def connectors_of(cars: pd.DataFrame, chargers: Chargers) -> Connectors:
    """One for each car. Where its phases are a guess, it counts on every line of its charger.

    Unless it is told amperes, its whole power may then be on as few phases as can carry its rating.
    """
    phases, is_guessed, volts = (cars[name].to_numpy() for name in ("phases", "phases_are_guessed", "volts"))
    lines = [
        (own if phases_of(own) > 1 else "") if guessed else loaded_lines(own, count)
        for own, count, guessed in zip(cars["lines"], phases, is_guessed, strict=True)
    ]
    is_told_amps = (chargers.ocpp is not None and chargers.ocpp_unit.upper() == "A") & ~is_held(cars)
    fewest = np.where(cars["max_kw"] * 1000 <= MOST_AMPS * volts, 1, phases)
    return Connectors(
        cars["site_row"].to_numpy(int),
        cars["circuit"].to_numpy(object),
        np.array(lines, object),
        np.where(is_guessed & ~is_told_amps, fewest, phases).astype(int),
        volts.astype(float),
        cars["max_kw"].to_numpy(float),
        cars["floor_kw"].to_numpy(float),
        (cars["unmapped"] != "").to_numpy(bool),
    )


def sessions_of(cars: pd.DataFrame, now: int, forecaster: Forecaster, sent: Sent) -> tuple[Sessions, Memory]:
    """With what the run before has learnt of those that are still the same sessions."""
    learnt, offered_kw = {}, cars["offered_kw"].to_numpy(float, copy=True)
    for row, car in enumerate(cars.itertuples()):
        then = sent.cars.get(car.vehicle)
        if (
            then
            and then.get("plugged_at") in (None, car.plugged_at)
            and then.get("transaction") in ("", car.transaction)
        ):
            learnt[car.vehicle], old = then, sent.in_force(address_of(car))
            if np.isnan(offered_kw[row]) and old and old.starts[0] <= now - SETTLED_SECONDS and car.control == "yes":
                offered_kw[row] = min(old.at(now - SETTLED_SECONDS), old.at(now - 1))
    arrived = cars["plugged_at"].fillna(now).clip(upper=now).to_numpy()
    sessions = Sessions.of(
        cars["vehicle"].to_numpy(object),
        np.arange(len(cars)),
        cars["stated_name"],
        **{
            name: cars[name]
            for name in ("plugged_at", "need_kwh", "departure", "reading_kw", "level_kwh", "efficiency")
        },
        drawn_kwh=cars["drawn_kwh"].fillna(cars["level_kwh"]),
        is_controlled=~is_held(cars),
        ready_by=ready_by(forecaster.fleet, pd.Index(cars["stated_name"]), arrived, forecaster.zone),
        at_once_kwh=cars["at_once_kwh"].fillna(0),
        priority=cars["priority"].fillna(0),
        read_at=now,
        offered_kw=offered_kw,
        is_watched=cars["reading_kw"].notna() & (cars["offered_kw"].notna() | sent.is_kept),
        discharge_kw=cars["discharge_kw"].fillna(cars["max_kw"]),
    )
    return sessions, Memory.of(learnt)


def unmetered(cars: pd.DataFrame, sessions: Sessions, may_discharge: Array) -> Iterator[str]:
    if len(names := cars["vehicle"][may_discharge & (sessions.discharge_kw > 0) & np.isnan(sessions.level_kwh)]):
        if not cars["has_levels"].any():
            raise InputError(
                f"{cars['file'].iloc[0]} has no column level_kwh, which --v2g needs to keep a car above its depth. "
                "Give each car's kWh since plug-in."
            )
        yield f"Without a level_kwh, {counted(len(names), 'car')} cannot discharge: {listed(names)}."
    if len(names := cars["vehicle"][(sessions.at_once_kwh > 0) & np.isnan(sessions.drawn_kwh)]):
        yield (
            f"Without a drawn_kwh, every run gives the at_once_kwh anew to {counted(len(names), 'car')}: "
            f"{listed(names)}."
        )
