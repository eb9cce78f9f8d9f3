"""The columns that the user has named with --columns. Each role serves, or is refused."""

from __future__ import annotations

from collections.abc import Sequence

from ...errors import InputError, listed
from .headers import named_column
from .ledger import Ledger
from .reading import DATE_ROLES, FILE_ROLES, Reading
from .tables import Table


def named_positions(header: Sequence[str], reading: Reading, roles: Sequence[str]) -> dict[str, int] | None:
    """None unless the header has them all. A date's role may be meant for the run's other files."""
    found = {role: named_column(header, name) for role, name in reading.named_columns.items()}
    if any(found[role] is None for role in roles if role in found):
        return None
    return {role: at for role, at in found.items() if at is not None and role in (*roles, *DATE_ROLES)}


def require_named(table: Table, reading: Reading, roles: Sequence[str], ledger: Ledger) -> dict[str, int]:
    found = named_positions(table.header, reading, roles)
    if found is None:
        names = [name for role, name in reading.named_columns.items() if role in roles]
        missing = [name for name in names if named_column(table.header, name) is None]
        raise unknown_layout(table, f"there is no column {listed(missing)}", "Mend --columns.")
    ledger.roles_used |= found.keys()
    return found


def unknown_layout(table: Table, problem: str, cure: str) -> InputError:
    if len(table.header) == 1:
        cure = "Only one was found. Separate them with commas, semicolons or tabs; spaces do only if no cell is blank."
    elif 2 * table.overlong.sum() > len(table.lines):
        cure = "The rows have more cells than that. Name every column, and put quotes round decimal commas."
    if "" in table.header:
        cure += " One without a name goes by its place, as in 'column 1'."
    if not "".join(table.header).isascii():
        cure += " If those names look wrong, give --encoding, such as cp1250, gbk or cp949."
    return InputError(f"{table.name}: {problem}. Its columns are: {table.columns_found()}. {cure}")


def unused_roles(reading: Reading, ledgers: Sequence[Ledger], among: Sequence[str] = FILE_ROLES) -> list[str]:
    used = set().union(*(ledger.roles_used for ledger in ledgers))
    return [role for role in reading.named_columns if role in among and role not in used]


def refuse_unused(roles: Sequence[str], reading: Reading, ledgers: Sequence[Ledger]) -> None:
    if roles:
        pairs = listed(f"{role}={reading.named_columns[role]}" for role in roles)
        files = " and ".join(ledger.files() for ledger in ledgers) or "these files"
        raise InputError(f"--columns {pairs} is of no use in {files}: no such column or role is there. Leave it out.")
