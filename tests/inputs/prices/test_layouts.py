"""Small files of our own, in each market's layout."""

import json
import zipfile

import pandas as pd
import pytest

import evagg
from evagg import InputError
from support import OSLO, iso, write

SPAIN, FRANCE = "10YES-REE------0", "10YFR-RTE------C"


def convert(*files, **options):
    return evagg.convert("prices", list(files), **options)


def per_mwh(frame):
    return (frame["price_per_kwh"] * 1000).round(6).tolist()


def minutes(frame):
    return ((frame["end"] - frame["start"]).dt.total_seconds() / 60).tolist()


def series(points, start="2025-01-01T00:00Z", end="2025-01-01T06:00Z", step=60, curve="A03", zone=SPAIN, more=""):
    listing = "".join(
        f"<Point><position>{at}</position><price.amount>{price}</price.amount></Point>" for at, price in points.items()
    )
    return f"""<TimeSeries><mRID>1</mRID><in_Domain.mRID>{zone}</in_Domain.mRID>{more}<curveType>{curve}</curveType>
        <currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>MWH</price_Measure_Unit.name>
        <Period><timeInterval><start>{start}</start><end>{end}</end></timeInterval>
        <resolution>PT{step}M</resolution>{listing}</Period></TimeSeries>"""


def a44(folder, *parts):
    return write(
        folder,
        "download",
        f'<Publication_MarketDocument xmlns="urn:x"><type>A44</type>{"".join(parts)}</Publication_MarketDocument>',
    )


def omie(day, periods, spain=50):
    rows = (f"{day.replace('-', ';')};{period};1.5;{spain + period};" for period in range(1, periods + 1))
    return "\r\n".join(["MARGINALPDBC;", *rows, "*"])


def test_a03_repeats_land_on_their_own_times(tmp_path):
    frame = convert(a44(tmp_path, series({1: 10, 2: 20, 5: 50})))
    assert per_mwh(frame) == [10, 20, 20, 20, 50, 50]
    assert iso(frame["start"])[4] == "2025-01-01T04:00:00+00:00"


def test_a01_leaves_a_missing_point_missing(tmp_path):
    assert convert(a44(tmp_path, series({1: 10, 3: 30}, curve="A01")))["start"].dt.hour.tolist() == [0, 2]


def test_a44_may_change_resolution(tmp_path):
    later = series({1: 7}, "2025-01-01T06:00Z", "2025-01-01T06:30Z", step=15)
    assert minutes(convert(a44(tmp_path, series({1: 10}), later))) == [60] * 6 + [15] * 2


@pytest.mark.parametrize(
    "other",
    [
        series({1: 99}, more="<contract_MarketAgreement.type>A07</contract_MarketAgreement.type>"),
        series({1: 99}, more="<{0}>2</{0}>".format("classificationSequence_AttributeInstanceComponent.position")),
        series({1: 99}, step=15),
    ],
    ids=["intraday", "second auction", "unnumbered local auction"],
)
def test_a44_takes_the_day_ahead_auction(tmp_path, other):
    assert per_mwh(convert(a44(tmp_path, other, series({1: 10})))) == [10] * 6


def test_a44_with_two_zones_lists_them(tmp_path):
    file = a44(tmp_path, series({1: 10}), series({1: 20}, zone=FRANCE))
    with pytest.raises(InputError, match=r"ES, FR\. Choose one with --zone"):
        convert(file)
    assert per_mwh(convert(file, zone="fr")) == [20] * 6


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "DTD"),
        ("<a>" * 50 + "</a>" * 50, "nested past the limit"),
        (
            "<Acknowledgement_MarketDocument><Reason><text>No data</text></Reason></Acknowledgement_MarketDocument>",
            "No data",
        ),
        ("<a><b></a>", "line 1: the XML is broken"),
    ],
)
def test_other_xml_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        convert(write(tmp_path, "p.xml", content))


