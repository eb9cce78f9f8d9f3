from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from evagg.domain.history import History
from evagg.forecasting.habits import Habits
from evagg.inputs import Reading, read_history
from support import OSLO, days, nightly, sessions

DATES = days("2025-01-01", 28)
EVENING = np.array([int(pd.Timestamp("2025-01-30T18:00+01:00").timestamp())])


def habits(*rows, **more):
    history = replace(read_history(sessions(*rows), Reading(timezone=OSLO))[0], **more)
    return Habits(history, np.full(len(history.vehicles), 10.0))


def stays_until(learnt, vehicle, hours, since=0):
    return learnt.staying(np.array([vehicle]), EVENING, EVENING + 3600 * since)[0, 4 * (hours - since)]


def test_a_driver_is_known_by_their_own_sessions_and_a_stranger_by_the_fleets():
    learnt = habits(*nightly("early", DATES, "18:00", "23:00", 8), *nightly("late", DATES, "18:00", "08:00", 8))
    at_two = [stays_until(learnt, vehicle, 8) for vehicle in (0, 1, -1)]
    assert at_two == pytest.approx([0, 1, 0.5], abs=0.06)
    assert stays_until(learnt, -1, 11, since=8) > 0.95  # one that is still here at 02:00 is of the late kind


def test_a_night_ends_at_its_usual_time_whenever_it_began():
    learnt = habits(*nightly("a", DATES, "21:00", "07:00", 8))
    assert (stays_until(learnt, 0, 11), stays_until(learnt, 0, 15)) == pytest.approx((1, 0), abs=0.1)


@pytest.mark.parametrize("how", ["by its rating", "by its meter"])
def test_a_car_that_left_before_it_was_full_gives_a_lower_bound(how):
    """Half the sessions took 30 kWh, and half left with 10. Those say nothing against a need of 30."""
    end = "19:00" if how == "by its rating" else "23:00"
    rows = [*nightly("a", DATES[::2], "18:00", "23:00", 30), *nightly("a", DATES[1::2], "18:00", end, 10)]
    was_full = {"was_full": np.arange(28) % 2 == 0} if how == "by its meter" else {}
    assert habits(*rows, **was_full).wanting(np.array([0]), EVENING, np.zeros(1))[0, 20] > 0.9
    if was_full:
        assert habits(*rows).wanting(np.array([0]), EVENING, np.zeros(1))[0, 20] == pytest.approx(0.5, abs=0.1)


def test_what_a_car_has_drawn_rules_out_the_smaller_needs():
    learnt = habits(*nightly("a", DATES[::2], "18:00", "23:00", 30), *nightly("a", DATES[1::2], "18:00", "23:00", 5))
    more = [learnt.wanting(np.array([0]), EVENING, np.array([kwh]))[0, 10] for kwh in (0.0, 10.0)]
    assert more == pytest.approx([0.5, 1], abs=0.1)


def test_without_any_session_a_car_may_leave_soon_and_want_much():
    learnt = Habits(History.empty(ZoneInfo(OSLO)), np.zeros(0))
    assert stays_until(learnt, -1, 4) == pytest.approx(np.exp(-1), abs=0.01)
    assert learnt.wanting(np.array([-1]), EVENING, np.zeros(1))[0, 25] == pytest.approx(np.exp(-1), abs=0.01)


def test_what_a_driver_lacked_is_judged_by_what_they_usually_take():
    """Each takes 30 kWh a night, but b twice left with 10."""
    rows = [*nightly("a", DATES, "18:00", "23:00", 30), *nightly("b", DATES[2:], "18:00", "23:00", 30)]
    learnt = habits(*rows, *nightly("b", DATES[:2], "18:00", "23:00", 10), was_full=~np.isin(np.arange(56), [28, 29]))
    assert learnt.lacked_share(np.array([0, 1, -1])) == pytest.approx([0, 40 / 840, 0], abs=0.005)
