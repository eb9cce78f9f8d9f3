"""A synthetic night in which the clock goes back. `__main__.py` runs the same for days, on any fleet."""

import pandas as pd
import pytest
from dispatching.closed_loop.backend import NO_TROUBLE, Trouble
from dispatching.closed_loop.loop import simulate
from dispatching.closed_loop.site import Fuses, Visit

import evagg
from support import OSLO, days, nightly, prices, sessions

START = int(pd.Timestamp("2025-10-25T23:00+02:00").timestamp())
HOURS = 6
MUCH_TROUBLE = Trouble(rejected=0.05, delayed=0.04, missed=0.1, bad_row=0.03, early=0.2, late=0.4, slow=0.25)
PRICES = prices("2025-09-20", 40, lambda hour: {23: 300, 0: 20, 1: 250}.get(hour, 40 - hour))
EXACTLY = 1 + 1e-6


def minute(number):
    return START + 60 * number


def visits():
    stays = [
        ("a", "post-0", 1, 1, 7.4, 9, 0, 345),
        ("b", "post-0", 2, 3, 11, 14, 13, 330),
        ("c", "post-1", 1, 3, 11, 8, 41, 150),
        ("d", "post-1", 1, 1, 3.7, 3, 203, 337),
        ("e", "post-2", 1, 1, 7.4, 6, 72, 240),
    ]
    return [Visit(*stay[:6], minute(stay[6]), minute(stay[7]), minute(stay[7])) for stay in stays]


@pytest.fixture(scope="module")
def plans(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plans")
    history = sessions(*(row for name in "abcde" for row in nightly(name, days("2025-09-25", 29), "23:00", "04:00", 8)))
    for day in ("2025-10-25", "2025-10-26"):
        evagg.plan(history, PRICES, timezone=OSLO, day=day, method="pooled", site_limit_kw=14, out=folder / day)
    return str(folder / "{day}" / "purchase.csv")


@pytest.fixture
def night(plans, tmp_path):
    def run(fuses, trouble, hours=HOURS, **options):
        options = {"purchase": plans, "timezone": OSLO, **options}
        return simulate(visits(), fuses, START, minute(60 * hours), tmp_path, trouble, **options)

    return run


@pytest.mark.parametrize(
    ("fuses", "options"),
    [
        (Fuses(14), {"ocpp": "1.6", "seed": 1}),
        (Fuses(14, 25, 20, 16), {"ocpp": "2.0.1", "seed": 5, "prices": PRICES}),
    ],
)
def test_in_trouble_every_limit_holds_and_each_car_is_served_or_named(night, fuses, options):
    outcome = night(fuses, MUCH_TROUBLE, **options)
    assert min(outcome.counts[each] for each in ("rejected", "delayed", "missed_runs", "repeated_runs")) > 0
    assert 0.97 < max(outcome.fullest.values()) <= EXACTLY
    assert not outcome.unexplained
    assert (len(outcome.stayed) >= 3, outcome.short) == (True, [])


@pytest.mark.parametrize(("skips", "is_served"), [([], True), (["lease"], False)])
def test_when_runs_stop_a_new_car_charges_and_a_sender_that_knows_no_lease_overloads_nothing(night, skips, is_served):
    outcome = night(Fuses(17), NO_TROUBLE, ocpp="1.6", outage=(minute(90), minute(999)), skips=skips)
    assert ("d" not in [visit.vehicle for visit in outcome.short]) == is_served
    assert outcome.fullest["site_kw"] <= EXACTLY


def test_without_a_lease_the_cars_that_were_there_fill_up_and_a_new_one_waits(night):
    outcome = night(Fuses(14), NO_TROUBLE, ocpp="1.6", lease_minutes=0, outage=(minute(90), minute(999)))
    assert {visit.vehicle: round(visit.lacked_kwh) for visit in outcome.short} == {"d": 3}
    assert outcome.fullest["site_kw"] <= EXACTLY


def test_cars_discharge_no_further_than_their_depth_and_leave_full(night):
    options = {"ocpp": "2.1", "prices": PRICES, "v2g": True, "depth_kwh": 2, "departures": "real"}
    outcome = night(Fuses(16, 32, 32, 25), NO_TROUBLE._replace(missed=0.2, rejected=0.03), seed=3, **options)
    assert -2.002 <= min(visit.lowest_kwh for visit in outcome.visits) < -1.5  # the meters count whole Wh
    assert (len(outcome.stayed), outcome.short) == (5, [])
    assert max(outcome.fullest.values()) <= EXACTLY


@pytest.mark.parametrize("skips", [[], ["guard", "lease"], ["cuts"]])
def test_each_step_of_the_sending_order_is_needed(tmp_path, skips):
    """A car in a hurry comes between two runs, and the other's charger rejects the next request."""
    stays = [("a", "post-0", 1, 3, 11, 30, START, minute(400)), ("b", "post-1", 1, 3, 11, 8, minute(9), minute(60))]
    edges = range(START, minute(420), 900)
    bought = pd.DataFrame({"start": edges[:-1], "end": edges[1:], "power_kw": 11})
    options = {
        "purchase": bought,
        "timezone": OSLO,
        "ocpp": "1.6",
        "skips": skips,
        "refusals": {("post-0", minute(15))},
    }
    cars = [Visit(*stay, stay[-1]) for stay in stays]
    outcome = simulate(cars, Fuses(11), START, minute(20), tmp_path, NO_TROUBLE, **options)
    assert outcome.fullest["site_kw"] == pytest.approx(2 if skips else 1, abs=0.01)
