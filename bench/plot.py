"""The benchmark's log-log plot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from evagg.reporting import style

_COLOURS = {"auto": style.INK, "highs": style.SKY, "linopy": style.ORANGE, "pulp": style.GREY}
_MARKERS = {"auto": "o", "highs": "s", "linopy": "D", "pulp": "^"}


@style.styled()
def picture(rows: Sequence[dict[str, Any]]) -> bytes:
    methods = list(dict.fromkeys(row["method"] for row in rows))
    figure, panels = style.new_figure(4.8, 1, len(methods), legend_rows=2, sharey=True, squeeze=False)
    for method, axes in zip(methods, panels[0], strict=True):
        timed = [row for row in rows if row["method"] == method and row["seconds"]]
        for backend in dict.fromkeys(row["backend"] for row in timed):
            own, name = [row for row in timed if row["backend"] == backend], backend.partition(":")[0]
            line = ":" if backend.endswith("whole") else "--" if ":" in backend else "-"
            look = {"color": _COLOURS.get(name, style.PURPLE), "marker": _MARKERS.get(name, "v"), "linestyle": line}
            axes.plot([row["vehicles"] for row in own], [row["seconds"]["total"] for row in own], label=backend, **look)
        for row in (row for row in timed if row["status"] != "optimal"):
            axes.plot(
                row["vehicles"], row["seconds"]["total"], "x", color=style.VERMILION, markersize=12, label="unfinished"
            )
        axes.set(title=method, xlabel="Synthetic vehicles")
        if timed:
            axes.set(xscale="log", yscale="log")
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_formatter("{x:,.10g}")
                axis.set_minor_formatter("")
    panels[0, 0].set(ylabel="Build, solve and check, s")
    style.legend(figure)
    return style.as_png(figure)
