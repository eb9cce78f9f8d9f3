"""Run a verb for the terminal: warnings and progress to standard error, errors without a traceback."""

import json
import logging
import os
import signal
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from enum import IntEnum
from itertools import pairwise
from pathlib import Path
from typing import Any, NoReturn

import typer

from evagg import FetchError, InputError, NoPlanError, NotPublishedError, PartlyPublishedError
from evagg.api.common import list_rows_not_used
from evagg.backends import BackendError
from evagg.errors import counted
from evagg.formulation import DataError
from evagg.inputs.parsing.ledger import TooManySetAsideError
from evagg.methods import load_plugin
from evagg.options import flag_of
from evagg.output import csv_chunks, json_bytes

from .catalogue import COMMANDS, Command
from .config import configured_flags, configured_plugins
from .flags import as_keywords, flags_of

DEFAULT_SET_ASIDE = "evagg-set-aside.csv"
_QUIET_SECONDS = 3


class Status(IntEnum):
    FAILED = 1
    BAD_INPUT = 2
    NEEDS_ATTENTION = 3
    NOT_PUBLISHED = 4
    PARTLY_PUBLISHED = 5
    STOPPED = 130


def run(name: str, typed: Mapping[str, Any]) -> None:
    command, flags = COMMANDS[name], dict(typed)
    with _reporting_errors(flags):
        flags.update(_completed(name, typed))
        with _progress(command.counting) if command.counting else nullcontext() as progress:
            try:
                result = command.function(**as_keywords(flags), **({"progress": progress} if progress else {}))
            except PartlyPublishedError as error:
                _print(_rendered(command, error.prices, flags))
                _stop(str(error), Status.PARTLY_PUBLISHED)
        _print(_rendered(command, result, flags))
        if not getattr(result, "agree", True):
            raise typer.Exit(int(Status.FAILED))
        if flags.get("fail_on_attention") and (attention := getattr(result, "attention", ())):
            lines = "".join(f"\n- {text}" for text in attention)
            _stop(f"Done, with {counted(len(attention), 'thing')} to attend to:{lines}", Status.NEEDS_ATTENTION)


def load_plugins(name: str, words: list[str]) -> None:
    """Those that the command line names, itself or through its --config."""

    def given(flag: str) -> list[str]:
        joined = [word.partition("=")[2] for word in words if word.startswith(f"{flag}=")]
        return [*(value for word, value in pairwise(words) if word == flag), *joined]

    with _reporting_errors({"json": "--json" in words}):
        configured = [each for path in given("--config")[-1:] for each in configured_plugins(Path(path), name)]
        for path in (*configured, *given("--plugin")):
            load_plugin(path)


def _completed(name: str, typed: Mapping[str, Any]) -> dict[str, Any]:
    """What was typed, over the configuration file, over the command's own defaults."""
    configured = configured_flags(Path(typed["config"]), name) if "config" in typed else {}
    flags, known = {**COMMANDS[name].defaults, **configured, **typed}, flags_of(COMMANDS[name])
    if missing := [flag_of(each.name) for each in known.values() if each.is_required and each.name not in flags]:
        raise InputError(f"Missing option '{missing[0]}'. Give it here, or in a --config file.")
    if "set_aside" in known and not flags.get("out"):
        flags.setdefault("set_aside", DEFAULT_SET_ASIDE)
    return flags


def _rendered(command: Command, result: Any, flags: Mapping[str, Any]) -> Iterable[bytes]:
    if flags.get("json"):
        return [json_bytes(result.summary)]
    if command.has_summary:
        from .text import describe

        result = describe(result, verbose=bool(flags.get("verbose")))
    if isinstance(result, str):
        return [result.encode(sys.stdout.encoding, "replace")]
    return [] if flags.get("out") else csv_chunks(result)


def _print(chunks: Iterable[bytes]) -> None:
    try:
        sys.stdout.buffer.writelines(chunks)
        sys.stdout.flush()
    except OSError as error:
        # Python would try to write the rest as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # as when piped into `head`
            raise InputError(f"Cannot write to standard output: {error.strerror}. Send it elsewhere.") from None


@contextmanager
def _reporting_errors(flags: Mapping[str, Any]) -> Iterator[None]:
    log, handler = logging.getLogger("evagg"), _Handler()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except (InputError, BackendError, DataError) as error:
        _stop(f"Error: {error}{_list_rows(error, flags)}", Status.BAD_INPUT)
    except NoPlanError as error:
        if flags.get("json"):
            with suppress(InputError):
                _print([json.dumps({**error.summary, "error": str(error)}, indent=2).encode(), b"\n"])
        _stop(f"Error: {error}", Status.FAILED)
    except NotPublishedError as error:
        _stop(str(error), Status.NOT_PUBLISHED)
    except FetchError as error:
        _stop(f"Error: {error}", Status.FAILED)
    except MemoryError:
        _stop("Error: Out of memory. Give a smaller fleet or a longer --step, or use --backend auto.", Status.FAILED)
    except KeyboardInterrupt:
        print("Stopped.", file=sys.stderr, flush=True)
        os._exit(Status.STOPPED)  # all is tidied by now, and an orderly exit would wait for the solver's threads
    finally:
        log.removeHandler(handler)


def _stop(message: str, status: Status) -> NoReturn:
    print(message, file=sys.stderr)
    raise typer.Exit(int(status))


def _list_rows(error: Exception, flags: Mapping[str, Any]) -> str:
    """Outside --out, whose earlier results a failed run leaves alone."""
    if isinstance(error, TooManySetAsideError):
        path = flags.get("set_aside") or DEFAULT_SET_ASIDE
        named = (value for name, value in flags.items() if name not in ("out", "set_aside"))
        inputs = [Path(str(each)) for value in named for each in (value if isinstance(value, list) else [value])]
        with suppress(InputError):
            if list_rows_not_used([error.ledger], path, inputs):
                return f" They are listed in {path}."
    return ""


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        label = "Warning: " if record.levelno >= logging.WARNING else ""
        with suppress(OSError):  # a server outlives a log that cannot be written
            print(label + record.getMessage(), file=sys.stderr)


@contextmanager
def _progress(things: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal; in a log, a line now and then."""
    if not sys.stderr.isatty():
        last_line = time.monotonic()

        def report(done: int, total: int) -> None:
            nonlocal last_line
            if time.monotonic() - last_line >= _QUIET_SECONDS:
                print(f"{done:,} of {total:,} {things}", file=sys.stderr)
                last_line = time.monotonic()

        yield report
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(things.capitalize(), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
