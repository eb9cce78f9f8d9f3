"""Who is plugged in: which cars the controller plans, which get what is left, and which cannot be told anything."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..clock import DAY, HOUR, MAX_RECORD_DAYS
from ..controller import Cars
from ..controller.cars import HORIZON_HOURS
from ..domain.fleet import DEFAULTS, ready_by
from ..domain.grid import Grid
from ..errors import InputError, counted, listed
from ..forecasting.forecaster import Forecaster
from ..formulation import Array
from ..inputs.live.cars import UNREADABLE
from ..inputs.live.sent import CarState, Sent
from ..inputs.live.wiring import Circuit
from .appetite import updated
from .chargers import Chargers, about_car, completed, in_force, require_a_sound_row
from .wiring import placed

OPEN_STAY_SECONDS = 4 * HOUR
"""How long a car is offered power if its departure is past, or not known and not to be learnt."""
LONGEST_STAY_SECONDS = 8 * DAY
"""A car that stays longer is planned to be ready by then, so that one odd date does not swell the run."""
WORTH_TELLING_KWH = 0.2
_SETTLED_SECONDS = 120  # for which an offer must have stood before a reading says anything about the car
_JUST_COME_SECONDS = 1200
_MARGIN_HOURS, _MARGIN_SHARE = 0.25, 0.25


@dataclass(frozen=True, eq=False)
class Roster:
    """All by car, in the order of their names."""

    listing: pd.DataFrame
    """What the list and the fleet table say of it, with its charger's address. Its `departure` is the stated one."""
    cars: Cars
    """Over the whole time for which it gets a profile, and with its need as it must be offered."""
    states: tuple[CarState, ...]
    is_held: Array
    """It can be told nothing."""
    is_planned: Array
    has_overstayed: Array
    problems: tuple[str, ...]

    @property
    def uptake(self) -> Array:
        return np.array([state.uptake for state in self.states], float)


def with_fleet(cars: pd.DataFrame, fleet: pd.DataFrame | None, grid: Grid) -> pd.DataFrame:
    """The fleet table fills what the list leaves blank. Only that table can say that a car is at no site."""
    numbers = ["max_kw", "discharge_kw", "efficiency", "at_once_kwh", "min_amps"]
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


def roster(
    listing: pd.DataFrame,
    now: int,
    chargers: Chargers,
    forecaster: Forecaster,
    circuits: dict[str, Circuit],
    sent: Sent,
) -> Roster:
    is_rated = listing["max_kw"].notna().to_numpy()
    listing = placed(_as_told(listing, now, forecaster), forecaster.grid, circuits)
    listing, guesses = completed(listing, chargers, phases_matter=bool(chargers.ocpp or circuits))
    require_a_sound_row(listing)
    stated, need_kwh, max_kw = (listing[name].to_numpy(float) for name in ("departure", "need_kwh", "max_kw"))
    is_held = ((listing["control"] != "yes") | listing["twin"] | (listing["socket"] == UNREADABLE)).to_numpy(bool)
    is_known = ~np.isnan(stated + need_kwh) | (forecaster.history is not None)
    is_planned, has_overstayed = ~is_held & is_known & (listing["astray"] == "").to_numpy(bool), stated <= now

    states, is_watched = _states(listing, now, sent)
    is_full = np.array([state.full_until > now for state in states], bool)
    uptake, most_kw = np.array([(each.uptake, each.most_kw or np.inf) for each in states], float).reshape(-1, 2).T
    floor_kw = listing["floor_kw"].to_numpy(float)
    # No profile holds a car without a rating to the default one.
    max_kw = np.where(is_held, np.where(is_rated, max_kw, max_kw.max(initial=0)), np.clip(most_kw, floor_kw, max_kw))
    offer_kwh = np.where(is_full & ~is_held, 0.0, np.nan_to_num(need_kwh, nan=np.inf) / uptake)
    unsaid_seconds = np.where(is_planned & ~has_overstayed, HORIZON_HOURS * HOUR, OPEN_STAY_SECONDS) * (need_kwh != 0)
    stay_seconds = np.where(stated > now, np.minimum(stated - now, LONGEST_STAY_SECONDS), unsaid_seconds)
    drawn_kwh = listing["drawn_kwh"].fillna(listing["level_kwh"]).to_numpy(float)
    may_feed = is_planned & (stated > now) & ~np.isnan(need_kwh) & ~is_full & forecaster.pricing.v2g
    may_feed &= ~(listing["at_once_kwh"] > 0).to_numpy()
    discharge_kw = listing["discharge_kw"].fillna(listing["max_kw"]).to_numpy(float) * may_feed
    is_unproven = np.array([not state.is_proven for state in states], bool)
    cars = Cars.of(
        offer_kwh,
        max_kw,
        stay_seconds / HOUR,
        site=forecaster.grid.sites.get_indexer(listing["site"]),
        floor_kw=floor_kw,
        is_on=[state.is_on for state in states],
        has_just_come=(listing["plugged_at"] > now - _JUST_COME_SECONDS)
        & ~(drawn_kwh > 0)
        & ~listing["vehicle"].isin(sent.states),
        at_once_kwh=np.maximum(listing["at_once_kwh"].fillna(0) - np.fmax(drawn_kwh, 0), 0) / uptake,
        margin_hours=is_watched * _MARGIN_HOURS,
        margin_kwh=is_watched * is_unproven * _MARGIN_SHARE * np.nan_to_num(offer_kwh, posinf=0) * (uptake == 1),
        discharge_kw=discharge_kw * listing["level_kwh"].notna(),
        level_kwh=listing["level_kwh"].fillna(listing["drawn_kwh"]).fillna(0),
        efficiency=listing["efficiency"],
    )
    found = Roster(listing, cars, states, is_held, is_planned, has_overstayed, ())
    troubles = _troubles(found, now, is_full)
    return replace(found, problems=(*troubles, *guesses, *_unmetered(listing, discharge_kw, drawn_kwh)))


