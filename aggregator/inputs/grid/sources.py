"""How a configuration file says where live values come from: a meter's, or the grid operator's limit."""

from __future__ import annotations

import math
import tomllib
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import SplitResult, unquote, urlsplit

from ...errors import shown
from .keys import KW_PER_UNIT, Table

_DEVICES = Path(__file__).with_name("devices")
DEVICES = sorted(each.stem for each in _DEVICES.glob("*.toml"))
REGISTERS, BITS = ("input_register", "holding_register"), ("discrete_input", "coil")
WORDS = {"int16": 1, "uint16": 1, "int32": 2, "uint32": 2, "float32": 2, "int64": 4, "uint64": 4, "float64": 4}
AMPS_PER_UNIT = {"A": 1.0, "mA": 1e-3}
POSTED_STALE_SECONDS = 300
_PORTS = {"modbus": 502, "mqtt": 1883, "mqtts": 8883, "http": 80, "https": 443}
_EXAMPLES = {"modbus": "192.0.2.7:502", "mqtt": "mqtt://192.0.2.7/meter/power", "http": "http://192.0.2.7/status"}
_OWN_KEYS = {
    "modbus": ("unit_id", "sunspec_models", "interval_seconds"),
    "mqtt": ("username", "password"),
    "http": ("username", "password", "token", "interval_seconds"),
}


class Address(NamedTuple):
    scheme: str
    host: str
    port: int
    path: str = ""
    """With its query; or the topic."""
    username: str = ""

    @property
    def server(self) -> str:
        """Fit for a message. The path is not, since a key may stand in it."""
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Value(NamedTuple):
    """Where one number is, and what makes it kW or amperes."""

    factor: float = 1.0
    is_optional: bool = False
    is_contact: bool = False
    path: str = ""
    """Keys with dots between them. Blank for a message that is only the number."""
    unit_path: str = ""
    area: str = ""
    """One of `REGISTERS` or `BITS`."""
    address: int = 0
    type: str = "uint16"
    word_order: str = "big"
    exponent_address: int | None = None
    words: str = ""
    """All of that, for a person."""


class Source(NamedTuple):
    protocol: str
    address: Address
    values: tuple[Value, ...]
    interval_seconds: float = 1.0
    unit_id: int = 1
    sunspec_models: tuple[int, ...] = ()
    """With any, registers count from the first value of the first such model."""
    password: str = ""
    token: str = ""
    """These two only say where the secret is."""


class LiveMeter(NamedTuple):
    source: Source | None
    """None for one that is posted. Its values are the parts of the power, and then the currents."""
    includes_cars: bool
    powers: int = 1
    stale_seconds: float = POSTED_STALE_SECONDS
    frozen_seconds: float = 0.0
    highest_kw: float = math.nan


class Dimming(NamedTuple):
    """The grid operator's signal. The limits are inf where there is none."""

    source: Source
    contact_kw: tuple[float, float] | None
    """While open, and while closed. None if the value is the limit itself."""
    failsafe_kw: float
    stale_seconds: float


def read_live_meter(table: Table, *, is_a_sites: bool) -> LiveMeter | None:
    """None for a meter that is only a file."""
    table = _with_device(table)
    protocol = table.one(*_OWN_KEYS)
    own = ["includes_cars", "stale_seconds", "highest_load", *["file"] * is_a_sites]
    _only(table, protocol, own, ["device", "power", "currents", "positive", "frozen_seconds"])
    if (includes_cars := table.value("includes_cars", bool)) is None:
        table.refuse("say whether the meter counts the cars too, as includes_cars = true or false.")
    highest_kw = table.kw("highest_load")
    if not protocol:
        stale_seconds = table.number("stale_seconds", 1, 3600, POSTED_STALE_SECONDS)
        return None if "file" in table else LiveMeter(None, includes_cars, 1, stale_seconds, 0.0, highest_kw)
    sign = 1 if table.choice("positive", ("import", "export"), "import") == "import" else -1
    powers = [_value(each, protocol, KW_PER_UNIT, sign) for each in table.each("power")]
    currents = [_value(each, protocol, AMPS_PER_UNIT) for each in table.each("currents")]
    if not powers:
        table.refuse(f"say where its power is, or name its device: {', '.join(DEVICES)}.")
    if len(currents) not in (0, 3):
        table.refuse("give three, for L1, L2 and L3; or none.", "currents")
    source, frozen_seconds = _source(table, protocol, powers + currents), table.number("frozen_seconds", 0, 86400, 600)
    return LiveMeter(source, includes_cars, len(powers), _stale_seconds(table, source), frozen_seconds, highest_kw)


