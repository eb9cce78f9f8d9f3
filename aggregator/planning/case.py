"""A case: everything that one day's plan depends on."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import UTC, date, tzinfo
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..clock import HOUR, instant, local_date, local_text, market_clock
from ..errors import InputError, shown
from ..formulation import Array
from ..settings import SHORTFALL_PRICE_MULTIPLE, Amendments, Settings

UNDATED_START = 946_684_800
"""2000-01-01 in UTC, where a case that has no date is placed."""


class Shortage(NamedTuple):
    site: str | None
    """None for the limit on the whole fleet."""
    missing_kwh: float
    binding_hours: str


@dataclass(frozen=True, eq=False)
class Case:
    data: xr.Dataset
    """The models' parameters, by name."""
    start: int | None = None
    zone: tzinfo = UTC
    currency: str = ""
    method: str | None = None
    """The method that it was made for."""
    strict_paper: bool = False
    synthetic: bool = False
    name: str = "The case"
    origin: dict[str, Any] = field(default_factory=dict)
    """What the summary should say of how it was made."""
    notes: tuple[str, ...] = ()
    market: tzinfo | None = None
    """The market's clock, where it is not the fleet's."""
    doubts: tuple[str, ...] = ()
    """Those of the notes that question whether it is fit to bid on."""
    shortages: tuple[Shortage, ...] = ()
    """What the limits kept from recent weeks' sessions, worst first: for methods that follow no single car."""
    model: str | None = None
    """Of a bare case, which has data for that model and is no plan's."""
    uncertainty: str | None = None
    """The robust method's set, where that was asked for; otherwise the data decides."""

    @property
    def step_hours(self) -> float:
        return float(self.data["step_hours"])

    @property
    def edges(self) -> Array:
        first = UNDATED_START if self.start is None else self.start
        return first + round(self.step_hours * HOUR) * np.arange(self.data.sizes["period"] + 1)

    @property
    def clock(self) -> tzinfo:
        """The market's."""
        return self.market or self.zone

    @property
    def date(self) -> date:
        return local_date(self.edges[0], self.clock)

    @property
    def site_limit_kw(self) -> float | None:
        return float(self.data["site_limit_kw"]) if "site_limit_kw" in self.data else None

    @property
    def most_kw(self) -> Array:
        """What all the limits together let the fleet draw, by period."""
        most_kw = np.full(self.data.sizes["period"], np.inf if self.site_limit_kw is None else self.site_limit_kw)
        if "limit_kw" in self.data and (self.data["site_index"] >= 0).all():
            most_kw = np.minimum(most_kw, self.data["limit_kw"].values.sum(axis=0))
        return most_kw

    @property
    def is_replay(self) -> bool:
        return self.model is None and "bought_kw" in self.data

    @property
    def expected_kwh(self) -> float:
        """What the fleet is expected to need, at the meter."""
        return float((self.data["drive_kwh"].values.sum(axis=1) / self.data["efficiency"].values).sum())

    def amended(self, by: Amendments) -> Case:
        given = {"site_limit_kw": by.site_limit_kw, "shortfall_price_per_kwh": by.shortfall_price}
        data = self.data.copy()
        if self.model is not None:
            idle = [name for name, value in given.items() if value is not None and name not in data]
            idle += [
                name
                for name in ("strict_paper", "uncertainty", "lot_mw", "market_step")
                if getattr(by, name) != getattr(Amendments, name)
            ]
            if idle:
                raise InputError(
                    f"{self.name} is a case of the {shown(self.model)} model, and has no {idle[0]} to set."
                )
        for name, value in given.items():
            if value is not None:
                data[name] = float(value)
        if self.model is not None:
            return replace(self, data=data)
        if by.uncertainty == "day":
            data = data.drop_dims("window", errors="ignore")
        periods = round(by.market_step / 60 / self.step_hours, 6) if "price_per_kwh" in data else 1
        if periods > 1 and periods % 1 == 0:
            origin = (self.edges[0] - instant(self.date, self.clock)) // round(self.step_hours * HOUR)
            within = (origin + np.arange(data.sizes["period"])) % periods
            data["continues"] = ("period", np.append(0.0, within[1:] > 0))
        market = market_clock(self.zone, by.market_timezone) if by.market_timezone else self.market
        strict_paper, uncertainty = self.strict_paper or by.strict_paper, by.uncertainty or self.uncertainty
        return replace(self, data=data, strict_paper=strict_paper, market=market, uncertainty=uncertainty)

    def site_report(self, site_kw: Array, value_per_kw: Array | None = None) -> list[dict[str, Any]]:
        """From each site's power in each period, and what one more kW there would save, if that is known."""
        values = [None] * len(site_kw) if value_per_kw is None else value_per_kw.tolist()
        return site_report(self.data["site"].values, site_kw, self.data["limit_kw"].values, values)

    def hours(self, periods: Array) -> str:
        """Some periods, as ranges on the wall clock."""
        bounds = self.edges[np.flatnonzero(np.diff(periods.astype(int), prepend=0, append=0))]
        times = [local_text(moment, self.zone)[11:16] for moment in bounds]
        ends = ["24:00" if end == "00:00" else end for end in times[1::2]]
        return ", ".join(f"{start}–{end}" for start, end in zip(times[::2], ends, strict=True))


def site_report(
    names: Iterable[str], site_kw: Array, limit_kw: Array, values_per_kw: Iterable[float | None]
) -> list[dict[str, Any]]:
    peaks_kw, lowest_kw = np.abs(site_kw).max(axis=1).tolist(), limit_kw.min(axis=1).tolist()
    return [
        {"site": name, "peak_kw": peak, "limit_kw": limit if limit < np.inf else None, "value_per_kw": value}
        for name, peak, limit, value in zip(names, peaks_kw, lowest_kw, values_per_kw, strict=True)
    ]


def shortfall_price(settings: Settings, price_per_kwh: Array) -> float:
    if settings.shortfall_price is not None:
        return float(settings.shortfall_price)
    # At a price of zero, a day of free electricity would give no reason to buy any.
    return SHORTFALL_PRICE_MULTIPLE * float(np.abs(price_per_kwh).mean()) or 1e-3
