"""Which cells of a meter's export are import, which are export, and in what unit."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError, listed, shown
from ...formulation import Array
from ..parsing.contents import Holds, holds, is_dated, sample
from ..parsing.headers import named_column, words
from ..parsing.ledger import Ledger, RowFilter, RowStatus
from ..parsing.named import unknown_layout
from ..parsing.reading import Reading
from ..parsing.roles import column_for
from ..parsing.tables import Table
from ..parsing.vocabulary import flow_of, ideas
from ..prices.quotes import parse_unit
from ..prices.tables.reshaping import is_matrix

KW_PER_UNIT = {"w": 1e-3, "kw": 1.0, "mw": 1e3, "wh": 1e-3, "kwh": 1.0, "mwh": 1e3}
_SIGNS = {"net": 1, "import": 1, "consumption": 1, "export": -1, "generation": -1}
_PART = re.compile(
    r"(?i)\b([tlp] ?[1-6]|[abc]$|[hn]t|h[pc]|dag|nacht|day|night|normaal|dal|hoog|laag|(off )?peak|[12] 8 [1-4])\b"
)
_NAME_THEM = "Choose with --columns import=... and export=..., or add some up: import=A+B"
_MOST_LABELS = 12


class Channel(NamedTuple):
    """One series of readings."""

    site: str
    sign: int
    rows: Array
    columns: list[int]
    """They add up, as those of a day and a night tariff do."""
    unit: str

    @property
    def label(self) -> str:
        return self.unit.replace("w", "W").replace("m", "M")


def unit_in(text: str) -> str | None:
    """Not in a rate, such as `EUR/kWh`."""
    found = [word for word in words(re.sub(r"(?i)/ ?[km]?wh", "", text)) if word in KW_PER_UNIT]
    return "kw" if re.search(r"(?i)kwh ?/ ?h\b", text) else next(iter(found), None)


def is_header(cells: Sequence[str]) -> bool:
    timed = [cell for cell in cells if ideas(cell) & {"time", "period", "start", "end"}]
    amounts = [cell for cell in cells if cell not in timed and (flow_of(cell) in _SIGNS or _is_amount(cell))]
    return is_matrix(cells) or bool(timed and amounts and not any(map(is_dated, cells)))


def _is_amount(name: str) -> bool:
    return bool(unit_in(name) or ideas(name) & {"value", "amount", "energy"})


def find_channels(
    table: Table,
    times: Collection[int | None],
    given_unit: str | None,
    usual_unit: str | None,
    reading: Reading,
    ledger: Ledger,
) -> Iterator[Channel]:
    """`given_unit` is the user's, and `usual_unit` holds where nothing says one."""
    site_at = column_for(table.header, "site")
    free = [at for at in range(len(table.header)) if at not in (*times, site_at)]
    by_sign = _named(table, reading, ledger) or _by_name(table, free, ledger)
    labels = [
        at for at in free if holds(table, at) is not Holds.NOTHING and not any(at in each for each in by_sign.values())
    ]
    labels = [at for at in labels if len(table.text(at).unique()) <= _MOST_LABELS]
    said = pd.Series("", index=range(len(table.lines)))
    for at in labels:
        if holds(table, at) is Holds.TEXT or "obis" in words(table.header[at]):
            said += " | " + table.text(at).to_pandas()
    flows, units = (said.map({text: read(text) or "" for text in said.unique()}) for read in (flow_of, unit_in))
    flows = flows.replace("supply", "export" if (flows == "import").any() else "import")
    if (is_other := (flows == "other").to_numpy() & flows.isin(_SIGNS).any()).any():
        sieve = RowFilter(ledger, table.name, table.lines[is_other])
        sieve.remove(sieve.kept, "of another quantity, such as reactive power", RowStatus.SKIPPED)
    signs = flows.map(_SIGNS).fillna(_sign_in_titles(table)).astype(int)
    sites = "" if site_at is None else table.names(site_at).dictionary_decode().to_pandas()
    rows = pd.DataFrame({"site": sites, "sign": signs, "unit": units})[~is_other]
    for (site, sign_of_rows, unit_of_rows), own in rows.groupby(["site", "sign", "unit"], sort=False):
        for sign, columns in by_sign.items():
            unit = _unit(table, columns, unit_of_rows, given_unit, usual_unit)
            yield Channel(site, sign or sign_of_rows, np.isin(said.index, own.index), columns, unit)


def _named(table: Table, reading: Reading, ledger: Ledger) -> dict[int, list[int]]:
    """Only in a file that has the columns: the user may mean another meter's."""
    by_sign = {}
    for role, sign in (("import", 1), ("export", -1)):
        if name := reading.named_columns.get(role):
            parts = [name] if name in table.header else name.split("+")
            found = [at for part in parts if (at := named_column(table.header, part.strip())) is not None]
            if len(found) == len(parts):
                by_sign[sign] = found
                ledger.roles_used.add(role)
    return by_sign


