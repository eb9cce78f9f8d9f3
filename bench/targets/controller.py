"""Targets for the controller: whole commands, beside the release that dispatched by rules."""

from __future__ import annotations

import os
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

RELEASE = "002a457"
# What a site has for each car: barely enough for the night, or a third to spare.
_TIGHT_KW, _ROOMY_KW = 1.7, 2.5
_AT = pd.Timestamp(synthetic.FIRST_DAY, tz=synthetic.ZONE) + pd.Timedelta(hours=18)


class _Used(NamedTuple):
    seconds: float
    megabytes: float


def control(rig: Rig) -> Iterator[Target]:
    days, week, sizes = rig.size(56), rig.size(7), (rig.size(20_000), rig.size(2000))

    @cache
    def files(vehicles: int, count: int) -> tuple[str, ...]:
        folder = rig.scratch / f"fleet-{vehicles}-{count}"
        write_inputs(folder, vehicles, count + 2)
        window = "--timezone", str(synthetic.ZONE), "--start", str(synthetic.FIRST_DAY), "--days", str(count)
        return "--history", str(folder / "history.csv"), "--prices", str(folder / "prices.csv"), *window

    @cache
    def backtest(*more: str, vehicles: int | None = None, is_released: bool = False) -> _Used:
        if vehicles is not None:
            given = files(vehicles, week)
        elif rig.real_fleet is None:
            given = files(rig.size(200), days)
        else:
            folder, zone, first = Path(rig.real_fleet[0]).resolve(), *rig.real_fleet[1:]
            names = {"--history": "sessions.csv", "--prices": "prices.csv", "--fleet": "fleet.csv"}
            given = tuple(word for flag, name in names.items() for word in (flag, str(folder / name)))
            given += "--timezone", zone, "--start", first, "--days", str(days)
        return _command(rig, "backtest", *given, "--method", "smart", *more, is_released=is_released)

    def beside_the_release(*more: str, only_now: tuple[str, ...] = ()) -> Ratio:
        return Ratio(backtest(*more, *only_now).seconds, backtest(*more, is_released=True).seconds)

    def by_size(what: str, unit: str) -> Ratio:
        large, small = (getattr(backtest(vehicles=size), what) for size in sizes)
        return Ratio(large, small, unit=unit)

    limit, unknown = ("--spread", "0", "--site-limit-kw", "110"), ("--departures", "unknown", "--needs", "unknown")
    yield Target(f"Backtest of {days} days, `smart` / {RELEASE}", beside_the_release, at_most=5)
    yield Target("The same under 110 kW, without a spread", partial(beside_the_release, *limit), at_most=3)
    yield Target("With neither needs nor departures known", partial(beside_the_release, only_now=unknown), at_most=15)
    name = f"`evagg backtest` of {week} days, {sizes[0]:,} / {sizes[1]:,} vehicles"
    yield Target(f"{name}: time", partial(by_size, "seconds", "s"), at_most=12)
    yield Target("The same: memory", partial(by_size, "megabytes", "MB"), at_most=12)


def dispatching(rig: Rig) -> Iterator[Target]:
    cars = rig.size(3000)

    @cache
    def whole(kw_a_car: float, *, is_released: bool) -> float:
        given = _evening(rig.scratch / f"sites-{kw_a_car}", cars, 30, kw_a_car)
        flags = (word for name, value in given.items() for word in (f"--{name}", value))
        return _command(rig, "dispatch", *flags, "--json", is_released=is_released).seconds

    def beside_the_release(kw_a_car: float) -> Ratio:
        return Ratio(whole(kw_a_car, is_released=True), whole(kw_a_car, is_released=False))

    def one_site() -> Ratio:
        given = _evening(rig.scratch / "site", rig.size(50), 50, _TIGHT_KW)
        return Ratio(timed(lambda: evagg.dispatch(**given).summary, 5), whole(_TIGHT_KW, is_released=False))  # type: ignore[arg-type]

    name = f"{RELEASE} / `evagg dispatch`, {cars:,} cars on tight sites, with prices, the floor and OCPP"
    yield Target(name, partial(beside_the_release, _TIGHT_KW), at_least=10)
    yield Target("One site of 50 cars in a running process / that", one_site, at_most=0.05)
    yield Target(f"{RELEASE} / `evagg dispatch`, on roomy sites", partial(beside_the_release, _ROOMY_KW), at_least=1)


def _evening(folder: Path, cars: int, at_a_site: int, kw_a_car: float) -> dict[str, str]:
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
        "sites": pd.DataFrame({"site": list(dict.fromkeys(sites)), "limit_kw": kw_a_car * at_a_site}),
        "purchase": pd.DataFrame(
            {"start": edges[:-1], "end": edges[1:], "power_kw": cars * np.where(edges[:-1].hour < 6, 2.2, 0.7)}
        ),
        "prices": synthetic.prices(synthetic.dates(synthetic.FIRST_DAY, 2)).to_frame(),
    }
    write_files(folder, {f"{name}.csv": csv_chunks(table) for name, table in tables.items()})
    options = {"at": _AT.isoformat(), "timezone": str(synthetic.ZONE), "ocpp": "1.6"}
    return {name: str(folder / f"{name}.csv") for name in tables} | options


def _command(rig: Rig, *arguments: str, is_released: bool) -> _Used:
    """From the start of the process to its end."""
    environment = {**os.environ, "PYTHONPATH": str(rig.release(RELEASE))} if is_released else None
    errors, most_bytes, started = rig.scratch / "errors.txt", 0, time.perf_counter()
    with errors.open("wb") as log:
        command = [sys.executable, "-m", "evagg.cli", *arguments]
        process = psutil.Popen(command, cwd=rig.scratch, env=environment, stdout=subprocess.DEVNULL, stderr=log)
    while process.poll() is None:
        with suppress(psutil.Error):
            most_bytes = max(most_bytes, process.memory_info().rss)
        time.sleep(0.01)
    if process.returncode:
        raise RuntimeError(f"Exit status {process.returncode}. {errors.read_text()[-200:]}")
    return _Used(time.perf_counter() - started, most_bytes / 1e6)
