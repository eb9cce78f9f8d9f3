"""The robust method with a count for each window of the day."""

import pytest

import evagg
from evagg import InputError
from support import OSLO, days, lossless, near, nightly, prices, robust_plan, sessions, sweep_told_all

# It comes for two hours of the cheap morning, now early and now late; and for two of the dear evening likewise.
DATES = days("2025-01-06", 30)
HISTORY = sessions(
    *(
        row
        for number, day in enumerate(DATES)
        for hour in (1 + 2 * (number % 2), 19 + 2 * (number % 2))
        for row in nightly("a", [day], f"{hour:02}:00", f"{hour + 2:02}:00", kwh=2)
    )
)
FILES = {"history": HISTORY, "prices": prices(by_hour=lambda hour: 100 if hour < 12 else 900), "fleet": lossless("a")}
DAY = {**FILES, "timezone": OSLO, "step": 60, "day": "2025-02-05"}


def test_windows_keep_the_worst_case_out_of_the_dear_evening(tmp_path):
    """Any four of eight hours need 1 kW in all eight. Two of the morning's four need 2 kW in those."""
    plan = robust_plan(**DAY, uncertainty="windows", out=tmp_path)
    assert plan.case.data["window_periods"].values.tolist() == [[2, 0, 0, 2]]
    assert plan.objective == near(4 * 2 * 0.1)
    case = tmp_path / "case.json"
    assert evagg.solve(case).objective == near(plan.objective)
    assert evagg.solve(case, uncertainty="day").objective == near(4 * 0.1 + 4 * 0.9)
    assert evagg.crosscheck(case, method="robust").agree
    assert "windows_dual_0_3" in evagg.export(case, format="lp")


def test_a_margin_is_shared_among_the_windows():
    assert robust_plan(**DAY, uncertainty="windows", k_margin=2).case.data["window_periods"].values.tolist() == [
        [1, 0, 0, 1]
    ]


def test_a_case_without_windows_says_how_to_get_them(tmp_path):
    robust_plan(**DAY, out=tmp_path)
    with pytest.raises(InputError, match="evagg plan --uncertainty windows"):
        evagg.solve(tmp_path / "case.json", uncertainty="windows")
    assert r"\omega_{v,w}" in evagg.export(format="latex", uncertainty="windows")


def test_a_limit_that_cannot_carry_the_guarantee_is_explained():
    with pytest.raises(evagg.NoPlanError, match=r"A limit of 1\.0 kW would do"):
        robust_plan(**DAY, uncertainty="windows", site_limit_kw=0.5)


def test_the_count_of_windows_can_be_swept():
    window = {"timezone": OSLO, "step": 60, "start": "2025-02-04", "days": 1, "method": "robust"}
    costs = sweep_told_all(**FILES, **window, uncertainty="windows", vary="windows=1,2").points["day_ahead_cost"]
    assert costs.tolist() == near([4, 0.8])
