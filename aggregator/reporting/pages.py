"""Each report is one HTML file that needs no network."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from ..errors import shown
from ..forecasting.days import observe
from ..planning.plan import Plan
from ..scoring.backtest import Backtest
from ..scoring.sweep import Sweep
from . import day_figures, tables, window_figures
from .style import as_png, as_svg, styled
from .tables import Table

_TERMS = (
    "Short is what the cars needed beyond the purchase, and unused what nobody took, going through the days in time "
    "order. Deviation is the paper's measure: each day alone, the least energy that the batteries would miss."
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
    parts: list[Picture | Table] = [purchase, market, *_cars([plan]), tables.plan_shortfalls(plan), _facts(settings)]
    return _page("Day-ahead plan", tables.plan_answer(plan), tables.plan_facts(plan), plan.advice, parts, facts)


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
    advice = [*tables.backtest_advice(backtest), _TERMS]
    return _page("Backtest", tables.backtest_answer(backtest), tables.scores(backtest), advice, parts, backtest.summary)


@styled()
def sweep_page(sweep: Sweep) -> bytes:
    figure = _picture("Cost against energy short", "Lower and further left is better.", window_figures.frontier(sweep))
    advice = [tables.backtest_advice(sweep.backtest)[0], _TERMS]
    return _page(
        "Sweep",
        tables.sweep_answer(sweep),
        tables.sweep_points(sweep),
        advice,
        [figure, _inputs(sweep.backtest)],
        sweep.summary,
    )


@styled()
def frontier_picture(sweep: Sweep) -> bytes:
    return as_png(window_figures.frontier(sweep))


def _page(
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
    flags = {f"--{name.replace('_', '-')}": value for name, value in facts["settings"].items()}
    return _facts({**read, "--timezone": facts["timezone"], "--backend": facts["backend"], **flags})


def _counts(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {fate.replace('_', ' ')}" for fate, count in counts.items() if count)


def _facts(facts: Mapping[str, Any]) -> Table:
    return Table(
        "Inputs and settings", (), [(name, str(value)) for name, value in facts.items() if value is not None], labels=2
    )
