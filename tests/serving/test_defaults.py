"""What the server asks for before it starts, and whom it lets charge."""

import shutil

import pytest

import evagg
from evagg.serve.demo.charge_point import SimulatedChargePoint, Visit
from evagg.serve.request import ServeRequest
from serving.rig import ZONE, serve, sites, stored
from support import ROOT


@pytest.mark.parametrize(
    ("given", "cure"),
    [({"timezone": None}, "--timezone"), ({"host": "0.0.0.0"}, "--tls-cert"), ({"host": "charging.example"}, "--tls")],
)
def test_it_does_not_start_on_a_guess_or_in_plain_text(given, cure):
    with pytest.raises(evagg.InputError, match=cure):
        ServeRequest(**{"database": "site.db", "timezone": ZONE, **given})


@pytest.mark.parametrize("declared", ["behind_proxy", "private_network"])
def test_a_declared_network_needs_no_certificate(declared):
    assert ServeRequest(database="site.db", timezone=ZONE, host="0.0.0.0", **{declared: True}).tls_cert is None


async def answer_to(post, card):
    return (await post.call("Authorize", {"idTag": card}))["idTagInfo"]["status"]


def test_a_new_card_waits_for_consent():
    async def scene(rig):
        post = await rig.charger("a")
        assert await answer_to(post, "NEW") == "Invalid"
        assert "wait for consent: NEW" in await rig.alerts()
        await rig.post("/api/cards", id="NEW", name="Named, but not let in")
        assert await answer_to(post, "NEW") == "Invalid"
        for allowed, status in [(True, "Accepted"), (False, "Invalid")]:
            await rig.post("/api/cards", id="NEW", allowed=allowed)
            assert await answer_to(post, "NEW") == status
        assert "consent" not in await rig.alerts()

    serve(scene, accept_any_card=False)


def test_a_database_of_version_1_keeps_its_cards_links_and_passwords():
    shutil.copy(ROOT / "tests" / "formats" / "database-1" / "site.db", "site.db")

    async def scene(rig):
        post = SimulatedChargePoint("rapid", "1.6", rig.clock.now)
        await post.connect(rig.url, "a password that was typed")
        rig.posts.append(post)
        assert [await answer_to(post, card) for card in ("VAN-1", "NEVER", "STRANGER")] == [
            "Accepted",
            "Accepted",
            "Invalid",
        ]
        assert "Ana" in (await rig.http("GET", "/d/sXyC2pmqEMmclTsaTioUFmRN"))[1]
        assert [car["card"] for car in (await rig.status())["cars"]] == ["VAN-1"]

    serve(scene, 1741633500, sites=sites(yard=40, depot=60), accept_any_card=False)
    assert stored("SELECT ready_by, at_once_kwh FROM cards WHERE id = 'VAN-1'") == [(f"[{5 * '25200, '}null, null]", 2)]


def test_a_typed_password_is_stored_with_argon2():
    async def scene(rig):
        await rig.post("/api/chargers", id="a", password="a password that was typed")
        rig.posts.append(post := SimulatedChargePoint("a", "1.6", rig.clock.now))
        await post.connect(rig.url, "a password that was typed")

    serve(scene)
    assert stored("SELECT substr(password_hash, 1, 9) FROM chargers") == [("$argon2id",)]


def test_where_only_one_car_fits_the_one_with_the_higher_priority_charges():
    async def scene(rig):
        posts = [await rig.charger(name) for name in "ab"]
        for post in posts:
            await rig.post("/api/cards", id=post.name, name="Kept")
            post.plug_in(1, Visit(post.name, 60))
        for card, priority, expected_kw in [("a", 1, [6.9, 0]), ("b", 2, [0, 6.9])]:
            await rig.post("/api/cards", id=card, priority=priority)
            await rig.run(15, step=15)
            assert rig.allowed_kw() == expected_kw
        session = rig.server.state.chargers["a"].sessions[1].id
        for priority, expected_kw in [(3, [6.9, 0]), (None, [0, 6.9])]:  # a session's own goes before its card's
            await rig.post(f"/api/sessions/{session}", priority=priority)
            await rig.run(15, step=15)
            assert rig.allowed_kw() == expected_kw

    serve(scene, site_limit_kw=6.9)
    assert stored("SELECT name, priority FROM cards ORDER BY id") == [("Kept", 1), ("Kept", 2)]
