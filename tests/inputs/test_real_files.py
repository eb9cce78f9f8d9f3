"""Third-party files, where they are at hand. The expected counts are the sources' own."""

import pytest

import evagg
from evagg.inputs import Reading, read_history
from support import BACKENDS, OSLO, REAL, backtest_told_all, needs_real_files

pytestmark = needs_real_files
NORWAY = {
    "history": REAL / "history/norway-sessions.csv",
    "fleet": REAL / "history/norway-fleet.csv",
    "prices": REAL / "prices/spain-2019-2021.csv",
    "timezone": OSLO,
}


@pytest.mark.parametrize(
    ("name", "zone", "hours", "negative"),
    [
        ("spain-2019-2021.csv", None, 26_304, 0),
        ("marginalpdbc_2020.zip", "ES", 8784, 0),
        ("entsoe-old-es-2024.csv", None, 276 * 24 + 23, 242),
        ("entsoe-old-fr-2018.csv", None, 8760, None),
        ("entsoe-old-fr-2023-edited.csv", None, 8760, None),
        ("entsoe-new-fi-2025.csv", None, 8760, 1835),
        ("entsoe-de-two-auctions.xml", None, 48, None),
        ("entsoe-es-2025.xml", None, 96, None),
        ("entsoe-fr.xml", None, 48, None),
        ("nordpool-2020-nok.csv", "NO3", 8784, None),
        ("nordpool-se4.json", None, 24, 0),
        ("smard-2024.csv", "DE-LU", 8784, 457),
    ],
)
def test_prices_cover_their_span_without_a_gap(name, zone, hours, negative):
    frame = evagg.convert("prices", REAL / "prices" / name, zone=zone)
    assert (frame["end"] - frame["start"]).sum().total_seconds() == hours * 3600
    assert (frame["start"].array[1:] == frame["end"].array[:-1]).all()
    assert negative in (None, (frame["price_per_kwh"] < 0).sum())


def test_omies_archive_equals_the_plain_table():
    archive = evagg.convert("prices", REAL / "prices/marginalpdbc_2020.zip", zone="ES", timezone=OSLO)
    plain = evagg.convert("prices", NORWAY["prices"], timezone=OSLO)
    assert len(archive.merge(plain)) == len(archive)


@pytest.mark.parametrize(
    ("name", "rows", "set_aside"),
    [
        ("trondheim-sessions.csv", 6878, 34 + 17),
        ("uk-chargepoints.csv", 5000, 0),
        ("acn-sessions.json", 2114, 0),
        ("ocpi-cdr.json", 1, 0),
    ],
)
def test_every_session_is_accounted_for(name, rows, set_aside):
    history, ledger = read_history(REAL / "history" / name, Reading(timezone=OSLO))
    counts = ledger.counts()
    assert (counts["read"], counts["set_aside"], counts["used"]) == (rows, set_aside, len(history.merged()))


@pytest.mark.slow
def test_every_backend_finds_the_same_norwegian_plan():
    result = evagg.crosscheck(**NORWAY, day="2020-01-15", method="deterministic,robust")
    assert result.agree
    assert [row["backend"] for row in result.rows] == BACKENDS * 2


@pytest.mark.slow
def test_pooling_beats_the_paper_on_the_norwegian_month():
    methods = backtest_told_all(**NORWAY, start="2020-01-02", days=29).methods
    pooled, plain = methods["pooled"], methods["deterministic"]
    assert pooled["short_kwh"] <= 0.30 * plain["short_kwh"]
    assert pooled["day_ahead_cost"] <= 1.12 * plain["day_ahead_cost"]
    assert pooled["deviation_kwh"] <= 0.53 * plain["deviation_kwh"]
    assert pooled["settled_cost"] <= 0.80 * plain["settled_cost"]
    assert min(methods, key=lambda method: methods[method]["settled_cost"]) == "pooled"
    assert methods["robust"]["certified_share"] >= 0.99
