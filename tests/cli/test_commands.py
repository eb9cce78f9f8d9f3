import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from evagg.cli.catalogue import COMMANDS
from evagg.cli.flags import flags_of
from evagg.planning.plan import Plan
from support import BACKENDS, EXAMPLES, OPTIMA, invoke, near, reference, run_command, write

INPUTS = ["--history", EXAMPLES / "sessions.csv", "--prices", EXAMPLES / "prices.csv", "--timezone", "Europe/Madrid"]


@pytest.mark.parametrize(
    "backend", [each if each == "linopy" else pytest.param(each, marks=pytest.mark.slow) for each in BACKENDS]
)
def test_json_is_all_that_reaches_standard_output(tmp_path, backend):
    summary = json.loads(
        run_command("solve", reference("flat-prices"), "--backend", backend, "--json", cwd=tmp_path).stdout
    )
    assert summary.keys() >= {
        "status",
        "method",
        "backend",
        "vehicles",
        "periods",
        "energy_cost",
        "bought_kwh",
        "shortfall_kwh",
    }
    assert summary["seconds"].keys() >= {"build", "solve", "total"}
    assert summary["objective"] == near(OPTIMA["flat-prices"]["robust"])


def test_a_replay_gives_its_deviation():
    assert json.loads(invoke("solve", reference("replay-short"), "--json").stdout)["deviation_kwh"] == near(50.20285)


def test_a_backtests_keys_and_files():
    summary = json.loads(
        invoke("backtest", *INPUTS, "--start", "2025-02-04", "--days", 2, "--json", "--out", "out").stdout
    )
    keys = ["day_ahead_cost", "bought_kwh", "deviation_kwh", "short_kwh", "unused_kwh", "settled_cost"]
    for method, rows in pd.read_csv("out/days.csv").groupby("method"):
        totals = summary["methods"][method]
        assert rows[keys].sum().tolist() == near([totals[key] for key in keys])
        assert totals["bought_kwh"] + totals["short_kwh"] - totals["unused_kwh"] == near(summary["needed_kwh"])
    assert list(pd.read_csv("out/purchases.csv")) == ["method", "start", "end", "power_kw"]


def test_the_demo_is_labelled_synthetic_and_has_the_papers_tables(tmp_path):
    text = invoke("demo", "--vehicles", 8, "--days", 1).stdout
    assert "8 synthetic vehicles" in text
    assert len(text.splitlines()) <= 24
    page = (tmp_path / "evagg-demo" / "report.html").read_text()
    assert all(words in page for words in ("synthetic", "Power bought, kW", "Total deviation, kWh"))
    assert (tmp_path / "evagg-demo" / "examples" / "tariffs" / "spain.toml").exists()
    assert (tmp_path / "evagg-demo" / "plan" / "bid.csv").exists()


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["plan", *INPUTS[:4]], 2, "--timezone"),
        (["plan", *INPUTS[:4], "--timezone", "oslo"], 2, "such as Europe/Oslo"),
        (["plan", *INPUTS, "--day", "5/2/2025"], 2, "not a date"),
        (["plan", *INPUTS, "--step", 20], 2, "15, 30 or 60"),
        (["plan", *INPUTS, "--backend", "gurobi"], 2, "auto, highs, linopy, pulp"),
        (["plan", *INPUTS, "--site-limit-kw", "nan"], 2, "--site-limit-kw"),
        (["plan", *INPUTS, "--fleet", "absent.csv"], 2, "absent.csv"),
        (["plan", *INPUTS, "--out", EXAMPLES / "fleet.csv"], 2, "Cannot write"),
        (["plan", *INPUTS, "--method", "robust", "--site-limit-kw", 1], 1, "kWh are missing"),
        (["solve", reference("commuters"), "--method", "pooled"], 2, "has no scenarios"),
        (["solve", EXAMPLES / "fleet.csv"], 2, "not a case file"),
        (["crosscheck"], 2, "either a case file"),
        (["export", "--format", "lp"], 2, "needs numbers"),
        (["bench", "--vehicles", "many"], 2, "whole numbers"),
    ],
)
def test_a_failure_is_one_short_message(arguments, status, words):
    result = invoke(*arguments)
    assert (result.exit_code, result.stdout) == (status, "")
    assert words in result.stderr.splitlines()[-1]


