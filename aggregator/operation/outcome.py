"""The result of a dispatch."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from datetime import datetime, tzinfo
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..clock import HOUR, timestamps
from ..controller import Observation, Reason, Setpoints
from ..formulation import Array
from ..inputs.live.sent import Sent
from ..results import Result
from .chargers import about_car
from .handover import Requests
from .profiles import Profile
from .reasons import in_words
from .roster import WORTH_TELLING_KWH, Roster

_NEGLIGIBLE_KWH = 1e-6


class Explanation(NamedTuple):
    """By car."""

    reason: Array
    marginal_value: Array
    price_now: Array
    need_kwh: Array
    """As stated, or as expected; 0 where there is neither."""
    cannot_start: Array

    @classmethod
    def unplanned(cls, found: Roster) -> Explanation:
        cases = [found.is_held, ~found.is_planned], [Reason.UNCONTROLLED, Reason.LEFT_OVER]
        need_kwh = np.nan_to_num(found.cars.need_kwh * found.uptake, posinf=0)
        reason = np.select(*cases, Reason.FULL).astype(object)
        value, price_now = np.full((2, len(reason)), np.nan)
        return cls(reason, value, price_now, need_kwh, np.zeros(len(reason), bool))


@dataclass(frozen=True, eq=False, repr=False)
class Dispatch(Result):
    glance = ("at", "vehicles", "needed_kwh", "short_kwh", "missing_kwh", "peak_kw", "profiles")

    setpoints: Setpoints
    bought_kw: Array | None
    """For each period; NaN after the purchase's last. None under a spot contract."""
    zone: tzinfo
    notes: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()
    requests: Requests = field(default_factory=Requests)
    price_per_kwh: Array | None = None
    site_limits_kw: dict[str, float] = field(default_factory=dict)
    """In the first period."""
    settings: dict[str, Any] | None = None
    files: tuple[Path, ...] = ()
    roster: Roster = field(kw_only=True)
    explanation: Explanation = field(kw_only=True)
    observation: Observation = field(kw_only=True)
    """What the controller was told."""

    @property
    def profiles(self) -> tuple[Profile, ...]:
        """One for each car, in the order of sending."""
        return self.requests.profiles

    @property
    def sent(self) -> Sent:
        """What the next run starts from, once every cut has been accepted."""
        names, now_kw = self.roster.listing["vehicle"], self.setpoints.power_kw[:, 0].tolist()
        states = zip(names, self.roster.states, now_kw, strict=True)
        return Sent(
            {allowance.slot: allowance for allowance in self.requests.allowances},
            {name: state._replace(is_on=kw > 0) for name, state, kw in states},
            is_kept=True,
        )

    @property
    def attention(self) -> list[str]:
        """The cars and rows that need a person."""
        late = self.cars[(self.cars["missing_kwh"] > WORTH_TELLING_KWH) & ~self.cars["has_overstayed"]]
        return [*self.problems, *(about_car(car, _why_short(car)) for _, car in late.iterrows())]

    @cached_property
    def energy_kwh(self) -> Array:
        """Cars by periods: what each is expected to draw of what it is offered."""
        uptake = self.roster.uptake[:, None]
        energy_kwh = self._expected.energy_kwh
        return np.where(energy_kwh > 0, energy_kwh * uptake, energy_kwh)

    @cached_property
    def _expected(self) -> Setpoints:
        return replace(
            self.setpoints, cars=replace(self.setpoints.cars, need_kwh=self.explanation.need_kwh / self.roster.uptake)
        )

    @cached_property
    def cars(self) -> pd.DataFrame:
        """Each car's power now and why, its energy until it leaves, and what it lacks at its stated departure."""
        points, listing, why = self._expected, self.roster.listing, self.explanation
        in_time = points.edges[:-1] < listing["departure"].to_numpy()[:, None]
        gained_kwh = (np.diff(points.gained_kwh, axis=1, prepend=0) * in_time).sum(axis=1) * self.roster.uptake
        is_promised = listing["departure"].notna() & listing["need_kwh"].notna()
        missing_kwh = (why.need_kwh - gained_kwh) * is_promised
        return listing.assign(
            stated_departure=listing["departure"],
            departure=points.edges[0] + np.rint(points.cars.hours_left * HOUR).astype(np.int64),
            need_kwh=why.need_kwh,
            need_is_known=listing["need_kwh"].notna(),
            is_held=self.roster.is_held,
            is_planned=self.roster.is_planned,
            has_overstayed=self.roster.has_overstayed,
            cannot_start=why.cannot_start,
            power_kw=points.power_kw[:, 0],
            energy_kwh=self.energy_kwh.sum(axis=1),
            missing_kwh=missing_kwh.where(missing_kwh > _NEGLIGIBLE_KWH, 0.0),
            discharged_kwh=np.maximum(-self.energy_kwh, 0).sum(axis=1),
            reason=list(map(str, why.reason)),
            marginal_value_per_kwh=why.marginal_value,
            price_now_per_kwh=why.price_now,
            why=list(map(in_words, why.reason, why.marginal_value, why.price_now)),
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
        found, rows = [], self.roster.listing.groupby("site").indices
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
            "cuts": [cut.summary for cut in self.requests.cuts],
            "profiles": [profile.summary for profile in self.profiles],
            "allowances": [allowance.summary for allowance in self.requests.allowances],
            "state": [{"vehicle": name, **state._asdict()} for name, state in self.sent.states.items()],
            "notes": [*self.notes, *self.problems],
            "attention": self.attention,
            "settings": self.settings,
            "files": list(map(str, self.files)),
        }


def _why_short(car: pd.Series) -> str:
    text = f"it cannot finish: {car.missing_kwh:,.2f} kWh will be missing."
    if car.cannot_start:
        text += f" Its limits leave less than the {car.floor_kw:g} kW at which a charger starts."
        text += " Check them, and --min-amps."
    return text
