"""Targets for the controller: whole commands, by size."""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil

import evagg
from evagg.data import synthetic
from evagg.output import csv_chunks, write_files

from .commands import write_inputs
from .rig import Rig, timed
from .verdicts import Ratio, Target

_TIGHT_KW = 1.7  # what a site has for each car: barely enough for the night
_AT = pd.Timestamp(synthetic.FIRST_DAY, tz=synthetic.ZONE) + pd.Timedelta(hours=18)


class _Used(NamedTuple):
    seconds: float
    megabytes: float


def control(rig: Rig) -> Iterator[Target]:
    days, sizes = rig.size(7), (rig.size(20_000), rig.size(2000))

    @cache
    def backtest(vehicles: int) -> _Used:
        folder = rig.scratch / f"fleet-{vehicles}"
        write_inputs(folder, vehicles, days + 2)
        files = "--history", str(folder / "history.csv"), "--prices", str(folder / "prices.csv")
        window = "--timezone", str(synthetic.ZONE), "--start", str(synthetic.FIRST_DAY), "--days", str(days)
        return _command(rig, "backtest", *files, *window, "--method", "smart")

    def by_size(what: str, unit: str) -> Ratio:
        large, small = (getattr(backtest(size), what) for size in sizes)
        return Ratio(large, small, unit=unit)

    name = f"`evagg backtest` of {days} days, {sizes[0]:,} / {sizes[1]:,} vehicles"
    yield Target(f"{name}: time", partial(by_size, "seconds", "s"), at_most=12)
    yield Target("The same: memory", partial(by_size, "megabytes", "MB"), at_most=12)


def dispatching(rig: Rig) -> Iterator[Target]:
    def measure() -> Ratio:
        site = _evening(rig.scratch / "site", rig.size(50), 50)
        fleet = _evening(rig.scratch / "sites", cars, 30)
        flags = (word for name, value in fleet.items() for word in (f"--{name}", value))
        running = timed(lambda: evagg.dispatch(**site).summary, 5)  # type: ignore[arg-type]
        return Ratio(running, _command(rig, "dispatch", *flags, "--json").seconds)

    cars = rig.size(3000)
    name = f"One site of 50 cars in a running process / `evagg dispatch` of {cars:,} cars on tight sites"
    yield Target(name, measure, at_most=0.05)


def _evening(folder: Path, cars: int, at_a_site: int) -> dict[str, str]:
    """Synthetic cars at 18:00, with their sites, a purchase and prices."""
    draw, number = np.random.default_rng(0), np.arange(cars)
    phases, sites = draw.choice([1, 3], cars), [f"site-{each}" for each in number // at_a_site]
    plugged = {
        "vehicle": [f"car-{each}" for each in number],
        "energy_kwh": draw.uniform(5, 35, cars).round(1),
        "departure": _AT + pd.to_timedelta(15 * draw.integers(40, 60, cars), "min"),
        "max_kw": np.where(phases == 1, 7.4, 11),
        "phases": phases,
        "site": sites,
        "charge_point": number,
        "transaction": number + 1,
    }
    edges = pd.date_range(_AT, periods=97, freq="15min")
    tables = {
        "plugged": pd.DataFrame(plugged),
        "sites": pd.DataFrame({"site": list(dict.fromkeys(sites)), "limit_kw": _TIGHT_KW * at_a_site}),
        "purchase": pd.DataFrame(
            {"start": edges[:-1], "end": edges[1:], "power_kw": cars * np.where(edges[:-1].hour < 6, 2.2, 0.7)}
        ),
        "prices": synthetic.prices(synthetic.dates(synthetic.FIRST_DAY, 2)).to_frame(),
    }
    write_files(folder, {f"{name}.csv": csv_chunks(table) for name, table in tables.items()})
    options = {"at": _AT.isoformat(), "timezone": str(synthetic.ZONE), "ocpp": "1.6"}
    return {name: str(folder / f"{name}.csv") for name in tables} | options


def _command(rig: Rig, *arguments: str) -> _Used:
    """From the start of the process to its end."""
    errors, most_bytes, started = rig.scratch / "errors.txt", 0, time.perf_counter()
    with errors.open("wb") as log:
        command = [sys.executable, "-m", "evagg.cli", *arguments]
        process = psutil.Popen(command, cwd=rig.scratch, stdout=subprocess.DEVNULL, stderr=log)
    while process.poll() is None:
        with suppress(psutil.Error):
            most_bytes = max(most_bytes, process.memory_info().rss)
        time.sleep(0.01)
    if process.returncode:
        raise RuntimeError(f"Exit status {process.returncode}. {errors.read_text()[-200:]}")
    return _Used(time.perf_counter() - started, most_bytes / 1e6)
