"""Invented readings, in the manner of several grid companies' exports."""

from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from evagg import InputError
from evagg.clock import Day, timestamps
from evagg.inputs import Reading, read_history
from evagg.inputs.grid import Cars, GridFiles, read_grid
from support import write

ZONE = ZoneInfo("Europe/Vienna")
DMY, ISO = "%d.%m.%Y %H:%M", "%Y-%m-%dT%H:%M%z"


def day_of(day, exports=False):
    edges = Day(date.fromisoformat(day), ZONE, 900).edges
    kw = 4.0 * np.random.default_rng(0).integers(-9 if exports else 1, 30, len(edges) - 1)
    return edges, kw


def comma(value):
    return f"{value:.2f}".replace(".", ",")


def grid_of(cars=None, columns=None, meter_unit=None, **files):
    grid, ledgers = read_grid(GridFiles(**files), Reading(columns=columns, meter_unit=meter_unit), ZONE, None, cars)
    return grid, " ".join(note for ledger in ledgers for note in ledger.notes)


# Each: whether it shows export, its head, and its rows for a period from a to b with an import of i kW and export of e.
EXPORTS = {
    "plain": (True, "start,load_kw", lambda a, b, i, e: f"{a:{ISO}},{i - e}"),
    "ends": (
        False,
        "Messzeitpunkt;Gemessener Verbrauch (kWh);Ersatzwert",
        lambda a, b, i, e: f"{b:{DMY}};{comma(i / 4)};",
    ),
    "from and to": (
        True,
        "Datum;Zeit von;Zeit bis;Netzbezug [kWh];Überschusseinspeisung [kWh];Blindarbeit [kvarh]",
        lambda a, b, i, e: f"{a:%d.%m.%Y;%H:%M:%S};{b:%H:%M:%S};{comma(i / 4)};{comma(e / 4)};1,5",
    ),
    "four compounds": (
        False,
        "Startdatum;Startuhrzeit;Enddatum;Enduhrzeit;Stromverbrauch [kW]",
        lambda a, b, i, e: f"{a:%d.%m.%Y;%H:%M};{b:%d.%m.%Y;%H:%M};{comma(i)}",
    ),
    "a row for each register": (
        True,
        "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN-code;Register;Volume;Eenheid;Validatiestatus",
        lambda a, b, i, e: "\n".join(
            f'{a:%d-%m-%Y;%H:%M:%S};{b:%d-%m-%Y;%H:%M:%S};="541400000000000001";'
            f"{way} {'Dag' if 7 <= a.hour < 22 else 'Nacht'};{comma(kw / 4)};kWh;Uitgelezen"
            for way, kw in (("Afname", i), ("Injectie", e))
        ),
    ),
    "watts under a head": (
        False,
        "Identifiant PRM;Type de donnees;Date de debut;Date de fin;Grandeur physique;Grandeur metier;Unite\n"
        "00000000000001;Courbe de charge;01/03/2025;02/03/2025;Energie active;Consommation;W\nHorodate;Valeur",
        lambda a, b, i, e: f"{b.isoformat()};{1000 * i:.0f}",
    ),
    "the type says the unit": (
        True,
        "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time",
        lambda a, b, i, e: "\n".join(
            f"10000000001,000000000012345678,{kw:.6f},Active {way} Interval (kW),{b:%d-%m-%Y %H:%M}"
            for way, kw in (("Import", i), ("Export", e))
        ),
    ),
    "in UTC": (
        False,
        "Mittauspisteen tunnus;Tuotteen tyyppi;Resoluutio;Yksikkötyyppi;Lukeman tyyppi;Alkuaika;Määrä;Laatu",
        lambda a, b, i, e: (
            f"643000000000000001;8716867000030;PT15M;kWh;BN01;{a.tz_convert('UTC'):%FT%TZ};{comma(i / 4)};OK"
        ),
    ),
    "with costs": (
        False,
        "Consumption (kWh), Estimated Cost Inc. Tax (p), Start, End",
        lambda a, b, i, e: f"{i / 4}, {i * 6.1:.1f}, {a.isoformat()}, {b.isoformat()}",
    ),
    "an inverter's portal": (
        True,
        "Time,Consumption (W),Production (W),Self Consumption (W),Import (W),Export (W)",
        lambda a, b, i, e: (
            f"{a:%Y-%m-%d %H:%M},{1000 * (i + 2):.0f},{1000 * (e + 2):.0f},2000,{1000 * i:.0f},{1000 * e:.0f}"
        ),
    ),
}


@pytest.mark.parametrize("day", ["2025-03-30", "2025-10-26"])
@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_is_read_as_downloaded(tmp_path, name, day):
    exports, head, row = EXPORTS[name]
    edges, kw = day_of(day, exports)
    times = timestamps(edges, ZONE)
    rows = map(row, times[:-1], times[1:], np.maximum(kw, 0), np.maximum(-kw, 0))
    grid, _ = grid_of(meter=write(tmp_path, "meter.csv", "\n".join([head, *rows])))
    assert grid.connections[0].load_kw(edges) == pytest.approx(kw)
    assert grid.index_of([""], ["car"]).tolist() == [0]


def test_running_registers_of_two_tariffs(tmp_path):
    edges, kw = day_of("2025-10-26", exports=True)
    is_day = np.arange(len(kw)) > 40
    flows = {"Import T1": kw * is_day, "Import T2": kw * ~is_day, "Export T1": -kw * is_day, "Export T2": -kw * ~is_day}
    registers = {f"{name} kWh": 5000 + np.append(0, np.maximum(each, 0).cumsum() / 4) for name, each in flows.items()}
    table = pd.DataFrame({"time": timestamps(edges, ZONE).strftime("%Y-%m-%d %H:%M"), **registers, "L1 max W": 900})
    grid, _ = grid_of(meter=write(tmp_path, "meter.csv", table.to_csv(index=False)))
    assert grid.connections[0].load_kw(edges) == pytest.approx(kw)


