"""Setpoints as one charging profile for each car."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..clock import DAY, HOUR
from ..controller import Limits, Setpoints
from ..controller.limits import DRAWING, Room
from ..controller.shaping import in_few_runs, in_tenths, with_one_more_period
from ..domain.schedule import ChargingSchedule
from ..errors import InputError, counted, listed
from ..formulation import Array
from ..output import file_stem
from ..results import Result
from .chargers import Chargers, address_of
from .messages import Addressee

FOLDER = "ocpp"
HOLD_SECONDS = DAY
"""Under a limit, a dispatched profile goes on at zero for so long after the departure."""
_ROUNDING_KWH = 0.05


@dataclass(frozen=True)
class Profile:
    vehicle: str
    charge_point: str
    file: str
    request: dict[str, Any]
    """The payload of the SetChargingProfile call."""
    energy_kwh: float
    """What it offers, less what it asks back."""

    @property
    def summary(self) -> dict[str, Any]:
        return dict(vars(self))


@dataclass(frozen=True, repr=False)
class Profiles(Result):
    glance = ("profiles", "notes")

    profiles: tuple[Profile, ...]
    notes: tuple[str, ...]
    files: tuple[Path, ...] = ()
    problems: tuple[str, ...] = ()
    settings: dict[str, Any] | None = None

    @property
    def attention(self) -> list[str]:
        """The cars and rows that need a person."""
        return list(self.problems)

    @property
    def summary(self) -> dict[str, Any]:
        return {
            "profiles": [p.summary for p in self.profiles],
            "notes": [*self.notes, *self.problems],
            "attention": self.attention,
            "settings": self.settings,
            "files": list(map(str, self.files)),
        }


@dataclass(frozen=True, eq=False)
class Offer:
    """What one charger is to be told, in tenths of its unit."""

    vehicle: str
    to: Addressee
    starts: Array
    tenths: Array
    end: int

    @property
    def schedule(self) -> ChargingSchedule:
        return ChargingSchedule.of([*self.starts, self.end], [*(self.tenths * self.to.tenth_kw), 0.0])


class Offers(NamedTuple):
    each: list[Offer]
    reshaped: list[str]
    cut_short: list[str]
    """These two are remarks for the user."""


def make_offers(
    setpoints: Setpoints,
    listing: pd.DataFrame,
    limits: Limits,
    chargers: Chargers,
    *,
    hold: bool = False,
    day_ahead_level: int | None = None,
) -> Offers:
    """One for each car that can be told. With `hold`, each goes on at zero after the departure.

    The `limits` are what the other cars leave.
    """
    is_told, most, edges = ~listing["is_held"].to_numpy(bool), chargers.max_periods, setpoints.edges
    _require_a_version_that_discharges(listing["vehicle"][is_told & (setpoints.power_kw < 0).any(axis=1)], chargers)
    limits, ideal = limits.for_cars(is_told), setpoints.take(is_told)
    shaped, names = in_few_runs(ideal, limits, most, ends_off=hold), listing["vehicle"][is_told]
    is_cut = shaped.gained_kwh[:, -1] < ideal.gained_kwh[:, -1] - 1e-6
    reshaped, cut = (
        names[~is_cut & ~np.isclose(shaped.power_kw, ideal.power_kw).all(axis=1)].tolist(),
        names[is_cut].tolist(),
    )
    room, offers = Room(limits, shaped.power_kw), []
    for row, car in enumerate(listing[is_told].itertuples()):
        stay, power_kw = np.count_nonzero(shaped.hours[row]), shaped.power_kw[row].round(9)
        if not (stay or hold):
            continue
        # In amperes, a setpoint could be that of one phase or the sum of all.
        unit = "W" if power_kw.min() < 0 or not car.phases else chargers.ocpp_unit.upper()
        to = Addressee(address_of(car), int(car.phases), car.volts, unit, chargers, day_ahead_level)
        ceiling_kw, tenths = (
            np.minimum(shaped.cars.max_kw[row], room.ceilings_kw(row)[DRAWING]),
            np.zeros(len(power_kw)),
        )
        exact, ceiling, floor = (
            power_kw[:stay] / to.tenth_kw,
            ceiling_kw[:stay] / to.tenth_kw,
            car.floor_kw / to.tenth_kw,
        )
        tenths[:stay] = in_tenths(exact, shaped.hours[row, :stay], ceiling, floor)
        if (exact - tenths[:stay]) @ shaped.hours[row, :stay] * to.tenth_kw > _ROUNDING_KWH:
            tenths[:stay] = with_one_more_period(tenths[:stay], ceiling, floor, most - hold)
        room.give(row, tenths * to.tenth_kw)
        leaves = int(edges[0] + np.rint(shaped.cars.hours_left[row] * HOUR))
        starts, tenths = np.append(edges[:stay], leaves)[: stay + hold], np.append(tenths[:stay], 0)[: stay + hold]
        offers.append(Offer(car.vehicle, to, starts, tenths, leaves + hold * HOLD_SECONDS))

    def remark(names: list[str], what: str) -> list[str]:
        text = (
            f"The profiles of {counted(len(names), 'car')} were {what}, to fit --max-periods {most}: {listed(names)}."
        )
        return [text] if names else []

    return Offers(
        offers,
        remark(reshaped, "reshaped, with the same energy"),
        remark(cut, "cut short, and must be sent anew before their last period"),
    )


def as_profiles(offers: Sequence[Offer], folder: str = FOLDER) -> tuple[Profile, ...]:
    stems, seen, profiles = Counter(file_stem(each.vehicle).lower() for each in offers), Counter[str](), []
    for offer in offers:
        stem = file_stem(offer.vehicle)
        if stem != offer.vehicle or stems[stem.lower()] > 1:
            name = offer.vehicle + "\n" * seen[offer.vehicle]
            stem += "." + hashlib.sha256(name.encode()).hexdigest()[:10]
        seen[offer.vehicle] += 1
        request = offer.to.request(offer.starts, offer.tenths, offer.end)
        energy_kwh = float(offer.tenths @ np.diff(offer.starts, append=offer.end)) / HOUR * offer.to.tenth_kw
        file = f"{folder}/car-{stem}.json"
        profiles.append(Profile(offer.vehicle, offer.to.address.charge_point, file, request, energy_kwh))
    return tuple(profiles)


def _require_a_version_that_discharges(feeding: pd.Series, chargers: Chargers) -> None:
    if len(feeding) and chargers.ocpp != "2.1":
        raise InputError(
            f"OCPP {chargers.ocpp} cannot ask for discharge, and {counted(len(feeding), 'car')} would discharge: "
            f"{listed(feeding)}. Give --ocpp 2.1, or leave out --v2g."
        )
