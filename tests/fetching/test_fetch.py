import gzip
import io
import json
import logging
import threading
import traceback
import zipfile
from datetime import date, datetime, timedelta
from email.utils import formatdate
from pathlib import Path
from time import time
from types import SimpleNamespace

import pandas as pd
import pytest
from price_services import CET, NO_DATA, TOKEN, Services, eur_per_mwh, midnight, omie_file, periods

import evagg
from evagg.fetching import client
from support import EXAMPLES, REAL, days, invoke, needs_real_files, write

ZONES = {"energy-charts": "DE-LU", "entsoe": "DE-LU", "energinet": "DK1", "omie": "ES"}
each_source = pytest.mark.parametrize("source", ZONES)


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("ENTSOE_API_KEY", TOKEN)
    with Services() as services:
        yield services


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    waited = []
    monkeypatch.setattr(client, "time", SimpleNamespace(sleep=waited.append, monotonic=client.time.monotonic))
    return waited


def command(server, source, *more, start="2024-12-10", count=2):
    dates = ["--start", start, "--days", count] if start else []
    return invoke("fetch", "--source", source, "--zone", ZONES[source], "--url", server.url, *dates, *more)


def rows(table):
    table = pd.read_csv(io.StringIO(table)) if isinstance(table, str) else table
    start, end = (pd.to_datetime(table[name], utc=True).map(pd.Timestamp.timestamp) for name in ("start", "end"))
    return list(zip(start, end, (1000 * table["price_per_kwh"]).round(6), strict=True))


def published(first, count):
    return [(start, end, eur_per_mwh(start)) for day in days(first, count) for start, end in periods(day)]


@each_source
@pytest.mark.parametrize("start", ["2024-03-30", "2024-10-26", "2025-09-30", "2025-10-25"])
def test_prices_across_changes_of_clock_and_of_resolution(server, source, start):
    result = command(server, source, start=start)
    assert (result.exit_code, rows(result.stdout)) == (0, published(start, 2))
    assert result.stdout.startswith("start,end,price_per_kwh,currency\n")
    assert "Source: " in result.stderr


@each_source
def test_unpublished_and_partly_published_have_their_own_statuses(server, source):
    server.published_until = date(2024, 12, 9)
    result = command(server, source, "--out", "p.csv")
    assert (result.exit_code, "Not published yet" in result.stderr, Path("p.csv").exists()) == (4, True, False)
    server.published_until = date(2024, 12, 10)
    result = command(server, source)
    assert (result.exit_code, rows(result.stdout)) == (5, published("2024-12-10", 1))
    assert "Partly published" in result.stderr and "from 2024-12-11 00:00+01:00 to 2024-12-12" in result.stderr
    assert command(server, source, "--out", "p.csv").exit_code == 5
    assert rows(Path("p.csv").read_text()) == published("2024-12-10", 1)


def cut(handler):
    handler.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Length: 5000\r\n\r\nMARGINALPDBC;\r\n")


def dropped(handler):
    handler.connection.close()


@each_source
def test_passing_faults_are_tried_again_after_the_time_asked_for(server, source, pauses):
    server.faults = [(429, "", {"Retry-After": "37"}), (503, "busy", {"Retry-After": "soon"}), cut]
    result = command(server, source)
    assert (result.exit_code, rows(result.stdout), pauses) == (0, published("2024-12-10", 2), [37, 2, 4])


FAILURES = {
    "429": ((429, "slow down"), "HTTP 429"),
    "a long ban": ((429, "", {"Retry-After": formatdate(time() + 9000, usegmt=True)}), "asks for a pause"),
    "500": ((500, "<html>oops</html>"), "HTTP 500, in 4 attempts"),
    "400": ((400, "unknown zone"), "HTTP 400 ('unknown zone')"),
    "a web page": ((200, "<!DOCTYPE html><html>Sign in</html>"), "a web page"),
    "nonsense": ((200, '{"price": [1], "records": [1], "total": 1}'), "Error: "),
    "cut": (cut, "cut the connection"),
    "dropped": (dropped, "cut the connection"),
    "a loop": ((302, "", {"Location": "/price"}), "redirected"),
    "too large": ((200, gzip.compress(b" " * 200_000), {"Content-Encoding": "gzip"}), "limit of 0.1 MB"),
}


