"""The benchmark's log-log plots."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.figure import Figure

from evagg.reporting import style

from .measure import Choice

Rows = Sequence[dict[str, Any]]

_COLOURS = {"auto": style.INK, "highs": style.SKY, "linopy": style.ORANGE, "pulp": style.GREY}
_MARKERS = {"auto": "o", "highs": "s", "linopy": "D", "pulp": "^"}
_LINES = {None: "-", "highs": "--", "cbc": "-.", "scip": ":"}


@style.styled()
def picture(rows: Rows) -> bytes:
    """Of the backends as they come, if there are any such rows."""
    own = [row for row in rows if Choice.of(row["backend"]).batch_size is None]
    return style.as_png(against_size(own or rows, {"Build, solve and check, s": lambda row: row["seconds"]["total"]}))


def against_size(rows: Rows, figures: dict[str, Callable[[dict[str, Any]], float]]) -> Figure:
    """A column of panels for each model, and a line of them for each figure."""
    methods = list(dict.fromkeys(row["method"] for row in rows))
    height = 2 + 2.8 * len(figures) if len(figures) == 1 else 1 + 2.2 * len(figures)
    figure, panels = style.new_figure(
        height, len(figures), len(methods), legend_rows=2, sharey="row", sharex="col", squeeze=False
    )
    for (name, value), line in zip(figures.items(), panels, strict=True):
        line[0].set(ylabel=name)
        for method, axes in zip(methods, line, strict=True):
            _draw(axes, [row for row in rows if row["method"] == method and row["seconds"]], value)
    for method, top, bottom in zip(methods, panels[0], panels[-1], strict=True):
        top.set(title=method)
        bottom.set(xlabel="Vehicles")
    style.legend(figure)
    return figure


def _draw(axes: Any, timed: Rows, value: Callable[[dict[str, Any]], float]) -> None:
    for backend in dict.fromkeys(row["backend"] for row in timed):
        own, choice = [row for row in timed if row["backend"] == backend], Choice.of(backend)
        look = {
            "color": _COLOURS.get(choice.name, style.PURPLE),
            "marker": _MARKERS.get(choice.name, "v"),
            "linestyle": ":" if choice.is_whole else _LINES.get(choice.solver, "--"),
        }
        axes.plot([max(row["vehicles"], 1) for row in own], list(map(value, own)), label=backend, **look)
    for row in (row for row in timed if row["status"] != "optimal"):
        axes.plot(max(row["vehicles"], 1), value(row), "x", color=style.VERMILION, markersize=12, label="unfinished")
    if any(value(row) > 0 for row in timed):
        axes.set(xscale="log", yscale="log")
        axes.set_xticks(sorted({max(row["vehicles"], 1) for row in timed}))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:,.10g}")
            axis.set_minor_formatter("")
        low, high = axes.get_ylim()
        if high < 10 * low:  # no power of ten need fall within the axis
            axes.yaxis.set_minor_formatter("{x:,.10g}")
