"""The controller's reasons, in words."""

from __future__ import annotations

import math

from ..controller import Reason

_WORDS = {
    Reason.FULL: "is full",
    Reason.AT_ONCE: "charges, as its driver asked",
    Reason.DUE: "charges, or it would not be ready in time",
    Reason.CHEAP: "charges",
    Reason.BOUGHT: "charges on energy that was bought for now",
    Reason.DISCHARGES: "discharges, and charges again later for less",
    Reason.DEAR: "waits for a cheaper period",
    Reason.NOT_BOUGHT: "waits for energy that was bought for later",
    Reason.LIMITED: "waits for room under a limit",
    Reason.WAKING: "charges for a few minutes, so that it does not fall asleep while it waits",
    Reason.LEFT_OVER: "gets what the other cars leave",
    Reason.UNCONTROLLED: "cannot be controlled",
}


def in_words(reason: Reason, marginal_value: float, price_now: float) -> str:
    """To follow a car's name."""
    if reason not in (Reason.CHEAP, Reason.DEAR) or math.isnan(marginal_value + price_now):
        return _WORDS[reason]
    return f"{_WORDS[reason]}: a kWh costs {price_now:z.3f} now, and {marginal_value:z.3f} if it waits"