@each_source
@pytest.mark.parametrize("failure", FAILURES)
def test_a_failure_is_told_and_leaves_the_file_whole(server, source, failure, tmp_path, monkeypatch):
    monkeypatch.setattr(client, "MAX_REPLY_BYTES", 100_000)
    before = "start,end,price_per_kwh,currency\n2024-12-09T00:00:00+01:00,2024-12-09T01:00:00+01:00,0.1,EUR\n"
    path, server.faults = write(tmp_path, "p.csv", before), [FAILURES[failure][0]] * 30
    result = command(server, source, "--out", path)
    assert (result.exit_code, result.stdout, path.read_text()) == (1, "", before)
    assert FAILURES[failure][1] in result.stderr.splitlines()[-1]
    assert "secret" not in result.stderr


@each_source
def test_an_empty_reply(server, source):
    server.faults = [(200, "")] * 6
    assert command(server, source).exit_code == (4 if source == "omie" else 1)


def test_silence_and_dripping_both_time_out(server):
    def drip(handler):
        handler.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n")
        for _ in range(200):
            handler.wfile.write(b" ")
            threading.Event().wait(0.01)

    server.faults = [lambda _: threading.Event().wait(1), drip]
    messages = command(server, "omie", "--timeout", 0.2, "--retries", 1).stderr
    assert "did not answer within 0.2 s" in messages and "too slowly" in messages


def test_a_failure_on_a_later_day_adds_nothing(server):
    server.faults = [None, (200, omie_file(date(2024, 12, 11))[:-40])]
    result = command(server, "omie", "--out", "p.csv")
    assert (result.exit_code, "cut short" in result.stderr, Path("p.csv").exists()) == (1, True, False)


@each_source
def test_only_what_is_missing_is_added_and_old_rows_keep_their_bytes(server, source, tmp_path):
    own = "2024-12-11T05:00:00+01:00,2024-12-11T05:30:00+01:00,0.50000,EUR"
    path = write(tmp_path, "p.csv", f"\ufeffstart,end,price_per_kwh,currency\r\n{own}")
    assert command(server, source, "--out", path).stdout == ""
    expected, (start, end, price) = published("2024-12-10", 2), published("2024-12-10", 2)[29]
    expected[29:30] = [(start, start + 1800, 500), (start + 1800, end, price)]
    assert rows(path.read_text()) == expected
    assert f"\r\n{own}\r\n".encode() in path.read_bytes()
    server.requests.clear()
    assert (command(server, source, "--out", path).exit_code, server.requests) == (0, [])


def test_without_dates_the_file_is_brought_up_to_tomorrow(server):
    today = datetime.now(CET).date()
    first, server.published_until = str(today - timedelta(4)), today + timedelta(5)
    command(server, "omie", "--out", "p.csv", start=first)
    assert command(server, "omie", "--out", "p.csv", start=None).exit_code == 0
    assert (rows(Path("p.csv").read_text()), len(server.requests)) == (published(first, 6), 6)
    assert rows(command(server, "omie", start=None).stdout) == published(str(today), 2)


def test_what_another_run_added_meanwhile_is_kept(server):
    def after_another_run(handler):
        evagg.fetch("omie", "ES", start="2024-12-09", days=2, url=server.url, out="p.csv")
        server.answer(handler)

    server.faults = [after_another_run]
    added = evagg.fetch("omie", "ES", start="2024-12-10", days=2, url=server.url, out="p.csv")
    assert (rows(added), rows(Path("p.csv").read_text())) == (published("2024-12-11", 1), published("2024-12-09", 3))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start,price_eur_mwh\n2024-12-09T00:00+01:00,50\n", "left as it is"),
        ("start,end,price_per_kwh,currency\n2024-12-09T00:00Z,2024-12-09T01:00Z,1,NOK\n", "is in NOK, not in EUR"),
    ],
)
def test_a_file_of_another_kind_is_left_alone(server, tmp_path, text, message):
    path = write(tmp_path, "p.csv", text)
    result = command(server, "omie", "--out", path)
    assert (result.exit_code, message in result.stderr, path.read_text(), server.requests) == (2, True, text, [])


@pytest.mark.parametrize(
    ("source", "keywords", "message"),
    [
        ("nordpool", {}, "--source must be energy-charts, entsoe, energinet or omie"),
        ("omie", {"zone": "DK1"}, "Give ES or PT"),
        ("entsoe", {"zone": "Atlantis"}, "no zone 'Atlantis'"),
        ("omie", {"currency": "DKK"}, "Give EUR"),
        ("omie", {"url": "127.0.0.1"}, "--url must be a scheme and a host"),
        ("omie", {"days": 4000}, "--days must be"),
        ("omie", {"out": "."}, "not a file of prices"),
    ],
)
def test_bad_input_is_refused_before_any_request(server, source, keywords, message):
    with pytest.raises(evagg.InputError, match=message):
        evagg.fetch(source, **{"zone": "ES", "url": server.url, **keywords})
    assert server.requests == []


