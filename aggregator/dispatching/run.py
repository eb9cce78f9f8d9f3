"""Take one step for the cars that are plugged in now, and turn it into requests to their chargers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np
import pandas as pd

from ..control.explain import Concern, concerns
from ..control.network import Network
from ..control.observe import Role
from ..control.projection import Projection
from ..control.snapshot import Snapshot
from ..control.step import Solver, step
from ..domain.purchase import Purchase
from ..domain.schedule import ChargingSchedule
from ..forecasting.forecaster import Forecaster
from ..formulation import Array
from ..ocpp.chargers import LiveChargers, about_car, address_of, completed, require_a_sound_row
from ..ocpp.failsafe import Lease, lease_of, with_transactions_required
from ..ocpp.profiles import as_profiles, make_offers
from ..ocpp.transition import Requests, transition
from . import listing
from .outcome import Dispatch
from .sent import Sent


@dataclass(frozen=True, eq=False)
class Run:
    """All that one run is given. Sites are named by their rows in the grid."""

    at: datetime
    cars: pd.DataFrame
    chargers: LiveChargers
    forecaster: Forecaster
    purchase: Purchase | None
    solver: Solver
    sent: Sent
    """In force at the chargers."""
    written: Sent = field(default_factory=Sent)
    """By the run before, and perhaps never sent."""
    building_kw: Mapping[int, float] = field(default_factory=dict)
    building_amps: Mapping[int, tuple[float, ...]] = field(default_factory=dict)
    peaks_kw: Mapping[tuple[int, int], Array] = field(default_factory=dict)

    @property
    def now(self) -> int:
        return int(self.at.timestamp())

    @property
    def is_guarded(self) -> bool:
        """Without a limit there is no guard, and cars charge anyway if we stop."""
        return self.chargers.ocpp is not None and self.forecaster.grid.has_limits


def run_dispatch(run: Run) -> Dispatch:
    now, chargers, grid = run.now, run.chargers, run.forecaster.grid
    cars = with_transactions_required(run.cars) if run.is_guarded and not chargers.max_stack_level else run.cars
    cars = listing.placed(listing.with_sound_departures(cars, now), grid)
    is_rated, lease = cars["max_kw"].notna().to_numpy(), lease_of(chargers, now) if run.is_guarded else None
    cars, guesses = completed(cars, chargers, phases_matter=bool(chargers.ocpp))
    require_a_sound_row(cars)
    cars = cars.assign(is_held=listing.is_held(cars))
    network = Network(grid, listing.connectors_of(cars, chargers))
    sessions, memory = listing.sessions_of(cars, now, run.forecaster, run.sent)
    reserved = dict(_reserved(cars, is_rated, run.sent, lease))
    snapshot = Snapshot(now, sessions, run.building_kw, run.building_amps, run.peaks_kw, run.purchase, reserved)
    decision, memory = step(network, snapshot, run.forecaster, memory, run.solver)

    situation, projection = decision.situation, decision.projection
    may_discharge = (situation.role == Role.PLANNED) & (situation.departure > now) & ~np.isnan(situation.need_kwh)
    may_discharge &= run.forecaster.pricing.v2g & (sessions.at_once_kwh == 0)
    requests, notes = _requests(run, cars, projection, lease)
    problems = list(filter(None, [situation.forecast.doubt_about_prices]))
    problems += (*_troubles(cars, projection), *guesses, *listing.unmetered(cars, sessions, may_discharge))
    if not run.forecaster.pricing.v2g and (situation.bought_kw < 0).any():
        notes.append("The purchase sells energy, which no car gives without --v2g. It counts as short.")
    told = {car.vehicle: car for car in cars.itertuples()}
    learnt = {
        name: {
            "plugged_at": None if np.isnan(at := told[name].plugged_at) else int(at),
            "transaction": told[name].transaction,
            **own,
        }
        for name, own in memory.by_id.items()
    }
    sent = Sent(requests.allowed, learnt, is_kept=True)
    return Dispatch(projection, cars, run.at.tzinfo or UTC, requests, sent, tuple(notes), tuple(problems))


def _reserved(
    cars: pd.DataFrame, is_rated: Array, sent: Sent, lease: Lease | None
) -> Iterator[tuple[int, ChargingSchedule]]:
    """What the cars that get no profile may draw: their rating, unless they follow an older profile."""
    for row, car in enumerate(cars.itertuples()):
        if car.is_held:
            max_kw = car.max_kw if is_rated[row] else cars["max_kw"].max()  # nothing holds it to the default rating
            if (old := sent.in_force(address_of(car))) is None or car.control != "offline":
                yield row, ChargingSchedule(kw=(max_kw,))
            else:
                yield row, old if lease is None else lease.beside(old, max_kw)


def _requests(run: Run, cars: pd.DataFrame, projection: Projection, lease: Lease | None) -> tuple[Requests, list[str]]:
    """With notes."""
    chargers, grid = run.chargers, run.forecaster.grid
    if chargers.ocpp is None:
        return Requests(), []
    offers, reshaped, cut_short = make_offers(
        projection.setpoints, cars, projection.limits, chargers, hold=run.is_guarded
    )
    notes = [*reshaped, *cut_short]
    if not run.is_guarded:
        return Requests(
            profiles=as_profiles(offers), allowed={each.to.address: each.schedule for each in offers}
        ), notes
    if lease is not None:
        lease = lease.fitted(grid, cars, run.sent.allowed, projection.situation)
        notes += [] if lease.fits and grid.circuits else [lease.remark]
    return transition(offers, cars, run.now, chargers, run.sent.allowed, run.written.allowed, lease), notes


def _troubles(cars: pd.DataFrame, projection: Projection) -> Iterator[str]:
    """One for each car that needs a person, but for those that merely cannot finish."""
    role, found = projection.situation.role, dict[int, Concern]()
    for concern in concerns(projection):
        if not concern.is_shortfall:
            found.setdefault(concern.session, concern)
    is_odd = np.isin(role, [Role.UNCONTROLLED, Role.LEFT_OVER]) | (cars["fault"] != "") | (cars["unmapped"] != "")
    for row in sorted({*np.flatnonzero(is_odd).tolist(), *found}):
        car = cars.iloc[row]
        causes = [cause for cause in (car.fault, car.unmapped) if cause]
        if role[row] == Role.UNCONTROLLED:
            causes.append(
                f"{'It' if causes else 'it'} gets no profile, and counts against the limits with all it may draw."
            )
        elif role[row] == Role.LEFT_OVER:
            causes = causes or ["its need or departure is blank. State it, or give a --history to learn it from."]
            causes.append(f"Until then, it gets what the other cars leave{', at any place' if car.unmapped else ''}.")
        yield about_car(car, " ".join(causes) or found[row].in_words)
