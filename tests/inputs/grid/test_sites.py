import pickle
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from evagg import InputError
from evagg.clock import Day
from evagg.domain.grid import Grid
from evagg.inputs import Reading
from evagg.inputs.grid import GridFiles, read_grid
from support import EXAMPLES, OSLO, write

ZONE = ZoneInfo(OSLO)


def edges(day, minutes=60):
    return Day(date.fromisoformat(day), ZONE, 60 * minutes).edges


WEDNESDAY, SATURDAY = edges("2025-01-15"), edges("2025-01-18")


@pytest.fixture
def read(tmp_path):
    def read(*texts):
        files = [write(tmp_path, f"sites{i or ''}.csv", text) for i, text in enumerate(texts)]
        return read_grid(GridFiles(sites=files), Reading(), ZONE)[0]

    return read


def test_no_files_are_no_sites_and_no_fees():
    grid, ledgers = read_grid(GridFiles(), Reading(), ZONE)
    assert (ledgers, grid.has_fees, grid.fee_per_kwh(WEDNESDAY)) == ((), False, None)
    assert grid.limit_kw(WEDNESDAY).shape == (0, 24)
    assert Grid().index_of(["anywhere"], ["a"]).tolist() == [-1]


def test_the_example_subtracts_the_building_in_working_hours():
    grid, _ = read_grid(GridFiles(sites=EXAMPLES / "sites.csv"), Reading(), ZONE)
    grid = pickle.loads(pickle.dumps(grid))
    assert grid.limit_kw(WEDNESDAY).tolist() == [[46] * 7 + [22] * 11 + [46] * 6, [22] * 24]
    assert grid.limit_kw(SATURDAY)[0].tolist() == [46] * 24


@pytest.mark.parametrize(
    "text",
    [
        "site,limit_kw\nA,22.5\n",
        "Location;Max power (kW)\nA;22,5\n",
        "Sites and their limits\n\nSite name,Connection capacity [W]\nA,22500\n",
        "depot,limit (MW),limit_a\nA,0.0225,32\n",
        "site,kW\nA,22.5 kW\n",
        "site,import_kw\nA,22.5\n",
        "site,PV max (kW),limit (kW),Load incl. solar (kW)\nA,9,30,7.5\n",
        "site,Trafo (kW)\nA,22.5\n",
        "site,export_limit_kw,import_limit_kw\nA,5,22.5\n",
        "site,building_kw,grid_kw\nA,7.5,30\n",
        "site,limit_kw,Building load (kW)\nA,30,7.5\n",
    ],
)
def test_constant_limits(read, text):
    assert read(text).limit_kw(WEDNESDAY).tolist() == [[22.5] * 24]


@pytest.mark.parametrize(
    "text",
    [
        "site,from,to,limit_kw\nA,06:00,22:00,10\nA,22:00,06:00,30\n",
        "site,start,end,limit_kw\nA,6,22,10\nA,22,24,30\nA,0,6,30\n",
        "site,start_time,end_time,limit_kw\nA,6 am,9:59 pm,10\nA,10 pm,5:59 am,30\n",
        "site,hours,limit_kw\nA,06-22,10\nA,,30\n",
        "site,from,limit_kw\nA,06:00,10\nA,22:00,30\n",
        "site,hour,limit_kw\n" + "".join(f"A,{h},{10 if 6 <= h < 22 else 30}\n" for h in range(24)),
        "site,hour,limit_kw\n" + "".join(f"A,{h + 1},{10 if 6 <= h < 22 else 30}\n" for h in range(24)),
    ],
)
def test_limits_by_time_of_day_follow_the_wall_clock(read, text):
    grid = read(text)
    assert grid.limit_kw(WEDNESDAY)[0].tolist() == [30] * 6 + [10] * 16 + [30] * 2
    assert grid.limit_kw(edges("2025-03-30"))[0].tolist() == [30] * 5 + [10] * 16 + [30] * 2
    assert grid.limit_kw(edges("2025-10-26"))[0].tolist() == [30] * 7 + [10] * 16 + [30] * 2


def test_a_period_gets_its_lowest_headroom_and_never_less_than_none(read):
    limits = "site,from,to,limit_kw\nA,00:00,00:40,20\nA,00:40,24:00,50\nB,,,inf\n"
    loads = "site,start,load_kw\n" + "".join(
        f"A,2025-01-15 {time},{kw}\n" for time, kw in [("00:00", 5), ("00:30", 1), ("01:00", 60), ("01:30", 0)]
    )
    assert read(limits, loads).limit_kw(WEDNESDAY[:3]).tolist() == [[15, 0], [np.inf, np.inf]]


def test_a_meter_in_kwh_is_turned_into_power(read):
    text = "site,timestamp,limit_kw,consumption_kwh\nA,2025-01-15 00:00,20,1\nA,2025-01-15 00:15,20,2\n"
    assert read(text).limit_kw(edges("2025-01-15", 15)[:3]).tolist() == [[16, 12]]


@pytest.mark.parametrize("day", ["2025-03-30", "2025-10-26"])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("columns", [["start"], ["start", "end"]])
@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M%z"])
def test_interleaved_series_across_a_clock_change(read, day, minutes, columns, form):
    cuts = edges(day, minutes)
    times = pd.to_datetime(cuts, unit="s", utc=True).tz_convert(ZONE).strftime(form)
    rows = [
        (site, times[i], times[i + 1], i + more) for i in range(len(cuts) - 1) for site, more in [("A", 0), ("B", 5)]
    ]
    table = pd.DataFrame(rows, columns=["site", "start", "end", "limit_kw"])[["site", *columns, "limit_kw"]]
    counted = np.arange(len(cuts) - 1)
    assert read(table.to_csv(index=False)).limit_kw(cuts).tolist() == [counted.tolist(), (counted + 5).tolist()]