def test_entsoe_pages_and_names_the_auction(server):
    assert rows(command(server, "entsoe", start="2024-01-01", count=101).stdout) == published("2024-01-01", 101)
    assert [each["offset"] for each in server.requests] == ["0", "100", "200"]
    assert server.requests[0] == {
        "path": "/api",
        "documentType": "A44",
        **dict.fromkeys(("in_Domain", "out_Domain"), "10Y1001A1001A82H"),
        "contract_MarketAgreement.type": "A01",
        "classificationSequence_AttributeInstanceComponent.position": "1",
        "periodStart": "202312312300",
        "periodEnd": "202404102200",
        "offset": "0",
        "securityToken": TOKEN,
    }


@pytest.mark.parametrize(("zone", "eic"), [("dk1", "10YDK-1--------W"), ("IT-SUD", "10Y1001A1001A788")])
def test_entsoe_finds_zones(server, zone, eic):
    evagg.fetch("entsoe", zone, start="2024-12-10", url=server.url)
    assert server.requests[0]["in_Domain"] == eic


def test_entsoe_stops_if_the_offset_is_ignored_and_knows_no_data_under_an_error(server):
    def ignoring(handler):
        handler.path = handler.path.replace("offset=100", "offset=0")
        server.answer(handler)

    server.faults = [None, ignoring]
    assert rows(command(server, "entsoe").stdout) == published("2024-12-10", 2)
    assert "200" not in [each["offset"] for each in server.requests]
    server.faults = [(400, NO_DATA)]
    assert command(server, "entsoe").exit_code == 4


def echo(status, form):
    def reply(handler):
        handler.wfile.write(f"HTTP/1.0 {status} X\r\nbad header\r\n\r\n{form % (TOKEN + handler.path)}".encode())

    return reply


@pytest.mark.parametrize(
    "fault", [echo(400, "%s"), echo(503, "%s"), echo(200, "<a><Reason><text>%.30s</text></Reason></a>"), dropped]
)
def test_the_token_is_in_no_log_message_or_chain_of_exceptions(server, caplog, fault):
    server.faults = [fault] * 4
    with caplog.at_level(logging.DEBUG), pytest.raises(evagg.FetchError) as caught:
        evagg.fetch("entsoe", "FR", start="2024-12-10", url=server.url)
    assert (caught.value.__context__, caught.value.__cause__) == (None, None)
    assert "Starting new HTTP connection" in caplog.text
    assert TOKEN[:8] not in caplog.text + "".join(traceback.format_exception(caught.value))


def test_a_missing_or_wrong_token(server, monkeypatch):
    monkeypatch.setenv("ENTSOE_API_KEY", "wrong")
    assert "refused the token (HTTP 401)" in command(server, "entsoe").stderr
    monkeypatch.delenv("ENTSOE_API_KEY")
    result = command(server, "entsoe")
    assert (result.exit_code, "ENTSOE_API_KEY" in result.stderr) == (2, True)


def test_energinet_pages_until_it_has_the_total(server):
    server.page_size = 20
    table = evagg.fetch("energinet", "DK2", start="2024-12-10", days=2, currency="DKK", url=server.url)
    assert rows(table) == [(start, end, 7.5 * price) for start, end, price in published("2024-12-10", 2)]
    assert (set(table["currency"]), [each["offset"] for each in server.requests]) == ({"DKK"}, ["0", "20", "40"])
    server.faults = [None, (200, '{"total": 48, "records": []}')]
    assert "only 20 of 48 records" in command(server, "energinet").stderr


def test_energy_charts_passes_on_what_its_reply_says(server):
    server.energy_charts = {"license_info": "For private and internal use only", "unit": "No Unit", "deprecated": True}
    result = command(server, "energy-charts")
    assert rows(result.stdout) == published("2024-12-10", 2)
    for words in ("private and internal use only", "not an open licence", "withdrawn", "taken as EUR/MWh"):
        assert words in result.stderr


@pytest.mark.parametrize("placeholder", [None, 0])
def test_placeholders_are_not_prices(server, placeholder):
    starts = [midnight(date(2024, 12, 10)) + 3600 * hour for hour in range(48)]
    server.energy_charts |= {"price": [*map(eur_per_mwh, starts[:24]), *[placeholder] * 24]}
    result = command(server, "energy-charts")
    assert (result.exit_code, rows(result.stdout)) == (5, published("2024-12-10", 1))


