"""A sweep's answer: the sentences and the table that the terminal and the page have in common."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..errors import counted
from ..options import flag_of
from ..scoring.backtest import cheapest
from ..scoring.sweep import Sweep
from .tables import NOTICEABLE_SHARE, Table, fleet_words, money, percent, with_unit

_MOST_TIES_NAMED = 4


def answer(sweep: Sweep) -> str:
    facts = sweep.backtest.window
    opening = f"For {fleet_words(facts)} over {counted(facts['days'], 'day')} from {facts['start']}"
    finding = _best_point(sweep) if sweep.connection is None else _best_connection(sweep, sweep.connection)
    if not sweep.backtest.beats_arrival:
        finding += " Nothing here beats charging on arrival."
    return f"{opening}, {finding} Every saving is against {sweep.baseline}."


def points(sweep: Sweep) -> Table:
    backtest, everything = sweep.backtest, sweep.summary["points"]
    amounts = {"market_cost": with_unit(cost_name(sweep), backtest.window["currency"])}
    if any(point["peak_cost"] for point in everything):
        amounts["peak_cost"] = "Of which peak"
    amounts["saving"] = "Saving"
    if backtest.settings.v2g:
        amounts["v2g_gain"] = "Discharge gain"
    energies = {"short_kwh": "Short, kWh", "unused_kwh": "Unused, kWh"} if backtest.has_bids else {}
    rows = [
        (
            point["method"],
            *("" if point[dial] is None else f"{point[dial]:g}" for dial in sweep.dials),
            *(f"{point[key]:z,.2f}" for key in amounts),
            percent(point["captured"]),
            f"{point['missed_share']:.2%}",
            *(f"{point[key]:,.0f}" for key in energies),
        )
        for point in everything
    ]
    dials = (flag_of(dial)[2:] for dial in sweep.dials)
    return Table("", ("Method", *dials, *amounts.values(), "Captured", "Missing", *energies.values()), rows)


def cost_name(sweep: Sweep) -> str:
    return "Market cost" if sweep.backtest.has_bids else "Cost"


def _best_point(sweep: Sweep) -> str:
    scores, best = sweep.backtest.scores, cheapest(sweep.backtest.scores)
    tied = [point for point, each in zip(sweep.summary["points"], scores, strict=True) if each in best]
    choices = [_flags(sweep, point) for point in tied[:_MOST_TIES_NAMED]]
    if len(tied) > _MOST_TIES_NAMED:
        choices.append("…")
    how = f"with {choices[0]}" if len(tied) == 1 else f"in a tie between {'; '.join(choices)}"
    cost = money(tied[0]["market_cost"], sweep.backtest.window["currency"])
    text = f"the best {cost_name(sweep).lower()} is {cost}, {how}."
    if (missing := tied[0]["missed_share"]) >= NOTICEABLE_SHARE:
        text += f" That leaves the cars without {missing:.1%} of their need."
    return text


def _best_connection(sweep: Sweep, found: Mapping[str, Any]) -> str:
    asked, everything = f"{found['most_missing_share']:.2%} of the need", sweep.summary["points"]
    limit_kw, smallest_kw = found[str(sweep.sizing)], found[f"smallest_{sweep.sizing}"]
    if limit_kw is None:
        least = min(everything, key=lambda point: point["missed_share"])
        return (
            f"no connection leaves at most {asked} missing. The nearest is {least['missed_share']:.2%}, with "
            f"{_flags(sweep, least)}. Try larger ones, or ask for a larger --missing-share."
        )
    whose = "for the cars" if sweep.sizing == "site_limit_kw" else "with the building"
    text = (
        f"the cheapest connection that leaves at most {asked} missing is {limit_kw:g} kW {whose}: "
        f"{money(found['market_cost'], sweep.backtest.window['currency'])}, with "
        f"{_flags(sweep, everything[found['point']])}."
    )
    if smallest_kw < limit_kw:
        text += f" The smallest that serves as well is {smallest_kw:g} kW."
    if not any(point["peak_cost"] for point in everything):
        text += " A kW cost nothing here. If you pay for your peak, give --peak-price or --tariff."
    return text


def _flags(sweep: Sweep, point: Mapping[str, Any]) -> str:
    turned = (f"{flag_of(dial)} {point[dial]:g}" for dial in sweep.dials if point[dial] is not None)
    return " ".join([f"--method {point['method']}", *turned])
