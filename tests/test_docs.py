"""Every `sh` and `python` example in the manual runs, in the order of its page."""

import re
import shlex
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from evagg.cli.commands import app
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    (tmp_path / "data").symlink_to(ROOT / "data")
    for language, code in examples(page):
        if language == "python":
            exec(code, {})
            continue
        for program, *arguments in map(shlex.split, code.replace("\\\n", " ").splitlines()):
            result = CliRunner().invoke(app, arguments, catch_exceptions=False)
            assert (program, result.exit_code) == ("evagg", 0), result.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([\w./-]*)#?([\w-]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in linked.read_text().lower().replace("`", "")


def test_the_equations_are_those_of_the_code():
    generated = subprocess.check_output([sys.executable, "-m", "evagg.formulation.models"], text=True)
    assert (ROOT / "docs" / "equations.md").read_text() == generated