def test_the_old_entsoe_export_over_both_clock_changes(tmp_path):
    rows = [
        ("30.03", 1, 11),
        ("30.03", 2, ""),
        ("30.03", 3, 13),
        ("26.10", 2, 21),
        ("26.10", 2, 22),
        ("26.10", 3, "n/e"),
    ]
    body = "".join(f'"{day}.2025 0{hour}:00 - {day}.2025 0{hour + 1}:00","{price}"\n' for day, hour, price in rows)
    frame = convert(write(tmp_path, "p.csv", '"MTU (CET)","Day-ahead Price [EUR/MWh]","BZN|FR"\n' + body))
    assert iso(frame["start"]) == [
        "2025-03-30T01:00:00+01:00",
        "2025-03-30T03:00:00+02:00",
        "2025-10-26T02:00:00+02:00",
        "2025-10-26T02:00:00+01:00",
    ]
    assert (per_mwh(frame), minutes(frame)) == ([11, 13, 21, 22], [60] * 4)


def test_the_new_entsoe_export_keeps_the_headers_clock_and_the_first_auction(tmp_path):
    text = """\
"MTU (UTC)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Period (UTC)","Intraday Price (EUR/MWh)"
"01/02/2025 00:00:00 - 01/02/2025 00:15:00","BZN|DE-LU","Sequence 1","-4.5","",""
"01/02/2025 00:00:00 - 01/02/2025 00:15:00","BZN|DE-LU","Sequence 2","99","",""
"""
    frame = convert(write(tmp_path, "p.csv", text), timezone=OSLO)
    assert (iso(frame["start"]), per_mwh(frame)) == (["2025-02-01T01:00:00+01:00"], [-4.5])


@pytest.mark.parametrize(
    ("day", "periods", "step"),
    [("2024-03-31", 23, 60), ("2024-10-27", 25, 60), ("2025-10-26", 100, 15), ("2026-03-29", 92, 15)],
)
def test_omie_days_of_every_length(tmp_path, day, periods, step):
    frame = convert(write(tmp_path, "day.1", omie(day, periods)), zone="ES")
    assert (per_mwh(frame), minutes(frame)) == (list(range(51, 51 + periods)), [step] * periods)
    assert frame["end"].iloc[-1].hour == 0


def test_omie_has_two_zones(tmp_path):
    file = write(tmp_path, "day.1", omie("2024-01-01", 24))
    with pytest.raises(InputError, match="PT, ES"):
        convert(file)
    assert set(per_mwh(convert(file, zone="PT"))) == {1.5}


def test_a_later_omie_version_wins_in_a_folder_and_in_a_zip(tmp_path):
    (folder := tmp_path / "omie").mkdir()
    with zipfile.ZipFile(tmp_path / "omie.zip", "w") as archive:
        for version, spain in ((1, 50), (2, 70)):
            archive.write(write(folder, f"marginalpdbc_20240101.{version}", omie("2024-01-01", 24, spain)))
    assert per_mwh(convert(folder, zone="ES"))[0] == per_mwh(convert(tmp_path / "omie.zip", zone="ES"))[0] == 71


def test_nord_pools_table(tmp_path):
    text = (
        "Elspot Prices in SEK/MWh;;;;\nUpdated;;;;\n;Hours;SYS;Tr.heim;EE;EE\n02-01-2021;23\xa0-\xa000;1;1 203,5;;7\n"
    )
    file = write(tmp_path, "p.csv", text)
    frame = convert(file, zone="NO3")
    assert (iso(frame["end"]), per_mwh(frame), frame["currency"][0]) == (["2021-01-03T00:00:00+01:00"], [1203.5], "SEK")
    assert per_mwh(convert(file, zone="EE")) == [7]


def test_nord_pools_json(tmp_path):
    period = {"deliveryStart": "2025-01-01T23:00:00Z", "deliveryEnd": "2025-01-02T00:00:00Z"}
    by_area = [
        {"deliveryArea": area, "unit": "DKK/MWh", "prices": [{**period, "price": p}]}
        for area, p in (("DK1", 1.125), ("DK2", 2))
    ]
    portal = {"currency": "DKK", "multiAreaEntries": [{**period, "entryPerArea": {"DK1": 1.125, "DK2": 2}}]}
    for content in (by_area, portal):
        frame = convert(write(tmp_path, "p.json", json.dumps(content)), zone="DK1")
        assert (per_mwh(frame), frame["currency"][0]) == ([1.125], "DKK")


