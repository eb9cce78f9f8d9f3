"""`dispatch` and `profiles`."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, tzinfo
from pathlib import Path

import numpy as np

from ..clock import local_text
from ..controller.control import priced
from ..controller.look_ahead import as_written
from ..dispatching.listing import with_fleet
from ..dispatching.outcome import Dispatch
from ..dispatching.purchases import as_moment, covering
from ..dispatching.run import Run, run_dispatch
from ..dispatching.sent import Sent, read_sent
from ..domain.grid import Grid
from ..errors import InputError, listed
from ..formulation.models import charging
from ..inputs import Ledger, Reading, Sources
from ..inputs.fleet.reader import read_fleet
from ..inputs.live.cars import read_chargers, read_plugged
from ..inputs.live.periods import is_dated, read_purchase, read_schedule
from ..ocpp.chargers import OCPP_VERSIONS, Chargers, LiveChargers
from ..ocpp.day_ahead import schedule_profiles
from ..ocpp.messages import DAYS_SIDE_BY_SIDE
from ..ocpp.profiles import Profiles
from ..options import Group, about, option, verb
from ..output import Content, Destination, Folder, csv_chunks, json_bytes
from ..planning.case_file import bare_case_bytes
from .common import warn
from .control_options import BySite, Operating, by_site_kw, read_forecaster
from .requests import Writing


@dataclass(frozen=True)
class _Live(Group):
    purchase: Sources | None = option(
        None, "FILE", "A purchase.csv or bid.csv. Repeat it, or write {day} for each day's date.", repeats=True
    )
    plugged: Sources | None = option(None, "FILE", "The cars plugged in now: vehicle, energy_kwh, departure.")


@dataclass(frozen=True, kw_only=True)
class DispatchRequest(_Live, Writing, Operating):
    at: datetime | str = field(metadata=about("TIME", "Such as 2026-01-31T18:00+01:00, or now."))
    sent: Folder | None = option(None, "FILE", "The summary.json of the last run whose cuts were all accepted.")
    site_load_kw: BySite | None = option(
        None, "[SITE=]KW", "What a site's building draws now without the cars, less its generation.", repeats=True
    )
    site_load_amps: str | Sequence[str] | None = option(
        None, "[SITE=]A,A,A", "The same on L1, L2 and L3, for the main fuse among the --circuits.", repeats=True
    )
    peak_so_far_kw: BySite | None = option(
        None, "[SITE=]KW", "The site's peak in this billing period, which is paid for already.", repeats=True
    )


@verb(DispatchRequest)
def dispatch(request: DispatchRequest) -> Dispatch:
    """Each plugged-in car's power from `at` until it leaves."""
    out = request.destination()
    run, notes, problems = _run(request)
    out = out and out.dated(run.at.date())
    if out is not None and run.is_guarded and not run.sent.allowed:
        run = replace(run, written=_written(out))
    result = run_dispatch(run)
    result = replace(
        result, notes=(*notes, *result.notes), problems=(*problems, *result.problems), settings=request.used
    )
    warn([*result.notes, *result.problems])
    if out is None:
        return result
    files: dict[str, Content] = {"dispatch.csv": csv_chunks(result.schedule), "balance.csv": csv_chunks(result.balance)}
    if len(result.observation.cars):
        files["case.json"] = bare_case_bytes(charging.NAME, as_written(priced(result.observation)).dataset)
    files |= {file: json_bytes(each) for file, each in result.requests.by_file.items()}
    return replace(result, files=out.write(result.summary, files))


