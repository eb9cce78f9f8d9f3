"""Figures of what was saved, and how."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from ..options import flag_of
from ..scoring.backtest import Backtest, cheapest
from ..scoring.sweep import Sweep
from .style import GREY, INK, SHADE, SKY, legend, line_of, new_figure, week_axis
from .sweeps import cost_name
from .tables import with_unit

_CLOSE_UP_SHARE = 0.15
_MOST_LINES_NAMED = 16
_MARKS: dict[str, dict[str, Any]] = {
    "hindsight_cost": {"color": GREY, "linewidth": 1, "label": "with hindsight"},
    "arrival_cost": {"color": INK, "linewidth": 1, "linestyle": "--", "label": "on arrival"},
}


def distance(backtest: Backtest) -> Figure:
    """Each method's cost above hindsight, in its two parts."""
    facts = backtest.window
    ranked = sorted(backtest.methods.items(), key=lambda item: item[1]["saving"])
    timing, spread = (np.array([totals[key] for _, totals in ranked]) for key in ("timing_cost", "spread_cost"))
    figure, axes = new_figure(1.7 + 0.36 * len(ranked))
    axes.set_position([0.14, (box := axes.get_position()).y0, 0.78, box.height])
    names = [name for name, _ in ranked]
    axes.barh(names, timing, 0.6, color=GREY, label="timing: dearer periods, or a higher peak")
    if backtest.has_bids:
        left = np.where(spread < 0, 0, timing)
        axes.barh(names, spread, 0.6, left=left, color=SKY, label="spread: missing the purchase")
    for name, total in zip(names, timing + spread, strict=True):
        axes.plot([total], [names.index(name)], markersize=8, **line_of(name, marked=True))
    axes.axvline(
        facts["arrival_cost"] - facts["hindsight_cost"], color=INK, linestyle="--", label="charging on arrival"
    )
    axes.set(xlabel=with_unit("Cost above hindsight", facts["currency"]))
    axes.grid(visible=False, axis="y")
    legend(figure)
    return figure


def week(backtest: Backtest) -> Figure:
    """The cheapest method in the seven days that end with the day shown."""
    truth, best = backtest.truth, cheapest(backtest.scores)[0]
    days = truth.days[: truth.days.index(backtest.shown_day) + 1][-7:]
    figure, (upper, lower) = new_figure(5.2, 2, sharex=True, height_ratios=(1, 2))
    shown, hours = week_axis(lower, truth.edges, days)
    unit = backtest.window["currency"]
    upper.stairs(1000 * truth.price_per_kwh[shown], hours, baseline=None, color=INK, linewidth=1)
    upper.set(ylabel=f"Price, {unit}/MWh" if unit else "Price per MWh")
    name, arrival_kw = best.run.method.name, backtest.baselines.arrival.net_kwh[shown] / truth.step_hours
    if backtest.has_bids:
        lower.stairs(best.purchase_kw[shown], hours, fill=True, color=SHADE, label="bought")
    lower.stairs(
        best.load_kw[shown], hours, baseline=None, linewidth=1.3, label=name, **line_of(name) | {"linestyle": "-"}
    )
    lower.stairs(arrival_kw, hours, baseline=None, color=GREY, linewidth=0.8, label="on arrival")
    lower.set(ylabel="Power, kW")
    legend(figure)
    return figure


