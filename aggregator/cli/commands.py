"""The command line. A command's verb is imported, and gives its flags, only when the command is chosen."""

from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from .catalogue import COMMANDS


class _Commands(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        return list(COMMANDS)

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, command.help) for name, command in COMMANDS.items()])

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        """A plugin's methods bring flags of their own, so it is loaded before the command is parsed."""
        if args[0] in COMMANDS and any(word.startswith(("--plugin", "--config")) for word in args):
            from .running import load_plugins

            load_plugins(args[0], args[1:])
        return super().resolve_command(ctx, args)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in COMMANDS:
            self.commands = dict.fromkeys(COMMANDS, self)  # so that the nearest name is suggested
            return None
        from .parsing import parser_of

        return parser_of(cmd_name)


app = typer.Typer(
    cls=_Commands,
    help="Plan, backtest and dispatch the day-ahead electricity purchase of an electric fleet.",
    epilog=(
        "New here? Run `evagg demo`, then `evagg backtest --help`.\n\n"
        "Exit status: 0 done; 1 no plan, backends disagree, or a service failed; 2 bad input; "
        "3 done, but needs attention (with --fail-on-attention); 4 prices not published yet; 5 partly published."
    ),
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


@app.callback(invoke_without_command=True)
def _version(version: Annotated[bool, typer.Option("--version", help="Show the version and exit.")] = False) -> None:
    if version:
        from importlib import metadata

        print(f"evagg {metadata.version('evagg')}")
        raise typer.Exit
