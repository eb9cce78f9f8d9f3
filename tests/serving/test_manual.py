"""The manual's configuration files are read, and the tutorial's is followed with simulated devices."""

import asyncio
import re
from pathlib import Path

import pytest

from evagg import read_config
from evagg.serve.command import serve as evagg_serve
from evagg.serve.demo.charge_point import Visit
from evagg.serve.demo.gateway import Gateway, free_port
from serving.devices import web
from serving.rig import night_prices, serve, until
from support import ROOT

TUTORIAL = (ROOT / "docs" / "tutorials" / "operator.md").read_text()


def files_in(text):
    return re.findall(r"^```toml\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", ["configuration.md", "serve.md", "wiring.md"])
def test_the_configuration_files_are_read(page):
    files = files_in((ROOT / "docs" / page).read_text())
    assert files
    for text in files:
        Path("site.toml").write_text(text)
        assert read_config("site.toml", "serve")


@pytest.mark.slow
def test_the_tutorial_goes_from_a_meter_to_a_dimmed_car_park_and_a_message():
    port, gateway, (text,) = free_port(), Gateway(13.8), files_in(TUTORIAL)
    Path("site.toml").write_text(text.replace("192.0.2.7:502", f"127.0.0.1:{port}"))
    options = read_config("site.toml", "serve")

    async def scene(rig):
        async with gateway.serving(port):
            said = await asyncio.to_thread(evagg_serve, **options, check=True)
            assert said.replace(f"127.0.0.1:{port}", "192.0.2.7:502") in TUTORIAL
            (await rig.charger("a")).plug_in(1, Visit("card", 60))
            await rig.settle()
            await until(lambda: rig.allowed_kw() == [11.04])
            gateway.is_dimming = True
            await until(lambda: rig.allowed_kw() == [4.14])
            lines = await until(
                lambda: [
                    line
                    for each in phone.posted
                    for line in each["message"].splitlines()
                    if "limited from outside" in line
                ]
            )
            assert lines[0] in TUTORIAL

    with web() as phone:
        serve(scene, site=options["site"], notify=f"json://{phone.address}", prices=night_prices())
