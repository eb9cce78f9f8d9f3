"""Write the manual's pages of flags and of the Python interface: `python -m evagg.cli.reference FOLDER`."""

import inspect
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any, get_args, get_type_hints

import evagg
from evagg.options import Section
from evagg.results import Result

from .catalogue import COMMANDS
from .flags import TERMINAL_ONLY, Flag, flags_of

_MODULES = ("evagg.formulation", "evagg.formulation.models", "evagg.backends", "evagg.methods")
_INTERNAL = frozenset(
    """Executor Serial Stopwatch PHASES Progress open_executor solve_small
    Dispatch.sent Dispatch.observation Dispatch.setpoints Dispatch.requests Dispatch.problems Profiles.problems
    Backtest.truth Backtest.scores Backtest.baselines Backtest.punctual Backtest.plain Backtest.shown_day
    Sweep.sizing Plan.hints Plan.concerns Plan.overbuying Expression.children Expression.walk
    Model.split_dimension Model.grouping Options.max_nodes Options.simplex Options.independent Options.after
    Answer.died Answer.fixed Answer.after Backend.ways_out Backend.require_room Backend.load""".split()
)
"""Shared between our own packages, and no part of the interface."""
_OF_THE_TERMINAL = "The terminal"
_CODE = re.compile(r"(`[^`]*`)|(?<![\w-])--[a-z][a-z\d-]*[a-z\d]")


def flags_page() -> str:
    parts = [
        "# Commands and flags",
        "Generated from the code by `make docs`. Each command has its own flags under it. Those that several share "
        "follow, by topic. `evagg COMMAND --help` prints the same, and [a configuration file](configuration.md) can "
        "hold any of them.",
    ]
    shared: dict[str, dict[tuple[str, str], list[str]]] = {topic: {} for topic in (*Section, _OF_THE_TERMINAL)}
    for name, command in COMMANDS.items():
        flags = [each for each in flags_of(command).values() if each.section]
        topics = dict.fromkeys(topic for topic in map(_topic, flags) if topic != Section.GENERAL)
        parts += [f"## evagg {name}", command.help]
        if command.opening.example:
            parts.append(f"```console\n{command.opening.example}\n```")
        parts.append(_table(("Flag", "Meaning"), (_row(each) for each in flags if _topic(each) == Section.GENERAL)))
        if topics:
            parts.append(f"It also takes flags for: {', '.join(f'[{each}](#{_anchor(each)})' for each in topics)}.")
        for each in flags:
            shared[_topic(each)].setdefault(_row(each), []).append(name)
    del shared[Section.GENERAL]
    for topic, rows in shared.items():
        cells = ((*row, ", ".join(names)) for row, names in rows.items())
        parts += [f"## {topic}", _table(("Flag", "Meaning", "Commands"), cells)]
    return "\n\n".join(parts) + "\n"


def python_page() -> str:
    parts = [
        "# The Python interface",
        "Generated from the code by `make docs`. [Outputs](formats.md#python) has an example. Each command but "
        "`serve` is a function, and each of its flags a keyword with `_` for `-`; `help(evagg.plan)` lists them "
        "with their types.",
        "## Commands",
    ]
    results: dict[type, None] = {}
    for name, command in COMMANDS.items():
        if command.verb not in evagg.__all__:
            continue
        work = inspect.unwrap(command.function)
        returned = get_type_hints(work)["return"]
        kinds = [each for each in get_args(returned) or (returned,) if each not in (Any, type(None))]
        results |= dict.fromkeys(each for each in kinds if issubclass(each, Result))
        placed = (
            each.name
            for each in inspect.signature(command.function).parameters.values()
            if each.kind is each.POSITIONAL_OR_KEYWORD
        )
        text = f"{_first_paragraph(work)} Its keywords are [the flags of `{name}`](flags.md#evagg-{name})."
        text += "".join(f" It returns a {_linked(each)}." for each in kinds)
        parts += [f"### evagg.{command.verb}", f"`{command.verb}({', '.join([*placed, '...'])})`", text]
    others = [name for name in evagg.__all__ if name not in {command.verb for command in COMMANDS.values()}]
    parts += ["## Results", *(block for each in results for block in _of_a_class(each.__name__, each))]
    for module, names in (("evagg", others), *((each, import_module(each).__all__) for each in _MODULES)):
        parts += [f"## {module}", *_of_a_module(import_module(module), names)]
    return "\n\n".join(filter(None, parts)) + "\n"


