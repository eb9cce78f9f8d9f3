"""Targets for whole commands, from the start of the process to its end."""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from evagg.data import synthetic
from evagg.domain.fleet import fleet_of
from evagg.forecasting.days import sessions_of
from evagg.output import csv_chunks, write_files

from .rig import Rig, timed_in_turns
from .verdicts import Ratio, Target

_EVAGG = (sys.executable, "-m", "evagg.cli")


def commands(rig: Rig) -> Iterator[Target]:
    def planning(*more: str) -> Ratio:
        if not (rig.scratch / "history.csv").exists():
            write_inputs(rig.scratch, vehicles)
        files = ("--history", "history.csv", "--prices", "prices.csv", "--timezone", str(synthetic.ZONE))
        script = "import pandas; pandas.read_csv('history.csv', parse_dates=['start', 'end'])"
        return _against_python(["plan", *files, "--method", "robust", *more], script, rig.scratch)

    def starting() -> Ratio:
        return _against_python(["--help"], "import pandas", rig.scratch)

    vehicles = rig.size(100_000)
    yield Target(f"`evagg plan` / pandas reading its history, {vehicles:,} vehicles", planning, at_most=5)
    yield Target("The same with `--out`", partial(planning, "--out", "out"), at_most=5)
    yield Target("`evagg --help` / importing pandas", starting, at_most=1)


def write_inputs(folder: Path, vehicles: int, window_days: int = 0) -> None:
    days = synthetic.dates(synthetic.FIRST_DAY - timedelta(35), 35 + window_days)
    trips = synthetic.trips(days, vehicles)
    stays = sessions_of(trips, fleet_of(trips, None), 0)
    table = replace(stays, amount=stays.amount.round(2)).take(stays.end - stays.start > 1).to_frame()
    for column in ("start", "end"):  # on the wall clock, which pandas parses far faster than offsets
        table[column] = np.datetime_as_string(table[column].dt.tz_localize(None).to_numpy(), "s")
    prices = synthetic.prices([*days, days[-1] + timedelta(1)]).to_frame()
    write_files(folder, {"history.csv": csv_chunks(table), "prices.csv": csv_chunks(prices)})


def _against_python(arguments: list[str], script: str, folder: Path) -> Ratio:
    ours_bytes, errors = [0], folder / "errors.txt"

    def run(command: list[str], sizes: list[int]) -> None:
        with errors.open("wb") as log:
            process = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=log)
        while process.poll() is None:
            with suppress(psutil.Error):
                sizes.append(process.memory_info().rss)
            time.sleep(0.005)
        if process.returncode:
            raise RuntimeError(f"Exit status {process.returncode}. {errors.read_text()[-200:]}")

    ours, theirs = partial(run, [*_EVAGG, *arguments], ours_bytes), partial(run, [sys.executable, "-c", script], [])
    return Ratio(*timed_in_turns(ours, theirs, 5), note=f"{max(ours_bytes) / 1e6:,.0f} MB")