def series(first, days):
    starts = pd.date_range(first, periods=24 * days, freq="h")
    return pd.DataFrame({"site": "A", "start": starts, "limit_kw": 100 * starts.day + starts.hour})


def test_a_series_must_cover_what_is_asked(read):
    grid = read(series("2025-01-15", 1).drop(index=[3, 4]).to_csv(index=False))
    with pytest.raises(InputError, match=r"sites.csv has no limit for site 'A' from 2025-01-15 03:00.* to .* 05:00"):
        grid.limit_kw(WEDNESDAY)


@pytest.mark.parametrize(("days", "asked", "like"), [(9, "2025-01-15", 8), (2, "2025-01-18", 2), (9, "2025-07-02", 8)])
def test_a_series_is_continued_by_its_last_week_or_day(read, days, asked, like):
    grid = read(series("2025-01-01", days).to_csv(index=False))
    assert grid.limit_kw(edges(asked), strict=False)[0].tolist() == [100 * like + hour for hour in range(24)]


def test_a_series_is_continued_backwards_by_its_first_week(read):
    grid = read(series("2025-01-20", 9).to_csv(index=False))
    assert grid.limit_kw(WEDNESDAY, strict=False)[0].tolist() == [2200 + hour for hour in range(24)]


def test_a_series_that_may_be_a_load_never_replaces_a_limit(read):
    vague = series("2025-01-15", 1).rename(columns={"limit_kw": "Leistung (kW)"}).to_csv(index=False)
    for texts in ([vague], ["site,limit_kw\nA,50\n", vague]):
        with pytest.raises(InputError, match=r"may be a limit or a building's load. Call the column limit_kw"):
            read(*texts)


def test_vehicles_find_their_sites(read):
    grid = read("site,limit_kw\nA,1\n007,2\n")
    assert grid.index_of(["007", "", None, "A", np.nan], "vwxyz").tolist() == [1, -1, -1, 0, -1]
    assert read("site,limit_kw\nMalmo\u0308,1\n").index_of(["Malm\u00f6", "Malmo\u0308"], "xy").tolist() == [0, 0]
    with pytest.raises(InputError, match=r"Vehicle 'y' is at site 'C', which is not in .*sites.csv"):
        grid.index_of(["A", "C"], ["x", "y"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("site,limit_kw\nA,10\nA,20\n", r"line 3: the limit for site 'A' is 20, but .*line 2 gives 10"),
        ("site,from,to,limit_kw\nA,06:00,22:00,10\nA,23:00,06:00,5\n", "from 22:00 to 23:00: .* by lines 2, 3"),
        ("site,from,to,limit_kw\nA,06:00,22:00,10\nA,21:00,06:00,5\n", "line 3: .* from 21:00 to 22:00 is 5, but"),
        ("site,from,to,limit_kw\nA,06:00,25:00,10\nA,1,2,3\n", "line 2: from – to '06:00 – 25:00' is not a time"),
        ("site,from,to,limit_kw\nA,06:00,,10\nA,1,2,3\n", "line 2: from – to .* is not a time"),
        ("site,start,end,limit_kw\nA,2025-01-02 10:00,2025-01-01 10:00,1\n", "line 2: .* does not end after"),
        ("site,limit_kw\nA,-1\n", "line 2: limit_kw '-1' is below zero"),
        ("site,limit_kw\nA,lots\n", "line 2: limit_kw 'lots' is not a number"),
        ("site,limit_kw\n,5\n", "line 2: site '' is blank"),
        ("site,limit_kw\nA,5\nB,\n", "line 3: site 'B' has no limit. Give it one, or write inf"),
        ("site,limit_kw,load_kw\nA,n/a,3\nB,5,\n", "line 2: site 'A' has no limit"),
        ("site,limit_kw\nA,-\n", "line 2: site 'A' has no limit"),
        ("site,limit_kw,export_limit_kw\nA,5,2\nB,5,\n", "line 3: site 'B' has no export limit"),
        ("site,from,to,limit_kw\nA,,,5\nA,06:00,22:00,n/a\n", "line 3: limit_kw 'n/a' leaves these times without"),
        ("site,limit (A)\nA,16\n", "needs site, and limit_kw"),
        ("site,limit_kw\n", "lists no site"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_rows_of_units_and_totals_are_no_sites(read):
    grid = read("site,limit\n,MW\nNorth\xa0yard,0.05\nNorth yard,0.05\nSouth,0.02\nTotal,0.07\n")
    assert grid.limit_kw(WEDNESDAY).tolist() == [[50] * 24, [20] * 24]


def test_one_blank_limit_does_not_stretch_its_rows_load(read):
    rows = [f"a,2025-01-{day} {hour:02}:00,50,{hour}" for day in (14, 15) for hour in range(24)]
    rows[0] = "a,2025-01-14 00:00,,0"
    grid = read("\n".join(["site,start,limit_kw,load_kw", *rows]))
    assert grid.limit_kw(WEDNESDAY).tolist() == [[50 - hour for hour in range(24)]]
