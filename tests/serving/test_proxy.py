"""Between the chargers and a central system that is built on the `ocpp` package."""

import asyncio
import socket
from base64 import b64encode
from contextlib import suppress

import pytest
from ocpp.routing import on
from ocpp.v16 import ChargePoint, call, call_result
from websockets.asyncio.server import serve as listen
from websockets.exceptions import ConnectionClosed, InvalidStatus

from evagg.serve.demo.charge_point import SimulatedChargePoint, Visit
from serving.rig import serve, stored, until


class Billing(ChargePoint):
    @on("BootNotification")
    def boot(self, **_):
        return call_result.BootNotification("2001-01-01T00:00:00Z", 77, "Accepted")

    @on("StartTransaction")
    def started(self, **_):
        return call_result.StartTransaction(4711, {"status": "Accepted"})

    @on("MeterValues")
    def metered(self, **_):
        return call_result.MeterValues()

    @on("StopTransaction")
    def stopped(self, **_):
        return call_result.StopTransaction()

    async def route_message(self, text):
        self.heard.append(text)
        await super().route_message(text)


class Recording(SimulatedChargePoint):
    async def answer(self, action, payload):
        vars(self).setdefault("asked", []).append((action, payload))
        return await super().answer(action, payload)


def test_upstream_keeps_its_billing_and_we_keep_the_limits():
    door, seen = socket.create_server(("127.0.0.1", 0)), {}

    async def central(connection):
        seen["request"], seen["socket"] = connection.request, connection
        seen["point"] = point = Billing("a", connection)
        point.heard = []
        with suppress(ConnectionClosed):
            await point.start()

    async def scene(rig):
        async with listen(central, sock=door, subprotocols=["ocpp1.6"]):
            post = await rig.charger("a", kind=Recording)
            point = seen["point"]
            assert seen["request"].path == "/steve/a"
            assert (
                seen["request"].headers["Authorization"] == "Basic " + b64encode(f"a:{post.password}".encode()).decode()
            )
            post.plug_in(1, Visit("card", 30))
            await rig.settle()
            assert post.visits[1].transaction == 4711
            assert rig.allowed_kw() == [6.9]

            schedule = {"chargingRateUnit": "A", "chargingSchedulePeriod": [{"startPeriod": 0, "limit": 32}]}
            profile = {"chargingProfileId": 1, "stackLevel": 5, "chargingProfilePurpose": "TxProfile"}
            profile |= {"chargingProfileKind": "Relative", "chargingSchedule": schedule}
            assert (await point.call(call.SetChargingProfile(1, profile))).status == "Rejected"
            assert (await point.call(call.ClearChargingProfile())).status == "Unknown"
            assert (await point.call(call.RemoteStartTransaction("card", 1, profile))).status == "Accepted"
            assert post.asked[-1] == ("RemoteStartTransaction", {"idTag": "card", "connectorId": 1})
            assert "Turn its smart charging off" in await rig.alerts()
            both = await asyncio.gather(point.call(call.Reset("Soft")), rig.run(30, step=15))
            assert both[0].status == "Accepted"
            post.unplug(1)
            await rig.settle()

            assert stored("SELECT transaction_id, round(energy_kwh, 2) FROM sessions") == [("4711", 3.45)]
            assert "ChangeConfiguration" not in dict(post.asked)
            assert sum(text.startswith("[3") for text in point.heard) == 4  # none of the answers to our own calls
            assert point.heard[0] == (
                '[2, "1", "BootNotification", {"chargePointVendor": "evagg", "chargePointModel": "simulated"}]'
            )
            await seen["socket"].close()
            await until(lambda: post.socket is None)
            await post.connect(rig.url, post.password)
            await post.disconnect()
            await asyncio.wait_for(seen["socket"].wait_closed(), 60)
        with pytest.raises(InvalidStatus, match="502"):
            await post.connect(rig.url, post.password)
        assert "upstream cannot be reached" in await rig.alerts()

    serve(scene, upstream=f"ws://127.0.0.1:{door.getsockname()[1]}/steve/", site_limit_kw=6.9)