def read_dimming(table: Table) -> Dimming:
    if not (protocol := table.one(*_OWN_KEYS)):
        table.refuse("say where the signal is read, with modbus, mqtt or http. A limit that is posted needs no table.")
    _only(table, protocol, ["failsafe", "stale_seconds", "limit", "contact", "when_open", "when_closed"], [])
    if "failsafe" not in table:
        table.refuse('say what holds while its source is silent, as failsafe = "4.2 kW", or "none".')
    kind, position, contact_kw = table.one("contact", "limit"), table.one("when_open", "when_closed"), None
    if not kind or bool(position) != (kind == "contact"):
        table.refuse('give a contact, with when_closed or when_open = "4.2 kW"; or else where the limit is.')
    if position:
        contact_kw = _limit_kw(table, "when_open"), _limit_kw(table, "when_closed")
    source = _source(table, protocol, [_value(table.table(kind), protocol, None if position else KW_PER_UNIT)])
    return Dimming(source, contact_kw, _limit_kw(table, "failsafe"), _stale_seconds(table, source))


def address_of(text: str, protocol: str) -> Address:
    """Raises a ValueError that does not repeat the text."""
    try:
        parts = urlsplit(text.strip() if "://" in text else f"{protocol}://{text.strip()}")
        port = _PORTS[parts.scheme] if parts.port is None else parts.port
        is_sound = parts.scheme.startswith(protocol) and parts.scheme in _PORTS and port and _is_host(parts)
    except (ValueError, KeyError):
        is_sound = False
    if not is_sound or (protocol == "modbus" and (parts.path.strip("/") or parts.username)):
        raise ValueError(f'this is no address. Write it as "{_EXAMPLES[protocol]}".')
    if parts.password is not None:
        raise ValueError("a password does not belong in an address. Give it apart, as env:NAME or file:PATH.")
    path = parts.path + f"?{parts.query}" * bool(parts.query)
    if protocol == "mqtt" and {"#", "+"} & set(text):
        raise ValueError("a topic with # or + may be several. Name one.")
    path = unquote(path[1:]) if protocol == "mqtt" else path
    return Address(parts.scheme, parts.hostname or "", port, path, unquote(parts.username or ""))


def is_reference(text: str) -> bool:
    """To a secret. A relative path would depend on where the server was started."""
    kind, _, name = text.partition(":")
    return bool(name) and (kind == "env" or (kind == "file" and (name.startswith("~") or Path(name).is_absolute())))


def _is_host(parts: SplitResult) -> bool:
    name = parts.hostname or ""
    return bool(name.encode("idna")) and name.isprintable() and " " not in name


def _with_device(table: Table) -> Table:
    if "device" not in table:
        return table
    device = _device(name := table.choice("device", DEVICES))
    if table.one(*_OWN_KEYS) not in (protocols := device["protocols"]):
        table.refuse(f'give the address of the {name}, as {protocols[0]} = "{_EXAMPLES[protocols[0]]}".')
    for key, how in device.get("needs", {}).items():
        if key not in table:
            table.refuse(how)
    return table.over(device["meter"])


def _device(name: str) -> dict[str, Any]:
    return tomllib.loads((_DEVICES / f"{name}.toml").read_text(encoding="utf-8"))


def _only(table: Table, protocol: str, own: list[str], with_a_source: list[str]) -> None:
    for key in (*with_a_source, *(key for keys in _OWN_KEYS.values() for key in keys)):
        if key in table and not protocol:
            table.refuse(f"{key} needs an address. Give modbus, mqtt or http.")
        if key in table and key not in (*with_a_source, *_OWN_KEYS[protocol]):
            table.refuse(f"{protocol} has no use for {key}. Leave it out.")
    table.only(*own, *with_a_source, *_OWN_KEYS, *_OWN_KEYS.get(protocol, ()))


