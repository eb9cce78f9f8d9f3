"""Recognise the paper's models, of which alone the closed forms know anything."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

from evagg.formulation import Model, Problem, models
from evagg.formulation.models import Extras, relaxations
from evagg.formulation.models import symbols as s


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


@lru_cache(maxsize=64)
def form_of(model: Model) -> Form | None:
    """Models are compared by their text, since one that was sent to a worker is a copy."""
    extras = Extras.of({parameter.name for parameter in model.parameters})
    candidates = (
        Form("deterministic", extras),
        Form("robust", extras, guarantees=True),
        Form("robust", extras, guarantees=True, strict=True),
        Form("robust", extras),
        Form("real-time", Extras()),
    )
    for form in (each for each in candidates if each.model is model):
        return form
    core, rows = _core(model), set(map(repr, model.constraints))
    for form in candidates:
        if _core(form.model) == core and rows >= (own := set(map(repr, form.model.constraints))):
            return replace(form, tightened=rows != own)
    return None


def _core(model: Model) -> str:
    return repr((model.dims, model.variables, model.objective))
