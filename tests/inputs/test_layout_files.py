"""Printing a layout, and reading by one. All files are invented."""

import io
import re
import shutil
import tomllib
from datetime import date
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

import evagg
from evagg import InputError
from evagg.clock import Day
from evagg.inputs import Reading, read_history
from evagg.inputs.fleet.reader import read_fleet
from evagg.inputs.grid import GridFiles, read_grid
from evagg.inputs.imbalance import read_imbalance
from support import EXAMPLES, OSLO, REAL, ROOT, invoke, iso, needs_real_files, write

ZONE = ZoneInfo(OSLO)
DAY = Day(date(2025, 1, 15), ZONE, 3600).edges
SESSIONS = """Report
A;B;C;D;D
007;15.01.2025 18:00;16.01.2025 07:30;13,5;12,5
van;16.01.2025 08:00;16.01.2025 09:00;1,0;3,25
"""
LAYOUT = """kind = "history"
[columns]
vehicle = "A"
start = "B"
end = "C"
energy = 5
[units]
energy = "kWh"
"""
EXPECTED = [["007", "2025-01-15T18:00:00+01:00", 12.5], ["van", "2025-01-16T08:00:00+01:00", 3.25]]


def sessions(files, **options):
    frame = evagg.convert("history", files, timezone=OSLO, **options)
    return [list(row) for row in zip(frame["vehicle"], iso(frame["start"]), frame["energy_kwh"], strict=True)]


@pytest.fixture
def by(tmp_path):
    """A file and its layout."""
    return lambda text, layout: (write(tmp_path, "file.csv", text), write(tmp_path, "layout.toml", layout))


def printed(kind, file, **options):
    return evagg.convert(kind, file, print_layout=True, **{"timezone": OSLO, **options})


def test_a_column_whose_name_repeats_goes_by_its_position(by):
    file, layout = by(SESSIONS, LAYOUT)
    assert sessions(file, layout=layout) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_layout_as_notepad_saves_it(by, encoding):
    file, layout = by(SESSIONS, LAYOUT.replace("\n", "\r\n").encode(encoding))
    assert sessions(file, layout=layout) == EXPECTED


def test_a_refused_file_gets_the_nearest_guess_with_its_open_points(by):
    file, _ = by(SESSIONS, "")
    with pytest.raises(InputError, match="evagg convert history FILE --print-layout"):
        sessions(file)
    text = printed("history", file, timezone=None)
    draft = tomllib.loads(text)
    assert (draft["header_row"], draft["separator"], draft["clock"]) == (2, ";", "?")
    assert draft["columns"] == {"start": "B", "end": "C", "energy": "?"}
    assert 'energy = "?"  # OPEN: such as 4, 5' in text and '1 "A": 007' in text
    with pytest.raises(InputError, match=r"layout.toml, line \d+: clock is still open"):
        sessions(file, layout=by(SESSIONS, text)[1])
    mended = text.replace('energy = "?"', 'vehicle = "A"\nenergy = 5').replace('"?"', '"UTC+1"')
    assert sessions(file, layout=by(SESSIONS, mended)[1]) == EXPECTED


def test_what_was_in_doubt_has_a_comment_and_nothing_else_has(by):
    file, _ = by("car,start,end,energy\na,2025-01-15 18:00,2025-01-15 19:00,5\n", "")
    commented = [line.split()[:3] for line in printed("history", file).splitlines() if "  # " in line]
    assert commented == [["clock", "=", f'"{OSLO}"'], ["energy", "=", '"kWh"']]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('energy = "kWh"', "", "does not state its unit. Give --energy-unit"),
        ('end = "C"', "", "nothing seems to say when a session ended.*Name end under"),
        ("energy = 5", 'energy = "D"', "several columns are called D.*position"),
        ("energy = 5", "energy = 6", "no column 6"),
        ("energy = 5", "energy = 1.5", "line 6: energy must be a column's name"),
        ('start = "B"', 'start = ["B", "C"]', "several columns for start"),
        ("vehicle =", "vehicel =", "line 3: .*Did you mean 'vehicle'"),
        ('"kWh"', '"litres"', "cannot be in litres"),
        ('"history"', '"sessions"', "line 1: .*history, prices"),
        ("[columns]", 'clock = "Oslo"\n[columns]', "line 2: .*Europe/Oslo"),
        ("[columns]", 'stamps = "middle"\n[columns]', 'stamps must be "start" or "end"'),
        ("[columns]", "header_row = 99999\n[columns]", "header_row must lie between"),
        ("[units]", '[rows]\nA = "bus"\n[units]', "no row has bus in A. Name one of: 007, van"),
        ("[units]", "[units", "not valid TOML"),
    ],
)
def test_a_layout_guesses_nothing_and_its_faults_are_named(by, old, new, message):
    file, layout = by(SESSIONS, LAYOUT.replace(old, new))
    with pytest.raises(InputError, match=message):
        sessions(file, layout=layout)