def _of_a_module(module: Any, names: Sequence[str]) -> Iterator[str]:
    things = {name: getattr(module, name) for name in names if name not in _INTERNAL}
    classes = {name: each for name, each in things.items() if inspect.isclass(each) and _members(each, ())}
    yield _first_paragraph(module)
    yield from _listing("Name", [_entry(name, each) for name, each in things.items() if name not in classes])
    for name, each in classes.items():
        yield from _of_a_class(name, each, [base for base in each.__mro__[1:] if base in classes.values()])


def _of_a_class(name: str, kind: type, bases: Sequence[type] = ()) -> Iterator[str]:
    """The members of `bases` stand under their own headings."""
    yield f"### {name}"
    yield _first_paragraph(kind)
    if bases:
        yield f"It has all that [`{bases[0].__name__}`](#{_anchor(bases[0].__name__)}) has."
    yield from _listing("Member", list(_members(kind, bases).values()))


def _listing(heading: str, entries: Sequence[tuple[str, str]]) -> Iterator[str]:
    """A name that needs no explaining gets no row."""
    explained, plain = [each for each in entries if each[1]], [name for name, text in entries if not text]
    if explained:
        yield _table((heading, "Meaning"), explained)
    if plain:
        yield f"{'Also' if explained else f'{heading}s'}: {', '.join(plain)}."


def _members(kind: type, without: Sequence[type]) -> dict[str, tuple[str, str]]:
    members: dict[str, tuple[str, str]] = {}
    for owner in reversed(
        [each for each in kind.__mro__ if each.__module__.startswith("evagg") and each not in without]
    ):
        source = inspect.getsource(owner)
        for name in dict.fromkeys([*inspect.get_annotations(owner), *vars(owner)]):
            thing = vars(owner).get(name)
            if isinstance(thing, property | cached_property | classmethod | staticmethod) or inspect.isfunction(thing):
                spelled, text = _entry(name, getattr(owner, name))
                members[name] = spelled, text or members.get(name, ("", ""))[1]
            elif found := re.search(rf'^    {name}\b.*(?:\n    """(.*?)""")?', source, re.MULTILINE):
                # A field's docstring is a bare string under it, which Python does not keep.
                members[name] = f"`{name}`", found[1] or ""
    shown = (name for name in members if not name.startswith("_") and f"{kind.__name__}.{name}" not in _INTERNAL)
    return {name: members[name] for name in shown if name != "glance"}


def _entry(name: str, thing: Any) -> tuple[str, str]:
    if inspect.isroutine(inspect.unwrap(thing)) and callable(thing):
        parameters = (each for each in inspect.signature(thing).parameters.values() if each.name != "self")
        spelled = (f"*{each.name}" if each.kind is each.VAR_POSITIONAL else each.name for each in parameters)
        return f"`{name}({', '.join(spelled)})`", _first_paragraph(thing)
    is_documented = isinstance(thing, property | cached_property | type)
    return f"`{name}`", _first_paragraph(thing) if is_documented else ""


def _first_paragraph(thing: Any) -> str:
    text = " ".join(inspect.cleandoc(thing.__doc__ or "").partition("\n\n")[0].split())
    is_made_up = inspect.isclass(thing) and (text.startswith(f"{thing.__name__}(") or "evagg" not in thing.__module__)
    return "" if is_made_up else text


def _topic(flag: Flag) -> str:
    return _OF_THE_TERMINAL if flag.name in TERMINAL_ONLY else str(flag.section)


def _row(flag: Flag) -> tuple[str, str]:
    return f"`{flag.spelled}`", _CODE.sub(lambda found: found[1] or f"`{found[0]}`", flag.explained)


def _linked(kind: type) -> str:
    name = f"`{kind.__name__}`"
    return f"[{name}](#{_anchor(kind.__name__)})" if issubclass(kind, Result) else name


def _anchor(heading: str) -> str:
    return heading.lower().replace(" ", "-")


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = (" | ".join(cell.replace("|", "\\|") for cell in row) for row in (header, ["---"] * len(header), *rows))
    return "\n".join(f"| {line} |" for line in lines)


PAGES = {"flags.md": flags_page, "python.md": python_page}

if __name__ == "__main__":
    for file, page in PAGES.items():
        (Path(sys.argv[1]) / file).write_text(page(), encoding="utf-8")
