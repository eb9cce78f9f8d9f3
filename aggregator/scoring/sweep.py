"""Backtest over the values of the dials, to see what each one costs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from ..errors import InputError, shown
from ..methods import Method, moved_by, own_dials
from ..options import flag_of
from ..results import Result
from ..settings import Settings
from .backtest import Backtest, Run, cheapest

Variation: TypeAlias = str | Sequence[str] | Mapping[str, Sequence[float]]

MAX_POINTS = 200
AS_WELL_SERVED = 0.001
"""The share of the need by which a connection may fall behind the best, unless --missing-share says."""


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Result):
    glance = ("start", "days", "vehicles", "points")

    backtest: Backtest
    dials: Sequence[str]
    files: tuple[Path, ...] = ()

    @property
    def notes(self) -> tuple[str, ...]:
        return self.backtest.notes

    @property
    def points(self) -> pd.DataFrame:
        """One row for each method and setting. A dial that does not move the method is blank."""
        return pd.DataFrame(self._points()).astype(dict.fromkeys(self.dials, float))

    @property
    def baseline(self) -> str:
        """What every point's saving is against."""
        settings = self.backtest.settings
        values = {
            dial: getattr(settings, dial) for dial in ("site_limit_kw", "connection_kw", "fee") if dial in self.dials
        }
        terms = [
            f"with {flag_of(dial)} {value:g}" if value else f"without {flag_of(dial)}" for dial, value in values.items()
        ]
        return f"charging on arrival {' and '.join(terms)}".strip()

    @property
    def sizing(self) -> str | None:
        """The dial that is a limit, if one is."""
        return next((dial for dial in ("connection_kw", "site_limit_kw") if dial in self.dials), None)

    @property
    def connection(self) -> dict[str, Any] | None:
        """The cheapest of the limits that give the service asked for, so that none wins by starving the cars."""
        if (dial := self.sizing) is None:
            return None
        scores, most = self.backtest.scores, self.backtest.settings.missing_share
        if most is None:
            most = min(each.totals["missing_share"] for each in scores) + AS_WELL_SERVED
        serving = [each for each in scores if each.totals["missing_share"] <= most + 1e-9]
        if not serving:
            blank = (dial, "method", "market_cost", "missing_share", "point", f"smallest_{dial}")
            return {**dict.fromkeys(blank), "most_missing_share": most}
        best = min(cheapest(serving), key=lambda each: getattr(each.run.settings, dial))
        return {
            dial: getattr(best.run.settings, dial),
            "method": best.run.method.name,
            "market_cost": best.totals["market_cost"],
            "missing_share": best.totals["missing_share"],
            "point": scores.index(best),
            f"smallest_{dial}": min(getattr(each.run.settings, dial) for each in serving),
            "most_missing_share": most,
        }

    @property
    def summary(self) -> dict[str, Any]:
        files = list(map(str, self.files))
        return {
            **self.backtest.window,
            "vary": list(self.dials),
            "baseline": self.baseline,
            "points": self._points(),
            "connection": self.connection,
            "left_out": dict(self.backtest.left_out),
            "notes": list(self.notes),
            "files": files,
        }

    def _points(self) -> list[dict[str, Any]]:
        rows = []
        for score in self.backtest.scores:
            method, settings = score.run
            values = {dial: _value(settings, dial) if method.name in moved_by()[dial] else None for dial in self.dials}
            row = {"method": method.name, **values, **score.totals, **self.backtest.baselines.costs}
            # `missing_share` is a dial as well as a score. Where it is varied, the dial keeps the name.
            rows.append({**row, **values, "missed_share": score.totals["missing_share"]})
        return rows


def read_variation(vary: Variation) -> dict[str, list[float]]:
    """From `name=1,2,3`, several of those, or a mapping."""
    if isinstance(vary, Mapping):
        given: list[tuple[str, Sequence[Any]]] = list(vary.items())
    else:
        given = [
            (text.partition("=")[0], text.partition("=")[2].split(","))
            for text in ([vary] if isinstance(vary, str) else vary)
        ]
    dials: dict[str, list[float]] = {}
    for spelled, values in given or [("", [])]:
        name = spelled.strip().lstrip("-").replace("-", "_")
        if name not in moved_by():
            known = ", ".join(dial.replace("_", "-") for dial in moved_by())
            raise InputError(f"--vary has no dial '{shown(spelled)}'. Choose from: {known}.")
        try:
            numbers = [float(value) for value in values or [""]]
        except ValueError:
            raise InputError(f"--vary {spelled} needs numbers. Write it as {spelled}=1,2,3.") from None
        dials[name] = list(dict.fromkeys(dials.get(name, []) + [int(n) if n.is_integer() else n for n in numbers]))
    if math.prod(map(len, dials.values())) > MAX_POINTS:
        raise InputError(f"--vary gives more combinations than the limit of {MAX_POINTS}. Give fewer values.")
    return dials


def runs_over(dials: Mapping[str, Sequence[float]], methods: Sequence[Method], settings: Settings) -> list[Run]:
    moved = moved_by()
    if idle := [dial for dial in dials if not any(method.name in moved[dial] for method in methods)]:
        raise InputError(
            f"--vary {idle[0].replace('_', '-')} moves only {', '.join(moved[idle[0]])}. Add that to --method."
        )
    if not settings.v2g and (idle := [dial for dial in dials if dial in ("wear", "depth_kwh")]):
        raise InputError(f"--vary {idle[0].replace('_', '-')} moves only cars that discharge. Give --v2g too.")
    is_certain = (
        settings.departures == "real"
        and settings.needs != "unknown"
        and not (settings.site_limit_kw or settings.connection_kw)
    )
    if is_certain and (idle := [dial for dial in dials if dial in ("missing_price", "missing_share")]):
        raise InputError(
            f"--vary {idle[0].replace('_', '-')} moves nothing while departures are known. Give --departures stated, "
            "or unknown."
        )
    if "windows" in dials and settings.uncertainty != "windows":
        raise InputError("--vary windows moves nothing without --uncertainty windows. Give that too.")
    runs = []
    for method in methods:
        own = [dial for dial in dials if method.name in moved[dial]]
        for values in product(*(dials[dial] for dial in own)):
            runs.append(Run(method, _turned(settings, dict(zip(own, values, strict=True)))))
    return runs


def _value(settings: Settings, dial: str) -> Any:
    return own_dials()[dial].value(settings) if dial in own_dials() else getattr(settings, dial)


def _turned(settings: Settings, values: dict[str, Any]) -> Settings:
    own = {name: values.pop(name) for name in own_dials() if name in values}
    return replace(settings, **values, dials={**(settings.dials or {}), **own} or None)