def test_a_layout_takes_only_the_columns_that_it_names(by):
    text = "vehicle,start,end,kWh,site,card\na,2025-01-15 18:00,2025-01-15 19:00,5,north,c1\n"
    file, layout = by(text, 'kind = "history"\ncolumns = { vehicle = "card", start = 2, end = 3, energy = "kWh" }')
    frame = evagg.convert("history", file, timezone=OSLO, layout=layout)
    assert (frame["vehicle"].tolist(), "site" in frame) == (["c1"], False)


def test_rows_a_clock_and_a_scaled_unit(by):
    layout = 'clock = "UTC"\n' + LAYOUT.replace('"kWh"', '"100 Wh"') + '[rows]\n"column 1" = "VAN"'
    file, layout = by(SESSIONS, layout)
    assert sessions(file, layout=layout) == [["van", "2025-01-16T09:00:00+01:00", pytest.approx(0.325)]]
    assert read_history(file, Reading(timezone=OSLO, layout=layout))[1].counts()["skipped"] == 1


def test_one_sheet_of_several(tmp_path):
    with pd.ExcelWriter(book := tmp_path / "book.xlsx") as writer:
        for name, kwh in (("January", 1), ("All", 2)):
            row = {"car": "a", "start": "2025-01-15 18:00", "end": "2025-01-15 19:00", "kWh": kwh}
            pd.DataFrame([row]).to_excel(writer, sheet_name=name, index=False, startrow=2)
    text = printed("history", book)
    assert 'sheet = "?"  # OPEN: such as "January", "All"\nheader_row = 3' in text
    assert sessions(book, layout=write(tmp_path, "l.toml", text.replace('"?"', '"All"')))[0][2] == 2


def test_a_layout_for_one_file_of_two_also_in_the_configuration(by, tmp_path):
    file, layout = by(SESSIONS, LAYOUT)
    plain = write(tmp_path, "plain.csv", "vehicle,start,end,kWh\nzoe,2025-01-17 18:00,2025-01-17 19:00,5\n")
    both = [*EXPECTED, ["zoe", "2025-01-17T18:00:00+01:00", 5]]
    with pytest.raises(InputError, match=r"plain.csv: there is no column A.*FILE=LAYOUT"):
        sessions([file, plain], layout=layout)
    assert sessions([file, plain], layout=f"{file}={layout}") == both
    (folder := tmp_path / "elsewhere").mkdir()
    config = write(
        folder, "evagg.toml", 'history = [{ file = "../file.csv", layout = "../layout.toml" }, "../plain.csv"]'
    )
    keywords = evagg.read_config(config, "backtest")
    assert sessions(keywords["history"], layout=keywords["layout"]) == both


def test_any_name_stays_text_in_a_printed_layout(by):
    name = 'kWh "x"\n[rows] # \\'
    frame = pd.DataFrame({"start": ["2025-01-15 18:00"], "end": ["2025-01-15 19:00"], name: [5], f"{name}!": ["\n"]})
    draft = tomllib.loads(printed("history", frame, columns={"energy": name}))
    assert (draft["columns"]["energy"], "rows" in draft) == (name, False)


