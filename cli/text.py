"""Results as plain text."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import singledispatch
from pathlib import Path
from textwrap import fill

from evagg.bench.suite import Benchmark
from evagg.data.case_study import Demo
from evagg.errors import counted, shown
from evagg.operation.outcome import Dispatch
from evagg.operation.profiles import Profiles
from evagg.planning.bare import Solved
from evagg.planning.crosscheck import Crosscheck
from evagg.planning.plan import Plan
from evagg.reporting import briefs, tables
from evagg.reporting.tables import Table
from evagg.scoring.backtest import Backtest
from evagg.scoring.sweep import Sweep

Blocks = Iterable[str | Table]
_WIDTH = 110


def describe(result: object) -> str:
    blocks = (
        _lay_out(block)
        if isinstance(block, Table)
        else fill(block, _WIDTH, break_long_words=False, break_on_hyphens=False)
        for block in _blocks(result)
    )
    return "\n\n".join(filter(None, blocks)) + "\n"


@singledispatch
def _blocks(result: object) -> Blocks:
    raise TypeError(f"No text for {type(result).__name__}.")


@_blocks.register
def _plan(plan: Plan) -> Blocks:
    return *briefs.of_plan(plan), *_of_duals(plan), _written(plan.files)


@_blocks.register
def _solved(result: Solved) -> Blocks:
    facts = result.summary
    rows = [
        ("Status", f"{result.status} (backend {result.backend}, {facts['seconds']['total']:.2f} s)"),
        ("Objective", _number(result.objective, ",.6f")),
        ("Worst violation", _number(facts["worst_violation"], ".1e")),
    ]
    written = _written(result.files) or "Give --out to write each variable as a table."
    return Table(f"The {shown(result.name)} model", (), rows, labels=2), *_of_duals(result), written


def _of_duals(result: Plan | Solved) -> Iterator[str | Table]:
    if result.duals is not None:
        table = result.duals.table
        sizes = table["dual"].abs().groupby(table["constraint"], sort=False)
        rows = [(shown(name), f"{len(own):,}", f"{(own > 1e-9).sum():,}", f"{own.max():,.6g}") for name, own in sizes]
        yield Table("Duals", ("Constraint", "Rows", "Not zero", "Largest in size"), rows)
        yield from result.duals.advice if isinstance(result, Solved) else ()


@_blocks.register
def _backtest(backtest: Backtest) -> Blocks:
    return *briefs.of_backtest(backtest), _written(backtest.files)


@_blocks.register
def _sweep(sweep: Sweep) -> Blocks:
    return *briefs.of_sweep(sweep), _written(sweep.files)


@_blocks.register
def _demo(demo: Demo) -> Blocks:
    opening = "Every method, and the paper's case study, on synthetic data. The authors' own data is not available."
    return (
        opening,
        *briefs.of_backtest(demo.backtest),
        *tables.paper_tables(demo.backtest),
        _written(demo.backtest.files),
        tables.plan_answer(demo.plan),
        _written(demo.plan.files),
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
    cars = [
        (shown(car["vehicle"]), *(f"{car[key]:,.2f}" for key in ("power_kw", "need_kwh", "missing_kwh")))
        for car in facts["cars"]
    ]
    totals = [
        (
            "To buy on top",
            f"{facts['short_kwh']:,.2f} kWh, of which {facts['periods'][0]['short_kwh']:,.2f} in this period",
        ),
        (
            "Unused, or to sell" if facts["discharged_kwh"] else "Unused",
            (
                f"{facts['unused_kwh']:,.2f} kWh if no other car comes, of which "
                f"{facts['periods'][0]['unused_kwh']:,.2f} in this period"
            ),
        ),
        ("After the purchase ends", f"{facts['after_purchase_kwh']:,.2f} kWh, still to be bought"),
        ("Peak", f"{facts['peak_kw']:,.1f} kW"),
    ]
    if facts["discharged_kwh"]:
        totals.append(("Discharged", f"{facts['discharged_kwh']:,.2f} kWh"))
    sites = [
        (shown(site["site"]), *(_number(site[key], ",.1f") for key in ("power_kw", "limit_kw", "peak_kw")))
        for site in facts["sites"]
        if result.site_limits_kw or len(facts["sites"]) > 1
    ]
    by_site = Table("", ("Site", "Now, kW", "Limit now, kW", "Peak, kW"), sites)
    order = "Send the cuts first, and the profiles only once every cut is accepted." * bool(facts["cuts"])
    late = [
        f"{shown(car['vehicle'])} cannot finish: {car['missing_kwh']:,.2f} kWh will be missing."
        for car, has_overstayed in zip(facts["cars"], result.cars["has_overstayed"], strict=True)
        if car["missing_kwh"] >= 0.005 and not has_overstayed
    ]
    opening = (
        f"At {facts['at']}, {counted(facts['vehicles'], 'car')} plugged in, needing {facts['needed_kwh']:,.1f} kWh."
    )
    by_car = Table("", ("Vehicle", "Now, kW", "Needs, kWh", "Missing, kWh"), cars)
    return opening, by_car, by_site, Table("", (), totals, labels=2), *late, _written(result.files), order


@_blocks.register
def _profiles(result: Profiles) -> Blocks:
    rows = [
        (shown(each.vehicle), shown(each.charge_point), each.file, f"{each.energy_kwh:,.2f}")
        for each in result.profiles
    ]
    table = Table("", ("Vehicle", "Charge point", "File", "Energy, kWh"), rows, labels=3)
    return table, _written(result.files) or "Give --out to write the requests, or --json to print them."


def _number(value: float | None, spec: str) -> str:
    return "–" if value is None else format(value, spec)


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
