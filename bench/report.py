"""The benchmark's page: which library, which solver, and why."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from itertools import combinations
from statistics import geometric_mean
from typing import Any

from evagg.backends import PHASES, find_backend
from evagg.errors import shown
from evagg.reporting.pages import Picture, as_page
from evagg.reporting.style import as_svg, styled
from evagg.reporting.tables import Table

from .measure import Choice
from .plot import Rows, against_size

_PHASES: dict[str, Callable[[dict[str, Any]], float]] = {
    "building": lambda row: row["seconds"]["build"],
    "handing over": lambda row: row["seconds"]["handover"] + row["seconds"]["readback"],
    "solving": lambda row: row["seconds"]["solve"],
}
_BY_PHASE = {f"{name.capitalize()}, s": value for name, value in _PHASES.items()} | {
    "Peak memory, MB": lambda row: row["peak_mb"]
}
_METHOD = (
    "In equal batches every library hands every solver the same model, so a column of the table shows the library's "
    "effect, and a row the solver's. Solving is the solver's call; for CBC and SCIP under linopy it includes reading "
    "their files. linopy pays for each model and PuLP for each row, so larger batches favour linopy. "
    "The data decides: time a case of your own with --case."
)


@styled()
def page(facts: Mapping[str, Any]) -> bytes:
    rows = facts["rows"]
    equal = [row for row in rows if Choice.of(row["backend"]).batch_size is not None]
    own = [row for row in rows if row not in equal]
    parts: list[Picture | Table] = []
    if equal:
        caption = "Each library with each solver, on equal batches."
        parts.append(
            Picture("Time by phase, and memory, against size", caption, as_svg(against_size(equal, _BY_PHASE)))
        )
    if own:
        caption = "Each backend with the batches and the shortcuts that suit it."
        figures = {"Total, s": lambda row: row["seconds"]["total"], "Peak memory, MB": lambda row: row["peak_mb"]}
        parts.append(Picture("The backends as they come", caption, as_svg(against_size(own, figures))))
    data = f"Synthetic, seed {facts['seed']}" if facts["case"] is None else shown(facts["case"], 200)
    used = {"data": data, **facts["versions"], **facts["hardware"]}
    parts += [timings(rows), _sizes(rows), Table("What was used", (), [(k, str(v)) for k, v in used.items()], labels=2)]
    reasons = list(dict.fromkeys(row["reason"] for row in rows if row.get("reason")))
    advice = [*findings(rows), *([_METHOD] if equal else [])]
    return as_page("Benchmark", answer(rows), pairs(rows), advice, parts, {**facts, "notes": reasons})


def answer(rows: Rows) -> str:
    if any(row["agrees"] is False for row in rows):
        return "Some rows disagree, or failed. Trust no timing until that is explained."
    sentences = []
    for method, largest in _largest(rows).items():
        if finished := [row for row in largest if row["status"] == "optimal"]:
            best = min(finished, key=_total)
            sentences.append(f"{method}: {best['backend']} is quickest, in {_total(best):.3g} s.")
    return " ".join(["All finished rows agree.", *sentences])


def pairs(rows: Rows) -> Table:
    """The total time of each library with each solver, at each model's largest size."""
    grids = {key: grid for method, largest in _largest(rows).items() for key, grid in _grids(method, largest).items()}
    solvers = list(dict.fromkeys(solver for grid in grids.values() for _, solver in grid))
    lines = [
        (name, library, *(_cell(grid.get((library, solver))) for solver in solvers))
        for name, grid in grids.items()
        for library in dict.fromkeys(library for library, _ in grid)
    ]
    header = ("Model", "Library", *(f"{solver}, s" for solver in solvers)) if lines else ()
    return Table("Each library with each solver: median, and the range of the repeats", header, lines, labels=2)