def _run(request: DispatchRequest) -> tuple[Run, list[str], list[str]]:
    """With notes, and with problems."""
    if request.plugged is None:
        raise InputError("Give the cars that are plugged in now as --plugged.")
    reading, ledgers = request.part(Reading), [Ledger("Purchase"), Ledger("Plugged")]
    bought, purchase, fleet, problems = None, None, None, list[str]()
    clock: tzinfo | None = reading.clock
    if request.purchase is not None:
        # The purchases may have to say which clock `at` is on. A day's error only moves the span that is looked for.
        rough_day = as_moment(request.at, clock or UTC).date() if is_dated(request.purchase) else None
        bought = read_purchase(request.purchase, reading, ledgers[0], rough_day)
        clock = bought.zone
    at = as_moment(request.at, clock)
    if request.fleet is not None:
        fleet, ledger = read_fleet(request.fleet, reading)
        ledgers.append(ledger)
    plugged = read_plugged(request.plugged, reading, ledgers[1], clock or (None if bought else at.tzinfo))
    zone, sites = at.tzinfo or UTC, list(plugged["site"])
    forecaster, notes = read_forecaster(request, zone, at.date(), fleet, sites, has_purchase=bought is not None)
    grid = forecaster.grid
    if bought is not None:
        purchase, problems = covering(bought, at, is_dated=is_dated(request.purchase))
        for since in [max(since, int(at.timestamp())) for since, until in bought.gaps if until > at.timestamp()][:1]:
            notes.append(f"The purchases have a gap from {local_text(since, zone)}: nothing counts as bought there.")
    paid_kw = by_site_kw(request.peak_so_far_kw, grid, "--peak-so-far-kw")
    unsaid = [each.name for row, each in enumerate(grid.connections[:-1]) if each.tariff.peaks and row not in paid_kw]
    if unsaid and forecaster.by_price:
        notes.append(f"Without --peak-so-far-kw, the peak that is already paid for is not known at: {listed(unsaid)}.")
    run = Run(
        at,
        with_fleet(plugged, fleet, grid),
        request.part(LiveChargers),
        forecaster,
        purchase,
        request.how_to_solve._replace(most_runs=request.max_periods if request.ocpp else None),
        _sent(request.sent, notes),
        building_kw=by_site_kw(request.site_load_kw, grid, "--site-load-kw"),
        building_amps=_by_site_amps(request.site_load_amps, grid),
        peaks_kw={
            (row, number): np.full(charge.count, kw)
            for row, kw in paid_kw.items()
            for number, charge in enumerate(grid.connections[row].tariff.peaks)
        },
    )
    return run, [*ledgers[0].notes, *notes, *(note for each in ledgers[1:] for note in each.notes)], problems


def _by_site_amps(given: str | Sequence[str] | None, grid: Grid) -> dict[int, tuple[float, ...]]:
    texts = [given] if isinstance(given, str) else given or []
    parts = [(site, amps.split(",")) for site, _, amps in (text.rpartition("=") for text in texts)]
    if any(len(amps) != 3 for _, amps in parts):
        raise InputError("--site-load-amps needs all three lines. Write it as 12,30.5,8 or SITE=12,30.5,8.")
    lines = [
        by_site_kw([f"{site}={amps[line]}" for site, amps in parts], grid, "--site-load-amps") for line in range(3)
    ]
    return {site: tuple(line[site] for line in lines) for site in lines[0]}


def _sent(path: Folder | None, notes: list[str]) -> Sent:
    """Without it the run is as safe, since every car is then paused first; and the first run has none."""
    try:
        return Sent() if path is None else read_sent(Path(path))
    except InputError as error:
        notes.append(f"{error} What is in force is not known, so the cuts pause every car.")
        return Sent(is_kept=True)


def _written(out: Destination) -> Sent:
    with suppress(InputError):
        return read_sent(out.folder / "summary.json")
    return Sent()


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
    if request.max_stack_level < DAYS_SIDE_BY_SIDE:
        ledgers[1].note(f"Below --max-stack-level {DAYS_SIDE_BY_SIDE}, one day's profile may replace the day before's.")
    made = schedule_profiles(read_schedule(request.schedule, reading, ledgers[0]), stated, request.part(Chargers))
    result = replace(made, notes=(*ledgers[0].notes, *ledgers[1].notes, *made.notes), settings=request.used)
    warn([*result.notes, *result.problems])
    if out is None:
        return result
    requests = {profile.file: json_bytes(profile.request) for profile in result.profiles}
    return replace(result, files=out.write(result.summary, requests))
