import errno
import json
import os
import shutil
import signal
import threading
from datetime import date
from itertools import count
from pathlib import Path

import pytest

import evagg
from evagg import InputError
from evagg.api.planning import PlanRequest
from evagg.output import Destination, disk, held, replace_file, swap
from support import EXAMPLES, hourly_case, prices, vehicle

OUT = Path("out")
FIRST = {"a.csv": b"1", "ocpp/red.json": b"1", "ocpp/blue.json": b"1"}
SECOND = {"a.csv": b"2", "ocpp/red.json": b"2", "ocpp/green.json": b"2"}


def run(files, verb="dispatch", inputs=()):
    return Destination(OUT, verb, inputs).write({"run": sorted(map(str, files.values()))}, files)


def visible():
    files = {path.relative_to(OUT).as_posix(): path for path in OUT.rglob("*") if path.is_file()}
    return {name: path.read_bytes() for name, path in files.items() if not name.startswith(".")}


def results():
    return {name: content for name, content in visible().items() if name != "summary.json"}


def before_rename(patch, number, trouble):
    rename, calls = Path.rename, count()

    def troubled(self, target):
        if next(calls) == number:
            trouble()
        return rename(self, target)

    patch.setattr(Path, "rename", troubled)


def full_disk():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


RENAMES = range(1 + 2 * 5)  # the journal; then three files, the record and the summary, out and in


@pytest.mark.parametrize("step", RENAMES)
def test_a_full_disk_at_any_step_leaves_the_earlier_run(monkeypatch, step):
    run(FIRST)
    before = visible()
    before_rename(monkeypatch, step, full_disk)
    with pytest.raises(InputError, match="No space left"):
        run(SECOND)
    assert visible() == before
    assert not (OUT / swap.WORK).exists()


@pytest.mark.parametrize("step", RENAMES[1:])
def test_ctrl_c_during_the_swap_takes_effect_after_it(monkeypatch, step):
    run(FIRST)
    before_rename(monkeypatch, step, lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        run(SECOND)
    assert results() == SECOND
    assert json.loads(visible()["summary.json"])["run"] == ["b'2'"] * 3


@pytest.mark.parametrize("step", RENAMES)
def test_after_a_kill_the_summary_tells_and_any_verb_mends(monkeypatch, step):
    run(FIRST)
    with monkeypatch.context() as patch:  # a copy taken at that moment is what a kill would leave
        before_rename(patch, step, lambda: shutil.copytree(OUT, "killed"))
        run(SECOND)
    shutil.rmtree(OUT)
    Path("killed").rename(OUT)
    assert len(set(results().values())) <= 1
    assert "summary.json" not in visible() or results() == FIRST
    run({"b.csv": b"3"}, "plan")
    assert results() == {**FIRST, "b.csv": b"3"}
    run(SECOND)
    assert results() == {**SECOND, "b.csv": b"3"}


def test_a_kill_after_the_last_move_undoes_nothing(monkeypatch):
    run(FIRST)
    with monkeypatch.context() as patch:
        patch.setattr(swap, "_settle", lambda folder: False)
        run(SECOND)
    run({}, "plan")
    assert results() == SECOND


def test_a_stalled_run_is_waited_for_but_not_for_ever(monkeypatch):
    run(FIRST)
    stalled, go_on = threading.Event(), threading.Event()

    def slowly():
        stalled.set()
        go_on.wait(30)
        yield b"2"

    other = threading.Thread(target=run, args=({**SECOND, "a.csv": slowly()},))
    other.start()
    stalled.wait(30)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="Another run has been writing to out"):
        patch.setattr(disk, "LOCK_WAIT_SECONDS", 0.1)
        run({"a.csv": b"3"})
    threading.Timer(0.1, go_on.set).start()
    run({"a.csv": b"4"})
    other.join()
    assert results() == {"a.csv": b"4"}


def test_only_the_verbs_own_unedited_files_are_removed(caplog):
    run({"purchase.csv": b"0"}, "plan")
    run({**FIRST, "ocpp/white.json": b"1"})
    own = {"ocpp/red.reply.json": b"accepted", "ocpp/white.json": b"7"}
    for name, content in own.items():
        (OUT / name).write_bytes(content)
    run(SECOND)
    assert results() == {**SECOND, **own, "purchase.csv": b"0"}
    assert "ocpp/white.json" in caplog.text
    run({"purchase.csv": None}, "solve")
    assert results() == {**SECOND, **own}