def test_an_unfinished_crosscheck_is_no_agreement():
    assert invoke("crosscheck", reference("commuters"), "--backend", "auto,highs", "--time-limit", 1e-4).exit_code == 1


def test_rows_set_aside_are_listed_even_when_they_stop_the_run(tmp_path):
    write(tmp_path, "h.csv", "vehicle,start,end,kwh\na,2025-01-01T10:00Z,,5\n")
    result = invoke("convert", "history", "h.csv")
    assert (result.exit_code, pd.read_csv("evagg-set-aside.csv")["line"].tolist()) == (2, [2])
    assert "evagg-set-aside.csv" in result.stderr


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "evagg.cli", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "backtest" in result.stdout
    assert "numpy" not in result.stderr


@pytest.mark.parametrize(("attention", "flags", "status"), [(["a"], [], 0), ([], ["x"], 0), (["car 7"], ["x"], 3)])
def test_attention_changes_the_status_only_when_asked(monkeypatch, attention, flags, status):
    monkeypatch.setattr(Plan, "attention", property(lambda _: attention), raising=False)
    result = invoke("solve", reference("flat-prices"), "--json", *["--fail-on-attention"] * len(flags))
    assert (result.exit_code, json.loads(result.stdout)["status"]) == (status, "optimal")
    assert ("car 7" in result.stderr) == (status == 3)


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_behind_standard_output_is_one_line():
    command = [sys.executable, "-m", "evagg.cli", "export", "--format", "latex"]
    with Path("/dev/full").open("w") as full:
        result = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert result.returncode == 2
    assert result.stderr == "Error: Cannot write to standard output: No space left on device. Send it elsewhere.\n"


def test_rows_set_aside_are_never_listed_over_an_input(tmp_path):
    text = "vehicle,start,end,kwh\na,2025-01-01T10:00Z,,5\n"
    path = write(tmp_path, "h.csv", text)
    assert (invoke("convert", "history", "h.csv", "--set-aside", "h.csv").exit_code, path.read_text()) == (2, text)


def test_help_shows_only_the_flags_that_can_matter():
    plan, profiles = (invoke(command, "--help").stdout for command in ("plan", "profiles"))
    assert plan.index("--history") < plan.index("Reading files:") < plan.index("--survey-vehicles")
    assert [flag in profiles for flag in ("--survey-vehicles", "--price-unit", "--encoding")] == [False, False, True]


@pytest.mark.parametrize("name", COMMANDS)
def test_help_opens_with_an_example_and_a_few_flags_and_lists_the_rest(name):
    text, command = invoke(name, "--help").stdout, COMMANDS[name]
    assert re.findall(r"^(Example|Most often needed|Options):", text, re.MULTILINE)[:2] == [
        "Example",
        "Most often needed",
    ]
    flags = flags_of(command).values()
    assert {each.spelled.split()[0] for each in flags if each.section} <= set(text.split())
    used = {word for word in shlex.split(command.opening.example) if word.startswith("--")}
    assert used <= {each.spelled.split()[0] for each in flags}
    assert {each.spelled.split()[0] for each in flags if each.is_required and not each.about.is_argument} <= used


def test_dispatch_does_not_say_that_a_car_which_it_serves_late_cannot_finish(tmp_path):
    purchase = write(tmp_path, "purchase.csv", "start,end,power_kw\n2025-02-10T08:00Z,2025-02-10T09:00Z,0\n")
    cars = "vehicle,energy_kwh,departure,max_kw,site\nlate,2,2025-02-10T07:00Z,7,yard\nvan,9,2025-02-10T09:00Z,7,yard\n"
    flags = ["--plugged", write(tmp_path, "cars.csv", cars), "--at", "2025-02-10T08:00Z", "--site-limit-kw", "20"]
    said = invoke("dispatch", "--purchase", purchase, *flags).stdout
    assert [line for line in said.splitlines() if "cannot" in line] == ["van cannot finish: 2.00 kWh will be missing."]
    assert "Limit now" not in said  # a lone site's blank limit would seem to deny the fleet's


@pytest.mark.parametrize(("flag", "values"), [("--fleet", ("a.csv", "b.csv")), ("--fee", ("0.1", "0.05"))])
def test_a_second_value_never_drops_a_file_or_a_fee(flag, values):
    result = invoke("plan", *INPUTS, flag, values[0], flag, values[1])
    assert result.exit_code == 2
    assert f"{flag}: it is given 2 times" in result.output
