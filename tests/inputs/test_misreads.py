"""A column that does not behave like its role is not taken for it. All readings are invented."""

import pandas as pd
import pytest

import evagg
from evagg import InputError
from support import iso, write

STARTS = pd.date_range("2025-03-11", periods=192, freq="15min", tz="Europe/Vienna")
QUARTER, DMY = pd.Timedelta(minutes=15), "%d.%m.%Y %H:%M"
KW = [4.0 + 2 * (7 * n % 11) for n in range(len(STARTS))]


def meter(folder, head, row, **options):
    """`row` is given a period's number, start and kW."""
    lines = [head, *(row(n, at, kw) for n, (at, kw) in enumerate(zip(STARTS, KW, strict=True)))]
    return evagg.convert("meter", write(folder, "m.csv", "\n".join(lines)), timezone="Europe/Vienna", **options)


def labelled(*rows):
    """A row for each label, with so many times the energy."""
    return lambda n, at, kw: "\n".join(f"{at + QUARTER:{DMY}};{label};{share * kw / 4}" for label, share in rows)


def day(n):
    return f"{STARTS[96 * n]:{DMY}};{STARTS[96 * n]:%d.%m.%Y} 23:59;{sum(KW[96 * n :][:96]) / 4}" if n < 2 else ";;"


def quarter(at, kw):
    return f"{at:{DMY}};{at + pd.Timedelta(minutes=14):{DMY}};{kw / 4}"


