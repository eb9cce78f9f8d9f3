"""The file that `fetch` keeps up to date. Its rows stay as they are, unless their day is fetched again."""

from __future__ import annotations

import codecs
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path

from ..clock import CENTRAL_EUROPE
from ..domain.prices import Prices
from ..errors import InputError, listed, shown
from ..inputs import InMemory, Reading, read_prices
from ..inputs.parsing.headers import key
from ..inputs.parsing.sources import SMALL_FILE_BYTES
from ..inputs.prices.zones import zone_code
from ..output import csv_chunks
from .collecting import outside

HEADER = b"start,end,price_per_kwh,currency"
_WITH_ZONE = HEADER + b",zone"


@dataclass(frozen=True, eq=False)
class PriceFile:
    path: Path
    lines: list[bytes]
    """Each with its ending."""
    prices: Prices | None

    @classmethod
    def read(cls, path: Path, timezone: str | None) -> PriceFile:
        try:
            if path.exists() and not (path.is_file() and path.stat().st_size <= SMALL_FILE_BYTES):
                raise InputError(f"{path} is not a file of prices. Give --out a file's name, such as prices.csv.")
            content = path.read_bytes() if path.exists() else b""
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check --out.") from None
        lines = [line for line in content.splitlines(keepends=True) if line.strip()] or [_WITH_ZONE + b"\n"]
        if lines[0].removeprefix(codecs.BOM_UTF8).strip().replace(b'"', b"") not in (HEADER, _WITH_ZONE):
            raise InputError(
                f"{path} does not have the columns {_WITH_ZONE.decode()}, so it was left as it is. Give another --out; "
                "`evagg convert prices` turns a price file of another layout into one that can be added to."
            )
        if len(lines) == 1:
            return cls(path, lines, None)
        return cls(path, lines, read_prices([InMemory(str(path), content)], Reading(timezone=timezone))[0])

    @property
    def names_its_zone(self) -> bool:
        """Files from before there was a column for it do not, and keep their columns."""
        return b"zone" in self.lines[0]

    def require_market(self, zone: str, currency: str) -> None:
        if self.prices is not None and self.prices.currency not in ("", currency):
            raise InputError(f"{self.path} is in {self.prices.currency}, not in {currency}. Give another --out.")
        cells = (line.split(b",")[4:] for line in self.lines[1:])
        named = {each[0].decode(errors="replace").strip().strip('"') for each in cells if each} - {""}
        if others := sorted(name for name in named if key(zone_code(name)) != key(zone)):
            raise InputError(f"{self.path} has the prices of {listed(others)}, not {shown(zone)}. Give another --out.")

    def without_days(self, days: Collection[date]) -> PriceFile:
        if not days:
            return self
        try:
            kept = [row for row in self.lines[1:] if _start(row).astimezone(CENTRAL_EUROPE).date() not in days]
        except ValueError:
            raise InputError(
                f"{self.path} has times that `fetch` did not write, so no day can be replaced. Leave out --again."
            ) from None
        return PriceFile(self.path, [self.lines[0], *kept], self.prices and outside(self.prices, days))

    def with_rows(self, added: Prices, zone: str) -> bytes:
        self.require_market(zone, added.currency)
        ending = b"\r\n" if self.lines[0].endswith(b"\r\n") else b"\n"
        table = added.to_frame().assign(zone=zone) if self.names_its_zone else added.to_frame()
        rows = [*self.lines[1:], *b"".join(csv_chunks(table)).splitlines()[1:]]
        with suppress(ValueError):  # times that were written otherwise leave the new rows at the end
            rows = sorted(rows, key=_start)
        return b"".join(line.rstrip(b"\r\n") + ending for line in (self.lines[0], *rows))


def _start(row: bytes) -> datetime:
    moment = datetime.fromisoformat(row.partition(b",")[0].decode().strip('"'))
    if moment.tzinfo is None:
        raise ValueError(row)
    return moment
