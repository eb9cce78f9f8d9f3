"""What a month's finished sessions cost, against charging on arrival, by the backtest's own accounting."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from ... import database
from ...clock import DAY, HOUR, Day
from ...control.explain import WORTH_TELLING_KWH
from ...controller.indexing import ragged
from ...domain.fleet import DEFAULTS
from ...domain.history import History
from ...domain.inputs import Inputs
from ...domain.prices import Prices
from ...domain.timetable import Timetable
from ...formulation import Array
from ...scoring.baselines import Baselines
from ...scoring.ground_truth import GroundTruth
from ...scoring.plain import Plain
from ...scoring.simulator import Flows, Simulator
from ...settings import Pricing, Settings
from ..clock import QUARTER, Span
from .input_cache import InputCache, series

COUNTED = f"ended >= ?1 AND ended < ?2 AND (energy_kwh > 0 OR need_kwh > 0) AND started >= ?1 - 30 * {DAY}"
"""The sessions of the time from the first parameter until the second."""
Costs = list[tuple[float, float, int]]
"""The cost, cost on arrival and id of each session that has prices."""


@dataclass
class Month:
    """`saving` is `arrival_cost`, less `steered_cost`, less `shortfall_cost`."""

    sessions: int
    energy_kwh: float
    missing_kwh: float
    """Of the needs that were stated."""
    short_sessions: int
    not_seen_full: int
    """Sessions without a stated need whose car may have wanted more."""
    unpriced_sessions: int
    """Those that lack a price for part of their stay. They count in the figures above, and in none below."""
    doubtful_sessions: int
    """Those whose energy is an estimate. They count in the same way."""
    currency: str
    is_observed: bool
    """Whether nothing was steered, so that the saving is what would have been."""
    cost: float = 0.0
    peak_cost: float = 0.0
    """What of the cost is peak charges."""
    arrival_cost: float = 0.0
    steered_cost: float = 0.0
    """The cost; or if we only observe, what it would have been."""
    shortfall_cost: float = 0.0
    """The energy that charging on arrival would have delivered beyond ours, at its mean price."""
    saving: float = 0.0
    saving_against_plain: float | None = None
    """Against plain load management at equal service, if that was asked for."""
    unavoidable_kwh: float = 0.0
    """What charging on arrival would have left missing too."""


def account(known: InputCache, now: int, since: int, until: int, with_plain: bool) -> tuple[Month | None, Costs]:
    """Of the sessions that ended in that time."""
    known.refresh(now)
    prices = known.forecaster.prices
    sessions, drawn = _stored(known, since, until)
    if sessions.empty or prices is None:
        return None, []
    edges = np.arange(sessions["start"].min(), sessions["end"].max() + 1, QUARTER)
    gaps = np.append(0, np.isnan(prices.between(edges)).cumsum())
    is_priced = gaps[edges.searchsorted(sessions["start"])] == gaps[edges.searchsorted(sessions["end"])]
    is_sure = (sessions["doubt"] == "").to_numpy()
    missing_kwh = sessions["wanted_kwh"] - sessions["energy_kwh"]
    month = Month(
        len(sessions),
        float(sessions["energy_kwh"].sum()),
        float(missing_kwh.sum()),
        int((missing_kwh > WORTH_TELLING_KWH).sum()),
        int((~sessions["is_full"] & sessions["need_kwh"].isna()).sum()),
        int((is_sure & ~is_priced).sum()),
        int((~is_sure).sum()),
        prices.currency,
        known.request.observe,
    )
    if (priced := sessions[is_sure & is_priced]).empty:
        return month, []
    replay = _Replay(known, prices, priced, drawn[drawn["session"].isin(priced["id"])], (since, min(until, now)))
    return replay.added_to(month, with_plain=with_plain), replay.costs()


def _stored(known: InputCache, since: int, until: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each session stands for a car of its own, as fast as its card has been seen to charge, or else as its charger."""
    with database.reading(known.request.path) as connection:
        rating = "(SELECT max_kw FROM chargers WHERE chargers.id = charger) AS rating_kw"
        query = f"SELECT *, {rating} FROM sessions WHERE {COUNTED} ORDER BY id"
        sessions = pd.read_sql(query, connection, params=(since, until))
        query = f"SELECT * FROM drawn WHERE session IN (SELECT id FROM sessions WHERE {COUNTED})"
        drawn = pd.read_sql(query, connection, params=(since, until))
    sessions = sessions.astype({"is_full": bool, "need_kwh": float, "rating_kw": float})
    energy_kwh, hours = sessions["energy_kwh"], (sessions["ended"] - sessions["started"]).clip(lower=1) / HOUR
    max_kw = np.maximum(sessions.groupby(["card", "charger"])["peak_kw"].transform("max"), energy_kwh / hours)
    max_kw = max_kw.where(max_kw > 0, sessions["rating_kw"].fillna(DEFAULTS["max_kw"]))
    wanted_kwh = energy_kwh.where(sessions["is_full"], np.fmax(energy_kwh, sessions["need_kwh"]))
    start = sessions["started"] // QUARTER * QUARTER
    return sessions.assign(
        start=start,
        end=np.maximum(-(-sessions["ended"] // QUARTER) * QUARTER, start + QUARTER),
        max_kw=max_kw,
        wanted_kwh=wanted_kwh,
        # What no way of charging could have fitted into the stay is held against none.
        possible_kwh=np.minimum(wanted_kwh, max_kw * hours),
    ), drawn


class _Replay:
    """Sessions as they were metered, and as they would have gone otherwise."""

    def __init__(
        self, known: InputCache, prices: Prices, sessions: pd.DataFrame, drawn: pd.DataFrame, span: Span
    ) -> None:
        forecaster, sites = known.forecaster, known.stated_grid.sites
        self._sessions, self._drawn, self._observes = sessions, drawn, known.request.observe
        moments = [int(sessions["start"].min()), int(sessions["end"].max()) - 1]
        if any(site.tariff.peaks for site in known.stated_grid.connections):  # they are due on days without a car too
            moments += [span[0], max(span[0], span[1] - 1)]
        first, last = forecaster.day_of(min(moments)), forecaster.day_of(max(moments))
        days = [first.plus(ahead) for ahead in range((last.date - first.date).days + 1)]
        self._edges = np.arange(first.start, last.edges[-1] + 1, QUARTER)
        self._site = sites.get_indexer(sessions["site"]) if len(sites) > 1 else np.zeros(len(sessions), int)
        self._row = np.searchsorted(sessions["id"], drawn["session"])
        self._period = np.clip(np.searchsorted(self._edges, drawn["quarter"]), 0, len(self._edges) - 2)
        pricing = {each.name: getattr(forecaster.pricing, each.name) for each in fields(Pricing)}
        pricing |= {"contract": "spot", "spread": None, "departures": "real", "needs": "known"}
        self._settings = Settings(**pricing, min_amps=0.0, site_limit_kw=known.request.site_limit_kw)
        self._truth = self._as_truth(known, prices, days)
        for peak in (peak for rates in self._truth.rates for peak in rates.peaks):  # the month before has paid its own
            seconds = np.minimum(peak.closes, self._edges[-1]) - np.maximum(peak.opens, span[0])
            peak.share[:] = seconds.clip(0) / (peak.closes - peak.opens)
        self._baselines = Baselines(self._truth, self._settings)

    def added_to(self, month: Month, *, with_plain: bool) -> Month:
        baselines, sessions, metered, arrival = self._baselines, self._sessions, self._metered(), self._on_arrival()
        steered = (
            Simulator(self._truth, self._settings, by_price=True).run().result.flows if self._observes else metered
        )
        cost, arrival_cost, steered_cost = (float(baselines.cost(each).sum()) for each in (metered, arrival, steered))
        per_kwh = max(arrival_cost / max(float(arrival.charged_kwh.sum()), 1e-9), 0.0)
        missing_kwh, arrivals_kwh = float(steered.missing_kwh.sum()), float(arrival.missing_kwh.sum())
        shortfall_cost = per_kwh * (missing_kwh - arrivals_kwh)
        saving = arrival_cost - steered_cost - shortfall_cost
        against_plain = saving if with_plain else None  # without a limit or a peak, it charges on arrival
        if with_plain and (plain := Plain(baselines, self._settings)).applies:
            found = plain.at_equal_service(missing_kwh / max(sessions["possible_kwh"].sum(), 1e-9))
            against_plain = found["market_cost"] - steered_cost - per_kwh * (missing_kwh - found["missing_kwh"])
        impossible_kwh = float((sessions["wanted_kwh"] - sessions["possible_kwh"]).sum())
        return replace(
            month,
            cost=cost,
            peak_cost=baselines.account.summary(metered)["peak_cost"],
            arrival_cost=arrival_cost,
            steered_cost=steered_cost,
            shortfall_cost=shortfall_cost,
            saving=saving,
            saving_against_plain=against_plain,
            unavoidable_kwh=min(impossible_kwh + arrivals_kwh, month.missing_kwh),
        )

    def costs(self) -> Costs:
        sessions, per_kwh = self._sessions, np.array([each.import_per_kwh for each in self._truth.rates])
        paid = self._drawn["energy_kwh"].to_numpy(float) * per_kwh[self._site[self._row], self._period]
        row, period, kwh = self._at_once(sessions["energy_kwh"].to_numpy())
        on_arrival = np.bincount(row, kwh * per_kwh[self._site[row], period], len(sessions))
        costs = np.bincount(self._row, paid, len(sessions))
        return list(zip(costs.tolist(), on_arrival.tolist(), sessions["id"].tolist(), strict=True))

    def _as_truth(self, known: InputCache, prices: Prices, days: list[Day]) -> GroundTruth:
        sessions, edges, grid, loads = self._sessions, self._edges, known.stated_grid, dict[str, Timetable]()
        for site in grid.connections[:-1]:
            load_kw = known.metered_kw(site.name, edges)[0]
            load_kw = np.nan_to_num(np.where(np.isnan(load_kw), site.known_load_kw(edges), load_kw))
            loads |= {site.name: series(edges[:-1], load_kw)} if load_kw.any() else {}
        names = pd.Index([f"{each:012}" for each in sessions["id"]])
        cars = {"max_kw": sessions["max_kw"].to_numpy(), "site": np.append(grid.sites, "")[self._site]}
        stays = (sessions[name].to_numpy() for name in ("start", "end", "possible_kwh"))
        history = History("sessions", known.zone, names, np.arange(len(names)), *stays)
        # None of these cars is there while a price is lacking, so any will do.
        filled = replace(prices, start=edges[:-1], end=edges[1:], per_kwh=np.nan_to_num(prices.between(edges)))
        unwired = grid.having(circuits={site.name: {} for site in grid.connections}).having(load=loads)
        return GroundTruth(Inputs(history, filled, pd.DataFrame(DEFAULTS | cars, names), grid=unwired), days)

    def _metered(self) -> Flows:
        sessions, edges = self._sessions, self._edges
        lacking_kwh = (sessions["possible_kwh"] - sessions["energy_kwh"]).clip(lower=0)
        missing_kwh = np.bincount(np.searchsorted(edges, sessions["end"]) - 1, lacking_kwh, len(edges) - 1)
        return self._flows(self._row, self._period, self._drawn["energy_kwh"].to_numpy(float), missing_kwh)

    def _on_arrival(self) -> Flows:
        """From the second at which each came. Only where that breaks a limit does it take the backtest's periods."""
        flows = self._flows(*self._at_once(self._sessions["possible_kwh"].to_numpy()), np.zeros(len(self._edges) - 1))
        truth, cars_kw = self._truth, flows.charged_kwh / self._truth.step_hours
        fleet_limit_kw = truth.inputs.grid.fleet_limit_kw
        fits = (cars_kw[: len(truth.limit_kw)] <= truth.limit_kw + 1e-6).all()
        fits &= fleet_limit_kw is None or cars_kw.sum(axis=0).max() <= fleet_limit_kw + 1e-6
        return flows if fits else self._baselines.arrival

    def _at_once(self, energy_kwh: Array) -> tuple[Array, Array, Array]:
        """Each session's row, period and energy, if it draws that at full power from its start."""
        started, max_kw, edges = self._sessions["started"].to_numpy(), self._sessions["max_kw"].to_numpy(), self._edges
        done = np.minimum(started + energy_kwh / max_kw * HOUR, edges[-1])
        row, period = ragged(edges.searchsorted(started, "right") - 1, edges.searchsorted(done))
        seconds = np.minimum(edges[period + 1], done[row]) - np.maximum(edges[period], started[row])
        return row, period, max_kw[row] * seconds / HOUR

    def _flows(self, row: Array, period: Array, energy_kwh: Array, missing_kwh: Array) -> Flows:
        charged_kwh = np.zeros(self._truth.building_kw.shape)
        np.add.at(charged_kwh, (self._site[row], period), energy_kwh)
        return Flows(charged_kwh, 0 * charged_kwh, missing_kwh)
