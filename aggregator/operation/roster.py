"""Who is plugged in: which cars the rule plans, which get what is left, and which cannot be told anything."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..clock import DAY, HOUR, MAX_RECORD_DAYS
from ..domain.fleet import DEFAULTS
from ..domain.grid import Grid
from ..errors import InputError, counted, listed
from ..inputs.live.cars import UNREADABLE
from ..inputs.live.wiring import Circuit
from .chargers import Chargers, about_car, completed, require_a_sound_row
from .limits import placed
from .setpoints import WORTH_TELLING_KWH

OPEN_STAY_SECONDS = 4 * HOUR
"""How long a car is taken to stay if its departure is not known, or past."""


def with_fleet(cars: pd.DataFrame, fleet: pd.DataFrame | None, grid: Grid) -> pd.DataFrame:
    """The fleet table fills what the list leaves blank. Only that table can say that a car is at no site."""
    numbers = ["max_kw", "discharge_kw", "efficiency"]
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


def roster(
    cars: pd.DataFrame, now: int, chargers: Chargers, grid: Grid, circuits: dict[str, Circuit], *, v2g: bool
) -> tuple[pd.DataFrame, list[str]]:
    """The cars with nothing left blank, and what a person should hear of them."""
    too_late = cars["departure"] > now + (MAX_RECORD_DAYS - 1) * DAY
    if too_late.any():
        fault = f"its departure is past the limit of {MAX_RECORD_DAYS} days. Check the date."
        cars = cars.assign(departure=cars["departure"].mask(too_late), fault=cars["fault"].mask(too_late, fault))
    is_rated = cars["max_kw"].notna()
    cars, problems = completed(placed(cars, grid, circuits), chargers, phases_matter=bool(chargers.ocpp or circuits))
    require_a_sound_row(cars)
    stated, need_kwh = cars["departure"].to_numpy(float), cars["need_kwh"].to_numpy(float)
    is_held = ((cars["control"] != "yes") | cars["twin"] | (cars["socket"] == UNREADABLE)).to_numpy(bool)
    is_planned = ~is_held & ~np.isnan(stated + need_kwh) & (cars["astray"] == "").to_numpy(bool)
    has_overstayed = stated <= now
    open_end = np.where(need_kwh == 0, now, now + OPEN_STAY_SECONDS)
    may_feed = is_planned & ~has_overstayed & v2g
    cars = cars.assign(
        # No profile holds such a car to the default rating.
        max_kw=cars["max_kw"].where(is_rated | ~is_held, cars["max_kw"].max()),
        stated_departure=stated,
        departure=np.where(stated > now, stated, open_end).astype(np.int64),
        need_kwh=np.nan_to_num(need_kwh),
        need_is_known=~np.isnan(need_kwh),
        is_held=is_held,
        is_planned=is_planned,
        has_overstayed=has_overstayed,
        discharge_kw=cars["discharge_kw"].fillna(cars["max_kw"]) * may_feed,
    )
    problems += _without_levels(cars)
    cars = cars.assign(
        discharge_kw=cars["discharge_kw"] * cars["level_kwh"].notna(), level_kwh=cars["level_kwh"].fillna(0)
    )
    is_odd = ~is_planned | (cars["fault"] != "") | (has_overstayed & (need_kwh > WORTH_TELLING_KWH))
    return cars, [*(about_car(car, _trouble(car)) for _, car in cars[is_odd].iterrows()), *problems]


def _without_levels(cars: pd.DataFrame) -> list[str]:
    names = cars["vehicle"][(cars["discharge_kw"] > 0) & cars["level_kwh"].isna()]
    if len(names) and not cars["has_levels"].any():
        raise InputError(
            f"{cars['file'].iloc[0]} has no column level_kwh, which --v2g needs to keep a car above its depth. "
            "Give each car's kWh since plug-in."
        )
    return [f"Without a level_kwh, {counted(len(names), 'car')} cannot discharge: {listed(names)}."] * bool(len(names))


def _trouble(car: pd.Series) -> str:
    causes = [car.fault, car.astray]
    if car.is_held:
        causes.append(
            f"{'It' if any(causes) else 'it'} gets no profile, and counts against the limits with all it may draw."
        )
    elif not car.is_planned:
        causes.append("Until then, it gets what the other cars leave" + ", at any place" * bool(car.astray) + ".")
    elif car.has_overstayed and not any(causes):
        causes.append(f"it should have left by now, and still needs {car.need_kwh:,.2f} kWh. It is served at once.")
    return " ".join(filter(None, causes))
