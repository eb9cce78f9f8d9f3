"""The figure of one site's meter."""

from __future__ import annotations

from itertools import cycle

import numpy as np
from matplotlib.figure import Figure

from ..scoring.backtest import Backtest, cheapest
from .money import compared
from .style import GREY, INK, SHADE, YELLOW, legend, line_of, new_figure, week_axis
from .tables import ARRIVAL, PLAIN, with_unit


def busiest_site(backtest: Backtest) -> int:
    """The one with the highest import on arrival."""
    return int(np.argmax([site["import_peak_kw"]["arrival"] for site in backtest.sites]))


def stacked_week(backtest: Backtest, site: int) -> Figure:
    """On arrival and under the cheapest method, in the week of the peak on arrival."""
    truth, account, best = backtest.truth, backtest.baselines.account, cheapest(backtest.scores)[0]
    name = best.run.method.name
    meters_kw = {ARRIVAL: account.net_kw(backtest.baselines.arrival)[site], name: account.net_kw(best.flows)[site]}
    peak_day = int(truth.by_day(meters_kw[ARRIVAL], np.maximum).argmax())
    days = truth.days[: peak_day // 7 * 7 + 7][-7:]

    figure, panels = new_figure(5.6, 2, sharex=True, sharey=True)
    periods, hours = week_axis(panels[-1], truth.edges, days)
    building_kw = truth.building_kw[site, periods]
    colours = (GREY, line_of(name)["color"])
    for axes, (label, meter_kw), colour in zip(panels, meters_kw.items(), colours, strict=True):
        if (building_kw > 0).any():
            axes.stairs(building_kw.clip(0), hours, fill=True, color=SHADE, label="building, net of the roof")
        if (building_kw < 0).any():
            axes.stairs(building_kw.clip(None, 0), hours, fill=True, color=YELLOW, label="roof's surplus")
        axes.stairs(meter_kw[periods], hours, baseline=building_kw, fill=True, color=colour, label=f"cars, {label}")
        axes.axhline(meter_kw.max(), color=INK, linestyle="--", linewidth=1, label="peak of all the days")
        axes.axhline(0, color=INK, linewidth=0.5)
        axes.set_title(f"{label}: a peak of {meter_kw.max():z,.0f} kW", fontsize=10, loc="left")
        axes.set(ylabel="At the meter, kW")
    legend(figure)
    return figure


def bill_against_service(backtest: Backtest) -> Figure:
    """Plain load management under each cap, and each method where it came out or along its own curve."""
    assert backtest.plain is not None
    plain, baselines, rows = backtest.plain, backtest.baselines, compared(backtest)
    on_arrival = baselines.judged(baselines.cost(baselines.arrival), baselines.arrival).sum()
    shown = [*rows.values(), *(each.totals for each in backtest.curve), plain["curve"][-1]]
    widest = max(1.5 * max(each["missing_share"] for each in shown), 0.02)
    curve = [each for each in plain["curve"] if each["missing_share"] <= widest]
    # A higher cap than the first that serves best only costs more.
    curve = curve[: 1 + int(np.argmin([round(each["missing_share"], 4) for each in curve]))]
    figure, axes = new_figure(3.6)
    axes.plot(
        [100 * each["missing_share"] for each in curve], [each["bill"] for each in curve], ".-", color=GREY, label=PLAIN
    )
    for each in curve if plain["cap_kw"] is not None else ():
        point = 100 * each["missing_share"], each["bill"]
        axes.annotate(f"{each['cap_kw']:,.0f} kW", point, (4, 4), textcoords="offset points", fontsize=8, color=GREY)
    if own := [each.totals for each in backtest.curve]:
        points = [100 * each["missing_share"] for each in own], [on_arrival - each["saving"] for each in own]
        axes.plot(*points, ".-", color=line_of(backtest.curve[0].run.method.name)["color"])
    for (name, totals), marker in zip(list(rows.items())[1:], cycle("oDs^v")):
        point = 100 * totals["missing_share"], on_arrival - totals["saving"]
        axes.plot(*point, marker, color=line_of(name.partition(",")[0])["color"], label=name)
    axes.set_xlim(-widest, 105 * widest)
    axes.set(xlabel="Missing, % of the need", ylabel=with_unit("Bill", backtest.window["currency"]))
    legend(figure)
    return figure
