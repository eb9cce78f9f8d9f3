"""Builders and fixtures' data that several test modules share."""

import json
import re
import shlex
import subprocess
import sys
from datetime import date, datetime, timedelta
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import evagg
from evagg.cli.commands import app
from evagg.planning.case_file import read_case

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
OPTIMA = json.loads((REFERENCE / "optima.json").read_text())
EXAMPLES = ROOT / "data" / "examples"
REAL = ROOT.parent / "shared" / "real"
BACKENDS = ["auto", "highs", "linopy", "pulp"]
SOLVERS = ["auto", "highs", "linopy", "linopy:cbc", "pulp", "pulp:highs"]
SOLVERS += ["linopy:scip", "pulp:scip"] if find_spec("pyscipopt") else []
OSLO = "Europe/Oslo"
TOLD_ALL = {"needs": "known", "departures": "real", "min_amps": 0}
"""What a hand calculation assumes of a backtest."""
backtest_told_all = partial(evagg.backtest, method="all", contract="bid", **TOLD_ALL)
robust_plan = partial(evagg.plan, method="robust")
sweep_told_all = partial(evagg.sweep, method="all", contract="bid", **TOLD_ALL)

needs_real_files = pytest.mark.skipif(not REAL.is_dir(), reason="third-party data, which is not distributed with evagg")


def near(expected):
    return pytest.approx(expected, rel=1e-6, abs=1e-6)


def reference(name):
    return REFERENCE / f"{name}.json"


def vehicle(name="a", **stated):
    """Lossless, with 4 kW and a battery that is never in the way."""
    return {"id": name, "max_kw": 4, "efficiency": 1, "min_kwh": 0, "max_kwh": 100, "initial_kwh": None, **stated}


def hourly_case(prices, *vehicles, **stated):
    return {
        "step_hours": 1,
        "penalty_per_kwh": 1000,
        "price_per_kwh": list(prices),
        "vehicles": list(vehicles),
        **stated,
    }


def case_data(case) -> xr.Dataset:
    return read_case(case).data


def days(first, count):
    return [date.fromisoformat(first) + timedelta(offset) for offset in range(count)]


def sessions(*rows):
    return pd.DataFrame(rows, columns=["vehicle", "start", "end", "energy_kwh"])


def nightly(name, dates, start="22:00", end="07:00", kwh=9.5):
    """A session on each date. One that ends earlier on the clock ends the next day."""
    return [(name, f"{day} {start}", f"{day + timedelta(end <= start)} {end}", kwh) for day in dates]


def prices(first="2025-01-01", count=120, by_hour=lambda hour: 50 + hour, zone=OSLO):
    last = datetime.fromisoformat(first) + timedelta(count)
    starts = pd.date_range(first, last, freq="h", tz=zone, inclusive="left")
    return pd.DataFrame({"start": starts, "price_eur_mwh": [by_hour(hour) for hour in starts.hour]})


def lossless(*names, max_kw=4):
    return pd.DataFrame({"vehicle": names, "max_kw": max_kw, "efficiency": 1.0, "min_kwh": 0.0, "max_kwh": 100.0})


def write(folder, name, content, encoding="utf-8"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return path


def iso(column):
    return [moment.isoformat() for moment in column]


def run_command(*arguments, cwd, **more):
    command = [sys.executable, "-m", "evagg.cli", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=200, **more)


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def examples(page):
    return re.findall(r'^```(sh|python)(?: title="(.*?)")?\n(.*?)^```', page.read_text(), re.DOTALL | re.MULTILINE)


def run_examples(page, folder):
    """In the order of the page. Returns how many there were."""
    (folder / "data").symlink_to(ROOT / "data")
    names = {}
    for language, title, code in examples(page):
        if title:
            (folder / title).write_text(code)
        if language == "python":
            exec(code, names)
            continue
        for program, *arguments in map(shlex.split, code.replace("\\\n", " ").splitlines()):
            result = invoke(*arguments)
            assert (program, result.exit_code) == ("evagg", 0), result.stderr
    return len(examples(page))


def starts_of(power_kw):
    return int((np.diff((np.asarray(power_kw) > 0).astype(int), prepend=0) == 1).sum())


MIDNIGHT = pd.Timestamp("2025-01-15T00:00+01:00")


def purchase(power_kw, first_minute=0):
    edges = MIDNIGHT + pd.to_timedelta(first_minute + 15 * np.arange(len(power_kw) + 1), "min")
    return pd.DataFrame({"start": iso(edges[:-1]), "end": iso(edges[1:]), "power_kw": power_kw})


def plugged(*cars, **columns):
    """Each car: its name, the kWh that it needs, its departure in minutes after midnight, and its kW."""
    rows = [(name, kwh, (MIDNIGHT + pd.Timedelta(minutes=minutes)).isoformat(), kw) for name, kwh, minutes, kw in cars]
    return pd.DataFrame(rows, columns=["vehicle", "energy_kwh", "departure", "max_kw"]).assign(**columns)
