"""A backtest's answer in money: the sentences and tables that the terminal and the pages have in common."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..errors import counted, shown
from ..scoring.backtest import Backtest, cheapest
from ..scoring.settlement import CONFIDENCE, FEWEST_WEEKS
from .tables import ARRIVAL, HINDSIGHT, MOST_CARS_SHOWN, PLAIN, Table, fleet_words, money, percent, with_unit

_DAYS_A_YEAR = 365


def answer(backtest: Backtest) -> str:
    facts, best = backtest.window, cheapest(backtest.scores)
    totals, unit, (*others, last) = best[0].totals, facts["currency"], (each.run.method.name for each in best)
    opening = (
        f"Over {counted(facts['days'], 'day')} from {facts['start']}, {fleet_words(facts)} needed "
        f"{backtest.needed_kwh:,.0f} kWh, which would have cost {money(facts['arrival_cost'], unit)} on arrival."
    )
    if not facts["vehicles"]:
        opening = f"Over {counted(facts['days'], 'day')} from {facts['start']}, no vehicle charged."
    who = f"The {', '.join(others)} and {last} methods tie, and" if others else f"The {last} method"
    least = " least:" if len(backtest.scores) > len(best) else ""
    cost = f"{who} would have cost{least} {money(totals['market_cost'], unit)}"
    if not backtest.beats_arrival:
        return f"{opening} Nothing here beats charging on arrival. {cost}."
    saves = f"That saves {money(totals['saving'], unit)}"
    if totals["captured"] is not None:
        saves += f", {totals['captured']:.0%} of what hindsight could"
    if facts["vehicles"]:
        saves += f", or {_by_car_and_year(totals['saving'], facts, 2)} {unit}".rstrip() + " a car and year"
    if totals["saving_low"] is not None and totals["saving_low"] <= 0:
        saves += ". That could be luck: some weeks lose"
    return " ".join([f"{opening} {cost}. {saves}.", *_whose_saving(backtest, totals), *_for_a_year(backtest, totals)])


def _whose_saving(backtest: Backtest, totals: Mapping[str, Any]) -> Iterator[str]:
    unit, plain = backtest.window["currency"], backtest.plain
    if plain is not None:
        how = f"leaving {plain['missing_share']:.1%} missing"
        how = how if plain["cap_kw"] is None else f"capped at {plain['cap_kw']:,.0f} kW for the same service"
        ours = totals["saving"] - plain["saving"]
        verdict = f"adds {money(ours, unit)}" if ours >= 0 else f"saves {money(-ours, unit)} less"
        yield f"Any load manager, {how}, would save {money(plain['saving'], unit)}; evagg {verdict}."
    if backtest.punctual is not None:
        more = backtest.punctual.totals["saving"] - totals["saving"]
        change = f"{money(abs(more), unit)} {'more' if more >= 0 else 'less'}"
        yield f"If all drivers stated their departures and kept them, it would save {change}."


def _for_a_year(backtest: Backtest, totals: Mapping[str, Any]) -> Iterator[str]:
    days = backtest.truth.days
    if totals["saving_low"] is not None and len(days) < _DAYS_A_YEAR:
        mean, low, high = (totals[key] * _DAYS_A_YEAR / len(days) for key in ("saving", "saving_low", "saving_high"))
        season = " to ".join(dict.fromkeys(f"{day.date:%B}" for day in (days[0], days[-1])))
        amount = f"{mean:,.0f} {backtest.window['currency']}".rstrip()
        yield f"A year of weeks like these, from {season}, would save {amount} ({low:z,.0f} to {high:z,.0f})."


def compared(backtest: Backtest) -> dict[str, dict[str, Any]]:
    """The totals of each row between the two marks."""
    rows = dict(backtest.methods)
    if (punctual := backtest.punctual) is not None:
        rows[f"{punctual.run.method.name}, departures known"] = punctual.totals
    return rows if backtest.plain is None else {PLAIN: dict(backtest.plain)} | rows


def costs(backtest: Backtest) -> Table:
    facts, unit = backtest.window, backtest.window["currency"]
    arrival, hindsight = facts["arrival_cost"], facts["hindsight_cost"]

    def row(name: str, cost: float, saving: float, captured: float | None, interval: str = "") -> Sequence[str]:
        yearly = (_by_car_and_year(each, facts) for each in (cost, saving))
        return name, f"{cost:z,.2f}", f"{saving:z,.2f}", interval, percent(captured), *yearly

    ranked = sorted(compared(backtest).items(), key=lambda item: -item[1]["saving"])
    has_range = arrival - hindsight > 1e-9
    rows = [
        row(HINDSIGHT, hindsight, arrival - hindsight, 1.0 if has_range else None),
        *(row(name, each["market_cost"], each["saving"], each["captured"], _interval(each)) for name, each in ranked),
        row(ARRIVAL, arrival, 0.0, 0.0 if has_range else None),
    ]
    cost = with_unit("Market cost" if backtest.has_bids else "Cost", unit)
    header = ("", cost, "Saving", f"{CONFIDENCE:.0%} interval", "Captured", "Cost a car-year", "Saving a car-year")
    return Table("", header, rows)


def distance(backtest: Backtest) -> Table:
    """From hindsight to each method."""
    columns = {"timing_cost": "Timing", "spread_cost": "Spread"} if backtest.has_bids else {"timing_cost": "Timing"}
    header = ["Method", "Dispatched by", *(with_unit(name, backtest.window["currency"]) for name in columns.values())]
    rows = [
        [
            each.run.method.name,
            "price" if each.run.by_price else "its plan",
            *(f"{each.totals[key]:z,.2f}" for key in columns),
        ]
        for each in backtest.scores
    ]
    return Table("The distance to hindsight", header, rows, labels=2)


def discharge(backtest: Backtest) -> list[Table]:
    if not backtest.settings.v2g:
        return []
    facts, unit, best = backtest.window, backtest.window["currency"], cheapest(backtest.scores)[0]
    rows = [
        (
            each.run.method.name,
            f"{each.totals['v2g_gain']:z,.2f}",
            _by_car_and_year(each.totals["v2g_gain"], facts),
            f"{each.totals['wear_cost']:,.2f}",
            f"{each.totals['discharged_kwh']:,.0f}",
            _by_car_and_year(each.vehicles["extra_cycles"].sum(), facts, 1),
            f"{each.totals['drained_sessions']:,} ({each.totals['drained_kwh']:,.1f} kWh)",
        )
        for each in backtest.scores
    ]
    header = (
        "Method",
        with_unit("Gain", unit),
        "A car-year",
        "Wear",
        "Discharged, kWh",
        "Cycles a car-year",
        "Left lower",
    )
    most = best.vehicles.nlargest(MOST_CARS_SHOWN, "extra_cycles")
    cars = [(shown(name), f"{car.discharged_kwh:,.1f}", f"{car.extra_cycles:,.1f}") for name, car in most.iterrows()]
    title = f"The cars that discharge most under {best.run.method.name}; vehicles.csv has them all"
    return [
        Table("What discharging gains, after wear, losses and fees", header, rows),
        Table(title, ("Vehicle", "Discharged, kWh", "Extra cycles"), cars),
    ]


def advice(backtest: Backtest) -> Iterator[str]:
    facts, settings = backtest.window, backtest.settings
    if facts["settled_by"] == "imbalance":
        yield "Energy short or unused is settled at the imbalance prices, which can reward a miss by luck."
    elif backtest.has_bids:
        spread = f"{facts['spread_per_kwh']:g} {facts['currency'] or 'units'}"
        yield f"Each kWh short or unused is taken to lose {spread}. That --spread is an assumption."
    yield _what_dispatch_knew(backtest)
    if any(each.totals["missing_sessions"] for each in backtest.scores):
        yield "Savings count each missing kWh at the mean price on arrival."
    if facts["days"] < 7 * FEWEST_WEEKS:
        yield f"With fewer than {FEWEST_WEEKS} weeks there is no interval, and a saving may be luck."
    if settings.v2g and not any(each.totals["fee_cost"] for each in backtest.scores):
        yield (
            "No grid fee was given. One that is paid on charging and not refunded on discharging can take nearly all "
            "of the gain away: give yours with --fees or --fee before buying hardware."
        )


def _what_dispatch_knew(backtest: Backtest) -> str:
    departures = {
        "real": "knew when each car would really leave",
        "stated": "went by the departures that drivers stated",
        "unknown": "learnt departures from the history",
    }[backtest.window["departures"]]
    return (
        f"The controller {departures}, and {'knew' if backtest.window['needs'] == 'known' else 'learnt'} their needs."
    )


def _by_car_and_year(amount: float, facts: Mapping[str, Any], decimals: int = 0) -> str:
    car_years = facts["vehicles"] * facts["days"] / _DAYS_A_YEAR
    return f"{amount / car_years:z,.{decimals}f}" if car_years else "–"


def _interval(totals: Mapping[str, Any]) -> str:
    return "–" if totals["saving_low"] is None else f"{totals['saving_low']:z,.0f} to {totals['saving_high']:z,.0f}"
