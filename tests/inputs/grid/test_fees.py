import json
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from evagg import InputError
from evagg.clock import Day
from evagg.domain.prices import Prices
from evagg.inputs import Reading
from evagg.inputs.grid import GridFiles, read_grid
from support import EXAMPLES, OSLO, write

ZONE = ZoneInfo(OSLO)
YEAR = pd.date_range("2024-01-01", "2025-01-01", freq="h", tz=ZONE)


@pytest.fixture
def read(tmp_path):
    def read(*texts, currency="EUR"):
        files = [write(tmp_path, f"fees{i or ''}.csv", text) for i, text in enumerate(texts)]
        prices = Prices(*[np.zeros(0)] * 3, currency, ZONE, "prices")
        return read_grid(GridFiles(fees=files), Reading(), ZONE, prices)[0]

    return read


def on(grid, day):
    return grid.fee_per_kwh(Day(date.fromisoformat(day), ZONE, 3600).edges).tolist()


@pytest.mark.parametrize(
    "text",
    [
        (EXAMPLES / "fees.csv").read_text(),
        "Tariff,Season,Months,Weekdays,Hours,Price (ct/kWh)\npeak,winter,10-3,1-5,06-22,6\npeak,summer,4-9,1-5,"
        "06-22,4\noff-peak,,,,other,2\n",
        "Netzentgelte 2024\nVon;Bis;Wochentage;Zeitraum;Arbeitspreis EUR/MWh\n06:00;22:00;Mo-Fr;01.10.-31.03.;60,0\n"
        "06:00;22:00;Mo-Fr;01.04.-30.09.;40,0\n22:00;06:00;;;20,0\n06:00;22:00;Sa, So;;20,0\n",
        "from_month,to_month,from_hour,to_hour,day_type,fee\nOctober,March,6,22,weekdays,0.06\n"
        "April,September,6,22,workday,0.04\n,,,,,0.02\n",
        'season,days,time,fee_per_kwh\n"Q1, Q4",Monday to Friday,"06:00-12:00, 12:00-22:00",0.06\n'
        "1 Apr - 30 Sep,Mon Tue Wed Thu Fri,06:00–22:00,0.04\n,,,0.02\n",
        "start_date,end_date,days,from,to,fee_per_kwh\n10-01,03-31,Mon-Fri,6,22,0.06\n04-01,09-30,Mon-Fri,6,22,0.04\n"
        ",,,,,0.02\n",
        "valid_from,valid_to,days,from,to,fee_per_kwh\n2024-01-01,2024-03-31,Mon-Fri,6,22,0.06\n"
        "2024-04-01,2024-09-30,Mon-Fri,6,22,0.04\n2024-10-01,9999-12-31,Mon-Fri,6,22,0.06\n,,,,,0.02\n",
    ],
)
def test_one_tariff_in_many_wordings_over_a_year(read, text):
    starts = YEAR[:-1]
    is_peak = (starts.hour >= 6) & (starts.hour < 22) & (starts.day_of_week < 5)
    expected = np.where(is_peak, np.where((starts.month > 3) & (starts.month < 10), 0.04, 0.06), 0.02)
    assert read(text).fee_per_kwh(YEAR.as_unit("s").asi8).tolist() == expected.tolist()


@pytest.mark.parametrize(
    "text",
    [
        "start,end,fee_per_kwh\n2025-01-15 00:00,2025-01-15 00:15,0.1\n2025-01-15 00:15,2025-01-16 00:00,0.3\n",
        "start (UTC),fee [ct/kWh]\n2025-01-14 23:00,10\n2025-01-14 23:15,30\n2025-01-20 00:00,30\n",
        "date,from,to,fee_per_kwh\n15.01.2025,00:00,00:15,0.1\n15.01.2025,00:15,00:00,0.3\n",
        "from,to,fee_per_kwh\n00:00,00:15,0.1\n00:15,00:00,0.3\n",
    ],
)
def test_a_period_pays_its_mean(read, text):
    assert on(read(text), "2025-01-15") == [0.25] + [0.3] * 23


def test_one_flat_fee(read):
    assert on(read("Grid fee (øre/kWh)\n35\n", currency="NOK"), "2025-01-15") == [0.35] * 24


def test_a_fee_holds_until_the_next(read):
    grid = read("valid_from,fee_per_kwh\n2024-01-01,0.1\n2025-01-01,0.2\n")
    assert (on(grid, "2024-12-31"), on(grid, "2030-06-01")) == ([0.1] * 24, [0.2] * 24)


def datahub(*records):
    """Synthetic, in the shape of the DatahubPricelist data set."""
    rows = [
        {"ChargeOwner": "Net A/S", "ChargeType": kind, "ChargeTypeCode": code, "ValidFrom": first, "ValidTo": last}
        | {f"Price{hour + 1}": fees[hour] if hour < len(fees) else None for hour in range(24)}
        for kind, code, first, last, fees in records
    ]
    return json.dumps({"total": len(rows), "dataset": "DatahubPricelist", "records": rows})