def test_a_long_range_takes_one_request_a_year(server):
    table = evagg.fetch("energy-charts", "FI", start="2023-01-01", days=400, url=server.url, timezone="Europe/Helsinki")
    assert (len(table), len(server.requests), str(table["start"][0])) == (9600, 2, "2023-01-01 01:00:00+02:00")


def test_omie_tries_later_versions_and_old_years_archives(server):
    server.omie_version = 2
    assert rows(command(server, "omie").stdout) == published("2024-12-10", 2)
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as members:
        for day in days("2020-05-01", 4):
            members.writestr(f"marginalpdbc_{day:%Y%m%d}.1", omie_file(day))
    server.faults = [(404, "")] * 3 + [(200, archive.getvalue())]
    assert rows(command(server, "omie", start="2020-05-02").stdout) == published("2020-05-02", 2)
    assert server.requests[-1]["filename"] == "marginalpdbc_2020.zip"


def test_the_table_is_the_one_that_convert_prints(server, tmp_path):
    saved = write(tmp_path, "marginalpdbc_20241210.1", omie_file(date(2024, 12, 10)))
    assert command(server, "omie", count=1).stdout == invoke("convert", "prices", saved, "--zone", "ES").stdout


def test_the_example_configuration_fetches_into_its_price_file(server, tmp_path):
    config = write(tmp_path, "evagg.toml", (EXAMPLES / "evagg.toml").read_text())
    result = invoke("fetch", "--config", config, "--url", server.url, "--start", "2025-02-11")
    assert (result.exit_code, rows(Path("prices.csv").read_text())) == (0, published("2025-02-11", 1))


@needs_real_files
def test_a_recorded_reply_of_energy_charts(server):
    reply = (REAL / "replies" / "energy-charts-de-2024.json").read_text()
    server.faults = [(200, reply)]
    result = command(server, "energy-charts")
    assert (result.exit_code, [row[2] for row in rows(result.stdout)]) == (0, json.loads(reply)["price"])
    assert "Bundesnetzagentur" in result.stderr


def test_energinet_takes_the_currency_asked_for_from_a_reply_with_both(server, caplog):
    hours = (f"{at:%Y-%m-%dT%H:%M:%S}" for at in pd.date_range("2024-12-09 23:00", periods=24, freq="h"))
    records = [{"HourUTC": at, "PriceArea": "DK2", "SpotPriceEUR": 100, "SpotPriceDKK": 746} for at in hours]
    server.faults = [(200, json.dumps({"total": 24, "records": records}))]
    table = evagg.fetch("energinet", "DK2", start="2024-12-10", currency="DKK", url=server.url)
    assert (set(table["price_per_kwh"]), set(table["currency"])) == ({0.746}, {"DKK"})
    assert "--columns" not in caplog.text


def test_a_file_names_its_zone_so_that_two_are_never_mixed(server):
    for zone in ("ES", "PT"):
        evagg.fetch("omie", zone, start="2024-12-10", url=server.url, out=f"{zone}.csv")
    with pytest.raises(evagg.InputError, match=r"ES.csv has the prices of ES, not PT"):
        evagg.fetch("omie", "PT", start="2024-12-11", url=server.url, out="ES.csv")
    with pytest.raises(evagg.InputError, match="several zones: ES, PT"):
        evagg.convert("prices", ["ES.csv", "PT.csv"])


def test_asking_again_replaces_only_the_days_that_were_rewritten(server):
    command(server, "omie", "--out", "p.csv", count=3)
    before, day = Path("p.csv").read_text(), date(2024, 12, 11)
    other = f"MARGINALPDBC;\n{''.join(f'2024;12;11;{hour};1;7;{chr(10)}' for hour in range(1, 25))}*\n"
    server.faults, server.published_until = [(404, ""), (200, other)], day
    assert command(server, "omie", "--out", "p.csv", "--again", 2, count=3).exit_code == 0
    assert server.requests[4]["filename"] == "marginalpdbc_20241211.2"
    expected = rows(before)
    expected[24:48] = [(start, end, 7) for start, end, _ in expected[24:48]]
    assert rows(Path("p.csv").read_text()) == expected


def test_entsoes_bare_404_is_an_outage(server):
    server.faults = [(404, "404 page not found")]
    assert rows(command(server, "entsoe").stdout) == published("2024-12-10", 2)
    server.faults = [(404, "")] * 4
    with pytest.raises(evagg.FetchError, match=r"HTTP 404, as it does in an outage, in 4 attempts. Try again later"):
        evagg.fetch("entsoe", "DE-LU", start="2024-12-10", url=server.url)
