import gzip
import io
import zipfile
from contextlib import suppress
from datetime import datetime

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evagg
from evagg import InputError
from evagg.inputs.parsing import sources
from support import EXAMPLES, OSLO, reference, write

ROWS = [
    ("Bjørn", datetime(2025, 3, 14, 18, 5), datetime(2025, 3, 15, 7, 30), 12.5),
    ("007", datetime(2025, 3, 2, 9), datetime(2025, 3, 2, 12), 3),
]


def saved(
    separator=",", dates="%Y-%m-%d %H:%M", mark=".", header="vehicle,start,end,energy_kwh", quote="", newline="\n"
):
    cells = [
        [name, f"{start:{dates}}", f"{end:{dates}}", str(kwh).replace(".", mark)] for name, start, end, kwh in ROWS
    ]
    return newline.join(separator.join(f"{quote}{cell}{quote}" for cell in row) for row in [header.split(","), *cells])


def read(file, **options):
    frame = evagg.convert("history", file, timezone=OSLO, **options)
    return [(name, start.tz_localize(None), end.tz_localize(None), kwh) for name, start, end, kwh in frame.values]


def zipped(content):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("inner", content)
    return packed.getvalue()


DATES = [
    "%d.%m.%Y %H:%M",
    "%d/%m/%y %H:%M:%S",
    "%m/%d/%Y %I:%M %p",
    "%d %b %Y %H:%M",
    "%B %d, %Y %I:%M%p",
    "%Y/%m/%d %H.%M",
]
DATES += ["%Y%m%dT%H%M%S", "%a, %d %b %Y %H:%M:%S +0100", "%d-%b-%y %H:%M", "%Y-%m-%dT%H:%M:%S.000+01:00"]
VARIANTS = {
    **{encoding: saved().encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    **{dates: saved(";", dates) for dates in DATES},
    "decimal commas": saved(";", mark=","),
    "quoted decimal commas": saved(mark=",", quote='"'),
    "tabs": saved("\t"),
    "spaces": saved(" , ", header=" Vehicle ,START,End,Energy (kWh)"),
    "spaces and quotes": saved(", ", quote='"'),
    "titles and empty rows": "sep=;\nSessions, March\n\n" + saved(";", newline="\r\n;;;\r\n\r\n"),
    "old Mac lines": saved(newline="\r"),
    "trailing separators": saved(newline=",\n"),
    "gzip": gzip.compress(saved().encode()),
    "zip": zipped(saved()),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_it_reads_as_the_clean_file_does(tmp_path, variant):
    assert read(write(tmp_path, "h.csv", VARIANTS[variant])) == sorted(ROWS)


@pytest.mark.parametrize(("name", "encoding"), [("€", "utf-8"), ("−5", "utf-8"), ("Łódź", "cp1250"), ("充电", "gbk")])
def test_a_name_keeps_its_letters(tmp_path, name, encoding):
    content = f"vehicle;start;end;kWh\n{name};2025-01-01 10:00;2025-01-01 12:00;0,5\n".encode(encoding)
    given = None if encoding == "utf-8" else encoding
    assert read(write(tmp_path, "h.csv", content), encoding=given)[0][0] == name


def test_day_and_month_that_cannot_be_told_apart(tmp_path):
    file = write(tmp_path, "h.csv", "vehicle,start,end,kwh\na,02/03/2025 09:00,02/03/2025 12:00,3")
    with pytest.raises(InputError, match=r"line 2.*--date-order dmy"):
        read(file)
    assert [read(file, date_order=order)[0][1].month for order in ("dmy", "mdy")] == [3, 2]


def test_a_mark_that_could_be_either(tmp_path):
    file = write(tmp_path, "h.csv", "vehicle;start;end;Wh\na;2025-01-01 09:00;2025-01-01 12:00;12.500")
    with pytest.raises(InputError, match=r"line 2: 12\.500 .* --decimal"):
        read(file)
    assert read(file, decimal=",")[0][3] == 12.5


@pytest.mark.parametrize("style", ["{:.3f}", "{:,.4f}", "{:.3E}", "{:.6e}", "{:g}", "Excel"])
@pytest.mark.parametrize("marks", [".,", ",.", ", "])
def test_numbers_keep_their_size_however_they_are_spelled(tmp_path, style, marks):
    values = [4.083, -0.012, 1171.0, 12.5, 0.0, -2500.0]
    starts = [f"2025-01-01T0{hour}:00Z" for hour in range(len(values))]
    table, file = pd.DataFrame({"start": starts, "EUR/MWh": values}), tmp_path / "prices.xlsx"
    if style == "Excel":
        table.to_excel(file, index=False)
    else:
        spelled = [style.format(value).translate(str.maketrans(".,", marks)) for value in values]
        table.assign(**{"EUR/MWh": spelled}).to_csv(file, sep=";", index=False)
    assert (1000 * evagg.convert("prices", file)["price_per_kwh"]).tolist() == pytest.approx(values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"vehicle,start,end,kwh\n", "no rows"),
        (bytes(range(256)), "not text"),
        (saved().replace("007", '"007'), "line 3: a quote is never closed"),
        (b'{"a":' * 5000, "not complete JSON"),
        (zipped(zipped(zipped(saved()))), "nested past the limit"),
        (zipped(saved())[:-30], "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, "h.csv", content))


def test_size_limits_hold_packed_and_unpacked(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(sources.SMALL_FILE_BYTES + 1)
    for file in (tmp_path / "huge.csv", write(tmp_path, "bomb.zip", zipped(bytes(sources.SMALL_FILE_BYTES + 1)))):
        with pytest.raises(InputError, match="limit of 200 MB"):
            evagg.convert("prices", file)


def head(name):
    return b"".join((EXAMPLES / name).read_bytes().splitlines(keepends=True)[:8])


def dispatch(purchase, plugged):
    return evagg.dispatch(purchase, plugged, at="2025-02-10T18:00+01:00", ocpp="1.6", site_limit_kw=20)


def planned(fleet):
    return evagg.plan(EXAMPLES / "sessions.csv", EXAMPLES / "prices.csv", fleet, timezone=OSLO, method="uncontrolled")


PURCHASE = b"start,end,power_kw\n2025-02-10T18:00+01:00,2025-02-10T19:00+01:00,5\n"
A44 = (
    b"<Publication_MarketDocument><TimeSeries><curveType>A03</curveType><Period><timeInterval><start>2025-01-01T00:00Z</start>"
    b"<end>2025-01-02T00:00Z</end></timeInterval><resolution>PT60M</resolution><Point><position>1</position>"
    b"<price.amount>5</price.amount></Point></Period></TimeSeries></Publication_MarketDocument>"
)
NORD_POOL = b'[{"deliveryArea":"ES","unit":"EUR/MWh","prices":[{"price":1,'
NORD_POOL += b'"deliveryStart":"2025-01-01T00:00Z","deliveryEnd":"2025-01-01T01:00Z"}]}]'
NHTS = b"HOUSEID,VEHID,DRVR_FLG,STRTTIME,ENDTIME,TRPMILES,TRAVDAY\n1,01,01,0730,0815,10,02\n"
JSON_SESSIONS = (
    b'[{"userID":"a","start":"2025-01-01T00:00Z","end":"2025-01-01T05:00Z","kWh":4,"timezone":"Europe/Oslo"}]'
)
PRICE_FILES = [
    head("prices.csv"),
    A44,
    NORD_POOL,
    b"MARGINALPDBC;\n2024;01;01;1;5;6;\n*",
    b"EUR/MWh\n;Hours;ES\n01.01.2020;00 - 01;3,5\n",
]
READERS = [
    *((content, read) for content in (head("sessions.csv"), head("trips.csv"), NHTS, JSON_SESSIONS, zipped(saved()))),
    *(
        (content, lambda file: evagg.convert("prices", file, zone="ES", price_unit="EUR/MWh"))
        for content in PRICE_FILES
    ),
    (head("fleet.csv"), planned),
    (head("plugged.csv"), lambda file: dispatch(write(file.parent, "purchase.csv", PURCHASE), file)),
    (PURCHASE, lambda file: dispatch(file, EXAMPLES / "plugged.csv")),
    (reference("odd-vehicles").read_bytes(), evagg.solve),
]
JUNK = st.sampled_from(
    [
        b"",
        b",",
        b";",
        b'"',
        b"\n",
        b"\0",
        b"-",
        b"9",
        b"9" * 12,
        b"1e999",
        b"nan",
        b"null",
        b"[]",
        b"{}",
        b"<",
        b"\xff",
        b":",
    ]
)


@pytest.mark.parametrize("reader", range(len(READERS)))
@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.integers(0, 999), st.integers(0, 12), JUNK | st.binary(max_size=3)), min_size=1, max_size=3)
)
def test_a_mangled_file_gives_a_result_or_our_own_error(tmp_path, reader, edits):
    content, use = READERS[reader]
    for per_mille, length, junk in edits:
        at = per_mille * len(content) // 1000
        content = content[:at] + junk + content[at + length :]
    with suppress(InputError, evagg.NoPlanError):
        assert use(write(tmp_path, "mangled", content)) is not None
