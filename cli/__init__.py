"""The `evagg` command: arguments in, text out."""


def main() -> None:
    from .commands import app

    app(prog_name="evagg")
