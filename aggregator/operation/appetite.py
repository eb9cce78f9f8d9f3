"""What a car's draw shows, beside what it was offered: that it is full, or slower than its rating."""

from __future__ import annotations

from ..inputs.live.sent import CarState

_NOTHING_KW = 0.1
_ALL = 0.93  # of an offer; chargers and cars round down
_SATURATED = 0.75  # a car that takes less of its offer has reached a rating of its own
_HEADROOM = 1.25  # it is offered so much more than it drew, to show if it can take more again
_FIRST_REST_SECONDS, _LONGEST_REST_SECONDS = 900, 4 * 3600


def recalled(state: CarState, earlier_kw: float, max_kw: float) -> CarState:
    """What the car drew at most on earlier days stands in until it has shown its power on this one."""
    if state.is_proven or earlier_kw <= _NOTHING_KW:
        return state
    if earlier_kw >= _ALL * max_kw:
        return state._replace(is_proven=True)
    return state._replace(uptake=1 / _HEADROOM, most_kw=min(_HEADROOM * earlier_kw, max_kw), is_proven=True)


def updated(state: CarState, now: int, offered_kw: float, reading_kw: float, max_kw: float) -> CarState:
    """Either power is NaN if it is not known.

    A car that refuses an offer may only have missed its profile, or be asleep. So it is offered power again after a
    rest, which doubles with each refusal.
    """
    if reading_kw > _NOTHING_KW:
        state = state._replace(is_on=True, rest_seconds=0, full_until=0)
    elif reading_kw <= _NOTHING_KW:
        state = state._replace(is_on=False)
    if not (offered_kw > 2 * _NOTHING_KW and reading_kw >= -_NOTHING_KW):
        return state
    if reading_kw <= _NOTHING_KW:
        rest_seconds = min(2 * state.rest_seconds or _FIRST_REST_SECONDS, _LONGEST_REST_SECONDS)
        return state._replace(rest_seconds=rest_seconds, full_until=now + rest_seconds)
    is_in_full = offered_kw >= _ALL * min(max_kw, state.most_kw or max_kw)
    state = state._replace(is_proven=state.is_proven or is_in_full)
    if reading_kw < _SATURATED * offered_kw:
        return state._replace(uptake=1 / _HEADROOM, most_kw=_HEADROOM * reading_kw, is_proven=True)
    if reading_kw < _ALL * offered_kw:
        return state._replace(uptake=reading_kw / offered_kw)
    return state._replace(uptake=1.0, most_kw=None) if is_in_full else state
