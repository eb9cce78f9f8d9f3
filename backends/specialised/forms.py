"""Recognise the paper's models, of which alone the closed forms know anything."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import numpy as np

from evagg.formulation import Model, Problem, models
from evagg.formulation.models import Extras, relaxations
from evagg.formulation.models import symbols as s

_LARGE = 1e15
# The least, the most, and whether it is whole.
_ASSUMED = {
    **{each.name: (0, 1, True) for each in (s.sure, s.possible)},
    **{each.name: (0, 1, False) for each in (s.expected, s.available)},
    **{each.name: (0, _LARGE, False) for each in (s.max_kw, s.max_discharge_kw, s.drive_kwh, s.penalty)},
    **{each.name: (-_LARGE, _LARGE, False) for each in (s.min_kwh, s.max_kwh, s.site_limit_kw, s.bought_kw)},
    s.min_periods.name: (0, _LARGE, True),
    s.efficiency.name: (1e-9, 1, False),
    s.step_hours.name: (1e-9, _LARGE, False),
}


@dataclass(frozen=True)
class Form:
    kind: Literal["deterministic", "robust", "real-time"]
    extras: Extras
    strict: bool = False
    guarantees: bool = False
    """Whether the need must be met at any price. Otherwise the penalty may be paid instead."""
    tightened: bool = False
    """Whether the model has further rows. Lower bounds then still hold, but solutions may not."""

    @property
    def is_robust(self) -> bool:
        return self.kind == "robust"

    @property
    def model(self) -> Model:
        if not self.is_robust:
            return models.real_time() if self.kind == "real-time" else models.deterministic(self.extras)
        robust = models.robust(self.extras, strict=self.strict)
        return robust if self.guarantees else relaxations.without_guarantee(robust)

    def apart(self, problem: Problem) -> Problem:
        """The vehicles with nothing to tie them together, in arrays of vehicles by periods."""
        model = replace(self, extras=self.extras.apart).model
        arrays = {p.name: problem[p].reshape(problem[p].shape[:2]) for p in model.parameters}
        return Problem(model, {dim: problem.sizes[dim] for dim in s.VT}, arrays)


def form_for(problem: Problem) -> Form | None:
    """None too if the data is not of the kind that the algorithms assume, such as a count that is not whole."""
    if (form := form_of(problem.model)) is None:
        return None
    for parameter in problem.model.parameters:
        if parameter.name in _ASSUMED:
            lowest, highest, whole = _ASSUMED[parameter.name]
            array, (least, most) = problem[parameter], problem.extremes(parameter)
            if not lowest <= least <= most <= highest:
                return None
            if whole and array.dtype.kind == "f" and (array != np.rint(array)).any():
                return None
    return form if all(problem.sizes.values()) else None


@lru_cache(maxsize=64)
def form_of(model: Model) -> Form | None:
    """Models are compared by their text, since one that was sent to a worker is a copy."""
    extras = Extras.of({parameter.name for parameter in model.parameters})
    if extras.windows or model.maximises:
        return None
    candidates = (
        Form("deterministic", extras),
        Form("robust", extras, guarantees=True),
        Form("robust", extras, guarantees=True, strict=True),
        Form("robust", extras),
        Form("real-time", Extras()),
    )
    for form in (each for each in candidates if each.model is model):
        return form
    core, rows = _core(model), _rows(model)
    for form in candidates:
        if _core(form.model) == core and rows >= (own := _rows(form.model)):
            return replace(form, tightened=rows != own)
    return None


def _rows(model: Model) -> set[str]:
    return {repr((row.name, row.relation, row.where)) for row in model.constraints}


def _core(model: Model) -> str:
    return repr((model.dims, model.variables, model.objective))
