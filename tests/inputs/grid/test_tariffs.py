from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from evagg import InputError
from evagg.clock import Day
from evagg.domain.bill import bill_of
from evagg.inputs import Reading
from evagg.inputs.grid import Cars, GridFiles, read_grid
from support import EXAMPLES, write

ZONE = ZoneInfo("Europe/Stockholm")
EUR = 'currency = "EUR"\n'
PEAK = EUR + '[[peak]]\nprice = "10 EUR/kW/month"\n'


def grid_of(cars=None, fee=0.0, **files):
    return read_grid(GridFiles(**files), Reading(), ZONE, None, cars, fee=fee)[0]


def rates(site, day):
    return site.rates(Day(date.fromisoformat(day), ZONE, 3600).edges, np.full(24, 0.1))


def example(name):
    return grid_of(tariff=EXAMPLES / "tariffs" / f"{name}.toml").connections[0]


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        # A Wednesday in January: 40 kW from 02:00, -5 kW from 12:00 and 34 kW from 19:00, each for an hour.
        ("germany", [74 * 0.112, 74 * 0.1, 120 * 40 / 365, -5 * 0.06]),
        ("flanders", [1.06 * 74 * 0.118, 1.06 * 74 * 0.09, 1.06 * 4 * 40 / 31, -5 * 0.088]),
        ("sweden", [1.25 * 74 * 0.14, 1.25 * (40 * 0.47 + 34 * 0.6), 1.25 * 64 * 34 / 31, -5 * 0.1]),
        ("spain", [1.21 * (40 * 0.1 + 34 * 0.22), 0, 1.21 * 5 * 4 / 31, -5 * 0.05]),
    ],
)
def test_the_examples_bill_as_by_hand(name, parts):
    net_kw = np.zeros(24)
    net_kw[[2, 12, 19]] = 40, -5, 34
    assert list(bill_of(net_kw, rates(example(name), "2025-01-15")).parts.values()) == pytest.approx(parts)


def test_a_holiday_is_a_sunday_unless_it_has_a_row(tmp_path):
    assert set(rates(example("sweden"), "2025-01-06").fee_per_kwh) == {0.5875}
    rows = [("Mon-Fri", 3), ("weekend", 2), ("holiday", 1)]
    text = EUR + 'holidays = "SE"\n' + "".join(f'[[energy]]\ndays = "{d}"\nprice = "{p} ct/kWh"\n' for d, p in rows)
    (site,) = grid_of(tariff=write(tmp_path, "t.toml", text)).connections
    assert [rates(site, f"2025-01-0{day}").energy_per_kwh[9] for day in (5, 6, 7)] == [0.02, 0.01, 0.03]


def test_the_flags_state_the_same_tariff_as_a_file(tmp_path):
    text = PEAK + '[[fee]]\nprice = "0,14 €/kWh"\n[export]\nprice = "70 EUR per MWh"\n'
    fees = write(tmp_path, "fees.csv", "fee_per_kwh\n0.04\n")
    grids = (
        grid_of(tariff=write(tmp_path, "t.toml", text)),
        grid_of(fee=0.1, fees=fees, peak_price=10, export_price=0.07),
    )
    one, other = (bill_of(np.arange(-4, 20), rates(grid.connections[0], "2025-01-15")) for grid in grids)
    assert one == other
    assert one.total == pytest.approx(190 * 0.24 + 190 / 31 - 0.7)


def test_each_site_has_its_own_tariff_and_its_own_peak(tmp_path):
    common, own = write(tmp_path, "all.toml", PEAK), write(tmp_path, "own.toml", EUR + 'site = "B"\nvat = "10 %"\n')
    cars = Cars(plugged_at=["a", "b", "c"])
    grid = grid_of(cars, tariff=[common, own, f"c={own}"])
    assert {site.name.lower(): site.tariff.vat for site in grid.connections} == {"a": 0, "b": 0.1, "c": 0.1, "": 0}
    with pytest.raises(InputError, match=r"both .*all.toml and .*all.toml for all sites"):
        grid_of(cars, tariff=[common, common])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[energy]\nprice = "spot"\n', "line 1: the currency must be stated"),
        (EUR + "[energy]\nprice = 25\n", "line 3: '25' is not an amount with its unit"),
        (EUR + '[energy]\nprice = "25 EUR/kWh"\n', "line 3: 25 EUR for each kWh is not believable"),
        (EUR + '[energy]\nprice = "25 øre/kWh"\n', "line 3: 'øre' is not EUR"),
        (EUR + '[energy]\nprice = "1,250 EUR/MWh"\n', "line 3: 1,250 could be a decimal or a thousand"),
        (EUR + '[energy]\nprice = "spot"\nmark_up = "1 ct/kWh"\n', "line 4: there is no key 'mark_up'.* 'markup'"),
        (EUR + '[[fee]]\nprice = "1 ct/kWh"\nhours = "06-22"\n', "no fee from 00:00 to 06:00: .* by line 2"),
        (EUR + '[[fee]]\nprice = "1 ct/kWh"\n\n[[fee]]\nprice = "2 ct/kWh"\n', "line 6: it is not clear whether"),
        (EUR + '[[fee]]\nprice = "5 EUR/month"\n', "line 3: .* A standing charge"),
        (EUR + '[[fee]]\nprice = "1 ct/kWh"\ndays = "holidays"\n', "line 4: say whose holidays"),
        (
            EUR + '[[energy]]\nprice = "1 ct/kWh"\nhours = "06-22"\n[[energy]]\nprice = "2 ct/kWh"\nhours = "21-06"\n',
            "line 5: the energy price from 21:00 to 22:00 is 0.02, but .*line 2 gives 0.01",
        ),
        (PEAK + "steps = [2, 5, 10]\n", "line 4: steps of capacity, as in Norway"),
        (PEAK + '[[peak]]\nprice = "1 EUR/kW/month"\n[[peak.tiers]]\nkw = 5\n', "line 6: tiers"),
        (PEAK + "ratchet = 0.8\n", "line 4: a ratchet"),
        (PEAK + '[[peak]]\nprice = "-3 EUR/kW/month"\n', "line 5: falling tiers"),
        (EUR + '[[peak]]\nprice = "10 EUR/kW"\n', "line 3: a peak is priced for each kW and month or year"),
        (PEAK + "minutes = 60\nhours = '07:30-19:00'\n", "line 5: the hours cut"),
        (PEAK + "highest = true\n", "line 4: highest must be a whole number"),
        (EUR + "vat = 0.19\n", "line 2: vat must be a percentage"),
        (EUR + "[energy]\nprice = 8 ct/kWh\n", r"not valid TOML: .*line 3"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        grid_of(tariff=write(tmp_path, "t.toml", text))
