"""`dispatch` and `profiles`."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from pathlib import Path

from ..clock import CENTRAL_EUROPE
from ..errors import InputError
from ..forecasting.foresight import Foresight
from ..inputs import Ledger, Reading, Sources, read_history, read_prices
from ..inputs.fleet.reader import read_fleet
from ..inputs.grid import Cars, GridFiles, read_grid
from ..inputs.live.cars import read_chargers, read_plugged
from ..inputs.live.periods import is_dated, read_purchase, read_schedule
from ..inputs.live.sent import Sent, read_sent
from ..inputs.live.wiring import read_circuits
from ..operation.chargers import OCPP_VERSIONS, Chargers
from ..operation.day_ahead import schedule_profiles
from ..operation.dispatch import Situation, run_dispatch
from ..operation.moment import as_moment, covering
from ..operation.outcome import Dispatch
from ..operation.profiles import Profiles
from ..operation.roster import with_fleet
from ..options import Group, about, option, verb
from ..output import Destination, Folder, csv_chunks, json_bytes
from ..settings import Pricing
from .common import warn
from .requests import Writing


@dataclass(frozen=True)
class _Live(Group):
    purchase: Sources = field(
        metadata=about(
            "FILE", "A purchase.csv or bid.csv. Repeat it, or write {day} for each day's date.", repeats=True
        )
    )
    plugged: Sources = field(metadata=about("FILE", "The cars plugged in now: vehicle, energy_kwh, departure."))


@dataclass(frozen=True, kw_only=True)
class DispatchRequest(_Live, Writing, Chargers, GridFiles, Pricing, Reading):
    at: datetime | str = field(metadata=about("TIME", "Such as 2026-01-31T18:00+01:00, or now."))
    prices: Sources | None = option(None, "FILE", "Day-ahead prices, to decide who charges now.", repeats=True)
    history: Sources | None = option(None, "FILE", "Shows how far stated departures can be trusted.", repeats=True)
    fleet: Sources | None = option(None, "FILE", "Each vehicle's ratings and site, where the list has none.")
    circuits: Sources | None = option(None, "FILE", "Nested limits in kW or amperes, and each charger's wiring.")
    sent: Folder | None = option(None, "FILE", "The summary.json of the last run whose cuts were all accepted.")


@verb(DispatchRequest)
def dispatch(request: DispatchRequest) -> Dispatch:
    """Each plugged-in car's power from `at` until it leaves."""
    reading, out, ledger = request.part(Reading), request.destination(), Ledger("Purchase")
    dated = is_dated(request.purchase)
    bought = read_purchase(request.purchase, reading, ledger, _rough_day(request) if dated else None)
    at = as_moment(request.at, bought.zone)
    out, notes = out and out.dated(at.date()), ledger.notes
    ledgers = [Ledger("Plugged"), Ledger("Circuits")]
    fleet = None
    if request.fleet is not None:
        fleet, fleet_ledger = read_fleet(request.fleet, reading)
        ledgers.append(fleet_ledger)
    plugged = read_plugged(request.plugged, reading, ledgers[0], bought.zone)
    foresight = _foresight(request, at.tzinfo or UTC, Cars(None, fleet, list(plugged["site"])), notes)
    situation = Situation(
        at,
        covering(bought, at, is_dated=dated),
        with_fleet(plugged, fleet, foresight.grid),
        request.part(Chargers),
        foresight,
        {} if request.circuits is None else read_circuits(request.circuits, reading, ledgers[1]),
        _sent(request.sent, notes),
    )
    if out is not None and request.ocpp and situation.has_limits and not situation.sent:
        situation = replace(situation, written=_written(out))
    result = run_dispatch(situation)
    notes += (note for each in ledgers for note in each.notes)
    result = replace(result, notes=(*notes, *result.notes), settings=request.used)
    warn([*result.notes, *result.problems])
    if out is None:
        return result
    tables = {"dispatch.csv": csv_chunks(result.schedule), "balance.csv": csv_chunks(result.balance)}
    requests = {file: json_bytes(each) for file, each in result.requests.by_file.items()}
    return replace(result, files=out.write(result.summary, {**tables, **requests}))


def _rough_day(request: DispatchRequest) -> date:
    """The purchases may have to say which clock `at` is on. A day's error only moves the span that is looked for."""
    return as_moment(request.at, request.clock or UTC).date()


def _foresight(request: DispatchRequest, zone: tzinfo, cars: Cars, notes: list[str]) -> Foresight:
    reading, pricing, prices, history = request.part(Reading), request.part(Pricing), None, None
    ledgers: list[Ledger] = []
    notes += pricing.idle_notes
    if request.prices is not None:
        prices, ledger = read_prices(request.prices, reading)
        ledgers.append(ledger)
        notes += pricing.currency_notes(prices.currency)
        if request.history is not None and (pricing.departures != "real" or request.meter_includes_cars):
            history, ledger = read_history(request.history, reading)
            ledgers.append(ledger)
    elif request.fees is not None or request.fee or request.history is not None:
        notes.append("Without --prices, dispatch follows the purchase, and fees and history play no part.")
    grid, grid_ledgers = read_grid(
        request, reading, zone, prices, replace(cars, history=history), fee=request.fee, country=request.country
    )
    for ledger in (*ledgers, *grid_ledgers):
        notes += [ledger.describe()] * bool(ledger.counts()["set_aside"]) + ledger.notes
    if isinstance(zone, timezone):
        near_brussels = timedelta(0) <= zone.utcoffset(None) <= timedelta(hours=3)
        if prices is not None and pricing.market_timezone is None and (prices.is_european or near_brussels):
            pricing = replace(pricing, market_timezone=str(CENTRAL_EUROPE))
        if prices is not None or grid.changes_with_time:
            notes.append(f"Times of day were taken as {zone}. Give --timezone, for when the clock changes.")
    return Foresight(zone, pricing, prices, history, grid)


def _sent(path: Folder | None, notes: list[str]) -> Sent:
    """Without it the run is as safe, since every car is then paused first; and the first run has none."""
    try:
        return {} if path is None else read_sent(Path(path))
    except InputError as error:
        notes.append(f"{error} What is in force is not known, so the cuts pause every car.")
        return {}


def _written(out: Destination) -> Sent:
    with suppress(InputError):
        return read_sent(out.folder / "summary.json")
    return {}


@dataclass(frozen=True)
class _Scheduled(Group):
    schedule: Sources = field(metadata=about("FILE", "A schedule.csv.", repeats=True))


@dataclass(frozen=True, kw_only=True)
class ProfilesRequest(_Scheduled, Writing, Chargers, Reading):
    ocpp: str = field(metadata=about("VERSION", "Of the requests.", choices=OCPP_VERSIONS))
    chargers: Sources | None = option(None, "FILE", "Each vehicle's phases, charge_point and connector.")


@verb(ProfilesRequest)
def profiles(request: ProfilesRequest) -> Profiles:
    """A day-ahead schedule as one SetChargingProfile request for each car."""
    reading, out, ledgers = request.part(Reading), request.destination(), (Ledger("Schedule"), Ledger("Chargers"))
    stated = None if request.chargers is None else read_chargers(request.chargers, reading, ledgers[1])
    made = schedule_profiles(read_schedule(request.schedule, reading, ledgers[0]), stated, request.part(Chargers))
    result = replace(made, notes=(*ledgers[0].notes, *ledgers[1].notes, *made.notes), settings=request.used)
    warn([*result.notes, *result.problems])
    if out is None:
        return result
    requests = {profile.file: json_bytes(profile.request) for profile in result.profiles}
    return replace(result, files=out.write(result.summary, requests))
