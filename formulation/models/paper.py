"""DO-EV, RO-EV and the real-time problem.

From Porras, Fernández-Blanco, Morales and Pineda, "Day-ahead Operation of an Aggregator of Electric
Vehicles via Optimization under Uncertainty".
"""

from dataclasses import replace
from functools import cache

from ..algebra import Dimension, Expression, Variable, given, maximum, minimum
from ..model import Constraint, Model
from ..worst_case import WorstCase
from . import symbols as s
from .extras import NO_EXTRAS, Extras
from .symbols import PERIOD, SITE, VEHICLE, WINDOW

BATTERY_VARIABLES = (s.charge_kw, s.stored_kwh, s.shortfall_kwh, s.surplus_kwh)
DUAL_VARIABLES = s.AVAILABILITY.duals

kwh_per_kw = s.kwh_per_kw
fleet_kw = s.charge_kw.sum(VEHICLE)
need_kwh = s.drive_kwh.sum(PERIOD)
unsure = s.possible - s.sure
imbalance_kwh = s.shortfall_kwh + s.surplus_kwh
drained_kwh = s.step_hours * (s.feed_kw / s.efficiency)

guaranteed_kwh = s.AVAILABILITY.value
(DUAL_FEASIBILITY,) = s.AVAILABILITY.dual_feasibility
attainable_kwh = kwh_per_kw * s.max_kw * maximum(s.min_periods, s.sure.sum(PERIOD))

# Windows part the day into intervals, so the rows stay totally unimodular.
_in_each_window = (s.in_window * s.plugged).sum(PERIOD) >= s.window_periods
BY_WINDOW = s.AVAILABILITY.subject_to(
    Constraint("windows", "It is plugged in often enough in each window.", _in_each_window)
)
_fewest_by_window = maximum(s.window_periods, (s.in_window * s.sure).sum(PERIOD)).sum(WINDOW)


def net_kw(extras: Extras) -> Expression:
    return s.charge_kw - s.feed_kw if extras.discharge else s.charge_kw


def kept_kwh(gained_kwh: Expression, extras: Extras) -> Expression:
    """What is left of the day's gain once the discharge is taken off."""
    return gained_kwh - drained_kwh.sum(PERIOD) if extras.discharge else gained_kwh


def cost(extras: Extras) -> Expression:
    total = (s.price * s.step_hours * net_kw(extras)).sum(*s.VT) + s.penalty * imbalance_kwh.sum(*s.VT)
    if extras.fee:
        total += (s.fee * s.step_hours * s.charge_kw).sum(*s.VT)
    if extras.wear:
        total += (s.wear * s.step_hours * s.feed_kw).sum(*s.VT)
    if extras.products:
        # Were it free at a negative price, nothing would keep the schedule flat, and the product would be overbought.
        unused_kw = s.flat_kw - net_kw(extras).sum(VEHICLE)
        total += (maximum(s.price, -s.price) * s.step_hours * unused_kw).sum(PERIOD)
    return total


def limits(extras: Extras) -> tuple[Constraint, ...]:
    """Export has a row of its own, which holds even if the vehicles that were to charge stay away."""
    rows = []
    if extras.site_limit:
        drawn_kw = net_kw(extras).sum(VEHICLE)
        rows.append(Constraint("site_limit", "The fleet stays within the site's limit.", drawn_kw <= s.site_limit_kw))
    if extras.site_limit and extras.discharge:
        rows.append(Constraint("export_limit", "So does its export.", s.feed_kw.sum(VEHICLE) <= s.site_limit_kw))
    if extras.sites:
        drawn_kw = net_kw(extras).sum_by(s.site_index, into=SITE)
        rows.append(within_sites("sites", "Each site stays within its own limit.", drawn_kw))
    if extras.sites and extras.discharge:
        fed_kw = s.feed_kw.sum_by(s.site_index, into=SITE)
        rows.append(within_sites("sites_export", "So does each site's export.", fed_kw))
    return tuple(rows)


def within_sites(name: str, description: str, site_kw: Expression) -> Constraint:
    return Constraint(name, description, site_kw <= s.limit_kw, where=given(s.limit_kw), priced=True)


def flat(purchase_kw: Expression) -> Constraint:
    same = purchase_kw == purchase_kw.shift(PERIOD)
    return Constraint("flat", "A market product is one flat power.", same, where=s.continues)


def discharging(share: Expression, extras: Extras) -> tuple[Constraint, ...]:
    """Discharge within a share of each period. Charging takes its time from the same share, so no binary is needed."""
    if not extras.discharge:
        return ()
    most_kw = s.max_discharge_kw
    turns = most_kw * s.charge_kw + s.max_kw * s.feed_kw <= s.max_kw * most_kw * share
    return (
        Constraint("feed_rating", "Discharging stays within its rating.", s.feed_kw <= most_kw * share, where=most_kw),
        Constraint("turns", "Charging and discharging share the plugged-in time.", turns, where=most_kw * share),
    )


def battery(power_kw: Expression, extras: Extras = NO_EXTRAS) -> tuple[Constraint, ...]:
    """The battery through a day that is a cycle: the first period follows the last."""
    inflow_kwh = kwh_per_kw * power_kw - s.drive_kwh + s.shortfall_kwh - s.surplus_kwh
    if extras.discharge:
        inflow_kwh -= drained_kwh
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


