"""Follow tutorials as a reader would, in an empty folder, with the evagg that this Python has installed.

    python tests/tutorial.py [--update] docs/tutorials/*.md

`--update` puts what each example prints into the `text` block that follows it.
"""

import io
import os
import re
import subprocess
import sys
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path

EXAMPLE = re.compile(
    r'^(?P<whole>```(?P<language>sh|python)(?: title="(?P<file>[^"]*)")?\n(?P<code>.*?)^```\n)'
    r"(?P<shown>\n```text\n.*?^```\n)?",
    re.DOTALL | re.MULTILINE,
)
PROGRESS = re.compile(r"^[\d,]+ of [\d,]+ \w+\n", re.MULTILINE)


def follow(text):
    """Returns the page with today's output."""
    names = {"__name__": "tutorial"}

    def run(example):
        if example["file"]:
            Path(example["file"]).write_text(example["code"], encoding="utf-8")
        said = in_python(example["code"], names) if example["language"] == "python" else in_a_shell(example["code"])
        return f"{example['whole']}\n```text\n{said}```\n" if example["shown"] else example["whole"]

    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        updated, examples = EXAMPLE.subn(run, text)
    if not examples:
        sys.exit("The page has no example.")
    return updated


def in_python(code, names):
    with redirect_stdout(io.StringIO()) as said:
        exec(code, names)
    return said.getvalue()


def in_a_shell(code):
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    command = ["bash", "-e", "-o", "pipefail", "-c", code]
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if done.returncode:
        sys.exit(f"{code}\n{done.stdout}\nIt ended with status {done.returncode}.")
    return PROGRESS.sub("", done.stdout)


if __name__ == "__main__":
    for page in (Path(each) for each in sys.argv[1:] if each != "--update"):
        updated = follow(page.read_text(encoding="utf-8"))
        if "--update" in sys.argv:
            page.write_text(updated, encoding="utf-8")
        print(f"{page.name} runs on Python {sys.version.split()[0]}.")
