"""The sentences and tables that the terminal and the pages have in common."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ..errors import counted, shown
from ..planning.plan import Plan
from ..scoring.backtest import Backtest

MOST_CARS_SHOWN = 10
MOST_SITES_SHOWN = 20
PLAIN = "plain load management"
ARRIVAL, HINDSIGHT = "on arrival", "with hindsight"
NOTICEABLE_SHARE = 0.0005
"""Of the need: the least that does not round to 0.0%."""


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    """Empty for a list of facts."""
    rows: Sequence[Sequence[str]]
    labels: int = 1
    """How many leading columns are text; the rest are numbers."""
    caption: str = ""


def money(amount: float, currency: str) -> str:
    return f"{amount:z,.2f} {currency}".strip()


def percent(share: float | None) -> str:
    return "–" if share is None else f"{share:z.1%}"


def plan_answer(plan: Plan) -> str:
    facts = plan.summary
    if plan.case.is_replay:
        return f"The deviation is {plan.objective:,.4f} kWh ({plan.status}, backend {plan.backend})."
    when = f" on {facts['day']}" if facts["day"] else ""
    unit = "kWh net" if plan.discharged_kwh > 0 else "kWh"
    return (
        f"Buy {plan.bought_kwh:,.1f} {unit} for {fleet_words(facts)}{when}, "
        f"for {money(plan.energy_cost, plan.case.currency)}, by the {plan.method} method."
    )


def plan_facts(plan: Plan) -> Table:
    facts, bid = plan.summary, plan.extras.get("bid", {})
    short = f"{plan.shortfall_kwh:,.1f} kWh"
    if plan.by_vehicle is not None:
        short = f"{short} in {counted(facts['vehicles_short'], 'car')}" if facts["vehicles_short"] else "none"
    # A computed purchase is its method's own forecast, which the paper's would only seem to contradict.
    against = "" if plan.status == "computed" else f", against {facts['expected_kwh']:,.1f} kWh expected"
    rows = {
        "Status": f"{plan.status} (backend {plan.backend}, {plan.seconds['total']:.2f} s)",
        "Energy cost": money(plan.energy_cost, plan.case.currency)
        + (f" at {basis} prices" if (basis := facts.get("price_basis")) else ""),
        "Objective": f"{plan.objective:,.6f}",
        "Bought": f"{plan.bought_kwh:,.1f} kWh{against}",
        "Peak": f"{facts['peak_kw']:,.1f} kW",
        "Expected short" if plan.by_vehicle is None else "Shortfall": short,
    }
    if facts["fee_cost"]:
        rows["Grid fees"] = f"{money(plan.fee_cost, plan.case.currency)} on top, paid to the grid operator"
    if facts["discharged_kwh"]:
        rows["Discharged"] = (
            f"{plan.discharged_kwh:,.1f} kWh, with wear of {money(facts['wear_cost'], plan.case.currency)}"
        )
    if facts["surplus_kwh"] > 0.05:
        rows["Surplus"] = f"{facts['surplus_kwh']:,.1f} kWh that small batteries cannot hold"
    if plan.by_vehicle is not None:
        rows["Vehicles"] = f"{plan.certified:,} certified optimal, {facts['solver_vehicles']:,} sent to the solver"
    if bid.get("lot_mw"):
        rows["Bid"] = (
            f"{bid['bid_kwh']:,.1f} kWh in lots of {bid['lot_mw']:g} MW; rounding added "
            f"{bid['rounding_added_kwh']:,.1f} "
            f"and removed {bid['rounding_removed_kwh']:,.1f} kWh, {bid['rounding_kwh']:+z,.1f} in all"
        )
    return Table("", (), list(rows.items()), labels=2)


def plan_shortfalls(plan: Plan) -> Table:
    worst = plan.short_vehicles.head(MOST_CARS_SHOWN)
    rows = [(shown(name), f"{kwh:,.2f}") for name, kwh in worst.items()]
    return Table("The cars that fall short most", ("Vehicle", "Short, kWh"), rows)


def scores(backtest: Backtest) -> Table:
    rows = [(method, *_score_cells(totals)) for method, totals in backtest.methods.items()]
    return Table("The purchases", ("Method", *_score_header(backtest.window["currency"])), rows)


def sites(report: Sequence[Mapping[str, Any]], currency: str) -> list[Table]:
    """Those at which a kW is worth most."""

    def cell(value: float | None, spec: str) -> str:
        return "–" if value is None else format(value, spec)

    ranked = sorted(report, key=lambda site: -(site["value_per_kw"] or 0))[:MOST_SITES_SHOWN]
    rows = [
        (
            shown(each["site"]),
            cell(each["limit_kw"], ",.1f"),
            cell(each["peak_kw"], ",.1f"),
            cell(each["value_per_kw"], ",.3f"),
        )
        for each in ranked
    ]
    header = ("Site", "Least room for cars, kW", "Cars' peak, kW", with_unit("One more kW saves", currency))
    title = "Sites"
    if len(rows) < len(report):
        title += f" ({len(rows)} of {len(report):,}; summary.json has them all)"
    return [Table(title, header, rows)] if rows else []


def paper_tables(backtest: Backtest) -> list[Table]:
    """The paper's two. Its "power" is the sum of the periods' kW."""
    day, unit = backtest.shown_day, backtest.window["currency"]
    one_day, month = [], []
    for score in backtest.scores:
        row, deviations = score.days.iloc[backtest.truth.days.index(day)], score.days["deviation_kwh"]
        cells = (row["day_ahead_cost"], row["bought_kwh"] / day.step_hours, row["deviation_kwh"])
        one_day.append((score.run.method.name, *(f"{cell:,.1f}" for cell in cells)))
        spread = (score.totals["day_ahead_cost"], *deviations.agg(["max", "mean", "min", "sum"]))
        month.append((score.run.method.name, *(f"{cell:,.1f}" for cell in spread)))
    cost, number = with_unit("Cost", unit), backtest.truth.days.index(day) + 1
    deviation = (f"{which} deviation, kWh" for which in ("Max", "Mean", "Min", "Total"))
    return [
        Table(
            f"Day {number} ({day.date})",
            ("Method", cost, "Power bought, kW summed over periods", "Deviation, kWh"),
            one_day,
        ),
        Table(f"All {counted(len(backtest.truth.days), 'day')}", ("Method", cost, *deviation), month),
    ]


def backtest_shortfalls(backtest: Backtest) -> Table:
    short = [score.short_by_vehicle_kwh for score in backtest.scores]
    total = sum(short[1:], short[0])
    worst = total[total > 0.05].nlargest(MOST_CARS_SHOWN).index
    rows = [(shown(name), *(f"{each[name]:,.1f}" for each in short)) for name in worst]
    return Table("The cars that fall short most", ("Vehicle", *(f"{method}, kWh" for method in backtest.methods)), rows)


def fleet_words(facts: Mapping[str, Any]) -> str:
    return counted(facts["vehicles"], "synthetic vehicle" if facts["synthetic"] else "vehicle")


def with_unit(name: str, unit: str) -> str:
    return f"{name}, {unit}" if unit else name


def _score_header(currency: str) -> list[str]:
    energies = (f"{name}, kWh" for name in ("Bought", "Deviation", "Short", "Unused"))
    return [with_unit("Day-ahead", currency), *energies, with_unit("Settled", currency), "Peak, kW"]


def _score_cells(totals: Mapping[str, float]) -> list[str]:
    names = ("day_ahead_cost", "bought_kwh", "deviation_kwh", "short_kwh", "unused_kwh", "settled_cost", "peak_kw")
    return [f"{totals[name]:z,.{2 if name.endswith('cost') else 0}f}" for name in names]
