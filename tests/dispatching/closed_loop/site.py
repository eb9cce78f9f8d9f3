"""A car park: cars, their meters, and the currents in its cables. It shares no code with evagg."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from .stations import VOLTS, Station

ROUND_TRIP = 0.95**2
ROTATIONS = ("123", "231", "312")


@dataclass(eq=False)
class Visit:
    """Times are in seconds since 1970."""

    vehicle: str
    post: str
    socket: int
    phases: int
    max_kw: float
    need_kwh: float
    arrives: int
    says: int
    leaves: int
    appetite: float = 1.0
    """The share of what it is offered that the car draws."""
    transaction: int = 0
    imported_kwh: float = 0.0
    exported_kwh: float = 0.0
    lowest_kwh: float = 0.0
    offered_kw: float = 0.0
    power_kw: float = 0.0
    """Both in the last minute."""
    lacked_kwh: float | None = None
    """At the stated departure, if it was still there."""
    spurned_kwh: float = 0.0
    """Offered and not drawn since the last run, which that run could not know."""
    is_named: bool = False
    was_refused: bool = False
    """Whether the sender saw the last run's request for it fail."""

    @property
    def level_kwh(self):
        return self.imported_kwh - self.exported_kwh / ROUND_TRIP


class Fuses(NamedTuple):
    site_kw: float
    site_amps: float | None = None
    row_amps: float | None = None
    post_amps: float | None = None


@dataclass
class Site:
    """Posts of two sockets, each turned by a line from the last, on two rows."""

    stations: dict[str, Station]
    fuses: Fuses
    now: int
    plugged: list[Visit] = field(default_factory=list)
    fullest: Counter = field(default_factory=Counter)
    """For each kind of fuse, the highest share of it that was ever allowed, in either direction."""

    def wiring(self, post):
        """Its row, and the line on each terminal."""
        number = list(self.stations).index(post)
        return f"row-{number % 2}", ROTATIONS[number % 3]

    def allowed_kw(self, visit):
        allowed_kw = self.stations[visit.post].allowed_kw(visit.socket, self.now, visit.phases)
        return max(-visit.max_kw, min(allowed_kw, visit.max_kw))

    def measure(self):
        """Count each car with all that it is allowed, full or not."""
        loads = Counter()
        for visit in self.plugged:
            kw, (row, lines) = self.allowed_kw(visit), self.wiring(visit.post)
            loads["site_kw", kw > 0] += abs(kw)
            for line in lines[: visit.phases]:
                for fuse, name in (("site_amps", ""), ("row_amps", row), ("post_amps", visit.post)):
                    loads[fuse, name, line, kw > 0] += abs(kw) * 1000 / VOLTS / visit.phases
        for (fuse, *_), load in loads.items():
            if (most := getattr(self.fuses, fuse)) is not None:
                self.fullest[fuse] = max(self.fullest[fuse], load / most)

    def plug_in(self, visit):
        self.plugged.append(visit)
        self.stations[visit.post].transactions[visit.socket] = visit.transaction

    def pass_a_minute(self):
        self.measure()
        for visit in self.plugged:
            kwh, wanted_kwh = self.allowed_kw(visit) / 60, max(visit.need_kwh - visit.level_kwh, 0)
            visit.offered_kw, visit.power_kw = 60 * kwh, 60 * min(kwh, 0)
            if kwh > 0:
                drawn_kwh = min(kwh * visit.appetite, wanted_kwh)
                visit.power_kw = 60 * drawn_kwh
                visit.imported_kwh += drawn_kwh
                visit.spurned_kwh += min(kwh, wanted_kwh) - drawn_kwh
            else:
                visit.exported_kwh -= kwh  # the car does nothing to guard its own depth
            visit.lowest_kwh = min(visit.lowest_kwh, visit.level_kwh)
        self.now += 60
        for visit in list(self.plugged):
            if visit.says == self.now:
                visit.lacked_kwh = visit.need_kwh - visit.level_kwh
            if visit.leaves <= self.now:
                self.plugged.remove(visit)
                self.stations[visit.post].stop_transaction(visit.socket)
