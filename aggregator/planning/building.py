"""From the inputs to one day's case."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from ..clock import CENTRAL_EUROPE, Day, instant
from ..domain.inputs import Inputs
from ..domain.prices import Prices
from ..errors import counted, listed
from ..forecasting.crowding import crowding
from ..forecasting.forecast import Outlook, forecast_prices
from ..forecasting.forecaster import fees_of
from ..formulation import Array
from ..settings import PENALTY_PER_KWH, Settings
from .case import Case, Shortage
from .method import Method


def build_case(inputs: Inputs, day: Day, settings: Settings, methods: Sequence[Method]) -> Case:
    """From what was known when bids closed, with what the methods need."""
    case, outlook = common_case(inputs, day, settings)
    for method in methods:
        case = case_for(method, case, outlook, settings)
    if (newcomers := case.origin["new_vehicles"]) and any("weeks" in method.dials for method in methods):
        note = f"{counted(newcomers, 'vehicle')} not yet seen on a {day.date:%A}: forecast from other days."
        case = replace(case, notes=(note, *case.notes))
    is_limited = "limit_kw" in case.data or case.site_limit_kw is not None
    if is_limited and not all(method.needs_vehicles for method in methods):
        case = replace(case, shortages=_shortages(case, outlook))
    return case


def case_for(method: Method, case: Case, outlook: Outlook, settings: Settings) -> Case:
    return replace(case, data=case.data.assign(method.forecast(case, outlook, settings)))


def objection(method: Method, inputs: Inputs, settings: Settings) -> str | None:
    """Why the method cannot serve, if it cannot."""
    if settings.v2g and not method.discharges:
        return f"The {method.name} method cannot plan for cars that discharge (--v2g)."
    if not method.by_price and (beyond := inputs.grid.beyond_one_price(v2g=settings.v2g)):
        return f"The {method.name} method cannot plan for {' or '.join(beyond)}."
    if inputs.history.is_anonymous and method.needs_vehicles:
        return f"The {method.name} method follows each car, and the history has no column that names the vehicle."
    return None


def common_case(inputs: Inputs, day: Day, settings: Settings) -> tuple[Case, Outlook]:
    """What every method starts from."""
    known, (basis, price) = inputs.history.known_at(day.deadline), _prices(inputs.prices, day, settings.price_basis)
    published = inputs.prices.until(day.plus(basis == "published").start)
    outlook = Outlook(
        known, inputs.equipment(known, v2g=settings.v2g), day, int(settings.weeks), published, inputs.grid, inputs.fleet
    )
    forecast, left_out_kwh = outlook.availability(settings)
    price = inputs.grid.tariffs_in_use[0].rates(day.edges, day.zone, price).energy_per_kwh
    market = {"step_hours": day.step_hours, "penalty_per_kwh": PENALTY_PER_KWH, "price_per_kwh": ("period", price)}
    data = xr.Dataset({**outlook.fleet.variables, **forecast.variables, **market}).drop_vars("kwh_per_km")
    if (fee := fees_of(inputs.grid, settings, day.edges)) is not None:
        data["fee_per_kwh"] = ("period", fee)
    if len(inputs.grid.sites):
        data["limit_kw"] = xr.DataArray(
            inputs.grid.limit_kw(day.edges), {"site": inputs.grid.sites}, ("site", "period")
        )
    if settings.v2g:
        data = data.assign(wear_per_kwh=settings.wear_per_kwh, min_kwh=_floor_kwh(data, settings.depth_kwh))

    notes = []
    if left_out_kwh >= 0.05:
        notes.append(
            f"{left_out_kwh:,.1f} kWh a day is beyond what the ratings allow in the time, and is left out. "
            "If the chargers are faster, say so in the fleet table."
        )
    if basis == "published" and inputs.prices.fringe(day).any():
        notes.append(f"{inputs.prices.source} just misses an end of the market's day. The forecast stands in there.")
    if inputs.prices.is_european and instant(day.date, CENTRAL_EUROPE) != day.edges[0] and not settings.market_timezone:
        notes.append(
            f"The prices are from Europe's coupled auction, but the market's day is taken on {day.clock}. "
            "To bid in that auction, give --market-timezone Europe/Brussels."
        )
    if "site_index" in data and (homeless := data.indexes["vehicle"][data["site_index"].values < 0]).size:
        notes.append(f"{counted(len(homeless), 'vehicle')} under no site's limit: {listed(homeless, len(homeless))}.")
    origin = {"price_basis": basis, "new_vehicles": int(outlook.newcomers.sum()), "left_out_kwh": left_out_kwh}
    case = Case(
        data,
        start=int(day.edges[0]),
        zone=day.zone,
        market=day.market,
        currency=inputs.prices.currency,
        strict_paper=settings.strict_paper,
        synthetic=inputs.synthetic,
        name="; ".join(ledger.files() for ledger in inputs.ledgers) or "The synthetic case",
        origin=origin,
        notes=tuple(notes),
    )
    return case.amended(replace(settings, shortfall_price=None)), outlook


def _shortages(case: Case, outlook: Outlook) -> tuple[Shortage, ...]:
    missing_kwh, is_full = crowding(outlook, case.site_limit_kw)
    names = [*outlook.grid.sites, None]
    worst_first = (row for row in np.argsort(-missing_kwh, kind="stable") if missing_kwh[row] >= 0.05)
    return tuple(Shortage(names[row], float(missing_kwh[row]), case.hours(is_full[row])) for row in worst_first)


def _floor_kwh(data: xr.Dataset, depth_kwh: float) -> xr.DataArray:
    """The paper's models know no plug-in. A car that comes back from its day's driving may go `depth_kwh` lower."""
    lowest_kwh = data["max_kwh"] - data["drive_kwh"].sum("period") - depth_kwh * data["efficiency"]
    is_free = (data["discharge_kw"] > 0) & data["initial_kwh"].isnull()
    return data["min_kwh"].where(~is_free | (lowest_kwh < data["min_kwh"]), lowest_kwh)


def _prices(prices: Prices, day: Day, basis: str | None) -> tuple[str, Array]:
    if basis is None:
        # A table that is cut at midnight on another clock reaches an hour or two into the day.
        basis = "forecast" if np.isnan(prices.during(day)[day.periods // 4 :]).all() else "published"
    if basis == "forecast":
        return basis, forecast_prices(prices, day)
    fringe, cure = prices.fringe(day), "Add the missing ones, or give --price-basis forecast."
    published = prices.required(day, "the plan", cure, wanted=~fringe)
    return basis, np.where(fringe, forecast_prices(prices, day), published) if fringe.any() else published
