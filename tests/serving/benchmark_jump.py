"""How soon the last cut is on the wire, when all sites' meters jump at once: `python -m serving.benchmark_jump`.

Run it with tests/ on the path. The chargers are simulated, and share the machine with the server.
"""

import argparse
import asyncio
import contextlib
import gc
import resource
import tempfile
import time

import psutil

from evagg.serve.clock import Clock
from evagg.serve.demo.charge_point import SimulatedChargePoint, Visit
from serving import apart
from serving.benchmark import megabytes
from serving.rig import EVENING, Rig, sites

RATING_KW = 11.04


class Timed(SimulatedChargePoint):
    told_at = 0.0

    def _install(self, call):
        self.told_at = time.perf_counter()
        return super()._install(call)


async def jump(rig, by_site, limit_kw, to_stop):
    """The seconds until every site fits again, beside a building that takes half of its limit."""

    def offered_kw():
        return [sum(min(post.limit_kw(1, post.now()), RATING_KW) for post in posts) for posts in by_site.values()]

    async def read(load_kw):
        rig.clock.moment += 1
        await asyncio.gather(*(rig.post("/api/meter", site=name, load_kw=load_kw) for name in by_site))

    await read(1)
    while not await rig.is_settled() or min(offered_kw()) < 0.8 * limit_kw:
        rig.clock.moment += 5
        await asyncio.sleep(1)
    gc.freeze()
    for process in to_stop:
        process.suspend()
    began = time.perf_counter()
    await read(limit_kw / 2)
    while max(offered_kw()) > limit_kw / 2 + 1e-6:
        await asyncio.sleep(0.1)
    print(f"  the last cut after {max(post.told_at for post in rig.posts) - began:.2f} s", flush=True)


async def main(chargers, count):
    rig, by_site = Rig(apart.SharedClock(EVENING)), {f"site-{number}": [] for number in range(count)}
    limit_kw = RATING_KW * (chargers // count + 2)
    process, rig.url = await apart.start(
        sites=sites(**dict.fromkeys(by_site, limit_kw)), tick_seconds=Clock.tick_seconds
    )
    try:
        for number in range(chargers):
            site = f"site-{number % count}"
            post = await rig.charger(f"post-{number}", ("1.6", "2.0.1")[number % 2], kind=Timed, site=site)
            post.plug_in(1, Visit(f"card-{number}", 60))
            await post.flush()
            by_site[site].append(post)
        for is_stopped in (False, True):
            print(f"With the planner {'stopped' if is_stopped else 'running'}, in {sum(megabytes(process))} MB:")
            await jump(rig, by_site, limit_kw, psutil.Process(process.pid).children(recursive=True) * is_stopped)
    finally:
        for planner in psutil.Process(process.pid).children(recursive=True):
            planner.kill()
        apart.stop(process)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chargers", type=int, default=1000)
    parser.add_argument("--sites", type=int, default=60)
    given, most = parser.parse_args(), resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 8192), most))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        asyncio.run(asyncio.wait_for(main(given.chargers, given.sites), 180))
