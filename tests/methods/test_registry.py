"""A method from outside the package gets all that the package's own do."""

import numpy as np
import pytest

import evagg
from evagg import methods
from support import EXAMPLES, backtest_told_all, invoke, near, sweep_told_all

FILES = (EXAMPLES / "sessions.csv", EXAMPLES / "prices.csv")
WINDOW = {"timezone": "Europe/Madrid", "start": "2025-02-04", "days": 2}
LEVEL = methods.Dial("level_kw", 2.0, "The power to buy.")


class Flat(methods.Computed):
    name, description, dials, look = "flat", "the same power all day", (LEVEL,), methods.Look("#123456")

    def forecast(self, case, outlook, settings):
        return {"flat_kw": ("period", np.full(outlook.day.periods, LEVEL.value(settings)))}

    def purchase_kw(self, case):
        return case.data["flat_kw"].values


@pytest.fixture(autouse=True)
def _registered():
    methods.register(Flat())
    yield
    del methods.METHODS["flat"]


def test_it_plans_and_its_dial_is_a_flag():
    assert evagg.plan(*FILES, timezone="Europe/Madrid", method="flat").bought_kwh == near(48)
    files = ["--history", FILES[0], "--prices", FILES[1], "--timezone", "Europe/Madrid"]
    assert "Buy 72.0 kWh" in invoke("plan", *files, "--method", "flat", "--level-kw", 3).stdout
    assert "flat: the same power all day" in " ".join(invoke("plan", "--help").stdout.split())


def test_it_is_backtested_and_reported_in_its_own_colour(tmp_path):
    assert backtest_told_all(*FILES, **WINDOW, method="flat", out=tmp_path).methods["flat"]["bought_kwh"] == near(96)
    assert all(mark in (tmp_path / "report.html").read_text() for mark in (">flat<", "#123456"))


def test_its_dial_can_be_swept():
    points = sweep_told_all(*FILES, **WINDOW, method="flat", vary="level-kw=1,5").points
    assert points[["level_kw", "bought_kwh"]].values.tolist() == [[1, 48], [5, 240]]
