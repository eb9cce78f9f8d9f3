"""`convert`."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from datetime import UTC
from typing import Any

import pandas as pd

from ..clock import timestamps
from ..domain.inputs import zero_price_notes
from ..errors import InputError, listed, shown
from ..inputs import Ledger, Reading, Sources, read_history, read_prices
from ..inputs.grid.meters import net_load, read_meters
from ..inputs.kinds import layout_of, unused_layouts
from ..inputs.layouts.layout import KINDS
from ..inputs.parsing.reading import HISTORY_ROLES, METER_ROLES, PRICE_ROLES, refuse_unused
from ..options import Group, about, one_of, option, verb
from .common import account_for, warn
from .requests import Accounting

_ROLES = {"history": HISTORY_ROLES, "prices": PRICE_ROLES, "meter": METER_ROLES}


@dataclass(frozen=True)
class _Subject(Group):
    kind: str = field(metadata=about("KIND", f"What the files hold: {one_of(list(_ROLES))}.", is_argument=True))
    files: Sources = field(metadata=about("FILE...", "The files.", is_argument=True, repeats=True))


@dataclass(frozen=True, kw_only=True)
class ConvertRequest(_Subject, Accounting):
    print_layout: bool = option(
        False,
        None,
        f"Print how one file is read, as TOML for --layout. KIND may also be {one_of(KINDS[len(_ROLES) :])}.",
    )


@verb(ConvertRequest)
def convert(request: ConvertRequest) -> Any:
    """Exactly what was understood of a `"history"`, `"prices"` or a `"meter"`, as a DataFrame in the plain layout.

    With `print_layout`, the text of the file's layout.
    """
    kind, files, reading = request.kind, request.files, request.part(Reading)
    if kind not in (KINDS if request.print_layout else _ROLES):
        others = f"or with --print-layout {one_of(KINDS[len(_ROLES) :])}"
        raise InputError(f"Cannot convert '{shown(kind)}'. Choose {one_of(list(_ROLES))}; {others}.")
    reading = _for_prices(reading) if kind == "prices" else reading
    warn(unused_layouts(kind, reading))
    if request.print_layout:
        return layout_of(kind, files, reading)
    notes = []
    if kind == "prices":
        prices, ledger = read_prices(files, reading)
        frame, notes = prices.to_frame(), zero_price_notes(prices.zero_days())
    elif kind == "history":
        history, ledger = read_history(files, reading, needs_zone=False)
        frame = history.merged().to_frame()
    else:
        frame, ledger = _meter(files, reading)
    _require_roles_used(kind, reading, ledger)
    account_for([ledger], request)
    warn([*ledger.notes, *notes])
    return frame


def _meter(files: Sources, reading: Reading) -> tuple[pd.DataFrame, Ledger]:
    ledger, zone = Ledger("Meter"), reading.clock or UTC
    parts = []
    for site, flows in pd.concat(read_meters(files, reading, ledger), ignore_index=True).groupby("site", sort=False):
        load = net_load(flows, site, zone, ledger)
        edges = {"start": timestamps(load.start, zone), "end": timestamps(load.end, zone)}
        parts.append(
            pd.DataFrame({**({"site": site} if site else {}), **edges, "load_kw": load.values.ravel().round(9)})
        )
    return pd.concat(parts, ignore_index=True), ledger


def _for_prices(reading: Reading) -> Reading:
    """With no history in the run, a start or an end is the prices'."""
    named = reading.named_columns
    if _are_for_a_run(reading):
        return reading
    spelled = {role: f"price_{role}" for role in ("start", "end") if f"price_{role}" not in named}
    return replace(reading, columns={spelled.get(role, role): name for role, name in named.items()})


def _are_for_a_run(reading: Reading) -> bool:
    """Whether the roles are those of several kinds of file."""
    named = reading.named_columns.keys() - {"start", "end"}
    return sum(bool(named & set(roles)) for roles in _ROLES.values()) > 1


def _require_roles_used(kind: str, reading: Reading, ledger: Ledger) -> None:
    own = _ROLES[kind] if _are_for_a_run(reading) else reading.named_columns
    refuse_unused(reading, [ledger], own)
    if others := [role for role in reading.named_columns if role not in ledger.roles_used]:
        ledger.note(f"--columns {listed(others)}: not used here, being for another kind of file.")
