"""Rows that a modeller might add to the paper's models, each sized by the plan that there would be without it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import xarray as xr

from evagg import backends
from evagg.formulation import Constraint, Model, Parameter, Variable
from evagg.formulation.models import symbols as s

_fleet_kw = s.charge_kw.sum(s.VEHICLE)
_CARBON = Parameter("carbon_kg_per_kwh", r"\gamma", s.T, "Synthetic carbon intensity, kg/kWh")
_PEAK = Variable("peak_kw", "p", (), "The fleet's highest power, kW", lower=0)
_PEAK_PRICE_PER_KW = 0.01


def limit(model: Model, data: xr.Dataset) -> tuple[Model, xr.Dataset]:
    """The case's own limit, as a row that evagg has never seen."""
    row = Constraint("mine", "The fleet stays within its connection.", _fleet_kw <= float(data["site_limit_kw"]))
    return model.subject_to(row), data


def ramp(model: Model, data: xr.Dataset) -> tuple[Model, xr.Dataset]:
    """A tenth of the free peak from one period to the next, up or down."""
    rise_kw, most_kw = _fleet_kw - _fleet_kw.shift(s.PERIOD), float(_free_kw(model, data).max()) / 10
    rows = Constraint("up", "", rise_kw <= most_kw), Constraint("down", "", rise_kw >= -most_kw)
    return model.subject_to(*rows), data


def carbon(model: Model, data: xr.Dataset) -> tuple[Model, xr.Dataset]:
    """A tenth less than the free plan emits, where the night's power is the dirtiest."""
    intensity = 0.3 + 0.15 * np.cos(np.linspace(0, 2 * np.pi, data.sizes["period"], endpoint=False) - 0.8)
    free_kg = float(intensity @ _free_kw(model, data).values * data["step_hours"])
    row = Constraint("carbon", "", (_CARBON * s.step_hours * _fleet_kw).sum() <= 0.9 * free_kg)
    return model.subject_to(row), data.assign({_CARBON.name: ("period", intensity)})


def peak(model: Model, data: xr.Dataset) -> tuple[Model, xr.Dataset]:
    below = model.subject_to(Constraint("top", "", _fleet_kw <= _PEAK))
    return below.minimise(model.objective + _PEAK_PRICE_PER_KW * _PEAK), data


def _free_kw(model: Model, data: xr.Dataset) -> xr.DataArray:
    values = backends.solve(model, data, outputs={"kw": s.charge_kw}).values
    assert values is not None
    return values["kw"].sum("vehicle")


OWN_ROWS: dict[str, Callable[[Model, xr.Dataset], tuple[Model, xr.Dataset]]] = {
    each.__name__: each for each in (limit, ramp, carbon, peak)
}
