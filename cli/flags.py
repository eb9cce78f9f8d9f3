"""The flags that several commands share. A flag that is left out is None, and the library's default holds."""

from collections.abc import Callable
from inspect import Parameter, signature
from typing import Annotated, Any, TypeAlias

import typer

Group: TypeAlias = list[Parameter]
DEFAULT_SET_ASIDE = "evagg-set-aside.csv"


def flag(name: str, kind: Any, metavar: str | None, explanation: str, *, required: bool = False) -> Group:
    option = typer.Option(f"--{name}", metavar=metavar, help=explanation, show_default=False)
    default = Parameter.empty if required else False if kind is bool else None
    annotation = Annotated[kind if required or kind is bool else kind | None, option]  # type: ignore[valid-type]
    return [Parameter(name.replace("-", "_"), Parameter.KEYWORD_ONLY, default=default, annotation=annotation)]


def with_flags(*groups: Group) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Show Typer these flags in the place of a command's `**flags`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        own = [each for each in signature(command).parameters.values() if each.kind is not Parameter.VAR_KEYWORD]
        shown = signature(command).replace(parameters=[*own, *(each for group in groups for each in group)])
        command.__signature__ = shown  # type: ignore[attr-defined]
        command.__annotations__ = {name: each.annotation for name, each in shown.parameters.items()}
        return command

    return decorate


def files(*, required: bool = True) -> Group:
    return (
        flag(
            "history", list[str], "FILE", "Charging sessions or trips. Repeat it for several files.", required=required
        )
        + flag(
            "prices",
            list[str],
            "FILE",
            "Day-ahead prices: a file, a folder or a zip. May be repeated.",
            required=required,
        )
        + flag("fleet", str, "FILE", "Each vehicle's charger and battery.")
    )


JSON = flag("json", bool, None, "Print one JSON object and nothing else.")
OUTPUT = flag("out", str, "DIR", "Write the results to this folder.") + JSON
DAY = flag("day", str, "DATE", "The day to plan. Default: tomorrow, or the day after an old history ends.")
WINDOW = (
    flag("start", str, "DATE", "The first day.", required=True)
    + flag("days", int, "N", "How many days.", required=True)
    + flag("method", str, "M,M", "Any of robust, deterministic, pooled and uncontrolled. Default: all.")
)
SPELLING = (
    flag("timezone", str, "ZONE", "The fleet's clock, such as Europe/Oslo.")
    + flag("date-order", str, "ORDER", "dmy or mdy, where the dates do not tell.")
    + flag("decimal", str, "MARK", "'.' or ',', where the numbers do not tell.")
    + flag("encoding", str, "NAME", "Of files that are not Unicode. Default: cp1252.")
)
READING = (
    SPELLING[:1]
    + flag("zone", str, "ZONE", "The bidding zone, such as ES or NO3, where the prices have several.")
    + flag("columns", str, "ROLE=NAME,...", "For unknown layouts: vehicle=...,start=...,end=...,energy=...")
    + flag("price-unit", str, "UNIT", "Such as EUR/MWh or ct/kWh, where the file does not say.")
    + flag("energy-unit", str, "UNIT", "Wh, kWh or MWh, for the history. Default: the header's, or kWh.")
    + SPELLING[1:]
    + flag("survey-vehicles", int, "N", "The size of a fleet drawn from an NHTS file. Default: up to 100.")
    + flag("seed", int, "N", "For that draw. Default: 0.")
    + flag("set-aside", str, "FILE", f"Lists the rows not used. Default: in --out, or {DEFAULT_SET_ASIDE}.")
)
SITE_LIMIT = flag("site-limit-kw", float, "KW", "The most that the fleet may draw.")
STRICT = flag("strict-paper", bool, None, "The robust model as printed, without the two amendments.")
SHORTFALL_PRICE = flag(
    "shortfall-price", float, "X", "Of a kWh short; the pooled method's dial. Default: 3 × the mean price."
)
SETTINGS = (
    SITE_LIMIT
    + flag("step", int, "MINUTES", "15 (default), 30 or 60.")
    + flag("price-basis", str, "BASIS", "Plan on the forecast or the published prices.")
    + SHORTFALL_PRICE
    + flag("weeks", int, "N", "Weeks of history in the forecast. Default: 4.")
    + flag("sure-share", float, "X", "Share of those weeks that makes a period sure. Default: 1.")
    + flag("possible-share", float, "X", "Share that makes it possible. Default: any one week.")
    + flag("k-margin", int, "N", "Periods taken off each car's assured time. Default: 0.")
    + STRICT
)
WORKERS = (
    flag("time-limit", float, "SECONDS", "For each solve.")
    + flag("jobs", int, "N", "Local processes. Default: 1.")
    + flag("scheduler", str, "ADDRESS", "An existing Dask cluster.")
)
SOLVING = (
    flag("backend", str, "NAME", "auto (default), highs, linopy or pulp.")
    + flag("solver", str, "NAME", "Another solver that the backend has, such as highs or cbc.")
    + flag("gap", float, "X", "The relative gap at which to stop. Default: 0.")
    + WORKERS
)
MARKET = (
    flag("market-step", int, "MINUTES", "Of the bid: 15 (default) or 60.")
    + flag("lot-mw", float, "MW", "Round the bid to this lot.")
    + flag("market-timezone", str, "ZONE", "The clock that numbers the bid's periods. Default: the fleet's.")
)
CHARGERS = (
    SITE_LIMIT
    + flag("min-amps", float, "A", "The least current on a phase. Default: 6; 0 turns the floor off.")
    + flag("volts", float, "V", "Default: 230.")
    + flag("ocpp-unit", str, "UNIT", "A (default) or W.")
    + flag("max-periods", int, "N", "In one profile. Default: 24.")
    + SPELLING
)
