"""`convert`."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import pandas as pd

from ..domain.inputs import zero_price_notes
from ..errors import InputError, listed, shown
from ..inputs import Ledger, Reading, Sources, read_history, read_prices
from ..inputs.parsing.named import refuse_unused, unused_roles
from ..inputs.parsing.reading import HISTORY_ROLES, PRICE_ROLES
from ..options import Group, about, verb
from .common import account_for, warn
from .requests import Accounting


@dataclass(frozen=True)
class _Subject(Group):
    kind: str = field(metadata=about("prices|history", "What the files hold.", is_argument=True))
    files: Sources = field(metadata=about("FILE...", "The files.", is_argument=True, repeats=True))


@dataclass(frozen=True, kw_only=True)
class ConvertRequest(_Subject, Accounting):
    pass


@verb(ConvertRequest)
def convert(request: ConvertRequest) -> pd.DataFrame:
    """Exactly what was understood of `"prices"` or of a `"history"`, in the documented input layout."""
    kind, files, reading = request.kind, request.files, request.part(Reading)
    if kind == "prices":
        reading = _for_prices(reading)
        prices, ledger = read_prices(files, reading)
        frame, notes = prices.to_frame(), zero_price_notes(prices.zero_days())
    elif kind == "history":
        history, ledger = read_history(files, reading, needs_zone=False)
        frame, notes = history.merged().to_frame(), []
    else:
        raise InputError(f"Cannot convert '{shown(kind)}'. Choose prices or history.")
    _require_roles_used(reading, ledger)
    account_for([ledger], request)
    warn([*ledger.notes, *notes])
    return frame


def _for_prices(reading: Reading) -> Reading:
    """With no history in the run, a start or an end is the prices'."""
    named = reading.named_columns
    if _serves_both(reading):
        return reading
    spelled = {role: f"price_{role}" for role in ("start", "end") if f"price_{role}" not in named}
    return replace(reading, columns={spelled.get(role, role): name for role, name in named.items()})


def _serves_both(reading: Reading) -> bool:
    """The roles of a whole run, which reads both kinds."""
    named = reading.named_columns.keys()
    return bool(named & set(PRICE_ROLES) and named & set(HISTORY_ROLES) - {"start", "end"})


def _require_roles_used(reading: Reading, ledger: Ledger) -> None:
    unused = unused_roles(reading, [ledger])
    own = PRICE_ROLES if ledger.subject == "Prices" else HISTORY_ROLES
    others = [role for role in unused if role not in own] if _serves_both(reading) else []
    refuse_unused([role for role in unused if role not in others], reading, [ledger])
    if others:
        ledger.note(f"--columns {listed(others)}: not used here, being for the other kind of file.")
