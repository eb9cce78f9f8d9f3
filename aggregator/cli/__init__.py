"""The `evagg` command: arguments in, text out."""

import atexit
import gc


def main() -> None:
    from .commands import app

    atexit.register(gc.freeze)  # a last search for garbage takes half a second, and frees what the system would
    app(prog_name="evagg")
