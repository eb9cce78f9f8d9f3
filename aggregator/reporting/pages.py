"""Each report is one HTML file that needs no network."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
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
from . import day_figures, money, money_figures, site_bill, site_figures, sweeps, tables, window_figures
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
        "Method": f"{plan.method} (as printed)" if case.strict_paper else plan.method,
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
    parts = [*_of_the_bill(backtest), *_of_the_saving(backtest), *_of_the_bids(backtest), _inputs(backtest)]
    advice = [*filter(None, [site_bill.service_words(backtest)]), *money.advice(backtest)]
    return as_page("Backtest", money.answer(backtest), money.costs(backtest), advice, parts, backtest.summary)


def _of_the_bill(backtest: Backtest) -> Iterator[Picture | Table]:
    if site_bill.has_parts(backtest):
        yield site_bill.parts(backtest)
    if backtest.plain is not None:
        caption = (
            "A load manager holds the import to a cap and shares it evenly. Each cap gives one point of its curve, and "
            "each level of service one of evagg's. The lower curve is cheaper at equal service. Missing energy counts "
            "at the mean price."
        )
        yield _picture("Against plain load management", caption, site_figures.bill_against_service(backtest))
    if backtest.sites:
        site = site_figures.busiest_site(backtest)
        caption = (
            "The cars, stacked on the building. A meter shows only the building's load less the roof's output, so that "
            "is what is drawn: below zero, the roof has a surplus. The top of the cars' band is what the meter sees."
        )
        title = f"A week at {shown(backtest.sites[site]['site'])}"
        yield _picture(title, caption, site_figures.stacked_week(backtest, site))
        yield site_bill.peaks(backtest)
        yield from tables.sites(backtest.sites, backtest.window["currency"])


def _of_the_saving(backtest: Backtest) -> Iterator[Picture | Table]:
    yield _picture(
        "Where the money goes", "Each method's cost above that of hindsight.", money_figures.distance(backtest)
    )
    yield money.distance(backtest)
    caption = "The price, what was bought, and" if backtest.has_bids else "The price, and"
    title = f"A week of {cheapest(backtest.scores)[0].run.method.name}"
    yield _picture(title, f"{caption} what the fleet drew.", money_figures.week(backtest))
    yield site_bill.service(backtest)
    yield from money.discharge(backtest)
    yield _picture("Daily fleet energy", "What the fleet drove each day.", window_figures.fleet_energy(backtest))


def _of_the_bids(backtest: Backtest) -> Iterator[Picture | Table]:
    if not backtest.has_bids:
        return
    truth, day = backtest.truth, backtest.shown_day
    yield tables.scores(backtest)._replace(caption=_TERMS)
    if plans := [score.shown_plan for score in backtest.scores if score.shown_plan is not None]:
        plugged = observe(truth.history, truth.fleet, day).available.sum(axis=0)
        figure = day_figures.prices_and_cars(plans[0].case, truth.inputs.prices.during(day), plugged)
        yield _picture(
            f"Prices and cars on {day.date}", "What was forecast when bids closed, and what happened.", figure
        )
        yield from _cars(plans)
        yield _picture(
            f"The purchases for {day.date}", "Power bought, against the price planned on.", day_figures.purchases(plans)
        )
    yield _picture(
        "Day by day", "What each method bought, and by how much it missed.", window_figures.daily_results(backtest)
    )
    yield from tables.paper_tables(backtest)
    yield tables.backtest_shortfalls(backtest)


@styled()
def sweep_page(sweep: Sweep) -> bytes:
    parts: list[Picture | Table] = [
        _picture("What the dials do", "One point for each row above.", money_figures.frontier(sweep)),
        _inputs(sweep.backtest),
    ]
    advice = list(money.advice(sweep.backtest))
    return as_page("Sweep", sweeps.answer(sweep), sweeps.points(sweep), advice, parts, sweep.summary)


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
    read = {ledger.subject: f"{ledger.files()}: {_counts(ledger.counts())}" for ledger in backtest.truth.inputs.ledgers}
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