def series(tmp_path, name="load_kw", file="meter.csv", **more):
    edges, kw = day_of("2025-03-11")
    table = pd.DataFrame({**more, "timestamp": timestamps(edges[:-1], ZONE).strftime(DMY), name: kw})
    return write(tmp_path, file, table.to_csv(index=False)), edges, kw


@pytest.mark.parametrize("name", ["Stromverbrauch [kW]", "Netzbezug Leistung (kW)", "load_kw"])
def test_a_meter_among_the_sites_is_a_load_whatever_the_case_of_its_site(tmp_path, name):
    meter, edges, kw = series(tmp_path, name, site="garage")
    grid, notes = grid_of(
        sites=[write(tmp_path, "limits.csv", "site,limit_kw,export_limit_kw\nGarage,200,30\n"), meter]
    )
    site = grid.connections[grid.index_of(["GARAGE"], ["car"])[0]]
    assert grid.limit_kw(edges).tolist() == [(200 - kw).tolist()]
    assert (set(site.import_limit_kw(edges)), set(site.export_limit_kw(edges))) == ({200}, {30})
    assert "'garage' is 'Garage'" in notes


def test_a_short_gap_holds_the_reading_before_and_a_long_one_is_an_error(tmp_path):
    edges, kw = day_of("2025-03-11")
    table = pd.DataFrame({"start": timestamps(edges[:-1], ZONE), "import_kw": kw, "export_kw": 0})
    table.loc[[*range(10, 13), *range(40, 50)], "import_kw"] = np.nan
    grid, notes = grid_of(meter=table)
    kw[10:13], kw[40:50] = kw[9], np.nan
    assert grid.connections[0].known_load_kw(edges) == pytest.approx(kw, nan_ok=True)
    assert "held over 1 short gap, first at 2025-03-11 02:30" in notes
    with pytest.raises(InputError, match=r"has no load for site 'site' from 2025-03-11 10:00.* to 2025-03-11 12:30"):
        grid.connections[0].load_kw(edges)


def test_what_is_in_doubt_is_refused_with_a_flag_that_helps(tmp_path):
    meter, edges, kw = series(tmp_path, "Wert")
    with pytest.raises(InputError, match="Give --meter-unit"):
        grid_of(meter=meter)
    assert grid_of(meter=meter, meter_unit="kWh")[0].connections[0].load_kw(edges) == pytest.approx(4 * kw)
    meter, edges, kw = series(tmp_path, "Hall (kW)", **{"Office (kW)": 1.5})
    with pytest.raises(InputError, match=r"several columns .* --columns import="):
        grid_of(meter=meter)
    grid, _ = grid_of(meter=meter, columns="import=Hall (kW)+Office (kW)")
    assert grid.connections[0].load_kw(edges) == pytest.approx(kw + 1.5)


def test_an_unknown_column_that_behaves_like_export_is_not_left_out():
    edges, kw = day_of("2025-03-11", exports=True)
    table = pd.DataFrame({"start": timestamps(edges[:-1], ZONE), "import_kw": kw.clip(0), "xyz_kw": (-kw).clip(0)})
    with pytest.raises(InputError, match="xyz_kw may be export"):
        grid_of(meter=table)


def test_a_meter_must_find_its_site(tmp_path):
    meter, edges, kw = series(tmp_path)
    sites = write(tmp_path, "sites.csv", "site,limit_kw\nnorth,1\nsouth,2\n")
    with pytest.raises(InputError, match="names no site, and there are several"):
        grid_of(sites=sites, meter=meter)
    with pytest.raises(InputError, match="for the site 'west', but the sites are: north, south"):
        grid_of(sites=sites, meter=f"west={meter}")
    north, south, _ = grid_of(sites=sites, meter=f"South={meter}", site_load_forecast={"north": meter})[0].connections
    later = edges + 12 * 3600
    assert south.known_load_kw(later) == pytest.approx([*kw[48:], *[np.nan] * 48], nan_ok=True)
    assert (north.load, north.forecast_load_kw(edges).tolist()) == (None, kw.tolist())


def sessions(site=""):
    row = {"vehicle": "a", "start": "2025-03-11 10:05", "end": "2025-03-11 18:00", "energy_kwh": 3.7, "site": site}
    return Cars(read_history(pd.DataFrame([row]), Reading(timezone=str(ZONE)))[0])


def test_the_cars_are_taken_off_a_meter_that_includes_them(tmp_path):
    meter, edges, kw = series(tmp_path)
    grid, notes = grid_of(sessions(), meter=meter, meter_includes_cars=True)
    kw[40:43] -= [7.4 * 2 / 3, 7.4, 7.4 / 3]
    assert grid.connections[0].load_kw(edges) == pytest.approx(np.maximum(kw, 0))  # it never exported
    assert "4 kWh of charging on arrival were taken off" in notes


def test_a_limit_is_never_quietly_without_effect(tmp_path):
    one, two = (write(tmp_path, f"{n}.csv", "site,limit_kw\n" + text) for n, text in enumerate(["a,1\n", "a,1\nb,2\n"]))
    grid, notes = grid_of(sessions(), sites=one)
    assert (grid.index_of([""], ["a"]).tolist(), "all were taken to be at 'a'" in notes) == ([0], True)
    assert "No car is at 1 site" in grid_of(sessions("A"), sites=two)[1]
    with pytest.raises(InputError, match="No car names its site"):
        grid_of(sessions(), sites=two)
