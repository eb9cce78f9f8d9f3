"""The optimiser behind `control.step`: the charging model, its short cuts, and setpoints that chargers can follow."""

from .cars import Arrivals, Cars
from .control import Commitment, Reason, Schedule, decide, schedule
from .limits import Limit, Limits
from .observation import Horizon, Meters, Observation, PeakPrice, Terms
from .setpoints import Setpoints

__all__ = [
    "Arrivals",
    "Cars",
    "Commitment",
    "Horizon",
    "Limit",
    "Limits",
    "Meters",
    "Observation",
    "PeakPrice",
    "Reason",
    "Schedule",
    "Setpoints",
    "Terms",
    "decide",
    "schedule",
]
