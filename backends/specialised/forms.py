"""Recognise the paper's vehicle in a model's own rows. Of that alone the closed forms know anything."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Literal

import numpy as np

from evagg.formulation import Constraint, Model, Problem, models
from evagg.formulation.models import Extras, paper, relaxations
from evagg.formulation.models import symbols as s
from evagg.formulation.structure import signature, structure

_LARGE = 1e15
# The least, the most, and whether it is whole.
_ASSUMED = {
    **{each.name: (0, 1, True) for each in (s.sure, s.possible)},
    **{each.name: (0, 1, False) for each in (s.expected, s.available)},
    **{each.name: (0, _LARGE, False) for each in (s.max_kw, s.max_discharge_kw, s.drive_kwh)},
    **{each.name: (-_LARGE, _LARGE, False) for each in (s.min_kwh, s.max_kwh)},
    s.min_periods.name: (0, _LARGE, True),
    s.efficiency.name: (1e-9, 1, False),
    s.step_hours.name: (1e-9, _LARGE, False),
}


@dataclass(frozen=True)
class Form:
    kind: Literal["deterministic", "robust", "real-time"]
    discharge: bool = False
    strict: bool = False
    guarantees: bool = False
    """Whether the need must be met at any price. Otherwise the penalty may be paid instead."""

    @property
    def is_robust(self) -> bool:
        return self.kind == "robust"

    @property
    def extras(self) -> Extras:
        return Extras(discharge=self.discharge)

    @property
    def model(self) -> Model:
        """The vehicles with nothing to link them, and with power free: a tariff prices that."""
        return _model(self)

    def suits(self, problem: Problem) -> bool:
        """Whether the data is of the kind that the algorithms assume. A count that is not whole is not."""
        for parameter in self.model.parameters:
            if parameter.name in _ASSUMED:
                lowest, highest, whole = _ASSUMED[parameter.name]
                array, (least, most) = problem[parameter], problem.extremes(parameter)
                if not lowest <= least <= most <= highest:
                    return False
                if whole and array.dtype.kind == "f" and (array != np.rint(array)).any():
                    return False
        return True

    def vehicles(self, problem: Problem, penalty: float) -> Problem:
        """In arrays of vehicles by periods. A replay is the deterministic model, on the day as it went."""
        if self.kind != "real-time":
            return with_penalty(problem, penalty).on(self.model)
        went = replace(problem, parameters={**problem.parameters, s.expected.name: problem[s.available]})
        return replace(self, kind="deterministic").vehicles(went, penalty)


def with_penalty(problem: Problem, penalty: float) -> Problem:
    return replace(problem, parameters={**problem.parameters, s.penalty.name: np.full(problem.shape(()), penalty)})


@lru_cache(maxsize=64)
def form_of(model: Model) -> tuple[Form | None, tuple[Constraint, ...]]:
    """The form whose variables the vehicles have, with all of its rows; and the vehicles' further rows."""
    own = structure(model, s.VEHICLE)
    discharge = any(variable.name == s.feed_kw.name for variable in own.own_variables)
    variables, rows = set(map(signature, own.own_variables)), {row: signature(row) for row in own.own_rows}
    for form in (
        Form("robust", discharge, guarantees=True),
        Form("deterministic", discharge),
        Form("robust", discharge, guarantees=True, strict=True),
        Form("robust", discharge),
        Form("real-time"),
    ):
        its_variables, its_rows = _signatures(form)
        if variables == its_variables and its_rows <= set(rows.values()):
            return form, tuple(row for row, said in rows.items() if said not in its_rows)
    return None, own.own_rows


@cache
def _model(form: Form) -> Model:
    if form.is_robust:
        model = models.robust(form.extras, strict=form.strict)
        model = model if form.guarantees else relaxations.without_guarantee(model)
    else:
        model = models.real_time() if form.kind == "real-time" else models.deterministic(form.extras)
    rows = structure(model, s.VEHICLE).own_rows
    return replace(model, objective=s.penalty * paper.imbalance_kwh.sum(), constraints=rows)


@cache
def _signatures(form: Form) -> tuple[set[Hashable], set[Hashable]]:
    return set(map(signature, form.model.variables)), set(map(signature, form.model.constraints))
