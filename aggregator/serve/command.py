"""The command. It imports nothing of the extra until it runs, since every configuration file is checked against it."""

from __future__ import annotations

from importlib.util import find_spec

from ..errors import InputError
from ..options import verb
from .request import ServeRequest

_EXTRA = """aiomqtt apprise argon2 fastapi fastjsonschema httpx itsdangerous limits ocpp prometheus_client pymodbus
    python_multipart segno uvicorn websockets""".split()


@verb(ServeRequest)
def serve(request: ServeRequest) -> str:
    """Run the chargers until stopped."""
    if not all(map(find_spec, _EXTRA)):
        raise InputError("`evagg serve` needs more packages. In the checkout, run: pip install '.[serve]'")
    if request.check:
        from .check import check

        return check(request)
    if request.demo:
        from .demo.show import run_demo

        return run_demo(request)
    from .running import run

    return run(request)
