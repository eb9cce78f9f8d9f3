import pytest

from evagg.bench.measure import Row, case_for
from evagg.bench.targets import __main__ as runner
from evagg.bench.targets import rig
from evagg.bench.targets.verdicts import Ratio, Target, UnavailableError


def test_each_line_has_its_verdict_and_a_failure_stops_nothing(monkeypatch, capsys):
    def disagreeing():
        return rig.same_work({"objective": 1.0}, {"objective": 1.1})

    def unavailable():
        raise UnavailableError("Give --real-day.")

    def group(given):
        yield Target("wrong", disagreeing, at_most=5)
        yield Target("slow", lambda: Ratio(6, 1), at_most=5)
        yield Target("not fast enough", lambda: Ratio(99, 1), at_least=100)
        yield Target("fast", lambda: Ratio(51, 0.25), at_least=100)
        yield Target("unavailable", unavailable, at_most=1)

    monkeypatch.setattr(runner, "GROUPS", {"group": group})
    assert runner.main([]) == 1
    rows = [line.split(" | ") for line in capsys.readouterr().out.splitlines() if line.startswith("| ")][1:]
    assert [row[4] for row in rows] == ["MISSED", "MISSED", "MISSED", "met", "skipped"]
    assert rows[3][1:4] == ["51.0 / 0.250 s", "204", "≥ 100"]
    assert "objectives differ" in rows[0][5]


def test_the_sites_limits_are_shares_of_their_own_peaks():
    whole = case_for(Row("robust", "auto", 2, limit_share=1, sites=2)).data
    half = case_for(Row("robust", "auto", 2, limit_share=0.5, sites=2)).data
    assert whole["site_index"].values.tolist() == [0, 1]
    assert (whole["limit_kw"].values > 0).all()
    assert (whole["limit_kw"].values <= whole["max_kw"].values[:, None] + 1e-9).all()
    assert half["limit_kw"].values == pytest.approx(whole["limit_kw"].values / 2)
