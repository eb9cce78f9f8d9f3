"""The commands. Each calls the function of the same name on `evagg`, which is imported only then."""

import sys
from typing import Annotated, Any

import typer

import evagg

from . import flags as f
from .flags import flag, with_flags
from .running import given, reporting_errors, run

app = typer.Typer(
    help="Plan, backtest and dispatch the day-ahead electricity purchase of an electric fleet.",
    epilog="Exit status: 0 done; 1 no plan, or backends disagree; 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

_METHOD = flag("method", str, "M", "robust (default), deterministic, pooled or uncontrolled.")
_CASE_METHOD = flag("method", str, "M", "Default: the one that the case was made for, or robust.")
_CaseFile = Annotated[str, typer.Argument(metavar="CASE.json", show_default=False)]
_OptionalCaseFile = Annotated[str | None, typer.Argument(metavar="[CASE.json]", show_default=False)]


@app.callback(invoke_without_command=True)
def _version(version: Annotated[bool, typer.Option("--version", help="Show the version and exit.")] = False) -> None:
    if version:
        from importlib import metadata

        print(f"evagg {metadata.version('evagg')}")
        raise typer.Exit


@app.command()
@with_flags(
    flag("out", str, "DIR", "Default: evagg-demo."),
    flag("vehicles", int, "N", "Default: 100."),
    flag("days", int, "N", "Default: 29."),
    flag("seed", int, "N", "Default: 0."),
    f.JSON,
    f.SOLVING,
)
def demo(**flags: Any) -> None:
    """Run the paper's case study on a synthetic fleet."""
    run("demo", flags | {"out": flags["out"] or "evagg-demo"}, counting="days")


@app.command()
@with_flags(f.files(), f.DAY, _METHOD, f.OUTPUT, f.READING, f.SETTINGS, f.MARKET, f.SOLVING)
def plan(**flags: Any) -> None:
    """Say what to buy for one day, and what it will cost."""
    run("plan", flags, counting="vehicles")


@app.command()
@with_flags(_CASE_METHOD, f.OUTPUT, f.SITE_LIMIT, f.SHORTFALL_PRICE, f.STRICT, f.MARKET, f.SOLVING)
def solve(case: _CaseFile, **flags: Any) -> None:
    """Solve a case file."""
    run("solve", flags | {"case": case}, counting="vehicles")


@app.command()
@with_flags(
    f.files(required=False),
    f.DAY,
    flag("method", str, "M,M", "Default: every model that there is data for."),
    flag("backend", str, "B,B", "Default: all."),
    f.JSON,
    f.READING,
    f.SETTINGS,
    f.WORKERS,
)
def crosscheck(case: _OptionalCaseFile = None, **flags: Any) -> None:
    """Solve on every backend, and compare the optima."""
    if not run("crosscheck", flags | {"case": case}, counting="solves").agree:
        raise typer.Exit(1)


@app.command()
@with_flags(flag("format", str, "FORMAT", "lp, mps or latex.", required=True), _CASE_METHOD, f.SITE_LIMIT, f.STRICT)
def export(case: _OptionalCaseFile = None, **flags: Any) -> None:
    """Print a model as LP, MPS or LaTeX."""
    with reporting_errors(flags):
        sys.stdout.write(evagg.export(case, **given(flags)))


@app.command()
@with_flags(f.files(), f.WINDOW, f.OUTPUT, f.READING, f.SETTINGS, f.SOLVING)
def backtest(**flags: Any) -> None:
    """Show how each method would have done in the past."""
    run("backtest", flags, counting="days")


@app.command()
@with_flags(
    f.files(),
    f.WINDOW,
    flag(
        "vary",
        list[str],
        "NAME=V,V,...",
        "shortfall-price, weeks, sure-share, possible-share, k-margin or site-limit-kw. May be repeated.",
        required=True,
    ),
    f.OUTPUT,
    f.READING,
    f.SETTINGS,
    f.SOLVING,
)
def sweep(**flags: Any) -> None:
    """Backtest over a dial's values: cost against energy short."""
    run("sweep", flags, counting="days")


@app.command()
@with_flags(
    flag("vehicles", str, "N,N", "Default: 10,100."),
    flag("backend", str, "B,B", "Such as auto, pulp:highs, highs:whole or pyomo. Default: a selection."),
    flag("method", str, "M,M", "Default: deterministic, robust and pooled."),
    flag("repeats", int, "N", "Default: 3, or fewer on a slow row."),
    flag("time-limit", float, "SECONDS", "For each solve. Default: 60."),
    f.OUTPUT,
)
def bench(**flags: Any) -> None:
    """Time the backends on synthetic fleets."""
    if not run("benchmark", flags, counting="rows").agree:
        raise typer.Exit(1)


@app.command()
@with_flags(f.READING)
def convert(
    kind: Annotated[str, typer.Argument(metavar="prices|history", show_default=False)],
    files: Annotated[list[str], typer.Argument(metavar="FILE...", show_default=False)],
    **flags: Any,
) -> None:
    """Print, as CSV, what is understood of some files."""
    with reporting_errors(flags):
        from evagg.output import csv_chunks

        sys.stdout.buffer.writelines(csv_chunks(evagg.convert(kind, files, **given(flags))))


@app.command()
@with_flags(
    flag("purchase", list[str], "FILE", "A purchase.csv. Repeat it for several days.", required=True),
    flag("plugged", str, "FILE", "The cars plugged in now: vehicle, energy_kwh, departure.", required=True),
    flag("at", str, "TIME", "Such as 2026-01-31T18:00+01:00, or now.", required=True),
    flag("ocpp", str, "VERSION", "Also write SetChargingProfile requests: 1.6 or 2.0.1."),
    f.OUTPUT,
    f.CHARGERS,
)
def dispatch(**flags: Any) -> None:
    """Share a purchase among the cars plugged in now."""
    run("dispatch", flags)


@app.command()
@with_flags(
    flag("schedule", list[str], "FILE", "A schedule.csv.", required=True),
    flag("ocpp", str, "VERSION", "1.6 or 2.0.1.", required=True),
    flag("chargers", str, "FILE", "Each vehicle's phases, charge_point and connector."),
    f.OUTPUT,
    f.CHARGERS,
)
def profiles(**flags: Any) -> None:
    """Turn a day-ahead schedule into OCPP requests."""
    run("profiles", flags)
