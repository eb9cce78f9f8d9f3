"""The commands, and the verb of `evagg` behind each."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any, NamedTuple

from .openings import OPENINGS, Opening


class Command(NamedTuple):
    verb: str
    help: str
    counting: str | None = None
    """What its progress is counted in."""
    has_summary: bool = True
    """If not, the verb's result is itself the output."""
    has_attention: bool = False
    defaults: Mapping[str, Any] = {}
    home: str = "evagg"

    @property
    def function(self) -> Any:
        return getattr(import_module(self.home), self.verb)

    @property
    def opening(self) -> Opening:
        return OPENINGS.get(self.verb, Opening())


COMMANDS = {
    "demo": Command("demo", "Backtest every method on a synthetic fleet.", "days", defaults={"out": "evagg-demo"}),
    "fetch": Command("fetch", "Get day-ahead prices from a service.", has_summary=False),
    "plan": Command("plan", "Say what to buy for one day, and what it will cost.", "vehicles", has_attention=True),
    "dispatch": Command("dispatch", "Share a purchase among the cars plugged in now.", has_attention=True),
    "serve": Command("serve", "Run the chargers over OCPP.", has_summary=False, home="evagg.serve.command"),
    "profiles": Command("profiles", "Turn a day-ahead schedule into OCPP requests.", has_attention=True),
    "backtest": Command("backtest", "Say what steering your chargers would have saved.", "days"),
    "sweep": Command("sweep", "Backtest over a dial's values.", "days"),
    "convert": Command("convert", "Print, as CSV, what is understood of some files.", has_summary=False),
    "solve": Command("solve", "Solve a case file.", "vehicles", has_attention=True),
    "crosscheck": Command("crosscheck", "Solve on every backend, and compare the optima.", "solves"),
    "export": Command("export", "Print a model as LP, MPS or LaTeX.", has_summary=False),
    "bench": Command("benchmark", "Compare libraries and solvers, on synthetic fleets or a case.", "rows"),
}