def _by_name(table: Table, free: Sequence[int], ledger: Ledger) -> dict[int, list[int]]:
    """Sign 0 is for a column whose name leaves it to each row to say which way the power flows."""
    by_flow: dict[str | None, list[int]] = {}
    for at in free:
        name = table.header[at]
        is_money = name != "price" and (ideas(name) & {"price"} or parse_unit(name).currency)  # a matrix's cells
        is_else = is_money or (ideas(name) & {"id", "money", "attribute"} and not (unit_in(name) or flow_of(name)))
        if holds(table, at) in (Holds.NUMBERS, Holds.SERIALS) and not is_else:
            by_flow.setdefault(flow_of(name), []).append(at)
    if supplied := by_flow.pop("supply", None):
        by_flow.setdefault("export" if "import" in by_flow else "import", supplied)
    if "net" in by_flow and not {"import", "export"} <= by_flow.keys():
        return {0: _one_quantity(table, by_flow["net"])}
    if "import" in by_flow and "generation" in by_flow and "export" not in by_flow and "consumption" not in by_flow:
        raise InputError(f"{table.name} has import and generation, and no export. {_NAME_THEM}")
    # What crosses the meter goes before what is used and made behind it.
    if "import" in by_flow and ("export" in by_flow or "generation" not in by_flow):
        chosen = {1: by_flow["import"], -1: by_flow.get("export", [])}
    else:
        chosen = {1: by_flow.get("consumption", []), -1: by_flow.get("generation") or by_flow.get("export", [])}
    if not chosen[1]:
        plain = by_flow.get(None, [])
        amounts = [at for at in plain if _is_amount(table.header[at])]
        chosen[1 if chosen[-1] else 0] = amounts if chosen[-1] else amounts or plain
    elif not chosen[-1]:
        chosen = {0: chosen[1]}
    others = [at for at in by_flow.get(None, []) if unit_in(table.header[at]) and at not in chosen.get(0, [])]
    if others and not chosen.get(-1):
        names = listed(table.header[at] for at in others)
        if chosen.get(0) and any(_take_turns(table, chosen[0][0], at) for at in others):
            raise InputError(f"{table.name}: one of {names} may be export. {_NAME_THEM}")
        ledger.note(
            f"{table.name}: these columns are not used: {names}. For export, give --columns import=...,export=..."
        )
    if not any(chosen.values()):
        raise unknown_layout(table, "no column holds a meter's readings", _NAME_THEM)
    return {sign: _one_quantity(table, columns) for sign, columns in chosen.items() if columns}


def without_codes(table: Table) -> Table:
    """The number of the meter or of the product would pass for a reading, or for a Unix time."""

    def is_code(column: int) -> bool:
        cells = set(sample(table, column))
        return len(cells) == 1 < len(table.lines) and all(cell.isdigit() and len(cell) > 9 for cell in cells)

    site = column_for(table.header, "site")
    blank = pa.repeat("", len(table.lines))
    return replace(
        table, cells=tuple(blank if at != site and is_code(at) else cells for at, cells in enumerate(table.cells))
    )


def _take_turns(table: Table, one: int, other: int) -> bool:
    """As import and export do: as a rule, the other flows only while the one does not."""
    flows, other_flows = (pc.match_substring_regex(table.text(at), "[1-9]").to_numpy(False) for at in (one, other))
    return bool(2 * (flows & other_flows).sum() < other_flows.sum())


def _one_quantity(table: Table, columns: list[int]) -> list[int]:
    """Of the same flow in several guises, a period's own energy. Columns that differ only in their tariff add up."""

    def doubt(at: int) -> tuple[bool, bool]:
        name = table.header[at]
        is_extreme = bool({"max", "min", "maximum", "minimum"} & set(words(name)))
        return is_extreme or "meter" in ideas(name), not (unit_in(name) or "").endswith("h")

    best = [at for at in columns if doubt(at) == min(map(doubt, columns))]
    spelled = [" ".join(words(table.header[at])) for at in best]
    wholes = [at for at, name in zip(best, spelled, strict=True) if not _PART.search(name)]
    if len(wholes) == 1:
        return wholes
    if wholes or len({tuple(_PART.sub("", name).split()) for name in spelled}) > 1:
        names = listed(table.header[at] for at in best)
        raise InputError(f"{table.name} has several columns that could be the meter's: {names}. {_NAME_THEM}")
    return best


def _sign_in_titles(table: Table) -> int:
    """In a title, `export` is as a rule the making of the file."""
    flows = {flow_of(re.sub(r"(?i)export\w*", "", title)) or "" for title in table.titles} & _SIGNS.keys()
    return -1 if flows and all(_SIGNS[flow] < 0 for flow in flows) else 1


def _unit(table: Table, columns: Sequence[int], of_rows: str, given: str | None, usual: str | None) -> str:
    stated = {unit_in(table.header[at]) or of_rows for at in columns} - {""}
    if len(stated) > 1:
        raise InputError(f"{table.name}: {listed(table.header[at] for at in columns)} differ in unit. {_NAME_THEM}")
    in_titles = {unit for title in table.titles if (unit := unit_in(title))}
    # The flag may be meant for another meter's file, so what a column says of itself goes first.
    unit = next(iter(stated), None) or given or (in_titles.pop() if len(in_titles) == 1 else usual)
    if unit is None:
        raise InputError(
            f"{table.name} does not say whether '{shown(table.header[columns[0]])}' is in kW or in kWh. "
            "Give --meter-unit kW or --meter-unit kWh."
        )
    return unit.lower()