def most_kwh(extras: Extras) -> Expression:
    """The most that the charger can be sure to deliver."""
    return kwh_per_kw * s.max_kw * maximum(s.min_periods, _fewest_by_window) if extras.windows else attainable_kwh


def required_kwh(strict: bool, extras: Extras = NO_EXTRAS) -> Expression:
    """What the worst case must deliver. Amended, no vehicle is asked for more than it can be guaranteed."""
    return need_kwh if strict else minimum(need_kwh, most_kwh(extras))


def worst_case(uncertainty: WorstCase = s.AVAILABILITY) -> tuple[Constraint, ...]:
    """The lower level, as primal and dual feasibility and strong duality, with z = c·α made linear."""
    lost_kw = s.charge_kw - s.received_kw
    rows = (
        *uncertainty.over,
        *uncertainty.dual_feasibility,
        uncertainty.strong_duality((kwh_per_kw * s.received_kw).sum(PERIOD)),
        Constraint("no_gain", "No more is received than was bought.", lost_kw >= 0),
        Constraint("no_loss", "All is received when plugged in.", lost_kw <= (1 - s.plugged) * s.max_kw),
        Constraint("none_away", "Nothing is received when away.", s.received_kw <= s.plugged * s.max_kw),
    )
    if uncertainty not in (s.AVAILABILITY, BY_WINDOW):  # the cut holds only for sets of counts from below
        return rows
    allowed_kwh = s.count_dual + s.possible_dual
    if uncertainty is BY_WINDOW:
        allowed_kwh += (s.in_window * BY_WINDOW.duals[-1]).sum(WINDOW)
    description = (
        "An unsure period delivers no more than its duals allow. This follows from the rest, and speeds the search."
    )
    return *rows, Constraint("threshold", description, kwh_per_kw * s.received_kw <= allowed_kwh, where=unsure)


def deterministic(extras: Extras = NO_EXTRAS, *, site_limit: bool = False) -> Model:
    """DO-EV: plan for the expected availability."""
    return _deterministic(replace(extras, site_limit=True) if site_limit else extras)


def robust(
    extras: Extras = NO_EXTRAS, *, site_limit: bool = False, strict: bool = False, uncertainty: WorstCase | None = None
) -> Model:
    """RO-EV: plan for each vehicle's worst availability. `strict` leaves out the two amendments.

    `uncertainty` is `symbols.AVAILABILITY` with rows of your own. Its corners must be whole, as those of counts over
    intervals are: the worst case is held in binaries.
    """
    usual = BY_WINDOW if extras.windows else s.AVAILABILITY
    return _robust(replace(extras, site_limit=True) if site_limit else extras, strict, uncertainty or usual)


@cache
def _deterministic(extras: Extras) -> Model:
    constraints = (*battery(s.charge_kw, extras), rating(s.max_kw * s.expected), *discharging(s.expected, extras))
    return _on_the_grid("deterministic", BATTERY_VARIABLES, constraints, extras)


@cache
def _robust(extras: Extras, strict: bool, uncertainty: WorstCase) -> Model:
    covered = kept_kwh(uncertainty.value, extras) >= required_kwh(strict, extras)
    constraints = (
        *battery(s.received_kw, extras),
        rating(s.max_kw if strict else s.max_kw * s.possible),
        # Selling only in sure periods leaves the worst case, and so its dual, as they are.
        *discharging(s.sure, extras),
        Constraint("guarantee", "The worst case covers the driving.", covered),
        *worst_case(uncertainty),
    )
    variables = (*BATTERY_VARIABLES, s.plugged, s.received_kw, *uncertainty.duals)
    return _on_the_grid("robust", variables, constraints, extras)


def _on_the_grid(name: str, variables: tuple[Variable, ...], rows: tuple[Constraint, ...], extras: Extras) -> Model:
    """The vehicles' own variables and rows, with what they pay and what they share."""
    dims: tuple[Dimension, ...] = (*s.VT, SITE) if extras.sites else s.VT
    if extras.discharge:
        variables += (s.feed_kw,)
    rows += limits(extras)
    if extras.products:
        variables += (s.flat_kw,)
        covered = net_kw(extras).sum(VEHICLE) <= s.flat_kw
        rows += (flat(s.flat_kw), Constraint("covered", "The purchase covers the fleet's net power.", covered))
    used = {dim for row in rows for node in row.residual.walk() for dim in node.dims}
    dims += tuple(sorted(used - set(dims), key=lambda dim: dim.name))  # those of the uncertainty set
    return Model(name, dims, variables, cost(extras), rows)


@cache
def real_time() -> Model:
    """The day as it really went, served from a purchase already made. The optimum is the deviation."""
    constraints = (
        *battery(s.charge_kw),
        rating(s.max_kw * s.available),
        Constraint("purchase", "The fleet takes no more than was bought.", fleet_kw <= s.bought_kw),
    )
    return Model("real-time", s.VT, BATTERY_VARIABLES, imbalance_kwh.sum(*s.VT), constraints)