def test_prices_by_a_layout(by):
    text = "Q,T,V\n" + "".join(
        f"{zone},2025-01-15 0{hour}:00,{price}\n" for hour in (1, 2) for zone, price in ("a7", "b9")
    )
    layout = 'kind = "prices"\nclock = "UTC"\nstamps = "end"\ncolumns = { time = "T", price = "V" }\n'
    file, layout = by(text, layout + 'units.price = "MXN/kWh"\nrows.Q = "b"')
    frame = evagg.convert("prices", file, layout=layout)
    assert iso(frame["start"]) == ["2025-01-15T00:00:00+00:00", "2025-01-15T01:00:00+00:00"]
    assert (frame["price_per_kwh"].tolist(), set(frame["currency"])) == ([9, 9], {"MXN"})


def test_a_layout_must_speak_where_times_look_like_ends_or_readings_like_a_register(by):
    times = pd.date_range("2025-01-15 00:15", periods=96, freq="15min")
    text = "T,V\n" + "".join(f"{at},{5000 + n}\n" for n, at in enumerate(times))
    layout = 'kind = "meter"\ncolumns = { time = 1, import = 2 }\nunits.import = "kWh"\n'

    def load_kw(more):
        file, given = by(text, layout + more)
        return evagg.convert("meter", file, timezone=OSLO, layout=given).set_index("start")["load_kw"]

    with pytest.raises(InputError, match=r"hardly ever falls. Give registers"):
        load_kw("")
    with pytest.raises(InputError, match="Give --meter-stamps end or --meter-stamps start"):
        load_kw("registers = []")
    assert load_kw('registers = ["import"]').tolist() == [4] * 95
    assert load_kw('registers = []\nstamps = "end"')["2025-01-15 00:00"] == 20_000


def test_the_small_tables_by_layouts(by):
    file, layout = by("P;Q\na;11000\n", 'kind = "fleet"\ncolumns = { vehicle = 1, max_kw = 2 }\nunits.max_kw = "W"')
    assert read_fleet(file, Reading(layout=layout))[0].loc["a", "max_kw"] == 11

    layout = 'kind = "sites"\ncolumns = { site = "P", hours = ["Q", "R"], limit = "S" }\nunits.limit = "MW"'
    file, layout = by("P;Q;R;S\na;06:00;22:00;0,02\na;22:00;06:00;0,05\n", layout)
    grid, _ = read_grid(GridFiles(sites=file), Reading(layout=layout), ZONE)
    assert grid.limit_kw(DAY).tolist() == [[50] * 6 + [20] * 16 + [50] * 2]

    layout = 'kind = "fees"\ncolumns = { hours = "P", fee = ["Q", "R"] }\nunits.fee = "ct/kWh"'
    file, layout = by("P;Q;R\n06-22;8;2\n22-06;3;2\n", layout)
    grid, _ = read_grid(GridFiles(fees=file), Reading(layout=layout), ZONE)
    assert grid.fee_per_kwh(DAY) == pytest.approx([0.05] * 6 + [0.1] * 16 + [0.05] * 2)

    layout = 'kind = "imbalance"\ncolumns = { time = 1, short = 3, long = 2 }\n'
    layout += 'units = { short = "EUR/MWh", long = "EUR/MWh" }'
    file, layout = by("P;Q;R\n2025-01-15T00:00Z;40;120\n", layout)
    found, _ = read_imbalance(file, Reading(layout=layout), "EUR")
    assert (found.short.per_kwh.tolist(), found.long.per_kwh.tolist()) == ([0.12], [0.04])


MATRIX = "Date;" + ";".join(map(str, range(1, 25))) + "\n15.01.2025;" + ";".join(f"{n},5" for n in range(24))
EVENTS = "time,user,event,meter\n2025-01-15 17:00,a,start,10\n2025-01-16 07:00,a,stop,12510\n"


