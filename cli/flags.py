"""A command's flags: its verb's options, and a few of the terminal's own."""

import inspect
from collections.abc import Iterator
from dataclasses import MISSING, replace
from typing import Any, NamedTuple

from evagg.methods import known, moved_by, own_dials
from evagg.options import About, Group, described, explained, flag_of, kind_of

from .catalogue import Command

TERMINAL_ONLY = ("config", "plugin", "json", "verbose", "fail_on_attention")
MAIN_SECTION = "Options"
# The help's headings, each with the groups of options that it shows.
SECTIONS = {
    MAIN_SECTION: (),
    "Method": ("Settings", "Amendments"),
    "Costs and discharge": ("Pricing",),
    "Market": ("Market", "MarketClock", "Ordering"),
    "Grid": ("GridFiles", "FleetLimit"),
    "Chargers": ("Chargers",),
    "Reading files": ("Reading", "Accounting", "MeterReading"),
    "Solving": ("Solving", "Workers"),
}
# Every reader takes the same options, but these are shown only where there is such a file to read.
_FOR_READING = {
    "history": ("energy_unit", "duration_unit", "time_unit", "survey_vehicles", "seed", "history_clock", "columns"),
    "prices": ("zone", "price_unit", "price_clock", "stamps", "columns"),
}


class Flag(NamedTuple):
    name: str
    kind: type
    about: About
    annotation: str = ""
    """What Python accepts for it."""
    default: Any = None
    section: str | None = MAIN_SECTION
    """None for a flag that is accepted, but cannot matter to this command."""

    @property
    def is_required(self) -> bool:
        return self.default is MISSING


def flags_of(command: Command) -> dict[str, Flag]:
    flags = list(_options_of(command.function.request))
    own = [Flag("config", str, About("FILE", "A TOML file of these flags. Those given here override it."))]
    if any(each.name == "method" for each in flags):
        text = "A Python file that registers methods or models. It is run. May be repeated."
        own.append(Flag("plugin", str, About("FILE", text, repeats=True)))
    if command.has_summary:
        own.append(Flag("json", bool, About(None, "Print one JSON object and nothing else.")))
        own.append(Flag("verbose", bool, About(None, "Print every table, and all of its rows.")))
    if command.has_attention:
        own.append(Flag("fail_on_attention", bool, About(None, "Exit with 3 if cars or rows need attention.")))
    return {each.name: each for each in (*flags, *own)}


def as_keywords(flags: dict[str, Any]) -> dict[str, Any]:
    """The dials that methods declare for themselves are flags, but share one keyword."""
    dials = {name: flags[name] for name in own_dials() if name in flags}
    options = {name: value for name, value in flags.items() if name not in (*dials, *TERMINAL_ONLY)}
    return options | ({"dials": dials} if dials else {})


def _options_of(request: type[Group]) -> Iterator[Flag]:
    has_methods = any(each.name == "method" for each, _ in described(request))
    for each, told in described(request):
        if told.is_flag:
            text = explained(each, told) + _from_the_registry(each.name) * has_methods
            about = replace(told, help=text)
            yield Flag(each.name, kind_of(each), about, str(each.type), each.default, _section(request, each.name))
        elif each.name == "dials":
            for dial in own_dials().values():
                about = About("X", f"{dial.help} Default: {dial.default:g}.{_moves(dial.name)}")
                yield Flag(dial.name, float, about, section="Method")


def _section(request: type[Group], name: str) -> str | None:
    owner = next(group.__name__ for group in request.__mro__ if name in inspect.get_annotations(group))
    if name == "timezone":
        return MAIN_SECTION
    options = {each.name for each, _ in described(request)}
    if name == "dispatch" and "days" not in options:  # only a backtest dispatches what it buys
        return None
    files = {kind for kind, names in _FOR_READING.items() if name in names}
    if owner == "Reading" and files and not options & {*files, "files"}:
        return None
    return next((section for section, groups in SECTIONS.items() if owner in groups), MAIN_SECTION)


def _from_the_registry(name: str) -> str:
    if name == "method":
        return "".join(f" {method.name}: {method.description}." for method in known().values())
    if name == "vary":
        return f" The dials: {', '.join(flag_of(dial)[2:] for dial in moved_by())}."
    return _moves(name)


def _moves(dial: str) -> str:
    methods = moved_by().get(dial, [])
    return f" Moves {', '.join(methods)}." if 0 < len(methods) < len(known()) else ""
