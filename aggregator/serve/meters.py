"""What each site's building draws, by its live meter."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..clock import DAY
from ..domain.grid import Grid
from ..domain.site import Load
from .clock import quarter_of
from .store import Store, StoreError

STALE_SECONDS = 300
_REMEMBERED_DAYS = 35
_RISE_KW, _FALL_KW = 0.1, 1.0


class Meter:
    def __init__(self, site: str, store: Store) -> None:
        self._site, self._store = site, store
        self.load_kw, self.read_at = 0.0, 0
        self._amps: tuple[float, ...] | None = None
        self._decided: Load | None = None
        self._quarter, self._sum_kw, self._count = 0, 0.0, 0
        self._highest_kw: float | None = None
        self._highest_amps: float | None = None
        self._recall()

    def is_stale(self, now: int) -> bool:
        """A site whose meter has never been posted has none."""
        return self._highest_kw is not None and now - self.read_at > STALE_SECONDS

    def loads(self, grid: Grid, row: int, now: int) -> tuple[Load, Load]:
        """Now, and the highest: by the live meter, by a file that covers now, or else the highest of either."""
        site = grid.connections[row]
        stated_kw = 0.0 if site.load is None else max(float(np.nanmax(site.load.values)), 0.0)
        highest = Load(max(self._highest_kw or 0.0, stated_kw))
        if self._highest_amps is not None:
            even_amps = stated_kw * 1000 / 3 / grid.volts * (1 + grid.line_margin)
            highest = highest._replace(amps=(max(self._highest_amps, even_amps),) * 3)
        if self._highest_kw is not None:
            return highest if self.is_stale(now) else Load(self.load_kw, self._amps), highest
        known_kw = np.nan if site.load is None else float(site.known_load_kw(np.array([now, now + 1]))[0])
        return highest if np.isnan(known_kw) else Load(known_kw), highest

    def circuit_loads(self, now: int) -> tuple[dict[str, Load], dict[str, Load]]:
        """The same, by name, for the site's circuits that have a meter."""
        return {}, {}

    def for_a_decision(self, grid: Grid, row: int, now: int) -> Load | None:
        """None where there is no building."""
        is_live = self._highest_kw is not None and not self.is_stale(now)
        self._decided = Load(self.load_kw, self._amps) if is_live else None
        has_one = self._highest_kw is not None or grid.connections[row].load is not None
        return self.loads(grid, row, now)[0] if has_one else None

    def alerts(self, grid: Grid, row: int, now: int) -> list[str]:
        load, highest = self.loads(grid, row, now)
        if load is not highest or (self._highest_kw is None and grid.connections[row].load is None):
            return []
        return [
            f"The meter of '{self._site}' is silent, so the building counts with its highest load, "
            f"{highest.kw:.1f} kW. Post its readings to /api/meter."
        ]

    def wants_a_decision(self, now: int) -> bool:
        """Any rise does, since it may pass a limit. A small fall can wait."""
        then = self._decided
        if self._highest_kw is None or self.is_stale(now):
            return then is not None
        if then is None or (then.amps is None) != (self._amps is None):
            return True
        lines_kw = [0.23 * (new - old) for new, old in zip(self._amps or (), then.amps or (), strict=True)]
        return any(not -_FALL_KW < change < _RISE_KW for change in (self.load_kw - then.kw, *lines_kw))

    def read(self, now: int, load_kw: float, amps: Sequence[float] | None) -> None:
        if (quarter := quarter_of(now)) != self._quarter:
            self._quarter, self._sum_kw, self._count = quarter, 0.0, 0
            self._recall()
        self.load_kw, self._amps, self.read_at = load_kw, None if amps is None else tuple(amps), now
        self._sum_kw, self._count = self._sum_kw + load_kw, self._count + 1
        self._highest_kw = max(self._highest_kw or 0.0, load_kw)
        if amps is not None:
            self._highest_amps = max(self._highest_amps or 0.0, *amps)
        with suppress(StoreError):  # the reading counts all the same
            self._store.write(
                """INSERT INTO quarters (site, quarter, building_kw, highest_kw, highest_amps) VALUES (?, ?, ?, ?, ?)
                ON CONFLICT (site, quarter) DO UPDATE SET building_kw = excluded.building_kw,
                    highest_kw = max(coalesce(highest_kw, 0), excluded.highest_kw),
                    highest_amps = max(coalesce(highest_amps, 0), excluded.highest_amps)""",
                *(self._site, quarter, self._sum_kw / self._count, max(load_kw, 0), amps and max(amps)),
            )

    def _recall(self) -> None:
        """The highest of the weeks before the last reading, however long ago that was."""
        ((self._highest_kw, self._highest_amps),) = self._store.rows(
            """SELECT max(highest_kw), max(highest_amps) FROM quarters WHERE site = ?1 AND quarter >
                (SELECT max(quarter) FROM quarters WHERE site = ?1 AND highest_kw IS NOT NULL) - ?2""",
            *(self._site, _REMEMBERED_DAYS * DAY),
        )