def test_an_edited_result_is_kept_under_another_name(caplog):
    for edit in (b"7", b"8"):
        run(FIRST)
        (OUT / "a.csv").write_bytes(edit)
    run(SECOND)
    assert results() == {**SECOND, "a.csv.kept-1": b"7", "a.csv.kept-2": b"8"}
    assert "a.csv.kept-2" in caplog.text


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: path.write_text("mine"), "evagg did not write it"),
        (lambda path: path.symlink_to("../nowhere"), "is a link"),
        (Path.mkdir, "is a folder"),
    ],
)
def test_a_users_file_under_one_of_our_names_is_refused(make, cause):
    run(FIRST)
    make(OUT / "ocpp/green.json")
    before = visible()
    with pytest.raises(InputError, match=f"green.json .*{cause}"):
        run(SECOND)
    assert visible() == before


def test_an_input_is_neither_replaced_nor_removed():
    run(FIRST)
    Path("link").symlink_to(OUT / "a.csv")
    for source in (Path("link"), OUT):
        with pytest.raises(InputError, match=r"a\.csv is an input"):
            run(SECOND, inputs=(source,))
    run(SECOND, inputs=(OUT / "ocpp/blue.json",))
    assert results() == {**SECOND, "ocpp/blue.json": b"1"}


def test_a_damaged_record_costs_no_file():
    run(FIRST)
    (OUT / ".evagg.json").write_text("{")
    with pytest.raises(InputError, match="is in the way"):
        run(SECOND)
    assert FIRST.items() <= results().items()


def test_solving_a_plans_case_into_its_folder_keeps_the_case():
    Path("case.json").write_text(json.dumps(hourly_case([1, 2], vehicle(drive_kwh=[0, 1], expected=[1, 1]))))
    run({"case.json": Path("case.json").read_bytes()}, "plan")
    evagg.solve(OUT / "case.json", method="deterministic", out=OUT)
    assert (OUT / "case.json").read_bytes() == Path("case.json").read_bytes()


def test_set_aside_never_replaces_an_input(caplog):
    text = (EXAMPLES / "sessions.csv").read_text() + "car,never,never,1\n"
    Path("sessions.csv").write_text(text)
    evagg.convert("history", ["sessions.csv"], timezone="Europe/Madrid", set_aside="./sessions.csv")
    assert Path("sessions.csv").read_text() == text
    assert "Give another --set-aside" in caplog.text
    evagg.convert("history", ["sessions.csv"], timezone="Europe/Madrid", set_aside="rows.csv")
    assert "sessions.csv,224,set aside" in Path("rows.csv").read_text()


def test_a_request_knows_its_inputs_its_day_and_its_settings():
    request = PlanRequest(
        [Path("a.csv"), "b.csv"], prices(count=1), out="plans/{day}", set_aside="c.csv", progress=print
    )
    assert request.destination().inputs == (Path("a.csv"), Path("b.csv"))
    assert request.destination().dated(date(2025, 2, 10)).folder == Path("plans/2025-02-10")
    used = json.loads(json.dumps(request.used))
    assert (used["history"], used["prices"]) == (["a.csv", "b.csv"], "<DataFrame of 24 rows>")
    assert "progress" not in used


def test_one_file_is_replaced_whole_through_its_link():
    Path("real.csv").write_text("old")
    Path("real.csv").chmod(0o640)
    Path("link.csv").symlink_to("real.csv")

    def failing():
        yield b"ne"
        full_disk()

    with pytest.raises(InputError, match="No space left"):
        replace_file("link.csv", failing())
    assert Path("real.csv").read_text() == "old"
    assert len(list(Path().iterdir())) == 2
    with held("link.csv"):
        replace_file("link.csv", b"new")
    assert (Path("real.csv").read_text(), Path("real.csv").stat().st_mode & 0o777) == ("new", 0o640)
    assert Path("link.csv").is_symlink()
