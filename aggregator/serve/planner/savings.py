"""What the month's finished sessions cost, against charging on arrival, by the backtest's own accounting."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from ... import database
from ...clock import DAY
from ...domain.fleet import DEFAULTS
from ...domain.history import History
from ...domain.inputs import Inputs
from ...domain.timetable import Timetable
from ...errors import InputError
from ...formulation import Array
from ...scoring.baselines import Baselines
from ...scoring.ground_truth import GroundTruth
from ...scoring.simulator import Flows, Simulator
from ...settings import Pricing, Settings
from ..clock import QUARTER
from .input_cache import InputCache, series

_ENDED = f"{database.WORTH_LEARNING} AND ended >= ?1 AND ended < ?2 AND started >= ?1 - 30 * {DAY}"


@dataclass
class Month:
    sessions: int
    energy_kwh: float
    cost: float
    arrival_cost: float
    saving: float
    """A kWh that is missing counts at the mean price of charging on arrival. If we only observe: what it would be."""
    missing_kwh: float
    """Of the needs that were stated."""
    not_seen_full: int
    """Sessions without a stated need whose car may have wanted more."""
    currency: str


def account(known: InputCache, now: int, since: int) -> tuple[Month | None, list[tuple[float, float, int]]]:
    """Of the sessions that ended from `since` until `now`. Also the cost, cost on arrival and id of each."""
    known.refresh(now)
    forecaster, zone = known.forecaster, known.zone
    with database.reading(known.request.path) as connection:
        sessions = pd.read_sql(f"SELECT * FROM sessions WHERE {_ENDED} ORDER BY id", connection, params=(since, now))
        query = f"SELECT * FROM drawn WHERE session IN (SELECT id FROM sessions WHERE {_ENDED})"
        drawn = pd.read_sql(query, connection, params=(since, now))
    if sessions.empty or forecaster.prices is None:
        return None, []
    start, end = sessions["started"] // QUARTER * QUARTER, -(-sessions["ended"] // QUARTER) * QUARTER
    first, last = forecaster.day_of(int(start.min())), forecaster.day_of(int(end.max()) - 1)
    days = [first.plus(ahead) for ahead in range((last.date - first.date).days + 1)]
    edges = np.arange(first.start, last.edges[-1] + 1, QUARTER)
    if not all(map(forecaster.prices.covers, days)):
        raise InputError(f"The prices do not cover {first.date} to {last.date}. Add the missing ones.")

    # Each session stands for a car of its own, as fast as its card has ever been seen to charge.
    energy_kwh, names = sessions["energy_kwh"].to_numpy(), pd.Index([f"{each:012}" for each in sessions["id"]])
    need_kwh = np.where(sessions["is_full"], energy_kwh, np.fmax(energy_kwh, sessions["need_kwh"].to_numpy(float)))
    seen_kw = sessions.groupby(["card", "charger"])["peak_kw"].transform("max")
    max_kw = np.maximum(seen_kw, energy_kwh / (end - start) * 3600).to_numpy()
    grid, loads = known.stated_grid, dict[str, Timetable]()
    for site in grid.connections[:-1]:
        load_kw = known.metered_kw(site.name, edges)[0]
        load_kw = np.nan_to_num(np.where(np.isnan(load_kw), site.known_load_kw(edges), load_kw))
        loads |= {site.name: series(edges[:-1], load_kw)} if load_kw.any() else {}
    site_row = grid.sites.get_indexer(sessions["site"]) if len(grid.sites) > 1 else np.zeros(len(names), int)
    fleet = pd.DataFrame({**DEFAULTS, "max_kw": max_kw, "site": np.append(grid.sites, "")[site_row]}, names)
    history = History("sessions", zone, names, np.arange(len(names)), start.to_numpy(), end.to_numpy(), need_kwh)
    unwired = grid.having(circuits={site.name: {} for site in grid.connections})
    truth = GroundTruth(Inputs(history, forecaster.prices, fleet, grid=unwired.having(load=loads)), days)
    pricing = {each.name: getattr(forecaster.pricing, each.name) for each in fields(Pricing)}
    pricing |= {"contract": "spot", "spread": None, "departures": "real", "needs": "known"}
    settings = Settings(**pricing, min_amps=0.0, site_limit_kw=known.request.site_limit_kw)
    baselines = Baselines(truth, settings)

    row = np.searchsorted(sessions["id"], drawn["session"])
    period = np.clip(np.searchsorted(edges, drawn["quarter"]), 0, len(edges) - 2)
    charged_kwh = np.zeros(truth.building_kw.shape)
    np.add.at(charged_kwh, (site_row[row], period), drawn["energy_kwh"].to_numpy())
    missing_kwh = np.bincount(np.searchsorted(edges, end) - 1, need_kwh - energy_kwh, len(edges) - 1)
    flows = Flows(charged_kwh, 0 * charged_kwh, missing_kwh)
    judged = Simulator(truth, settings, by_price=True).run().result.flows if known.request.observe else flows
    saving = (
        baselines.judged(baselines.cost(baselines.arrival), baselines.arrival).sum()
        - baselines.judged(baselines.cost(judged), judged).sum()
    )
    month = Month(
        len(sessions),
        float(energy_kwh.sum()),
        float(baselines.cost(flows).sum()),
        float(baselines.cost(baselines.arrival).sum()),
        float(saving),
        float(judged.missing_kwh.sum()),
        int((~sessions["is_full"].astype(bool) & sessions["need_kwh"].isna()).sum()),
        forecaster.prices.currency,
    )
    per_kwh = np.array([each.import_per_kwh for each in truth.rates])
    costs = np.bincount(row, drawn["energy_kwh"] * per_kwh[site_row[row], period], len(sessions))
    on_arrival = map(
        _on_arrival, (per_kwh[each] for each in site_row), sessions["started"] - edges[0], energy_kwh, max_kw
    )
    return month, list(zip(costs.tolist(), on_arrival, sessions["id"].tolist(), strict=True))


def _on_arrival(per_kwh: Array, after_seconds: int, energy_kwh: float, max_kw: float) -> float:
    periods = np.array([after_seconds, after_seconds + energy_kwh / max_kw * 3600]) / QUARTER
    paid = np.interp(periods, np.arange(len(per_kwh) + 1), np.append(0, per_kwh.cumsum()))
    return float(np.diff(paid)[0] * max_kw / 4)
