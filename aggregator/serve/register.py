"""A session's energy, from a register that may fall, leap, stand still or change its scale.

A charger may mix its meter's lifetime total with a count from the session's start. So each run of readings that follow
on from each other, at a pace that the socket can deliver, is a *series* of its own. The first is the one that began
the session, and only a stop on that one is trusted.
"""

from __future__ import annotations

from enum import StrEnum

from ..clock import HOUR
from .models import MAX_SESSION_KWH, Series, Session

_MARGIN = 1.25  # over the rating, for a high voltage
_STEP_KWH = 1.0  # some registers count in whole kWh
_SKEW_SECONDS = 120
_JITTER_KWH, _UNMETERED_KWH = 0.05, 0.2
_LIFETIME_KWH = 50  # from here on, a value that fits in another unit is no coincidence
_MOST_SERIES = 4
_UNTIMED_HOURS = 12


class Doubt(StrEnum):
    """Why a session's energy is no fact."""

    NO_START = "its start was not measured"
    NO_END = "its end was not measured"
    BROKEN = "its register fell or leapt"
    TOO_FAST = "more than the rating allows in the time"
    BELOW_POWER = "less than its power readings add up to"
    MATCHED = "its stop fits several sessions"


class Register:
    def __init__(self, session: Session, max_kw: float) -> None:
        # A rating may be a mere default, which the meter has outdone.
        self._session, self._max_kw = session, max(max_kw, session.power_kw or 0.0)
        self._series = list(session.series)
        if not self._series and (first_kwh := session.first_register_kwh) is not None:
            self._series = [Series(first_kwh, first_kwh + session.energy_kwh, session.read_at)]

    def begin(self, kwh: float) -> float | None:
        """With the value at the start, which may come late. Gives the energy so far, if that is news."""
        session, late_kwh = self._session, self._session.first_register_kwh
        if late_kwh is None:
            session.first_register_kwh = session.last_register_kwh = kwh
            session.doubt = "" if session.doubt == Doubt.NO_START else session.doubt
        elif session.doubt == Doubt.NO_START and 0 <= late_kwh - kwh <= self._most_kwh(
            session.started, session.read_at
        ):
            self._series = [each._replace(zero_kwh=each.zero_kwh - late_kwh + kwh) for each in self._series]
            session.first_register_kwh, session.doubt, session.series = kwh, "", tuple(self._series)
            return session.energy_kwh + late_kwh - kwh
        return None

    def read(self, kwh: float, at: int) -> float | None:
        """The energy so far, or None if that value says nothing of it."""
        session = self._session
        if not self._series:
            session.first_register_kwh, self._series = kwh, [Series(kwh, kwh, at)]
            session.doubt = Doubt.NO_START if at > session.started + 5 else session.doubt
        if (found := self._following(kwh, at)) is None:
            return self._branch(kwh, at)
        series, kwh = found
        if kwh > series.last_kwh:  # the series that rose last is tried first
            self._series.remove(series)
            self._series.insert(0, Series(series.zero_kwh, kwh, at))
        session.series, session.last_register_kwh = tuple(self._series), kwh
        return max(kwh - series.zero_kwh, session.energy_kwh)

    def close(self, kwh: float | None, at: int) -> float:
        """With the value at the stop. Gives the session's energy, and marks it if need be."""
        session, first_kwh, doubt = self._session, self._session.first_register_kwh, ""
        energy_kwh = session.energy_kwh
        if kwh is None or first_kwh is None:
            doubt = Doubt.NO_END if kwh is None else Doubt.NO_START
        elif (found := self._ending(kwh, at)) is not None:
            series, kwh = found
            energy_kwh = max(kwh - series.zero_kwh, 0.0)
            doubt = "" if series.zero_kwh == first_kwh else Doubt.BROKEN
        elif not energy_kwh and 0 < kwh - first_kwh <= min(_UNTIMED_HOURS * self._max_kw, MAX_SESSION_KWH):
            energy_kwh, doubt = kwh - first_kwh, Doubt.TOO_FAST  # its times are likelier to be wrong
        else:
            doubt = Doubt.BROKEN
        if session.integral_kwh > _MARGIN * energy_kwh + _UNMETERED_KWH or (not energy_kwh and session.peak_kw > 1):
            doubt = doubt or Doubt.BELOW_POWER
        session.doubt = session.doubt or doubt
        session.last_register_kwh = session.last_register_kwh if kwh is None else kwh
        return energy_kwh

    def could_end_with(self, kwh: float | None, at: int) -> bool:
        """A zero is what a charger sends that has lost its count."""
        return not kwh or not self._series or self._ending(kwh, at) is not None

    def _ending(self, kwh: float, at: int) -> tuple[Series, float] | None:
        """A stop may be rounded down, but takes back no more than that."""
        return self._following(kwh, at, least_kwh=self._session.energy_kwh - _JITTER_KWH)

    def _following(self, kwh: float, at: int, least_kwh: float = -_JITTER_KWH) -> tuple[Series, float] | None:
        """The series that a value follows on from, and the value in that series' unit."""
        rescaled = [(each, kwh * factor) for each in self._series for factor in (1000, 0.001)]
        readings = [pair for pair in rescaled if pair[0].last_kwh >= _LIFETIME_KWH]
        for series, value in (*readings, *((each, kwh) for each in self._series)):
            is_in_reach = -_JITTER_KWH <= value - series.last_kwh <= self._most_kwh(series.rose_at, at)
            if is_in_reach and least_kwh <= value - series.zero_kwh <= MAX_SESSION_KWH:
                return series, value
        return None

    def _branch(self, kwh: float, at: int) -> float | None:
        """A new series counts from the session's start if it can, and otherwise from now."""
        session = self._session
        is_from_start = 0 <= kwh - session.energy_kwh <= self._most_kwh(self._series[0].rose_at, at)
        if not session.first_register_kwh and 0 < kwh < session.energy_kwh:
            session.doubt = session.doubt or Doubt.BROKEN  # it may soon pass for the series that it fell from
        series = Series(0.0 if is_from_start else kwh - session.energy_kwh, kwh, at)
        session.series = (*self._series[: _MOST_SERIES - 1], series)
        return kwh if is_from_start and kwh else None

    def _most_kwh(self, since: int, until: int) -> float:
        return _MARGIN * self._max_kw * (max(until - since, 0) + _SKEW_SECONDS) / HOUR + _STEP_KWH
