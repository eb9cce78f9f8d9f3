"""An option is declared once, as a dataclass field. Python's keyword, its help and the flag all come from that."""

from __future__ import annotations

import inspect
import math
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import MISSING, Field, dataclass, field, fields
from enum import StrEnum
from functools import cache, wraps
from textwrap import fill
from types import NoneType, UnionType
from typing import Any, ClassVar, ParamSpec, TypeVar, Union, get_args, get_origin, get_type_hints

from .errors import InputError

_Value = TypeVar("_Value")
_Group = TypeVar("_Group", bound="Group")
_Result = TypeVar("_Result")
_Keywords = ParamSpec("_Keywords")
BY_SITE = "[SITE=]FILE"


class Section(StrEnum):
    """The headings of a command's help, in their order."""

    GENERAL = "Options"
    METHOD = "Method"
    COSTS = "Costs and discharge"
    MARKET = "Market"
    GRID = "Grid"
    CHARGERS = "Chargers"
    READING = "Reading files"
    SOLVING = "Solving"


@dataclass(frozen=True)
class About:
    """What a field's type and default do not say."""

    metavar: str | None
    """The unit or kind of value, as the command line shows it; None for a switch."""
    help: str
    between: tuple[float, float] | None = None
    choices: Sequence[object] = ()
    repeats: bool = False
    is_argument: bool = False
    """Whether the command line takes it by position."""
    is_flag: bool = True
    section: Section | None = None
    """Its heading in the help, where that is not its group's."""
    beside: Sequence[str] = ()
    """It can matter only to a verb that has one of these options. Others take it, and leave it out of their help."""

    @property
    def is_path(self) -> bool:
        return self.metavar in ("FILE", "DIR", BY_SITE)


def about(metavar: str | None, help: str, **more: Any) -> dict[str, About]:
    """The metadata of a field without a default."""
    return {"about": About(metavar, help, **more)}


def option(default: _Value, metavar: str | None, help: str, **more: Any) -> _Value:
    return field(default=default, metadata=about(metavar, help, **more))


def not_taken(default: _Value) -> _Value:
    """For an inherited option that cannot matter to this verb."""
    return field(default=default, init=False)


@dataclass(frozen=True, kw_only=True)
class Group:
    """Options that belong together. A verb's request inherits the groups that it takes."""

    section: ClassVar[Section] = Section.GENERAL
    """The heading of the options that this very class declares. It is not inherited."""

    def __post_init__(self) -> None:
        for each, told in described(type(self)):
            value = getattr(self, each.name)
            if told.between is not None:
                require_between(flag_of(each.name), value, *told.between, whole=kind_of(type(self), each.name) is int)
            if told.choices and value is not None and value not in told.choices:
                raise InputError(f"{flag_of(each.name)} must be {one_of(told.choices)}.")

    def part(self, group: type[_Group]) -> _Group:
        return group(**{each.name: getattr(self, each.name) for each in fields(group)})


def described(group: type[Group]) -> Iterator[tuple[Field[Any], About]]:
    """Those without a default first, then the group's own, then the inherited ones."""
    order = list(dict.fromkeys(name for owner in group.__mro__ for name in inspect.get_annotations(owner)))
    for each in sorted(fields(group), key=lambda each: (each.kw_only is True, order.index(each.name))):
        if each.init:
            yield each, each.metadata["about"]


def verb(
    request: Callable[_Keywords, _Group],
) -> Callable[[Callable[[_Group], _Result]], Callable[_Keywords, _Result]]:
    """Give a function of one request the request's own signature, for type checkers and `help` alike."""

    def decorate(work: Callable[[_Group], _Result]) -> Callable[_Keywords, _Result]:
        signature = inspect.signature(request).replace(return_annotation=work.__annotations__["return"])
        optional = {name for name, each in signature.parameters.items() if each.default is not each.empty}

        @wraps(work, assigned=("__module__", "__name__", "__qualname__"))
        def call(*arguments: _Keywords.args, **keywords: _Keywords.kwargs) -> _Result:
            for name in optional & keywords.keys():
                if keywords[name] is None:  # stands for the default
                    del keywords[name]
            return work(request(*arguments, **keywords))

        assert isinstance(request, type)
        call.__doc__ = "\n".join([inspect.getdoc(work) or "", "", *(_entry(*each) for each in described(request))])
        vars(call).update(__signature__=signature, request=request)
        return call

    return decorate


def explained(each: Field[Any], told: About) -> str:
    """The help, with the choices and the default."""
    text = told.help
    if told.choices:
        text += f" Takes {one_of(told.choices)}."
    if each.default not in (MISSING, None, ()) and each.default is not False:
        text += f" Default: {each.default:g}." if isinstance(each.default, float) else f" Default: {each.default}."
    return text


def _entry(each: Field[Any], told: About) -> str:
    unit = f" [{told.metavar}]" if told.metavar else ""
    return f"{each.name} : {each.type}{unit}\n" + fill(
        explained(each, told), 100, initial_indent="    ", subsequent_indent="    "
    )


def types_of(group: type[Group], name: str) -> tuple[Any, ...]:
    """Each type that Python takes for an option, but for None."""
    hint = _hints(_owner(group, name))[name]
    members = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
    return tuple(each for each in members if each is not NoneType)


def kind_of(group: type[Group], name: str) -> type:
    """What the command line converts the value to."""
    types = types_of(group, name)
    return next((kind for kind in (bool, int, float) if types == (kind,)), str)


def section_of(group: type[Group], each: Field[Any]) -> Section | None:
    """None for an option that cannot matter to this verb."""
    told: About = each.metadata["about"]
    if told.beside and not set(told.beside) & {other.name for other in fields(group)}:
        return None
    return told.section or Section(vars(_owner(group, each.name)).get("section", Section.GENERAL))


def _owner(group: type[Group], name: str) -> type:
    """The class that declares an option."""
    return next(each for each in group.__mro__ if name in inspect.get_annotations(each))


@cache
def _hints(owner: type) -> dict[str, Any]:
    return get_type_hints(owner)


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def one_of(choices: Sequence[object]) -> str:
    *others, last = (f"'{each}'" if each in (".", ",") else str(each) for each in choices)
    return f"{', '.join(others)} or {last}" if others else last


def require_between(flag: str, value: float | None, lowest: float, highest: float, *, whole: bool = False) -> None:
    if value is not None and not (lowest <= value <= highest and (not whole or value == math.floor(value))):
        number = "whole number" if whole else "number"
        raise InputError(f"{flag} must be a {number} from {lowest:,.12g} to {highest:,.12g}.")


def site_and_path(text: str) -> tuple[str, str]:
    """From `SITE=FILE`. The site is blank for a bare path, which may have `=` in it too."""
    site, mark, path = text.partition("=")
    return (site.strip(), path) if mark and not os.path.lexists(text) else ("", text)


def as_list(values: str | Sequence[str]) -> list[str]:
    """From `a,b` or a sequence, without repeats."""
    return list(dict.fromkeys(each.strip() for each in (values.split(",") if isinstance(values, str) else values)))
