"""`evagg.toml`: the flags that do not change from day to day."""

import os
import tomllib
from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import date, time
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from evagg.errors import InputError, shown
from evagg.inputs.grid.described import read_described
from evagg.inputs.parsing.sources import as_utf8
from evagg.options import BY_SITE, one_of, site_and_path

from .catalogue import COMMANDS
from .flags import Flag, as_keywords, flags_of

MAX_BYTES = 1_000_000
_WANTED = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}


def read_config(path: str | os.PathLike[str], command: str) -> dict[str, Any]:
    """The keywords that a configuration file gives one verb: `evagg.plan(**evagg.read_config(path, "plan"))`."""
    names = {each.verb: name for name, each in COMMANDS.items()} | {name: name for name in COMMANDS}
    if command not in names:
        raise InputError(f"There is no command '{shown(command)}'. Choose {one_of(list(COMMANDS))}.")
    return as_keywords(configured_flags(Path(path), names[command]))


def configured_flags(path: Path, command: str) -> dict[str, Any]:
    """The whole file is checked, so that a slip shows on the first run and not on the first dispatch."""
    document = _load(path)
    sites = _described_sites(document.pop("site"), path) if "site" in document else None
    keys = {name: _keys_of(name) for name in COMMANDS}
    tables = {name: table for name, table in document.items() if name in COMMANDS and isinstance(table, dict)}
    flags: dict[str, Any] = {}
    layouts: dict[str, list[str]] = {}
    for name, value in _by_name({key: value for key, value in document.items() if key not in tables}, path).items():
        takers = [each for each in (command, *COMMANDS) if name in keys[each]]
        if not takers:
            known = [key for own in keys.values() for key in own]
            raise _unknown(path, name, "", [*COMMANDS, *known] if isinstance(value, dict) else known)
        if takers[0] == command and _is_meant_for(keys[command][name], value):
            value, layouts[name] = _apart_from_layouts(value, path)
            flags[name] = _converted(keys[command][name], value, path, "")
    for owner, table in tables.items():
        for name, value in _by_name(table, path).items():
            if name not in keys[owner]:
                raise _unknown(path, name, f" in [{owner}]", keys[owner], [c for c in COMMANDS if name in keys[c]])
            value, pairs = _apart_from_layouts(value, path)
            converted = _converted(keys[owner][name], value, path, f" in [{owner}]")
            if owner == command:
                flags[name], layouts[name] = converted, pairs
    if sites and "sites" in keys[command]:
        flags["site"] = sites
    if pairs := [pair for each in layouts.values() for pair in each]:
        flags["layout"] = [*flags.get("layout", []), *pairs]
    return flags


def _described_sites(sites: Any, path: Path) -> Any:
    """Checked here, where their lines are known; and with their paths from the file's folder."""
    read_described(sites, lambda keys: f"{path}, line {_line_of(path, keys)}, {shown('.'.join(keys), 80)}")
    for table, key in (
        (table, key) for site in sites.values() for table, key in ((site, "tariff"), (site.get("meter", {}), "file"))
    ):
        if key in table:
            table[key] = str(path.parent / os.path.expanduser(table[key]))  # noqa: PTH111
    return sites


def _line_of(path: Path, keys: Sequence[str]) -> int:
    """The first by which the file has those nested keys."""
    lines = _text(path).splitlines(keepends=True)

    def has_them(count: int) -> bool:
        for stop in range(count, len(lines) + 1):  # a value may go on over several lines
            with suppress(tomllib.TOMLDecodeError):
                found: Any = tomllib.loads("".join(lines[:stop]))
                for key in keys:
                    found = found.get(key) if isinstance(found, dict) else None
                return found is not None
        return True

    return bisect_left(range(len(lines)), True, key=has_them)


def _apart_from_layouts(value: Any, path: Path) -> tuple[Any, list[str]]:
    """A file may be `{ file = "...", layout = "..." }`. The layouts come back as `FILE=LAYOUT`."""
    if isinstance(value, dict) and value.keys() == {"file", "layout"}:
        names = site_and_path(str(value["file"]))[1], str(value["layout"])
        return value["file"], ["=".join(str(path.parent / os.path.expanduser(name)) for name in names)]  # noqa: PTH111
    if not isinstance(value, dict | list):
        return value, []
    parts = [_apart_from_layouts(each, path) for each in (value.values() if isinstance(value, dict) else value)]
    plain, pairs = [each for each, _ in parts], [pair for _, own in parts for pair in own]
    return dict(zip(value, plain, strict=True)) if isinstance(value, dict) else plain, pairs


