"""Ask the controller about the cars that are plugged in now, and turn its answer into requests to their chargers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

import numpy as np
import pandas as pd

from ..backends import Backend, Options
from ..clock import HOUR, local_text
from ..controller import Cars, Limits, Observation, Reason, Setpoints, schedule
from ..controller.control import WAKE_SECONDS
from ..controller.limits import DRAWING, Room, site_room_kw
from ..errors import InputError
from ..forecasting.arrivals import arrivals_from_purchase
from ..forecasting.forecaster import Forecast, Forecaster
from ..formulation import Array
from ..inputs.live.periods import Purchase
from ..inputs.live.sent import Allowance, Sent
from ..inputs.live.wiring import Circuit
from .chargers import LiveChargers, in_force
from .handover import Requests, hand_over
from .lease import Lease, with_transactions_required
from .outcome import Dispatch, Explanation
from .periods import bought_kw_in, edges_from
from .profiles import as_profiles, make_offers
from .roster import Roster, roster
from .wiring import every_limit

_PLENTY_KW = 1e9


@dataclass(frozen=True, eq=False)
class Situation:
    """All that one run knows."""

    at: datetime
    purchase: Purchase | None
    """None under a spot contract."""
    listing: pd.DataFrame
    chargers: LiveChargers
    forecaster: Forecaster
    circuits: dict[str, Circuit] = field(default_factory=dict)
    sent: Sent = field(default_factory=Sent)
    """In force at the chargers."""
    written: Sent = field(default_factory=Sent)
    """By the run before, and perhaps never sent."""
    site_load_kw: Mapping[str, float] = field(default_factory=dict)
    """What each building draws now, less its generation."""
    peak_so_far_kw: Mapping[str, float] = field(default_factory=dict)
    backend: str | Backend | None = None
    """One that is to solve the charging model as written."""
    options: Options | None = None
    site_load_amps: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """What each building draws now on each line, where its meter says."""
    fallback_amps: float | None = None

    @property
    def lease(self) -> Lease | None:
        """Without a limit there is no guard, and cars charge anyway if we stop."""
        chargers = self.chargers
        if chargers.lease_minutes is None or not (chargers.ocpp and self.has_limits):
            return None
        amps = (chargers.min_amps or LiveChargers.min_amps) if self.fallback_amps is None else self.fallback_amps
        return Lease(self.now + 60 * int(chargers.lease_minutes), amps, chargers)

    @property
    def now(self) -> int:
        return int(self.at.timestamp())

    @property
    def has_limits(self) -> bool:
        grid = self.forecaster.grid
        is_connected = grid.sites_source or grid.export_limits_kw
        return self.chargers.site_limit_kw is not None or bool(self.circuits or is_connected)


def run_dispatch(situation: Situation) -> Dispatch:
    now, chargers, sent = situation.now, situation.chargers, situation.sent
    listing, lease = situation.listing, situation.lease
    if lease or (chargers.ocpp and situation.has_limits and not chargers.max_stack_level):
        listing = with_transactions_required(listing)
    found = roster(listing, now, chargers, situation.forecaster, situation.circuits, sent)
    offline = found.listing[found.listing["control"] == "offline"].itertuples()
    still_in_force = {car.Index: old for car in offline if (old := in_force(car, sent)) is not None}
    if lease is not None:
        still_in_force = {row: lease.beside(old, found.cars.max_kw[row]) for row, old in still_in_force.items()}
    edges = _edges(situation, found.cars, list(still_in_force.values()))
    bought_kw, notes = _bought_kw(situation, edges)
    view, problems = _view(situation.forecaster, edges)
    building_kw, doubt = view.buildings(0, len(bought_kw), _readings_kw(situation, edges))
    room_kw = _room_kw(situation, edges, building_kw)
    grid, amps = situation.forecaster.grid, situation.site_load_amps
    limits = every_limit(found.listing, grid, situation.circuits, chargers, room_kw, building_kw, amps)

    if lease is not None:
        said, wrong = lease.checked(found.listing, situation.circuits, grid, room_kw, building_kw, amps)
        notes, problems = [*notes, *said], [*problems, *wrong]

    held = _held(found, edges, still_in_force)
    free = limits.less(held.power_kw)
    rows, seen = _observation(situation, found, view, held, free, bought_kw, building_kw)
    seen = replace(seen, expected=seen.expected.followed_by(doubt))
    planned_kw, waking_kw = np.zeros(held.power_kw.shape), np.zeros(len(found.cars))
    why = Explanation.unplanned(found)
    if len(rows):
        most_runs = chargers.max_periods if chargers.ocpp else len(edges)
        answer = schedule(seen, most_runs, situation.backend, situation.options)
        planned_kw[rows], waking_kw[rows] = answer.setpoints.power_kw, answer.waking_kw
        why.reason[rows], why.marginal_value[rows], why.price_now[rows] = answer[2:]
        why.need_kwh[rows] = answer.setpoints.cars.need_kwh * found.uptake[rows]
    spoken_for_kw = np.zeros(planned_kw.shape)
    spoken_for_kw[:, 0] = waking_kw
    power_kw = held.power_kw + _with_what_is_left(replace(held, power_kw=planned_kw), found, free.less(spoken_for_kw))
    why.cannot_start[:] = _cannot_start(replace(held, power_kw=power_kw), free)

    # A car that is woken gets a short first period of its own.
    periods = np.arange(len(bought_kw))
    if waking_kw.any() and edges[1] > now + WAKE_SECONDS:
        edges, periods = np.insert(edges, 1, now + WAKE_SECONDS), np.append(0, periods)
    power_kw, limits = power_kw[:, periods], replace(limits, capacity=limits.capacity[:, :, periods])
    power_kw[:, 0] += waking_kw
    why.reason[waking_kw > 0] = Reason.WAKING
    setpoints = Setpoints(held.cars, edges, power_kw)
    requests, remarks = _requests(situation, found, setpoints, limits)
    day_ahead_per_kwh = view.day_ahead_per_kwh
    return Dispatch(
        setpoints,
        bought_kw[periods] if situation.purchase else None,
        situation.at.tzinfo or UTC,
        notes=(*notes, *remarks),
        problems=(*(situation.purchase.problems if situation.purchase else ()), *problems, *found.problems),
        requests=requests,
        price_per_kwh=None if day_ahead_per_kwh is None else day_ahead_per_kwh[periods],
        site_limits_kw=dict(zip(situation.forecaster.grid.sites, room_kw[DRAWING, :, 0].tolist(), strict=True)),
        roster=found,
        explanation=why,
        observation=seen,
    )


def _edges(situation: Situation, cars: Cars, still_in_force: list[Allowance]) -> Array:
    leaves = situation.now + np.rint(cars.hours_left * HOUR).astype(np.int64)
    steps = np.concatenate([leaves[:0], *(old.starts for old in still_in_force)])
    return edges_from(
        situation.now, situation.purchase, leaves, steps if situation.has_limits else None, situation.forecaster
    )


def _bought_kw(situation: Situation, edges: Array) -> tuple[Array, list[str]]:
    if situation.purchase is None:
        return np.full(len(edges) - 1, np.nan), []
    (bought_kw, in_a_gap), notes = bought_kw_in(edges, situation.purchase), []
    if in_a_gap.any():
        gap = local_text(edges[in_a_gap.argmax()], situation.at.tzinfo or UTC)
        notes.append(f"The purchases have a gap from {gap}: nothing counts as bought there.")
    if not situation.forecaster.pricing.v2g and (bought_kw < 0).any():
        notes.append("The purchase sells energy, which no car gives without --v2g. It counts as short.")
    return bought_kw, notes


def _view(forecaster: Forecaster, edges: Array) -> tuple[Forecast, list[str]]:
    """A routine must go on without prices."""
    view = forecaster.view(edges)
    try:
        if view.outlook is None or view.outlook.published_until > edges[0]:
            return view, []
    except InputError as error:
        instead = "cars charge at once" if forecaster.pricing.contract == "spot" else "dispatch follows the purchase"
        return replace(forecaster, by_price=False).view(edges), [f"{error} Until then, {instead}."]
    return view, [f"{view.outlook.prices.source} has no price for now, so dispatch goes by a forecast. Fetch them."]


def _readings_kw(situation: Situation, edges: Array) -> Array:
    sites = situation.forecaster.grid.connections[:-1]
    stated_kw = [situation.site_load_kw.get(site.name, np.nan) for site in sites]
    series_kw = [np.nan if site.load is None else site.known_load_kw(edges[:2])[0] for site in sites]
    return np.where(np.isnan(stated_kw), series_kw, stated_kw)


def _room_kw(situation: Situation, edges: Array, building_kw: Array) -> Array:
    return site_room_kw(situation.forecaster.grid.connection_kw(edges, strict=False), building_kw[:-1])


def _held(found: Roster, edges: Array, still_in_force: dict[int, Allowance]) -> Setpoints:
    """What the cars that get no profile may draw throughout: their rating, unless they follow an older profile."""
    power_kw = np.outer(found.cars.max_kw * found.is_held, np.ones(len(edges) - 1))
    for row, old in still_in_force.items():
        power_kw[row] = old.at(edges[:-1])
    hours_left = np.where(found.is_held, (edges[-1] - edges[0]) / HOUR, found.cars.hours_left)
    return Setpoints(replace(found.cars, hours_left=hours_left), edges, power_kw)


def _observation(
    situation: Situation,
    found: Roster,
    view: Forecast,
    held: Setpoints,
    free: Limits,
    bought_kw: Array,
    building_kw: Array,
) -> tuple[Array, Observation]:
    """Of the cars that are planned, whose rows it gives too."""
    rows, forecaster, periods = np.flatnonzero(found.is_planned & found.cars.is_active), view.forecaster, len(bought_kw)
    cars, listing = found.cars.take(rows), found.listing.iloc[rows]
    # A car that has overstayed may leave at any moment, so it is seen to leave when this period ends.
    hours_left = np.where(found.has_overstayed[rows], (view.edges[1] - view.edges[0]) / HOUR, cars.hours_left)
    cars = replace(cars, hours_left=np.where(listing["departure"].isna(), np.inf, hours_left))
    is_stated = np.full(len(rows), forecaster.by_price and forecaster.pricing.departures != "real")
    if is_stated.any() or np.isinf(cars.hours_left + cars.need_kwh).any():
        known = view.daily_fit.places_of(pd.Index(listing["stated_name"]))
        arrived = listing["plugged_at"].fillna(situation.now).clip(upper=situation.now).to_numpy(np.int64)
        cars = view.daily_fit.beliefs.about(cars, known, arrived, situation.now, is_stated)

    metered_kw = Setpoints(
        replace(held.cars, need_kwh=np.nan_to_num(held.cars.need_kwh, posinf=0)), held.edges, held.power_kw
    ).metered_kw
    left_kw = np.where(bought_kw < 0, bought_kw - metered_kw, np.maximum(bought_kw - metered_kw, 0))
    if not forecaster.by_price:
        left_kw = left_kw if situation.purchase else np.full(periods, _PLENTY_KW)
        return rows, Observation(cars, view.horizon(0, periods, left_kw), free.for_cars(rows), view.terms)

    building_kw = building_kw.copy()
    np.add.at(building_kw, held.cars.site, held.power_kw * (held.cars.site >= 0)[:, None])
    so_far_kw = {
        (row, number): np.full(charge.count, situation.peak_so_far_kw[site.name])
        for row, site in enumerate(forecaster.grid.connections)
        for number, charge in enumerate(site.tariff.peaks)
        if site.name in situation.peak_so_far_kw
    }
    seen = Observation(cars, view.horizon(0, periods, left_kw, building_kw, so_far_kw), free.for_cars(rows), view.terms)
    if not len(rows):
        return rows, seen
    return rows, replace(
        seen, expected=arrivals_from_purchase(seen) if forecaster.history is None else view.arrivals(0, periods)
    )


def _with_what_is_left(planned: Setpoints, found: Roster, limits: Limits) -> Array:
    """Serve, as early as the limits allow, the cars that the controller could not plan, or not to their end.

    One whose need is not known goes on being offered power once its expected need is met, should no run follow.
    """
    cars, room = planned.cars, Room(limits, planned.power_kw)
    is_open = ~found.is_held & (~found.is_planned | found.has_overstayed | np.isinf(cars.need_kwh))
    is_over = (planned.power_kw != 0)[:, ::-1].cumsum(axis=1)[:, ::-1] == 0
    is_over[found.is_planned, 0] = False
    for row in np.flatnonzero(is_open).tolist():
        hours, floor_kw = planned.hours[row] * is_over[row], cars.floor_kw[row]
        ceiling_kw = np.minimum(cars.max_kw[row], room.ceilings_kw(row)[DRAWING])
        most_kwh = ceiling_kw * hours * (ceiling_kw >= floor_kw - 1e-9)
        given_kwh = np.clip(
            cars.need_kwh[row] - planned.gained_kwh[row, -1] - (most_kwh.cumsum() - most_kwh), 0, most_kwh
        )
        power_kw = np.maximum(given_kwh / np.maximum(hours, 1e-9), floor_kw)
        room.give(row, np.where(given_kwh > 1e-9, power_kw, planned.power_kw[row]))
    return room.power_kw


def _cannot_start(points: Setpoints, limits: Limits) -> Array:
    """The cars that the limits keep under their floor throughout their stay, even if no other charges."""
    alone, cannot_start = Room(limits, np.zeros_like(points.power_kw)), np.asarray(~points.power_kw.any(axis=1))
    for row in np.flatnonzero(cannot_start).tolist():
        most_kw = alone.ceilings_kw(row)[DRAWING].max(initial=0, where=points.hours[row] > 0)
        cannot_start[row] = most_kw < points.cars.floor_kw[row] - 1e-9
    return cannot_start


def _requests(situation: Situation, found: Roster, setpoints: Setpoints, limits: Limits) -> tuple[Requests, list[str]]:
    chargers, listing = situation.chargers, found.listing.assign(is_held=found.is_held)
    if chargers.ocpp is None:
        return Requests(), []
    offers, reshaped, cut_short = make_offers(setpoints, listing, limits, chargers, hold=situation.has_limits)
    notes = [*reshaped, *cut_short]
    if not situation.has_limits:
        return Requests(profiles=as_profiles(offers), allowances=tuple(offer.allowance for offer in offers)), notes
    sent, written = situation.sent, situation.written
    return hand_over(offers, listing, situation.now, chargers, sent, written, situation.lease), notes
