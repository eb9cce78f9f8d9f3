import html
import re
import shutil
import subprocess

import psutil
import pytest

import evagg
from evagg.methods import METHODS
from support import OSLO, backtest_told_all, days, nightly, prices, robust_plan, sessions

NAMES = ["<script>document.title='run'</script>", "=1+1"]
HISTORY = sessions(
    *nightly(NAMES[0], days("2025-01-01", 45)), *nightly(NAMES[1], days("2025-01-01", 45)[::3], "18:00", "23:00")
)

# Run in the page: what a reader would notice if the layout broke.
PROBE = """<script>
const inside = (a, b) => a.left >= b.left - 1 && a.right <= b.right + 1
  && a.top >= b.top - 1 && a.bottom <= b.bottom + 1;
const figures = [...document.querySelectorAll("svg")], box = (element) => element.getBoundingClientRect();
document.body.dataset.probe = [
  document.title,
  figures.filter((svg) => box(svg).height > 100).length,
  figures.flatMap((svg) => [...svg.querySelectorAll("text")].filter((text) => !inside(box(text), box(svg)))).length,
  document.documentElement.scrollWidth > window.innerWidth,
  performance.getEntriesByType("resource").length,
].join("|");
</script>"""


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    backtest_told_all(HISTORY, prices(), timezone=OSLO, start="2025-02-05", days=3, out=folder / "backtest")
    robust_plan(HISTORY, prices(), timezone=OSLO, day="2025-02-05", out=folder / "plan")
    return folder


@pytest.mark.parametrize("kind", ["backtest", "plan"])
def test_a_page_is_self_contained_and_names_stay_text(written, kind):
    page = (written / kind / "report.html").read_text()
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert not re.findall(r"https?:|src=|@import", page)
    assert page.index('class="answer"') < page.index("<table") < page.index("<svg")


def test_a_method_keeps_its_colour(written):
    figures = re.findall(r"<svg.*?</svg>", (written / "backtest" / "report.html").read_text(), re.DOTALL)
    for name, method in METHODS.items():
        named = [f">{name}<" in figure for figure in figures]
        assert any(named)
        assert named == [method.look.color.lower() in figure for figure in figures]


def test_a_name_is_no_formula_in_a_csv_file_and_reads_back(written):
    assert "\n'=1+1," in (written / "plan" / "schedule.csv").read_text()
    assert [
        profile.vehicle for profile in evagg.profiles(written / "plan" / "schedule.csv", ocpp="1.6").profiles
    ] == NAMES


@pytest.mark.browser
@pytest.mark.parametrize(("kind", "title", "figures"), [("backtest", "Backtest", 7), ("plan", "Day-ahead plan", 3)])
@pytest.mark.parametrize("width", [1200, 500])
def test_the_page_in_chromium(written, tmp_path, kind, title, figures, width):
    (page := tmp_path / "page.html").write_text((written / kind / "report.html").read_text() + PROBE)
    quiet = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync"
    )
    as_root = ["--no-sandbox"] * (psutil.Process().uids().effective == 0)
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or "google-chrome"
    command = [
        browser,
        *quiet.split(),
        *as_root,
        f"--user-data-dir={tmp_path / 'profile'}",
        f"--window-size={width},900",
    ]
    dom = subprocess.run(
        [*command, "--dump-dom", page.as_uri()], capture_output=True, text=True, timeout=120, check=True
    ).stdout
    assert html.unescape(re.search('data-probe="(.*?)"', dom)[1]) == f"evagg: {title}|{figures}|0|false|0"
