"""Follow tutorials as a reader would, in an empty folder, with the evagg that this Python has installed.

    python tests/tutorial.py [--update] docs/tutorials/*.md

`--update` puts what each example prints into the `text` block that follows it.
"""

import io
import os
import re
import shlex
import subprocess
import sys
import tempfile
import threading
from contextlib import chdir, redirect_stdout
from pathlib import Path
from urllib.request import HTTPCookieProcessor, ProxyHandler, build_opener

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
    how = {"env": environment, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    if code.startswith("evagg serve"):
        return served(code, how)
    done = subprocess.run(["bash", "-e", "-o", "pipefail", "-c", code], **how)
    if done.returncode:
        sys.exit(f"{code}\n{done.stdout}\nIt ended with status {done.returncode}.")
    return PROGRESS.sub("", done.stdout)


def served(code, how):
    """Start it on a free port, open each page that it names, and stop it."""
    with subprocess.Popen([*shlex.split(code), "--port", "0"], **how) as server:
        watchdog, said = threading.Timer(120, server.kill), ""
        watchdog.start()
        try:
            while "Ctrl+C" not in said:
                said += server.stdout.readline() or sys.exit(f"{code}\n{said}\nIt ended before it was ready.")
            browser = build_opener(ProxyHandler({}), HTTPCookieProcessor())
            pages = [browser.open(url, timeout=30).read() for url in re.findall(r"http://127\.0\.0\.1:\S+", said)]
            if not pages or not all(b"<h1" in page for page in pages):
                sys.exit(f"{code}\n{said}\nIt serves no page.")
        finally:
            server.terminate()
            server.wait()
            watchdog.cancel()
    return re.sub(r"[\w-]{24,}", "…", re.sub(r"(?<=127\.0\.0\.1:)\d+", "8180", said))


if __name__ == "__main__":
    for page in (Path(each) for each in sys.argv[1:] if each != "--update"):
        updated = follow(page.read_text(encoding="utf-8"))
        if "--update" in sys.argv:
            page.write_text(updated, encoding="utf-8")
        print(f"{page.name} runs on Python {sys.version.split()[0]}.")
