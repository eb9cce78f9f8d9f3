"""Results as plain text."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import singledispatch
from pathlib import Path
from textwrap import fill
from typing import Any

from evagg.bench.suite import Benchmark
from evagg.data.case_study import Demo
from evagg.dispatching.outcome import Dispatch
from evagg.errors import counted, shown
from evagg.ocpp.profiles import Profiles
from evagg.planning.bare import Solved
from evagg.planning.crosscheck import Crosscheck
from evagg.planning.plan import Plan
from evagg.reporting import briefs, tables
from evagg.reporting.briefs import Block, Detail, Long, Points
from evagg.reporting.tables import Table
from evagg.scoring.backtest import Backtest
from evagg.scoring.sweep import Sweep

Blocks = Iterable[Block]
_WIDTH = 110


def describe(result: object, *, verbose: bool = False) -> str:
    return "\n\n".join(filter(None, (_as_text(block, verbose) for block in _blocks(result)))) + "\n"


def _as_text(block: Block, verbose: bool) -> str:
    match block:
        case Table():
            return _lay_out(block)
        case Detail(inner):
            return _as_text(inner, verbose) if verbose else ""
        case Long(table, most):
            if verbose or len(table.rows) <= most + 1:
                return _lay_out(table)
            first = _lay_out(table._replace(rows=table.rows[:most]))
            return f"{first}\n  and {len(table.rows) - most:,} more, which --verbose shows"
        case Points(title, items):
            return "\n".join([title, *(_filled(f"- {item}", "  ") for item in items)]) if items else ""
        case _:
            return "\n".join(map(_filled, block.splitlines()))


def _filled(text: str, indent: str = "") -> str:
    return fill(text, _WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)


@singledispatch
def _blocks(result: object) -> Blocks:
    raise TypeError(f"No text for {type(result).__name__}.")


@_blocks.register
def _plan(plan: Plan) -> Blocks:
    hint = "" if plan.case.is_replay else "Give --out DIR to write the bid, the purchase and a report."
    return *briefs.of_plan(plan), *_of_duals(plan), *_of_route(plan), _written(plan.files) or hint


@_blocks.register
def _solved(result: Solved) -> Blocks:
    facts = result.summary
    rows = [
        ("Status", f"{result.status} (backend {result.backend}, {facts['seconds']['total']:.2f} s)"),
        ("Objective", _number(result.objective, ",.6f")),
        ("Worst violation", _number(facts["worst_violation"], ".1e")),
    ]
    written = _written(result.files) or "Give --out to write each variable as a table."
    return Table(f"The {shown(result.name)} model", (), rows, labels=2), *_of_duals(result), *_of_route(result), written


def _of_route(result: Plan | Solved) -> Blocks:
    return [Detail(Points("How it was solved:", list(result.route)))]


def _of_duals(result: Plan | Solved) -> Iterator[str | Table]:
    if result.duals is not None:
        table = result.duals.table
        sizes = table["dual"].abs().groupby(table["constraint"], sort=False)
        rows = [(shown(name), f"{len(own):,}", f"{(own > 1e-9).sum():,}", f"{own.max():,.6g}") for name, own in sizes]
        yield Table("Duals", ("Constraint", "Rows", "Not zero", "Largest in size"), rows)
        yield from result.duals.advice if isinstance(result, Solved) else ()


@_blocks.register
def _backtest(backtest: Backtest) -> Blocks:
    return *briefs.of_backtest(backtest), f"{_reported(backtest.files)}\n{briefs.after_backtest(backtest)}"


@_blocks.register
def _sweep(sweep: Sweep) -> Blocks:
    return *briefs.of_sweep(sweep), _reported(sweep.files)


@_blocks.register
def _demo(demo: Demo) -> Blocks:
    opening = "Every method, and the paper's case study, on synthetic data. The authors' own data is not available."
    return (
        opening,
        *briefs.of_backtest(demo.backtest),
        *map(Detail, tables.paper_tables(demo.backtest)),
        f"{_reported(demo.backtest.files)} The paper's tables are there too, and one day's plan is in plan/.\n"
        "Next: `evagg backtest --help` shows how to ask the same of your own files; examples/ has some to try.",
    )


@_blocks.register
def _crosscheck(result: Crosscheck) -> Blocks:
    formats = {
        "objective": ".8f",
        "difference": ".1e",
        "worst_violation": ".1e",
        "build_seconds": ".3f",
        "solve_seconds": ".3f",
    }
    header = ("Method", "Backend", "Status", "Objective", "Difference", "Violation", "Build, s", "Solve, s", "Agrees")
    rows = [
        (
            row["method"],
            row["backend"],
            row["status"],
            *(_number(row[key], spec) for key, spec in formats.items()),
            "yes" if row["agrees"] else "NO",
        )
        for row in result.rows
    ]
    return Table(
        "", header, rows, labels=3
    ), "The backends agree." if result.agree else "The backends disagree, or one did not finish."


@_blocks.register
def _benchmark(result: Benchmark) -> Blocks:
    from evagg.bench import report

    fleets = "on synthetic fleets" if result.case is None else f"on {shown(result.case, 80)}"
    reasons = dict.fromkeys(row["reason"] for row in result.rows if row.get("reason"))
    return (
        report.timings(result.rows)._replace(title=f"Median seconds, {fleets}"),
        report.pairs(result.rows),
        *report.findings(result.rows),
        *reasons,
        report.answer(result.rows),
        _written(result.files),
    )


@_blocks.register
def _dispatch(result: Dispatch) -> Blocks:
    facts = result.summary
    yield f"At {facts['at']}, {counted(facts['vehicles'], 'car')} plugged in, needing {facts['needed_kwh']:,.1f} kWh."
    cars = [
        (shown(car["vehicle"]), car["why"], *(f"{car[key]:,.2f}" for key in ("power_kw", "need_kwh", "missing_kwh")))
        for car in facts["cars"]
    ]
    yield Long(Table("", ("Vehicle", "Why", "Now, kW", "Needs, kWh", "Missing, kWh"), cars, labels=2))
    if result.site_limits_kw or len(facts["sites"]) > 1:
        sites = [
            (shown(site["site"]), *(_number(site[key], ",.1f") for key in ("power_kw", "limit_kw", "peak_kw")))
            for site in facts["sites"]
        ]
        yield Long(Table("", ("Site", "Now, kW", "Limit now, kW", "Peak, kW"), sites))
    totals = [] if result.bought_kw is None else _against_the_purchase(facts)
    totals.append(("Peak", f"{facts['peak_kw']:,.1f} kW"))
    if facts["discharged_kwh"]:
        totals.append(("Discharged", f"{facts['discharged_kwh']:,.2f} kWh"))
    yield Table("", (), totals, labels=2)
    yield "\n".join(
        f"{shown(car['vehicle'])} cannot finish: {car['missing_kwh']:,.2f} kWh will be missing."
        for car, has_overstayed in zip(facts["cars"], result.cars["has_overstayed"], strict=True)
        if car["missing_kwh"] >= 0.005 and not has_overstayed
    )
    yield _written(result.files)
    if facts["lease"]:
        yield "Every charge point needs the guard once, and then each run's lease."
    if facts["cuts"]:
        yield "Send the cuts first, and the profiles only once every cut is accepted."


def _against_the_purchase(facts: Mapping[str, Any]) -> list[tuple[str, str]]:
    now = facts["periods"][0]
    return [
        ("To buy on top", f"{facts['short_kwh']:,.2f} kWh, of which {now['short_kwh']:,.2f} in this period"),
        (
            "Unused, or to sell" if facts["discharged_kwh"] else "Unused",
            f"{facts['unused_kwh']:,.2f} kWh if no other car comes, of which {now['unused_kwh']:,.2f} in this period",
        ),
        ("After the purchase ends", f"{facts['after_purchase_kwh']:,.2f} kWh, still to be bought"),
    ]


@_blocks.register
def _profiles(result: Profiles) -> Blocks:
    rows = [
        (shown(each.vehicle), shown(each.charge_point), each.file, f"{each.energy_kwh:,.2f}")
        for each in result.profiles
    ]
    table = Table("", ("Vehicle", "Charge point", "File", "Energy, kWh"), rows, labels=3)
    return Long(table), _written(result.files) or "Give --out to write the requests, or --json to print them."


def _number(value: float | None, spec: str) -> str:
    return "–" if value is None else format(value, spec)


def _reported(files: Sequence[Path]) -> str:
    if page := next((file for file in files if file.name == "report.html"), None):
        return f"Open {page} for the pictures and the rest; the tables are beside it."
    return "Give --out DIR for a report with pictures and the rest."


def _written(files: Sequence[Path]) -> str:
    if not files:
        return ""
    folder = files[-1].parent
    inner = Counter(file.parent for file in files if file.parent != folder)
    names = [file.name for file in files if file.parent == folder]
    more = " and ".join(f"{counted(count, 'file')} in {parent}" for parent, count in inner.items())
    return f"Wrote to {folder}: {', '.join(names)}" + (f", and {more}." if more else ".")


def _lay_out(table: Table) -> str:
    rows = [table.header, *table.rows] if table.header else list(table.rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]

    def cells(row: Sequence[str]) -> Iterator[str]:
        for position, (cell, width) in enumerate(zip(row, widths, strict=True)):
            yield cell.ljust(width) if position < table.labels else cell.rjust(width)

    lines = [table.title, *("  " + "  ".join(cells(row)).rstrip() for row in rows)]
    return "\n".join(filter(None, lines)) if table.rows else ""
