"""Each device's description against a stand-in that is laid out by its maker's map, and each way to fail."""

import asyncio
import logging
from base64 import b64encode
from pathlib import Path

import aiomqtt
import pytest

from evagg import read_config
from evagg.domain.site import Load
from evagg.errors import InputError, NoPlanError
from evagg.inputs.grid.described import read_described
from evagg.serve.command import serve as evagg_serve
from evagg.serve.demo.gateway import free_port
from evagg.serve.dimming import limit_kw_of
from evagg.serve.metering import load_of
from evagg.serve.sources import following, http
from evagg.serve.sources.common import SourceError
from evagg.serve.sources.following import follow, read_once
from serving.devices import modbus, mosquitto, repeating, site, web, words


def meter(text):
    return read_described(site(f"[site.yard.meter]\nincludes_cars = true\n{text}"))[0].live_meters[""]


async def read(text, patience_seconds=5):
    return load_of(described := meter(text), await read_once(described.source, patience_seconds))


def sunspec(model, body):
    """The mark, the common model, an inverter's, and then the meter's."""
    return {40000: [*words("4s", b"SunS"), 1, 65, *[0] * 65, 103, 50, *[7] * 50, model, len(body), *body, 0xFFFF, 0]}


SUNSPEC_203 = [*words("5h", 600, 101, 202, 297, -1), *[0] * 11, *words("5h", -1234, 0, 0, 0, 1), *[0] * 84]
SUNSPEC_201 = [*words("5h", 101, 101, -32768, -32768, -1), *[0] * 11, *words("5h", 2300, 0, 0, 0, 0), *[0] * 84]
SUNSPEC_213 = [*words("4f", 9, 2, 3, 4), *[0] * 18, *words("f", 2000), *[0] * 96]
SDM630 = words("27f", 230, 230, 230, 10.5, 20.25, 30, *[0] * 20, 14000)


@pytest.mark.parametrize(
    ("blocks", "text", "kw", "amps"),
    [
        ({0: SDM630}, 'device = "eastron-sdm630"', 14, (10.5, 20.25, 30)),
        ({6: SDM630[6:12], 52: SDM630[52:]}, 'device = "eastron-sdm630"', 14, (10.5, 20.25, 30)),
        ({0: SDM630}, 'device = "eastron-sdm630"\npower.scale = 2\ncurrents = []', 28, None),
        (sunspec(203, SUNSPEC_203), 'device = "sunspec"\npositive = "export"', 12.34, (10.1, 20.2, 29.7)),
        (sunspec(201, SUNSPEC_201), 'device = "sunspec"\npositive = "import"', 2.3, (10.1, 0, 0)),
        (sunspec(213, SUNSPEC_213), 'device = "sunspec-float"\npositive = "import"', 2, (2, 3, 4)),
        ({9: [0xFFFE, 0x7960]}, 'power = { holding_register = 9, type = "int32", unit = "W" }', -100, None),
        (
            {9: [0x86A0, 1]},
            'power = { input_register = 9, type = "uint32", word_order = "little", unit = "W" }',
            100,
            None,
        ),
    ],
)
def test_modbus(blocks, text, kw, amps):
    async def scene():
        async with modbus(blocks) as address:
            return await read(f'modbus = "{address}"\n{text}')

    assert asyncio.run(scene()) == (pytest.approx(kw), amps and pytest.approx(amps))


@pytest.mark.parametrize(
    ("blocks", "text", "why"),
    [
        ({0: [0] * 10}, 'device = "eastron-sdm630"', "refuses input register 10 of unit 1"),
        ({0: [0x7FC0, 0]}, 'power = { input_register = 0, type = "float32", unit = "W" }', "has no number"),
        ({0: [0x8000]}, 'power = { input_register = 0, type = "int16", unit = "W" }', "has no number"),
        (sunspec(213, SUNSPEC_213), 'device = "sunspec"\npositive = "import"', "none of the SunSpec models"),
    ],
)
def test_modbus_that_gives_no_reading(blocks, text, why):
    async def scene():
        async with modbus(blocks) as address:
            await read(f'modbus = "{address}"\n{text}')

    with pytest.raises(SourceError, match=why):
        asyncio.run(scene())


