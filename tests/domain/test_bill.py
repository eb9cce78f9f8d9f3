from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from evagg import InputError
from evagg.clock import instant
from evagg.domain.bill import Bill, bill_of
from evagg.domain.tariff import PeakCharge, Price, Tariff
from evagg.domain.timetable import Timetable

BERLIN, UTC = ZoneInfo("Europe/Berlin"), ZoneInfo("UTC")
FREE = Price.fixed(0)


def edges(first, days, minutes=15, zone=BERLIN):
    start = date.fromisoformat(first)
    return np.arange(instant(start, zone), instant(date.fromordinal(start.toordinal() + days), zone) + 1, 60 * minutes)


def by_hour(values):
    """From each hour of the day on."""
    return Timetable(np.array([[[[*values.values()]]]], float), slot_start=3600 * np.array([*values]))


def peak_bill(charge, cuts, kw):
    net_kw = np.zeros(len(cuts) - 1)
    net_kw[list(kw)] = list(kw.values())
    return bill_of(net_kw, Tariff(FREE, peaks=(charge,)).rates(cuts, BERLIN, None))


def test_import_pays_price_fees_and_vat_and_export_earns_its_own_price():
    tariff = Tariff(Price(1, Timetable.constant(0.02)), (by_hour({0: 0.05, 1: 0.1}),), 0.01, vat=0.25)
    rates = tariff.rates(edges("2025-01-15", 1, 60)[:4], BERLIN, np.array([0.1, 0.2, -0.04]))
    bill = bill_of(np.array([10, -4, 2]), rates)
    assert bill.parts == pytest.approx(
        {"energy": 1.25 * (1.2 - 0.04), "fees": 1.25 * (0.6 + 0.22), "peak": 0, "export": -0.8}
    )
    assert bill.total == pytest.approx(1.45 + 1.025 - 0.8)


def test_what_cars_add_is_exact_where_export_pays_more_than_import():
    rates = Tariff(Price.fixed(0.1), export=Price.fixed(0.3)).rates(np.array([0, 3600]), UTC, None)
    added = bill_of(np.array([-5 + 8]), rates) - bill_of(np.array([-5]), rates)
    assert added.parts == pytest.approx({"energy": 0.3, "fees": 0, "peak": 0, "export": 1.5})
    assert (Bill() + added + added).total == pytest.approx(3.6)


def test_a_spot_tariff_needs_prices_and_a_fixed_one_does_not():
    assert [each.needs_prices for each in (Tariff(), Tariff(FREE), Tariff(FREE, export=Price()))] == [True, False, True]
    with pytest.raises(InputError, match="Give --prices"):
        Tariff().rates(np.array([0, 900]), UTC, None)


def test_each_month_pays_its_own_peak_pro_rata():
    bill = peak_bill(PeakCharge(10), edges("2025-03-30", 5), {3: 50, 92 + 95: 60, 92 + 96: 20, 300: -90})
    assert bill.billed_kw == {("peak", "2025-03"): 60, ("peak", "2025-04"): 20}
    assert bill.peak == pytest.approx(600 * 47 / 743 + 200 * 3 / 30)


def test_a_year_has_one_peak():
    bill = peak_bill(PeakCharge(366, "year"), edges("2024-01-31", 2), {0: 5, 100: 7})
    assert (bill.peak, bill.billed_kw) == (pytest.approx(14), {("peak", "2024"): 7})


@pytest.mark.parametrize(("once_a_day", "kw"), [(False, (20 + 16 + 12) / 3), (True, (20 + 12 + 3) / 3)])
def test_the_mean_of_three_hours_with_nights_at_half(once_a_day, kw):
    charge = PeakCharge(1, minutes=60, count=3, once_a_day=once_a_day, weight=by_hour({0: 0.5, 6: 1, 22: 0.5}))
    quarters = {40: 80, 44: 32, 45: 32, 96: 96, 96 * 2 + 40: 12, 96 * 3 + 40: 4}
    assert peak_bill(charge, edges("2025-06-01", 30), quarters).peak == pytest.approx(kw)


