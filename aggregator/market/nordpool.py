"""A bid as the curve order of Nord Pool's Auction API. `docs/market.md` says which details are unverified."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from ..clock import CENTRAL_EUROPE
from ..domain.auction import Auction
from ..errors import InputError, listed, shown
from ..formulation import Array
from ..inputs import Sources
from ..inputs.prices.zones import zone_code
from ..options import Group, Section, option

LOT_MW = 0.1
_HIGHEST_PRICE = 4000.0
_LOWER_FLOOR_FROM = date(2026, 5, 28)
_QUARTER_HOURS_FROM = date(2025, 10, 1)
_AREAS = {
    "NOR": "NO1 NO2 NO3 NO4 NO5 SE1 SE2 SE3 SE4 DK1 DK2 FI EE LV LT".split(),
    "CWE": "AT BE FR NL AMP TBW TTG 50Hz".split(),
    "PL": ["PL"],
}


@dataclass(frozen=True, kw_only=True)
class Ordering(Group):
    section = Section.MARKET

    bid_format: str = option("csv", "FORMAT", "nordpool also writes order.json.", choices=("csv", "nordpool"))
    auction: Sources | None = option(None, "FILE", "The exchange's description of the auction, as JSON.")
    portfolio: str | None = option(None, "NAME", "Yours at the exchange.")
    area: str | None = option(None, "CODE", "The order's area, such as NO1 or TTG. Default: --zone.")
    auction_product: str | None = option(None, "NAME", "Without --auction, such as NOR_QH_DA_1. Default: by area.")
    min_price: float | None = option(
        None, "X", "The auction's lowest price per MWh, without --auction. Default: -600.", between=(-1e7, 1e7)
    )
    max_price: float | None = option(None, "X", "Its highest. Default: 4000.", between=(-1e7, 1e7))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.auction is not None and self.bid_format != "nordpool":
            raise InputError("--auction describes Nord Pool's auction. Give --bid-format nordpool too.")


def curve_order(
    bid: pd.DataFrame, ordering: Ordering, auction: Auction | None, zone: str | None, currency: str
) -> tuple[dict[str, Any], list[str]]:
    """The same volume at both price limits, which buys or sells at any price. Also returns notes."""
    if bid["market_day"].nunique() > 1:
        raise InputError("The plan lies in two of the market's days, and an order is for one. Plan the day again.")
    area = ordering.area or _only(auction and list(auction.contracts)) or zone_code(zone or "")
    known = auction.contracts if auction else (each for areas in _AREAS.values() for each in areas)
    area = next((each for each in known if each.upper() == area.upper()), area)
    portfolio = ordering.portfolio or _only(auction and list(auction.portfolios)) or ""
    notes: list[str] = []
    faults = [
        f"It names no {name}. Give --{name}."
        for name, is_named in [("portfolio", portfolio), ("area", area)]
        if not is_named
    ]
    if auction is None:
        notes += _doubts_of_the_settings(bid, ordering, area)
        faults += _faults_of_the_settings(bid, ordering, area, currency)
        bid = _in_quarter_hours(bid) if _needs_quarter_hours(bid, ordering) else bid
        auction_id, contracts, limits = _by_the_settings(bid, ordering, area)
    else:
        auction_id, contracts = auction.id, _contracts(bid, auction, area)
        own = auction.portfolios.get(portfolio)
        limits = auction.limits_in((own and own.currency) or currency)
        faults += _against_the_auction(bid["power_mw"].to_numpy(), auction, portfolio, area)
    if (off_lot := np.abs(bid["power_mw"] / LOT_MW - (bid["power_mw"] / LOT_MW).round()) > 1e-6).any():
        faults.append(
            f"Nord Pool trades in lots of {LOT_MW} MW, and not {bid['power_mw'][off_lot].iloc[0]:g} MW. "
            f"Leave out --lot-mw, or give a multiple of {LOT_MW}."
        )
    if faults:
        raise InputError(f"The exchange would refuse the order. {' '.join(faults)}")
    curves = [
        # Power that the fleet draws is bought, and a buy is positive.
        {"contractId": contract, "curvePoints": [{"price": price, "volume": volume_mw} for price in limits]}
        for contract, volume_mw in zip(contracts, (bid["power_mw"].round(6) + 0.0).tolist(), strict=True)
    ]
    return {"auctionId": auction_id, "portfolio": portfolio, "areaCode": area, "curves": curves}, notes


def _doubts_of_the_settings(bid: pd.DataFrame, ordering: Ordering, area: str) -> Iterator[str]:
    if area not in _AREAS[_region(area)]:
        yield (
            f"The area {shown(area)} is in none of the Nord Pool auctions that are known here, so the exchange may "
            "refuse the order. Check --area, or give its auction as --auction."
        )
    if _needs_quarter_hours(bid, ordering):
        yield (
            "One auction now takes hours and quarter-hours, and the ids of its hourly contracts are not known. Each "
            "hour was ordered as its four quarter-hours. For hourly contracts, give --auction."
        )
    if not _is_hourly(bid) and _delivery(bid) < _QUARTER_HOURS_FROM:
        yield f"The auction had no quarter-hours before {_QUARTER_HOURS_FROM}. Give --market-step 60."


def _faults_of_the_settings(bid: pd.DataFrame, ordering: Ordering, area: str, currency: str) -> Iterator[str]:
    region = _region(area)
    named = (ordering.auction_product or region).partition("_")[0]
    if zone_code(area) in ("DE", "DE-LU"):
        yield f"Germany is bid by grid area, not as {shown(area)}. Give --area AMP, TBW, TTG or 50Hz."
    elif area in _AREAS[region] and named in _AREAS and named != region:
        yield f"The area {area} is not traded in {shown(ordering.auction_product)}. Check --area and --auction-product."
    if (first := bid["start"].iloc[0]).utcoffset() != first.tz_convert(CENTRAL_EUROPE).utcoffset():
        yield "Nord Pool numbers its contracts from midnight in CET. Give --market-timezone Europe/Brussels."
    if currency not in ("EUR", "") and None in (ordering.min_price, ordering.max_price):
        yield f"The order's price limits are those in EUR. In {currency}, give --min-price and --max-price."
    if any(price is not None and round(price, 2) != price for price in (ordering.min_price, ordering.max_price)):
        yield "Nord Pool's prices have at most two decimals. Round --min-price and --max-price."


def _against_the_auction(power_mw: Array, auction: Auction, name: str, area: str) -> Iterator[str]:
    if auction.state.lower() not in ("", "open"):
        yield f"{auction.source} says that the auction is '{shown(auction.state)}', and only an open one takes orders."
    if (portfolio := auction.portfolios.get(name)) is None:
        if name and auction.portfolios:
            yield f"The portfolio '{shown(name)}' is not in the auction. Give --portfolio {listed(auction.portfolios)}."
    elif portfolio.volumes_mw is not None and area:
        if (limits := portfolio.volumes_mw.get(area.upper())) is None:
            areas = listed(portfolio.volumes_mw) or "no area"
            yield f"The portfolio '{shown(name)}' may trade in {areas}, and not in {shown(area)}. Check --area."
        elif (excess := np.abs(power_mw - power_mw.clip(*limits))).max() > 1e-9:
            yield (
                f"The portfolio '{shown(name)}' may order from {limits[0]:g} to {limits[1]:g} MW in {shown(area)}, and "
                f"not {power_mw[excess.argmax()]:g} MW. Hold it with --site-limit-kw, or have the limit raised."
            )


def _region(area: str) -> str:
    """By its country, for an area that is not known."""
    found = (name for name, areas in _AREAS.items() if area.upper()[:2] in (each[:2] for each in areas))
    return next(found, "CWE" if area else "NOR")


def _delivery(bid: pd.DataFrame) -> date:
    return date.fromisoformat(bid["market_day"].iloc[0])


def _is_hourly(bid: pd.DataFrame) -> bool:
    return bool(bid["end"].iloc[0] - bid["start"].iloc[0] == pd.Timedelta(hours=1))


def _needs_quarter_hours(bid: pd.DataFrame, ordering: Ordering) -> bool:
    """An hour's number would name a quarter-hour's contract."""
    is_quarterly = "_QH_" in (ordering.auction_product or "_QH_")
    return _is_hourly(bid) and is_quarterly and _delivery(bid) >= _QUARTER_HOURS_FROM


def _in_quarter_hours(bid: pd.DataFrame) -> pd.DataFrame:
    hours, quarter = bid.loc[bid.index.repeat(4)].reset_index(drop=True), np.tile(np.arange(4), len(bid))
    start = hours["start"] + pd.to_timedelta(15 * quarter, "min")
    return hours.assign(period=4 * hours["period"] - 3 + quarter, start=start, end=start + pd.Timedelta(minutes=15))


def _only(values: list[str] | None) -> str | None:
    return values[0] if values and len(values) == 1 else None


def _by_the_settings(bid: pd.DataFrame, ordering: Ordering, area: str) -> tuple[str, list[str], tuple[float, float]]:
    delivery = _delivery(bid)
    trading = delivery - timedelta(1)
    product = ordering.auction_product or f"{_region(area)}_{'H' if _is_hourly(bid) else 'QH'}_DA_1"
    usual_lowest = -600.0 if trading >= _LOWER_FLOOR_FROM else -500.0
    lowest = usual_lowest if ordering.min_price is None else ordering.min_price
    highest = _HIGHEST_PRICE if ordering.max_price is None else ordering.max_price
    if lowest >= highest:
        raise InputError("--min-price must be below --max-price.")
    contracts = [f"{product}-{delivery:%Y%m%d}-{period:02}" for period in bid["period"]]
    return f"{product}-{trading:%Y%m%d}", contracts, (lowest, highest)


def _contracts(bid: pd.DataFrame, auction: Auction, area: str) -> list[str]:
    areas = {name.upper(): contracts for name, contracts in auction.contracts.items()}
    if (offered := areas.get(area.upper(), areas.get(""))) is None:
        raise InputError(
            f"{auction.source} has no contracts for area '{shown(area)}'. Give --area one of: "
            f"{listed(auction.contracts, most=25)}."
        )
    spans = list(
        zip(*(bid[edge].to_numpy("datetime64[s]").astype(np.int64).tolist() for edge in ("start", "end")), strict=True)
    )
    for span, start, end in zip(spans, bid["start"], bid["end"], strict=True):
        if span not in offered:
            raise InputError(
                f"{auction.source} has no contract from {start:%Y-%m-%d %H:%M} to {end:%H:%M}. Give the auction "
                "of that day, and the --market-step of its contracts."
            )
    return [offered[span] for span in spans]
