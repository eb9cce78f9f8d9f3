"""The fields of the operator's forms. A form that fails is shown again from these, with what was typed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from fastapi import Depends, Request
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ValidationError

from ...errors import shown
from ..models import MAX_SOCKETS


class Input(NamedTuple):
    label: str
    attributes: Mapping[str, object] = {}
    choices: Mapping[str, str] = {}


_NUMBER = {"type": "number", "step": "any"}
INPUTS = {
    "id": Input("Its id", {"required": "", "maxlength": 64}),
    "site": Input("Site"),
    "sockets": Input("Sockets", {"type": "number", "min": 1, "max": MAX_SOCKETS}),
    "max_kw": Input("kW of each", {**_NUMBER, "min": 1, "max": 2000}),
    "phases": Input("Phases", choices={"3": "3", "2": "2", "1": "1", "0": "DC"}),
    "password": Input("Its own password", {"type": "password", "minlength": 16, "autocomplete": "new-password"}),
    "name": Input("Name", {"maxlength": 80}),
    "priority": Input("Priority", {**_NUMBER, "min": -1000, "max": 1000}),
    "last_day": Input("Last day", {"type": "date"}),
    "basis": Input("Drivers pay", choices={"fixed": "a fixed price", "cost": "the cost"}),
    "per_kwh": Input("Price or surcharge, a kWh", {**_NUMBER, "min": 0, "required": ""}),
    "limit_kw": Input("kW for all together", {**_NUMBER, "min": 0, "required": ""}),
    "minutes": Input("For how many minutes", {"type": "number", "min": 1, "max": 10080, "required": ""}),
}
_PATTERNS = {
    "id": "Use up to 48 of the letters A to Z, digits, spaces and - _ . * = + | @, and begin with no dot",
    "month": "Write it as year and month, such as 2027-01",
}


def edited(kind: type[BaseModel]) -> Any:
    """A form without the fields that are as their `was_` twins, so that a page left open undoes nothing newer."""

    async def read(request: Request) -> BaseModel:
        form = await request.form()
        given = {name: value for name, value in form.items() if not name.startswith("was_")}
        try:
            return kind.model_validate({name: each for name, each in given.items() if each != form.get(f"was_{name}")})
        except ValidationError as error:
            raise RequestValidationError(error.errors()) from None

    return Depends(read)


def complaint(error: Mapping[str, Any], *, by_label: bool) -> str:
    """One of pydantic's errors as a sentence."""
    name = str(error["loc"][-1])
    text = _PATTERNS.get(name, error["msg"]) if error["type"] == "string_pattern_mismatch" else error["msg"]
    return f"{INPUTS[name].label if by_label and name in INPUTS else shown(name)}: {text}."
