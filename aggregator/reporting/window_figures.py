"""Figures of many days."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..forecasting.days import observe
from ..scoring.backtest import Backtest
from .style import GREY, INK, legend, line_of, new_figure


def fleet_energy(backtest: Backtest) -> Figure:
    truth = backtest.truth
    figure, axes = new_figure(2.9)
    daily_kwh = np.array([observe(truth.history, truth.fleet, day).drive_kwh.sum() for day in truth.days])
    weekend = np.array([day.date.weekday() >= 5 for day in truth.days])
    for days, label, colour in ((~weekend, "Monday to Friday", GREY), (weekend, "weekend", INK)):
        if days.any():
            axes.bar(np.flatnonzero(days), daily_kwh[days], color=colour, label=label)
    axes.set(ylabel="Used by driving, kWh")
    _date_axis(axes, backtest)
    legend(figure)
    return figure


def daily_results(backtest: Backtest) -> Figure:
    figure, panels = new_figure(6.4, 3, sharex=True)
    for axes, name in zip(panels, ("bought", "deviation", "short"), strict=True):
        for score in backtest.scores:
            method = score.run.method.name
            axes.plot(
                score.days[f"{name}_kwh"],
                markersize=3.5,
                label=method,
                **line_of(method, marked=True),
            )
        axes.set(ylabel=f"{name.capitalize()}, kWh")
        axes.axhline(0, color=GREY, linewidth=0.5)
    _date_axis(panels[-1], backtest)
    legend(figure)
    return figure


def _date_axis(axes: Any, backtest: Backtest) -> None:
    days = backtest.truth.days
    ticks = range(0, len(days), len(days) // 8 + 1)
    axes.set_xticks(ticks, [f"{days[at].date:%a %d %b}" for at in ticks])
    axes.set(xlabel="Day", xlim=(-0.7, len(days) - 0.3))
