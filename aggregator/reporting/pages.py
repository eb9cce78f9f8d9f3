"""Each report is one HTML file that needs no network."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from importlib.metadata import version
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from ..errors import shown
from ..forecasting.days import observe
from ..planning.plan import Plan
from ..scoring.backtest import Backtest, cheapest
from ..scoring.sweep import Sweep
from . import day_figures, money, money_figures, tables, window_figures
from .style import as_png, as_svg, styled
from .tables import Table

_TERMS = (
    "Short is what the cars needed beyond the purchase, and unused what nobody took, going through the days in time "
    "order. Deviation is the paper's measure: each day alone, the least energy that the batteries would miss. "
    "Settled cost is the day-ahead cost, plus energy short at the shortfall price or its own period's if that is more."
)


class Picture(NamedTuple):
    title: str
    caption: str
    svg: str


@styled()
def plan_page(plan: Plan) -> bytes:
    case, facts = plan.case, plan.summary
    purchase = _picture(
        "The purchase", "Power bought in each period, against the price.", day_figures.purchases([plan])
    )
    market = _picture(
        "Prices and cars", "The price, and how many cars are expected.", day_figures.prices_and_cars(case)
    )
    settings = {
        "Input": shown(case.name, 200),
        "Method": plan.method + " (as printed)" * case.strict_paper,
        "Periods": f"{facts['periods']} of {case.step_hours * 60:g} minutes, {case.zone}",
        "Site limit, kW": case.site_limit_kw,
        **{f"{name.capitalize()} rows": _counts(counts) for name, counts in facts.get("rows", {}).items()},
    }
    parts: list[Picture | Table] = [
        purchase,
        market,
        *_cars([plan]),
        *tables.sites(facts.get("sites", []), case.currency),
        tables.plan_shortfalls(plan),
        _facts(settings),
    ]
    return as_page("Day-ahead plan", tables.plan_answer(plan), tables.plan_facts(plan), plan.advice, parts, facts)


@styled()
def backtest_page(backtest: Backtest) -> bytes:
    reality, day = backtest.reality, backtest.shown_day
    plans = [score.shown_plan for score in backtest.scores if score.shown_plan is not None]
    energy = _picture("Daily fleet energy", "What the fleet drove each day.", window_figures.fleet_energy(backtest))
    parts: list[Picture | Table] = [energy]
    if plans:
        plugged = observe(reality.history, reality.fleet, day).available.sum(axis=0)
        figure = day_figures.prices_and_cars(plans[0].case, reality.inputs.prices.during(day), plugged)
        market = _picture(
            f"Prices and cars on {day.date}", "What was forecast when bids closed, and what happened.", figure
        )
        bought = _picture(
            f"The purchases for {day.date}", "Power bought, against the price planned on.", day_figures.purchases(plans)
        )
        parts = [market, energy, *_cars(plans), bought]
    daily = _picture(
        "Day by day", "What each method bought, and by how much it missed.", window_figures.daily_results(backtest)
    )
    parts += [daily, *tables.paper_tables(backtest), tables.backtest_shortfalls(backtest), _inputs(backtest)]
    best = cheapest(backtest.scores)[0].run.method.name
    opening: list[Picture | Table] = [
        _picture(
            "Where the money goes", "Each method's cost above that of hindsight.", money_figures.distance(backtest)
        ),
        money.distance(backtest),
        _picture(
            f"A week of {best}", "The price, what was bought, and what the fleet drew.", money_figures.week(backtest)
        ),
        *money.discharge(backtest),
        *tables.sites(backtest.sites, backtest.window["currency"]),
        tables.scores(backtest)._replace(caption=_TERMS),
    ]
    advice = list(money.advice(backtest))
    return as_page("Backtest", money.answer(backtest), money.costs(backtest), advice, opening + parts, backtest.summary)


@styled()
def sweep_page(sweep: Sweep) -> bytes:
    parts: list[Picture | Table] = [
        _picture("What the dials do", "One point for each row above.", money_figures.frontier(sweep)),
        _inputs(sweep.backtest),
    ]
    advice = list(money.advice(sweep.backtest))
    return as_page("Sweep", money.sweep_answer(sweep), money.sweep_points(sweep), advice, parts, sweep.summary)


@styled()
def frontier_picture(sweep: Sweep) -> bytes:
    return as_png(money_figures.frontier(sweep))


def as_page(
    title: str,
    answer: str,
    table: Table,
    advice: Sequence[str],
    parts: Sequence[Picture | Table],
    facts: Mapping[str, Any],
) -> bytes:
    templates = Environment(
        loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    content = {"title": title, "answer": answer, "table": table, "advice": advice, "parts": parts, "facts": facts}
    return templates.get_template("report.html").render(content, version=version("evagg")).encode(errors="replace")


def _picture(title: str, caption: str, figure: Figure) -> Picture:
    return Picture(title, caption, as_svg(figure))


def _cars(plans: Sequence[Plan]) -> list[Picture]:
    vehicles = day_figures.telling_cars(plans[0].case)
    if not vehicles or all(plan.by_vehicle is None for plan in plans):
        return []
    names = plans[0].case.data.indexes["vehicle"][vehicles]
    who = " and ".join(f"car {letter} is {shown(name)}" for letter, name in zip("AB", names, strict=False))
    caption = (
        f"Availability, schedule and state of charge; {who}. The robust state of charge is that of the worst case."
    )
    return [_picture("Single cars", caption, day_figures.cars(plans, vehicles))]


def _inputs(backtest: Backtest) -> Table:
    facts = backtest.window
    read = {
        ledger.subject: f"{ledger.files()}: {_counts(ledger.counts())}" for ledger in backtest.reality.inputs.ledgers
    }
    flags = {f"--{name.replace('_', '-')}": value for name, value in asdict(backtest.settings).items()}
    return _facts({**read, "--timezone": facts["timezone"], "--backend": facts["backend"], **flags})


def _counts(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {fate.replace('_', ' ')}" for fate, count in counts.items() if count)


def _facts(facts: Mapping[str, Any]) -> Table:
    return Table(
        "Inputs and settings",
        (),
        [(name, str(value)) for name, value in facts.items() if value not in (None, "") and value is not False],
        labels=2,
    )