@pytest.mark.parametrize(("is_billed", "drawn", "paid"), [(True, 1, 2.5), (True, 4, 4), (False, 1, 0), (False, 4, 1.5)])
def test_a_threshold_is_a_minimum_or_contracted_power(is_billed, drawn, paid):
    charge = PeakCharge(2, threshold_kw=2.5, bills_threshold=is_billed)
    assert peak_bill(charge, edges("2025-06-01", 30), {7: drawn}).peak == pytest.approx(2 * paid)


def test_the_autumn_hour_is_two_intervals():
    bill = peak_bill(PeakCharge(1, minutes=60), edges("2025-10-26", 1), {8: 40, 12: 20})
    assert bill.billed_kw == {("peak", "2025-10"): 10}


def test_a_horizon_may_begin_within_an_interval():
    cuts = edges("2025-06-01", 1)[1:7] + np.array([600, 0, 0, 0, 0, 0])
    assert Tariff(FREE, peaks=(PeakCharge(1, minutes=60),)).rates(cuts, BERLIN, None).peaks[0].interval.tolist() == [
        *(0, 0, 0, 1, 1)
    ]
    assert peak_bill(PeakCharge(1, minutes=60), cuts, {0: 70}).billed_kw == {("peak", "2025-06"): pytest.approx(10)}


def test_a_slice_of_rates_bills_like_rates_laid_on_the_slice():
    tariff = Tariff(peaks=(PeakCharge(3, minutes=60, count=2, once_a_day=True, weight=by_hour({0: 0, 7: 1})),))
    cuts, random = edges("2025-09-28", 40), np.random.default_rng(0)
    price, net_kw = random.normal(0.1, 0.1, len(cuts) - 1), random.normal(5, 10, 3000)
    sliced = bill_of(net_kw, tariff.rates(cuts, BERLIN, price).during(301, 3301))
    assert sliced == bill_of(net_kw, tariff.rates(cuts[301:3302], BERLIN, price[301:3301]))


def test_a_year_agrees_with_pysam():
    """Net billing by time of use, a monthly peak with a free first tier, and a second peak in a window."""
    utility = pytest.importorskip("PySAM.Utilityrate5").new()
    random, unlimited = np.random.default_rng(1), 1e38
    load_kw, roof_kw = random.uniform(0, 80, 35040), random.uniform(0, 50, 35040)
    schedule = [[1] * 7 + [2] * 13 + [1] * 4] * 12
    utility.Lifetime.assign({"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0})
    utility.SystemOutput.assign({"gen": roof_kw.tolist(), "degradation": [0]})
    utility.Load.load = load_kw.tolist()
    utility.ElectricityRates.assign(
        {
            "en_electricity_rates": 1,
            "ur_metering_option": 2,
            "ur_ec_tou_mat": [[1, 1, unlimited, 0, 0.05, 0.08], [2, 1, unlimited, 0, 0.25, 0.08]],
            "ur_dc_enable": 1,
            "ur_dc_flat_mat": [row for month in range(12) for row in ([month, 1, 60, 0], [month, 2, unlimited, 9])],
            "ur_dc_tou_mat": [[1, 1, unlimited, 0], [2, 1, unlimited, 4]],
            **{f"ur_{kind}_sched_{days}": schedule for kind in ("ec", "dc") for days in ("weekday", "weekend")},
        }
    )
    utility.execute()
    peaks = PeakCharge(9, threshold_kw=60), PeakCharge(4, weight=by_hour({0: 0, 7: 1, 20: 0}), name="day")
    tariff = Tariff(Price(0, by_hour({0: 0.05, 7: 0.25, 20: 0.05})), export=Price.fixed(0.08), peaks=peaks)
    bill = bill_of(load_kw - roof_kw, tariff.rates(edges("2018-01-01", 365, zone=UTC), UTC, None))
    found = utility.Outputs
    assert bill.peak == pytest.approx(found.charge_w_sys_dc_fixed[1] + found.charge_w_sys_dc_tou[1], rel=1e-9)
    assert bill.total == pytest.approx(found.utility_bill_w_sys[1], rel=1e-9)
