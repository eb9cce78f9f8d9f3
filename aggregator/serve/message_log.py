"""A charger's latest messages. They are kept in memory as they were sent, and leave it only without their secrets."""

from __future__ import annotations

import json
import re
from collections import deque
from collections.abc import Iterator
from typing import Literal, NamedTuple

Sender = Literal["charger", "server"]
SHARED_CHARACTERS, MOST_CHARACTERS = 16_000_000, 400_000
"""For all chargers together, and for one."""
_LONGEST_MESSAGE, _OVERHEAD = 8_000, 150
_HEAD = re.compile(r'\s*\[\s*(?:2\s*,\s*(?:"[^"]*"|\d+)\s*,\s*"\w*"|3\s*,\s*"[^"]*"|4\s*,\s*"[^"]*"\s*,\s*"\w*")')
_TOKEN = re.compile(r'"(?P<key>[A-Za-z]{1,40})"\s*:|"(?:[^"\\]|\\.)*"?|[^\s"\[\]{},:]+')
_CARDS = {"idTag", "parentIdTag", "idToken"}
_HARMLESS = set(
    """status errorCode connectorStatus chargingState eventType triggerReason reason stoppedReason type timestamp
    currentTime interval connectorId evseId id transactionId seqNo offline meterStart meterStop measurand context format
    location phase unit multiplier chargePointVendor chargePointModel vendorName model firmwareVersion key unknownKey
    readonly name attributeStatus chargingProfileId stackLevel chargingProfilePurpose chargingProfileKind validFrom
    validTo startSchedule duration chargingRateUnit startPeriod limit numberPhases departureTime energyAmount
    evEnergyCapacity stateOfCharge fullSoC requestedMessage""".split()
)
_SETTINGS = re.compile(
    r'"(ChargeProfileMaxStackLevel|ChargingSchedule\w+|NumberOfConnectors|ProfileStackLevel|PeriodsPerSchedule|RateUnit'
    r'|MeterValue\w+|TxUpdated\w+|WebSocketPingInterval|SmartChargingCtrlr|SampledDataCtrlr|OCPPCommCtrlr)"'
)
_ADDRESS = re.compile("://|@")
_NAMED = re.compile(r'"(?:key|name)"\s*:\s*("[^"]*")')


class Message(NamedTuple):
    at: int
    sender: Sender
    text: str


class MessageLog:
    def __init__(self) -> None:
        self._messages, self._characters = deque[Message](), 0
        self.version = ""

    def add(self, at: int, sender: Sender, text: str, most_characters: int) -> None:
        self._messages.append(message := Message(at, sender, text[:_LONGEST_MESSAGE]))
        self._characters += len(message.text) + _OVERHEAD
        while self._characters > most_characters:
            self._characters -= len(self._messages.popleft().text) + _OVERHEAD

    def forget(self, card: str) -> None:
        named = re.compile(f'("(?:{"|".join(_CARDS)})"\\s*:\\s*){re.escape(json.dumps(card))}', re.IGNORECASE)
        self._messages = deque(each._replace(text=named.sub(r'\1""', each.text)) for each in self._messages)
        self._characters = sum(len(each.text) + _OVERHEAD for each in self._messages)

    def redacted(self, last: int | None = None) -> Iterator[Message]:
        """Of the messages there are now. Each card has one stand-in throughout."""
        cards: dict[str, str] = {}
        messages = list(self._messages)[-last if last else 0 :]
        return (each._replace(text=_redacted(each.text, cards)) for each in messages)


def _redacted(text: str, cards: dict[str, str]) -> str:
    """Only fields that are known to be harmless keep their values. It goes by the text, which may be broken JSON."""
    head, key = (found.group() if (found := _HEAD.match(text)) else ""), ""
    names = _NAMED.findall(text)
    are_our_settings = bool(names) and all(map(_SETTINGS.fullmatch, names))
    is_reading = '"sampledValue"' in text and not names
    is_opaque = head.endswith('"DataTransfer"') or '"data"' in text

    def replaced(token: re.Match[str]) -> str:
        nonlocal key
        if token["key"]:
            key = token["key"]
            return token.group()
        value, own = token.group(), key
        key = key if key in ("key", "unknownKey") else ""  # only these hold lists
        if own in _CARDS:
            return cards.setdefault(value.strip('"').casefold(), f'"card-{len(cards) + 1}"')
        is_value = own in ("value", "attributeValue") and (are_our_settings or (is_reading and len(value) < 24))
        is_harmless = (own in _HARMLESS or is_value) and not is_opaque and not _ADDRESS.search(value)
        return value if is_harmless or value in ("true", "false", "null") else '"*"'

    return head + _TOKEN.sub(replaced, text[len(head) :])
