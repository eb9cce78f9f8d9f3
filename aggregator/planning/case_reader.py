"""From the content of a case file to a case, with every number checked."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from datetime import UTC, datetime, tzinfo
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..clock import FIRST_YEAR, LAST_YEAR, find_zone
from ..errors import InputError, listed, shown
from ..forecasting.scenarios import scenario_data
from ..formulation import Array
from ..settings import PENALTY_PER_KWH
from .case import Case
from .case_arrays import restored
from .case_fields import (
    CASE_FIELDS,
    FORECAST_DIMS,
    FORMAT,
    LIMIT,
    MAX_PERIODS,
    REQUIRED,
    RESERVED,
    VEHICLE_FIELDS,
    Field,
    continues,
)

_OTHER_KEYS = {
    *("format", "method", "strict_paper", "start", "timezone", "market_timezone", "market_step", "currency"),
    *("synthetic", "sites", "scenarios", "forecast", "vehicles", "dimensions", "parameters"),
}


def read_content(name: str, content: Mapping[str, Any]) -> Case:
    def error(problem: str) -> InputError:
        return InputError(f"{name}: {problem}.")

    if content.get("format", 1) not in [kind(known) for known in range(1, FORMAT + 1) for kind in (int, str)]:
        raise error(f"it is in format {shown(content['format'])}, and this release reads up to {FORMAT}. Upgrade evagg")
    if "vehicles" in content or content.keys().isdisjoint(("model", "parameters")):
        return CaseReader(name, content).case()
    if not isinstance(content.get("model"), str):
        raise error("without vehicles, model must be the name of a registered model")
    notes = _unused(name, content.keys() - {"format", "model", "dimensions", "parameters"})
    return Case(restored(content, xr.Dataset(), error), name=name, notes=notes, model=content["model"])


def _unused(name: str, keys: set[str]) -> tuple[str, ...]:
    return (f"{name}: these keys are not used: {listed(sorted(keys))}.",) if keys else ()


class CaseReader:
    """Of a fleet's case."""

    def __init__(self, name: str, content: Mapping[str, Any]) -> None:
        self.name, self.content = name, content
        by_period = content.get("bought_kw") or content.get("price_per_kwh")
        if not isinstance(by_period, list) or not 1 <= len(by_period) <= MAX_PERIODS:
            raise self.error(f"price_per_kwh (in a replay, bought_kw) must list 1 to {MAX_PERIODS:,} periods")
        self.periods = len(by_period)
        self.vehicles = self.objects(content.get("vehicles"), "vehicles")
        self.sites = [] if content.get("sites") is None else self.objects(content["sites"], "sites", may_be_empty=True)
        self.site_numbers = {name: number for number, name in enumerate(self.ids(self.sites, "site"))}

    def case(self) -> Case:
        content = self.content
        ids = self.ids(self.vehicles, "vehicle")
        labels = [f"vehicle '{shown(name)}': " for name in ids]
        data = xr.Dataset({"penalty_per_kwh": PENALTY_PER_KWH}, {"vehicle": pd.Index(ids, name="vehicle")})
        for key, field in CASE_FIELDS.items():
            if content.get(key) is not None or key in REQUIRED:
                data[key] = (("period",) if field.by_period else (), self.numbers([content], key, field, [""])[0])
        for key, field in VEHICLE_FIELDS.items():
            if key in (*REQUIRED, "initial_kwh") or any(key in vehicle for vehicle in self.vehicles):
                data[key] = (
                    ("vehicle", "period")[: 1 + field.by_period],
                    self.numbers(self.vehicles, key, field, labels),
                )
        self.require_consistent(data, labels)
        if "discharge_kw" in data and not data["discharge_kw"].any():
            data = data.drop_vars("discharge_kw")
        data = data.assign(self.limits(labels)).assign(self.products(float(data["step_hours"])))
        if content.get("scenarios") is not None:
            data = data.assign(self.scenarios())
        data = restored(content, data.assign(self.forecast()), self.error)
        unknown = content.keys() - {*CASE_FIELDS, *_OTHER_KEYS}
        unknown |= set[str]().union(*self.vehicles) - {*VEHICLE_FIELDS, "id", "site"}
        unknown |= set[str]().union(*self.sites) - {"id", "limit_kw"}
        if not isinstance(content.get("method"), str | None):
            raise self.error("method must be a method's name")
        start, zone = self.start()
        return Case(
            data,
            start=start,
            zone=zone,
            market=self.market(),
            currency=shown(content.get("currency") or "", 8),
            method=content.get("method"),
            strict_paper=content.get("strict_paper") is True,
            synthetic=content.get("synthetic") is True,
            name=self.name,
            notes=_unused(self.name, unknown),
        )

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.name}: {problem}.")

    def objects(self, value: Any, key: str, *, may_be_empty: bool = False) -> list[dict[str, Any]]:
        if (
            not isinstance(value, list)
            or not (value or may_be_empty)
            or not all(isinstance(each, dict) for each in value)
        ):
            raise self.error(f"{key} must be a list of objects, and not empty")
        return value

    def ids(self, owners: list[dict[str, Any]], kind: str) -> list[str]:
        for number, owner in enumerate(owners, 1):
            if not isinstance(owner.get("id"), str | int):
                raise self.error(f"{kind} number {number} has no id. Give it one, as text")
        ids = [str(owner["id"]) for owner in owners]
        for name, times in Counter(ids).most_common(1):
            if times > 1:
                raise self.error(f"{times} {kind}s have the id '{shown(name)}'. Give each its own")
        return ids

    def numbers(self, owners: list[Any], key: str, field: Field, labels: list[str]) -> Array:
        """One key of many objects, as an array. Only on a fault is it gone through object by object."""
        values = [owner.get(key) for owner in owners]
        if field.blank is not None:
            values = [self.filled(value, field) for value in values]

        def as_array(some: list[Any]) -> Array | None:
            try:
                array = np.array(some)
            except ValueError:
                return None
            if array.dtype.kind not in "biuf" or array.shape[1:] != ((self.periods,) if field.by_period else ()):
                return None
            array = array.astype(float)
            in_range = (array >= field.lowest) & (array <= field.highest) & (not field.whole or array == array.round())
            if field.blank is not None:
                in_range |= np.isclose(array, field.blank, rtol=0, atol=0, equal_nan=True)
            return array if in_range.all() else None

        if (array := as_array(values)) is not None:
            return array
        at = next(position for position, value in enumerate(values) if as_array([value]) is None)
        kind = "whole number" if field.whole else "number"
        wanted = f"a list of {self.periods} {kind}s" if field.by_period else f"a {kind}"
        fault = "is missing; it " if values[at] is None else ""
        raise self.error(f"{labels[at]}{key} {fault}must be {wanted} from {field.lowest:,.4g} to {field.highest:,.12g}")

    def filled(self, value: Any, field: Field) -> Any:
        if value is None:
            return [field.blank] * self.periods if field.by_period else field.blank
        return [field.blank if each is None else each for each in value] if isinstance(value, list) else value

    def site_index(self, owners: list[dict[str, Any]], labels: list[str]) -> list[int]:
        for owner, label in zip(owners, labels, strict=True):
            if owner.get("site") is not None and str(owner["site"]) not in self.site_numbers:
                known = f"it has {listed(self.site_numbers)}" if self.sites else "there are none"
                raise self.error(
                    f"{label}the site '{shown(owner['site'])}' is not in sites ({known}). Add it, or mend the name"
                )
        return [-1 if owner.get("site") is None else self.site_numbers[str(owner["site"])] for owner in owners]

    def limits(self, labels: list[str]) -> xr.Dataset:
        site_index = self.site_index(self.vehicles, labels)
        if not self.sites:
            return xr.Dataset()
        limit_kw = self.numbers(
            self.sites, "limit_kw", LIMIT, [f"site '{shown(name)}': " for name in self.site_numbers]
        )
        return xr.Dataset(
            {"limit_kw": (("site", "period"), limit_kw), "site_index": ("vehicle", site_index)},
            {"site": pd.Index(list(self.site_numbers), name="site")},
        )

    def products(self, step_hours: float) -> dict[str, Any]:
        if self.content.get("market_step") is None:
            return {}
        minutes = float(self.numbers([self.content], "market_step", Field(False, 1, 1500), [""])[0])
        periods = minutes / 60 / step_hours
        if abs(periods - round(periods)) > 1e-6 * periods:
            raise self.error(f"market_step must be a whole number of periods, which last {60 * step_hours:g} minutes")
        return {"continues": ("period", continues(self.periods, step_hours, minutes))} if round(periods) > 1 else {}

    def forecast(self) -> dict[str, Any]:
        stored = {} if self.content.get("forecast") is None else self.content["forecast"]
        if not isinstance(stored, dict):
            raise self.error("forecast must be an object")
        sizes, data = {"period": self.periods, "site": len(self.sites)}, {}
        shapes = {tuple(sizes[dim] for dim in dims): dims for dims in FORECAST_DIMS}
        for name, value in stored.items():
            if name in RESERVED:
                raise self.error(f"forecast may not hold {name}. Give that in its own place")
            try:
                array = np.array(value)
                array = array if array.dtype.kind in "biuf" else array.astype(float)
                data[name] = (shapes[array.shape], array)
            except (ValueError, TypeError, KeyError):
                raise self.error(
                    f"{shown(name)} in forecast must be a number, a list of {self.periods}, or a list for each site"
                ) from None
        return data

    def require_consistent(self, data: xr.Dataset, labels: list[str]) -> None:
        faults = {
            "min_kwh is above max_kwh": data["min_kwh"] > data["max_kwh"],
            "initial_kwh is below min_kwh": data["initial_kwh"] < data["min_kwh"],
            "initial_kwh is above max_kwh": data["initial_kwh"] > data["max_kwh"],
        }
        if {"lower", "upper", "min_periods"} <= set(data):
            faults["lower is above upper"] = (data["lower"] > data["upper"]).any("period")
            faults["min_periods is more than upper allows"] = data["min_periods"] > data["upper"].sum("period")
        for problem, found in faults.items():
            if found.any():
                raise self.error(f"{labels[found.values.argmax()]}{problem}. Mend one of the two")

    def scenarios(self) -> xr.Dataset:
        scenarios = self.objects(self.content["scenarios"], "scenarios")
        labels = [f"scenario {number}: " for number in range(1, len(scenarios) + 1)]
        groups, places = [], []
        for scenario, label in zip(scenarios, labels, strict=True):
            sessions = self.objects(scenario.get("sessions"), f"{label}sessions", may_be_empty=True)
            sessions = sessions or [{"need_kwh": 0, "window_kw": [0] * self.periods}]
            need_kwh = self.numbers(sessions, "need_kwh", Field(False, 0, 1e9), [label] * len(sessions))
            groups.append((need_kwh, self.numbers(sessions, "window_kw", Field(True, 0, 1e9), [label] * len(sessions))))
            places.append(self.site_index(sessions, [label] * len(sessions)))
        weight = self.numbers(scenarios, "weight", Field(False, 0, 1), labels)
        if not self.sites:
            return scenario_data(weight, groups)
        groups, session_site = _aligned(groups, places)
        return scenario_data(weight, groups).assign(session_site=("session", session_site))

    def market(self) -> tzinfo | None:
        name = self.content.get("market_timezone")
        if not isinstance(name, str | None):
            raise self.error("market_timezone must be like Europe/Brussels")
        return None if name is None else find_zone(name)

    def start(self) -> tuple[int | None, tzinfo]:
        if self.content.get("start") is None:
            return None, UTC
        try:
            start = datetime.fromisoformat(self.content["start"])
            if start.tzinfo is None or not FIRST_YEAR <= start.year < LAST_YEAR:
                raise ValueError
            zone = self.content.get("timezone")
            # A case without a named zone keeps its offset, which is written back as UTC+01:00.
            return int(start.timestamp()), find_zone(zone) if zone and not zone.startswith("UTC") else start.tzinfo
        except (ValueError, TypeError, AttributeError):
            raise self.error("start must be like 2026-01-31T00:00:00+01:00, and timezone like Europe/Oslo") from None


def _aligned(groups: list[tuple[Array, Array]], places: list[list[int]]) -> tuple[list[tuple[Array, Array]], list[int]]:
    """The sessions in slots that have the same site in every scenario, and the site of each slot."""
    slots: dict[tuple[int, int], int] = {}
    chosen = []
    for sites in places:
        earlier = pd.Series(sites).groupby(sites).cumcount()
        chosen.append([slots.setdefault(key, len(slots)) for key in zip(sites, earlier, strict=True)])
    aligned = []
    for (need_kwh, window_kw), own in zip(groups, chosen, strict=True):
        needs, windows = np.zeros(len(slots)), np.zeros((len(slots), window_kw.shape[1]))
        needs[own], windows[own] = need_kwh, window_kw
        aligned.append((needs, windows))
    return aligned, [site for site, _ in slots]
