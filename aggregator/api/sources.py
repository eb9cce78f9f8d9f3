"""Read all that a plan or a backtest is made from."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields, replace
from datetime import date, timedelta

from ..domain.inputs import Inputs
from ..errors import InputError
from ..inputs import Reading, Sources, read_files
from ..inputs.grid import Cars, GridFiles, read_grid
from ..inputs.imbalance import read_imbalance
from ..methods import DEFAULT, Method, moved_by, optimised, own_dials
from ..options import flag_of, one_of
from ..planning.building import objection
from ..settings import Settings, Solving
from .common import account_for
from .requests import Accounting, Files


@dataclass(frozen=True, kw_only=True)
class Planning(Settings, GridFiles, Accounting):
    """The options of every verb that plans from a history."""


def read_all(
    files: Files, request: Planning, dates: tuple[date, int] | None, imbalance: Sources | None = None
) -> Inputs:
    history, prices, fleet, ledgers = read_files(files.history, files.prices, files.fleet, request.part(Reading), dates)
    reading, cars = request.part(Reading).on_clock(history.zone), Cars(history, fleet)
    grid, more = read_grid(request, reading, history.zone, prices, cars, fee=request.fee, country=request.country)
    if prices is None:
        last = max(history.last_date, dates[0] + timedelta(dates[1]) if dates else history.last_date)
        prices = grid.own_prices(min(history.first_date, dates[0] if dates else last), last)
    inputs, currency = Inputs(grid.located(history), prices, fleet, (*ledgers, *more), grid=grid), prices.currency
    if imbalance is not None:
        settlement, ledger = read_imbalance(imbalance, reading, currency)
        inputs = replace(inputs, imbalance=settlement, ledgers=(*inputs.ledgers, ledger))
    account_for(inputs.ledgers, request)
    if request.departures == "stated" and inputs.history.stated_end is None:
        raise InputError(
            f"{inputs.ledgers[0].files()} has no departures as drivers stated them. Add a column stated_end, or "
            "leave out --departures stated."
        )
    return inputs


def require_fit(methods: Sequence[Method], inputs: Inputs, settings: Settings) -> None:
    for charge in (each for tariff in inputs.grid.tariffs_in_use for each in tariff.peaks):
        if charge.minutes < settings.step:
            raise InputError(
                f"The charge '{charge.name}' is on intervals of {charge.minutes} minutes, whose peaks longer periods "
                f"would hide. Give --step {charge.minutes}."
            )
    for method in methods:
        if why := objection(method, inputs, settings):
            raise InputError(f"{why} Use --method {DEFAULT}.")


def require_use(methods: Sequence[Method], given: Settings | Solving, used_anyway: Collection[str] = ()) -> None:
    """A flag that none of the methods reads is refused, since its giver expects an effect."""
    users = {**moved_by(), "backend": list(optimised()), "solver": list(optimised())}
    users["strict_paper"] = users["uncertainty"] = users["windows"]
    turned = [each.name for each in fields(given) if getattr(given, each.name) != each.default]
    turned += [name for name in getattr(given, "dials", None) or () if name in own_dials()]
    names = [method.name for method in methods]
    for name in turned:
        if name in users and name not in used_anyway and not set(names) & set(users[name]):
            raise InputError(
                f"{flag_of(name)} plays no part in the {one_of(names)} method. Leave it out, or give --method "
                f"{one_of(users[name])}."
            )
