"""What the user says of files that cannot say it themselves."""

from __future__ import annotations

import codecs
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cached_property
from os import PathLike
from zoneinfo import ZoneInfo

from ...clock import find_zone
from ...errors import InputError, listed, shown
from ...options import Group, Section, option
from .headers import KW_PER_UNIT, KWH_PER_UNIT
from .ledger import Ledger

SECONDS_PER_UNIT = {"h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "d": 86400.0}
HISTORY_ROLES = tuple(
    "vehicle charger port site start end duration stated_end energy distance meter_start meter_end power".split()
)
PRICE_ROLES = ("price", "price_start", "price_end", "price_date", "price_zone")
METER_ROLES = ("meter_time", "meter_date", "import", "export")
DATE_ROLES = ("start_date", "end_date")
OPTIONAL_ROLES = (*DATE_ROLES, "import", "export")
"""These serve in whichever files have the column."""
FILE_ROLES = (*HISTORY_ROLES, *DATE_ROLES, *PRICE_ROLES)
_ROLES = (*FILE_ROLES, *METER_ROLES)
_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", re.IGNORECASE)
MAX_SURVEY_VEHICLES = 100_000
_HISTORY, _PRICES, _METER = ("history", "files"), ("prices", "files"), ("meter", "files")


@dataclass(frozen=True, kw_only=True)
class Reading(Group):
    section = Section.READING

    timezone: str | None = option(None, "ZONE", "The fleet's clock, such as Europe/Oslo.", section=Section.GENERAL)
    zone: str | None = option(
        None, "ZONE", "The bidding zone, such as ES or NO3, where the prices have several.", beside=_PRICES
    )
    columns: Mapping[str, str] | str | None = option(
        None,
        "ROLE=NAME,...",
        "For unknown layouts: vehicle=...,start=...,end=...,energy=...",
        beside=_HISTORY + _PRICES,
    )
    layout: str | PathLike[str] | Sequence[str | PathLike[str]] | None = option(
        None,
        "FILE",
        "How to read the files of one kind, as `convert --print-layout` writes it; or FILE=LAYOUT, for one file. "
        "May be repeated.",
        repeats=True,
        beside=("history", "prices", "files"),
    )
    history_clock: str | None = option(
        None, "ZONE", "The clock of the history's times without an offset, such as UTC.", beside=_HISTORY
    )
    price_clock: str | None = option(None, "ZONE", "The same for the prices.", beside=_PRICES)
    stamps: str | None = option(
        None, "EDGE", "The edge of its period that a price's time marks.", choices=("start", "end"), beside=_PRICES
    )
    price_unit: str | None = option(
        None, "UNIT", "Such as EUR/MWh or ct/kWh, where the file does not say.", beside=_PRICES
    )
    energy_unit: str | None = option(
        None, "UNIT", "Wh, kWh or MWh, for the history. Default: the header's, or kWh.", beside=_HISTORY
    )
    duration_unit: str | None = option(
        None, "UNIT", "Of durations that are bare numbers.", choices=tuple(SECONDS_PER_UNIT), beside=_HISTORY
    )
    time_unit: str | None = option(
        None,
        "UNIT",
        "Of a history's times of day that are bare numbers.",
        choices=("h", "min", "s", "d", "hh.mm", "hhmm", "hhmmss"),
        beside=_HISTORY,
    )
    meter_unit: str | None = option(
        None, "UNIT", "Such as kW or kWh, where a meter's file does not say.", beside=_METER
    )
    meter_clock: str | None = option(
        None, "ZONE", "The clock of a meter's times without an offset, such as UTC.", beside=_METER
    )
    meter_stamps: str | None = option(
        None, "EDGE", "The edge of its period that a meter's time marks.", choices=("start", "end"), beside=_METER
    )
    date_order: str | None = option(None, "ORDER", "Where the dates do not tell.", choices=("dmy", "mdy", "ymd"))
    decimal: str | None = option(None, "MARK", "Where the numbers do not tell.", choices=(".", ","))
    encoding: str | None = option(None, "NAME", "Of files that are not Unicode. Default: cp1252.")
    tolerate: float = option(20.0, "PERCENT", "The share of faulty rows past which a run stops.", between=(0, 100))
    survey_vehicles: int | None = option(
        None,
        "N",
        "The size of a fleet drawn from an NHTS file. Default: up to 100.",
        between=(1, MAX_SURVEY_VEHICLES),
        beside=_HISTORY,
    )
    seed: int = option(0, "N", "For that draw.", beside=_HISTORY)

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self.clock, self.named_columns  # each refuses what it cannot read
        for name in (self.history_clock, self.price_clock, self.meter_clock):
            zone_or_offset(name)
        if self.meter_unit is not None and self.meter_unit.lower() not in KW_PER_UNIT:
            raise InputError("--meter-unit must be W, kW, MW, Wh, kWh or MWh.")
        if self.energy_unit is not None and self.energy_unit.lower() not in KWH_PER_UNIT:
            raise InputError("--energy-unit must be Wh, kWh or MWh.")
        if self.seed < 0:
            raise InputError("--seed must be zero or more.")
        require_encoding(self.encoding)

    def on_clock(self, zone: tzinfo) -> Reading:
        """The zone may be a bare offset, which --timezone does not take."""
        reading = replace(self, timezone=None if isinstance(zone, timezone) and zone is not UTC else str(zone))
        vars(reading)["clock"] = zone
        return reading

    @cached_property
    def clock(self) -> ZoneInfo | None:
        return None if self.timezone is None else find_zone(str(self.timezone))

    @cached_property
    def named_columns(self) -> dict[str, str]:
        """The column that the user has named for each role."""
        given = self.columns or {}
        if isinstance(given, str):  # a comma may also be part of a name
            given = dict(pair.partition("=")[::2] for pair in re.split(r",(?=[^,=]*=)", given))
        named = {role.strip(): str(column).strip() for role, column in given.items()}
        for role, column in named.items():
            if role not in _ROLES or not column:
                raise InputError(
                    f"--columns cannot use '{shown(role)}'. Write ROLE=COLUMN,... with the roles {', '.join(_ROLES)}."
                )
        return named


def require_encoding(name: str | None) -> None:
    try:
        codecs.lookup(name or "utf-8")
    except (LookupError, ValueError):
        raise InputError(f"There is no encoding '{shown(name)}'. Try cp1250 or cp1252.") from None


def refuse_unused(reading: Reading, ledgers: Sequence[Ledger], among: Collection[str] = FILE_ROLES) -> None:
    """Each role that the user has named with --columns serves, or is refused."""
    used = set().union(*(ledger.roles_used for ledger in ledgers))
    if unused := [
        f"{role}={name}" for role, name in reading.named_columns.items() if role in among and role not in used
    ]:
        files = " and ".join(ledger.files() for ledger in ledgers) or "these files"
        raise InputError(
            f"--columns {listed(unused)} is of no use in {files}: no such column or role is there. Leave it out."
        )


def zone_or_offset(name: str | None) -> tzinfo | None:
    if name is None or (offset := _OFFSET.fullmatch(str(name).strip())) is None:
        return None if name is None else find_zone(str(name))
    sign, hours, minutes = offset.groups("0")
    return timezone(int(f"{sign}1") * timedelta(hours=int(hours), minutes=int(minutes)))