HOURLY = [hour / 100 for hour in range(24)]
WINTER = ("D03", "C", "2024-10-01T00:00:00", "2025-04-01T00:00:00", HOURLY)


def test_datahub_price_list(read):
    flat, subscription = ("D03", "C", "2025-04-01T00:00:00", None, [0.5]), ("D01", "S", WINTER[2], None, [40])
    grid = read(datahub(flat, WINTER, subscription), currency="DKK")
    assert (on(grid, "2025-03-31"), on(grid, "2025-04-01")) == (HOURLY, [0.5] * 24)
    assert on(grid, "2024-10-27") == HOURLY[:3] + HOURLY[2:]
    with pytest.raises(InputError, match="has no fee from 2024-09-30 00:00"):
        on(grid, "2024-09-30")
    with pytest.raises(InputError, match="several tariffs, with ChargeTypeCode C, B"):
        read(datahub(WINTER, ("D03", "B", *WINTER[2:])), currency="DKK")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (datahub(WINTER), "is in DKK, and the prices are in EUR"),
        ("from,to,fee (øre/kWh)\n0,24,30\n", "is in DKK/NOK/SEK, and the prices are in EUR"),
        ("from,to,fee,currency\n0,24,0.3,SEK\n", "is in SEK, and the prices are in EUR"),
        ("from,to,fee\n0,24,8\n", "does not say that .fee. is for each kWh"),
        ("days,fee_per_kwh\nMon-Fri,0.1\nSat,0.2\n", "no fee on Sundays: .* by lines 2, 3"),
        ("months,fee_per_kwh\nOct-Mar,0.1\nMay-Sep,0.2\n", "no fee in the season of 1 April"),
        ("months,fee_per_kwh\nOct-Apr,0.1\nApr-Sep,0.2\n", "line 3: the fee in the season of 1 April is 0.2, but"),
        ("season,fee_per_kwh\nwinter,0.1\nsummer,0.2\n", "line 2: season 'winter' names no months"),
        ("season,fee_per_kwh\n01/10-01/04,0.1\n", "line 2: season .* names no months"),
        ("days,fee_per_kwh\n0-4,0.1\n5-6,0.2\n", "line 2: days '0-4' names no weekdays"),
        ("days,fee_per_kwh\nMon-Fri,0.1\nholidays,0.2\n", "line 3: .* public holidays"),
        ("from,to,fee_per_kwh\n0,24,\n", "line 2: fee_per_kwh '' is blank"),
        ("hours,winter ct/kWh,summer ct/kWh\n0-24,1,2\n", "several columns of fees"),
        ("a,b\n1,2\n", "It needs fee_per_kwh"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_number_in_place_of_the_file_is_pointed_to_the_flat_fee():
    with pytest.raises(InputError, match=r"give --fee 0\.08"):
        read_grid(GridFiles(fees="0.08"), Reading(), ZONE)


def test_a_tariff_may_have_a_row_of_units_and_one_of_totals(read):
    grid = read("from,to,fee\n,,ct/kWh\n00:00,12:00,5\n12:00,24:00,2.5-\nTotal,,2.5\n")
    assert on(grid, "2025-01-15") == [0.05] * 12 + [-0.025] * 12


NIGHT, DAYTIME = "from,to,fee_per_kwh\n22:00,06:00,0.02\n", "from,to,fee_per_kwh\n06:00,22:00,0.1\n"


def test_files_for_the_same_times_add_up_and_others_complete_one_another(read):
    assert on(read(NIGHT, DAYTIME), "2025-01-15") == [0.02] * 6 + [0.1] * 16 + [0.02] * 2
    assert on(read(NIGHT, "fee_per_kwh\n0.04\n", DAYTIME), "2025-01-15") == [0.06] * 6 + [0.14] * 16 + [0.06] * 2
    years = (f"start,end,fee_per_kwh\n{year}-01-01,{year}-12-31,0.{year}\n" for year in (2024, 2025))
    assert on(read(*years, "fee_per_kwh\n0.1\n"), "2025-01-15") == [0.3025] * 24


def test_a_seasons_row_overrides_a_base_row(read):
    grid = read("hours,months,fee_per_kwh\n06-22,all,0.1\n22-06,all,0.02\n17-23,Nov-Mar,0.3\n")
    assert on(grid, "2025-01-15") == [0.02] * 6 + [0.1] * 11 + [0.3] * 6 + [0.02]
    assert on(grid, "2025-06-15") == [0.02] * 6 + [0.1] * 16 + [0.02] * 2
