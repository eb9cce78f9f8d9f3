import pytest

import evagg
from evagg.inputs import Reading, read_history
from support import OSLO, write

EXPECTED = [["a", "01-15 17:00", "01-16 07:00", 12.5], ["b", "01-15 18:00", "01-15 22:00", 4.0]]
OCPP = """timestamp,chargeBoxId,connectorId,action,transactionId,idTag,meterValue
2025-01-15T15:00:00Z,CP,,StopTransaction,6,,900
2025-01-15T16:00:00Z,CP,1,StartTransaction,7,a,1000
2025-01-15T16:00:00Z,CP,1,StartTransaction,7,a,1000
2025-01-15T17:00:00Z,CP,2,StartTransaction,8,b,500
2025-01-15T18:00:00Z,CP,1,MeterValues,7,,3000
2025-01-15T21:00:00Z,CP,,StopTransaction,8,,4500
2025-01-16T06:00:00Z,CP,,StopTransaction,7,,13500
2025-01-16T07:00:00Z,CP,1,StartTransaction,9,a,13500
"""


def sessions(files):
    frame = evagg.convert("history", files, timezone=OSLO, tolerate=30)
    return [[who, f"{start:%m-%d %H:%M}", f"{end:%m-%d %H:%M}", kwh] for who, start, end, kwh in frame.values]


@pytest.mark.parametrize(
    "text",
    [
        OCPP,
        "Datum;Uhrzeit;Ladepunkt;Ereignis;Karte;Zählerstand [kWh]\n16.01.2025;07:00;1;Ladeende;;112,5\n"
        "15.01.2025;22:00;2;Ladeende;;54,0\n15.01.2025;18:00;2;Ladebeginn;b;50,0\n15.01.2025;17:00;1;Ladebeginn;a;100\n",
        "time,user,event,meter_start,meter_stop\n2025-01-15 17:00,a,start,10,\n2025-01-15 18:00,b,start,0,\n"
        "2025-01-15 22:00,b,stop,,4000\n2025-01-16 07:00,a,stop,,12510\n",
        "Time,User,Type,Energy (kWh)\n2025-01-15 17:00,a,Plugged in,\n2025-01-15 18:00,b,Plugged in,\n"
        "2025-01-15 19:00,b,Charging started,\n2025-01-15 22:00,b,Unplugged,4\n2025-01-16 07:00,a,Unplugged,12.5\n",
    ],
)
def test_starts_and_stops_become_sessions(tmp_path, text):
    assert sessions(write(tmp_path, "log.csv", text)) == EXPECTED


def test_sessions_with_a_status_are_no_events(tmp_path):
    rows = [f"2025-01-1{n} 17:00,a,{('Started', 'Finished')[n % 2]},{60 + n},5" for n in range(6)]
    assert len(sessions(write(tmp_path, "log.csv", "\n".join(["Date,User,Status,Duration (min),kWh", *rows])))) == 6


def test_a_session_may_stop_in_the_next_file_and_every_event_is_accounted_for(tmp_path):
    head, *rows = OCPP.splitlines(keepends=True)
    files = [write(tmp_path, f"{n}.csv", "".join([head, *part])) for n, part in enumerate((rows[:6], rows[6:]))]
    assert sessions(files) == EXPECTED
    counts = read_history(files, Reading(timezone=OSLO, tolerate=30))[1].counts()
    assert counts == {"read": 8, "used": 2, "merged": 3, "skipped": 1, "set_aside": 2}
