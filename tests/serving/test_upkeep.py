"""Secrets that end, chargers that change, a damaged database, and an API that is as described."""

import asyncio
import os
from contextlib import suppress
from pathlib import Path
from unittest import mock

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis.errors import Unsatisfiable
from schemathesis import checks
from schemathesis.core.control import SkipTest

import evagg
from evagg.serve.access import Access
from evagg.serve.demo.charge_point import Visit
from evagg.serve.store import Store
from evagg.serve.wiring import Wiring
from serving.rig import TOKEN, serve, sites
from serving.test_access import logged_in


def test_the_server_stops_though_a_library_loses_the_cancellation(monkeypatch):
    async def deaf_once():
        with suppress(asyncio.CancelledError):
            await asyncio.Event().wait()
        try:
            await asyncio.sleep(60)
        except asyncio.CancelledError:
            ended.append(True)

    ended = []
    monkeypatch.setattr(Wiring, "loops", lambda _: [deaf_once()])
    serve(lambda rig: rig.settle())
    assert ended


def test_changing_one_field_of_a_charger_changes_only_that():
    async def scene(rig):
        expected = {"id": "rapid", "site": "depot", "max_kw": 150, "phases": 0, "sockets": 2}
        await rig.post("/api/chargers", **expected)
        await rig.post("/api/chargers", id="rapid", password="an-invented-password")
        form = {"id": "rapid", "site": "", "max_kw": "120", "phases": "", "sockets": "", "password": ""}
        await rig.http("POST", "/chargers", form=form, headers=await logged_in(rig))
        (found,) = (await rig.status())["chargers"]
        assert {name: found[name] for name in expected} == expected | {"max_kw": 120}

    serve(scene, sites=sites(yard=40, depot=400))


def test_logging_out_ends_that_log_in_and_no_other_also_after_a_restart():
    cookies = []

    async def statuses(rig):
        assert [(await rig.http("GET", "/", headers=each))[0] for each in cookies] == [303, 200]

    async def scene(rig):
        cookies.extend([await logged_in(rig), await logged_in(rig)])
        await rig.http("POST", "/logout", form={}, headers=cookies[0])
        await statuses(rig)

    serve(scene)
    serve(statuses)


def test_a_replaced_secret_stays_dead_and_so_do_its_log_ins(monkeypatch):
    monkeypatch.delenv("EVAGG_TOKEN", raising=False)
    store = Store(Path("site.db"))
    (first := Access(store)).keep_token()
    key = first.log_in()
    assert Access(store).is_token(first.new_token)
    with mock.patch.dict(os.environ, EVAGG_TOKEN="its replacement"):
        assert not Access(store).is_logged_in(key)
    last = Access(store)
    assert (last.is_token(first.new_token), last.is_token(last.new_token)) == (False, True)
    store.close()


@pytest.mark.parametrize("damage", [slice(0, 50), slice(4096, 20_000), slice(12_288, 12_400)])
def test_a_damaged_database_names_the_backup(damage):
    Store(Path("site.db")).close()
    content = bytearray(Path("site.db").read_bytes())
    content[damage] = (damage.stop - damage.start) * b"\x07"
    Path("site.db").write_bytes(content)
    with pytest.raises(evagg.InputError, match=r"damaged.*--backup"):
        serve(None)


@pytest.mark.parametrize("examples", [2, pytest.param(60, marks=pytest.mark.slow)])
def test_the_api_answers_as_it_is_described(examples):
    held_to = [
        checks.not_a_server_error,
        checks.status_code_conformance,
        checks.content_type_conformance,
        checks.response_schema_conformance,
    ]

    def try_all(url, description):
        for found in schemathesis.openapi.from_dict(description).get_all_operations():
            for mode in schemathesis.GenerationMode:

                @settings(
                    max_examples=examples,
                    derandomize=True,
                    database=None,
                    deadline=None,
                    phases=[Phase.generate],
                    suppress_health_check=list(HealthCheck),
                )
                @given(found.ok().as_strategy(generation_mode=mode))
                def holds(case):
                    case.call_and_validate(url, headers={"Authorization": f"Bearer {TOKEN}"}, checks=held_to)

                with suppress(SkipTest, Unsatisfiable):  # nothing can be wrong in a request without parts
                    holds()

    async def scene(rig):
        (await rig.charger("0")).plug_in(1, Visit("0", 60))
        await rig.settle()
        await asyncio.to_thread(try_all, rig.url, (await rig.http("GET", "/openapi.json"))[1])

    with mock.patch.dict(os.environ, no_proxy="*"):
        serve(scene, sites=sites(yard=40))
