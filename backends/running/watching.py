"""No solve is silent for long: say what it is working on, and the ways out."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from .processes import caller, in_background

FIRST_WORD_SECONDS = 10.0
_GLANCES = 10  # in that time
_NAMED = 3
_NAME_WIDTH = 60


@contextmanager
def reporting_stalls(subject: Callable[[], str], advice: str) -> Iterator[None]:
    """Warn while the subject stays the same: after ten seconds, and then every thirty."""
    ended, warn = threading.Event(), caller.get().warn

    def watch() -> None:
        current, since, due = subject(), time.monotonic(), FIRST_WORD_SECONDS
        while not ended.wait(FIRST_WORD_SECONDS / _GLANCES):
            if (latest := subject()) != current:
                current, since, due = latest, time.monotonic(), FIRST_WORD_SECONDS
            elif time.monotonic() - since >= due:
                warn(f"Still {current} after {due:g} seconds. {advice}")
                due += 3 * FIRST_WORD_SECONDS

    in_background(watch)
    try:
        yield
    finally:
        ended.set()


def named(kind: str, names: Sequence[object]) -> str:
    """Such as "vehicles a, b, c and 4 more". Users' text is made fit for one line."""
    shown = ("".join(c if c.isprintable() else "?" for c in str(name)[:_NAME_WIDTH]) for name in names[:_NAMED])
    more = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return f"{kind}{'s' if len(names) > 1 else ''} {', '.join(shown)}{more}"
