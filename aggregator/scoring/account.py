"""What the cars add to the sites' bills. Every method and both marks are counted here."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..domain.bill import PARTS, by_period
from ..formulation import Array
from ..settings import Settings
from .ground_truth import GroundTruth
from .simulator import Flows


@dataclass(frozen=True, eq=False)
class Account:
    truth: GroundTruth
    settings: Settings

    def parts(self, flows: Flows) -> dict[str, Array]:
        """Each is sites by periods: the bill with the cars, less the bill without; and the batteries' wear."""
        truth, rates = self.truth, self.truth.rates
        added = (
            np.array([by_period(kw, own) for kw, own in zip(self.net_kw(flows), rates, strict=True)]) - self._without
        )
        # The cars at no site each have a meter to themselves, so what one gives does not offset what another draws.
        one_way_kw = (flows.charged_kwh[-1] / truth.step_hours, -flows.discharged_kwh[-1] / truth.step_hours)
        added[-1] = sum(by_period(kw, rates[-1]) for kw in one_way_kw)
        parts = dict(zip(PARTS, added.swapaxes(0, 1), strict=True))
        if np.any(flows.outside_kwh):  # it pays the mean price of what was drawn inside
            weights = flows.charged_kwh + 1e-12
            for part, name in (("energy", "energy_per_kwh"), ("fees", "fee_per_kwh")):
                parts[part][-1] += flows.outside_kwh * np.average([getattr(own, name) for own in rates], None, weights)
        return parts | {"wear": flows.discharged_kwh * self.settings.wear_per_kwh}

    def cost(self, flows: Flows) -> Array:
        """Sites by periods."""
        return np.asarray(sum(self.parts(flows).values()))

    def net_kw(self, flows: Flows) -> Array:
        """At each site's meter."""
        return np.asarray(self.truth.building_kw + (flows.charged_kwh - flows.discharged_kwh) / self.truth.step_hours)

    def summary(self, flows: Flows) -> dict[str, Any]:
        parts = {name: float(amounts.sum()) for name, amounts in self.parts(flows).items()}
        surplus_kwh, charged_kwh = np.maximum(-self.truth.building_kw, 0) * self.truth.step_hours, flows.charged_kwh
        return {
            "energy_cost": parts["energy"],
            "fee_cost": parts["fees"],
            "peak_cost": parts["peak"],
            "export_forgone": parts["export"],
            "solar_share": float(np.minimum(charged_kwh, surplus_kwh).sum() / max(charged_kwh.sum(), 1e-9)),
        }

    @cached_property
    def _without(self) -> Array:
        rates = self.truth.rates
        return np.array([by_period(kw, own) for kw, own in zip(self.truth.building_kw, rates, strict=True)])
