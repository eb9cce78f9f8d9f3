"""One command's parser and help. A flag that is left out is None, so that the file's value or the default holds."""

from inspect import Parameter, Signature
from textwrap import indent
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from evagg.options import Section, flag_of

from .catalogue import COMMANDS, Command
from .flags import Flag, by_section, flags_of
from .running import run


def parser_of(name: str) -> Any:
    flags = flags_of(COMMANDS[name])

    def callback(**values: Any) -> None:
        run(name, {key: _once(flags[key], value) for key, value in values.items() if value is not None})

    class Sectioned(TyperCommand):
        def format_options(self, ctx: Any, formatter: Any) -> None:
            _write_help(COMMANDS[name], formatter)

    parameters = [_parameter(flag) for flag in flags.values()]
    vars(callback)["__signature__"] = Signature(parameters)
    callback.__annotations__ = {each.name: each.annotation for each in parameters}
    single = typer.Typer(add_completion=False, rich_markup_mode=None)
    single.command(name, cls=Sectioned, help=COMMANDS[name].help)(callback)
    return typer.main.get_command(single)


def _is_counted(flag: Flag) -> bool:
    """Whether a second value would drop a file, or a part of the bill. Of any other flag, the last holds."""
    takes_one = not (flag.about.repeats or flag.about.is_argument)
    return takes_one and (flag.about.metavar == "FILE" or flag.name in ("fee", "peak_price", "export_price"))


def _once(flag: Flag, value: Any) -> Any:
    if not _is_counted(flag):
        return value
    if len(value) > 1 and not (flag.about.is_path and len(set(value)) == 1):
        cure = "Give one file." if flag.about.is_path else "Give one figure."
        raise typer.BadParameter(f"it is given {len(value)} times. {cure}", param_hint=flag_of(flag.name))
    return value[0]


def _parameter(flag: Flag) -> Parameter:
    kind: Any = list[str] if flag.about.repeats else flag.kind
    if _is_counted(flag):
        kind = list[float] if flag.kind is float else list[str]
    spelled, is_needed = flag_of(flag.name), flag.about.is_argument and flag.is_required
    if flag.about.is_argument:
        info = typer.Argument(metavar=flag.about.metavar if is_needed else f"[{flag.about.metavar}]")
    else:
        info = typer.Option(f"{spelled}/{_negated(spelled)}" if kind is bool else spelled, metavar=flag.about.metavar)
    annotation = Annotated[kind if is_needed else kind | None, info]  # type: ignore[valid-type]
    default = Parameter.empty if is_needed else None
    return Parameter(flag.name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _negated(spelled: str) -> str:
    return f"--no-{spelled[2:]}"


def _write_help(command: Command, formatter: Any) -> None:
    if example := command.opening.example:
        with formatter.section("Example"):
            formatter.write(indent(example, "  ") + "\n")
    for title, flags in by_section(command).items():
        rows = [(each.spelled, each.explained) for each in flags]
        if title == Section.GENERAL:
            rows.append(("--help", "Show this message and exit."))
        with formatter.section(title):
            formatter.write_dl(rows, col_max=24)