@pytest.mark.parametrize(("address", "limit_kw"), [(0, float("inf")), (3, 4.2)])
def test_a_contact_on_a_discrete_input(address, limit_kw):
    async def scene():
        async with modbus({0: [0]}, bits=[False, False, False, True]) as where:
            text = f'modbus = "{where}"\ncontact.discrete_input = {address}\nwhen_closed = "4.2 kW"\nfailsafe = "none"'
            described = read_described(site(f"[site.yard.dimming]\n{text}"))[0].dimming
            return limit_kw_of(described, await read_once(described.source, 5))

    assert asyncio.run(scene()) == limit_kw


SHELLY = {"id": 0, "a_current": 4.5, "b_current": 5, "c_current": 6, "total_current": 15.5, "total_act_power": 3500}
SENSOR = {"state": "1.5", "attributes": {"unit_of_measurement": "kW"}}
HOME_ASSISTANT = 'device = "home-assistant"\ntoken = "env:KEY"'
NET = 'power = [{ path = "sml.1.7.0", unit = "kW" }, { path = "out.0", unit = "W", scale = -1 }]'


@pytest.mark.parametrize(
    ("reply", "text", "path", "load"),
    [
        (SHELLY, 'device = "shelly-pro-3em"', "/rpc/EM.GetStatus?id=0", Load(3.5, (4.5, 5, 6))),
        ({"active_power_w": -500}, 'device = "homewizard-p1"', "/api/v1/data", Load(-0.5)),
        (
            {"active_power_w": 2000, "active_current_l1_a": 9},
            'device = "homewizard-p1"',
            "/api/v1/data",
            Load(2, (9, 0, 0)),
        ),
        (SENSOR, HOME_ASSISTANT, "/", Load(1.5)),
        ({"sml": {"1.7.0": 3}, "out": [1000]}, NET, "/", Load(2)),
        (b"1250\r\n", 'power.unit = "W"', "/", Load(1.25)),
    ],
)
def test_http(reply, text, path, load, monkeypatch):
    monkeypatch.setenv("KEY", "k3y")
    with web(reply, "Bearer k3y" if "token" in text else None) as device:
        assert (asyncio.run(read(f'http = "{device.address}"\n{text}')), device.asked) == (load, [path])


@pytest.mark.parametrize(
    "reply",
    [
        SENSOR | {"state": "unavailable"},
        SENSOR | {"state": "nan"},
        SENSOR | {"state": True},
        SENSOR | {"attributes": {"unit_of_measurement": "kWh"}},
        b"<html>Log in</html>",
        b" " * 300_000 + b"1",
    ],
    ids=range(6),
)
def test_a_reply_without_a_power_is_no_reading(reply, monkeypatch):
    monkeypatch.setenv("KEY", "k3y")
    with web(reply) as device, pytest.raises(SourceError, match=r"has no number|more than"):
        asyncio.run(read(f'http = "{device.address}"\n{HOME_ASSISTANT}'))


def test_a_password_comes_from_a_file_and_reaches_no_log(caplog):
    caplog.set_level(logging.DEBUG)
    with web(b"5", f"Basic {b64encode(b'me:s3cret').decode()}") as device:
        text = f'http = "http://me@{device.address}/?key=s3cret"\npassword = "file:{Path("key").resolve()}"\n'
        Path("key").write_text("s3cret\n")
        assert asyncio.run(read(text + 'power.unit = "kW"')) == Load(5)
        Path("key").write_text("s3cret, but wrong")
        with pytest.raises(SourceError, match=r"^answers 401 Unauthorized$"):
            asyncio.run(read(text + 'power.unit = "kW"'))
    assert "s3cret" not in caplog.text


def test_a_device_that_hangs_is_given_up(monkeypatch):
    monkeypatch.setattr(http, "TIMEOUT_SECONDS", 0.05)
    with web(b"5") as device, pytest.raises(SourceError, match="does not answer"):
        device.may_answer.clear()
        asyncio.run(read(f'http = "{device.address}"\npower.unit = "kW"'))


def test_a_device_that_is_down_is_asked_ever_less_often(monkeypatch):
    pauses = []

    async def pause(seconds):
        pauses.append(seconds)

    async def scene():
        async for error in follow(meter(f'modbus = "127.0.0.1:{free_port()}"\ndevice = "eastron-sdm630"').source):
            assert str(error) == "cannot be reached"
            if len(pauses) == 7:
                return

    monkeypatch.setattr(following, "asyncio", type("asyncio", (), {"sleep": pause}))
    monkeypatch.setattr(following, "uniform", max)
    asyncio.run(scene())
    assert pauses == [1, 2, 4, 8, 16, 30, 30]


