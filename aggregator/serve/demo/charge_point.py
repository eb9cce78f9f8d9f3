"""A simulated charge point, which stacks and expires profiles as the specifications say."""

from __future__ import annotations

import asyncio
import json
from base64 import b64encode
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import count
from typing import Any

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed
from websockets.typing import Subprotocol

KW_PER_AMP = 0.23
Payload = dict[str, Any]


@dataclass
class Visit:
    card: str
    need_kwh: float
    max_kw: float = 11.0
    started: int = 0
    energy_kwh: float = 0.0
    transaction: int | str | None = None


def iso(moment: float) -> str:
    return datetime.fromtimestamp(moment, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _seconds(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()


class SimulatedChargePoint:
    """With three-phase sockets. What it must report about transactions is queued until it has been answered."""

    def __init__(
        self, name: str, version: str, now: Callable[[], int], sockets: int = 1, max_kw: float = 11.04
    ) -> None:
        self.name, self.version, self.now, self.max_kw = name, version, now, max_kw
        self.register_kwh = dict.fromkeys(range(1, sockets + 1), 1000.0)
        self.visits: dict[int, Visit] = {}
        self.profiles: dict[int, tuple[int, Payload]] = {}
        self.able = {"level": "8", "periods": "24", "units": "A,W"}
        self.socket: ClientConnection | None = None
        self.queue: list[tuple[str, Payload, Visit]] = []
        self._answers: dict[str, asyncio.Future[Any]] = {}
        self._numbers, self._turn = count(1), asyncio.Lock()

    async def connect(self, url: str, password: str | None = None, *, boots: bool = True) -> None:
        basic = b64encode(f"{self.name}:{password}".encode()).decode()
        self.socket = await connect(
            f"ws{url.removeprefix('http')}/ocpp/{self.name}",
            subprotocols=[Subprotocol(f"ocpp{self.version}")],
            additional_headers={"Authorization": f"Basic {basic}"} if password else {},
            proxy=None,
            compression=None,
            ping_interval=None,
            open_timeout=60,
        )
        self._listening = asyncio.create_task(self._listen(self.socket))
        if boots and self.version == "1.6":
            await self.call("BootNotification", {"chargePointVendor": "evagg", "chargePointModel": "simulated"})
        elif boots:
            station = {"vendorName": "evagg", "model": "simulated"}
            await self.call("BootNotification", {"reason": "PowerUp", "chargingStation": station})

    async def disconnect(self) -> None:
        if self.socket is not None:
            await self.socket.close()
            await self._listening

    async def call(self, action: str, payload: Payload) -> Payload | None:
        """None after an error, or without a connection."""
        async with self._turn:
            if self.socket is None:
                return None
            name = str(next(self._numbers))
            answer = self._answers[name] = asyncio.get_running_loop().create_future()
            with suppress(ConnectionClosed):
                await self.socket.send(self.written([2, name, action, payload]))
            reply: Payload | None = await answer
            return reply

    def written(self, call: list[Any]) -> str:
        return json.dumps(call)

    def limit_kw(self, connector: int, moment: float) -> float:
        """A transaction's profile goes before any default, and within each the highest level that is in force."""
        found, visit, most_kw = [], self.visits.get(connector), self.max_kw
        for own, profile in self.profiles.values():
            schedule = profile["chargingSchedule"] if self.version == "1.6" else profile["chargingSchedule"][0]
            relative_to = visit.started if visit else moment
            elapsed = moment - (_seconds(schedule["startSchedule"]) if "startSchedule" in schedule else relative_to)
            is_valid = "validTo" not in profile or moment < _seconds(profile["validTo"])
            if own in (0, connector) and is_valid and 0 <= elapsed < schedule.get("duration", float("inf")):
                limit = [
                    each["limit"] for each in schedule["chargingSchedulePeriod"] if each["startPeriod"] <= elapsed
                ][-1]
                kw = limit * (3 * KW_PER_AMP if schedule["chargingRateUnit"] == "A" else 0.001)
                if profile["chargingProfilePurpose"].endswith("MaxProfile"):
                    most_kw = min(most_kw, kw)
                else:
                    found.append((profile["chargingProfilePurpose"] == "TxProfile", profile["stackLevel"], kw))
        return min(float(max(found)[2]), most_kw) if found else most_kw

    def power_kw(self, connector: int, moment: float) -> float:
        visit, limit_kw = self.visits.get(connector), self.limit_kw(connector, moment)
        if visit is None or visit.energy_kwh >= visit.need_kwh - 1e-9 or limit_kw < 6 * 3 * KW_PER_AMP - 0.01:
            return 0.0
        return min(limit_kw, visit.max_kw)

    def charge(self, moment: float, seconds: float) -> None:
        for connector, visit in self.visits.items():
            kwh = min(self.power_kw(connector, moment) * seconds / 3600, visit.need_kwh - visit.energy_kwh)
            visit.energy_kwh += kwh
            self.register_kwh[connector] += kwh

    def plug_in(self, connector: int, visit: Visit) -> None:
        self.visits[connector], visit.started = visit, self.now()
        if self.version != "1.6":
            visit.transaction = f"{connector}-{visit.started}"
        self._report("Started", connector)

    def read_meters(self) -> None:
        for connector in self.visits:
            self._report("Updated", connector)

    def unplug(self, connector: int) -> None:
        self._report("Ended", connector)
        del self.visits[connector]
        self.profiles = {
            number: (own, profile)
            for number, (own, profile) in self.profiles.items()
            if own != connector or "transactionId" not in profile
        }

    async def flush(self) -> None:
        while self.queue:
            action, payload, visit = self.queue[0]
            if action in ("MeterValues", "StopTransaction"):
                payload["transactionId"] = visit.transaction
            if (reply := await self.call(action, payload)) is None:
                return
            visit.transaction = reply.get("transactionId", visit.transaction)
            del self.queue[0]

    async def answer(self, action: str, call: Payload) -> Payload:
        if action == "SetChargingProfile":
            return {"status": "Accepted" if self._install(call) else "Rejected"}
        if action == "ClearChargingProfile":
            is_known = self.profiles.pop(call["id" if self.version == "1.6" else "chargingProfileId"], None)
            return {"status": "Accepted" if is_known else "Unknown"}
        level, periods, units = self.able["level"], self.able["periods"], self.able["units"]
        if action == "GetConfiguration":
            values = {
                "ChargeProfileMaxStackLevel": level,
                "ChargingScheduleMaxPeriods": periods,
                "ChargingScheduleAllowedChargingRateUnit": units.replace("A", "Current").replace("W", "Power"),
                "NumberOfConnectors": str(len(self.register_kwh)),
            }
            return {"configurationKey": [{"key": key, "readonly": True, "value": values[key]} for key in values]}
        if action == "GetVariables":
            values = {"ProfileStackLevel": level, "PeriodsPerSchedule": periods, "RateUnit": units}
            asked = ((each, values[each["variable"]["name"]]) for each in call["getVariableData"])
            found = [{**each, "attributeStatus": "Accepted", "attributeValue": value} for each, value in asked]
            return {"getVariableResult": found}
        return {"status": "Accepted"}

    def _install(self, call: Payload) -> bool:
        is_old = self.version == "1.6"
        connector, profile = (
            (call["connectorId"], call["csChargingProfiles"]) if is_old else (call["evseId"], call["chargingProfile"])
        )
        schedule = profile["chargingSchedule"] if is_old else profile["chargingSchedule"][0]
        visit = self.visits.get(connector)
        if (
            profile["stackLevel"] > int(self.able["level"])
            or len(schedule["chargingSchedulePeriod"]) > int(self.able["periods"])
            or schedule["chargingRateUnit"] not in self.able["units"]
            or ("transactionId" in profile and (visit is None or visit.transaction != profile["transactionId"]))
        ):
            return False
        self.profiles[profile["chargingProfileId" if is_old else "id"]] = connector, profile
        return True

    def _report(self, event: str, connector: int) -> None:
        visit, at = self.visits[connector], iso(self.now())
        wh, watts = round(1000 * self.register_kwh[connector]), round(1000 * self.power_kw(connector, self.now()))
        form: Callable[[int], object] = str if self.version == "1.6" else int
        sampled = [{"value": form(wh)}, {"value": form(watts), "measurand": "Power.Active.Import"}]
        values = [{"timestamp": at, "sampledValue": sampled}]
        payload: Payload
        if self.version != "1.6":
            action, payload = "TransactionEvent", {"eventType": event, "timestamp": at, "seqNo": next(self._numbers)}
            payload |= {"triggerReason": "Trigger", "transactionInfo": {"transactionId": visit.transaction}}
            payload |= {"evse": {"id": connector}, "meterValue": values}
            payload |= {"idToken": {"idToken": visit.card, "type": "Local"}} if event == "Started" else {}
        elif event == "Started":
            action, payload = "StartTransaction", {"connectorId": connector, "idTag": visit.card}
            payload |= {"meterStart": wh, "timestamp": at}
        elif event == "Updated":
            action, payload = "MeterValues", {"connectorId": connector, "meterValue": values}
        else:
            action, payload = "StopTransaction", {"meterStop": wh, "timestamp": at}
        self.queue.append((action, payload, visit))

    async def _listen(self, socket: ClientConnection) -> None:
        calls = asyncio.Queue[list[Any]]()
        answering = asyncio.create_task(self._answer_calls(socket, calls))
        with suppress(ConnectionClosed):
            async for message in socket:
                frame = json.loads(message)
                if frame[0] == 2:
                    calls.put_nowait(frame)
                elif (answer := self._answers.pop(frame[1], None)) and not answer.done():
                    answer.set_result(frame[2] if frame[0] == 3 else None)
        answering.cancel()
        self.socket = None
        while self._answers:
            if not (answer := self._answers.popitem()[1]).done():
                answer.set_result(None)

    async def _answer_calls(self, socket: ClientConnection, calls: asyncio.Queue[list[Any]]) -> None:
        with suppress(ConnectionClosed):
            while True:
                _, name, action, payload = await calls.get()
                await socket.send(json.dumps([3, name, await self.answer(action, payload)]))
