"""The choices that shape a plan, and those that shape how it is solved."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, tzinfo

from .backends import BACKENDS, Backend, Options, find_backend
from .clock import Day, find_zone, market_clock, public_holidays
from .errors import InputError
from .options import Group, Section, about, one_of, option

PENALTY_PER_KWH = 1000.0
SHORTFALL_PRICE_MULTIPLE = 3
"""The default shortfall price, in mean absolute day-ahead prices."""
MISSING_PRICE_MULTIPLE = 6
"""The worth of a kWh that a car leaves without, likewise, where the history cannot tell it."""
MISSING_SHARE = 0.01
"""Else its default worth is that at which this share of the energy goes missing."""
SPREAD_PER_KWH, WEAR_PER_KWH = 0.02, 0.03
_LIKE_THE_EURO = ("EUR", "USD", "GBP", "CHF", "")
MAX_WEEKS = 52
MIN_AMPS = 6.0
"""The least that IEC 61851 lets a charger signal."""


@dataclass(frozen=True, kw_only=True)
class FleetLimit(Group):
    section = Section.GRID

    site_limit_kw: float | None = option(None, "KW", "The most that the whole fleet may draw.", between=(0, 1e9))


@dataclass(frozen=True, kw_only=True)
class Connection(Group):
    section = Section.GRID

    connection_kw: float | None = option(
        None, "KW", "The most that each site may draw, with its building, whatever its files say.", between=(0, 1e9)
    )


@dataclass(frozen=True, kw_only=True)
class MarketClock(Group):
    section = Section.MARKET

    market_timezone: str | None = option(
        None, "ZONE", "The clock of the market's day. Default: CET in Europe's coupled auction, else the fleet's."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        find_zone(self.market_timezone or "UTC")


@dataclass(frozen=True, kw_only=True)
class Market(MarketClock):
    section = Section.MARKET

    market_step: int = option(15, "MINUTES", "The length of the market's products.", choices=(15, 60))
    lot_mw: float | None = option(None, "MW", "Round the bid to this lot.", between=(1e-6, 1000))


@dataclass(frozen=True, kw_only=True)
class Pricing(MarketClock):
    """What dispatch by price weighs, and so what a bid for it must expect."""

    section = Section.COSTS

    contract: str | None = option(
        None,
        "KIND",
        "Whether energy is bid for a day ahead, or what is drawn just pays its price. Default: spot, unless another "
        "flag is about a bid.",
        choices=("bid", "spot"),
    )
    spread: float | None = option(
        None, "X", "What a kWh drawn beyond the purchase, or left, loses. Default: 0.02.", between=(0, 1e6)
    )
    fee: float = option(0.0, "X", "A flat fee on each kWh charged, beside any --fees.", between=(0, 1e6))
    country: str | None = option(None, "CODE", "Whose public holidays count as Sundays, such as DE or DE-BY.")
    departures: str | None = option(
        None,
        "KIND",
        "Whether departures are certain, only what drivers said, or all learnt from the history. Default: as "
        "stated, and learnt where none is; a plan takes those of a history that states none as real.",
        choices=("real", "stated", "unknown"),
    )
    needs: str = option(
        "known",
        "KIND",
        "Whether each car's need is told, or learnt from the history.",
        choices=("known", "real", "unknown"),
    )
    missing_share: float | None = option(
        None,
        "X",
        f"The share of the energy that may go missing, beyond what would on arrival. Default: {MISSING_SHARE}.",
        between=(0, 0.5),
    )
    missing_price: float | None = option(
        None,
        "X",
        "The worth of a kWh that a car leaves without. Default: that which keeps the --missing-share.",
        between=(0, 1e6),
    )
    policy: str = option(
        "smart",
        "KIND",
        "Whether to charge by prices and needs, or as a plain load manager does: at once, on even shares.",
        choices=("smart", "plain"),
    )
    v2g: bool = option(False, None, "Let cars discharge to the grid.")
    depth_kwh: float = option(10.0, "KWH", "How far below its level at plug-in a car may go.", between=(0, 2000))
    wear: float | None = option(
        None, "X", f"The cost of each kWh discharged. Default: {WEAR_PER_KWH}.", between=(0, 1e6)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.country is not None:
            public_holidays(self.country)
        if self.missing_price is not None and self.missing_share is not None:
            raise InputError("--missing-share is a way to find the --missing-price. Give only one of the two.")
        if self.contract == "spot" and self.spread:
            raise InputError("With --contract spot nothing is bought ahead, so there is no --spread. Leave it out.")

    @property
    def spread_per_kwh(self) -> float:
        if self.contract == "spot":
            return 0.0
        return SPREAD_PER_KWH if self.spread is None else self.spread

    @property
    def wear_per_kwh(self) -> float:
        return WEAR_PER_KWH if self.wear is None else self.wear

    @property
    def idle_notes(self) -> list[str]:
        if not self.v2g and (self.depth_kwh, self.wear) != (Pricing.depth_kwh, Pricing.wear):
            return ["Without --v2g no car discharges, and --depth-kwh and --wear play no part."]
        return []

    def require_amounts_in(self, currency: str) -> None:
        """Where a unit is worth far less than a euro, the defaults would make a bid or discharge all but free."""
        defaults = {"--spread": SPREAD_PER_KWH} if self.spread is None and self.contract != "spot" else {}
        defaults |= {"--wear": WEAR_PER_KWH} if self.v2g and self.wear is None else {}
        if defaults and currency not in _LIKE_THE_EURO:
            amounts = " and ".join(f"{flag} of {default}" for flag, default in defaults.items())
            raise InputError(f"The default {amounts} a kWh is meant for euros. Give yours in {currency}.")


@dataclass(frozen=True, kw_only=True)
class Amendments(FleetLimit, Market):
    """The settings that can still be changed in a case file."""

    section = Section.METHOD

    shortfall_price: float | None = option(
        None, "X", "What a kWh beyond the purchase costs. Default: 3 × the mean price.", between=(0, 1e6)
    )
    strict_paper: bool = option(False, None, "The robust model as printed, without the two amendments.")
    uncertainty: str | None = option(
        None,
        "SET",
        "Where the robust model counts plugged-in periods. Default: day, or the case's.",
        choices=("day", "windows"),
    )


@dataclass(frozen=True, kw_only=True)
class Settings(Amendments, Pricing, Connection):
    section = Section.METHOD

    step: int = option(15, "MINUTES", "The length of a period.", choices=(15, 30, 60))
    price_basis: str | None = option(None, "BASIS", "The prices to plan on.", choices=("forecast", "published"))
    dispatch: str | None = option(
        None, "RULE", "What a backtest's dispatch follows. Default: the method's own.", choices=("price", "purchase")
    )
    min_amps: float = option(MIN_AMPS, "A", "The least current on a phase; 0 turns the floor off.", between=(0, 100))
    weeks: int = option(4, "N", "Weeks of history in the forecast.", between=(1, MAX_WEEKS))
    sure_share: float = option(1.0, "X", "The share of those weeks that makes a period sure.", between=(0, 1))
    possible_share: float = option(0.0, "X", "The share that makes it possible; once at least.", between=(0, 1))
    k_margin: int = option(0, "N", "Periods taken off each car's assured time.", between=(-100, 100))
    windows: int = option(4, "N", "Into how many --uncertainty windows parts the day.", between=(1, 24))
    dials: Mapping[str, float] | None = field(
        default=None, hash=False, metadata=about(None, "The dials that a method of your own declares.", is_flag=False)
    )

    def day_of(self, day: date, zone: tzinfo) -> Day:
        return Day(day, zone, self.step * 60, market_clock(zone, self.market_timezone))


@dataclass(frozen=True, kw_only=True)
class Workers(Group):
    section = Section.SOLVING

    solver: str | None = option(None, "NAME", "Another solver that the backend has, such as highs or cbc.")
    gap: float = option(0.0, "X", "The relative gap at which to stop.")
    time_limit: float | None = option(None, "SECONDS", "For each solve.")
    jobs: int = option(1, "N", "Local processes.")
    scheduler: str | None = option(None, "ADDRESS", "An existing Dask cluster.")

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self.options  # refuses what it cannot use

    @property
    def options(self) -> Options:
        return Options(self.solver and self.solver.lower(), self.time_limit, self.gap)


@dataclass(frozen=True, kw_only=True)
class Solving(Workers):
    section = Section.SOLVING

    backend: str | Backend = option("auto", "NAME", f"{one_of(list(BACKENDS))}.")

    def __post_init__(self) -> None:
        super().__post_init__()
        find_backend(self.backend)

    @property
    def backend_name(self) -> str:
        return find_backend(self.backend).name
