"""From the profiles in force to the new ones, without a moment above a limit.

Two runs' profiles may each fit a limit and not fit it together, now or hours later. So each car is first cut to the
lesser of its old and new profile. While cuts are on their way, every car is within the old run; once they have all
been accepted, every car is within the new one, whatever becomes of the other requests.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..controller.shaping import run_starts
from ..inputs.live.sent import Allowance, Sent, Slot
from .chargers import LiveChargers, slot_of
from .lease import Lease
from .ocpp import Addressee, guard
from .profiles import HOLD_SECONDS, Offer, Profile, as_profiles

CUTS_FOLDER = "cuts"
GUARD_FILE, LEASE_FILE, GUARDS_FOLDER = "guard.json", "lease.json", "guards"
_EPSILON = 1e-7


@dataclass(frozen=True)
class Requests:
    """In the order of sending."""

    guard: dict[str, Any] | None = None
    cuts: tuple[Profile, ...] = ()
    profiles: tuple[Profile, ...] = ()
    allowances: tuple[Allowance, ...] = ()
    """The most that each charger may do once the cuts are in force: what the next run starts from."""
    lease: dict[str, Any] | None = None
    guards: tuple[Profile, ...] = ()
    """For single connectors. Like the lease, they go out before the cuts."""

    @property
    def by_file(self) -> dict[str, dict[str, Any]]:
        files = {each.file: each.request for each in (*self.guards, *self.cuts, *self.profiles)}
        defaults = {GUARD_FILE: self.guard, LEASE_FILE: self.lease}
        return {file: each for file, each in defaults.items() if each is not None} | files


def hand_over(
    offers: Sequence[Offer],
    cars: pd.DataFrame,
    now: int,
    chargers: LiveChargers,
    sent: Sent,
    written: Sent,
    lease: Lease | None = None,
) -> Requests:
    """`sent` is known to be in force. `written` may be, and only orders the profiles."""
    offers = offers if lease is None else [lease.within(offer) for offer in offers]
    silent = {_connector(slot_of(car)) for car in cars[cars["is_held"]].itertuples()}
    kept = [old for slot, old in sent.allowances.items() if _connector(slot) in silent]
    cuts = [cut for offer in offers if (cut := _cut(offer, sent.allowances.get(offer.to.slot))) is not None]
    renewed = {offer.to.slot for offer in offers}
    for slot, old in sent.allowances.items():
        # A default outlives its car, and would serve the next one to come.
        is_left = not slot.transaction and slot not in renewed and _connector(slot) not in silent
        if is_left and old.at(np.maximum(old.starts, now)).any():
            to = Addressee(slot, 0, chargers.ocpp_unit.upper(), chargers)
            name = slot.vehicle or f"{slot.charge_point}/{slot.connector}"
            cuts.append(Offer(name, to, np.array([now]), np.zeros(1), now + HOLD_SECONDS))
    readings_kw = dict(zip(cars["vehicle"], cars["reading_kw"], strict=True))
    before = sent.allowances or written.allowances
    ordered = sorted(offers, key=lambda offer: _turn(offer, before.get(offer.to.slot), readings_kw))
    allowances = (*(offer.allowance for offer in offers), *(old for old in kept if old.slot not in renewed))
    lowest, above = (guard(chargers, now), None) if lease is None else lease.defaults(now)
    guards = _own_guards(offers, chargers, now)
    return Requests(lowest, as_profiles(cuts, CUTS_FOLDER), as_profiles(ordered), allowances, above, guards)


def _own_guards(offers: Sequence[Offer], chargers: LiveChargers, now: int) -> tuple[Profile, ...]:
    """In 1.6, a connector's own default may displace connector 0's for good."""
    bare = [offer for offer in offers if chargers.ocpp == "1.6" and not offer.to.slot.transaction]
    return tuple(
        replace(profile, request=guard(chargers, now, socket=offer.to.slot.connector), energy_kwh=0.0)
        for offer, profile in zip(bare, as_profiles(bare, GUARDS_FOLDER), strict=True)
    )


def _connector(slot: Slot) -> Slot:
    return slot._replace(transaction="")


def _cut(offer: Offer, old: Allowance | None) -> Offer | None:
    """None if the old profile never exceeds the new. Where the old is not known, the cut is a pause."""
    new, now = offer.allowance, offer.starts[0]
    if old is None:
        return replace(offer, starts=offer.starts[:1], tenths=np.zeros(1))
    starts = np.union1d(new.starts, old.starts[old.starts > now])
    old_kw, new_kw = old.at(starts), new.at(starts)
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


def _turn(offer: Offer, old: Allowance | None, readings_kw: dict[str, float]) -> tuple[int, float]:
    """By the present power: those that do not rise, then those that may, the least first, and then those that do."""
    new_kw = float(offer.tenths[0] * offer.to.tenth_kw)
    old_kw = float(np.nan_to_num(readings_kw[offer.vehicle]) if old is None else old.at(offer.starts[:1])[0])
    if min(old_kw, 0) - _EPSILON <= new_kw <= max(old_kw, 0) + _EPSILON:
        return 0, abs(new_kw) - abs(old_kw)
    return 1 + (old is not None), abs(new_kw) - abs(old_kw)