def test_smard_with_thousands_and_a_wrong_end(tmp_path, caplog):
    text = """Datum von;Datum bis;Deutschland/Luxemburg [€/MWh] Originalauflösungen;Belgien [€/MWh] Originalauflösungen
30.03.2025 01:00;29.03.2025 02:00;1.001,25;-
30.03.2025 03:00;30.03.2025 04:00;-0,5;3
"""
    frame = convert(write(tmp_path, "p.csv", text), zone="DE-LU")
    assert (per_mwh(frame), minutes(frame)) == ([1001.25, -0.5], [60, 60])
    assert "first at line 2" in caplog.text


def test_a_series_as_entsoe_py_returns_it():
    frame = evagg.convert(
        "prices", pd.Series([10.0, 20.0], pd.date_range("2025-01-01", periods=2, freq="15min", tz=OSLO))
    )
    assert (iso(frame["start"])[0], per_mwh(frame), minutes(frame)) == ("2025-01-01T00:00:00+01:00", [10, 20], [15, 15])


@pytest.mark.parametrize(
    ("header", "flag", "per_kwh", "currency"),
    [
        ("price_eur_mwh", None, 0.02, "EUR"),
        ("Price (ct/kWh)", None, 0.2, "EUR"),
        ("price", "NOK/kWh", 20, "NOK"),
        ("Price p/kWh", None, 0.2, "GBP"),
    ],
)
def test_the_unit_comes_from_the_file_or_the_flag(tmp_path, header, flag, per_kwh, currency):
    frame = convert(write(tmp_path, "p.csv", f"start,{header}\n2025-01-01T00:00Z,20\n"), price_unit=flag)
    assert frame[["price_per_kwh", "currency"]].values.tolist() == [[per_kwh, currency]]


@pytest.mark.parametrize(("header", "flag"), [("price", None), ("price_eur_mwh", "EUR/kWh")])
def test_a_unit_is_never_guessed(tmp_path, header, flag):
    with pytest.raises(InputError, match="--price-unit"):
        convert(write(tmp_path, "p.csv", f"start,{header}\n2025-01-01T00:00Z,20\n"), price_unit=flag)


def plain(folder, name, *rows):
    return write(folder, name, "start,price_eur_mwh\n" + "".join(f"2025-01-01T{at}Z,{price}\n" for at, price in rows))


def test_a_missing_hour_stays_a_gap_and_the_resolution_may_change(tmp_path):
    times = ("00:00", "01:00", "03:00", "04:00", "05:00", "05:15", "05:30")
    assert minutes(convert(plain(tmp_path, "p.csv", *((at, 1) for at in times)))) == [60, 60, 60, 60, 15, 15, 15]


def test_the_same_price_twice_is_fine_and_two_prices_are_not(tmp_path):
    first = plain(tmp_path, "a.csv", ("00:00", 1), ("01:00", 2))
    assert per_mwh(convert(first, plain(tmp_path, "b.csv", ("01:00", 2), ("02:00", 3)))) == [1, 2, 3]
    with pytest.raises(InputError, match=r"c\.csv, line 2: the price for 2025-01-01 01:00.*a\.csv, line 3"):
        convert(first, plain(tmp_path, "c.csv", ("01:00", 5)))


def test_a_day_of_zeros_may_be_unpublished(tmp_path, caplog):
    convert(plain(tmp_path, "p.csv", *((f"{hour:02}:00", 0) for hour in range(24))))
    assert "zero on 2025-01-01: the day may be unpublished" in caplog.text


def test_what_convert_prints_reads_back(tmp_path):
    frame = convert(a44(tmp_path, series({1: 10, 4: -3})), timezone=OSLO)
    assert convert(write(tmp_path, "p.csv", frame.to_csv(index=False)), timezone=OSLO).equals(frame)
