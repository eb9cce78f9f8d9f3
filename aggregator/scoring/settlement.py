"""What a purchase and the load that followed would have cost, and how much of the difference could be luck."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..formulation import Array
from .baselines import Baselines
from .ground_truth import GroundTruth
from .simulator import Flows

FEWEST_WEEKS = 4
CONFIDENCE = 0.9
_RESAMPLES = 2000
_NEGLIGIBLE = 1e-9


def imbalance_prices(truth: GroundTruth, spread: float) -> tuple[Array, Array, int]:
    """What a kWh short costs and a kWh unused earns; and in how many periods the spread had to stand in."""
    price, imbalance = truth.price_per_kwh, truth.inputs.imbalance
    if imbalance is None:
        return price + spread, price - spread, 0
    short, long = imbalance.short.between(truth.edges), imbalance.long.between(truth.edges)
    if (gaps := int(np.isnan(short + long).sum())) > len(price) / 2:
        raise InputError(
            f"{imbalance.short.source} has no imbalance price for {gaps:,} of the {len(price):,} periods from "
            f"{truth.days[0].date} to {truth.days[-1].date}. Give those of the window, or use --spread."
        )
    return np.where(np.isnan(short), price + spread, short), np.where(np.isnan(long), price - spread, long), gaps


def settle(
    baselines: Baselines, purchase_kw: Array, flows: Flows, spread: float, shortfall_price: float
) -> dict[str, Array]:
    """Amounts by period."""
    truth, price = baselines.truth, baselines.truth.price_per_kwh
    bought_kwh = purchase_kw * truth.step_hours
    short_kwh, unused_kwh = np.maximum(flows.net_kwh - bought_kwh, 0), np.maximum(bought_kwh - flows.net_kwh, 0)
    short_price, long_price, _ = imbalance_prices(truth, spread)
    spread_cost = short_kwh * (short_price - price) + unused_kwh * (price - long_price)
    parts = {name: amounts.sum(axis=0) for name, amounts in baselines.account.parts(flows).items()}
    return {
        "day_ahead_cost": bought_kwh * price,
        "bought_kwh": bought_kwh,
        "short_kwh": short_kwh,
        "unused_kwh": unused_kwh,
        "delivered_kwh": flows.net_kwh,
        "settled_cost": bought_kwh * price + short_kwh * np.maximum(shortfall_price, price),
        "market_cost": sum(parts.values()) + spread_cost,
        "spread_cost": spread_cost,
        "fee_cost": parts["fees"],
        "wear_cost": parts["wear"],
        "discharged_kwh": flows.discharged_kwh.sum(axis=0),
        "missing_kwh": flows.missing_kwh,
        "energy_cost": parts["energy"],
        "peak_cost": parts["peak"],
        "export_forgone": parts["export"],
    }


def standing(baselines: Baselines, amounts: Mapping[str, Array], flows: Flows) -> dict[str, Any]:
    """Against the two marks."""
    arrival, best = (baselines.judged(baselines.cost(each), each) for each in (baselines.arrival, baselines.hindsight))
    own = baselines.judged(amounts["market_cost"], flows)
    saving, possible = float((arrival - own).sum()), float((arrival - best).sum())
    low, high = _resampled(baselines.truth.by_day(arrival - own))
    return {
        "captured": saving / possible if possible > _NEGLIGIBLE * (1 + abs(arrival.sum())) else None,
        "saving": saving,
        "saving_low": low,
        "saving_high": high,
        "timing_cost": possible - saving - float(amounts["spread_cost"].sum()),
    }


def _resampled(daily: Array) -> tuple[float | None, float | None]:
    """An interval for the total, from whole weeks drawn with replacement. Days left over join the last week."""
    if (weeks := len(daily) // 7) < FEWEST_WEEKS:
        return None, None
    week = np.minimum(np.arange(len(daily)) // 7, weeks - 1)
    # Drawing one week fewer than there are undoes the narrowness of a small sample's resamples.
    drawn = np.random.default_rng(0).integers(weeks, size=(_RESAMPLES, weeks - 1))
    totals = len(daily) * np.bincount(week, daily)[drawn].sum(axis=1) / np.bincount(week)[drawn].sum(axis=1)
    low, high = np.quantile(totals, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    return float(low), float(high)
