"""Plan, backtest and dispatch the day-ahead electricity purchase of an electric fleet."""

from importlib import import_module
from typing import TYPE_CHECKING

from .errors import FetchError, InputError, NoPlanError, NotPublishedError, PartlyPublishedError

if TYPE_CHECKING:
    from .api.conversion import convert
    from .api.dispatching import dispatch, profiles
    from .api.fetching import fetch
    from .api.inspection import crosscheck, export
    from .api.planning import plan, solve
    from .api.scoring import backtest, sweep
    from .bench.suite import benchmark
    from .cli.config import read_config
    from .data.case_study import demo

__all__ = [
    "FetchError",
    "InputError",
    "NoPlanError",
    "NotPublishedError",
    "PartlyPublishedError",
    "backtest",
    "benchmark",
    "convert",
    "crosscheck",
    "demo",
    "dispatch",
    "export",
    "fetch",
    "plan",
    "profiles",
    "read_config",
    "solve",
    "sweep",
]

_HOMES = {
    **dict.fromkeys(("plan", "solve"), ".api.planning"),
    **dict.fromkeys(("crosscheck", "export"), ".api.inspection"),
    **dict.fromkeys(("backtest", "sweep"), ".api.scoring"),
    **dict.fromkeys(("dispatch", "profiles"), ".api.dispatching"),
    "convert": ".api.conversion",
    "read_config": ".cli.config",
    "fetch": ".api.fetching",
    "demo": ".data.case_study",
    "benchmark": ".bench.suite",
}


if not TYPE_CHECKING:  # a type checker would take any misspelt verb for one that this returns

    def __getattr__(name: str) -> object:
        """A verb is imported on first use, so that `evagg --help` need not wait for pandas."""
        if name not in _HOMES:
            raise AttributeError(f"module 'evagg' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
