"""What a program may rely on. Run on a release, this prints the `surface.json` that later ones are held to."""

import inspect
import json
import re
import tempfile
from contextlib import chdir
from functools import cache
from importlib import import_module
from pathlib import Path

import typer
from price_services import Services
from typer.testing import CliRunner

from evagg.cli.commands import app

EXAMPLES = Path(__file__).parents[2] / "data" / "examples"
MODULES = "evagg evagg.backends evagg.formulation evagg.formulation.models evagg.inputs evagg.methods".split()
FILES = "--history {data}/sessions.csv --fleet {data}/fleet.csv --prices {data}/prices.csv --timezone Europe/Madrid"
SITED = FILES.replace("{data}/fleet", "sited")
GRID = "--sites {data}/sites.csv --fees {data}/fees.csv"
LIVE = "--plugged {data}/plugged.csv --at 2025-02-10T00:00 --timezone Europe/Madrid"
RUNS = {
    **{
        method: f"plan {FILES} --day 2025-02-10 --method {method} --out {method}"
        for method in ("robust", "deterministic", "pooled", "uncontrolled")
    },
    "solve": "solve robust/case.json --backend highs --out solve",
    "crosscheck": "crosscheck deterministic/case.json --backend auto,highs",
    "backtest": f"backtest {FILES} --start 2025-02-04 --days 2 --out backtest",
    "sweep": f"sweep {FILES} --start 2025-02-04 --days 1 --method robust --vary k-margin=0,4 --out sweep",
    "dispatch": (
        "dispatch --purchase deterministic/purchase.csv --plugged {data}/plugged.csv --at 2025-02-10T00:00+01:00 "
        "--ocpp 1.6 --out dispatch"
    ),
    "profiles": "profiles --schedule deterministic/schedule.csv --ocpp 2.0.1 --out profiles",
    "smart": f"plan {FILES} --day 2025-02-10 --method smart --bid-format nordpool --area NO1 --portfolio P --out smart",
    "smart-again": "solve smart/case.json",
    "v2g": f"plan {FILES} --day 2025-02-10 --method deterministic --v2g --wear 0.002 --out v2g",
    "sites": f"plan {SITED} {GRID} --day 2025-02-10 --method deterministic --out sites",
    "smart-v2g": f"backtest {FILES} --start 2025-02-04 --days 1 --method smart --v2g --out smart-v2g",
    "smart-circuits": (
        f"dispatch --purchase smart/purchase.csv {LIVE} --prices {{data}}/prices.csv {GRID} "
        "--circuits {data}/circuits.csv --ocpp 2.0.1 --out smart-circuits"
    ),
}
FETCH = "fetch --source energy-charts --zone DE-LU --start 2024-12-10 --days 1 --url"
BY_PRICE = "smart"
"""A run or a key with this in its name has figures that dispatch by price decides. Those may improve."""
FIGURES = re.compile(r"\.(objective|bought_kwh|expected_kwh|needed_kwh|day_ahead_cost|deviation_kwh|short_kwh)$")


def names():
    """Each public name, with its arguments and members."""
    found = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            thing = getattr(module, name)
            is_ours = str(getattr(thing, "__module__", "")).startswith("evagg") and callable(thing)
            members = [each for each in dir(thing) if each[0] != "_"] if is_ours and inspect.isclass(thing) else []
            found[f"{module.__name__}.{name}"] = {"arguments": _arguments(thing) if is_ours else [], "members": members}
    return found


def _arguments(thing):
    try:
        parameters = inspect.signature(thing).parameters.values()
    except ValueError:
        return []
    return [
        f"{place}:{each.name}" if each.kind is each.POSITIONAL_OR_KEYWORD else each.name
        for place, each in enumerate(parameters)
        if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    ]


def flags():
    group = typer.main.get_command(app)
    commands = {name: group.get_command(None, name) for name in group.list_commands(None)}
    return {
        name: [flag for each in command.params for flag in each.opts if flag.startswith("--")]
        for name, command in commands.items()
    }


@cache
def outputs():
    """Of each run: the JSON's keys, its main figures, and each file with its columns."""
    found = {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        header, *cars = (EXAMPLES / "fleet.csv").read_text().splitlines()
        Path("sited.csv").write_text("\n".join([f"{header},site", *(f"{car},garage" for car in cars)]))
        for name, command in RUNS.items():
            arguments = [word.format(data=EXAMPLES) for word in command.split()]
            summary = json.loads(CliRunner().invoke(app, [*arguments, "--json"], catch_exceptions=False).stdout)
            leaves = dict(_leaves(summary))
            paths = map(Path, summary.get("files", []))
            found[name] = {
                "keys": list(leaves),
                "figures": {key: value for key, value in leaves.items() if _is_pinned(name, key)},
                "files": {path.as_posix(): _columns(path) for path in paths},
            }
        with Services() as server:
            CliRunner().invoke(app, [*FETCH.split(), server.url, "--out", "fetched.csv"], catch_exceptions=False)
        found["fetch"] = {"keys": [], "figures": {}, "files": {"fetched.csv": _columns(Path("fetched.csv"))}}
    return found


def _is_pinned(run, key):
    return FIGURES.search(key) and "[]" not in key and BY_PRICE not in run + key


def _columns(path):
    return path.read_text().partition("\n")[0].split(",") if path.suffix == ".csv" else []


def _leaves(value, key=""):
    yield key, value
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _leaves(inner, f"{key}.{name}")
    elif isinstance(value, list) and not key.endswith("notes"):
        for inner in value:
            yield from _leaves(inner, f"{key}[]")


if __name__ == "__main__":
    print(json.dumps({"names": names(), "flags": flags(), "outputs": outputs()}, indent=1))
