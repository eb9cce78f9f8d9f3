"""What a limit from outside would cost. A kWh costs 0.02 from 03:00 to 04:00, and 0.05 at other times."""

import pandas as pd
import pytest

from evagg import InputError
from support import OSLO, backtest_told_all, days, lossless, near, nightly, prices, sessions

STAYS = sessions(*nightly("a", days("2025-01-01", 50), "01:00", "07:00", 4))
ONE_NIGHT = {"start": "2025-02-06T03:00+01:00", "end": "2025-02-06T04:00+01:00"}


def cost(**options):
    """Of two nights, in each of which a car of 4 kW needs 4 kWh."""
    table = prices(by_hour=lambda hour: 20 if hour == 3 else 50)
    options |= {"timezone": OSLO, "start": "2025-02-05", "days": 2, "step": 60, "method": "smart", "contract": "spot"}
    return backtest_told_all(STAYS, table, lossless("a"), **options).methods["smart"]["settled_cost"]


@pytest.mark.parametrize(
    ("when", "building_kw", "dear_kwh"),
    [
        ({"from": "03:00", "to": "04:00"}, 0, 2),
        ({"from": "12:00", "to": "13:00"}, 0, 0),
        (ONE_NIGHT, 0, 1),
        (ONE_NIGHT, 6, 1),
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_what_does_not_fit_in_the_cheap_hour_is_dearer(when, building_kw, dear_kwh):
    sites = {"sites": pd.DataFrame([{"site": "yard", "limit_kw": 20, "load_kw": building_kw}])} if building_kw else {}
    dimming = pd.DataFrame([{"site": "yard", **when, "limit_kw": 3}])
    assert cost(dimming=dimming, **sites) == near(8 * 0.02 + dear_kwh * 0.03)


def test_a_site_that_is_not_known_is_refused():
    with pytest.raises(InputError, match="the sites are: yard"):
        cost(
            sites=pd.DataFrame([{"site": "yard", "limit_kw": 20}]),
            dimming=pd.DataFrame([{"site": "yrad", **ONE_NIGHT, "limit_kw": 3}]),
        )
