import numpy as np
import pytest

from evagg import InputError
from evagg.inputs import InMemory, Reading
from evagg.inputs.imbalance import read_imbalance
from support import OSLO, REAL, needs_real_files, write

FIRST, SECOND = "2025-01-15T00:00+01:00", "2025-01-15T01:00+01:00"
ENTSOE = (
    '"Imbalance settlement period (CET/CEST)","+ Imbalance Price [EUR/MWh] - SCA|FR","+ Scarcity [EUR/MWh] - SCA|FR",'
    '"- Imbalance Price [EUR/MWh] - SCA|FR","Currency","Status","Total Imbalance [MWh] - SCA|FR"\n'
    '"15.01.2025 00:00 - 15.01.2025 01:00","40.00","","120.00","EUR","Final","300"\n'
    '"15.01.2025 01:00 - 15.01.2025 02:00","-10.00","","90.00","EUR","Final","n/e"\n'
)


@pytest.fixture
def read(tmp_path):
    reading = Reading(
        timezone=OSLO, price_unit="ct/kWh", columns="price=spot", zone="DE-LU", price_clock="UTC", stamps="end"
    )
    return lambda text, currency="EUR": read_imbalance(write(tmp_path, "imbalance.csv", text), reading, currency)


@pytest.mark.parametrize(
    "text",
    [
        ENTSOE,
        f",Long,Short,DA_price\n{FIRST},40,120,70\n{SECOND},-10,90,70\n",
        f"start,short_price_per_kwh,long_price_per_kwh\n{FIRST},0.12,0.04\n{SECOND},0.09,-0.01\n",
        "From;To;Surplus (ct/kWh);Shortage (ct/kWh);Spot price (ct/kWh)\n"
        "15.01.2025 00:00;15.01.2025 01:00;4,0;12,0;7\n15.01.2025 01:00;15.01.2025 02:00;-1,0;9,0;7\n",
        f"time,short,long,unit\n{FIRST},120,40,EUR/MWh\n{SECOND},90,-10,EUR/MWh\n",
    ],
)
def test_layouts(read, text):
    imbalance, ledger = read(text)
    assert (imbalance.short.per_kwh.tolist(), imbalance.long.per_kwh.tolist()) == ([0.12, 0.09], [0.04, -0.01])
    assert imbalance.short.start.tolist() == imbalance.long.start.tolist() == [1736895600, 1736899200]
    assert ledger.counts()["read"] == ledger.counts()["used"] == 2
    assert any("EUR/MWh" in note for note in ledger.notes) == text.startswith(",Long")
    assert not any("currency" in note for note in ledger.notes)


def test_the_account_names_the_files_own_columns(read):
    assert "Columns: short = '- Imbalance Price [EUR/MWh] - SCA|FR', long = '+ Imb" in read(ENTSOE)[1].describe()


def test_one_price_serves_both_sides(read):
    imbalance, _ = read(f"start,spot_price_eur_mwh,imbalance_price_eur_mwh\n{FIRST},70,120\n")
    assert imbalance.short.per_kwh.tolist() == imbalance.long.per_kwh.tolist() == [0.12]


def test_a_missing_price_stays_a_gap_and_is_counted(read):
    imbalance, ledger = read(ENTSOE.replace('"40.00"', '""'))
    assert (len(imbalance.short.start), imbalance.long.start.tolist()) == (2, [1736899200])
    assert (ledger.counts()["used"], ledger.rows_not_used()["line"].tolist()) == (1, [2])


@pytest.mark.parametrize(
    ("text", "currency", "message"),
    [
        (ENTSOE, "DKK", "is in EUR, and the day-ahead prices are in DKK"),
        (f"start,short_price,long_price\n{FIRST},0.1,0.1\n", "EUR", "does not state the unit of 'short_price'"),
        (f"start,short_price_per_kwh\n{FIRST},0.1\n", "EUR", "It needs start, and short_price_per_kwh with long"),
        (f"start,short_price_per_kwh,long_price_per_kwh\n{FIRST},0.1,\n", "EUR", "holds no long price"),
    ],
)
def test_refusals(read, text, currency, message):
    with pytest.raises(InputError, match=message):
        read(text, currency)


@needs_real_files
@pytest.mark.parametrize(
    ("name", "minutes", "short", "long"),
    [("entsoe-fr-2022", 30, 53.06, 48), ("entsoe-dk2-2024", 60, 55, 55), ("nl-2023", 15, -209.4, -209.4)],
)
def test_real_exports(name, minutes, short, long):
    imbalance, ledger = read_imbalance(REAL / "imbalance" / f"{name}.csv", Reading(timezone="UTC"), "EUR")
    assert (imbalance.short.per_kwh[0], imbalance.long.per_kwh[0]) == pytest.approx((short / 1000, long / 1000))
    assert imbalance.short.start[0] == np.datetime64(f"{name[-4:]}-01-01", "s").astype(int) - 3600
    assert set(imbalance.short.end - imbalance.short.start) == {60 * minutes}
    assert ledger.counts()["set_aside"] == 0


def test_a_spot_price_beside_them_is_neither_side():
    text = b"start,spot,short EUR/MWh,long EUR/MWh\n2025-01-20 00:00Z,50,80,30\n"
    imbalance, _ = read_imbalance([InMemory("both.csv", text)], Reading(), "EUR")
    assert (imbalance.short.per_kwh.tolist(), imbalance.long.per_kwh.tolist()) == ([0.08], [0.03])
