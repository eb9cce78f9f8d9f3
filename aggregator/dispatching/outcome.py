"""The result of a dispatch."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime, tzinfo
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..clock import HOUR, timestamps
from ..control.explain import concerns, reasons_in_words
from ..control.observe import Role
from ..control.projection import Projection
from ..controller import Observation, Setpoints
from ..controller.limits import DRAWING, site_room_kw
from ..formulation import Array
from ..ocpp.chargers import about_car
from ..ocpp.profiles import Profile
from ..ocpp.transition import Requests
from ..results import Result
from .sent import Sent


@dataclass(frozen=True, eq=False, repr=False)
class Dispatch(Result):
    glance = ("at", "vehicles", "needed_kwh", "short_kwh", "missing_kwh", "peak_kw", "profiles")

    _projection: Projection
    _listing: pd.DataFrame
    zone: tzinfo
    requests: Requests
    sent: Sent
    """What the next run starts from, once every cut has been accepted."""
    notes: tuple[str, ...]
    problems: tuple[str, ...]
    settings: dict[str, Any] | None = None
    files: tuple[Path, ...] = ()

    @property
    def setpoints(self) -> Setpoints:
        return self._projection.setpoints

    @property
    def observation(self) -> Observation:
        """What the controller was told."""
        return self._projection.situation.observation

    @property
    def bought_kw(self) -> Array | None:
        """For each period; NaN after the purchase's last. None under a spot contract."""
        situation = self._projection.situation
        return None if situation.snapshot.purchase is None else situation.bought_kw[self._projection.periods]

    @property
    def price_per_kwh(self) -> Array | None:
        price = self._projection.situation.forecast.day_ahead_per_kwh
        return None if price is None else price[self._projection.periods]

    @cached_property
    def site_limits_kw(self) -> dict[str, float]:
        """In the first period."""
        forecast = self._projection.situation.forecast
        grid = forecast.forecaster.grid
        room_kw = site_room_kw(grid.connection_kw(forecast.edges[:2], strict=False), forecast.building_kw[:-1, :1])
        return dict(zip(grid.sites, room_kw[DRAWING, :, 0].tolist(), strict=True))

    @property
    def profiles(self) -> tuple[Profile, ...]:
        """One for each car, in the order of sending."""
        return self.requests.profiles

    @property
    def attention(self) -> list[str]:
        """The cars and rows that need a person."""
        short: dict[int, list[str]] = {}
        for concern in concerns(self._projection):
            if concern.is_shortfall:
                short.setdefault(concern.session, []).append(concern.in_words)
        return [*self.problems, *(about_car(self._listing.iloc[row], " ".join(each)) for row, each in short.items())]

    @property
    def energy_kwh(self) -> Array:
        """Cars by periods: what each is expected to draw of what it is offered."""
        return self._projection.energy_kwh

    @cached_property
    def cars(self) -> pd.DataFrame:
        """Each car's power now and why, its energy until it leaves, and what it lacks at its stated departure."""
        found, points, situation = self._projection, self.setpoints, self._projection.situation
        return self._listing.assign(
            stated_departure=situation.departure,
            departure=points.edges[0] + np.rint(points.cars.hours_left * HOUR).astype(np.int64),
            need_kwh=found.need_kwh,
            need_is_known=~np.isnan(situation.need_kwh),
            is_planned=~np.isin(situation.role, [Role.LEFT_OVER, Role.UNCONTROLLED]),
            has_overstayed=situation.has_overstayed,
            cannot_start=found.cannot_start,
            power_kw=points.power_kw[:, 0],
            energy_kwh=self.energy_kwh.sum(axis=1),
            missing_kwh=found.missing_kwh,
            discharged_kwh=np.maximum(-self.energy_kwh, 0).sum(axis=1),
            reason=list(map(str, found.reason)),
            marginal_value_per_kwh=found.marginal_value,
            price_now_per_kwh=found.price_now,
            why=reasons_in_words(found),
        )

    @property
    def schedule(self) -> pd.DataFrame:
        """Each car's power in each period of its stay."""
        points = self.setpoints
        car, period = np.nonzero(points.hours)
        end = np.minimum(points.edges[period + 1], self.cars["departure"].to_numpy()[car])
        columns = {
            "vehicle": self.cars["vehicle"].to_numpy()[car],
            "start": timestamps(points.edges[period], self.zone),
            "end": timestamps(end, self.zone),
            "power_kw": points.power_kw[car, period],
            "energy_kwh": self.energy_kwh[car, period],
        }
        return pd.DataFrame(columns)

    @cached_property
    def balance(self) -> pd.DataFrame:
        """For each period of the purchase: bought + short − unused = delivered, should no other car come."""
        edges, delivered_kwh = self.setpoints.edges, self.energy_kwh.sum(axis=0)
        bought_kwh = delivered_kwh if self.bought_kw is None else self.bought_kw * np.diff(edges) / HOUR
        covered = ~np.isnan(bought_kwh)
        times, gap_kwh = timestamps(edges, self.zone), delivered_kwh - bought_kwh
        columns = {"start": times[:-1], "end": times[1:], "bought_kwh": bought_kwh, "delivered_kwh": delivered_kwh}
        return pd.DataFrame({**columns, "short_kwh": np.maximum(gap_kwh, 0), "unused_kwh": np.maximum(-gap_kwh, 0)})[
            covered
        ]

    @property
    def sites(self) -> list[dict[str, Any]]:
        found, rows = [], self._listing.groupby("site").indices
        for site in dict.fromkeys([*self.site_limits_kw, *filter(None, rows)]):
            power_kw, limit_kw = self.setpoints.power_kw[rows.get(site, [])], self.site_limits_kw.get(site, np.inf)
            found.append(
                {
                    "site": site,
                    "vehicles": len(power_kw),
                    "limit_kw": limit_kw if limit_kw < np.inf else None,
                    "power_kw": float(power_kw[:, 0].sum()),
                    "peak_kw": float(np.maximum(power_kw, 0).sum(axis=0).max()),
                    "peak_discharge_kw": float(np.maximum(-power_kw, 0).sum(axis=0).max()),
                }
            )
        return found

    @property
    def _figures(self) -> dict[str, Any]:
        points, balance, cars = self.setpoints, self.balance, self.cars
        amounts = ["bought_kwh", "delivered_kwh", "short_kwh", "unused_kwh"]
        periods = balance.assign(**{name: balance[name].map(datetime.isoformat) for name in ("start", "end")})
        of_each_car = ["vehicle", "power_kw", "need_kwh", "energy_kwh", "missing_kwh", "discharged_kwh", "site"]
        of_each_car += ["reason", "marginal_value_per_kwh", "price_now_per_kwh", "why"]
        by_car = cars[of_each_car].astype(object)
        return {
            "at": periods["start"].iloc[0],
            "vehicles": len(cars),
            "needed_kwh": float(cars["need_kwh"].sum()),
            **{name: float(balance[name].sum()) for name in amounts},
            "after_purchase_kwh": float(self.energy_kwh[:, len(balance) :].sum()),
            "missing_kwh": float(cars["missing_kwh"].sum()),
            "discharged_kwh": float(cars["discharged_kwh"].sum()),
            "peak_kw": float(points.power_kw.sum(axis=0).max()),
            "price_per_kwh": None if self.price_per_kwh is None else float(self.price_per_kwh[0]),
            "sites": self.sites,
            "cars": by_car.where(by_car.notna(), None).to_dict("records"),
            "periods": periods.to_dict("records"),
        }

    @property
    def summary(self) -> dict[str, Any]:
        return {
            **self._figures,
            "guard": self.requests.guard,
            "guards": [each.summary for each in self.requests.guards],
            "lease": self.requests.lease,
            "leases": [each.summary for each in self.requests.leases],
            "cuts": [cut.summary for cut in self.requests.cuts],
            "profiles": [profile.summary for profile in self.profiles],
            **self.sent.summary(int(self.setpoints.edges[0])),
            "notes": [*self.notes, *self.problems],
            "attention": self.attention,
            "settings": self.settings,
            "files": list(map(str, self.files)),
        }
