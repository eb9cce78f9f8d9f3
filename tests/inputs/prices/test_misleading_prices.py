"""Prices of our own, with traps that public files have."""

import json

import numpy as np
import pandas as pd
import pytest

from evagg import InputError
from evagg.inputs import InMemory, Reading, read_prices

BERLIN = "Europe/Berlin"
MIDNIGHT = pd.Timestamp("2025-01-20", tz=BERLIN).timestamp()
THREE_DAYS = [29 * hour % 73 for hour in range(72)]


def read(header, rows, timezone=BERLIN, **options):
    content = "\n".join([header, *rows]).encode()
    return read_prices([InMemory("prices.csv", content)], Reading(timezone=timezone, **options))


def per_mwh(prices):
    return list((1000 * prices.per_kwh).round(6))


def test_a_code_is_no_price_and_two_columns_may_tell_series_apart():
    rows = [
        f"2025-01-20 {hour:02}:00,{node},{kind},{100 * place + 50 * group + hour}.5,{group}"
        for hour in range(24)
        for place, node in enumerate(["east", "west"])
        for group, kind in enumerate(["LMP", "MCC"])
    ]
    header = "time,NODE,LMP_TYPE,MW,GROUP"
    with pytest.raises(InputError, match=r"--zone 'west\+LMP'"):
        read(header, rows, zone="west", price_unit="USD/MWh")
    assert per_mwh(read(header, rows, zone="west+LMP", price_unit="USD/MWh")[0]) == [100.5 + n for n in range(24)]


@pytest.mark.parametrize(
    ("timezone", "first", "midnight_in"),
    [("Europe/Bucharest", 1, BERLIN), ("Europe/Bucharest", 0, "Europe/Bucharest"), ("Asia/Tokyo", 1, "Asia/Tokyo")],
)
def test_a_european_zones_periods_are_numbered_from_the_auctions_midnight(timezone, first, midnight_in):
    rows = [f"2025-01-20,RO,{first + hour},{hour}.5" for hour in range(24)]
    prices, _ = read("date,market,interval,price [lei/MWh]", rows, timezone)
    assert (prices.start[0], prices.currency) == (pd.Timestamp("2025-01-20", tz=midnight_in).timestamp(), "RON")


