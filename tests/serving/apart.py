"""A server in a process of its own, as an operator runs it, but on a clock in a file that the test moves."""

import asyncio
import json
import mmap
import os
import subprocess
import sys
from pathlib import Path

from evagg.serve import running, smart_charging
from evagg.serve.clock import Clock
from evagg.serve.protocol import connection
from evagg.serve.request import ServeRequest

TOKEN, ZONE = "the-secret-of-these-tests", "Europe/Berlin"


class SharedClock(Clock):
    tick_seconds = 0.02

    def __init__(self, moment=None):
        if moment is not None:
            Path("clock").write_bytes(bytes(8))
        with Path("clock").open("r+b") as file:
            self._cell = memoryview(mmap.mmap(file.fileno(), 8)).cast("q")
        self.moment = moment or self.moment

    def now(self):
        return self._cell[0]

    def _set(self, moment):
        self._cell[0] = moment

    moment = property(now, _set)


async def start(*, is_impatient=False, tick_seconds=SharedClock.tick_seconds, **options):
    """The process, and its URL. It ends when its standard input does, should the test be killed."""
    options = {"database": "site.db", "port": 0, "timezone": ZONE, "accept_any_card": True, **options}
    command = [sys.executable, __file__, json.dumps([options, is_impatient, tick_seconds])]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    process = subprocess.Popen(command, **pipes, text=True, env=os.environ | {"EVAGG_TOKEN": TOKEN})
    return process, (await asyncio.to_thread(process.stdout.readline)).split()[-1].rstrip("/")


def stop(process):
    process.kill()
    process.communicate()


async def _until_the_test_ends(server, url):
    ended = asyncio.Event()
    asyncio.get_running_loop().add_reader(sys.stdin, ended.set)
    await ended.wait()


if __name__ == "__main__":
    given, is_impatient, SharedClock.tick_seconds = json.loads(sys.argv[1])
    if is_impatient:
        connection.CALL_SECONDS, smart_charging.PATIENCE_SECONDS = 0.4, 0.2
    running.run(ServeRequest(**given), SharedClock() if Path("clock").exists() else Clock(), _until_the_test_ends)