@pytest.mark.parametrize(
    ("kind", "source", "options"),
    [
        ("history", EXAMPLES / "sessions.csv", {}),
        ("history", EVENTS, {}),
        ("history", "car;date;time;Peak kWh;Off-peak kWh\na;15/01/2025;17:30 - 06:00;1,5;2\n", {}),
        ("history", "car,date,start,end,kWh\na,02/03/2025,17.30,19.25,5\n", {"date_order": "mdy", "time_unit": "h"}),
        ("prices", EXAMPLES / "prices.csv", {}),
        ("prices", MATRIX, {"price_unit": "ct/kWh"}),
        ("prices", "SETTLEMENTDATE,REGION,RRP\n2025/01/15 00:05:00,NSW1,80\n2025/01/15 00:10:00,NSW1,81\n", {}),
        ("meter", "time;Bezug [kWh];Einspeisung [Wh]\n15.01.2025 10:00;1,5;0\n15.01.2025 10:15;0;250\n", {}),
        *(
            pytest.param(kind, REAL / kind / name, options, marks=needs_real_files)
            for kind, name, options in [
                ("history", "acn-jpl-2019.csv", {}),
                ("history", "uk-chargepoints.csv", {}),
                ("prices", "nordpool-se4.json", {}),
                ("prices", "smard-2024.csv", {"zone": "DE-LU"}),
            ]
        ),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_file_reads_the_same_by_its_printed_layout_and_needs_no_flag(tmp_path, kind, source, options):
    file = write(tmp_path, "file.csv", source) if isinstance(source, str) else source
    layout = write(tmp_path, "layout.toml", printed(kind, file, **options))
    found = evagg.convert(kind, file, timezone=OSLO, **options)
    assert len(found) and evagg.convert(kind, file, timezone=OSLO, layout=layout).equals(found)


def follow_the_manual(folder, column, zone):
    """Returns the draft, and the sessions as they are printed."""
    blocks = re.findall(r"^```console\n(.*?)^```", (ROOT / "docs/files.md").read_text(), re.DOTALL | re.MULTILINE)
    first, *others = (line.replace("Europe/Madrid", zone).split()[1:] for line in "".join(blocks).splitlines())
    assert (invoke("convert", "history", "export.csv", "--timezone", zone).exit_code, len(others)) == (2, 2)
    draft = invoke(*first[: first.index(">")]).stdout
    write(folder, first[-1], draft.replace('"?"', f'"{column}"'))
    converted, backtest = invoke(*others[0]), invoke(*others[1], "--days", 1)
    assert (converted.exit_code, backtest.exit_code) == (0, 0), backtest.stderr
    return draft, converted.stdout


def test_the_manuals_three_commands(tmp_path):
    plain = pd.read_csv(EXAMPLES / "sessions.csv")
    export = {"Holder": plain["vehicle"], "T1": plain["start"].str[:16], "T2": plain["end"].str[:16]}
    export |= {"Qty": plain["energy_kwh"], "Net": (0.3 * plain["energy_kwh"]).round(2)}
    pd.DataFrame(export).to_csv("export.csv", index=False)
    shutil.copy(EXAMPLES / "prices.csv", "prices.csv")
    draft, converted = follow_the_manual(tmp_path, "Qty", "Europe/Madrid")
    assert f"```toml\n{draft}```" in (ROOT / "docs/files.md").read_text()
    assert converted == (EXAMPLES / "sessions.csv").read_text()


@needs_real_files
@pytest.mark.slow
def test_the_manuals_three_commands_on_a_real_export_with_its_headers_renamed(tmp_path):
    real = REAL / "history/norway-sessions.csv"
    write(tmp_path, "export.csv", "A;B;C;D;E;F;G\n" + real.read_text().partition("\n")[2])
    shutil.copy(REAL / "prices/spain-2019-2021.csv", "prices.csv")
    converted = pd.read_csv(io.StringIO(follow_the_manual(tmp_path, "G", OSLO)[1]))
    known = evagg.convert("history", real, timezone=OSLO)
    assert (converted["vehicle"].tolist(), converted["start"].tolist()) == (
        known["vehicle"].tolist(),
        iso(known["start"]),
    )
    assert converted["energy_kwh"].tolist() == pytest.approx(known["energy_kwh"].tolist())
