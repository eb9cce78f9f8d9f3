"""No one gets in where they do not belong, and what they send stays text."""

import asyncio
import ssl
import subprocess
from base64 import b64encode
from http.client import HTTPSConnection
from pathlib import Path
from shutil import which

import pytest
from prometheus_client.parser import text_string_to_metric_families
from websockets.exceptions import InvalidStatus

from evagg.serve.access import drawn_password_hash, is_password, typed_password_hash
from evagg.serve.demo.charge_point import SimulatedChargePoint, Visit
from serving.rig import TOKEN, at, night_prices, serve, stored, until


async def logged_in(rig):
    _, _, headers = await rig.http("POST", "/login", form={"token": TOKEN}, token=None)
    return {"Cookie": headers["Set-Cookie"].partition(";")[0]}


def test_chargers_need_their_own_password_and_get_ten_tries_a_minute():
    async def scene(rig):
        good, other = await rig.charger("a"), await rig.charger("b")
        attempts = [
            ("nobody", None, 404),
            ("a", None, 401),
            *9 * [("a", other.password, 401)],
            ("a", other.password, 429),
        ]
        for name, password, status in attempts:
            with pytest.raises(InvalidStatus, match=str(status)):
                await SimulatedChargePoint(name, "1.6", rig.clock.now).connect(rig.url, password)
        old = SimulatedChargePoint("b", "1.2", rig.clock.now)
        await old.connect(rig.url, other.password, boots=False)
        await until(lambda: old.socket is None)
        alerts = await rig.alerts()
        for words in ("'nobody' is turned away: it has not been added", "password is wrong", "the protocol ocpp1.2"):
            assert words in alerts
        await good.disconnect()
        await good.connect(rig.url, good.password)  # the wrong passwords do not bar the right one
        assert "'a' is turned away" not in await rig.alerts()
        assert await good.call("Heartbeat", {})
        for secret in (good.password, TOKEN):
            assert not any(secret.encode() in file.read_bytes() for file in Path().glob("site.db*"))

    serve(scene)


def test_on_a_trusted_network_a_stranger_is_let_in_but_not_under_a_protected_name():
    async def scene(rig):
        await rig.charger("a")
        rig.posts.append(stranger := SimulatedChargePoint("new", "1.6", rig.clock.now, sockets=2))
        await stranger.connect(rig.url)
        await rig.settle()
        assert (await rig.status())["chargers"][0]["sockets"] == 2
        with pytest.raises(InvalidStatus, match="401"):
            await SimulatedChargePoint("a", "1.6", rig.clock.now).connect(rig.url)

    serve(scene, accept_any_charger=True)


def test_a_key_may_come_as_hexadecimal_text_or_as_its_bytes():
    key = bytes(range(200, 220))
    for sent, is_right in [(key, True), (key.hex().encode(), True), (key[1:], False)]:
        header = "Basic " + b64encode(b"a:" + sent).decode()
        for hashed in (drawn_password_hash(key.hex().encode()), typed_password_hash(key.hex())):
            assert asyncio.run(is_password(header, "a", hashed)) == is_right
    assert not asyncio.run(is_password("Basic é", "a", drawn_password_hash(key)))


def test_the_operators_pages_and_api_need_the_secret():
    async def scene(rig):
        _, description, _ = await rig.http("GET", "/openapi.json", token=None)
        for path, methods in description["paths"].items():
            for method in methods:
                status, _, _ = await rig.http(method.upper(), path.replace("{", "").replace("}", ""), token=None)
                assert status == (200 if path == "/healthz" else 401), path
        for method, path in [("GET", "/"), ("GET", "/sessions.csv"), ("POST", "/chargers"), ("POST", "/cards")]:
            assert (await rig.http(method, path, token=None, headers={"Cookie": "evagg=9999999999.x"}))[0] == 303
        cookie = await logged_in(rig)
        assert "No chargers yet" in (await rig.http("GET", "/", token=None, headers=cookie))[1]
        for elsewhere in ({"Origin": "https://example.org"}, {"Origin": "null"}, {"Sec-Fetch-Site": "same-site"}):
            assert (await rig.http("POST", "/chargers", form={"id": "x"}, headers=cookie | elsewhere))[0] == 403
        assert (await rig.http("POST", "/api/cards", {"id": 20_000 * "x"}))[0] == 413
        for body in ({"load_kw": float("nan")}, {"site": "moon", "load_kw": 1}, {}, {"kw": 1}):
            assert (await rig.http("POST", "/api/meter", body))[0] == 422
        families = {each.name: each for each in text_string_to_metric_families((await rig.http("GET", "/metrics"))[1])}
        assert families["evagg_chargers"].samples[0].value == 0
        assert [(await rig.http("GET", "/api/status", token="guess"))[0] for _ in range(11)] == [*10 * [401], 429]
        assert (await rig.http("GET", "/api/status"))[0] == 200

    serve(scene)


