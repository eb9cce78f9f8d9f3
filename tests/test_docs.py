"""Every `sh` and `python` example in the manual runs, in the order of its page. `tutorial.py` runs the tutorials."""

import re
import subprocess
import sys

import pytest

from evagg.cli import reference
from support import ROOT, examples, run_examples

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
WITH_EXAMPLES = [
    pytest.param(page, marks=() if page.name == "README.md" else pytest.mark.slow, id=page.name)
    for page in PAGES
    if examples(page) and page.parent.name != "tutorials"
]


@pytest.mark.parametrize("page", WITH_EXAMPLES)
def test_the_examples_run(page, tmp_path):
    assert run_examples(page, tmp_path) > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([\w./-]*)#?([\w-]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text().lower(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings}


def test_the_equations_are_those_of_the_code():
    generated = subprocess.check_output([sys.executable, "-m", "evagg.formulation.models"], text=True)
    assert (ROOT / "docs" / "equations.md").read_text() == generated


@pytest.mark.parametrize("file", reference.PAGES)
def test_the_reference_is_that_of_the_code(file):
    assert (ROOT / "docs" / file).read_text() == reference.PAGES[file](), "Run `make docs`."
