import io
import zipfile

import pytest

import evagg
from evagg.inputs import InMemory, Reading, read_history
from support import OSLO, write

ISO = "2025-02-03 17:00;2025-02-04 07:00"


def only_session(source, **options):
    ((_, start, end, kwh),) = evagg.convert("history", source, timezone=OSLO, **options).values
    return f"{start:%F %H:%M};{end:%F %H:%M}", kwh


@pytest.mark.parametrize(
    "text",
    [
        f"Driver;Start time (YYYY-MM-DD hh:mm:ss);End time (YYYY-MM-DD hh:mm:ss);Energy (in kWh)\na;{ISO};9",
        "Véhicule;Début (JJ/MM/AAAA HH:MM);Durée (mn);Énergie (Wh)\na;03/02/2025 17:00;840;9000",
        "Car;Date (MM/DD/YYYY);Time (hh:mm);Duration (hh:mm);kWh\na;02/03/2025;17:00;14:00;9",
        f"Bruker;Tilkoblet (åååå-mm-dd tt:mm);Frakoblet (åååå-mm-dd tt:mm);Energi [kWh]\na;{ISO};9",
        f"Автомобиль;Начало (ГГГГ-ММ-ДД чч:мм);Окончание;Энергия (Вт·ч)\na;{ISO};9000",
        f"车牌号;开始时间（ISO 8601）;结束时间（ISO 8601）;充电量（千瓦时）\na;{ISO};9",
        "User;Start (Europe/London);End (Europe/London);kWh\na;2025-02-03 16:00;2025-02-04 06:00;9",
        "User;Start (EST);End (EST);kWh\na;2025-02-03 11:00;2025-02-04 01:00;9",
        f"vehicle;start;end;Energy exported (kWh);Energy imported (kWh)\na;{ISO};1;9",
        f"Vin;ChargeStartDateTime;ChargeStopDateTime;QuantityBase\na;{ISO};9 kwh",
        f"Auto;Angesteckt;Abgesteckt;Ladebeginn;Ladeende;kWh\na;{ISO};2025-02-03 19:00;2025-02-03 21:00;9",
        "Kunde;Datum;Uhrzeit;Ladezeit [hh:mm];Standzeit [hh:mm];Geladen [kWh]\na;03.02.2025;17:00;02:00;14:00;9",
        "User;Start;Duration (d:hh:mm);Energy [0.1 Wh]\na;2025-02-03 17:00;0:14:00;90000",
        f"Card;Start;End;Usage;Limit (kWh)\na;{ISO};9;40",
        # As the first release read them
        f"Fahrzeug;Beginn;Ende;Anfangszählerstand;Endzählerstand\na;{ISO};1000;10000",
        "driver;date;arrival;end;Parking time;energy\na;2025-02-03;17:00;07:00;04:10:00;9",
        "charger;date;end;Connection time;kWh\na;1738598400;1738648800;14:00:00;9",
    ],
)
def test_headers_with_units_formats_and_clocks(tmp_path, text):
    assert only_session(write(tmp_path, "log.csv", text)) == (ISO, 9)


def test_what_was_assumed_is_said(tmp_path):
    ledger = read_history(write(tmp_path, "a.csv", f"car;from;to;energy\na;{ISO};9"), Reading(timezone=OSLO))[1]
    assert ledger.describe().endswith(
        "Taken as: energy in kWh (else give --energy-unit); times in Europe/Oslo (else give --history-clock)."
    )


def test_times_under_unknown_names_beside_those_of_charging_are_pointed_out(tmp_path):
    file = write(tmp_path, "a.csv", f"car;Xin;Xout;charge start;charge end;kWh\na;{ISO};{ISO};9")
    assert "the times in Xin, Xout were not used" in read_history(file, Reading(timezone=OSLO))[1].notes[0]


def test_a_header_of_two_rows(tmp_path):
    file = write(tmp_path, "a.csv", f"Vehicle;Session;;Energy\n;Start;End;kWh\na;{ISO};9")
    assert read_history(file, Reading(timezone=OSLO))[0].vehicles.tolist() == ["a"]


def ods():
    def row(kind, attribute, *values):
        cell = '<table:table-cell office:value-type="{}" office:{}="{}"/>'
        return "".join(cell.format(kind, attribute, value) for value in values)

    rows = [
        row("string", "string-value", "card", "start", "end", "kWh"),
        row("float", "value", 7)
        + row("date", "date-value", "2025-02-03T17:00:00", "2025-02-04T07:00:00")
        + row("float", "value", 9),
    ]
    table = "".join(f"<table:table-row>{each}</table:table-row>" for each in rows)
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<office:body><table:table table:name="a">{table}</table:table></office:body>')
    return saved.getvalue()


def xls():
    import datetime

    import xlwt

    book, saved = xlwt.Workbook(), io.BytesIO()
    sheet, dated = book.add_sheet("a"), xlwt.easyxf(num_format_str="DD.MM.YYYY hh:mm")
    for column, (name, value) in enumerate(zip(("card", "start", "end", "kWh"), (7, *ISO.split(";"), 9), strict=True)):
        sheet.write(2, column, name)
        sheet.write(3, column, *((datetime.datetime.fromisoformat(value), dated) if column in (1, 2) else (value,)))
    book.save(saved)
    return saved.getvalue()


def web_page():
    rows = ("card;start;end;kWh", f"<b>7</b>;{ISO};&nbsp;9")
    cells = (row.replace("&nbsp;", "\0").replace(";", "</td><td>").replace("\0", "&nbsp;") for row in rows)
    return f"<html><table>{''.join(f'<tr><td>{row}</td></tr>' for row in cells)}</table></html>".encode()


@pytest.mark.parametrize("make", [ods, xls, web_page])
def test_other_workbooks(make):
    source = [InMemory("log", make())]
    assert only_session(source) == (ISO, 9)
    assert read_history(source, Reading(timezone=OSLO))[0].vehicles.tolist() == ["7"]


@pytest.mark.parametrize("make", [ods, xls])
def test_a_damaged_workbook_is_refused(make):
    with pytest.raises(evagg.InputError, match="damaged"):
        only_session([InMemory("log", make()[:600])])
