"""Replies to chargers while every site's meter is read each second: `python -m serving.benchmark_meters`, in tests/.

The meters are simulated, count the cars, and never read the same twice. They share one process, and one Modbus server.
"""

import argparse
import asyncio
import contextlib
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from random import Random

from evagg.serve.clock import Clock
from evagg.serve.demo.charge_point import SimulatedChargePoint, Visit
from evagg.serve.demo.gateway import Gateway, free_port
from serving import apart
from serving.benchmark import counts, megabytes, reply_times_ms
from serving.rig import EVENING, Rig, night_prices

HOME = Path(__file__).resolve().parents[1]


@contextlib.contextmanager
def helper(module, *arguments):
    """Gives the first line that it prints. It ends with its standard input."""
    command = [sys.executable, "-m", f"serving.{module}", *map(str, arguments)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, cwd=HOME) as process:
        yield process.stdout.readline().strip()


async def meters(mean_kw):
    gateway, random, ended = Gateway(mean_kw), Random(0), asyncio.Event()
    asyncio.get_running_loop().add_reader(sys.stdin, ended.set)
    async with gateway.serving(port := free_port()):
        print(f"127.0.0.1:{port}", flush=True)
        while not ended.is_set():
            gateway.power_kw = random.gauss(mean_kw, 1)
            await asyncio.sleep(0.5)


async def plug_in(post):
    post.plug_in(1, Visit(f"card-{post.name}", 30))
    await post.flush()


async def measure(chargers, site_count, seconds):
    rig, names = Rig(apart.SharedClock(EVENING)), [f"site-{number}" for number in range(site_count)]
    posts = [SimulatedChargePoint(f"post-{at}", ("1.6", "2.0.1")[at % 2], rig.clock.now) for at in range(chargers)]
    with helper("benchmark", "echo") as url:
        bare = [SimulatedChargePoint(each.name, each.version, rig.clock.now) for each in posts]
        for post in bare:
            await post.connect(url)
            await plug_in(post)
        floor_ms = await reply_times_ms(bare, 10)
        await asyncio.gather(*(post.disconnect() for post in bare))
    print(f"A bare echo server: median and 99th percentile {floor_ms} ms", flush=True)

    limit_kw = 8 * chargers / site_count
    with helper("benchmark_meters", "--meters", 0.3 * limit_kw) as address:
        meter = {"modbus": address, "device": "eastron-sdm630", "includes_cars": True, "currents": []}
        sites = {name: {"limit": f"{limit_kw:.0f} kW", "meter": meter, "charger": {}} for name in names}
        for at, post in enumerate(posts):
            sites[names[at % site_count]]["charger"][post.name] = {"rating": f"{post.max_kw} kW"}
        process, rig.url = await apart.start(
            prices=night_prices(), site=sites, accept_any_charger=True, tick_seconds=Clock.tick_seconds
        )
        try:
            for post in posts:
                await post.connect(rig.url)
            for post in posts:
                await plug_in(post)
            for _ in range(15):
                await asyncio.sleep(1)
                if all(car["why"] != "has just come" for car in (await rig.status())["cars"]):
                    break
            before, began, peak_mb = await counts(rig), time.monotonic(), 0
            measuring = asyncio.create_task(reply_times_ms(posts, seconds))
            while not measuring.done():
                rig.clock.moment = EVENING + int(time.monotonic() - began)
                peak_mb = max(peak_mb, sum(megabytes(process)))
                await asyncio.wait([measuring], timeout=1)
            made = {name: count - before[name] for name, count in (await counts(rig)).items()}
            ours_ms = measuring.result()
            print(f"evagg serve: {ours_ms} ms, {ours_ms[1] / floor_ms[1]:.1f} times; {peak_mb} MB; meanwhile {made}")
            print(f"Stale meters: {(await rig.alerts()).count('The meter of')}")
        finally:
            apart.stop(process)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chargers", type=int, default=1000)
    parser.add_argument("--sites", type=int, default=60)
    parser.add_argument("--seconds", type=int, default=20)
    parser.add_argument("--meters", type=float, metavar="KW", help="Only be the meters, at about so much.")
    given, most = parser.parse_args(), resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 8192), most))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        work = meters(given.meters) if given.meters else measure(given.chargers, given.sites, given.seconds)
        asyncio.run(asyncio.wait_for(work, 900))
