"""A method or a bare model of one's own: in case files, from the command line, and held to the case's limits."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import evagg
from evagg import InputError, methods
from evagg.backends.running import modules
from evagg.formulation import models
from evagg.formulation.models import symbols as s
from evagg.methods import plugins
from evagg.planning.case_file import read_case
from support import EXAMPLES, invoke, near, run_command, write

DAY = {"history": EXAMPLES / "sessions.csv", "prices": EXAMPLES / "prices.csv", "timezone": "Europe/Madrid"}
FLAGS = [word for name, value in DAY.items() for word in (f"--{name}", value)]
PLUGIN = """
import numpy as np
from evagg import methods
from evagg.formulation import *
from evagg.formulation import models
from evagg.formulation.models import symbols as s

cap = Parameter("cap_kw", "u", (s.VEHICLE,), "")

class Capped(methods.Optimised):
    name, description, dials = "capped", "a cap", (methods.Dial("cap", 3, "The cap."),)

    def forecast(self, case, outlook, settings):
        return {"cap_kw": ("vehicle", self.dials[0].value(settings) + np.arange(case.data.sizes["vehicle"]) / 100)}

    def model(self, case):
        return models.deterministic().subject_to(Constraint("cap", "", s.charge_kw <= cap))

    def outputs(self, case):
        return {"charge_kw": s.charge_kw, "shortfall_kwh": s.shortfall_kwh}

methods.register(Capped())

