import pytest

import evagg
from support import OSLO, backtest_told_all, days, nightly, prices, sessions

HISTORY = sessions(*nightly("a", days("2025-01-01", 20), "10:00", "14:00", 4))


@pytest.mark.parametrize(
    ("given", "priced_days", "window"),
    [
        ({}, 10, ("2025-01-08", 3)),
        ({"days": 2}, 10, ("2025-01-09", 2)),
        ({"days": 2}, 60, ("2025-01-18", 2)),  # not the history's last day, which may be cut short
        ({"start": "2025-01-19"}, 60, ("2025-01-19", 2)),
    ],
)
def test_a_window_that_is_not_given_is_the_latest_that_the_files_allow(given, priced_days, window):
    facts = backtest_told_all(HISTORY, prices(count=priced_days), timezone=OSLO, method="smart", **given).window
    assert (facts["start"], facts["days"]) == window


def test_prices_of_another_year_are_refused_with_the_dates_that_are_wanted():
    with pytest.raises(evagg.InputError, match="runs from 2025-01-01 to 2025-01-20"):
        backtest_told_all(HISTORY, prices("2023-01-01"), timezone=OSLO, method="smart")
