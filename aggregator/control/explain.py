"""A decision's reasons and concerns, as data; and the one place where they are put into words."""

from __future__ import annotations

import math
from collections.abc import Iterator
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from ..clock import DAY
from ..controller import Reason
from .observe import LONGEST_STAY_SECONDS, Role
from .projection import SAME_PER_KWH, Projection

WORTH_TELLING_KWH = 0.2

_WORDS = {
    Reason.FULL: "is full",
    Reason.PROBED: "seems full, and is offered a little in case it is only asleep",
    Reason.AT_ONCE: "charges, as its driver asked",
    Reason.DUE: "charges, or it would not be ready in time",
    Reason.CHEAP: "charges",
    Reason.BOUGHT: "charges on energy that was bought for now",
    Reason.UNPRICED: "charges at once",
    Reason.SHARED: "charges on an even share of the limits",
    Reason.DISCHARGES: "discharges, and charges again later for less",
    Reason.DEAR: "waits for a cheaper period",
    Reason.NOT_BOUGHT: "waits for energy that was bought for later",
    Reason.LIMITED: "waits for room under a limit",
    Reason.PROMISED: "cannot charge at once: the room under a limit is promised to other cars, or taken",
    Reason.WAKING: "charges for a few minutes, so that it does not fall asleep while it waits",
    Reason.LEFT_OVER: "gets what the other cars leave",
    Reason.UNCONTROLLED: "cannot be controlled",
    Reason.NOT_ALLOWED: "has no card that may charge",
}


class Trouble(StrEnum):
    """Each value is its words, to follow a car's name."""

    FULL_EARLY = "it draws nothing of what it is offered, and is taken as full, {:,.2f} kWh early."
    OVERSTAYED = "it should have left by now, and still needs {:,.2f} kWh. It is served at once."
    FAR_OFF = f"it leaves in weeks, and will be ready in {LONGEST_STAY_SECONDS // DAY} days. Check the date."
    UNDATED = "it has no departure and no plugged_at, so it is taken to have just come. Give one."
    SHORT = "it cannot finish: {:,.2f} kWh will be missing."
    CANNOT_START = "Its limits leave less than the {:g} kW at which a charger starts. Check them, and --min-amps."


class Concern(NamedTuple):
    session: int
    """Its row."""
    trouble: Trouble
    amount: float

    @property
    def is_shortfall(self) -> bool:
        return self.trouble in (Trouble.SHORT, Trouble.CANNOT_START)

    @property
    def in_words(self) -> str:
        return self.trouble.format(self.amount)


def concerns(projection: Projection) -> Iterator[Concern]:
    situation = projection.situation
    need_kwh, lacks = situation.need_kwh, situation.need_kwh > WORTH_TELLING_KWH
    is_short = (projection.missing_kwh > WORTH_TELLING_KWH) & ~situation.has_overstayed
    found = {
        Trouble.FULL_EARLY: ((situation.role == Role.RESTING) & lacks, need_kwh),
        Trouble.OVERSTAYED: (situation.has_overstayed & lacks & (situation.role != Role.RESTING), need_kwh),
        Trouble.FAR_OFF: (situation.departure > situation.snapshot.now + 4 * LONGEST_STAY_SECONDS, need_kwh),
        Trouble.UNDATED: (np.isnan(situation.departure) & np.isnan(situation.snapshot.sessions.plugged_at), need_kwh),
        Trouble.SHORT: (is_short, projection.missing_kwh),
        Trouble.CANNOT_START: (is_short & projection.cannot_start, situation.cars.floor_kw),
    }
    for trouble, (is_so, amounts) in found.items():
        yield from (Concern(row, trouble, float(amounts[row])) for row in np.flatnonzero(is_so).tolist())


def in_words(reason: Reason, later_per_kwh: float = math.nan, now_per_kwh: float = math.nan) -> str:
    """To follow a car's name."""
    if reason not in (Reason.CHEAP, Reason.DEAR) or math.isnan(now_per_kwh):
        return _WORDS[reason]
    now = f"a kWh costs {now_per_kwh:z.3f} now"
    if reason == Reason.CHEAP:
        return f"{_WORDS[reason]}: {now}"
    if math.isnan(later_per_kwh):
        return f"waits for a period that is expected to be cheaper: {now}"
    if later_per_kwh > now_per_kwh - SAME_PER_KWH:
        return f"waits, since charging later adds no more to the bill: {now}"
    return f"{_WORDS[reason]}: {now}, and {later_per_kwh:z.3f} if it waits"


def reasons_in_words(projection: Projection) -> list[str]:
    """By session. The prices are those of the bill, never the model's shadow prices."""
    now_per_kwh, later_per_kwh = projection.paid_per_kwh
    return list(map(in_words, projection.cause, later_per_kwh, now_per_kwh))
