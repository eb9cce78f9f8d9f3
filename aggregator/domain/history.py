"""A fleet's history: charging sessions or trips, as arrays sorted by vehicle and start."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import date, tzinfo
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from ..clock import local_date, timestamps
from ..formulation import Array

Kind: TypeAlias = Literal["sessions", "trips"]
_SPAN_SECONDS = 1 << 33  # longer than any history, so that one vehicle's times never reach the next one's


@dataclass(frozen=True, eq=False)
class History:
    kind: Kind
    zone: tzinfo
    vehicles: pd.Index
    """The names, sorted. Each has at least one record."""
    vehicle: Array
    """For each record, a position in `vehicles`."""
    start: Array
    end: Array
    amount: Array
    """Metered kWh of a session; km of a trip."""
    stated_end: Array | None = None
    """The departure that the driver stated, in seconds since 1970; NaN where none was."""
    site: pd.Categorical | None = None
    """The name of each record's site; "" where it has none."""
    is_anonymous: bool = False
    """The source names nobody, so `vehicles` are made up, and one of them is not the same car from day to day."""

    was_full: Array | None = None
    """Whether each car was full when it left, where that is known. If not, its amount is less than its need."""
    socket: pd.Categorical | None = None
    """Each session's charge point, with `/2` for its second connector; "" where that is not known."""

    @classmethod
    def empty(cls, zone: tzinfo) -> History:
        none = np.zeros(0, np.int64)
        return cls("sessions", zone, pd.Index([], dtype=object), none, none, none, np.zeros(0))

    def __len__(self) -> int:
        return len(self.vehicle)

    @cached_property
    def first_records(self) -> Array:
        """Where each vehicle's records begin."""
        return np.searchsorted(self.vehicle, np.arange(len(self.vehicles)))

    @property
    def first_date(self) -> date:
        return local_date(self.start.min(), self.zone)

    @property
    def last_date(self) -> date:
        return local_date(self.end.max() - 1, self.zone)

    def stated_ends(self, records: Array) -> Array:
        """NaN where the driver stated none."""
        return np.full(len(records), np.nan) if self.stated_end is None else self.stated_end[records]

    def sockets(self, records: Array, otherwise: Array) -> Array:
        named = otherwise if self.socket is None else np.asarray(self.socket[records], object)
        return np.where(named == "", otherwise, named)

    def take(self, records: Array) -> History:
        """Some records, by a mask or in their order. Vehicles left without any drop out."""
        vehicle = self.vehicle[records]
        present = np.bincount(vehicle, minlength=len(self.vehicles)) > 0
        renumbered = vehicle if present.all() else (present.cumsum() - 1)[vehicle]
        return replace(self, vehicles=self.vehicles[present], vehicle=renumbered, **self._columns_at(records))

    def _columns_at(self, records: Array) -> dict[str, Any]:
        columns = {
            name: getattr(self, name) for name in ("start", "end", "amount", "stated_end", "site", "was_full", "socket")
        }
        return {name: column[records] for name, column in columns.items() if column is not None}

    def known_at(self, moment: int) -> History:
        """Only what had ended by then. Merging comes after, so that a later record cannot hide an earlier."""
        return self.take(self.end <= moment).merged()

    def overlapping(self) -> Array:
        """Records that start before an earlier one of the same vehicle has ended."""
        shift = self.vehicle.astype(np.int64) * _SPAN_SECONDS
        overlaps = np.zeros(len(self), dtype=bool)
        overlaps[1:] = (self.start + shift)[1:] < np.maximum.accumulate(self.end + shift)[:-1]
        return overlaps

    def merged(self) -> History:
        return self.joined(self.overlapping())

    def joined(self, continues: Array) -> History:
        """Each record that `continues` becomes part of the one before: one span, with the amounts added.

        It keeps the site and the stated end of its first part, as they were known at plug-in.
        """
        if not continues.any():
            return self
        heads = np.flatnonzero(~continues)
        end, amount = np.maximum.reduceat(self.end, heads), np.add.reduceat(self.amount, heads)
        firsts = replace(self, vehicle=self.vehicle[heads], **self._columns_at(heads))
        return replace(firsts, end=end, amount=amount)

    def to_frame(self) -> pd.DataFrame:
        frame = pd.DataFrame(
            {
                "vehicle": self.vehicles.take(self.vehicle),
                "start": timestamps(self.start, self.zone),
                "end": timestamps(self.end, self.zone),
                "energy_kwh" if self.kind == "sessions" else "distance_km": self.amount,
            }
        )
        if self.stated_end is not None:
            stated = timestamps(np.nan_to_num(self.stated_end).astype(np.int64), self.zone)
            frame["stated_end"] = stated.where(~np.isnan(self.stated_end))
        if self.site is not None:
            frame["site"] = self.site.astype(str)
        return frame


def sorting(vehicle: Array, start: Array, end: Array, amount: Array) -> Array:
    """The order of a history's records. It does not depend on the order in which they came."""
    keys = vehicle.astype(np.int64) * _SPAN_SECONDS + start
    order = keys.argsort()
    same = np.diff(keys[order]) == 0
    tied = np.flatnonzero(np.append(same, False) | np.append(False, same))
    rows = order[tied]
    order[tied] = rows[np.lexsort((rows, amount[rows], end[rows], keys[rows]))]
    return order
