"""DO-EV, RO-EV and the real-time problem.

From Porras, Fernández-Blanco, Morales and Pineda, "Day-ahead Operation of an Aggregator of Electric
Vehicles via Optimization under Uncertainty".
"""

from functools import cache

from ..algebra import Expression, given, maximum, minimum
from ..model import Constraint, Model
from . import symbols as s
from .symbols import PERIOD, VEHICLE

BATTERY_VARIABLES = (s.charge_kw, s.stored_kwh, s.shortfall_kwh, s.surplus_kwh)
DUAL_VARIABLES = (s.count_dual, s.sure_dual, s.possible_dual)

kwh_per_kw = s.step_hours * s.efficiency
fleet_kw = s.charge_kw.sum(VEHICLE)
need_kwh = s.drive_kwh.sum(PERIOD)
unsure = s.possible - s.sure
imbalance_kwh = s.shortfall_kwh + s.surplus_kwh
cost = (s.price * s.step_hours * s.charge_kw).sum(*s.VT) + s.penalty * imbalance_kwh.sum(*s.VT)

# The lower level's dual objective: by weak duality, no availability pattern delivers less.
guaranteed_kwh = s.min_periods * s.count_dual + (s.sure * s.sure_dual + s.possible * s.possible_dual).sum(PERIOD)
attainable_kwh = kwh_per_kw * s.max_kw * maximum(s.min_periods, s.sure.sum(PERIOD))

SITE_LIMIT = Constraint("site_limit", "The fleet stays within the site's limit.", fleet_kw <= s.site_limit_kw)

DUAL_FEASIBILITY = Constraint(
    "dual_feasibility",
    "The duals of the worst case are feasible.",
    s.count_dual + s.sure_dual + s.possible_dual <= kwh_per_kw * s.charge_kw,
)


def battery(power_kw: Expression) -> tuple[Constraint, ...]:
    """The battery through a day that is a cycle: the first period follows the last."""
    inflow_kwh = kwh_per_kw * power_kw - s.drive_kwh + s.shortfall_kwh - s.surplus_kwh
    return (
        Constraint(
            "balance",
            "Charging fills the battery and driving empties it; the day is a cycle.",
            s.stored_kwh == s.stored_kwh.shift(PERIOD) + inflow_kwh,
        ),
        Constraint(
            "initial_charge",
            "Where the initial charge is fixed, the day starts and ends with it.",
            s.stored_kwh.select(PERIOD, -1) == s.initial_kwh,
            where=given(s.initial_kwh),
        ),
    )


def rating(limit_kw: Expression) -> Constraint:
    return Constraint("rating", "Charging stays within what the charger can give.", s.charge_kw <= limit_kw)


def required_kwh(strict: bool) -> Expression:
    """What the worst case must deliver. Amended, no vehicle is asked for more than it can be guaranteed."""
    return need_kwh if strict else minimum(need_kwh, attainable_kwh)


def worst_case() -> tuple[Constraint, ...]:
    """The lower level, as primal and dual feasibility and strong duality, with z = c·α made linear."""
    lost_kw = s.charge_kw - s.received_kw
    return (
        Constraint("count", "The vehicle is plugged in often enough.", s.plugged.sum(PERIOD) >= s.min_periods),
        Constraint("sure", "It is plugged in when it is sure to be.", s.plugged >= s.sure),
        Constraint("possible", "It is away when it is sure to be.", s.plugged <= s.possible),
        DUAL_FEASIBILITY,
        Constraint(
            "strong_duality",
            "Primal and dual objectives meet, so the availability is a worst case.",
            guaranteed_kwh == (kwh_per_kw * s.received_kw).sum(PERIOD),
        ),
        Constraint("no_gain", "No more is received than was bought.", lost_kw >= 0),
        Constraint("no_loss", "All is received when plugged in.", lost_kw <= (1 - s.plugged) * s.max_kw),
        Constraint("none_away", "Nothing is received when away.", s.received_kw <= s.plugged * s.max_kw),
        Constraint(
            "threshold",
            (
                "An unsure period delivers no more than its duals allow. This follows from the rest, and "
                "speeds the search."
            ),
            kwh_per_kw * s.received_kw <= s.count_dual + s.possible_dual,
            where=unsure,
        ),
    )


@cache
def deterministic(*, site_limit: bool = False) -> Model:
    """DO-EV: plan for the expected availability."""
    constraints = (*battery(s.charge_kw), rating(s.max_kw * s.expected))
    model = Model("deterministic", s.VT, BATTERY_VARIABLES, cost, constraints)
    return model.subject_to(SITE_LIMIT) if site_limit else model


@cache
def robust(*, site_limit: bool = False, strict: bool = False) -> Model:
    """RO-EV: plan for each vehicle's worst availability. `strict` leaves out the two amendments."""
    constraints = (
        *battery(s.received_kw),
        rating(s.max_kw if strict else s.max_kw * s.possible),
        Constraint("guarantee", "The worst case covers the driving.", guaranteed_kwh >= required_kwh(strict)),
        *worst_case(),
    )
    variables = (*BATTERY_VARIABLES, s.plugged, s.received_kw, *DUAL_VARIABLES)
    model = Model("robust", s.VT, variables, cost, constraints)
    return model.subject_to(SITE_LIMIT) if site_limit else model


@cache
def real_time() -> Model:
    """The day as it really went, served from a purchase already made. The optimum is the deviation."""
    constraints = (
        *battery(s.charge_kw),
        rating(s.max_kw * s.available),
        Constraint("purchase", "The fleet takes no more than was bought.", fleet_kw <= s.bought_kw),
    )
    return Model("real-time", s.VT, BATTERY_VARIABLES, imbalance_kwh.sum(*s.VT), constraints)
