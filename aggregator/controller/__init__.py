"""The controller, which decides who charges now. `backtest`, `dispatch` and `serve` all run it."""

from .cars import Arrivals, Cars
from .control import Decision, Reason, Schedule, decide, schedule
from .limits import Limit, Limits
from .observation import Horizon, Meters, Observation, PeakPrice, Terms
from .setpoints import Setpoints

__all__ = [
    "Arrivals",
    "Cars",
    "Decision",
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
