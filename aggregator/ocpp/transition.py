"""From the profiles in force to the new ones, without a moment above a limit.

Two runs' profiles may each fit a limit and not fit it together, now or hours later. So each car is first cut to the
lesser of its old and new profile. While cuts are on their way, every car is within the old run; once they have all
been accepted, every car is within the new one, whatever becomes of the other requests.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..controller.shaping import run_starts
from ..domain.schedule import ChargingSchedule
from .chargers import Address, LiveChargers, address_of
from .failsafe import Lease
from .messages import Addressee, Payload, guard
from .profiles import HOLD_SECONDS, Offer, Profile, as_profiles

CUTS_FOLDER = "cuts"
GUARD_FILE, GUARDS_FOLDER = "guard.json", "guards"
LEASE_FILE, LEASES_FOLDER = "lease.json", "leases"
_EPSILON = 1e-7


@dataclass(frozen=True)
class Requests:
    """In the order of sending."""

    guard: dict[str, Any] | None = None
    cuts: tuple[Profile, ...] = ()
    profiles: tuple[Profile, ...] = ()
    allowed: Mapping[Address, ChargingSchedule] = field(default_factory=dict)
    """The most that each charger may do once the cuts are in force: what the next run starts from."""
    lease: dict[str, Any] | None = None
    guards: tuple[Profile, ...] = ()
    leases: tuple[Profile, ...] = ()
    """For single charge points or connectors. They go out after the `guard` and the `lease`, and before the cuts."""

    @property
    def by_file(self) -> dict[str, dict[str, Any]]:
        files = {each.file: each.request for each in (*self.guards, *self.leases, *self.cuts, *self.profiles)}
        defaults = {GUARD_FILE: self.guard, LEASE_FILE: self.lease}
        return {file: each for file, each in defaults.items() if each is not None} | files


def transition(
    offers: Sequence[Offer],
    cars: pd.DataFrame,
    now: int,
    chargers: LiveChargers,
    sent: Mapping[Address, ChargingSchedule],
    written: Mapping[Address, ChargingSchedule],
    lease: Lease | None,
) -> Requests:
    """`sent` is known to be in force. `written` may be, and only orders the profiles."""

    def within(offer: Offer) -> Offer:
        return offer if lease is None else lease.within(offer)

    offers = list(map(within, offers))
    silent = {address_of(car).connector_default for car in cars[cars["is_held"]].itertuples()}
    cuts = [cut for offer in offers if (cut := _cut(offer, sent.get(offer.to.address))) is not None]
    allowed = {offer.to.address: offer.schedule for offer in offers}
    in_use = {address.connector_default for address in allowed}
    for address, old in sent.items():
        if address.connector_default in silent:
            allowed.setdefault(address, old)
        elif address not in allowed:
            # A default outlives its car, and would serve the next one to come.
            if not address.transaction and any(old.since(now).kw):
                cuts.append(within(_nothing(address, chargers, now)))
            # The socket is remembered, so that its fallback goes on counting.
            if lease and address.charge_point and not (address.transaction and address.connector_default in in_use):
                allowed[address] = ChargingSchedule()
    readings_kw, before = dict(zip(cars["vehicle"], cars["reading_kw"], strict=True)), sent or written
    ordered = sorted(offers, key=lambda offer: _turn(offer, before.get(offer.to.address), readings_kw))
    # In 1.6 a connector's own default may displace connector 0's for good.
    own = [each for each in allowed if chargers.ocpp == "1.6" and not each.transaction and each not in silent]

    def defaults(addresses: list[Address], folder: str, request: Callable[[Address], Payload]) -> tuple[Profile, ...]:
        by_address = {offer.to.address: offer for offer in offers}
        named = as_profiles([by_address.get(each) or _nothing(each, chargers, now) for each in addresses], folder)
        return tuple(
            replace(each, request=request(to), energy_kwh=0.0) for each, to in zip(named, addresses, strict=True)
        )

    guards = defaults(own, GUARDS_FOLDER, lambda to: guard(chargers, now, socket=to.connector))
    requests = Requests(
        guard(chargers, now), as_profiles(cuts, CUTS_FOLDER), as_profiles(ordered), allowed, guards=guards
    )
    if lease is None:
        return requests
    own = own if lease.fits else [Address(name, 0) for name in lease.served] + own
    leases = defaults(own, LEASES_FOLDER, lambda to: lease.request(now, to.charge_point or to.vehicle, to.connector))
    return replace(requests, lease=lease.request(now), leases=leases)


def _nothing(address: Address, chargers: LiveChargers, now: int) -> Offer:
    to = Addressee(address, 0, chargers.volts, chargers.ocpp_unit.upper(), chargers)
    name = address.vehicle or f"{address.charge_point}/{address.connector}"
    return Offer(name, to, np.array([now]), np.zeros(1), now + HOLD_SECONDS)


def _cut(offer: Offer, old: ChargingSchedule | None) -> Offer | None:
    """None if the old profile never exceeds the new. Where the old is not known, the cut is a pause."""
    new, now = offer.schedule, offer.starts[0]
    if old is None:
        return replace(offer, starts=offer.starts[:1], tenths=np.zeros(1))
    starts = np.array(sorted({now, *new.since(now).starts[1:], *old.since(now).starts[1:]}))
    old_kw, new_kw = old.over(starts), new.over(starts)
    lesser_kw = np.clip(old_kw, np.minimum(new_kw, 0), np.maximum(new_kw, 0))
    if np.abs(old_kw - lesser_kw).max() < _EPSILON:
        return None
    tenths = np.sign(lesser_kw) * np.floor(np.abs(lesser_kw) / offer.to.tenth_kw + 1e-4)
    most = offer.to.chargers.max_periods
    if len(changes := run_starts(tenths)) > most:
        tenths[changes[most - 1] :] = 0
    # A discharge that counts on charging before it must not outlive a cut in that charging.
    tenths[(tenths < 0) & np.maximum.accumulate(lesser_kw < new_kw - _EPSILON)] = 0
    return replace(offer, starts=starts[starts < offer.end], tenths=tenths[starts < offer.end])


def _turn(offer: Offer, old: ChargingSchedule | None, readings_kw: dict[str, float]) -> tuple[int, float]:
    """By the present power: those that do not rise, then those that may, the least first, and then those that do."""
    new_kw = float(offer.tenths[0] * offer.to.tenth_kw)
    old_kw = float(np.nan_to_num(readings_kw[offer.vehicle]) if old is None else old.at(offer.starts[0]))
    if min(old_kw, 0) - _EPSILON <= new_kw <= max(old_kw, 0) + _EPSILON:
        return 0, abs(new_kw) - abs(old_kw)
    return 1 + (old is not None), abs(new_kw) - abs(old_kw)