def test_mqtt_takes_a_fresh_message_and_no_retained_one(monkeypatch):
    async def scene(port):
        text = f'mqtt = "mqtt://me@127.0.0.1:{port}/yard/power"\npassword = "env:KEY"\npower.unit = "W"'
        async with aiomqtt.Client("127.0.0.1", port, username="me", password="s3cret") as device:
            await device.publish("yard/power", "1000", qos=1, retain=True)
            with pytest.raises(SourceError, match="sent nothing"):
                await read(text, 0.4)
            async with repeating(lambda: device.publish("yard/power", "7000", retain=True)):
                assert await read(text) == Load(7)
        monkeypatch.setenv("KEY", "wrong")
        with pytest.raises(SourceError, match="refuses the username or the password"):
            await read(text)

    monkeypatch.setenv("KEY", "s3cret")
    with mosquitto(me="s3cret") as port:
        asyncio.run(scene(port))


@pytest.mark.parametrize(
    ("text", "line", "why"),
    [
        ('modbus = "h"\npower = { input_register = 52, type = "float32" }', 4, "state its unit"),
        ('modbus = "h"\npower = { input_register = 52, unit = "W" }', 4, "state its type"),
        ('modbus = "h"\npower = { path = "p", unit = "W" }', 4, "no such key"),
        ('http = "h"\npower = { path = "p", unit = "kWh" }', 4, "'kWh' is not known"),
        ('modbus = "h"\ndevice = "sunspec"', 1, "State positive"),
        ('http = "h"\ndevice = "eastron-sdm630"', 1, "as modbus ="),
        ('modbus = "h"\ndevice = "sdm630"', 4, "eastron-sdm630"),
        ('modbus = "h:five"\ndevice = "eastron-sdm630"', 3, "no address"),
        ('modbus = "h"\nhttp = "h"', 1, "both modbus and http"),
        ('power.unit = "W"', 1, "needs an address"),
        ('mqtt = "mqtt://h/a/#"\npower.unit = "W"', 3, "Name one"),
        ('mqtt = "mqtt://me:s3cret@h/a"\npower.unit = "W"', 3, "does not belong in an address"),
        ('mqtt = "mqtt://me@h/a"\npassword = "s3cret"\npower.unit = "W"', 4, "keep it out of this file"),
        ('http = "h"\npower.unit = "W"\ncurrents = [{ path = "a", unit = "A" }]', 5, "give three"),
        ('[site.yard.dimming]\nhttp = "h"\nlimit.unit = "kW"', 3, "as failsafe"),
        ('[site.yard.dimming]\nhttp = "h"\ncontact.path = "a"\nfailsafe = "none"', 3, "when_closed"),
    ],
)
def test_nothing_is_guessed(text, line, why):
    Path("site.toml").write_text(f"[site.yard.meter]\nincludes_cars = true\n{text}\n")
    with pytest.raises(InputError, match=rf"site.toml, line {line}, .*{why}") as refusal:
        read_config("site.toml", "serve")
    assert "s3cret" not in str(refusal.value)


def test_check_prints_the_live_values_and_leaves_no_database(capsys):
    with web(SHELLY | {"relay": "ON"}) as device:
        text = f"""limit = "40 kW"
        meter = {{ http = "{device.address}", device = "shelly-pro-3em", includes_cars = true }}
        dimming = {{ http = "{device.address}", contact.path = "relay", when_closed = "4.2 kW", failsafe = "6 kW" }}"""
        options = {"check": True, "timezone": "UTC", "database": "site.db", "site": site(text)}
        said = evagg_serve(**options)
        assert "Now: 3.50 kW of import; 4.5, 5.0, 6.0 A." in said
        assert "Now: 4.2 kW for the chargers." in said
        device.reply["total_act_power"] = 3_500_000
        with pytest.raises(NoPlanError, match="1 source could not be read"):
            evagg_serve(**options)
    assert "FAILED: it reads 3,500 kW, which its connection could not carry." in capsys.readouterr().out
    assert not Path("site.db").exists()
