"""From the records of any number of files to one history, in which each name is one car."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...clock import DAY, MAX_SPAN_YEARS, local_date
from ...domain.history import History, sorting
from ...errors import InputError, counted, listed
from ...formulation import Array
from ..parsing.ledger import Ledger, RowStatus
from .doubts import doubtful_records
from .names import one_spelling
from .overlaps import clashes, lanes, repeats, shared_groups
from .records import Records

# Past these shares of a whole history, clashes are how it is kept, and no rare repeat.
_CLASHING_VEHICLES, _CLASHING_CHARGERS = 0.05, 0.01


class _Origins:
    """The file and line of each record, by its place among all that were read."""

    def __init__(self, parts: Sequence[Records]) -> None:
        self.names = [part.file for part in parts]
        self.files = np.repeat(np.arange(len(parts)), [len(part.lines) for part in parts])
        self.lines = np.concatenate([part.lines for part in parts])

    def place(self, row: int | np.intp) -> str:
        return f"{self.names[self.files[row]]}, line {self.lines[row]}"

    def record_merged(self, rows: Array, reason: str, ledger: Ledger) -> None:
        for file in np.unique(self.files[rows]):
            ledger.record(self.names[file], self.lines[rows[self.files[rows] == file]], RowStatus.MERGED, reason)


def combine(parts: Sequence[Records], zone: tzinfo, ledger: Ledger) -> History:
    if other := next((part for part in parts if part.is_sampled != parts[0].is_sampled), None):
        raise InputError(f"Only one of {parts[0].file} and {other.file} is a survey. Give one kind of history.")
    if other := next((part for part in parts if part.kind != parts[0].kind), None):
        raise InputError(f"{parts[0].file} holds {parts[0].kind}, and {other.file} {other.kind}. Give one kind.")
    origins = _Origins(parts)
    if not len(origins.lines):
        why = f"no row that can be used. {ledger.describe()}" if ledger.entries else "no rows under its header."
        raise InputError(f"{parts[0].file} has {why} Export it again.")
    history, rows = _in_order(_unsorted(parts, zone, ledger), np.arange(len(origins.lines)))
    if parts[0].is_sampled:
        return history
    _require_span(history, origins, rows)
    if (again := repeats(history.vehicle, history.start, history.end, history.amount)).any():
        chargers = _chargers(parts)[rows]
        again &= chargers == np.roll(chargers, 1)
        # Two rows of one file that name nobody may be two cars, however alike they are.
        files, is_nameless = origins.files[rows], (history.vehicles == "")[history.vehicle]
        again &= ~is_nameless | (files != files[np.maximum.accumulate(np.arange(len(again)) * ~again)])
        origins.record_merged(rows[again], "that repeat another exactly", ledger)
        history, rows = history.take(~again), rows[~again]
    overlapping = history.overlapping()
    if history.vehicles[0] == "" or (history.kind == "sessions" and overlapping.any()):
        history, rows = _told_apart(history, rows, parts, ledger)
        overlapping = history.overlapping()
    origins.record_merged(rows[overlapping], "that overlap an earlier one of the same vehicle", ledger)
    later = np.flatnonzero(overlapping)
    for row in later[
        (history.start[later] == history.start[later - 1]) & (history.end[later] == history.end[later - 1])
    ][:1]:
        ledger.note(
            f"{origins.place(rows[row])}: another row has the same vehicle and times, and the "
            "amounts of such rows were added. If one corrects the other, remove that other."
        )
    for record, doubt in doubtful_records(history):
        ledger.note(f"{origins.place(rows[record])}: {doubt}")
    return history


def _unsorted(parts: Sequence[Records], zone: tzinfo, ledger: Ledger) -> History:
    start, end, amount = (np.concatenate([getattr(p, name) for p in parts]) for name in ("start", "end", "amount"))
    names = _categories(parts, [part.who.names for part in parts])
    stated_end = None
    if any(part.stated_end is not None for part in parts):
        stated_end = np.concatenate(
            [np.full(len(p.lines), np.nan) if p.stated_end is None else p.stated_end for p in parts]
        )
    site = _categories(parts, [p.site for p in parts]) if any(p.site is not None for p in parts) else None
    chargers = [part.who.chargers for part in parts]
    socket = _categories(parts, chargers) if any(each is not None for each in chargers) else None
    codes, vehicles = one_spelling(names.categories, ledger).factorize()
    vehicle = codes.astype(np.int32)[names.codes]
    return History(
        parts[0].kind, zone, vehicles.rename("vehicle"), vehicle, start, end, amount, stated_end, site, socket=socket
    )


def _categories(parts: Sequence[Records], columns: Sequence[pa.DictionaryArray | None]) -> pd.Categorical:
    """Sorted, with "" for the files that have no such column."""
    blank = pa.array([""])
    names = pa.concat_arrays([blank if each is None else each.dictionary for each in columns]).unique().sort()
    codes = [
        np.zeros(len(part.lines), np.int32)
        if each is None
        else pc.index_in(each.dictionary, names).take(each.indices).to_numpy()
        for part, each in zip(parts, columns, strict=True)
    ]
    return pd.Categorical.from_codes(np.concatenate(codes), pd.Index(names.to_pandas()), validate=False)


def _chargers(parts: Sequence[Records]) -> Array:
    """A number for each record's charger; -1 where none is known."""
    chargers = _categories(parts, [part.who.chargers for part in parts])
    return np.where(chargers == "", -1, chargers.codes)


