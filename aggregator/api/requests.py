"""The groups of options that several verbs take."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..backends import Progress
from ..inputs import Reading, Sources
from ..inputs.grid.files import by_site
from ..options import BY_SITE, Group, Section, about, described, option
from ..output import Destination, Folder

HISTORY = about("FILE", "Charging sessions or trips. May be repeated.", repeats=True)
PRICES = about(
    "FILE", "Day-ahead prices: a file, a folder or a zip. May be repeated. A fixed --tariff needs none.", repeats=True
)
FLEET = about("FILE", "Each vehicle's charger and battery.")


@dataclass(frozen=True, kw_only=True)
class Writing(Group):
    out: Folder | None = option(None, "DIR", "Write the results to this folder.")

    def destination(self) -> Destination | None:
        verb = type(self).__name__.removesuffix("Request").lower()
        return None if self.out is None else Destination(Path(self.out), verb, input_paths(self))

    @property
    def used(self) -> dict[str, Any]:
        """The options as JSON can hold them, for a summary's record of its settings."""
        values = {each.name: getattr(self, each.name) for each, _ in described(type(self))}
        return {name: _plain(value) for name, value in values.items() if name != "progress"}


@dataclass(frozen=True, kw_only=True)
class Watching(Group):
    progress: Progress | None = option(None, None, "Called with the work done and the work in all.", is_flag=False)


@dataclass(frozen=True, kw_only=True)
class Accounting(Reading):
    section = Section.READING

    set_aside: Folder | None = option(
        None, "FILE", "Lists the rows not used. The command's default: in --out, or evagg-set-aside.csv."
    )


@dataclass(frozen=True)
class Files(Group):
    history: Sources = field(metadata=HISTORY)
    prices: Sources | None = field(default=None, metadata=PRICES)
    fleet: Sources | None = field(default=None, metadata=FLEET)


def input_paths(request: Group) -> tuple[Path, ...]:
    """Every file or folder that the request names for reading."""
    paths: list[Path] = []
    for each, told in described(type(request)):
        if told.metavar in ("FILE", "FILE...", "CASE.json", BY_SITE) and each.name not in ("out", "set_aside"):
            value = getattr(request, each.name)
            sources = value if isinstance(value, list | tuple) else [value]
            if told.metavar == BY_SITE:
                sources = [source for _, source in by_site(value)]
            paths += (Path(source) for source in sources if isinstance(source, str | PathLike))
    for site in (getattr(request, "site", None) or {}).values():
        paths += (Path(each) for each in (site.get("tariff"), site.get("meter", {}).get("file")) if each)
    return tuple(paths)


def _plain(value: object) -> Any:
    if isinstance(value, np.generic):
        return _plain(value.item())
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, PathLike):
        return str(Path(value))
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, pd.DataFrame | pd.Series):
        return f"<{type(value).__name__} of {len(value):,} rows>"
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [_plain(each) for each in value]
    # A time zone has a key; a backend, a method and a case have a name.
    return str(getattr(value, "key", None) or getattr(value, "name", f"<{type(value).__name__}>"))
