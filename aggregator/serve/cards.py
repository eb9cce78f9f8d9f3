"""Who may charge."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from datetime import date
from enum import StrEnum
from pathlib import Path

from ..errors import InputError
from .models import Card, Consent
from .request import ServeRequest
from .store import Store

_MAX_BYTES = 10_000_000
_MOST_WAITING = 200


class Standing(StrEnum):
    """Whether a card may charge, or why not."""

    ALLOWED = "may charge"
    UPSTREAM = "is up to the central system upstream"
    OBSERVED = "may charge, as all do while the server only observes"
    WAITING = "waits to be let in"
    BLOCKED = "is blocked"
    EXPIRED = "is past its last day"
    UNLISTED = "is not in the file of --cards"


class Cards(Mapping[str, Card]):
    """As in OCPP, an id's case does not count. Each is spelt as it first came."""

    def __init__(self, request: ServeRequest, store: Store, today: Callable[[], date]) -> None:
        self._cards = {each.id.casefold(): each for each in store.load(Card)}
        self._store, self._listed = store, None if request.cards is None else _read_cards(Path(request.cards))
        self._today, self._request = today, request
        self._takes_any = request.upstream is not None or request.observe or request.accept_any_card

    def __getitem__(self, name: str) -> Card:
        return self._cards[name.casefold()]

    def __iter__(self) -> Iterator[str]:
        return (each.id for each in self._cards.values())

    def __len__(self) -> int:
        return len(self._cards)

    @property
    def waiting(self) -> list[Card]:
        """For the operator's consent."""
        are_asked_for = self._listed is None and not self._takes_any
        return [each for each in self._cards.values() if are_asked_for and each.consent == Consent.WAITING]

    def standing(self, name: str) -> Standing:
        """A charger that asks for no card has decided by itself."""
        card = self.get(name) or Card(name)
        if self._request.upstream is not None:
            return Standing.UPSTREAM
        if self._listed is not None and name.casefold() not in self._listed:
            return Standing.UNLISTED
        if self._request.observe:
            return Standing.OBSERVED
        if card.consent == Consent.REFUSED:
            return Standing.BLOCKED
        if card.last_day and card.last_day < self._today().isoformat():
            return Standing.EXPIRED
        is_let_in = self._listed is not None or self._takes_any or not name or card.consent == Consent.GIVEN
        return Standing.ALLOWED if is_let_in else Standing.WAITING

    def may_charge(self, name: str) -> bool:
        return self.standing(name) in (Standing.ALLOWED, Standing.UPSTREAM, Standing.OBSERVED)

    def remove(self, card: Card) -> None:
        """Its sessions stay, without it."""
        with self._store.writing():
            self._store.write("UPDATE sessions SET card = '', departure = NULL WHERE card = ?", card.id)
            self._store.write("DELETE FROM cards WHERE id = ?", card.id)
            self._store.guard(self._cards).pop(card.id.casefold(), None)

    def known(self, name: str) -> Card:
        """It is stored, if it is new."""
        if name not in self:
            self._store.save(card := Card(name))
            self._store.guard(self._cards)[name.casefold()] = card
        return self[name]

    def presented(self, name: str) -> None:
        """A card that is turned away waits to be let in, as far as there is room."""
        if name and name not in self and not self.may_charge(name) and len(self.waiting) < _MOST_WAITING:
            self.known(name)

    def charging(self, name: str) -> str:
        """A card that has been let charge stays allowed. Gives its id as it is stored."""
        if name and self.known(name).consent == Consent.WAITING and self.may_charge(name):
            self._store.change(self[name], consent=Consent.GIVEN)
        return name and self[name].id


def _read_cards(path: Path) -> set[str]:
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise InputError(f"{path} is larger than the limit of {_MAX_BYTES // 10**6} MB. Check --cards.")
        lines = [line.strip() for line in path.read_text("utf-8-sig").splitlines()]
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check --cards.") from None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it so, with one card on each line.") from None
    # A list that is misread locks its drivers out, so a spreadsheet's columns and quotes are refused.
    for number, line in enumerate(lines, 1):
        if not line.isprintable() or set(line) & set(',;"'):
            raise InputError(f"{path}, line {number}: {line[:40]!r} is not one card. Write one on each line, unquoted.")
    if not any(lines):
        raise InputError(f"{path} lists no card, so no car could charge. Add some, or leave out --cards.")
    return {line.casefold() for line in lines if line}
