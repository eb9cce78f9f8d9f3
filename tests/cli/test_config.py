import json
from pathlib import Path

import pytest

import evagg
from evagg import InputError, read_config
from support import EXAMPLES, invoke, write

FILES = f"""history = '{EXAMPLES / "sessions.csv"}'
prices = ['{EXAMPLES / "prices.csv"}']
timezone = "Europe/Madrid"
"""


@pytest.fixture
def config(tmp_path):
    (tmp_path / "etc").mkdir()
    return lambda text, **more: write(tmp_path / "etc", "evagg.toml", text, **more).relative_to(tmp_path)


def test_a_table_overrides_the_top_and_a_flag_overrides_both(config):
    path = config(f'{FILES}json = true\nmethod = "pooled"\nstep = 30\n[plan]\nstep = 60\nout = "plans/{{day}}"\n')
    summary = json.loads(invoke("plan", "--config", path, "--method", "deterministic").stdout)
    assert (summary["method"], summary["periods"]) == ("deterministic", 24)
    assert Path("etc/plans/2025-02-10/purchase.csv").exists()
    assert not invoke("plan", "--config", path, "--no-json").stdout.startswith("{")


def test_python_takes_the_same_file(config):
    keywords = read_config(config(f"{FILES}day = 2025-02-07\njson = true\nocpp = 1.6\n"), "plan")
    assert evagg.plan(**keywords).summary["day"] == "2025-02-07"


@pytest.mark.parametrize(
    ("command", "text", "keywords"),
    [
        ("plan", "site-limit-kw = 40\nstrict_paper = true", {"site_limit_kw": 40.0, "strict_paper": True}),
        ("plan", 'history = ["a.csv", "/b"]\nfleet = "../f"', {"history": ["etc/a.csv", "/b"], "fleet": "etc/../f"}),
        ("plan", '[columns]\nvehicle = "Card, no."', {"columns": {"vehicle": "Card, no."}}),
        ("plan", "days = 3\n[dispatch]\nvolts = 240", {}),
        ("backtest", 'method = ["robust", "pooled"]', {"method": "robust,pooled"}),
        ("sweep", "vary = { weeks = [2, 4] }", {"vary": ["weeks=2,4"]}),
        ("dispatch", "ocpp = 1.6\nat = 2025-02-10T18:00:00Z", {"ocpp": "1.6", "at": "2025-02-10T18:00:00+00:00"}),
        ("dispatch", 'purchase = "plans/{day}/purchase.csv"', {"purchase": ["etc/plans/{day}/purchase.csv"]}),
        ("benchmark", "[bench]\nvehicles = [10, 100]", {"vehicles": "10,100"}),
    ],
)
def test_values(config, command, text, keywords):
    assert read_config(config(text), command) == keywords


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_as_windows_saves_it(config, encoding):
    assert read_config(config("weeks = 2\r\n", encoding=encoding), "plan") == {"weeks": 2}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('timezon = "UTC"', "no key 'timezon'. The nearest is 'timezone'"),
        ("[dispatch]\nvolt = 230", r"no key 'volt' in \[dispatch\]. The nearest is 'volts'"),
        ("[plan]\nvolts = 230", r"Move it above the first table, or into \[dispatch\]"),
        ("[dispach]\nvolts = 230", "The nearest is 'dispatch'"),
        ('weeks = "four"', "'weeks' must be a whole number, not 'four'"),
        ("weeks = true", "must be a whole number"),
        ('strict-paper = "no"', "must be true or false"),
        ('method = ["robust"]', "must be text"),
        ("history = 3", "must be text"),
        ('out = ""', "is not a path"),
        ("k-margin = 1\nk_margin = 2", "set twice"),
        ("timezone = Europe/Oslo", "not valid TOML: .*line 1"),
        ("a = " + "[" * 5000, "not valid TOML"),
        ("#" * 1_000_001, "limit of 1 MB"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(config, text, message):
    with pytest.raises(InputError, match=f"evagg.toml.*{message}"):
        read_config(config(text), "plan")


def test_what_is_in_neither_place_is_asked_for(config):
    result = invoke("sweep", "--config", config(FILES), "--days", 1)
    assert result.exit_code == 2
    assert "Missing option '--vary'" in result.stderr
    assert invoke("plan", "--config", "absent.toml").stderr.startswith("Error: Cannot read absent.toml")


@pytest.mark.parametrize(("out", "taker"), [("prices.csv", "fetch"), ("plans", "plan")])
def test_an_out_at_the_top_is_either_a_file_or_a_folder(config, out, taker):
    path = config(f'out = "{out}"')
    assert [command for command in ("fetch", "plan") if "out" in read_config(path, command)] == [taker]


def test_an_options_real_types_decide_what_the_file_may_give(tmp_path):
    path = write(tmp_path, "e.toml", "site-load-kw = { yard = 12.5 }\npeak-so-far-kw = 80\n")
    assert evagg.read_config(path, "dispatch") == {"site_load_kw": {"yard": "12.5"}, "peak_so_far_kw": ["80"]}
    with pytest.raises(evagg.InputError, match="must be text"):
        evagg.read_config(write(tmp_path, "f.toml", 'fleet = ["a.csv", "b.csv"]'), "plan")
