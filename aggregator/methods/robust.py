"""RO-EV, the paper's robust model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..formulation import Model, models
from ..planning import diagnosis
from ..planning.case import Case
from ..planning.method import Look
from .by_vehicle import ByVehicle


class Robust(ByVehicle):
    name = "robust"
    description = "each car's worst availability"
    dials = ("weeks", "sure_share", "possible_share", "k_margin", "windows")
    look = Look("#0072B2", "-", "o")

    def model(self, case: Case) -> Model:
        extras = models.Extras.of(case.data)
        return models.robust(
            replace(extras, windows=True) if case.uncertainty == "windows" else extras, strict=case.strict_paper
        )

    def lacking(self, case: Case, missing: list[str]) -> str:
        if "window_periods" in missing:
            return f"{case.name} has no counts by window. Make the case with `evagg plan --uncertainty windows`."
        return super().lacking(case, missing)

    def explain(self, case: Case) -> tuple[str, dict[str, Any]] | None:
        return diagnosis.beyond_guarantee(case) or diagnosis.beyond_limits(case)
