"""Dispatch every quarter-hour against simulated charge points, over WebSockets on loopback."""

import asyncio
from collections import Counter
from contextlib import suppress
from random import Random
from typing import NamedTuple

import pandas as pd
import websockets

from .backend import Backend
from .site import Site
from .stations import Station

FULL_WITHIN_KWH = 0.25


class Outcome(NamedTuple):
    site: Site
    counts: Counter
    visits: list

    @property
    def fullest(self):
        return self.site.fullest

    @property
    def stayed(self):
        return [visit for visit in self.visits if visit.lacked_kwh is not None]

    @property
    def short(self):
        return [visit for visit in self.stayed if visit.lacked_kwh > FULL_WITHIN_KWH]

    @property
    def avoidable(self):
        """Short, though it had half an hour to spare at the power that it draws."""
        spare_hours = ((v, (v.says - v.arrives) / 3600 - v.need_kwh / (v.max_kw * v.appetite)) for v in self.short)
        return [visit for visit, hours in spare_hours if hours > 0.5]

    @property
    def unexplained(self):
        """Short, though the last run did not name it, its request went through, and it drew what it was offered."""
        silent = (visit for visit in self.short if not visit.is_named and not visit.was_refused)
        return [visit for visit in silent if visit.lacked_kwh - visit.spurned_kwh > FULL_WITHIN_KWH]


def disturb(visits, trouble, random):
    """Early and late departures and weak appetites. Nobody stays until the next car comes to the same socket."""
    for number, visit in enumerate(visits, 1):
        chance, stay = random.random(), (visit.says - visit.arrives) // 60
        if chance < trouble.early:
            visit.leaves = visit.says - 60 * random.randint(1, max(stay // 3, 1))
        elif chance > 1 - trouble.late:
            visit.leaves = visit.says + 60 * random.randint(1, 90)
        same_socket = (each for each in visits if (each.post, each.socket) == (visit.post, visit.socket))
        visit.leaves = min([visit.leaves, *(each.arrives for each in same_socket if each.arrives > visit.arrives)])
        visit.appetite, visit.transaction = 0.8 if random.random() < trouble.slow else 1.0, number


def circuits_of(site):
    rows = [("site", "", site.fuses.site_amps, ""), *((f"row-{n}", "site", site.fuses.row_amps, "") for n in (0, 1))]
    rows += [(post, site.wiring(post)[0], site.fuses.post_amps, site.wiring(post)[1]) for post in site.stations]
    return pd.DataFrame(rows, columns=["name", "parent", "limit_amps", "lines"])


def simulate(visits, fuses, start, end, folder, trouble, *, seed=0, outage=(0, 0), skips=(), refusals=(), **options):
    """`options` go to `dispatch`. No run takes place during the `outage`."""
    random = Random(seed)
    disturb(visits, trouble, random)
    site = Site({post: Station(options["ocpp"]) for post in sorted({visit.post for visit in visits})}, fuses, start)
    options |= {"site_limit_kw": fuses.site_kw, "circuits": circuits_of(site) if any(fuses[1:]) else None}
    connections = {}

    async def central_system(connection):
        connections[connection.request.path.strip("/")].set_result(connection)
        await connection.wait_closed()

    async def charge_point(port, post):
        address, protocol = f"ws://127.0.0.1:{port}/{post}", f"ocpp{options['ocpp']}"
        async with websockets.connect(address, subprotocols=[protocol], proxy=None, ping_interval=None) as connection:
            with suppress(websockets.ConnectionClosedOK):
                await site.stations[post].endpoint(post, connection).start()

    async def days(backend):
        while site.now < end:
            for visit in visits:
                if visit.arrives == site.now:
                    site.plug_in(visit)
            await backend.deliver_late_requests()
            if site.now % 900 == 0:
                if site.now > start and (random.random() < trouble.missed or outage[0] <= site.now < outage[1]):
                    backend.counts["missed_runs"] += 1
                else:
                    await backend.run()
            site.pass_a_minute()
        return backend.counts

    async def everything():
        connections.update({post: asyncio.Future() for post in site.stations})
        protocols = [f"ocpp{options['ocpp']}"]
        async with websockets.serve(
            central_system, "127.0.0.1", 0, subprotocols=protocols, ping_interval=None
        ) as server:
            port = server.sockets[0].getsockname()[1]
            tasks = [asyncio.create_task(charge_point(port, post)) for post in site.stations]
            links = {post: await asyncio.wait_for(future, 60) for post, future in connections.items()}
            counts = await days(Backend(site, links, folder, options, trouble, random, skips, refusals))
            for link in links.values():
                await link.close()
            await asyncio.gather(*tasks)
        return counts

    counts = asyncio.run(everything())
    return Outcome(site, counts, visits)
