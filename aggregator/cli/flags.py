"""A command's flags: its verb's options, and a few of the terminal's own."""

from collections.abc import Iterator
from dataclasses import MISSING, replace
from typing import Any, NamedTuple, get_origin

from evagg.methods import known, moved_by, own_dials
from evagg.options import About, Group, Section, described, explained, flag_of, kind_of, section_of, types_of

from .catalogue import Command

TERMINAL_ONLY = ("config", "plugin", "json", "verbose", "fail_on_attention")


class Flag(NamedTuple):
    name: str
    kind: type
    about: About
    types: tuple[Any, ...] = ()
    """What Python accepts for it."""
    default: Any = None
    section: Section | None = Section.GENERAL
    """None for a flag that is accepted, but cannot matter to this command."""

    @property
    def is_required(self) -> bool:
        return self.default is MISSING

    def takes(self, container: type) -> bool:
        """Whether Python accepts a `Sequence` for it, say, of whatever items."""
        return any(get_origin(each) is container for each in self.types)

    @property
    def spelled(self) -> str:
        """As the help shows it."""
        if self.about.is_argument:
            return self.about.metavar or ""
        name = flag_of(f"no_{self.name}" if self.default is True else self.name)
        return f"{name} {self.about.metavar}" if self.about.metavar else name

    @property
    def explained(self) -> str:
        if self.default is True:
            return f"Turns this off: {self.about.help}"
        return f"{self.about.help} [required]" if self.is_required and not self.about.is_argument else self.about.help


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


def by_section(command: Command) -> dict[str, list[Flag]]:
    """Every flag that can matter, once: the arguments, the few that most people need, and then the rest."""
    flags = flags_of(command)
    sections = {"Arguments": [each for each in flags.values() if each.about.is_argument]}
    sections["Most often needed"] = [flags[name] for name in command.opening.flags]
    rest = [each for each in flags.values() if not any(each in shown for shown in sections.values())]
    sections |= {section.value: [each for each in rest if each.section is section] for section in Section}
    return {title: own for title, own in sections.items() if own}


def as_keywords(flags: dict[str, Any]) -> dict[str, Any]:
    """The dials that methods declare for themselves are flags, but share one keyword."""
    dials = {name: flags[name] for name in own_dials() if name in flags}
    options = {name: value for name, value in flags.items() if name not in (*dials, *TERMINAL_ONLY)}
    return options | ({"dials": dials} if dials else {})


def _options_of(request: type[Group]) -> Iterator[Flag]:
    has_methods = any(each.name == "method" for each, _ in described(request))
    for each, told in described(request):
        if told.is_flag:
            text = explained(each, told)
            if has_methods:
                text += _from_the_registry(each.name)
            kind, types = kind_of(request, each.name), types_of(request, each.name)
            yield Flag(each.name, kind, replace(told, help=text), types, each.default, section_of(request, each))
        elif each.name == "dials":
            for dial in own_dials().values():
                about = About("X", f"{dial.help} Default: {dial.default:g}.{_moves(dial.name)}")
                yield Flag(dial.name, float, about, section=Section.METHOD)


def _from_the_registry(name: str) -> str:
    if name == "method":
        return "".join(f" {method.name}: {method.description}." for method in known().values())
    if name == "vary":
        return f" The dials: {', '.join(flag_of(dial)[2:] for dial in moved_by())}."
    return _moves(name)


def _moves(dial: str) -> str:
    methods = moved_by().get(dial, [])
    return f" Moves {', '.join(methods)}." if 0 < len(methods) < len(known()) else ""
