"""What a site's building draws, or whatever else shares a circuit with the cars, by its live meter."""

from __future__ import annotations

import math
import time
from contextlib import suppress

import numpy as np

from ..clock import DAY
from ..domain.fleet import VOLTS
from ..domain.grid import LINE_MARGIN, Grid
from ..domain.site import Load
from ..inputs.grid.sources import POSTED_STALE_SECONDS, LiveMeter
from .clock import quarter_of
from .store import Store, StoreError

_REMEMBERED_DAYS = 35
_RISE_KW, _FALL_KW = 0.1, 1.0
_READINGS_A_DECISION = 30
"""At least, where a source gives them. Load management follows each of them."""


class Meter:
    def __init__(self, name: str, store: Store) -> None:
        self.name, self._store = name, store
        self.described: LiveMeter | None = None
        self.circuits: dict[str, Meter] = {}
        """Of a site's: those of its circuits, by name."""
        self.load_kw, self.read_at = 0.0, 0
        self.amps: tuple[float, ...] | None = None
        self.trouble = ""
        """What its source did since the last reading."""
        self.highest_kw: float | None = None
        self.highest_at = 0
        self._highest_amps: float | None = None
        self._unknown, self._amps_per_kw = Load(0.0), 1000 / 3 / VOLTS * (1 + LINE_MARGIN)
        self._decided: Load | None = None
        self._rests_until = 0.0
        self._quarter, self._sum_kw, self._count = 0, 0.0, 0
        self._recall()

    def describe(self, grid: Grid, described: LiveMeter | None, whole: Load) -> None:
        """Until it has been read once, the building may take the `whole` of the connection."""
        self.described, self._amps_per_kw = described, 1000 / 3 / grid.volts * (1 + grid.line_margin)
        self._unknown = whole if described is not None and math.isnan(described.highest_kw) else Load(0.0)

    @property
    def is_live(self) -> bool:
        return self.described is not None or self.highest_kw is not None or self.read_at > 0

    @property
    def is_unknown(self) -> bool:
        return self.highest_kw is None and self._unknown.kw > 0

    def is_stale(self, now: int) -> bool:
        """One that was neither declared nor ever posted is no meter, and so never stale."""
        patience = POSTED_STALE_SECONDS if self.described is None else self.described.stale_seconds
        return self.is_live and abs(now - self.read_at) > patience

    def loads(self, grid: Grid, row: int, now: int) -> tuple[Load, Load]:
        """Of a site, now and at its highest: by the live meter, by a file that covers now, or the highest of either."""
        site = grid.connections[row]
        if site.load is None and not self.is_live:
            present, highest = (sum(each.kw for each in loads.values()) for loads in self.circuit_loads(now))
            return Load(present), Load(highest)
        if site.load is None:
            return self._loads(now)
        stated_kw = max(float(np.nanmax(site.load.values)), 0.0)
        if self.is_live:
            return self._loads(now, stated_kw)
        known_kw = float(site.known_load_kw(np.array([now, now + 1]))[0])
        stated = Load(stated_kw)
        return stated if np.isnan(known_kw) else Load(known_kw), stated

    def circuit_loads(self, now: int) -> tuple[dict[str, Load], dict[str, Load]]:
        """The same, by name, for the site's circuits that have a meter."""
        both = {name: each._loads(now) for name, each in self.circuits.items()}
        return {name: each[0] for name, each in both.items()}, {name: each[1] for name, each in both.items()}

    def for_a_decision(self, grid: Grid, row: int, now: int) -> Load | None:
        """None where there is no building."""
        for each in (self, *self.circuits.values()):
            each._decided = Load(each.load_kw, each.amps) if each.is_live and not each.is_stale(now) else None
            if each.described is not None and each.described.source is not None:
                each._rests_until = time.monotonic() + _READINGS_A_DECISION * min(
                    each.described.source.interval_seconds, 2
                )
        has_one = self.is_live or self.circuits or grid.connections[row].load is not None
        return self.loads(grid, row, now)[0] if has_one else None

    def wants_a_decision(self, now: int) -> bool:
        """Any rise does, since it may pass a limit. A small fall can wait."""
        then = self._decided
        if any(each.wants_a_decision(now) for each in self.circuits.values()):
            return True
        if not self.is_live or self.is_stale(now):
            return then is not None
        if then is None or (then.amps is None) != (self.amps is None):
            return True
        lines_kw = [0.23 * (new - old) for new, old in zip(self.amps or (), then.amps or (), strict=True)]
        has_moved = any(not -_FALL_KW < change < _RISE_KW for change in (self.load_kw - then.kw, *lines_kw))
        return has_moved and time.monotonic() >= self._rests_until

    def read(self, now: int, load: Load) -> None:
        if (quarter := quarter_of(now)) != self._quarter:
            self._quarter, self._sum_kw, self._count = quarter, 0.0, 0
            self._recall()
        (self.load_kw, self.amps), self.read_at, self.trouble = load, now, ""
        self._sum_kw, self._count = self._sum_kw + load.kw, self._count + 1
        if self.highest_kw is None or load.kw > self.highest_kw:
            self.highest_kw, self.highest_at = max(load.kw, 0.0), quarter
        if load.amps is not None:
            self._highest_amps = max(self._highest_amps or 0.0, *load.amps)
        with suppress(StoreError):  # the reading counts all the same
            self._store.write(
                """INSERT INTO quarters (site, quarter, building_kw, highest_kw, highest_amps) VALUES (?, ?, ?, ?, ?)
                ON CONFLICT (site, quarter) DO UPDATE SET building_kw = excluded.building_kw,
                    highest_kw = max(coalesce(highest_kw, 0), excluded.highest_kw),
                    highest_amps = coalesce(
                        max(highest_amps, excluded.highest_amps), highest_amps, excluded.highest_amps)""",
                *(self.name, quarter, self._sum_kw / self._count, max(load.kw, 0), load.amps and max(load.amps)),
            )

    def strike(self, moment: int) -> bool:
        """Forget the readings of that quarter-hour, which are kept as one. Gives whether there were any."""
        where, keys = "WHERE site = ? AND quarter = ? AND highest_kw IS NOT NULL", (self.name, quarter_of(moment))
        if not self._store.rows(f"SELECT 1 FROM quarters {where}", *keys):
            return False
        self._store.write(
            f"UPDATE quarters SET building_kw = NULL, highest_kw = NULL, highest_amps = NULL {where}", *keys
        )
        if quarter_of(moment) == self._quarter:
            self._sum_kw, self._count, self.load_kw, self.amps, self.read_at = 0.0, 0, 0.0, None, 0
        self._recall()
        return True

    def _loads(self, now: int, stated_kw: float = 0.0) -> tuple[Load, Load]:
        if self.described is not None and self.described.highest_kw > stated_kw:
            stated_kw = self.described.highest_kw
        highest = Load(max(self.highest_kw or 0.0, stated_kw))
        if self.is_unknown and not stated_kw:
            highest = self._unknown
        elif self._highest_amps is not None:
            highest = highest._replace(amps=(max(self._highest_amps, stated_kw * self._amps_per_kw),) * 3)
        return highest if self.is_stale(now) else Load(self.load_kw, self.amps), highest

    def _recall(self) -> None:
        """The highest of the weeks before the last reading, however long ago that was."""
        recent = """FROM quarters WHERE site = ?1 AND quarter >
            (SELECT max(quarter) FROM quarters WHERE site = ?1 AND highest_kw IS NOT NULL) - ?2"""
        keys = self.name, _REMEMBERED_DAYS * DAY
        ((self.highest_kw, self.highest_at),) = self._store.rows(f"SELECT max(highest_kw), quarter {recent}", *keys)
        ((self._highest_amps,),) = self._store.rows(f"SELECT max(highest_amps) {recent}", *keys)
