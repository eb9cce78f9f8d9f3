"""An operator's back end: it lists the cars, runs `dispatch`, and sends the requests as docs/chargers.md says."""

import json
from collections import Counter, defaultdict
from datetime import datetime
from typing import NamedTuple

import pandas as pd

import evagg

from .site import ROUND_TRIP

COLUMNS = """vehicle energy_kwh level_kwh departure max_kw phases charge_point connector transaction power_kw
    offered_kw plugged_at control""".split()


class Trouble(NamedTuple):
    """Chances: for each request, each run, each row of a list, and each car."""

    rejected: float = 0.03
    delayed: float = 0.02
    missed: float = 0.05
    bad_row: float = 0.01
    early: float = 0.15
    late: float = 0.25
    slow: float = 0.15


NO_TROUBLE = Trouble(*[0] * len(Trouble._fields))


class Backend:
    def __init__(self, site, links, folder, options, trouble, random, skips, refusals):
        """`skips` names the steps of the sending order to leave out, and `refusals` when which post rejects all."""
        self.refusals = refusals
        self.site, self.links, self.options, self.trouble, self.random = site, links, options, trouble, random
        self.sent, self.skips, self.counts = folder / "sent.json", skips, Counter()
        self.stalled_until, self.queues, self.has_guards = defaultdict(int), defaultdict(list), "guard" in skips

    async def run(self):
        offline = set()
        while True:
            result = self.dispatch(offline)
            for post in self.links if not self.has_guards else ():
                assert await self.call(post, result["guard"])
            self.has_guards = True
            for post in self.links if result["lease"] and "lease" not in self.skips else ():
                for entry in ({"request": result["lease"]}, *result["leases"]):
                    if entry.get("charge_point", post) == post:
                        assert await self.call(post, entry["request"])
            cuts = [] if "cuts" in self.skips else result["cuts"]
            if not (failed := {address(cut) for cut in cuts if not await self.send(cut)}):
                break
            offline |= failed
            self.counts["repeated_runs"] += 1
        self.sent.write_text(json.dumps(result))
        failed = {address(profile) for profile in result["profiles"] if not await self.send(profile)}
        for visit in self.site.plugged:
            if visit.says > self.site.now:
                visit.spurned_kwh, visit.was_refused = 0.0, (visit.post, visit.socket) in failed
                visit.is_named = any(f"'{visit.vehicle}'" in line for line in result["attention"])
        self.counts["runs"] += 1

    def dispatch(self, offline):
        rows = {(visit.post, visit.socket): self.row(visit) for visit in self.site.plugged}
        for post, socket in offline:
            empty = [
                "-".join([post, str(socket)]),
                0,
                0,
                self.text(self.site.now),
                11,
                3,
                post,
                socket,
                "",
                0,
                0,
                "",
                "",
            ]
            rows.setdefault((post, socket), empty)[-1] = "offline"
        plugged = pd.DataFrame(rows.values(), columns=COLUMNS)
        return evagg.dispatch(plugged=plugged, at=self.text(self.site.now), sent=self.sent, **self.options).summary

    def row(self, visit):
        """Only what the driver said, and the charger's registers in whole Wh, and its power."""
        level_kwh = round(visit.imported_kwh, 3) - round(visit.exported_kwh, 3) / ROUND_TRIP
        is_bad = self.random.random() < self.trouble.bad_row
        self.counts["bad_rows"] += is_bad
        is_reported = self.site.now - visit.arrives >= 300  # a transaction takes a while to reach the list
        return [
            *(visit.vehicle, max(visit.need_kwh - level_kwh, 0), level_kwh, "" if is_bad else self.text(visit.says)),
            *(visit.max_kw, visit.phases, visit.post, visit.socket, str(visit.transaction) * is_reported),
            *(visit.power_kw, visit.offered_kw, self.text(visit.arrives), "yes"),
        ]

    def text(self, moment):
        return datetime.fromtimestamp(moment, self.zone).isoformat()

    @property
    def zone(self):
        return pd.Timestamp(0, tz=self.options["timezone"]).tzinfo

    async def send(self, entry):
        """Whether it was accepted in time. A late request still arrives, and those behind it in their order."""
        post, chance = entry["charge_point"], self.random.random()
        if chance < self.trouble.delayed and not self.queues[post]:
            self.stalled_until[post] = self.site.now + 60 * self.random.randint(1, 25)
        if self.stalled_until[post] > self.site.now:
            self.queues[post].append(entry["request"])
            self.counts["delayed"] += 1
            return False
        is_rejected = chance > 1 - self.trouble.rejected or (post, self.site.now) in self.refusals
        self.site.stations[post].rejects_next = is_rejected
        self.counts["rejected"] += is_rejected
        is_accepted = await self.call(post, entry["request"])
        assert is_accepted != is_rejected, entry
        return is_accepted

    async def deliver_late_requests(self):
        for post, queue in self.queues.items():
            while queue and self.stalled_until[post] <= self.site.now:
                await self.call(post, queue.pop(0))

    async def call(self, post, request):
        self.counts["requests"] += 1
        await self.links[post].send(json.dumps([2, str(self.counts["requests"]), "SetChargingProfile", request]))
        kind, _, *reply = json.loads(await self.links[post].recv())
        assert kind == 3, reply
        self.site.measure()
        return reply[0]["status"] == "Accepted"


def address(entry):
    request = entry["request"]
    return entry["charge_point"], request.get("connectorId", request.get("evseId"))