PLANT, HOUR = Dimension("plant", "i"), Dimension("hour", "t")
cost, most = Parameter("cost", "c", (PLANT,), ""), Parameter("most", "u", (PLANT,), "")
load = Parameter("load", "d", (HOUR,), "")
made = Variable("made", "x", (PLANT, HOUR), "", lower=0)
rows = Constraint("most", "", made <= most), Constraint("load", "", made.sum("plant") >= load)
methods.register_model("merit", Model.of("merit", (cost * made).sum(), *rows))
"""
MERIT = xr.Dataset(
    {"cost": ("plant", [10, 30]), "most": ("plant", [3, np.inf]), "load": ("hour", [2.0, 5])},
    {"plant": ["=hydro", "gas"]},
)


@pytest.fixture(autouse=True)
def _forgetting_plugins():
    before = dict(methods.METHODS), dict(methods.MODELS), list(sys.path)
    yield
    for registry, kept in zip((methods.METHODS, methods.MODELS), before, strict=False):
        registry.clear()
        registry.update(kept)
    sys.path[:] = before[2]
    modules.LOADED.clear()


@pytest.fixture
def plugin(tmp_path):
    return write(tmp_path, "own.py", PLUGIN)


def summary(*arguments):
    result = invoke(*arguments, "--json")
    return json.loads(result.stdout or json.dumps({"error": result.stderr}))


def test_a_plugins_method_has_its_flag_and_its_case_reproduces_it(plugin):
    plan = summary("plan", *FLAGS, "--cap", 0.5, "--plugin", plugin, "--method", "capped", "--out", "plan")
    assert plan["peak_kw"] <= 10 * 0.6
    assert summary("solve", "plan/case.json")["objective"] == near(plan["objective"])


def test_a_plan_that_breaks_a_limit_which_its_model_never_read_is_refused(plugin):
    methods.load_plugin(plugin)
    with pytest.raises(InputError, match="no row for the fleet's limit"):
        evagg.plan(**DAY, method="capped", site_limit_kw=5)
    assert "takes no account of the fees" in " ".join(evagg.plan(**DAY, method="capped", fee=0.1).notes)


def test_outputs_that_make_no_plan_are_refused():
    class Vague(methods.Optimised):
        name = description = "vague"

        def model(self, case):
            return models.deterministic()

        def outputs(self, case):
            return {"power": s.charge_kw}

    methods.register(Vague())
    with pytest.raises(InputError, match="outputs of the vague method must have charge_kw"):
        evagg.plan(**DAY, method="vague")


def test_a_bare_case_is_solved_checked_and_exported(plugin, tmp_path):
    methods.save_case("merit.json", "merit", MERIT)
    assert "Give its file as --plugin" in summary("solve", "merit.json")["error"]
    assert "Duals" in invoke("solve", "merit.json", f"--plugin={plugin}", "--duals", "--out", "out").stdout
    assert (tmp_path / "out/made.csv").read_text() == "plant,hour,value\n'=hydro,0,2\n'=hydro,1,3\ngas,0,0\ngas,1,2\n"
    duals = (tmp_path / "out/duals.csv").read_text().splitlines()
    assert [duals[0], duals[2], duals[-1]] == ["constraint,plant,hour,dual", "most,'=hydro,1,20", "load,,1,-30"]
    assert summary("crosscheck", "merit.json")["agree"]
    assert "made_1_1" in invoke("export", "merit.json", "--format", "lp").stdout
    assert "has no site_limit_kw to set" in summary("solve", "merit.json", "--site-limit-kw", 5)["error"]


def test_the_command_line_prints_a_conflict(plugin):
    methods.save_case("merit.json", "merit", MERIT.assign(most=("plant", [3, 1])))
    result = invoke("solve", "merit.json", "--plugin", plugin)
    assert result.exit_code == 1
    assert result.stderr.splitlines()[1:] == [
        "- `most`, plant =hydro, hour 1",
        "- `most`, plant gas, hour 1",
        "- `load`, hour 1",
    ]


def test_data_of_any_shape_comes_back_whole():
    times = pd.date_range("2025-03-30", periods=4, freq="h", tz="Europe/Oslo")
    data = xr.Dataset(
        {
            "a": (("at", "line"), [[np.nan, -np.inf]] * 4),
            "b": 1 / 3,
            "c": (("none", "line"), np.empty((0, 2))),
            "d": ("line", [True, False]),
        },
        {"at": times, "line": [4, 2]},
    )
    methods.save_case("any.json", "any", data)
    xr.testing.assert_equal(read_case("any.json").data.drop_vars("none"), data)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dimensions": {"plant": ["a", "a"]}}, "has the label 'a' twice"),
        ({"dimensions": {"plant": -1}}, "must be a count"),
        ({"dimensions": {}}, "is over 'plant'. Add that"),
        ({"parameters": {"cost": [1, 2]}}, "must have values"),
        ({"parameters": {"cost": {"over": ["plant"], "values": [1]}}}, "nested lists of 2 numbers"),
        ({"parameters": {"cost": {"over": ["plant"], "values": [1, "x"]}}}, "nested lists of 2 numbers"),
        ({"model": 5}, "model must be"),
    ],
)
def test_a_fault_in_a_bare_case_is_named(change, message):
    case = {"model": "m", "dimensions": {"plant": 2}, "parameters": {"cost": {"over": ["plant"], "values": [1, 2]}}}
    with pytest.raises(InputError, match=message):
        read_case(case | change)


def test_only_a_configuration_named_on_the_command_line_loads_code(plugin, tmp_path):
    config = write(tmp_path, "evagg.toml", 'plugin = "own.py"\nmethod = "capped"\n')
    assert evagg.read_config(config, "plan") == {"method": "capped"}
    assert "needs its --plugin" in summary("plan", *FLAGS, "--method", "capped")["error"]
    assert summary("plan", *FLAGS, "--config", config)["method"] == "capped"


def test_a_plugin_that_fails_is_named_with_its_line(tmp_path):
    broken = write(tmp_path, "broken.py", "x = 1\n1 / 0\n")
    assert "broken.py, line 2 failed: ZeroDivisionError" in summary("solve", "x.json", "--plugin", broken)["error"]


def test_an_installed_package_registers_through_its_entry_point(plugin, tmp_path, caplog):
    (folder := tmp_path / "own-1.0.dist-info").mkdir()
    write(folder, "METADATA", "Name: own\nVersion: 1.0\n")
    write(folder, "entry_points.txt", "[evagg.methods]\nlost = no_such_module\nown = own\n")
    sys.path.append(str(tmp_path))
    plugins._entry_points.cache_clear()
    assert methods.find_method("capped").description == "a cap"
    assert "plugin lost failed" in caplog.text
    del sys.modules["own"]


@pytest.mark.slow
def test_worker_processes_and_the_benchmark_know_a_plugin(plugin, tmp_path):
    own = "--plugin", plugin, "--method", "capped"
    window = "--start", "2025-02-04", "--days", 2, "--jobs", 2, "--out", "backtest"
    assert run_command("backtest", *FLAGS, *own, *window, cwd=tmp_path).returncode == 0
    done = run_command("bench", *own, "--vehicles", 2, "--backend", "highs", "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["rows"][0]["status"] == "optimal"