def _as_told(listing: pd.DataFrame, now: int, forecaster: Forecaster) -> pd.DataFrame:
    """With only the needs and departures that count, and a standing ready-by time where no departure is stated."""
    is_too_late = listing["departure"] > now + (MAX_RECORD_DAYS - 1) * DAY
    fault = f"its departure is past the limit of {MAX_RECORD_DAYS} days. Check the date."
    departure = listing["departure"].mask(is_too_late | (forecaster.pricing.departures == "unknown"))
    arrived = listing["plugged_at"].fillna(now).clip(upper=now).to_numpy()
    standing = ready_by(forecaster.fleet, pd.Index(listing["stated_name"]), arrived, forecaster.zone)
    return listing.assign(
        departure=np.where(departure.isna(), standing, departure),
        need_kwh=np.nan if forecaster.pricing.needs == "unknown" else listing["need_kwh"],
        fault=listing["fault"].mask(is_too_late, fault),
    )


def _states(listing: pd.DataFrame, now: int, sent: Sent) -> tuple[tuple[CarState, ...], Array]:
    """And whether a car's draw is watched: the list has a reading, which the next run can hold against an offer."""
    states, recently = [], np.array([now - _SETTLED_SECONDS, now - 1])
    for car in listing.itertuples():
        plugged_at = None if np.isnan(car.plugged_at) else int(car.plugged_at)
        state = sent.states.get(car.vehicle, CarState())
        is_the_same = state.plugged_at in (None, plugged_at) and state.transaction in ("", car.transaction)
        is_the_same &= car.vehicle in sent.states
        state = state if is_the_same else CarState()
        offered_kw, old = car.offered_kw, in_force(car, sent)
        if (
            np.isnan(offered_kw)
            and old is not None
            and old.starts[0] <= recently[0]
            and is_the_same
            and car.control == "yes"
        ):
            offered_kw = old.at(recently).min()
        state = state._replace(plugged_at=plugged_at, transaction=car.transaction)
        states.append(updated(state, now, float(offered_kw), float(car.reading_kw), float(car.max_kw)))
    has_offer = listing["offered_kw"].notna() | sent.is_kept
    return tuple(states), (listing["reading_kw"].notna() & has_offer).to_numpy(bool)


def _unmetered(listing: pd.DataFrame, discharge_kw: Array, drawn_kwh: Array) -> list[str]:
    problems = []
    if len(names := listing["vehicle"][(discharge_kw > 0) & listing["level_kwh"].isna()]):
        if not listing["has_levels"].any():
            raise InputError(
                f"{listing['file'].iloc[0]} has no column level_kwh, which --v2g needs to keep a car above its depth. "
                "Give each car's kWh since plug-in."
            )
        problems.append(f"Without a level_kwh, {counted(len(names), 'car')} cannot discharge: {listed(names)}.")
    if len(names := listing["vehicle"][(listing["at_once_kwh"] > 0) & np.isnan(drawn_kwh)]):
        problems.append(
            f"Without a drawn_kwh, every run gives the at_once_kwh anew to {counted(len(names), 'car')}: "
            f"{listed(names)}."
        )
    return problems


def _troubles(found: Roster, now: int, is_full: Array) -> list[str]:
    listing, troubles = found.listing, []
    lacks = (listing["need_kwh"] > WORTH_TELLING_KWH).to_numpy()
    oddities = {
        "it draws nothing of what it is offered, and is taken as full, {:,.2f} kWh early.": is_full & lacks,
        "it should have left by now, and still needs {:,.2f} kWh. It is served at once.": found.has_overstayed & lacks,
        f"it leaves in weeks, and will be ready in {LONGEST_STAY_SECONDS // DAY} days. Check the date.": (
            listing["departure"] > now + 4 * LONGEST_STAY_SECONDS
        ),
        "it has no departure and no plugged_at, so it is taken to have just come. Give one.": (
            listing["departure"].isna() & listing["plugged_at"].isna()
        ),
    }
    oddity = np.select(list(oddities.values()), list(oddities), "")
    for row in np.flatnonzero(~found.is_planned | (listing["fault"] != "") | (oddity != "")).tolist():
        car = listing.iloc[row]
        causes = [cause for cause in (car.fault, car.astray) if cause]
        if found.is_held[row]:
            subject = "It" if causes else "it"
            causes.append(f"{subject} gets no profile, and counts against the limits with all it may draw.")
        elif not found.is_planned[row]:
            causes = causes or ["its need or departure is blank. State it, or give a --history to learn it from."]
            causes.append(f"Until then, it gets what the other cars leave{', at any place' if car.astray else ''}.")
        troubles.append(about_car(car, " ".join(causes) or oddity[row].format(car.need_kwh)))
    return troubles
