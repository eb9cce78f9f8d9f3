"""Easier models derived from the paper's: lower bounds on them, and reasons why they have no solution."""

from dataclasses import replace
from functools import cache
from typing import TypeVar

from ..algebra import Expression, Parameter, Variable, maximum
from ..model import Constraint, Model
from . import paper
from . import symbols as s
from .symbols import PERIOD

tracked = Parameter("tracked", r"\tau", s.V, "1 for a vehicle whose battery is followed through the day")
last_period = Parameter("last_period", r"\ell", s.T, "1 in the last period")
missing_kwh = Variable("missing_kwh", "m", s.V, "Guarantee that the site cannot carry, kWh", lower=0)
peak_kw = Variable("peak_kw", "p", (), "The fleet's highest power, kW", lower=0)

_BATTERY = {s.stored_kwh.name, s.plugged.name, s.received_kw.name}
_SLACKS = {s.shortfall_kwh.name, s.surplus_kwh.name}
_Family = TypeVar("_Family", Variable, Constraint)


def without_batteries(model: Model) -> Model:
    """Balance only the day's total of each vehicle that is not `tracked`.

    With none tracked, the real-time problem is a maximum flow and RO-EV is a linear programme.
    """

    def relaxed_variable(variable: Variable) -> Variable:
        if variable.name in _SLACKS:
            return _only(variable, maximum(tracked, last_period))
        return _only(variable, tracked) if variable.name in _BATTERY else variable

    def relaxed_constraint(row: Constraint) -> Constraint:
        used = {node.name for node in row.residual.walk() if isinstance(node, Variable)}
        return _only(row, tracked) if used & _BATTERY else row

    gained_kwh = paper.guaranteed_kwh if model.has_integers else (paper.kwh_per_kw * s.charge_kw).sum(PERIOD)
    daily_balance = Constraint(
        "daily_balance",
        "Over the whole day, the battery gains what it loses.",
        gained_kwh + (s.shortfall_kwh - s.surplus_kwh).sum(PERIOD) == paper.need_kwh,
        where=1 - tracked,
    )
    return replace(
        model,
        variables=tuple(map(relaxed_variable, model.variables)),
        constraints=(*map(relaxed_constraint, model.constraints), daily_balance),
    )


@cache
def least_missing() -> Model:
    """How much of the robust guarantee the site limit cannot carry."""
    # The small charge on power keeps the limit from binding in periods where it need not.
    objective = missing_kwh.sum() + 1e-5 * s.charge_kw.sum()
    constraints = (*_guarantee(paper.guaranteed_kwh + missing_kwh), paper.SITE_LIMIT)
    return Model("least-missing", s.VT, (s.charge_kw, *paper.DUAL_VARIABLES, missing_kwh), objective, constraints)


@cache
def least_peak() -> Model:
    """The lowest site limit that carries the robust guarantee."""
    peak = Constraint("peak", "The peak is the fleet's highest power.", paper.fleet_kw <= peak_kw)
    constraints = (*_guarantee(paper.guaranteed_kwh), peak)
    return Model("least-peak", s.VT, (s.charge_kw, *paper.DUAL_VARIABLES, peak_kw), peak_kw, constraints)


def _guarantee(covered_kwh: Expression) -> tuple[Constraint, ...]:
    guarantee = Constraint("guarantee", "The driving is covered.", covered_kwh >= paper.required_kwh(strict=False))
    return paper.rating(s.max_kw * s.possible), paper.DUAL_FEASIBILITY, guarantee


def _only(family: _Family, where: Expression) -> _Family:
    return replace(family, where=where if family.where is None else family.where * where)
