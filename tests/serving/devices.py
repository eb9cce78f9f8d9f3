"""Stand-ins for a site's devices, all on loopback, with synthetic values. The broker is a real Mosquitto."""

import asyncio
import json
import os
import shutil
import socket
import struct
import subprocess
import threading
import time
import tomllib
from contextlib import asynccontextmanager, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from evagg.serve.demo.gateway import free_port
from evagg.serve.tasks import end


def site(text):
    """From the body of `[site.yard]`."""
    return tomllib.loads(f"[site.yard]\n{text}")["site"]


def words(form, *numbers):
    packed = struct.pack(f">{form}", *numbers)
    return list(struct.unpack(f">{len(packed) // 2}H", packed))


@asynccontextmanager
async def modbus(blocks, bits=(False,)):
    """Gives its address. It refuses every register outside the `blocks`, which are by their first address."""
    port = free_port()
    tables = [[SimData(0, values=list(bits), datatype=DataType.BITS)] for _ in range(2)]
    tables += [[SimData(at, values=each, datatype=DataType.REGISTERS) for at, each in blocks.items()] for _ in range(2)]
    server = ModbusTcpServer(SimDevice(1, tuple(tables)), address=("127.0.0.1", port))
    await server.serve_forever(background=True)
    try:
        yield f"127.0.0.1:{port}"
    finally:
        await server.shutdown()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        web = self.server
        web.asked.append(self.path)
        if web.authorization not in (None, self.headers["Authorization"]):
            return self._answer(401, b"")
        return self._answer(web.status, web.reply if isinstance(web.reply, bytes) else json.dumps(web.reply).encode())

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.posted += [body] * ((status := self.server.status) == 200)
        self._answer(status, b"")

    def _answer(self, status, content):
        self.server.may_answer.wait(20)
        with suppress(OSError):
            self.send_response(status)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content)

    def log_message(self, *_):
        pass


@contextmanager
def web(reply=b"", authorization=None):
    """Answers a GET with its `reply`, and keeps what is `posted`."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.reply, server.authorization, server.status, server.asked, server.posted = (
            reply,
            authorization,
            200,
            [],
            [],
        )
        server.address, server.may_answer = f"127.0.0.1:{server.server_port}", threading.Event()
        server.may_answer.set()
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.may_answer.set()
            server.shutdown()


def _program(name):
    found = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    return found or pytest.skip("MQTT is not tested: Mosquitto is not installed.")


@contextmanager
def mosquitto(port=None, **passwords):
    """Gives its port."""
    port, users = port or free_port(), Path("mosquitto-users").resolve()
    lines = [
        f"listener {port} 127.0.0.1",
        "user root",
        f"password_file {users}" if passwords else "allow_anonymous true",
    ]
    for name, password in passwords.items():
        subprocess.run([_program("mosquitto_passwd"), "-b", "-c", users, name, password], check=True)
    Path("mosquitto.conf").write_text("\n".join(lines))
    with subprocess.Popen([_program("mosquitto"), "-c", "mosquitto.conf"], stderr=subprocess.DEVNULL) as broker:
        try:
            for _ in range(500):
                with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.01)
            yield port
        finally:
            broker.terminate()


@asynccontextmanager
async def repeating(work, seconds=0.03):
    async def repeat():
        while True:
            await work()
            await asyncio.sleep(seconds)

    task = asyncio.create_task(repeat())
    try:
        yield
    finally:
        await end([task])
