"""Bid for the load that the fleet will draw when it is dispatched by price, and dispatch it so."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..forecasting.forecast import Outlook
from ..forecasting.load import expected_load
from ..formulation import Array
from ..planning.case import Case
from ..planning.method import Computed, Look
from ..planning.plan import Plan
from ..settings import Settings

_LITTLE = 0.6


class Smart(Computed):
    name = "smart"
    description = "the load that dispatch by price will draw"
    dials = ("missing_price", "missing_share")
    look = Look("#E69F00", "-", "P")
    by_price = discharges = True
    least_weeks = 1

    def forecast(self, case: Case, outlook: Outlook, settings: Settings) -> Mapping[str, Any]:
        load = expected_load(outlook, settings)
        data = {"price_per_kwh": ("period", load.price_per_kwh), "smart_kw": ("period", load.fleet_kw)}
        # A case file keeps forecasts by site and period, so each site's value is spread over the day.
        value = np.repeat(load.site_value_per_kw[:, None] / outlook.day.periods, outlook.day.periods, axis=1)
        by_site = {"smart_site_kw": (("site", "period"), load.site_kw), "smart_site_value": (("site", "period"), value)}
        return data | by_site if len(value) else data

    def purchase_kw(self, case: Case) -> Array:
        self.require(case, "smart_kw")
        limit_kw = np.inf if case.site_limit_kw is None else case.site_limit_kw
        return np.asarray(np.clip(case.data["smart_kw"].values, -limit_kw, limit_kw))

    def shortfall_kwh(self, case: Case, purchase_kw: Array) -> float:
        return float(np.maximum(case.data["smart_kw"].values - purchase_kw, 0).sum()) * case.step_hours

    def sites(self, case: Case) -> list[dict[str, Any]]:
        if "smart_site_kw" not in case.data:
            return []
        return case.site_report(case.data["smart_site_kw"].values, case.data["smart_site_value"].values.sum(axis=1))

    def hints(self, plan: Plan) -> Iterable[str]:
        yield "This purchase pays only if dispatch goes by price too: give `evagg dispatch` the --prices."
        has_other_cause = {"discharge_kw", "site_limit_kw", "limit_kw"} & set(plan.case.data)
        if not has_other_cause and plan.bought_kwh < _LITTLE * plan.case.expected_kwh:
            yield (
                "The plan buys well under the expected need. It buys for a typical day, and leaves out load that "
                "most recent days did not have: dispatch draws that beyond the purchase, at the spread."
            )