def test_a_driver_steers_only_their_own_car_until_the_link_is_revoked():
    async def scene(rig):
        post = await rig.charger("a", sockets=2)
        post.plug_in(1, Visit("mine", 11))
        post.plug_in(2, Visit("theirs", 11))
        await rig.run(5)
        path = (await rig.post("/api/links", id="mine"))["url"].removeprefix(rig.url)

        async def says(where, **form):
            status = (await rig.http("POST", f"{path}/{where}", form=form, token=None))[0]
            await rig.settle()
            return status, (await rig.http("GET", path, token=None))[1]

        assert (await says("now", session=2, charge_now=True))[0] == 404
        await says("now", session=1, need=50, unit="km", ready_by="")
        assert stored("SELECT need_kwh - energy_kwh FROM sessions") == [(pytest.approx(50 * 0.137 / 0.95),), (None,)]
        _, page = await says("week", tuesday="07:00", monday="", at_once_kwh=0)
        assert "Ready by 07:00; charging from 01:00." in page
        assert "theirs" not in page
        assert " 18:20; charging now." in (await says("now", session=1, ready_by="18:20"))[1]
        assert stored("SELECT departure FROM sessions") == [(at("2025-03-10 18:20"),), (None,)]
        await rig.http("DELETE", "/api/links/mine")
        assert (await says("now", session=1, charge_now=True))[0] == (await rig.http("GET", path))[0] == 404

    serve(scene, prices=night_prices())


def test_what_a_charger_sends_stays_text_and_sessions_come_with_their_costs():
    async def scene(rig):
        post, card = await rig.charger("a"), '=1+1,"<b>\n'
        post.plug_in(1, Visit(card, 40))
        await rig.settle()
        await rig.post("/api/sessions/1", charge_now=True)
        await post.call("StatusNotification", {"connectorId": 0, "status": "Faulted", "errorCode": "<i>{x}"})
        await rig.settle()
        await rig.run(30, step=15)
        page = (await rig.http("GET", "/", headers=await logged_in(rig)))[1]
        assert "&lt;b&gt;?" in page
        assert "<b>" not in page
        assert "<i>" not in page
        post.unplug(1)
        await rig.settle()
        await until(lambda: rig.server.background.month)
        row = (await rig.http("GET", "/api/sessions.csv"))[1].splitlines()[1]
        times = "2025-03-10T18:00:00+01:00,2025-03-10T18:30:00+01:00"
        assert row == f'1,"\'=1+1,""<b>?",,a,1,site,{times},5.5,1.65,1.65,1000.0,1005.5,'  # 11 kW at 0.30

    serve(scene, prices=night_prices())


@pytest.mark.skipif(not which("openssl"), reason="needs openssl to make a certificate")
def test_it_serves_tls():
    making = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem -subj /CN=test"
    subprocess.run(
        ["openssl", *making.split(), "-addext", "subjectAltName=IP:127.0.0.1"], check=True, capture_output=True
    )

    async def scene(rig):
        context = ssl.create_default_context(cafile="cert.pem")
        connection = HTTPSConnection(rig.url.removeprefix("https://"), context=context)
        await asyncio.to_thread(connection.request, "GET", "/healthz")
        assert (await asyncio.to_thread(connection.getresponse)).status == 200
        connection.close()

    serve(scene, tls_cert="cert.pem", tls_key="key.pem")
