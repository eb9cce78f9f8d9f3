"""The replies that are the same in every version."""

from __future__ import annotations

from ...ocpp.messages import utc
from .events import Payload

HEARTBEAT_SECONDS = 300


def common_answer(action: str, now: int) -> Payload | None:
    match action:
        case "BootNotification":
            return {"status": "Accepted", "currentTime": utc(now), "interval": HEARTBEAT_SECONDS}
        case "Heartbeat":
            return {"currentTime": utc(now)}
        case "DataTransfer":
            return {"status": "UnknownVendorId"}
    return None
