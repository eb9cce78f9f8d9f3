"""The options that the controller is run with, and the files that they name."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta, timezone, tzinfo

import pandas as pd

from ..backends import BACKENDS, Backend, Options, find_backend
from ..clock import CENTRAL_EUROPE
from ..control.step import Solver
from ..domain.grid import Grid
from ..errors import InputError, listed, shown
from ..forecasting.forecaster import Forecaster
from ..inputs import Ledger, Reading, Sources, read_history, read_prices
from ..inputs.grid import Cars, GridFiles, read_grid
from ..ocpp.chargers import LiveChargers
from ..options import one_of, option
from ..settings import Pricing

BySite = float | str | Sequence[str] | Mapping[str, float]


@dataclass(frozen=True, kw_only=True)
class Operating(LiveChargers, GridFiles, Pricing, Reading):
    prices: Sources | None = option(None, "FILE", "Day-ahead prices, to decide who charges now.", repeats=True)
    history: Sources | None = option(
        None, "FILE", "Past sessions, to learn stays, needs and arrivals from.", repeats=True
    )
    fleet: Sources | None = option(None, "FILE", "Each vehicle's ratings, site and wishes, where the list has none.")
    backend: str | Backend = option(
        "auto", "NAME", f"{one_of(list(BACKENDS))}. All but auto solve the charging model as it is written."
    )
    solver: str | None = option(None, "NAME", "Another solver that the backend has, such as highs or cbc.")

    def __post_init__(self) -> None:
        super().__post_init__()
        find_backend(self.backend)

    @property
    def how_to_solve(self) -> Solver:
        backend = self.backend if find_backend(self.backend).is_general else None
        return Solver(backend, Options(self.solver and self.solver.lower()))


def read_forecaster(
    request: Operating,
    zone: tzinfo,
    today: date,
    fleet: pd.DataFrame | None,
    sites: Sequence[str],
    *,
    has_purchase: bool,
) -> tuple[Forecaster, list[str]]:
    """With what a person should hear of it. `sites` are those that the plugged-in cars name."""
    reading, pricing, prices, history = request.part(Reading), request.part(Pricing), None, None
    ledgers: list[Ledger] = []
    if request.prices is not None:
        prices, ledger = read_prices(request.prices, reading)
        ledgers.append(ledger)
    if request.history is not None:
        history, ledger = read_history(request.history, reading)
        ledgers.append(ledger)
    cars = Cars(history, fleet, sites)
    grid, grid_ledgers = read_grid(request, reading, zone, prices, cars, fee=request.fee, country=request.country)
    grid = replace(grid, fleet_limit_kw=request.site_limit_kw, volts=request.volts, line_margin=request.line_margin)
    if prices is None and not grid.needs_prices:
        prices, pricing = (
            grid.own_prices(today, today),
            replace(pricing, contract=pricing.contract or ("bid" if has_purchase else "spot")),
        )
    _require_a_contract(pricing, has_purchase=has_purchase, has_prices=prices is not None)

    notes = pricing.idle_notes
    if prices is not None:
        pricing.require_amounts_in(prices.currency)
    elif grid.has_fees or request.tariff or request.peak_price:
        notes.append("Without --prices, dispatch follows the purchase, and fees and tariffs play no part.")
    for ledger in (*ledgers, *grid_ledgers):
        if ledger.counts()["set_aside"]:
            notes.append(ledger.describe())
        notes += ledger.notes
    if isinstance(zone, timezone):
        near_brussels = timedelta(0) <= zone.utcoffset(None) <= timedelta(hours=3)
        if prices is not None and pricing.market_timezone is None and (prices.is_european or near_brussels):
            pricing = replace(pricing, market_timezone=str(CENTRAL_EUROPE))
        if prices is not None or grid.changes_with_time:
            notes.append(f"Times of day were taken as {zone}. Give --timezone, for when the clock changes.")
    by_price = prices is not None
    return Forecaster(
        zone, pricing, prices, history and grid.located(history), grid, fleet, by_price, knows_later_load=True
    ), notes


def _require_a_contract(pricing: Pricing, *, has_purchase: bool, has_prices: bool) -> None:
    if pricing.contract != "spot" and not has_purchase:
        raise InputError("Give the day's --purchase; or --contract spot, if you pay for what is drawn and make no bid.")
    if pricing.contract == "spot" and has_purchase:
        raise InputError("With --contract spot nothing is bought ahead. Leave out --purchase, or that flag.")
    if pricing.contract == "spot" and not has_prices:
        raise InputError("--contract spot needs the day-ahead --prices, or a --tariff whose prices are all fixed.")


def by_site_kw(given: BySite | None, grid: Grid, flag: str) -> dict[int, float]:
    """By the site's row. From one number for the only site, or `SITE=KW` for each."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        pairs: list[tuple[str, object]] = list(given.items())
    else:
        texts = [given] if isinstance(given, str | float | int) else given
        pairs = [(name, number) for name, _, number in (str(text).rpartition("=") for text in texts)]
    found: dict[str, float] = {}
    for name, number in pairs:
        site = str(grid.spelled([name])[0]) if name or len(grid.sites) != 1 else str(grid.sites[0])
        if site not in grid.sites:
            known = (
                f"The sites are: {listed(grid.sites)}." if len(grid.sites) else "Give --sites, --meter or --peak-price."
            )
            raise InputError(
                f"{flag} '{shown(name)}={shown(number)}' names none of the sites. Write it as SITE=KW. {known}"
            )
        if site in found:
            raise InputError(f"{flag} is given twice for '{shown(site)}'. Give it once.")
        try:
            found[site] = float(str(number))
        except ValueError:
            found[site] = float("nan")
        if not abs(found[site]) < 1e9:
            raise InputError(f"{flag} '{shown(number)}' is not a number of kW. Write it as 85.5, or SITE=85.5.")
    return {grid.sites.get_loc(site): kw for site, kw in found.items()}
