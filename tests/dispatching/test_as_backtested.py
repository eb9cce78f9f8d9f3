"""The operator's `dispatch`, called period by period, draws what the backtest says."""

from random import Random

import numpy as np
import pandas as pd
import pytest

import evagg
from support import OSLO, days, nightly, prices, sessions

DAY = "2025-01-29"
FLEET = pd.DataFrame({"vehicle": list("abcd"), "max_kw": [4, 7, 11, 7], "site": ["x", "x", "y", "y"]})
GRID = {
    "sites": pd.DataFrame({"site": ["x", "y"], "limit_kw": [6, 9]}),
    "fees": pd.DataFrame({"from": ["00:00", "14:00"], "to": ["14:00", "24:00"], "fee_per_kwh": [0.02, 0.09]}),
    "site_limit_kw": 13,
}


def history():
    """Synthetic stays around 13:00, when the next day's prices come out. `b` leaves early, and `c` late."""
    random, rows = Random(1), []
    for day in days("2025-01-01", 30):
        for name, start, end, said in [("a", 9, 17, 17), ("b", 10, 14, 16), ("c", 11, 16, 14), ("d", 12, 17, 17)]:
            (row,) = nightly(name, [day], f"{start:02}:00", f"{end}:00", round(random.uniform(4, 15), 2))
            rows.append((*row, f"{day} {said}:00"))
    return sessions(*(row[:4] for row in rows)).assign(stated_end=[row[4] for row in rows])


def drawn_kw(stays, bought, departure, **options):
    """Only what is known in each period is passed on: who is there, and what their meters have counted."""
    level_kwh, drawn = pd.Series(0.0, stays.index), np.zeros(len(bought))
    start, end = (pd.to_datetime(stays[name]).dt.tz_localize(OSLO) for name in ("start", "end"))
    for period, at in enumerate(pd.to_datetime(bought["start"])):
        if (here := stays[(start <= at) & (at < end)]).empty:
            continue
        columns = {"vehicle": here["vehicle"], "departure": here[departure], "level_kwh": level_kwh[here.index]}
        columns["plugged_at"] = here["start"]
        cars = pd.DataFrame({**columns, "energy_kwh": (here["energy_kwh"] - level_kwh[here.index]).clip(0)})
        first = evagg.dispatch(bought, cars, at=at, min_amps=0, **options).schedule.query("start == @at")
        kwh = first.set_index("vehicle")["energy_kwh"].reindex(here["vehicle"], fill_value=0).to_numpy()
        level_kwh[here.index] += np.where(kwh < 0, kwh / 0.95**2, kwh)
        drawn[period] = first["power_kw"].sum()
    return drawn


@pytest.mark.parametrize(
    ("step", "options"),
    [
        (30, {"departures": "real"}),
        (60, {"departures": "stated"}),
        (60, {"departures": "real", **GRID}),
        (60, {"departures": "real", "v2g": True, "depth_kwh": 4, "wear": 0.01, "site_limit_kw": 15}),
        (60, {"departures": "unknown", "site_limit_kw": 13}),
    ],
    ids=["prices", "doubt", "sites-and-fees", "discharge", "habits"],
)
def test_period_by_period_it_draws_the_backtests_load(tmp_path, step, options):
    random, stays = Random(2), history()
    tariff = prices("2024-12-20", 45, lambda hour: random.choice([20, 60, 90, 200]) + hour)
    shared = {"prices": tariff, "fleet": FLEET, "history": stays, "timezone": OSLO, **options}
    evagg.backtest(**shared, start=DAY, days=1, contract="bid", needs="known", min_amps=0, step=step, out=tmp_path)
    bought, loads = (
        pd.read_csv(tmp_path / f"{name}.csv").query("method == 'smart'") for name in ("purchases", "loads")
    )
    drawn = drawn_kw(stays, bought, "end" if options["departures"] == "real" else "stated_end", **shared)
    assert np.abs(loads["power_kw"] - bought["power_kw"]).max() > 1
    assert (drawn.min() < 0) == ("v2g" in options)
    assert drawn == pytest.approx(loads["power_kw"].to_numpy(), abs=1e-6)
