"""OCPP 1.6J."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from . import events as read
from .events import BEGIN, CLAIMS, END, WISHES, Booted, Claim, Event, MeterValue, Moment, Payload, Report, Status
from .replies import common_answer

VERSION, SCHEMAS = "1.6", "v16/schemas/{}.json"
UNREADABLE = "FormationViolation"
_ASKED = {
    "ChargeProfileMaxStackLevel": "level",
    "ChargingScheduleMaxPeriods": "periods",
    "ChargingScheduleAllowedChargingRateUnit": "units",
    "NumberOfConnectors": "sockets",
}
_SET = {"interval": "MeterValueSampleInterval", "measurands": "MeterValuesSampledData", "ping": "WebSocketPingInterval"}


def events(action: str, call: Payload, moment: Moment, upstream: Payload | None = None) -> Iterator[Event]:
    """`upstream` is the other central system's reply, if there is one."""
    at, transaction = moment(call.get("timestamp")), read.text(call.get("transactionId"))
    if action == "BootNotification":
        yield Booted()
    elif action == "StatusNotification":
        status = read.text(call.get("status"))
        fault = (read.text(call.get("errorCode")) or "Faulted") if status == "Faulted" else ""
        yield Status(read.connector(call.get("connectorId"), 0), at, CLAIMS.get(status, Claim.IDLE), fault)
    elif action == "StartTransaction" and (upstream is None or "transactionId" in upstream):
        transaction, card = read.text((upstream or {}).get("transactionId")), read.text(call.get("idTag"))
        first = _register(at, call.get("meterStart"), BEGIN)
        yield Report(transaction, read.connector(call.get("connectorId"), 0) or 1, at, (first,), card, starts=True)
    elif action == "MeterValues":
        connector = read.connector(call.get("connectorId"), 0)
        if samples := _samples(call.get("meterValue"), moment):
            is_real = transaction.isascii() and transaction.isdigit() and int(transaction) > 0
            yield Report(transaction if is_real else "", connector, max(each.at for each in samples), samples)
    elif action == "StopTransaction":
        samples = _samples(call.get("transactionData"), moment)
        last = _register(at, call.get("meterStop"), END)
        if last.register_kwh or not any(each.context == END and each.register_kwh for each in samples):
            samples = (*samples, last)
        card, is_unexplained = read.text(call.get("idTag")), call.get("reason") == "Other"
        yield Report(transaction, None, at, samples, card, stops=True, is_chargers_doing=is_unexplained)


def answer(action: str, call: Payload, now: int, may_charge: Callable[[str], bool], transaction: str) -> Payload | None:
    if common := common_answer(action, now):
        return common
    card = {"idTagInfo": {"status": "Accepted" if may_charge(read.text(call.get("idTag"))) else "Invalid"}}
    match action:
        case "Authorize":
            return card
        case "StartTransaction":
            return {**card, "transactionId": int(transaction)}
        case "StopTransaction":
            return card if "idTag" in call else {}
    return {} if action == "MeterValues" or action.endswith("Notification") else None


def question() -> tuple[str, Payload]:
    return "GetConfiguration", {"key": list(_ASKED)}


def stated(reply: Payload) -> dict[str, str]:
    found = {
        read.text(each.get("key")): read.text(each.get("value")) for each in read.parts(reply.get("configurationKey"))
    }
    return {name: found[key] for key, name in _ASKED.items() if found.get(key)}


def settings() -> list[tuple[str, Payload]]:
    return [("ChangeConfiguration", {"key": _SET[name], "value": value}) for name, value in WISHES]


def starting(connector: int, card: str) -> tuple[str, Payload]:
    return "RemoteStartTransaction", {"connectorId": connector, "idTag": card}


def clearing(profile_id: int) -> Payload:
    return {"id": profile_id}


def _register(at: int, value: object, context: str) -> MeterValue:
    return MeterValue(at, None if (wh := read.number(value)) is None else wh / 1000, context=context)


def _samples(values: object, moment: Moment) -> tuple[MeterValue, ...]:
    return tuple(
        sample
        for each in read.parts(values)
        for sample in read.samples(
            moment(each.get("timestamp")),
            ((value, value.get("unit"), 1) for value in read.parts(each.get("sampledValue"))),
        )
    )
