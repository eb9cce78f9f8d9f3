"""RO-EV for one vehicle, measured in units of its threshold.

The worst case keeps the unsure periods that charge up to some threshold θ, and removes those above it. The
paper's linearisation bounds θ by the rating, and on a tight battery that leaves a gap which branching cannot
close. Divide every power and energy by θ, and the link to the binaries is exact: z ≤ α. The cost becomes a
ratio, cost / θ over 1 / θ, which a few rounds of Dinkelbach's method minimise.
"""

from dataclasses import replace
from functools import cache

from ..algebra import Add, Expression, Parameter, Relation, Scale, Unary, Variable, as_expression
from ..model import Constraint, Model
from . import paper
from . import symbols as s
from .extras import Extras
from .symbols import PERIOD

RANGE = 100
"""`in_threshold_units` covers θ from the rating down to this many times less; `low_threshold` the rest."""

cost_to_beat = Parameter("cost_to_beat", "r", (), "The lowest cost found so far")
per_kw = Variable("per_kw", "u", s.V, "One over the threshold, 1/kW", lower=0)

_WORST_CASE = {row.name for row in paper.worst_case()} - {"sure", "possible"}


@cache
def in_threshold_units(extras: Extras, strict: bool) -> Model:
    """The optimum is below zero exactly if a plan with such a threshold costs less than `cost_to_beat`."""
    robust, lost, away = paper.robust(extras, strict=strict), s.charge_kw - s.received_kw, 1 - s.plugged
    gained_kwh = paper.kept_kwh((paper.kwh_per_kw * s.received_kw).sum(PERIOD), extras)
    scaled = [
        *paper.battery(s.received_kw, extras),
        *paper.discharging(s.sure, extras),
        *(row for row in robust.constraints if row.name == "rating"),
        Constraint("covered", "", gained_kwh >= paper.required_kwh(strict)),
        Constraint("floor", "", s.stored_kwh >= s.min_kwh),
        Constraint("ceiling", "", s.stored_kwh <= s.max_kwh),
    ]
    rows = (
        *(
            replace(row, relation=Relation(_scaled(row.residual), row.relation.sense, as_expression(0)))
            for row in scaled
        ),
        *(row for row in paper.worst_case() if row.name not in _WORST_CASE),
        Constraint("count", "", s.plugged.sum(PERIOD) == s.min_periods),
        Constraint("highest", "", s.max_kw * per_kw >= 1),
        Constraint("lowest", "", s.max_kw * per_kw <= RANGE),
        Constraint("kept", "", s.received_kw <= s.plugged, where=1 - s.sure),
        Constraint("removed", "", lost >= paper.unsure * away),
        Constraint("no_loss", "", lost <= RANGE * away),
    )
    unbounded = replace(s.stored_kwh, lower=None, upper=None)
    variables: tuple[Variable, ...] = (
        s.charge_kw,
        unbounded,
        s.shortfall_kwh,
        s.surplus_kwh,
        s.plugged,
        s.received_kw,
        per_kw,
    )
    if extras.discharge:
        variables += (s.feed_kw,)
    return Model("in-threshold-units", s.VT, variables, robust.objective - cost_to_beat * per_kw.sum(), rows)


@cache
def low_threshold(extras: Extras, strict: bool) -> Model:
    """Feasible exactly if a plan with a threshold near zero costs no more than `cost_to_beat`."""
    robust = paper.robust(extras, strict=strict)
    low = Constraint("low", "", RANGE * s.count_dual <= paper.kwh_per_kw * s.max_kw)
    return robust.subject_to(low, Constraint("better", "", robust.objective <= cost_to_beat))


def _scaled(expression: Expression) -> Expression:
    """Every constant term times 1 / θ, to go with variables that are in units of θ."""
    if expression.is_data:
        return expression * per_kw
    if isinstance(expression, Add):
        return Add(tuple(map(_scaled, expression.terms)))
    return (
        replace(expression, operand=_scaled(expression.operand))
        if isinstance(expression, Scale | Unary)
        else expression
    )
