"""An operator's first ten minutes: the test of a charger, and its messages."""

import asyncio
import csv
import json
from pathlib import Path

import pytest

from evagg.serve.demo.charge_point import SimulatedChargePoint, Visit
from evagg.serve.message_log import MessageLog
from serving.habits import Habitual
from serving.replay import replay
from serving.rig import serve
from serving.test_access import logged_in


class Sleepy(SimulatedChargePoint):
    """Its lease never runs out."""

    def _install(self, call):
        profile = call["csChargingProfiles"]
        if profile["stackLevel"]:
            del profile["validTo"], profile["chargingSchedule"]["duration"]
        return super()._install(call)


async def findings_of(rig, limit_kw=None):
    began = rig.clock.now()
    await rig.post("/api/chargers/a/test")
    while (test := (await rig.http("GET", "/api/chargers/a"))[1]["test"])["doing"]:
        for _ in range(4):  # the test and load management answer each other
            await asyncio.sleep(0.01)
            await rig.settle()
        if limit_kw:
            assert max(sum(rig.allowed_kw(minutes)) for minutes in range(40)) <= limit_kw + 1e-6
        await rig.run(1, step=1)
    assert rig.clock.now() - began <= 600
    return test["findings"]


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
def test_a_good_charger_passes_beside_a_car_that_wants_the_whole_limit(version):
    async def scene(rig):
        post, other = await rig.charger("a", version), await rig.charger("b")
        assert (await rig.http("POST", "/api/chargers/a/test"))[0] == 409
        post.plug_in(1, Visit("tested", 60))
        await post.flush()  # so that its session is the first
        other.plug_in(1, Visit("other", 60))
        await rig.settle()
        await rig.post("/api/sessions/1", need_kwh=0)
        await rig.settle()
        findings = await findings_of(rig, 16.56)
        assert [each["verdict"] for each in findings] == 4 * ["works"]
        assert [each["measured_kw"] for each in findings] == pytest.approx([0, 4.14, 8.28, 8.28])  # 0, 6, 12 and 12 A
        await rig.settle()
        assert rig.allowed_kw() == [0, 11.04]
        assert "If the server stops" in (await rig.http("GET", "/chargers/a", headers=await logged_in(rig)))[1]

    serve(scene, site_limit_kw=16.56)


@pytest.mark.parametrize(
    ("kind", "step", "words", "way"),
    [
        (Habitual.having("obeys only a cap"), "A pause", "does not keep it", None),
        (Habitual.having("takes only a default"), "A pause", "held by a default alone", None),
        (Sleepy, "A lease that runs out", "From now on it gets no lease", "without a lease"),
    ],
)
def test_it_says_what_fails_and_what_is_done_about_it(kind, step, words, way):
    async def scene(rig):
        (await rig.charger("a", kind=kind)).plug_in(1, Visit("tested", 60))
        await rig.settle()
        failure = next(each for each in await findings_of(rig) if each["verdict"] == "fails")
        assert failure["step"] == step
        assert words in failure["words"]
        if way:
            await rig.settle()
            assert way in (await rig.status())["chargers"][0]["held_by"]
            assert rig.allowed_kw(600) == [11.04]

    serve(scene, site_limit_kw=20)


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
def test_the_messages_name_no_card_and_lead_to_the_same_sessions_when_replayed(version):
    kept = {}

    async def scene(rig):
        other, post = await rig.charger("b"), await rig.charger("a", version, kind=Habitual.having("leaves a comma"))
        other.plug_in(1, Visit("first", 60))
        await rig.settle()
        post.plug_in(1, Visit("04A1B2C3", 60))
        await rig.run(30, step=15)
        post.unplug(1)
        await rig.settle()
        kept["log"] = (await rig.http("GET", "/api/chargers/a/messages"))[1]
        page = (await rig.http("GET", "/chargers/a", headers=await logged_in(rig)))[1]
        assert "SetChargingProfile" in page
        assert not any(secret in page + kept["log"] for secret in ("04A1B2C3", post.password))

    serve(scene)
    Path("again").mkdir()
    _, sessions = replay(kept["log"], database="again/site.db")
    assert [(row["vehicle"], row["energy_kwh"], row["doubt"]) for row in csv.DictReader(sessions.splitlines())] == [
        ("card-1", "5.5", "")  # 11 kW for half an hour
    ]


@pytest.mark.parametrize(
    "text",
    [
        '[2,"1","ChangeConfiguration",{"key":"AuthorizationKey","value":"SECRET"}]',
        '[3,"1",{"configurationKey":[{"value":"SECRET","key":"Pin"},{"key":"NumberOfConnectors","value":"1"}]}]',
        '[2,"1","SetVariables",{"setVariableData":[{"attributeValue":"SECRET","variable":{"name":"Password"}}]}]',
        '[2,"1","GetDiagnostics",{"location":"ftp://me:SECRET@host/"}]',
        '[2,"1","DataTransfer",{"vendorId":"v","data":{"id":"SECRET"}}]',
        '[2,"1","SendLocalList",{"localAuthorizationList":[{"idTag":"SECRET","idTagInfo":{"parentIdTag":"SECRET"}}]}]',
        '[2,"1","Authorize",{"idToken":{"idToken":"SECRET","additionalInfo":[{"additionalIdToken":"SECRET"}]}}]',
        '[2,"1","Authorize",{idTag: SECRET',
        '[2,"1","Authorize",{"idTag":"SECRET',
        '[4,"1","GenericError","No card SECRET",{}]',
    ],
)
def test_no_secret_leaves_the_log(text):
    log = MessageLog()
    log.add(0, "charger", text, 10_000)
    (message,) = log.redacted()
    assert "SECRET" not in message.text
    assert message.text.startswith(text[:6])


def test_the_log_keeps_only_the_latest():
    log = MessageLog()
    for number in range(1000):
        log.add(number, "charger", json.dumps([2, str(number), "Heartbeat", {}]), 10_000)
    times = [each.at for each in log.redacted()]
    assert times[-1] == 999
    assert 10 < len(times) < 10_000 / 26
