"""What a user must know before believing a backtest."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..clock import local_text
from ..errors import counted, shown
from ..forecasting.coverage import described, holes_within
from ..market.bid import lot_notes
from ..options import flag_of
from ..settings import MISSING_SHARE, Settings
from .baselines import Baselines
from .bidding import Run
from .ground_truth import GroundTruth
from .score import Score
from .settlement import imbalance_prices

_MOST_SITES_NAMED = 5
_KEPT = 1.25  # times the share that was asked


def caveats(
    baselines_under: Callable[[Settings], Baselines], settings: Settings, scores: Sequence[Score]
) -> tuple[str, ...]:
    baselines = baselines_under(settings)
    notes = [*_of_the_inputs(baselines.truth, settings), *_of_the_limits(baselines)]
    hours = baselines.truth.step_hours
    of_lots = (lot_notes(each.exact_kw, each.purchase_kw, hours, settings.lot_mw) for each in scores)
    notes += next(filter(None, of_lots), [])
    is_all_told = settings.departures == "real" and settings.needs != "unknown"
    for each in scores:
        name = run_name(each.run, [other.run for other in scores])
        if (kwh := each.totals["missing_kwh"]) >= 0.05 and is_all_told:
            notes.append(f"With the {name} plan, the site limit kept {kwh:,.1f} kWh from the cars.")
            if kwh >= (on_arrival_kwh := baselines_under(each.run.settings).arrival.missing_kwh.sum()) + 0.05:
                notes.append(
                    f"Charging on arrival misses {on_arrival_kwh:,.1f} kWh. Under so tight a limit, cars that wait can "
                    "be crowded out by later ones. Raise the limit, or let the cars charge on arrival."
                )
        notes += _of_the_promise(each, baselines_under(each.run.settings), name)
        if settings.v2g and abs(each.totals.get("v2g_gain", 0)) >= 0.005 and each.totals["discharged_kwh"] < 0.05:
            notes.append(f"Under {name} no car discharged: its gain comes only from bidding a little differently.")
        if days := each.totals["unfinished_days"]:
            notes.append(f"On {days} days the {name} plan or its deviation is not proven optimal.")
    return tuple(dict.fromkeys(notes))


def _of_the_promise(score: Score, baselines: Baselines, name: str) -> Iterator[str]:
    settings, need_kwh = score.run.settings, max(baselines.truth.sessions.need_kwh.sum(), 1e-9)
    is_all_told = settings.departures == "real" and settings.needs != "unknown"
    if is_all_told or settings.missing_price is not None or not score.run.by_price:
        return
    asked = MISSING_SHARE if settings.missing_share is None else settings.missing_share
    more = score.totals["missing_share"] - baselines.arrival.missing_kwh.sum() / need_kwh
    if more > _KEPT * asked + 5e-4:
        yield (
            f"Under {name}, {more:.1%} more of the need went missing than on arrival, and --missing-share is "
            f"{asked:.1%}. Departures that drivers state and keep would help most; else more history or a higher limit."
        )


def run_name(run: Run, runs: Sequence[Run]) -> str:
    """In a sweep, with the dials that tell it from the method's other runs."""
    own, *others = (
        {**vars(each.settings), "dials": None, **(each.settings.dials or {})}
        for each in (run, *runs)
        if each.method is run.method
    )
    turned = [f"{flag_of(key)} {value:g}" for key, value in own.items() if any(each[key] != value for each in others)]
    return f"{run.method.name} ({' '.join(turned)})" if turned else run.method.name


def _of_the_inputs(truth: GroundTruth, settings: Settings) -> Iterator[str]:
    first, last, history = truth.days[0], truth.days[-1], truth.history
    yield from truth.inputs.notes(first.plus(-4).date, last.date)
    yield from settings.idle_notes
    if history.first_date > first.plus(-7 * int(settings.weeks)).date:
        yield f"The history begins on {history.first_date}, so early bids rest on fewer than {settings.weeks} weeks."
    if history.last_date < last.date:
        yield f"The history ends on {history.last_date}. Later days are scored as days without records."
    for start, end in holes_within(history, truth.days):
        if start <= history.last_date:
            yield f"{described(start, end)} If the export failed, mend it: what was bought counts as unused."
    if (left_out_kwh := truth.sessions.left_out_kwh.sum()) >= 0.05:
        yield f"{left_out_kwh:,.1f} kWh is beyond what the ratings allow in the time, and is left out."
    if unmapped := truth.unmapped_sessions:
        yield (
            f"The charger of {counted(unmapped, 'session')} is not among the circuits, so each counts against every "
            "one. Give the history a column charge_point with the circuits' names."
        )
    if gaps := imbalance_prices(truth, settings.spread_per_kwh)[2]:
        yield f"The imbalance prices miss {counted(gaps, 'period')}, where the spread stands in."


def _of_the_limits(baselines: Baselines) -> Iterator[str]:
    truth, sites = baselines.truth, baselines.truth.inputs.grid.sites
    missing_kwh, site = baselines.unservable_kwh, truth.site
    for place in np.unique(site[missing_kwh > 1e-3])[:_MOST_SITES_NAMED]:
        own = np.flatnonzero((site == place) & (missing_kwh > 1e-3))
        worst = own[missing_kwh[own].argmax()]
        start, end = (
            local_text(truth.edges[at[worst]], truth.history.zone) for at in (truth.sessions.first, truth.sessions.stop)
        )
        where = f" at site '{shown(sites[place])}'" if place >= 0 else ""
        yield (
            f"Even with hindsight, the limit{where} cannot serve its cars: {missing_kwh[own].sum():,.1f} kWh are "
            f"missing in {counted(len(own), 'session')}, most from {start} to {end}."
        )
