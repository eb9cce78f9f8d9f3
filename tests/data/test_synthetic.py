import numpy as np

from evagg.data import synthetic

FOUR_WEEKS = synthetic.dates(synthetic.FIRST_DAY, 28)


def test_a_day_depends_on_the_seed_and_not_on_the_window():
    whole, part, other = (
        synthetic.trips(days, seed=seed).to_frame()
        for days, seed in ((FOUR_WEEKS, 0), (FOUR_WEEKS[:3], 0), (FOUR_WEEKS[:3], 1))
    )
    assert len(part.merge(whole)) == len(part)
    assert other.merge(whole).empty


def test_the_fleet_drives_about_30_km_a_day_and_less_at_weekends():
    history = synthetic.trips(FOUR_WEEKS, 1000)
    trips = history.to_frame()
    by_weekday = trips.groupby(trips["start"].dt.day_of_week)["distance_km"].sum() / 4000
    assert 27 < by_weekday.mean() < 33
    assert by_weekday[5:].max() < by_weekday[:5].min()
    assert not history.overlapping().any()


def test_prices_are_lowest_at_night_and_highest_in_the_evening():
    by_hour = synthetic.prices(FOUR_WEEKS).per_kwh.reshape(28, 24).mean(axis=0)
    assert 2 <= np.argmin(by_hour) <= 5
    assert 18 <= np.argmax(by_hour) <= 21


def test_a_case_has_the_size_asked_for():
    assert [synthetic.case(size).data.sizes["vehicle"] for size in (1, 2000)] == [1, 2000]