EXPORTS = {
    "an account in the first row": (
        "Anlagennummer;Beginn;Leistung;Einheit",
        lambda n, at, kw: f"{'' if n else 4455667};{at:{DMY}};{kw};KW",
    ),
    "an account in every row": ("Anlage;Zeit;Xyz;Einheit", lambda n, at, kw: f"940539;{at:{DMY}};{kw};kW"),
    "a row's number": ("Pos;Zeit;Xyz;Einheit", lambda n, at, kw: f"{n + 1};{at:{DMY}};{kw / 4};kWh"),
    "a day's total in its first row": (
        "Zeit;Verbrauch Tag (kWh);Wert (kWh)",
        lambda n, at, kw: f"{at:{DMY}};{'' if n % 96 else 321.5};{kw / 4}",
    ),
    "days beside quarter-hours": (
        "kWh;;;kWh;;\nFROM;TO;VALUE;FROM;TO;VALUE",
        lambda n, at, kw: f"{day(n)};{quarter(at, kw)}",
    ),
    "quarter-hours beside days": ("FROM;TO;kWh;FROM;TO;kWh", lambda n, at, kw: f"{quarter(at, kw)};{day(n)}"),
    "hours beside quarter-hours": (
        "Zeit;Wert (kWh);Zeit;Wert (kWh)",
        lambda n, at, kw: (f"{STARTS[4 * n]:{DMY}};9.5" if n < 48 else ";") + f";{at:{DMY}};{kw / 4}",
    ),
    "days among quarter-hours": ("FROM;TO;kWh", lambda n, at, kw: quarter(at, kw) + f"\n{day(n)}" * (n < 2)),
    "short OBIS codes": ("Zeit;Obiscode;Wert (kWh)", labelled(("1.8.0", 1.5), ("2.8.0", 0.5))),
    "OBIS codes under any name": ("Zeit;Kanal;kWh", labelled(("1-1:2.29.0", 1), ("1-1:1.29.0", 2), ("1-1:3.29.0", 7))),
    "long OBIS codes": ("Zeit;Register;kWh", labelled(("1.0.1.8.0.255", 2), ("1.0.2.8.0.255", 1))),
    "OBIS codes with a suffix": ("Zeit;Code;kWh", labelled(("1-1:1.9.0 P.01", 2), ("1-1:2.9.0 P.01", 1))),
    "tariffs beside their total": ("Zeit;OBIS;kWh", labelled(("1.8.1", 0.25), ("1.8.2", 0.75), ("1.8.0", 1))),
    "tariffs without one": ("Zeit;OBIS;kWh", labelled(("1.8.1", 0.5), ("1.8.2", 0.75), ("2.8.1", 0.25))),
    "power and energy under their codes": (
        "Zeit;OBIS;Einheit;Wert",
        labelled(("1.5.0;kW", 4), ("1.29.0;kWh", 1), ("32.7.0;V", 99)),
    ),
    "a customer and a postcode": ("Kunde;PLZ;Zeit;Xyz;Einheit", lambda n, at, kw: f"47;8010;{at:{DMY}};{kw};kW"),
    "a register of export that stands still": (
        "Zeit;Import kWh;Export kWh",
        lambda n, at, kw: "\n".join(
            f"{at + more * QUARTER:{DMY}};{7000 + sum(KW[: n + more]) / 4};20.5" for more in range(1 + (n == 191))
        ),
    ),
    "rows in two units": ("Zeit;Einheit;Wert", labelled(("kW", 4), ("kWh", 1))),
    "a register beside its steps": (
        "Zeit;Zaehlerstand Gesamt - 1.8.0 (kWh);Verbrauch Gesamt - 1.8.0 (kWh);Verbrauch Hochtarif - 1.8.1 (kWh)",
        lambda n, at, kw: f"{at:{DMY}};{7000 + sum(KW[: n + 1]) / 4};{kw / 4};",
    ),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_the_load_is_found_and_its_printed_layout_finds_it_too(tmp_path, name):
    layout = write(tmp_path, "layout.toml", meter(tmp_path, *EXPORTS[name], print_layout=True))
    for frame in (meter(tmp_path, *EXPORTS[name]), meter(tmp_path, *EXPORTS[name], layout=layout)):
        assert (iso(frame["start"]), frame["load_kw"].tolist()) == (iso(pd.Series(STARTS)), KW)


@pytest.mark.parametrize(
    ("head", "row", "message"),
    [
        ("Zeit;Anlage (kW)", lambda n, at, kw: f"{at:{DMY}};{'' if n else 5}", "191 of 192 periods have no value"),
        ("Vertrag;Zeit;Einheit", lambda n, at, kw: f"4711;{at:{DMY}};kW", "nothing seems to say what the meter read"),
        ("Zeit;kW", lambda n, at, kw: f"{at:{DMY}};{'' if n % 4 else kw}", "have no value.*--tolerate 75"),
        ("Zeit;kW", lambda n, at, kw: f"{at:{DMY}};{kw if n % 3 else 'error'}", "64 of 192 rows would be set aside"),
        ("kW\nZeit;Flag;Average", lambda n, at, kw: f"{at:{DMY}};{n % 2};{kw}", "several columns could be the meter's"),
        (
            "Zeit;Art;kWh",
            labelled(("Bezug", 1), ("Xyz", 0.5)),
            r'have the same times. Give a --layout with rows.import."Art" = "Bezug"',
        ),
    ],
)
def test_what_cannot_be_the_load_is_refused(tmp_path, head, row, message):
    with pytest.raises(InputError, match=message):
        meter(tmp_path, head, row)


def test_a_month_that_has_only_begun_is_read(tmp_path):
    rows = [
        f"{at:{DMY}};{'4' if n < 96 else ''}"
        for n, at in enumerate(pd.date_range("2025-03-01", periods=960, freq="15min"))
    ]
    frame = evagg.convert("meter", write(tmp_path, "m.csv", "\n".join(["Zeit;kW", *rows])), timezone="UTC")
    assert frame["load_kw"].tolist() == [4] * 96


def test_the_plain_table_of_a_meter_reads_back(tmp_path):
    frame = meter(tmp_path, *EXPORTS["short OBIS codes"])
    assert evagg.convert("meter", frame, timezone="Europe/Vienna").equals(frame)


def sessions(kwh):
    starts = pd.date_range("2025-01-01 18:00", periods=len(kwh))
    return pd.DataFrame({"vehicle": "a", "start": starts, "end": starts + pd.Timedelta(hours=8), "Energy (Wh)": kwh})


def test_a_history_that_is_mostly_zero_or_next_to_nothing_is_refused():
    with pytest.raises(InputError, match=r"27 of 30 rows would be set aside.*--tolerate 90"):
        evagg.convert("history", sessions([0] * 27 + [9000] * 3), timezone="UTC")
    assert len(evagg.convert("history", sessions([0] * 27 + [9000] * 3), timezone="UTC", tolerate=90)) == 3
    with pytest.raises(InputError, match=r"next to nothing. Give --energy-unit kWh"):
        evagg.convert("history", sessions([12.5] * 30), timezone="UTC")
    assert set(evagg.convert("history", sessions([12.5] * 30), timezone="UTC", energy_unit="kWh")["energy_kwh"]) == {
        12.5
    }


def test_prices_that_no_auction_allows_are_refused_and_a_layout_mends_their_unit(tmp_path):
    prices = pd.DataFrame({"start": STARTS, "EUR/kWh": 80.0})
    with pytest.raises(InputError, match=r'more than an auction allows. Give a --layout with units.price = "EUR/MWh"'):
        evagg.convert("prices", prices)
    layout = write(tmp_path, "l.toml", evagg.convert("prices", prices, print_layout=True).replace('"?"', '"EUR/MWh"'))
    assert set(evagg.convert("prices", prices, layout=layout)["price_per_kwh"]) == {0.08}
