"""What the terminal shows of a plan, a backtest and a sweep: the answer, what to bear in mind, and what to do next."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import NamedTuple, TypeAlias

from ..errors import listed
from ..planning.plan import Plan
from ..scoring.backtest import Backtest, cheapest
from ..scoring.sweep import Sweep
from . import money, site_bill, sweeps, tables
from .tables import Table


class Points(NamedTuple):
    title: str
    items: list[str]


class Long(NamedTuple):
    """A table of which only the first rows are shown, without `--verbose`."""

    table: Table
    rows: int = 12


class Detail(NamedTuple):
    """Shown only with `--verbose`."""

    block: Table | Points


Block: TypeAlias = str | Table | Points | Long | Detail
_FEW = 4


def of_plan(plan: Plan) -> Iterator[Block]:
    yield tables.plan_answer(plan)
    if not plan.case.is_replay:
        yield tables.plan_facts(plan)
        yield from (Long(each, _FEW) for each in tables.sites(plan.extras.get("sites", []), plan.case.currency))
        yield Long(tables.plan_shortfalls(plan), _FEW)
        yield Points("Bear in mind:", [*plan.advice, *_warnings(plan.notes)])


def of_backtest(backtest: Backtest) -> Iterator[Block]:
    yield money.answer(backtest)
    if site_bill.has_parts(backtest):
        yield from (site_bill.parts(backtest), Detail(money.costs(backtest)))
    else:
        yield money.costs(backtest)
    yield Long(site_bill.peaks(backtest), _FEW)
    yield from money.discharge(backtest)[:1]
    details = [money.distance(backtest), site_bill.service(backtest)]
    details += tables.sites(backtest.sites, backtest.window["currency"])
    if backtest.has_bids:
        details.append(tables.scores(backtest))
    yield from map(Detail, details)
    yield site_bill.service_words(backtest)
    yield Points("Bear in mind:", [*money.advice(backtest), *_warnings(backtest.notes, backtest.left_out)])


def of_sweep(sweep: Sweep) -> Iterator[Block]:
    yield sweeps.answer(sweep)
    yield Long(sweeps.points(sweep))
    yield Points("Bear in mind:", [*money.advice(sweep.backtest), *_warnings(sweep.notes, sweep.backtest.left_out)])


def after_backtest(backtest: Backtest) -> str:
    if not backtest.beats_arrival:
        return "Next: keep charging on arrival."
    if not backtest.has_bids:
        return "Next: `evagg serve` runs your chargers this way, and `evagg dispatch --contract spot` decides once."
    return f"Next: `evagg plan --method {cheapest(backtest.scores)[0].run.method.name}` makes tomorrow's bid."


def _warnings(notes: Collection[str], left_out: Collection[str] = ()) -> list[str]:
    """They are on standard error, and may have scrolled away."""
    why = f". They say why these are left out: {listed(left_out)}" if left_out else ""
    return [f"Read the warnings above{why}."] if notes else []
