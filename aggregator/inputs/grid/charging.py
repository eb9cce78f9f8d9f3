"""Take a history's charging off a meter that counted it, to leave the building."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...clock import HOUR
from ...domain.fleet import fleet_of, sites_of
from ...domain.grid import Grid
from ...domain.history import History
from ...errors import shown
from ...formulation import Array
from ..parsing.ledger import Ledger


def without_cars(
    grid: Grid, sites: Sequence[str], history: History, fleet: pd.DataFrame | None, ledger: Ledger
) -> Grid:
    """A history has no load curves, so each session is taken to have charged from its start at its car's rating."""
    rating_kw = fleet_of(history, fleet)["max_kw"].values[history.vehicle]
    kw = np.maximum(rating_kw, history.amount * HOUR / np.maximum(history.end - history.start, 1))
    full_at = history.start + history.amount * HOUR / kw
    site_of = grid.spelled(sites_of(history, fleet))[history.vehicle]
    loads = {site.name: site.load for site in grid.connections if site.load}
    for site in sites:
        meter, here = loads[site], site_of == site
        hours = (meter.end - meter.start) / HOUR
        begun, done = (
            _ramps(at[here], kw[here], np.array([meter.start, meter.end])) for at in (history.start, full_at)
        )
        cars_kwh = np.diff(begun - done, axis=0)[0].round(6)
        building_kw = meter.values.ravel() - cars_kwh / hours
        note = f"{cars_kwh.sum():,.0f} kWh of charging on arrival were taken off the meter of '{shown(site)}'."
        if meter.values.min() >= 0 and (excess_kwh := -np.minimum(building_kw, 0) @ hours) > 0:
            # A site that never exports has no generation to show.
            building_kw = np.maximum(building_kw, 0)
            if excess_kwh >= 0.5:
                note += f" {excess_kwh:,.0f} of them are more than it shows: check the ratings."
        ledger.note(note)
        loads[site] = replace(meter, values=building_kw.reshape(meter.values.shape))
    return grid.having(load=loads)


def _ramps(since: Array, kw: Array, moments: Array) -> Array:
    """The kWh by each of the moments, if each power ran on for ever from its own."""
    order, origin = np.argsort(since), moments.min()
    running_kw, head_start = (np.append(0, each[order].cumsum()) for each in (kw, kw * (since - origin)))
    count = np.searchsorted(since[order], moments)
    return np.asarray((running_kw[count] * (moments - origin) - head_start[count]) / HOUR)
