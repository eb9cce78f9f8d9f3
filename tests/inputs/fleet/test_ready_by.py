import numpy as np
import pytest

from evagg.inputs.fleet.ready_by import read_ready_by


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("07:00", [7] * 7),
        ("Mon-Fri 07:00; Sat 09:30", [7, 7, 7, 7, 7, 9.5, 0]),
        ("weekdays=7.00, weekend=10.00", [7, 7, 7, 7, 7, 10, 10]),
        ("Mo–Do 06:00 | Samstag, Sonntag 08:00", [6, 6, 6, 6, 0, 8, 8]),
        ("sábado 08:00", [0, 0, 0, 0, 0, 8, 0]),
    ],
)
def test_days_are_named_as_in_a_timetable(text, hours):
    assert (np.nan_to_num(read_ready_by(text)) / 3600).tolist() == hours


@pytest.mark.parametrize("text", ["soon", "Blursday 07:00", "25:00", "07:00-09:00"])
def test_anything_else_is_not_read(text):
    assert read_ready_by(text) is None
