"""One day's auction, as the exchange describes it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from ..errors import InputError, listed, shown


class Portfolio(NamedTuple):
    currency: str
    volumes_mw: Mapping[str, tuple[float, float]] | None
    """The lowest and highest that it may order, in each area that it may trade; None if that is not stated."""


class Auction(NamedTuple):
    id: str
    contracts: Mapping[str, Mapping[tuple[int, int], str]]
    """By area ("" for all), then by the start and end of delivery."""
    price_limits: Mapping[str, tuple[float, float]]
    """By currency, per MWh."""
    portfolios: Mapping[str, Portfolio]
    """The member's own."""
    source: str
    state: str = ""

    def limits_in(self, currency: str) -> tuple[float, float]:
        if (limits := self.price_limits.get(currency or "EUR")) is None:
            raise InputError(
                f"{self.source} has price limits in {listed(self.price_limits)}, but not in "
                f"{shown(currency or 'EUR')}. Give prices in one of those."
            )
        return limits
