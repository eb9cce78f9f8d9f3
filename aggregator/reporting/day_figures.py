"""Figures of one day."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..clock import local_text
from ..formulation import Array
from ..planning.case import Case
from ..planning.plan import Plan
from .style import GREY, INK, SHADE, legend, line_of, new_figure


def prices_and_cars(case: Case, published_per_kwh: Array | None = None, really_plugged: Array | None = None) -> Figure:
    figure, (upper, lower) = new_figure(4.8, 2, sharex=True)
    _price(upper, case, label=f"{case.origin.get('price_basis', 'planned')} price", color=GREY)
    if published_per_kwh is not None:
        upper.stairs(1000 * published_per_kwh, baseline=None, color=INK, label="what happened")
    cars = {name: case.data[name].values.sum(axis=0) for name in ("lower", "upper", "expected") if name in case.data}
    if "lower" in cars and "upper" in cars:
        lower.stairs(cars["upper"], baseline=cars["lower"], fill=True, color=SHADE, label="from sure to possible")
    if "expected" in cars:
        lower.stairs(cars["expected"], baseline=None, color=GREY, linestyle="--", label="expected")
    if really_plugged is not None:
        lower.stairs(really_plugged, baseline=None, color=INK, label="what happened")
    lower.use_sticky_edges = False
    lower.set(ylabel="Plugged in, cars", ylim=(0, None))
    _clock_axis(lower, case)
    legend(figure)
    return figure


def purchases(plans: Sequence[Plan]) -> Figure:
    figure, axes = new_figure(3.4)
    case = plans[0].case
    for plan in plans:
        axes.stairs(plan.purchase_kw, baseline=None, linewidth=1.8, label=plan.method, **line_of(plan.method))
    if case.site_limit_kw is not None:
        axes.axhline(case.site_limit_kw, color=INK, linewidth=0.8, label="site limit")
    axes.set(ylabel="Power bought, kW")
    _price_on_the_right(axes, case)
    _clock_axis(axes, case)
    legend(figure)
    return figure


def telling_cars(case: Case) -> list[int]:
    """Of the cars that drive at least as much as most, the most and the least predictable."""
    need_kwh = case.data["drive_kwh"].values.sum(axis=1)
    driving = np.flatnonzero((need_kwh > 0) & (need_kwh >= np.quantile(need_kwh, 0.5, method="lower")))
    if not len(driving) or not {"lower", "upper", "expected"} <= set(case.data):
        return []
    sure, possible = (case.data[name].values.sum(axis=1, dtype=int)[driving] for name in ("lower", "upper"))
    doubt = (possible - sure) / np.maximum(possible, 1) + 1e-6 * (possible - sure)
    return list(dict.fromkeys([int(driving[doubt.argmin()]), int(driving[doubt.argmax()])]))


def cars(plans: Sequence[Plan], vehicles: Sequence[int]) -> Figure:
    """Names stay out of the picture, and go in its caption."""
    case = plans[0].case
    figure, grid = new_figure(7, 3, len(vehicles), sharex=True, squeeze=False)
    titles = ("Car A: predictable", "Car B: unpredictable") if len(vehicles) > 1 else ("Car A",)
    for vehicle, title, (availability, schedule, charge) in zip(vehicles, titles, grid.T, strict=True):
        data = case.data.isel(vehicle=vehicle)
        availability.stairs(data["lower"].astype(float), fill=True, color=SHADE, label="sure")
        availability.stairs(data["expected"], baseline=None, color=INK, label="expected")
        availability.set(title=title, ylabel="Plugged in, share of days", ylim=(-0.03, 1.05))
        for plan in plans:
            if plan.by_vehicle is not None:
                line, own = line_of(plan.method), plan.by_vehicle.isel(vehicle=vehicle)
                schedule.stairs(own["charge_kw"], baseline=None, linewidth=1.8, label=plan.method, **line)
                if "stored_kwh" in own:
                    charge.plot(np.append(own["stored_kwh"][-1], own["stored_kwh"]), linewidth=1.8, **line)
        schedule.set(ylabel="Charging, kW")
        _price_on_the_right(schedule, case)
        charge.set(ylabel="State of charge, kWh")
        _clock_axis(charge, case, every_hours=6)
    legend(figure)
    return figure


def _price(axes: Any, case: Case, **line: Any) -> None:
    axes.stairs(1000 * case.data["price_per_kwh"].values, baseline=None, **line)
    axes.set(ylabel=f"Price, {case.currency}/MWh" if case.currency else "Price per MWh")


def _price_on_the_right(axes: Any, case: Case) -> None:
    right = axes.twinx()
    _price(right, case, label="price", color=GREY, linewidth=0.9)
    right.grid(visible=False)
    right.spines["right"].set_visible(True)


def _clock_axis(axes: Any, case: Case, every_hours: int = 3) -> None:
    readings = [local_text(moment, case.zone)[11:16] for moment in case.edges]
    ticks = [at for at, text in enumerate(readings) if text.endswith(":00") and int(text[:2]) % every_hours == 0]
    ticks = ticks[:: len(ticks) // 10 + 1]
    axes.set_xticks(ticks, [readings[at] for at in ticks])
    axes.set(xlabel=f"Time of day, {case.zone}", xlim=(0, len(readings) - 1))