@pytest.mark.parametrize(
    ("names", "spelling", "minutes"),
    [
        ("Date,Hour,Minute", "2025-01-20,{hour},{minute}", 15),
        ("Date,Time", "20250120,{hour:02}{minute:02}", 30),
        ("Aika", "20.1.2025 klo {hour}.00", 60),
        ("Dato/klokkeslett", "2025-01-20 Kl. {hour:02}-{following:02}", 60),
        ("Time", "2025-01-20 {hour:02}-{following:02}", 60),
    ],
)
def test_times_of_day_in_other_spellings(names, spelling, minutes):
    starts = range(0, 24 * 60, minutes)
    rows = [spelling.format(hour=at // 60, minute=at % 60, following=(at // 60 + 1) % 24) + f",{at}.5" for at in starts]
    prices, _ = read(f"{names},EUR/MWh", rows)
    assert list(prices.start - MIDNIGHT) == [60 * at for at in starts]
    assert per_mwh(prices) == [at + 0.5 for at in starts]


def test_a_spring_day_filled_up_to_24_hours_is_read_on_the_clock_that_the_refusal_names():
    rows = [f"2025-03-30,{hour + 1},{hour**2}.5" for hour in range(24)]
    with pytest.raises(InputError, match=f"--price-clock {BERLIN}"):
        read("date,hour,EUR/MWh", rows)
    prices, _ = read("date,hour,EUR/MWh", rows, price_clock=BERLIN)
    assert per_mwh(prices) == [hour**2 + 0.5 for hour in range(24) if hour != 2]


def test_days_swapped_with_months_are_put_back():
    hours = pd.date_range("2025-01-20", periods=30 * 24, freq="h")
    rows = [f"{at:%Y-%d-%m %H:%M},5" if at.day <= 12 else f"{at:%Y-%m-%d %H:%M},5" for at in hours]
    assert list(read("time,EUR/MWh", rows)[0].start - MIDNIGHT) == [3600 * hour for hour in range(len(hours))]


def test_one_price_a_day_is_refused():
    with pytest.raises(InputError, match="one value a day"):
        read("time,EUR/MWh", [f"2025-01-2{day} 00:00,5" for day in range(3)])


@pytest.mark.parametrize("cell", ["8,5 ct/kWh", "0.085 €/kWh", "85EUR/MWh"])
def test_a_unit_in_every_cell(cell):
    prices, _ = read("time;price", [f"2025-01-20 0{hour}:00;{cell}" for hour in range(2)])
    assert (per_mwh(prices), prices.currency) == ([85, 85], "EUR")


def hours_from_one(day, spelling, timezone):
    edges = pd.date_range(day, periods=49, freq="h", tz=timezone)
    return [f"{edge:{spelling}},{number}" for number, edge in enumerate(edges[1:])], edges[0].timestamp()


@pytest.mark.parametrize("names", ["time %F %R", "time %FT%T%z", "date,time %F,%R", "date,hour %F,%H"])
@pytest.mark.parametrize(("day", "timezone"), [("2025-07-14", BERLIN), ("2025-01-20", "America/Chicago")])
def test_hours_from_one_to_midnight_are_ends(names, day, timezone):
    header, spelling = names.split(" ", 1)
    rows, midnight = hours_from_one(day, spelling, timezone)
    prices, ledger = read(f"{header},EUR/MWh", rows, timezone)
    assert (prices.start.tolist(), per_mwh(prices)) == ([midnight + 3600 * n for n in range(48)], list(range(48)))
    assert "--stamps start" in ledger.notes[0]


@pytest.mark.parametrize("names", ["time %F %R", "date,hour %F,%H"])
def test_hours_that_may_be_a_day_in_utc_need_the_flag(names):
    header, spelling = names.split(" ", 1)
    rows, _ = hours_from_one("2025-01-20", spelling, BERLIN)
    with pytest.raises(InputError, match="--stamps end"):
        read(f"{header},EUR/MWh", rows)
    assert read(f"{header},EUR/MWh", rows, stamps="end")[0].start[0] == MIDNIGHT
    assert read(f"{header},EUR/MWh", rows, stamps="start")[0].start[0] == MIDNIGHT + 3600
    for edge, late in (("end", 0), ("start", 3600)):
        assert read(f"{header} {edge},EUR/MWh", rows)[0].start[0] == MIDNIGHT + late


def test_the_auctions_day_starts_at_one_in_helsinki():
    rows, _ = hours_from_one("2025-01-20", "%F %R", "Europe/Helsinki")
    assert read("time,EUR/MWh", rows, "Europe/Helsinki")[0].start[0] == MIDNIGHT


def test_hour_zero_after_hour_23_of_the_same_date_is_the_last():
    prices, _ = read("date,hour,EUR/MWh", [f"2025-01-20,{(hour + 1) % 24},{hour}" for hour in range(24)])
    assert (prices.start[0], per_mwh(prices)) == (MIDNIGHT, list(range(24)))


def parts(per_hour, spell):
    return [f"{spell(*divmod(n, per_hour))},{n}" for n in range(24 * per_hour)]


def half_day(hour):
    return f"{(hour + 11) % 12 + 1}:00 {'AP'[hour % 24 > 11]}M"


@pytest.mark.parametrize(
    ("names", "per_hour", "spell"),
    [
        ("date,hour", 4, lambda h, k: f"2025-01-20,{h + k / 4}"),
        ("date,time", 2, lambda h, k: f"2025-01-20,{h + k / 2:g}"),
        ("date,time", 1, lambda h, k: f"2025-01-20,{h / 24}"),
        ("date,time", 1, lambda h, k: f"2025-01-20,1899-12-30 {h:02}:00:00"),
        ("date,hour", 1, lambda h, k: f"2025-01-20,{half_day(h)} - {half_day(h + 1)}"),
        ("date,hour", 1, lambda h, k: f"{'' if h else '2025-01-20'},{h + 1}"),
        ("date,hour,quarter", 4, lambda h, k: f"2025-01-20,{h},{k + 1}"),
        ("date,hour,interval", 12, lambda h, k: f"2025-01-20,{h + 1},{k + 1}"),
        ("time", 1, lambda h, k: f"20.01.2025 {h:02}:00-{(h + 1) % 24:02}:00"),
        ("time", 1, lambda h, k: f"2025-01-20T{h:02}:00+01:00/2025-01-20T{h + 1:02}:00+01:00"),
        ("time", 1, lambda h, k: f"2025-01-20 {h:02}:00:0{h % 3}"),
        ("time", 1, lambda h, k: f"2025-01-20 {h:02}:59:59"),
        ("_stop,_time", 1, lambda h, k: f"2025-02-01T00:00:00Z,2025-01-20 {h:02}:00"),
        ("All hours are UTC+2\ntime", 1, lambda h, k: f"2025-01-20 {h + 1:02}:00".replace("20 24", "21 00")),
    ],
)
def test_a_day_in_more_spellings(names, per_hour, spell):
    prices, _ = read(f"{names},EUR/MWh", parts(per_hour, spell))
    edges = [MIDNIGHT + n * 3600 / per_hour for n in range(24 * per_hour + 1)]
    assert (prices.start.tolist(), prices.end.tolist()) == (edges[:-1], edges[1:])
    assert per_mwh(prices) == list(range(24 * per_hour))


def test_an_offset_is_no_range_of_hours():
    prices, _ = read("time,EUR/MWh", ["2025-01-20 03:00-05:00,1", "2025-01-20 04:00-05:00,2"])
    assert prices.start[0] == MIDNIGHT + 9 * 3600


@pytest.mark.parametrize("start", ["2025-01-20T00:00:00+01:00", "2025-01-19T23:00:00Z"])
@pytest.mark.parametrize(("step", "seconds", "count"), [("PT60M", 3600, 48), (15, 900, 672)])
def test_a_list_of_prices_with_one_start_and_a_resolution(start, step, seconds, count):
    reply = {"start": start, "resolution": step, "unit": "EUR/MWh", "prices": [n + 0.5 for n in range(count)]}
    prices, _ = read(json.dumps(reply), [])
    assert prices.end.tolist() == [MIDNIGHT + seconds * (n + 1) for n in range(count)]
    assert per_mwh(prices) == reply["prices"]


DAY_OF_TWO = [f"2025-01-20 {hour:02}:00,{100 + hour}.5,{hour}.5" for hour in range(24)]


@pytest.mark.parametrize("names", ["price_forecast,actual", "Gas (EUR/MWh),power", "price incl. VAT,price VAT 0%"])
def test_a_doubtful_price_is_not_taken_in_silence(names):
    with pytest.raises(InputError, match="--columns price="):
        read(f"time,{names}", DAY_OF_TWO, price_unit="EUR/MWh")


@pytest.mark.parametrize("names", ["total_price,spot", "gas_price,DA", "co2_price,price"])
def test_the_spot_price_goes_before_others(names):
    assert per_mwh(read(f"time,{names}", DAY_OF_TWO, price_unit="EUR/MWh")[0])[:2] == [0.5, 1.5]


def test_a_price_per_kwh_may_be_said_to_be_in_cents():
    assert per_mwh(read("time,spotPerKwh", ["2025-01-20 00:00,12"], price_unit="ct/kWh")[0]) == [120]


def test_repeated_rows_with_a_resolution_are_no_list():
    rows = [f"2025-01-20 {hour:02}:00,PT60M,{hour}" for hour in range(24) for _ in range(2)]
    assert per_mwh(read("start,resolution,EUR/MWh", rows)[0]) == list(range(24))


def test_a_bare_list_longer_than_a_day_needs_its_resolution():
    reply = {"date": "2025-01-20", "unit": "EUR/MWh", "prices": [n + 0.5 for n in range(48)]}
    with pytest.raises(InputError, match='add "resolution"'):
        read(json.dumps(reply), [])
    prices, _ = read(json.dumps(reply | {"resolution": "PT60M"}), [])
    assert list(prices.start - MIDNIGHT) == [3600 * n for n in range(48)]
    assert set(np.diff(read(json.dumps(reply), [], "Europe/London")[0].start)) == {1800}


@pytest.mark.parametrize(
    "rows",
    [
        [[f"2025-01-{20 + day}", *THREE_DAYS[24 * day : 24 * day + 24]] for day in range(3)],
        [["2025-01-20", "2025-01-21", "2025-01-22"], *(THREE_DAYS[hour::24] for hour in range(24))],
        [["zone", *pd.date_range("2025-01-20", periods=72, freq="h")], ["FR", *[9] * 72], ["NL", *THREE_DAYS]],
    ],
)
def test_a_matrix_without_labels_or_on_its_side(rows):
    header, *lines = (",".join(map(str, row)) for row in rows)
    prices, _ = read(header, lines, zone="NL", price_unit="EUR/MWh")
    assert (list(prices.start - MIDNIGHT), per_mwh(prices)) == ([3600 * n for n in range(72)], THREE_DAYS)


def test_a_column_of_offsets_gives_the_prices_clock():
    prices, _ = read("time,utc_offset,price_eur_mwh", ["2025-01-20 01:00,+02:00,5", "2025-01-20 02:00,+02:00,6"])
    assert list(prices.start - MIDNIGHT) == [0, 3600]


@pytest.mark.parametrize(("timezone", "is_doubted"), [(BERLIN, True), ("Europe/Helsinki", False)])
def test_hours_that_begin_at_one_may_be_ends_even_if_the_last_day_is_cut_short(timezone, is_doubted):
    rows = [f"{time},5" for time in pd.date_range("2025-01-20 01:00", periods=30, freq="h")]
    assert ("--stamps end" in "".join(read("time,price_eur_mwh", rows, timezone)[1].notes)) == is_doubted


def test_of_several_columns_without_names_none_is_guessed():
    header, *rows = (f"20250120 {hour + 1} {900 + 7 * hour}.5 {hour}.5" for hour in range(24))
    with pytest.raises(InputError, match="column 3, column 4"):
        read(header, rows, price_unit="EUR/MWh")
    prices, _ = read(header, rows, price_unit="EUR/MWh", columns="price=column 4")
    assert per_mwh(prices) == [hour + 0.5 for hour in range(24)]
