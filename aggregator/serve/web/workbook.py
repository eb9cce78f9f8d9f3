"""A statement as an Excel workbook, which opens alike in every language, as no CSV file does."""

from __future__ import annotations

import io
from datetime import datetime, tzinfo

from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell
from openpyxl.utils import get_column_letter

from ..statement import NO_BILLING, Statement

MEDIA_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_FIRST_WIDTH, _WIDTH = 38, 20


def workbook(statement: Statement, title: str, zone: tzinfo) -> bytes:
    """One card's is for its driver, and so leaves out the operator's cost."""

    def local(moment: int) -> datetime:
        return datetime.fromtimestamp(moment, zone).replace(tzinfo=None)

    def money(cost: object, amount: object) -> list[object]:
        return [cost, amount] if statement.card is None else [amount]

    currency = f", {statement.figures.currency}" if statement.figures else ""
    heads, book = ["kWh", *money(f"Cost{currency}", f"Amount{currency}")], Workbook(write_only=True)
    totals = [[each.what, each.energy_kwh, *money(each.cost, each.amount)] for each in statement.totals]
    basis = "Price of a kWh" if statement.price.basis == "fixed" else "By cost, and for each kWh"
    notes: list[list[object]] = [
        [],
        [basis, statement.price.per_kwh],
        ["Sessions without an amount", statement.without_amount],
        ["Counted at", local(statement.counted_at)],
        [f"Times are in {zone}."],
        [NO_BILLING],
    ]
    _add_sheet(book, "Totals", [[title, *heads], *totals, *notes])

    rows: list[list[object]] = [["Card", "Name", "Sessions", "Without an amount", *heads, "Peak share", "To pay"]]
    for card in statement.cards:
        figures = card.energy_kwh, *money(card.cost, card.amount), card.peak_share, card.to_pay
        rows.append([card.card, card.name, card.sessions, card.without_amount, *figures])
    if statement.card is None:
        _add_sheet(book, "Cards", rows)

    rows = [["Card", "Name", "Charger", "Socket", "Start", "End", "First register", "Last register", *heads, "Doubt"]]
    for each in statement.sessions:
        stay = each.charger, each.connector, local(each.started), local(each.ended)
        energies = each.first_register_kwh, each.last_register_kwh, each.energy_kwh
        rows.append([each.card, each.name, *stay, *energies, *money(each.cost, each.amount), each.doubt])
    _add_sheet(book, "Sessions", rows)
    book.save(file := io.BytesIO())
    return file.getvalue()


def _add_sheet(book: Workbook, name: str, rows: list[list[object]]) -> None:
    sheet = book.create_sheet(name)
    sheet.freeze_panes = "A2"
    for column in range(1, len(rows[0]) + 1):
        sheet.column_dimensions[get_column_letter(column)].width = _FIRST_WIDTH if column == 1 else _WIDTH

    def cell(value: object) -> object:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("?", value))
        text.data_type = "s"  # never a formula
        return text

    for row in rows:
        sheet.append([cell(each) for each in row])
