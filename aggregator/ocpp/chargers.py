"""What each charger can do, and how OCPP addresses it."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..domain.circuits import phases_of
from ..domain.fleet import DEFAULTS, MOST_ON_ONE_PHASE_KW, MOST_ON_THREE_PHASES_KW, VOLTS, floor_kw
from ..domain.grid import LINE_MARGIN
from ..errors import InputError, counted, listed, shown
from ..formulation import Array
from ..inputs.live.cars import UNREADABLE
from ..inputs.live.sheet import place
from ..options import Section, option
from ..settings import MIN_AMPS, FleetLimit

OCPP_VERSIONS = ("1.6", "2.0.1", "2.1")
_THREE_PHASE_KW = 11.0
MOST_AMPS = 80
"""That the control pilot of an AC connection can signal."""
_USUAL_AMPS = 33


class Address(NamedTuple):
    """Where a profile lives, until the next one for the same address replaces it."""

    charge_point: str
    connector: int
    transaction: str = ""
    """Empty for the connector's default."""
    vehicle: str = ""
    """Only where no charge point is named."""

    @property
    def connector_default(self) -> Address:
        return self._replace(transaction="")


@dataclass(frozen=True, kw_only=True)
class Chargers(FleetLimit):
    section = Section.CHARGERS

    ocpp: str | None = option(None, "VERSION", "Also write SetChargingProfile requests.", choices=OCPP_VERSIONS)
    ocpp_unit: str = option("A", "UNIT", "A or W. DC and discharge are always in W.")
    phases: int | None = option(None, "N", "Of the AC cars that state none.", between=(1, 3))
    min_amps: float = option(MIN_AMPS, "A", "The least current on a phase; 0 turns the floor off.", between=(0, 100))
    volts: float = option(
        VOLTS, "V", "Across a charger's phase: to neutral, or between its two lines.", between=(100, 1000)
    )
    max_periods: int = option(24, "N", "In one profile.", between=(2, 1024))
    max_stack_level: int = option(4, "N", "The highest that the chargers take.", between=(0, 1000))
    first_profile_id: int = option(1, "N", "Where chargers keep the lower ids to themselves.", between=(1, 10**9))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.ocpp_unit.upper() not in ("A", "W"):
            raise InputError("--ocpp-unit must be A or W.")


