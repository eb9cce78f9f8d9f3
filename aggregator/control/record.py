"""A step's input as JSON, so that it can be taken again."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from ..domain.purchase import Purchase
from ..domain.schedule import ChargingSchedule
from ..domain.sessions import Connectors, Sessions
from ..domain.site import Load
from .snapshot import Memory, Snapshot

_KINDS = {each.__name__: each for each in (ChargingSchedule, Connectors, Load, Memory, Purchase, Sessions, Snapshot)}


def as_json(connectors: Connectors, snapshot: Snapshot, memory: Memory) -> str:
    return json.dumps([_plain(each) for each in (connectors, snapshot, memory)], separators=(",", ":"))


def from_json(text: str) -> tuple[Connectors, Snapshot, Memory]:
    connectors, snapshot, memory = json.loads(text, object_hook=_revived)
    return connectors, snapshot, memory


def _plain(value: Any) -> Any:
    if type(value) in _KINDS.values():
        members = value._asdict() if hasattr(value, "_asdict") else vars(value)
        return {type(value).__name__: [[name, _plain(each)] for name, each in members.items()]}
    if isinstance(value, np.ndarray):
        return {"array": [value.tolist(), value.dtype.str]}
    if isinstance(value, dict):
        return {"dict": [[_plain(key), _plain(each)] for key, each in value.items()]}
    if isinstance(value, tuple):
        return {"tuple": list(map(_plain, value))}
    return value.item() if isinstance(value, np.generic) else value


def _revived(tagged: dict[str, Any]) -> Any:
    ((kind, content),) = tagged.items()
    if kind in _KINDS:
        return _KINDS[kind](**dict(content))
    return np.array(*content) if kind == "array" else dict(content) if kind == "dict" else tuple(content)
