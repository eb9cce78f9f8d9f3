"""One run's purchases, dispatched and settled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..control.estimate import MET_KWH
from ..control.explain import WORTH_TELLING_KWH
from ..formulation import Array
from ..planning.plan import Plan
from .baselines import Baselines
from .bidding import Outcome, Run
from .settlement import settle, standing
from .simulator import Flows, Simulation

SHORT_KWH = 2.0
"""A driver is taken to notice more than this."""


@dataclass(frozen=True, eq=False)
class Score:
    run: Run
    purchase_kw: Array
    exact_kw: Array
    """The purchase before rounding to lots."""
    load_kw: Array
    flows: Flows
    days: pd.DataFrame
    vehicles: pd.DataFrame
    """Indexed by name."""
    totals: dict[str, Any]
    shown_plan: Plan | None

    @property
    def short_by_vehicle_kwh(self) -> pd.Series:
        return self.vehicles["short_kwh"]

    def against(self, other: Score, key: str) -> Score:
        """With how much more it saves than another, after wear, losses, fees and any energy missing."""
        return replace(self, totals={**self.totals, key: self.totals["saving"] - other.totals["saving"]})


def score(
    run: Run,
    outcomes: Sequence[Outcome],
    simulated: Simulation,
    baselines: Baselines,
    baseline: Baselines,
    spread: float,
    shortfall_price: float,
) -> Score:
    """It is billed by the `marks` of its own terms, and its saving is against those of the `baseline`."""
    truth, flows, missing_kwh = baselines.truth, simulated.flows, simulated.missing_kwh
    sessions, load_kw = truth.sessions, flows.net_kwh / truth.step_hours
    is_spot = run.settings.contract == "spot"
    purchase_kw = load_kw if is_spot else simulated.bought_kw
    amounts = settle(baselines, purchase_kw, flows, spread, shortfall_price)

    daily = {name: truth.by_day(values) for name, values in amounts.items()}
    daily["deviation_kwh"] = np.array([outcome.deviation_kwh for outcome in outcomes])
    daily["peak_kw"] = truth.by_day(purchase_kw, np.maximum)
    days = pd.DataFrame({"date": [day.date.isoformat() for day in truth.days], "method": run.method.name, **daily})
    sums = {name: float(values.max() if name == "peak_kw" else values.sum()) for name, values in daily.items()}
    is_hit, drained_kwh = missing_kwh > 0, np.maximum(missing_kwh - sessions.need_kwh, 0)
    pauses = np.maximum(simulated.starts - 1, 0)
    totals = {
        **sums,
        "certified_share": sum(each.certified for each in outcomes) / max(sum(each.vehicles for each in outcomes), 1),
        "unfinished_days": sum(not outcome.is_finished for outcome in outcomes),
        **standing(baseline, amounts, flows),
        "missing_sessions": int(is_hit.sum()),
        "missing_vehicles": len(np.unique(sessions.vehicle[is_hit])),
        "drained_kwh": float(drained_kwh.sum()),
        "drained_sessions": int((drained_kwh > 1e-6).sum()),
        "peak_load_kw": float(load_kw.max()),
        "missing_share": float(missing_kwh.sum() / max(sessions.need_kwh.sum(), 1e-9)),
        "short_sessions_share": float((missing_kwh > SHORT_KWH).sum() / max(len(missing_kwh), 1)),
        "pauses_per_session": float(pauses.sum() / max(len(pauses), 1)),
        "most_pauses": int(pauses.max(initial=0)),
        "solar_share": baselines.account.summary(flows)["solar_share"],
        **_word_kept(simulated, sessions.need_kwh),
    }

    by_session = {
        "needed_kwh": sessions.need_kwh,
        "short_kwh": np.zeros(len(missing_kwh)) if is_spot else simulated.short_kwh,
        "missing_kwh": missing_kwh,
        "discharged_kwh": simulated.discharged_kwh,
    }
    names, fleet = truth.history.vehicles, truth.fleet
    vehicles = pd.DataFrame(
        {key: np.bincount(sessions.vehicle, kwh, len(names)) for key, kwh in by_session.items()}, names
    )
    vehicles["extra_cycles"] = vehicles["discharged_kwh"] / (fleet["efficiency"] * fleet["max_kwh"]).values
    totals["worst_vehicle"], totals["worst_missing_share"] = _worst_served(vehicles)
    plan = next((each.plan for each in outcomes if each.plan), None)
    vehicles = vehicles.iloc[np.unique(sessions.vehicle)]
    exact_kw = load_kw if is_spot else np.concatenate([outcome.exact_kw for outcome in outcomes])
    return Score(
        run,
        purchase_kw,
        exact_kw,
        load_kw,
        flows,
        days,
        vehicles,
        totals,
        plan,
    )


def _word_kept(simulated: Simulation, need_kwh: Array) -> dict[str, Any]:
    """Of the cars that stayed until their time: those that were assured of anything, and of all that they need."""
    told_kwh = np.minimum(simulated.assured_kwh, need_kwh)
    is_kept, totals = simulated.in_time_kwh >= told_kwh - WORTH_TELLING_KWH, dict[str, Any]()
    for name, is_told in {"assured": told_kwh > WORTH_TELLING_KWH, "ready": told_kwh >= need_kwh - MET_KWH}.items():
        totals[f"told_{name}_sessions"] = int(is_told.sum())
        totals[f"told_{name}_kept_share"] = float(is_kept[is_told].mean()) if is_told.any() else None
    return totals


def _worst_served(vehicles: pd.DataFrame) -> tuple[str | None, float]:
    """The largest share missing. One who needs little counts as needing the median, so that one visit is no verdict."""
    used = vehicles[vehicles["needed_kwh"] > 0]
    if not used["missing_kwh"].any():
        return None, 0.0
    car = used.loc[(used["missing_kwh"] / used["needed_kwh"].clip(lower=used["needed_kwh"].median())).idxmax()]
    return str(car.name), float(car["missing_kwh"] / car["needed_kwh"])
