"""The one place where a site's load becomes money."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..formulation import Array
from .tariff import Peak, Rates

PARTS = ("energy", "fees", "peak", "export")


@dataclass(frozen=True)
class Bill:
    """Bills add, and subtract: the bill with the cars less the bill without is what they cost. `Bill()` is empty."""

    energy: float = 0.0
    fees: float = 0.0
    peak: float = 0.0
    export: float = 0.0
    """Below zero for what export earns, so that the parts add up. In a difference, it is the export forgone."""
    billed_kw: Mapping[tuple[str, str], float] = field(default_factory=dict)
    """The kW that are paid for, by the peak charge's name and the billing period's label."""

    @property
    def parts(self) -> dict[str, float]:
        return {"energy": self.energy, "fees": self.fees, "peak": self.peak, "export": self.export}

    @property
    def total(self) -> float:
        return sum(self.parts.values())

    def __add__(self, other: Bill) -> Bill:
        return self._plus(other, 1)

    def __sub__(self, other: Bill) -> Bill:
        return self._plus(other, -1)

    def _plus(self, other: Bill, sign: int) -> Bill:
        billed_kw = dict(self.billed_kw)
        for charged, kw in other.billed_kw.items():
            billed_kw[charged] = billed_kw.get(charged, 0.0) + sign * kw
        parts = {name: amount + sign * other.parts[name] for name, amount in self.parts.items()}
        return Bill(**parts, billed_kw=billed_kw)


def bill_of(net_kw: Array, rates: Rates) -> Bill:
    """`net_kw` is what one meter shows in each period: the building and the cars, less generation."""
    billed_kw = {
        (peak.charge.name, label): float(kw)
        for peak in rates.peaks
        for label, kw in zip(peak.labels, _paid_kw(np.maximum(net_kw, 0), rates.hours, peak), strict=True)
    }
    energy, fees, peak, export = (by_period(net_kw, rates).sum(axis=1) + 0.0).tolist()
    return Bill(energy, fees, peak, export, billed_kw)


def by_period(net_kw: Array, rates: Rates) -> Array:
    """`PARTS` by periods. A peak charge is spread evenly over its billing period."""
    import_kw, export_kw, hours = np.maximum(net_kw, 0), np.maximum(-net_kw, 0), rates.hours
    peak_cost = np.zeros(len(hours))
    for peak in rates.peaks:
        billed = peak.billing_period[peak.interval]
        due = peak.charge.price_per_kw * peak.share * _paid_kw(import_kw, hours, peak)
        peak_cost += hours * (due / np.bincount(billed, hours))[billed]
    energy, fees = import_kw * hours * rates.energy_per_kwh, import_kw * hours * rates.fee_per_kwh
    return np.array([energy, fees, peak_cost, -export_kw * hours * rates.export_per_kwh])


def _paid_kw(import_kw: Array, hours: Array, peak: Peak) -> Array:
    charge = peak.charge
    paid_kw = np.maximum(peak_kw(import_kw, hours, peak), charge.threshold_kw)
    return np.nan_to_num(paid_kw if charge.bills_threshold else paid_kw - charge.threshold_kw)


def peak_kw(import_kw: Array, hours: Array, peak: Peak) -> Array:
    """By billing period, before any threshold. With fewer intervals than the charge counts, it is the mean of those
    there are; with none inside its window it is NaN, and nothing is due.
    """
    highest = (highest_kw(import_kw, hours, peak, billing_period) for billing_period in range(len(peak.labels)))
    return np.array([each.mean() if len(each) else np.nan for each in highest])


def highest_kw(import_kw: Array, hours: Array, peak: Peak, billing_period: int) -> Array:
    """The weighted intervals that count in one billing period."""
    weighted_kw = peak.weight * np.bincount(peak.interval, import_kw * hours) / np.bincount(peak.interval, hours)
    inside = (peak.billing_period == billing_period) & (peak.weight > 0)
    candidates_kw = weighted_kw[inside]
    if peak.charge.once_a_day and inside.any():
        candidates_kw = np.maximum.reduceat(candidates_kw, np.flatnonzero(np.diff(peak.day[inside], prepend=-1)))
    return np.sort(candidates_kw)[-peak.charge.count :]
