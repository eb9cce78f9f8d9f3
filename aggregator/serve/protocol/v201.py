"""OCPP 2.0.1."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from . import events as read
from .events import WISHES, Booted, Event, MeterValue, Needs, Payload, Report, Status
from .replies import common_answer

VERSION, SCHEMAS = "2.0.1", "v201/schemas/{}Request.json"
_ASKED = {"ProfileStackLevel": "level", "PeriodsPerSchedule": "periods", "RateUnit": "units"}
_SET = {
    "interval": ("SampledDataCtrlr", "TxUpdatedInterval"),
    "measurands": ("SampledDataCtrlr", "TxUpdatedMeasurands"),
    "ping": ("OCPPCommCtrlr", "WebSocketPingInterval"),
}
_NOTED = ("MeterValues", "ReportChargingProfiles", "ClearedChargingLimit", "ReservationStatusUpdate")


def events(action: str, call: Payload, now: int, upstream: Payload | None = None) -> Iterator[Event]:
    at = read.moment(call.get("timestamp"), now)
    if action == "BootNotification":
        yield Booted()
    elif action == "StatusNotification":
        # An EVSE's other connectors may be available while one charges, so that ends no session.
        fault = "Faulted" if call.get("connectorStatus") == "Faulted" else ""
        yield Status(read.connector(call.get("evseId"), 0), at, fault=fault)
    elif action == "TransactionEvent":
        info, evse = read.part(call.get("transactionInfo")), read.part(call.get("evse")).get("id")
        if not (transaction := read.text(info.get("transactionId"))) or len(transaction) > 36:
            raise read.MalformedError("The transactionId must have from 1 to 36 characters.")
        yield Report(
            transaction,
            read.connector(evse) if evse else None,
            at,
            _samples(call.get("meterValue"), now),
            _card(call),
            stops=call.get("eventType") == "Ended",
            car_pauses=info.get("chargingState") == "SuspendedEV",
        )
    elif action == "MeterValues" and (connector := read.connector(call.get("evseId"), 0)):
        yield Report("", connector, at, _samples(call.get("meterValue"), now))
    elif action == "NotifyEVChargingNeeds":
        needs = read.part(call.get("chargingNeeds"))
        yield Needs(read.connector(call.get("evseId")), _need_kwh(needs), read.instant(needs.get("departureTime")))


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


def clearing(profile_id: int) -> Payload:
    return {"chargingProfileId": profile_id}


def _variable(component: str, name: str) -> Payload:
    return {"component": {"name": component}, "variable": {"name": name}}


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


def _samples(values: object, now: int) -> tuple[MeterValue, ...]:
    def measured(value: Payload) -> tuple[Payload, object, float]:
        unit = read.part(value.get("unitOfMeasure"))
        return value, unit.get("unit"), 10 ** min(read.number(unit.get("multiplier")) or 0, 9)

    return tuple(
        read.sample(read.moment(each.get("timestamp"), now), map(measured, read.parts(each.get("sampledValue"))))
        for each in read.parts(values)
    )