def _in_order(history: History, rows: Array) -> tuple[History, Array]:
    order = sorting(history.vehicle, history.start, history.end, history.amount)
    return history.take(order), rows[order]


def _require_span(history: History, origins: _Origins, rows: Array) -> None:
    first, last = history.start.argmin(), history.end.argmax()
    if history.end[last] - history.start[first] > MAX_SPAN_YEARS * 366 * DAY:
        raise InputError(
            f"The history runs from {history.first_date} ({origins.place(rows[first])}) to "
            f"{local_date(history.end[last], history.zone)} ({origins.place(rows[last])}), past the limit of "
            f"{MAX_SPAN_YEARS} years. Check those dates, or give --date-order."
        )


def _told_apart(history: History, rows: Array, parts: Sequence[Records], ledger: Ledger) -> tuple[History, Array]:
    """Where one name stands for several cars at once, the second is `name #2`, and so on."""
    vehicle, is_nameless = history.vehicle, (history.vehicles == "")[history.vehicle]
    several = _several_cars(history, is_nameless, rows, parts)
    apart = is_nameless | several[vehicle]
    if not apart.any():
        return history, rows
    names = pd.Series(history.vehicles.take(vehicle[apart]))
    sites = "" if history.site is None else pd.Series(history.site[apart]).astype(str) + " "
    names = names.where(~is_nameless[apart], (sites + pd.Series("unnamed", names.index)).str.strip())
    number = pd.Series(lanes(pd.factorize(names)[0], history.start[apart], history.end[apart]) + 1)
    codes, made_up = pd.factorize(names.where((number == 1) & ~is_nameless[apart], names + " #" + number.astype(str)))
    vehicles = history.vehicles.append(made_up).unique().sort_values().rename("vehicle")
    renumbered = vehicles.get_indexer(history.vehicles)[vehicle]
    renumbered[apart] = vehicles.get_indexer(made_up)[codes]
    if is_nameless.all():
        ledger.note(
            f"{parts[0].file} names no vehicle, user or charger, so its records were given made-up names. "
            "If a column names them, give --columns vehicle=..."
        )
    elif is_nameless.any():
        ledger.note(f"Nobody is named in {counted(int(is_nameless.sum()), 'session')}. They were given made-up names.")
    if several.any():
        ledger.note(
            f"Sessions of {listed(history.vehicles[several], int(several.sum()))} overlap as those of one car cannot. "
            "They were kept apart, as 'name #2' and so on. If a column tells the cars apart, give --columns vehicle=..."
        )
    return _in_order(
        replace(history, vehicles=vehicles, vehicle=renumbered, is_anonymous=bool(is_nameless.all())), rows
    )


def _several_cars(history: History, is_nameless: Array, rows: Array, parts: Sequence[Records]) -> Array:
    """By vehicle: whether it clashes with itself often, or is on two chargers at once."""
    clashing, rival = clashes(history.vehicle, history.start, history.end)
    clashing &= ~is_nameless
    chargers, is_charger = _chargers(parts)[rows], np.concatenate([part.who.is_charger for part in parts])[rows]
    proven = clashing & (chargers != chargers[rival]) & (np.minimum(chargers, chargers[rival]) >= 0)
    for among, share, fewest in ((is_charger, _CLASHING_CHARGERS, 1), (~is_charger, _CLASHING_VEHICLES, 5)):
        if (clashing & among).sum() >= max(fewest, share * among.sum()):
            proven |= clashing & among
    return np.asarray(shared_groups(history.vehicle, clashing, rival) | (np.bincount(history.vehicle, proven) > 0))