def configured_plugins(path: Path, command: str) -> list[str]:
    """Read before the other keys, which may be their dials. Only `--config` leads here, never `read_config`."""
    document, flag = _load(path), _keys_of("plan")["plugin"]
    own = document[command] if isinstance(document.get(command), dict) else {}
    return [each for table in (document, own) for each in _converted(flag, table.get("plugin", []), path, "")]


def _keys_of(command: str) -> dict[str, Flag]:
    flags = flags_of(COMMANDS[command])
    return {name: flag for name, flag in flags.items() if not flag.about.is_argument and name != "config"}


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check --config.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES // 10**6} MB. Check --config.")
    return as_utf8(str(path), content, None).decode()


def _load(path: Path) -> dict[str, Any]:
    text = _text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        cure = "Put text in quotes, and a path with \\ in 'single quotes'."
        raise InputError(f"{path} is not valid TOML: {shown(error, 120)}. {cure}") from None


def _by_name(table: Mapping[str, Any], path: Path) -> dict[str, Any]:
    values = {}
    for key, value in table.items():
        if (name := key.replace("-", "_")) in values:
            raise InputError(f"{path}: '{shown(key)}' is set twice, with - and with _. Keep one.")
        values[name] = value
    return values


def _unknown(path: Path, name: str, where: str, known: Iterable[str], takers: Iterable[str] = ()) -> InputError:
    if tables := [f"[{each}]" for each in takers]:
        cure = f"Move it above the first table, or into {one_of(tables)}."
    else:
        cure = f"The nearest is '{get_close_matches(name.lower()[:100], list(known), 1, 0)[0]}'."
    return InputError(f"{path}: there is no key '{shown(name)}'{where}. {cure}")


def _is_meant_for(flag: Flag, value: object) -> bool:
    """`out` is a folder to most commands and a file to `fetch`, so one at the top cannot be meant for both."""
    if flag.name != "out" or not isinstance(value, str):
        return True
    return value.lower().endswith(".csv") == (flag.about.metavar == "FILE")


def _converted(flag: Flag, value: Any, path: Path, where: str) -> Any:
    def single(item: Any) -> Any:
        if flag.kind is str and isinstance(item, date | time) and flag.about.metavar in ("DATE", "TIME"):
            return item.isoformat()
        is_number = type(item) in (int, float)
        if (
            flag.kind is str
            and is_number
            and (str(item) in flag.about.choices or {float, Sequence[int]} & {*flag.types})
        ):
            return str(item)
        if flag.kind is float and is_number and abs(item) < 1e300:
            return float(item)
        if type(item) is not flag.kind:
            raise InputError(f"{path}: '{flag.name}'{where} must be {_WANTED[flag.kind]}, not {shown(repr(item))}.")
        if not (flag.about.is_path and isinstance(item, str)):
            return item
        if not item or "\0" in item:
            raise InputError(f"{path}: '{flag.name}'{where} is not a path. Give one, or remove the key.")
        site, item = site_and_path(item) if flag.about.metavar == BY_SITE else ("", item)
        found = path.parent / os.path.expanduser(item)  # noqa: PTH111 (Path's own raises for ~nobody)
        return f"{site}={found}" if site else str(found)

    if isinstance(value, dict) and flag.name == "vary":
        return [f"{key}={','.join(map(str, v if isinstance(v, list) else [v]))}" for key, v in value.items()]
    if isinstance(value, dict) and flag.takes(Mapping):
        return {key: single(item) for key, item in value.items()}
    if flag.about.repeats:
        return [single(item) for item in (value if isinstance(value, list) else [value])]
    if isinstance(value, list) and not flag.about.is_path and (flag.takes(Sequence) or flag.takes(Mapping)):
        return ",".join(map(single, value))
    return single(value)