def frontier(sweep: Sweep) -> Figure:
    """What the sweep is about: the gain from discharging, the price of trusting drivers, or else the cost."""
    if sweep.backtest.settings.v2g and set(sweep.dials) & {"wear", "depth_kwh", "fee"}:
        return _by_dial(sweep, "v2g_gain", "Gain from discharging")
    points, unit = sweep.points, sweep.backtest.window["currency"]
    title = "All points (synthetic data)" if sweep.backtest.window["synthetic"] else "All points"
    if sweep.connection is None and points["missing_kwh"].any() and points["captured"].notna().all():
        points = points.assign(x=100 * points["missing_kwh"] / sweep.backtest.needed_kwh, y=100 * points["captured"])
        figure, axes = new_figure(5.2)
        _panel(axes, sweep, title, points, points, "Missing, % of the need", "Captured, %")
    elif set(sweep.dials) & {"fee", "site_limit_kw", "connection_kw"} or not sweep.backtest.has_bids:
        return _by_dial(sweep, "market_cost", cost_name(sweep))
    else:
        points, lowest = points.assign(x=points["short_kwh"], y=points["market_cost"]), points["market_cost"].min()
        is_near, labels = (
            points["y"] <= lowest + abs(lowest) * _CLOSE_UP_SHARE,
            ("Energy short, kWh", with_unit("Market cost", unit)),
        )
        if 1 < is_near.sum() < len(points):  # far-off points would crowd together those worth choosing
            figure, (axes, close_up) = new_figure(5.2, 1, 2)
            near = f"Within {_CLOSE_UP_SHARE:.0%} of the lowest cost"
            _panel(close_up, sweep, near, points[is_near], points[is_near], *labels)
            _panel(axes, sweep, title, points, points[~is_near], *labels)
        else:
            figure, axes = new_figure(5.2)
            _panel(axes, sweep, title, points, points, *labels)
        for key, style in _MARKS.items():
            axes.axhline(sweep.backtest.window[key], **style)
    legend(figure)
    return figure


def _panel(axes: Any, sweep: Sweep, title: str, points: pd.DataFrame, labelled: pd.DataFrame, x: str, y: str) -> None:
    for method, own in points.sort_values(["x", "y"]).groupby("method"):
        axes.plot(own["x"], own["y"], label=method, **line_of(method, marked=True))
    for _, point in labelled.drop_duplicates(["x", "y"]).iterrows():
        _label(axes, point[list(sweep.dials)], point["x"], point["y"])
    axes.set(xlabel=x, ylabel=y)
    axes.margins(x=0.12)
    axes.set_title(title, fontsize=9, loc="left")


def _by_dial(sweep: Sweep, column: str, name: str) -> Figure:
    """A panel for each dial, with a line for each method and each setting of the other dials."""
    points, facts, dials = sweep.points, sweep.backtest.window, list(sweep.dials)
    figure, panels = new_figure(1.6 + 3 * len(dials), len(dials), sharey=True, squeeze=False)
    for dial, axes in zip(dials, panels[:, 0], strict=True):
        others = [each for each in dials if each != dial]
        lines = points.dropna(subset=dial).sort_values(dial).groupby(["method", *others], dropna=False)
        for shade, (_, own) in zip(np.linspace(0, 0.9, len(lines)), lines, strict=True):
            method, turned = own.iloc[0]["method"], _dial_words(own.iloc[0][others])
            style = line_of(method, marked=True) | ({"color": colormaps["viridis"](shade)} if others else {})
            label = ", ".join(turned if turned and points["method"].nunique() == 1 else [method, *turned])
            axes.plot(own[dial], own[column], label=label, **style)
        axes.set(xlabel=flag_of(dial), ylabel=with_unit(name, facts["currency"]))
        if others:
            axes.set_position([(box := axes.get_position()).x0, box.y0, 0.6, box.height])
            if len(lines) <= _MOST_LINES_NAMED:
                axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8)
        if column == "v2g_gain":
            axes.axhline(0, color=GREY, linewidth=0.8)
        elif not others:
            marks = points.drop_duplicates(dial).sort_values(dial)
            for key, style in _MARKS.items():
                axes.plot(marks[dial], marks[key], **style)
        if dial == sweep.sizing and sweep.connection is not None:
            starved = points[points["missed_share"] > sweep.connection["most_missing_share"]]
            if len(starved):
                axes.plot(starved[dial], starved[column], "x", color=INK, markersize=12, label="too much missing")
    if facts["synthetic"]:
        panels[0, 0].set_title("Synthetic data", fontsize=9, loc="left")
    if len(dials) == 1:
        legend(figure)
    return figure


def _dial_words(dials: pd.Series) -> list[str]:
    return [f"{flag_of(dial)[2:]} {value:g}" for dial, value in dials.dropna().items()]


def _label(axes: Any, dials: pd.Series, x: float, y: float) -> None:
    text = "\n".join(_dial_words(dials))
    axes.annotate(text, (x, y), xytext=(7, 2), textcoords="offset points", fontsize=8, color=INK)
