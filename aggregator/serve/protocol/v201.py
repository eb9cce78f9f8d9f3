"""OCPP 2.0.1."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from zlib import crc32

from ..models import MAX_SOCKETS
from . import events as read
from .events import CLAIMS, WISHES, Booted, Claim, Event, MeterValue, Moment, Needs, Payload, Report, Status
from .replies import common_answer
from .timestamps import instant

VERSION, SCHEMAS = "2.0.1", "v201/schemas/{}Request.json"
UNREADABLE = "RpcFrameworkError"
_ASKED = {"ProfileStackLevel": "level", "PeriodsPerSchedule": "periods", "RateUnit": "units"}
_SET = {
    "interval": ("SampledDataCtrlr", "TxUpdatedInterval"),
    "measurands": ("SampledDataCtrlr", "TxUpdatedMeasurands"),
    "ping": ("OCPPCommCtrlr", "WebSocketPingInterval"),
}
_NOTED = ("MeterValues", "ReportChargingProfiles", "ClearedChargingLimit", "ReservationStatusUpdate")


def events(action: str, call: Payload, moment: Moment, upstream: Payload | None = None) -> Iterator[Event]:
    at = moment(call.get("timestamp"))
    if action == "BootNotification":
        yield Booted()
    elif action == "StatusNotification":
        status, plug = read.text(call.get("connectorStatus")), _plug(call) or 1
        fault = "Faulted" if status == "Faulted" else ""
        yield Status(read.connector(call.get("evseId"), 0), at, CLAIMS.get(status, Claim.IDLE), fault, plug)
    elif action == "TransactionEvent":
        info, evse = read.part(call.get("transactionInfo")), read.part(call.get("evse"))
        if not (transaction := read.text(info.get("transactionId"))) or len(transaction) > 36:
            raise read.MalformedError("The transactionId must have from 1 to 36 characters.")
        kind, state = call.get("eventType"), read.text(info.get("chargingState"))
        yield Report(
            transaction,
            read.connector(evse["id"]) if evse.get("id") else None,
            at,
            _samples(call.get("meterValue"), moment),
            _card(call),
            starts=kind == "Started",
            stops=kind == "Ended",
            claim=CLAIMS.get(state, Claim.IDLE) if state else None,
            plug=_plug(evse),
            is_chargers_doing=info.get("stoppedReason") == "Other",
            names_itself=True,
        )
    elif action == "MeterValues":
        connector = read.connector(call.get("evseId"), 0)
        if samples := _samples(call.get("meterValue"), moment):
            yield Report("", connector, max(each.at for each in samples), samples)
    elif action == "NotifyEVChargingNeeds":
        needs = read.part(call.get("chargingNeeds"))
        yield Needs(read.connector(call.get("evseId")), _need_kwh(needs), instant(needs.get("departureTime")))


def answer(action: str, call: Payload, now: int, may_charge: Callable[[str], bool], transaction: str) -> Payload | None:
    if common := common_answer(action, now):
        return common
    card = {"idTokenInfo": {"status": "Accepted" if may_charge(_card(call)) else "Invalid"}}
    match action:
        case "Authorize":
            return card
        case "TransactionEvent":
            return card if "idToken" in call else {}
        case "NotifyEVChargingNeeds" | "NotifyEVChargingSchedule":
            return {"status": "Accepted"}
    return {} if action in _NOTED or action.startswith("Notify") or action.endswith("Notification") else None


def question() -> tuple[str, Payload]:
    return "GetVariables", {"getVariableData": [_variable("SmartChargingCtrlr", name) for name in _ASKED]}


def stated(reply: Payload) -> dict[str, str]:
    found = {
        read.text(read.part(each.get("variable")).get("name")): read.text(each.get("attributeValue"))
        for each in read.parts(reply.get("getVariableResult"))
    }
    return {name: found[key] for key, name in _ASKED.items() if found.get(key)}


def settings() -> list[tuple[str, Payload]]:
    wishes = ({**_variable(*_SET[name]), "attributeValue": value} for name, value in WISHES)
    return [("SetVariables", {"setVariableData": [wish]}) for wish in wishes]


def starting(connector: int, card: str) -> tuple[str, Payload]:
    token = {"idToken": card, "type": "Central"}
    return "RequestStartTransaction", {
        "evseId": connector,
        "idToken": token,
        "remoteStartId": crc32(card.encode()) >> 1,
    }


def clearing(profile_id: int) -> Payload:
    return {"chargingProfileId": profile_id}


def _variable(component: str, name: str) -> Payload:
    return {"component": {"name": component}, "variable": {"name": name}}


def _plug(part: Payload) -> int | None:
    return int(found) if 1 <= (found := read.number(part.get("connectorId")) or 0) <= MAX_SOCKETS else None


def _card(call: Payload) -> str:
    return read.text(read.part(call.get("idToken")).get("idToken"))


def _need_kwh(needs: Payload) -> float | None:
    given = read.part(needs.get("acChargingParameters")) or read.part(needs.get("dcChargingParameters"))
    if (wh := read.number(given.get("energyAmount"))) is not None:
        return wh / 1000
    battery_wh, level = read.number(given.get("evEnergyCapacity")), read.number(given.get("stateOfCharge"))
    if battery_wh is None or level is None:
        return None
    return battery_wh / 1000 * max((read.number(given.get("fullSoC")) or 100) - level, 0) / 100


def _samples(values: object, moment: Moment) -> tuple[MeterValue, ...]:
    def measured(value: Payload) -> tuple[Payload, object, float]:
        unit = read.part(value.get("unitOfMeasure"))
        return value, unit.get("unit"), 10 ** min(read.number(unit.get("multiplier")) or 0, 9)

    return tuple(
        sample
        for each in read.parts(values)
        for sample in read.samples(moment(each.get("timestamp")), map(measured, read.parts(each.get("sampledValue"))))
    )
