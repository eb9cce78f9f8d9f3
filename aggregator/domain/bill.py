"""The one place where a site's load becomes money."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..formulation import Array
from .tariff import Peak, Rates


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
    import_kw, export_kw, hours = np.maximum(net_kw, 0), np.maximum(-net_kw, 0), rates.hours
    peak_cost, billed_kw = 0.0, dict[tuple[str, str], float]()
    for peak in rates.peaks:
        charge, measured_kw = peak.charge, peak_kw(import_kw, hours, peak)
        paid_kw = np.maximum(measured_kw, charge.threshold_kw) - (0 if charge.bills_threshold else charge.threshold_kw)
        paid_kw = np.nan_to_num(paid_kw)
        peak_cost += charge.price_per_kw * float(peak.share @ paid_kw)
        billed_kw |= {(charge.name, label): float(kw) for label, kw in zip(peak.labels, paid_kw, strict=True)}
    return Bill(
        energy=float(import_kw * hours @ rates.energy_per_kwh),
        fees=float(import_kw * hours @ rates.fee_per_kwh),
        peak=peak_cost,
        export=0.0 - float(export_kw * hours @ rates.export_per_kwh),
        billed_kw=billed_kw,
    )


def peak_kw(import_kw: Array, hours: Array, peak: Peak) -> Array:
    """By billing period, before any threshold. With fewer intervals than the charge counts, it is the mean of those
    there are; with none inside its window it is NaN, and nothing is due.
    """
    weighted_kw = peak.weight * np.bincount(peak.interval, import_kw * hours) / np.bincount(peak.interval, hours)
    measured_kw = np.full(len(peak.labels), np.nan)
    for billing_period in range(len(peak.labels)):
        inside = np.flatnonzero((peak.billing_period == billing_period) & (peak.weight > 0))
        highest = inside[np.argsort(-weighted_kw[inside])]
        if peak.charge.once_a_day:
            highest = highest[np.sort(np.unique(peak.day[highest], return_index=True)[1])]
        if len(highest):
            measured_kw[billing_period] = weighted_kw[highest[: peak.charge.count]].mean()
    return measured_kw