def findings(rows: Rows) -> Iterator[str]:
    """Each effect is a geometric mean over the choices of the other kind with which both finished."""
    for method, largest in _largest(rows).items():
        for name, grid in _grids(method, largest).items():
            done = {key: row for key, row in grid.items() if row["status"] == "optimal"}
            by_solver = {(solver, library): row for (library, solver), row in done.items()}
            effects = [*_effects(done), *_effects(by_solver)]
            if effects:
                yield f"{name}. {' '.join(effects)}"


def timings(rows: Rows) -> Table:
    phases = (*PHASES, "total")
    header = (
        "Method",
        "Backend",
        "Status",
        "Vehicles",
        *map(str.capitalize, phases),
        "Range",
        "Runs",
        "Peak, MB",
        "Objective",
    )
    lines = [
        (
            *(row["method"], row["backend"], row["status"] if row["agrees"] is not False else "DISAGREES"),
            f"{row['vehicles']:,}",
            *(_number(row["seconds"].get(phase), ".4f") for phase in phases),
            *(_range(row) or "–", _number(row.get("repeats"), "d")),
            *(_number(row["peak_mb"], ",.0f"), _number(row["objective"], ".6f")),
        )
        for row in rows
    ]
    return Table("Median seconds", header, lines, labels=3)


def _effects(grid: Mapping[tuple[str, str], dict[str, Any]]) -> Iterator[str]:
    """Of the first part of the keys, with the second held."""
    for names in combinations(dict.fromkeys(name for name, _ in grid), 2):
        held = [other for name, other in grid if name == names[0] and (names[1], other) in grid]
        if not held:
            continue
        quick, slow = sorted(names, key=lambda name: geometric_mean(_total(grid[name, other]) for other in held))
        matched = [(grid[quick, other], grid[slow, other]) for other in held]
        if all(one["slowest_seconds"] >= other["fastest_seconds"] for one, other in matched):
            yield f"{quick} and {slow} differ by less than their repeats do."
            continue
        times = geometric_mean(_total(other) / _total(one) for one, other in matched)
        lost = {name: sum(value(other) - value(one) for one, other in matched) for name, value in _PHASES.items()}
        yield f"{slow} takes {times:.2f} times as long as {quick}, and loses most in {max(lost, key=lost.__getitem__)}."


def _largest(rows: Rows) -> dict[str, Rows]:
    most = {row["method"]: row["vehicles"] for row in sorted(rows, key=lambda row: row["vehicles"])}
    return {
        name: [row for row in rows if (row["method"], row["vehicles"]) == (name, size)] for name, size in most.items()
    }


def _grids(method: str, rows: Rows) -> dict[str, dict[tuple[str, str], dict[str, Any]]]:
    """For each size of batch, the rows by library and solver."""
    grids: dict[str, dict[tuple[str, str], dict[str, Any]]] = {}
    for row in rows:
        if (choice := Choice.of(row["backend"])).batch_size is not None and find_backend(choice.name).is_general:
            fleet = f", {row['vehicles']:,} vehicles" if row["vehicles"] else ""
            solver = choice.solver or find_backend(choice.name).library.solvers()[0]
            grids.setdefault(f"{method}{fleet}, in batches of {choice.batch_size}", {})[choice.name, solver] = row
    return grids


def _sizes(rows: Rows) -> Table:
    counts = ("vehicles", "variables", "integers", "constraints")
    lines = {(row["method"], *(f"{row[key]:,}" for key in counts)): None for row in rows if "variables" in row}
    return Table("The models' sizes", ("Method", "Vehicles", "Variables", "Of them integer", "Rows"), list(lines))


def _cell(row: dict[str, Any] | None) -> str:
    if row is None or row["status"] != "optimal":
        return "–" if row is None else str(row["status"])
    return f"{_total(row):.2f} ({_range(row) or 'one run'})"


def _range(row: dict[str, Any]) -> str:
    return f"{row['fastest_seconds']:.3g}–{row['slowest_seconds']:.3g}" if row.get("repeats", 0) > 1 else ""


def _total(row: dict[str, Any]) -> float:
    return float(row["seconds"]["total"])


def _number(value: float | None, spec: str) -> str:
    return "–" if value is None else format(value, spec)
