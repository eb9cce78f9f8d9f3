"""How every figure looks, and how it is saved."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from ..clock import HOUR, Day
from ..formulation import Array
from ..methods import find_method

# Okabe and Ito's palette, which colour-blind readers can tell apart.
VERMILION, PURPLE, ORANGE, SKY = "#D55E00", "#CC79A7", "#E69F00", "#56B4E9"
YELLOW = "#F0E442"
INK, GREY, SHADE = "#222222", "#777777", "#DDDDDD"

_SETTINGS: Any = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 10,
    "grid.color": "#EEEEEE",
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "evagg",
    "text.parse_math": False,
}


@contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(_SETTINGS):
        yield


def line_of(method: str, *, marked: bool = False) -> dict[str, Any]:
    look = find_method(method).look
    return {"color": look.color, "linestyle": look.linestyle, **({"marker": look.marker} if marked else {})}


def new_figure(
    height: float, rows: int = 1, columns: int = 1, legend_rows: int = 1, **sharing: Any
) -> tuple[Figure, Any]:
    """With room for `legend` above. Margins are fixed, since fitting them takes longer than the drawing."""
    figure = Figure((9.6, height))
    margins = {
        "left": 0.085,
        "right": 0.92,
        "bottom": 0.55 / height,
        "top": 1 - (0.4 + 0.25 * legend_rows) / height,
        "wspace": 0.36,
        "hspace": 0.2,
    }
    return figure, figure.subplots(rows, columns, gridspec_kw=margins, **sharing)


def legend(figure: Figure) -> None:
    entries = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="upper center", ncols=min(len(entries), 6), columnspacing=1.4)


def week_axis(axes: Any, edges: Array, days: Sequence[Day]) -> tuple[slice, Array]:
    """Names the days along the axis. Returns their periods among `edges`, and those periods' edges in hours."""
    first, stop = np.searchsorted(edges, [days[0].start, days[-1].edges[-1]])
    hours = (edges[first : stop + 1] - edges[first]) / HOUR
    ticks = [(day.start - days[0].start) / HOUR for day in days]
    axes.set_xticks(ticks, [f"{day.date:%a %d %b}" for day in days], ha="left")
    axes.set(xlim=(0, hours[-1]))
    return slice(first, stop), hours


def as_svg(figure: Figure) -> str:
    """For use inside HTML, which needs no prologue or namespaces."""
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = text.getvalue()
    return re.sub(r' xmlns(:xlink)?="[^"]*"|(?<=<g) id="[^"]*"', "", svg[svg.index("<svg") :])


def as_png(figure: Figure) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110, metadata={"Software": None})
    return picture.getvalue()
