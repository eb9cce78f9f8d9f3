"""Other people's methods and models: from a file that the user names, or from an installed package."""

from __future__ import annotations

import logging
import traceback
from functools import cache
from importlib import metadata
from os import PathLike
from pathlib import Path

from ..backends.running.modules import load_file
from ..errors import InputError, shown

ENTRY_POINTS = "evagg.methods"


def load_plugin(path: str | PathLike[str]) -> None:
    """Run a Python file, once, for what it registers. Local worker processes then run it too."""
    file = Path(path)
    if not file.is_file():
        raise InputError(f"There is no plugin {file}. Give --plugin a Python file.")
    try:
        load_file(file)
    except Exception as error:
        lines = [
            each.lineno for each in traceback.extract_tb(error.__traceback__) if each.filename == str(file.resolve())
        ]
        line = f", line {lines[-1]}" if lines else ""
        raise InputError(f"The plugin {file}{line} failed: {type(error).__name__}: {shown(error, 300)}") from error


def load_installed() -> None:
    """An entry point names a module that registers as it is imported, or a function that does."""
    waiting = _entry_points()
    while waiting:
        entry = waiting.pop(0)  # first, since a plugin may itself look a method up
        try:
            if callable(found := entry.load()):
                found()
        except Exception as error:
            # One broken package must not stop the commands that have no need of it.
            logging.getLogger("evagg").warning(
                f"The installed plugin {entry.name} failed, and is left out: {shown(repr(error), 300)}"
            )


@cache
def _entry_points() -> list[metadata.EntryPoint]:
    return list(metadata.entry_points(group=ENTRY_POINTS))
