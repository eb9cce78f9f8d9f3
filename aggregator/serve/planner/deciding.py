"""One decision: a step of control, and what the server needs of it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ...clock import DAY, HOUR
from ...control.network import Network
from ...control.projection import Projection
from ...control.snapshot import Snapshot
from ...control.step import step
from ...controller import Reason
from ...domain.fleet import next_ready_by, ready_by, stated_for
from ...domain.schedule import ChargingSchedule
from ...errors import shown
from ...formulation import Array
from ..clock import QUARTER, quarter_of
from ..models import CarPlan
from .archive import keep
from .input_cache import InputCache
from .messages import Decided, Prospect, SiteChart, Task
from .usual import usual_departure


def decide(known: InputCache, task: Task) -> Decided:
    now = task.snapshot.now
    known.refresh(now)
    forecaster, alerts = known.forecaster_at(now), list(known.alerts)
    if not forecaster.by_price:
        alerts.append(
            "There is no price for now, so the limits are shared plainly, and cars charge at once. "
            "Give current --prices, or a --source."
        )
    quarters = quarter_of(now) + np.arange(-DAY // 2, DAY + 1, QUARTER)
    layout = None if task.layout_version == known.version else known.layout
    decided, planned_kw = Decided([], [], [], {}, {}, alerts, layout), np.zeros((0, len(quarters) - 1))
    if len(task.snapshot.sessions):
        snapshot = _completed(known, task, alerts) if forecaster.by_price else _with_the_fleet(known, task)
        network = Network(forecaster.grid.under(snapshot.outside_kw), task.connectors)
        decision, memory = step(network, snapshot, forecaster, task.memory, known.request.how_to_solve)
        keep(known.request.archive, task.sites, task.connectors, snapshot, task.memory, decision.power_kw)
        found = decision.projection
        decided = decided._replace(
            schedules=[*_schedules(found, task.until)],
            plans=[*_plans(found)],
            prospects=[*_prospects(found)],
            memory=memory.by_id,
        )
        planned_kw = _by_quarter_kw(found, quarters)
    site = task.connectors.site[task.snapshot.sessions.connector]
    for name in task.sites:
        row = forecaster.grid.sites.get_loc(name)
        try:
            decided.charts[name] = _chart(known, row, task.snapshot, quarters, planned_kw[site == row].sum(axis=0))
        except Exception as error:  # a picture must not cost the decision
            alerts.append(f"The chart of '{name}' could not be drawn ({shown(error, 200)}).")
    return decided


def _with_the_fleet(known: InputCache, task: Task) -> Snapshot:
    """A driver's own word goes before the fleet table's."""
    sessions, spelt = task.snapshot.sessions, known.fleet_spellings
    names = pd.Index([spelt.get(each.casefold(), each) for each in sessions.vehicle])
    max_kw, at_once_kwh = stated_for(known.fleet, names, ["max_kw", "at_once_kwh"]).T
    own = next_ready_by(task.ready_by, task.ready_after, known.zone)
    standing = np.where(np.isnan(own), ready_by(known.fleet, names, task.ready_after, known.zone), own)
    sessions = replace(
        sessions, max_kw=max_kw, at_once_kwh=np.fmax(sessions.at_once_kwh, at_once_kwh), ready_by=standing
    )
    return replace(task.snapshot, sessions=sessions)


def _completed(known: InputCache, task: Task, alerts: list[str]) -> Snapshot:
    now = task.snapshot.now
    purchase, problems = known.purchase(now)
    alerts += problems
    return replace(_with_the_fleet(known, task), purchase=purchase, peaks_kw=known.peaks_so_far_kw(task.sites, now))


def _schedules(found: Projection, until: int) -> Iterator[ChargingSchedule]:
    edges = found.setpoints.edges
    periods = np.count_nonzero(edges[:-1] < until)
    for power_kw in found.setpoints.power_kw[:, :periods].tolist():
        yield ChargingSchedule.of(edges[: periods + 1].tolist(), [*power_kw, 0.0])


def _plans(found: Projection) -> Iterator[CarPlan]:
    edges, situation = found.setpoints.edges, found.situation
    is_on = found.energy_kwh > 1e-6
    is_on[:, 0] &= found.reason != Reason.WAKING
    now_per_kwh, later_per_kwh = found.paid_per_kwh
    for row, periods in enumerate(map(np.flatnonzero, is_on)):
        yield CarPlan(
            Reason(found.cause[row]),
            float(found.setpoints.power_kw[row, 0]),
            int(edges[periods[0]]) if len(periods) else None,
            int(edges[periods[-1] + 1]) if len(periods) else None,
            _moment(situation.departure[row]),
            float(found.expected_kwh[row]),
            0.0 if situation.has_overstayed[row] else float(found.missing_kwh[row]),
            float(later_per_kwh[row]),
            float(now_per_kwh[row]),
        )


def _prospects(found: Projection) -> Iterator[Prospect]:
    situation, sessions = found.situation, found.situation.snapshot.sessions
    fit, now = situation.forecast.daily_fit, situation.snapshot.now
    for row, vehicle in enumerate(fit.places_of(sessions.vehicle).tolist()):
        is_asked = vehicle >= 0 and np.isnan(situation.departure[row])
        yield Prospect(
            float(sessions.drawn_kwh[row] + found.assured_kwh[row]),
            _moment(found.complete_at[row]),
            usual_departure(fit.outlook.history, vehicle, int(sessions.plugged_at[row]), now) if is_asked else None,
        )


def _moment(seconds: float) -> int | None:
    return int(seconds) if np.isfinite(seconds) else None


def _by_quarter_kw(found: Projection, quarters: Array) -> Array:
    edges, drawn_kwh = found.setpoints.edges, np.pad(found.energy_kwh.cumsum(axis=1), ((0, 0), (1, 0)))
    by_then_kwh = np.array([np.interp(quarters, edges, each) for each in drawn_kwh])
    return np.asarray(np.diff(by_then_kwh) * HOUR / np.maximum(np.diff(np.maximum(quarters, edges[0])), 1))


def _chart(known: InputCache, row: int, snapshot: Snapshot, quarters: Array, cars_kw: Array) -> SiteChart:
    grid, prices = known.forecaster.grid, known.forecaster.prices
    site, first = grid.connections[row], int(np.searchsorted(quarters, quarter_of(snapshot.now)))
    building_kw = np.nan_to_num(site.known_load_kw(quarters))
    if row in snapshot.building_kw:
        building_kw[first:] = (
            known.plain.forecast(quarters[first:]).with_readings(snapshot.building_kw).building_kw[row]
        )
    limit_kw = site.import_limit_kw(quarters, strict=False)
    if grid.fleet_limit_kw is not None and len(grid.sites) == 1 and np.isinf(limit_kw).all():
        limit_kw = grid.fleet_limit_kw + building_kw
    price = np.full(len(cars_kw), np.nan)
    if prices is not None:
        published = prices.between(quarters)
        price = site.rates(quarters, np.nan_to_num(published), strict=False).import_per_kwh + 0 * published
    return SiteChart(quarters[:-1], cars_kw, building_kw, limit_kw, price, prices.currency if prices else "")
