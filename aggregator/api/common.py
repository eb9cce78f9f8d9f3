"""What the verbs share: the account of the rows read, and warnings."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from pathlib import Path

import pandas as pd

from ..domain.inputs import Account
from ..forecasting.scenarios import SCENARIO_DAYS
from ..output import Content, Folder, csv_chunks, identities, replace_file
from .requests import Accounting, input_paths

SET_ASIDE = "set-aside.csv"
log = logging.getLogger("evagg")


def survey_dates(first: date, days: int, weeks: int) -> tuple[date, int]:
    """The dates for which a fleet must be drawn, should the history be a survey."""
    lead = max(7 * int(weeks), SCENARIO_DAYS + 2) + 1
    return first - timedelta(lead), lead + days + 1


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        log.warning(note)


def account_for(ledgers: Sequence[Account], request: Accounting) -> None:
    for ledger in ledgers:
        log.log(logging.WARNING if ledger.counts()["set_aside"] else logging.INFO, ledger.describe())
    if request.set_aside is not None and list_rows_not_used(ledgers, request.set_aside, input_paths(request)):
        log.info(f"The rows that were not used are listed in {request.set_aside}.")


def list_rows_not_used(ledgers: Sequence[Account], path: Folder, inputs: Iterable[Path]) -> bool:
    """Returns whether a list was written."""
    if (content := _rows_not_used(ledgers)) is None:
        return False
    if Path(path).is_file() and identities([Path(path)]) & identities(inputs):
        log.warning(f"{path} is an input, so the rows that were not used are not listed. Give another --set-aside.")
        return False
    replace_file(path, content, "--set-aside")
    return True


def set_aside_file(ledgers: Sequence[Account]) -> dict[str, Content | None]:
    return {} if (content := _rows_not_used(ledgers)) is None else {SET_ASIDE: content}


def _rows_not_used(ledgers: Sequence[Account]) -> Content | None:
    parts = [rows for ledger in ledgers if len(rows := ledger.rows_not_used())]
    return csv_chunks(pd.concat(parts).sort_values(["file", "line"], ignore_index=True)) if parts else None