def _source(table: Table, protocol: str, values: list[Value]) -> Source:
    text = table.value(protocol, str)
    try:
        address = address_of(text, protocol)
    except ValueError as error:
        table.refuse(str(error), protocol)
    if protocol == "mqtt" and not address.path:
        table.refuse(f'add the topic, as in "{_EXAMPLES[protocol]}".', protocol)
    if protocol == "http" and address.path in ("", "/") and "device" in table:
        address = address._replace(path=_device(table.value("device", str)).get("path", ""))
    for key in ("password", "token"):
        if key in table and not is_reference(str(table.values[key])):
            table.refuse('keep it out of this file. Write "env:NAME", or "file:" and a whole path.', key)
    address = address._replace(username=table.value("username", str) or address.username)
    if table.one("password", "token") == "password" and not address.username:
        table.refuse("a password needs its username.")
    models = table.values.get("sunspec_models", table.values.get("sunspec-models", []))
    if not (isinstance(models, list) and all(type(each) is int for each in models)):
        table.refuse("sunspec_models must be a list of numbers, such as [203].")
    return Source(
        protocol,
        address,
        tuple(values),
        table.number("interval_seconds", 0.02, 600, 1.0),
        int(table.number("unit_id", 0, 255, 1, whole=True)),
        tuple(models),
        table.value("password", str) or "",
        table.value("token", str) or "",
    )


def _stale_seconds(table: Table, source: Source) -> float:
    usual = 60 if source.protocol == "mqtt" else max(15, 3 * source.interval_seconds)
    return table.number("stale_seconds", max(2 * source.interval_seconds, 1), 3600, usual)


def _limit_kw(table: Table, key: str) -> float:
    return math.inf if key not in table or table.value(key, object) == "none" else table.kw(key)


def _value(table: Table, protocol: str, units: dict[str, float] | None, sign: int = 1) -> Value:
    """A contact has no `units`."""
    own = [*REGISTERS, "type", "word_order", *(["exponent_register"] if units else BITS)]
    own = own if protocol == "modbus" else ["path", *["unit_path"] * (units is KW_PER_UNIT)]
    table.only(*own, *(("unit", "scale", "optional") if units else ()))
    value = _in_registers(table) if protocol == "modbus" else Value(path=table.value("path", str) or "")
    words = value.words or (f"'{shown(value.path)}'" if value.path else "the whole message")
    if units is None:
        return value._replace(is_contact=True, words=words)
    if not (scale := sign * table.number("scale", -1_000_000, 1_000_000, 1.0)):
        table.refuse("must not be zero.", "scale")
    unit_path = "" if "unit" in table else table.value("unit_path", str) or ""
    unit = f"the unit at '{shown(unit_path)}'" if unit_path else table.choice("unit", [*units])
    return value._replace(
        factor=scale * units.get(unit, 1.0),
        is_optional=bool(table.value("optional", bool)),
        unit_path=unit_path,
        words=f"{words}, in {unit}" + f", times {scale:g}" * (scale != 1),
    )


def _in_registers(table: Table) -> Value:
    if not (area := table.one(*REGISTERS, *BITS)):
        table.refuse(
            "give its input_register or holding_register, counted from 0; or a contact's discrete_input or coil."
        )
    address = int(table.number(area, 0, 65535, whole=True))
    words = f"{area.replace('_', ' ')} {address}"
    if area in BITS:
        return Value(area=area, address=address, words=words)
    kind, order = table.choice("type", [*WORDS]), table.choice("word_order", ("big", "little"), "big")
    words += f", {kind}" + f", {'high' if order == 'big' else 'low'} word first" * (WORDS[kind] > 1)
    exponent = int(table.number("exponent_register", 0, 65535, whole=True)) if "exponent_register" in table else None
    words += f", with its exponent in {exponent}" * (exponent is not None)
    return Value(area=area, address=address, type=kind, word_order=order, exponent_address=exponent, words=words)
