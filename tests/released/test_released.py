"""Each folder here records a release, and never changes: what worked with it must work now."""

import inspect
import json
from pathlib import Path

import pytest

import evagg
from released import surface
from support import near, run_examples

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def recorded(release, part):
    return json.loads((release / "surface.json").read_text())[part]


@each_release
def test_names_keep_their_arguments_and_members(release):
    now = surface.names()
    for name, then in recorded(release, "names").items():
        assert set(then["arguments"]) <= set(now[name]["arguments"]), name
        assert set(then["members"]) <= set(now[name]["members"]), name


@each_release
def test_every_flag_is_still_a_flag_and_a_keyword(release):
    now = surface.flags()
    for command, flags in recorded(release, "flags").items():
        assert set(flags) <= set(now[command]), command
        keywords = {flag[2:].replace("-", "_") for flag in flags} - {"json", "config", "fail_on_attention"}
        verb = getattr(evagg, "benchmark" if command == "bench" else command)
        inspect.signature(verb).bind_partial(**dict.fromkeys(keywords))


@each_release
def test_outputs_keep_their_keys_figures_and_leading_columns(release):
    now = surface.outputs()
    for run, then in recorded(release, "outputs").items():
        assert set(then["keys"]) <= set(now[run]["keys"]), run
        assert {key: now[run]["figures"][key] for key in then["figures"]} == near(then["figures"]), run
        for file, columns in then["files"].items():
            assert now[run]["files"][file][: len(columns)] == columns, file


@pytest.mark.slow
@each_release
def test_its_documented_examples_run(release, tmp_path):
    assert run_examples(release / "examples.md", tmp_path) > 0


def test_the_specialised_algorithms_keep_their_released_name():
    from evagg.backends.closed_form.certificate import certify
    from evagg.backends.specialised import certificate

    assert certify is certificate.certify
