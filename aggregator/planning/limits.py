"""What the limits did to a plan: each site's peak, what a kW more there is worth, and who went short."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError, counted, shown
from ..formulation import Array, Model
from .case import Case, Shortage, site_report

TOLERANCE = 1e-6
_MOST_NAMED = 3
_TO_HEED = {"site_limit_kw": "the fleet's limit", "limit_kw": "the sites' limits", "fee_per_kwh": "the fees"}


def net_kw(schedule: xr.Dataset) -> Array:
    """By vehicle and period."""
    charge_kw: Array = schedule["charge_kw"].values
    return charge_kw - schedule["discharge_kw"].values if "discharge_kw" in schedule else charge_kw


def site_figures(
    case: Case, values: xr.Dataset, short: list[Shortage], duals: Callable[[], xr.Dataset | None]
) -> list[dict[str, Any]]:
    """From a schedule, or from an output `site_kw`. The duals are asked for only if some limit binds.

    Where cars go short, a kW is worth the penalty, which is no money; so it is given no value.
    """
    limit_kw = case.data["limit_kw"].values
    if "site_kw" in values:
        site_kw = (
            values["site_kw"].transpose("site", ..., "period").values.reshape(len(limit_kw), -1, limit_kw.shape[1])
        )
    else:
        site_kw = _by_site(case, net_kw(values))[:, None]
    furthest_kw = np.abs(site_kw).max(axis=1)
    if "discharge_kw" in values:
        furthest_kw = np.maximum(furthest_kw, _by_site(case, values["discharge_kw"].values))
    binds = (furthest_kw >= limit_kw - TOLERANCE).any(axis=1)
    worth = np.where(binds, np.nan, 0.0)
    if binds.any() and (rows := duals()) is not None:
        by_site = (each.sum(set(each.dims) - {"site"}).values for each in rows.values() if "site" in each.dims)
        worth = np.where(binds, np.maximum(sum(by_site), 0.0), 0.0)
    short_sites = {shortage.site for shortage in short}
    worth[binds & (np.isin(case.data["site"].values, list(filter(None, short_sites))) | (None in short_sites))] = np.nan
    return site_report(case.data["site"].values.tolist(), furthest_kw, limit_kw, map(_finite, worth))


def unheeded(method: str, model: Model, case: Case, values: xr.Dataset, purchase_kw: Array) -> list[str]:
    """Warnings about what the case has and the model never reads. A plan that breaks such a limit is refused."""
    read = {parameter.name for parameter in model.parameters}
    unread = [name for name in _TO_HEED if name in case.data and name not in read and not case.is_replay]
    cure = "Build the model with `models.Extras.of(case.data)`, or add that to it."
    broken = None
    if "site_limit_kw" in unread and np.abs(purchase_kw).max() > float(case.data["site_limit_kw"]) + TOLERANCE:
        broken = "site_limit_kw"
    if "limit_kw" in unread and "charge_kw" in values:
        over_kw = np.abs(_by_site(case, net_kw(values))) - case.data["limit_kw"].values
        broken = "limit_kw" if over_kw.max() > TOLERANCE else broken
    if broken:
        raise InputError(f"The {method} model has no row for {_TO_HEED[broken]}, and its plan goes beyond that. {cure}")
    return [f"The {method} model takes no account of {_TO_HEED[name]}. {cure}" for name in unread]


def shortages(case: Case, power_kw: Array, missing_kwh: Array, present: Array) -> list[Shortage]:
    """Lay what the limits kept from each vehicle on its site if that is full, else on the fleet. Worst first."""
    found, rest_kwh = [], float(missing_kwh.sum())
    if "limit_kw" in case.data:
        binds = (_by_site(case, power_kw) >= case.data["limit_kw"].values - TOLERANCE) & (_by_site(case, present) > 0)
        site_kwh = _by_site(case, missing_kwh)
        for site in np.flatnonzero((site_kwh > TOLERANCE) & binds.any(axis=1)):
            found.append(Shortage(str(case.data["site"].values[site]), float(site_kwh[site]), case.hours(binds[site])))
            rest_kwh -= site_kwh[site]
    if case.site_limit_kw is not None and rest_kwh > TOLERANCE:
        found.append(
            Shortage(None, float(rest_kwh), case.hours(power_kw.sum(axis=0) >= case.site_limit_kw - TOLERANCE))
        )
    return sorted(found, key=lambda shortage: -shortage.missing_kwh)


def described(case: Case, found: Sequence[Shortage], failure: str) -> str:
    """A sentence for each of the worst; `failure` is what the limit cannot do."""
    sentences = []
    for site, missing_kwh, hours in found[:_MOST_NAMED]:
        limit = f"A site limit of {case.site_limit_kw:,g} kW" if site is None else f"The limit of site '{shown(site)}'"
        amount = f"{missing_kwh:,.1f}" if missing_kwh >= 0.05 else f"{missing_kwh:.1g}"
        sentences.append(f"{limit} cannot {failure}: {amount} kWh are missing, and it binds {hours}.")
    if others := found[_MOST_NAMED:]:
        more_kwh = sum(shortage.missing_kwh for shortage in others)
        sentences.append(f"Another {more_kwh:,.1f} kWh are missing under {counted(len(others), 'more limit')}.")
    return " ".join(sentences)


def _by_site(case: Case, by_vehicle: Array) -> Array:
    sums = np.zeros((case.data.sizes["site"] + 1, *by_vehicle.shape[1:]))
    np.add.at(sums, np.maximum(case.data["site_index"].values, -1), by_vehicle.astype(float, copy=False))
    return sums[:-1]


def _finite(number: float) -> float | None:
    return float(number) if np.isfinite(number) else None