@dataclass(frozen=True, kw_only=True)
class LiveChargers(Chargers):
    section = Section.CHARGERS

    lease_minutes: int | None = option(
        None,
        "N",
        "If runs stop, cars charge at a fallback current after so long; with 0, never. Default: 40.",
        between=(0, 1440),
    )
    fallback_amps: float | None = option(
        None, "A", "That current, for each socket. Default: --min-amps.", between=(0, 80)
    )
    line_margin: float = option(
        LINE_MARGIN,
        "X",
        "Added to a building's even share of each line, where its amperes are not known.",
        between=(0, 2),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lease_minutes == 1:
            raise InputError("--lease-minutes must be at least 2, since a car's profile ends a minute before it.")
        if self.fallback_amps is not None and self.lease_minutes == 0:
            raise InputError("--fallback-amps is what cars get when a lease ends. Leave out --lease-minutes 0.")


def completed(cars: pd.DataFrame, chargers: Chargers, *, phases_matter: bool) -> tuple[pd.DataFrame, list[str]]:
    """The cars with a rating, phases (0 on DC), a floor and an address each, and what was guessed on the way."""
    stated_kw, stated_phases = cars["max_kw"].to_numpy(float), cars["phases"].to_numpy(float)
    volts = np.nan_to_num(cars["volts"].to_numpy(float), nan=chargers.volts)
    kw_per_amp, kind = volts / 1000, cars["current_type"].to_numpy()
    lines = np.array([phases_of(each) for each in cars["lines"]], int)
    phases = np.where(np.isnan(stated_phases) & (lines == 1), 1, stated_phases)
    phases = np.where(np.isnan(phases), chargers.phases or np.nan, phases)
    phases = np.where(lines > 0, np.minimum(phases, lines), phases)

    usual_kw = np.where(phases == 3, _THREE_PHASE_KW, DEFAULTS["max_kw"])
    max_kw = np.where(np.isnan(stated_kw), np.fmax(usual_kw, cars["reading_kw"].to_numpy(float)), stated_kw)
    most_ac_kw = np.where(np.isnan(stated_phases), MOST_ON_THREE_PHASES_KW, 3 * MOST_AMPS * kw_per_amp)
    seems_dc = (kind == "") & (max_kw > most_ac_kw)
    is_dc = (kind == "DC") | seems_dc
    is_guessed = np.isnan(phases) & ~is_dc
    phases = np.where(is_dc, 0, np.where(is_guessed, 1 + 2 * (max_kw > MOST_ON_ONE_PHASE_KW), phases)).astype(int)

    amps = np.where(is_dc, 0, max_kw / np.maximum(phases, 1) / kw_per_amp)
    too_high = amps > MOST_AMPS + 1e-9
    max_kw = np.where(too_high, phases * np.minimum(max_kw / 3, MOST_AMPS * kw_per_amp), max_kw)
    min_amps = cars["min_amps"].fillna(chargers.min_amps).to_numpy(float) * (chargers.min_amps > 0)
    least_kw = floor_kw(min_amps, phases, volts)
    faults = cars["fault"].to_numpy(object, copy=True)
    for row in np.flatnonzero((max_kw < least_kw - 1e-9) & (faults == "")):
        faults[row] = (
            f"it is rated {max_kw[row]:g} kW, below the {least_kw[row]:g} kW that {min_amps[row]:g} A on "
            f"{counted(int(phases[row]), 'phase')} draw. Check its phases, or lower --min-amps."
        )
    is_unclear = is_guessed & cars["unclear_phase"].to_numpy(bool)
    doubts = {
        "The phases of {} were guessed from the rating: {}. Give a column phases, or --phases.": (
            is_guessed & ~is_unclear & phases_matter
        ),
        "The column phase may count phases or name a line, so the phases of {} were guessed from the rating: {}. "
        "Call it phases, or write L1, L2 and L3.": is_unclear,
        "By the rating, DC is taken for {}: {}. Give a column current_type.": seems_dc & phases_matter,
        f"The rating of {{}} would be over {MOST_AMPS} A a phase, and is taken as that of a three-phase post: {{}}. "
        "Check max_kw and phases.": too_high,
        "The rating of {} needs over 32 A on fewer than three phases, which is rare at this voltage: {}. "
        "Check max_kw and phases.": (
            (amps > _USUAL_AMPS) & ~too_high & (phases < 3) & (volts >= 220) & (volts <= 230) & phases_matter
        ),
    }
    names = cars["vehicle"].to_numpy()
    guesses = [
        text.format(counted(int(rows.sum()), "car"), listed(names[rows])) for text, rows in doubts.items() if rows.any()
    ]
    cars = cars.assign(
        max_kw=np.maximum(max_kw, least_kw),
        phases=phases,
        phases_are_guessed=is_guessed,
        volts=volts,
        floor_kw=least_kw,
        **_addresses(cars, chargers.ocpp, faults),
        fault=faults,
    )
    return cars, guesses


def require_a_sound_row(cars: pd.DataFrame) -> None:
    if len(cars) and (cars["fault"] != "").all():
        raise InputError(f"{place(cars.iloc[0])}: {cars['fault'].iloc[0]}")


def address_of(car: Any) -> Address:
    return Address(car.charge_point, int(car.socket), car.transaction, "" if car.charge_point else car.vehicle)


def about_car(car: pd.Series, text: str) -> str:
    return f"{place(car)}, '{shown(car.vehicle, 80)}': {text}"


def _addresses(cars: pd.DataFrame, version: str | None, faults: Array) -> dict[str, Array]:
    """1.6 numbers the connectors of a charge point; later versions address the EVSE. Adds to `faults`."""
    own, other = ("connector", "evse") if version == "1.6" else ("evse", "connector")
    socket = cars[own].fillna(cars[other]).fillna(1).to_numpy(int)
    transactions, points = cars["transaction"].to_numpy(object, copy=True), cars["charge_point"].to_numpy()
    if version is None:
        return {"socket": np.maximum(socket, 1)}
    pattern, wanted = ("-?[0-9]{1,10}", "a whole number") if version == "1.6" else (".{1,36}", "at most 36 characters")
    taken = dict[tuple[str, int], int]()
    for row in np.argsort(cars["line"].to_numpy(), kind="stable"):
        if transactions[row] and not re.fullmatch(pattern, transactions[row]):
            fault = f"transaction '{shown(transactions[row])}' must be {wanted} in OCPP {version}. Mend it."
            faults[row], transactions[row] = faults[row] or fault, ""
        if points[row] and socket[row] != UNREADABLE and taken.setdefault((points[row], socket[row]), row) != row:
            first = cars["line"].iloc[taken[points[row], socket[row]]]
            fault = f"the car on line {first} has the same {own} of '{shown(points[row])}'. Give each its {own}."
            faults[row], socket[row] = faults[row] or fault, UNREADABLE
    return {"socket": socket, "transaction": transactions}
