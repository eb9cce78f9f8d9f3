"""What one server holds. Run with tests/ on the path: `python -m serving.benchmark load`, or `month`."""

import argparse
import asyncio
import contextlib
import gc
import json
import resource
import subprocess
import sys
import tempfile
import time
from random import Random

import numpy as np
import psutil
from websockets.asyncio.server import serve as listen
from websockets.exceptions import ConnectionClosed

from evagg.serve.clock import Clock
from evagg.serve.demo.charge_point import SimulatedChargePoint, Visit
from serving import apart
from serving.rig import EVENING, Rig, night_prices, sites, until

REPORT_SECONDS = 10


def megabytes(process):
    """Resident, of each of the server's processes."""
    server = psutil.Process(process.pid)
    return [round(each.memory_info().rss / 1e6) for each in (server, *server.children(recursive=True))]


async def reply_times_ms(posts, seconds):
    async def report(post, first):
        for due in np.arange(first, first + seconds, REPORT_SECONDS):
            await asyncio.sleep(due - time.perf_counter())
            post.charge(post.now(), REPORT_SECONDS)
            post.read_meters()
            began = time.perf_counter()
            await post.flush()
            assert not post.queue
            times.append(1000 * (time.perf_counter() - began))

    times, now = [], time.perf_counter() + 0.5
    gc.freeze()
    await asyncio.gather(*(report(post, now + REPORT_SECONDS * at / len(posts)) for at, post in enumerate(posts)))
    return np.percentile(times, [50, 99]).round(2).tolist()


async def echo():
    async def answer(socket):
        with contextlib.suppress(ConnectionClosed):
            async for message in socket:
                await socket.send(json.dumps([3, json.loads(message)[1], {}]))

    async with listen(answer, "127.0.0.1", 0, subprotocols=["ocpp1.6", "ocpp2.0.1"], compression=None) as server:
        print(f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}", flush=True)
        await asyncio.to_thread(sys.stdin.read)


async def load(chargers, seconds):
    """Every socket has a car. All sites are decided anew every 20 seconds, so the planner hardly rests."""
    rig, names = Rig(apart.SharedClock(EVENING)), [f"site-{number}" for number in range(20)]
    versions = [("1.6", "2.0.1")[number % 2] for number in range(chargers)]
    command = [sys.executable, "-m", "serving.benchmark", "echo"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, cwd=HOME) as bare:
        url, posts = (
            bare.stdout.readline().strip(),
            [SimulatedChargePoint("p", each, rig.clock.now) for each in versions],
        )
        for post in posts:
            await post.connect(url)
            post.plug_in(1, Visit("card", 30))
            await post.flush()
        floor_ms = await reply_times_ms(posts, seconds)
        await asyncio.gather(*(post.disconnect() for post in posts))
    print(f"A bare echo server: median and 99th percentile {floor_ms} ms", flush=True)

    limits_kw = dict.fromkeys(names, 5 * chargers // len(names))
    process, rig.url = await apart.start(
        prices=night_prices(), sites=sites(**limits_kw), tick_seconds=Clock.tick_seconds
    )
    try:
        for number, version in enumerate(versions):
            post = await rig.charger(f"post-{number}", version, site=names[number % len(names)])
            post.plug_in(1, Visit(f"card-{number}", 30))
            await post.flush()
        while not await rig.is_settled():
            await asyncio.sleep(1)
        measuring, peak_mb, tenths = asyncio.create_task(reply_times_ms(rig.posts, seconds)), 0, 0
        before = await counts(rig)
        while not measuring.done():
            rig.clock.moment += 900 * (tenths % 10 == 0) + 2
            peak_mb, tenths = max(peak_mb, sum(megabytes(process))), tenths + 1
            await asyncio.wait([measuring], timeout=2)
        made = {name: count - before[name] for name, count in (await counts(rig)).items()}
        ours_ms = measuring.result()
        print(f"evagg serve: {ours_ms} ms, {ours_ms[1] / floor_ms[1]:.1f} times; {peak_mb} MB; meanwhile {made}")
        print(await rig.alerts())
    finally:
        apart.stop(process)


async def counts(rig):
    lines = (await rig.http("GET", "/metrics"))[1].splitlines()
    wanted = ("evagg_decisions_total", "evagg_profiles_sent_total")
    return {line.split()[0]: int(float(line.split()[1])) for line in lines if line.startswith(wanted)}


async def month(cars=10):
    """The clock moves by two hours at a time. Each car stays every night."""
    rig, random = Rig(apart.SharedClock(EVENING)), Random(0)
    process, rig.url = await apart.start(prices=night_prices(), sites=sites(yard=60), lease_minutes=150)
    try:
        for number in range(cars):
            await rig.charger(f"post-{number}", ("1.6", "2.0.1")[number % 2])
        for day in range(1, 32):
            for post in rig.posts:
                post.plug_in(1, Visit(f"card-{post.name}", random.uniform(10, 30)))
            await rig.run(14 * 60, step=120)
            for post in rig.posts:
                post.unplug(1)
            await rig.run(10 * 60, step=120)
            if day in (3, 10, 17, 24, 31):
                await until(rig.is_settled)
                print(f"Day {day}: {megabytes(process)} MB", flush=True)
    finally:
        apart.stop(process)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["load", "month", "echo"])
    parser.add_argument("--chargers", type=int, default=1000)
    parser.add_argument("--seconds", type=int, default=40)
    given, HOME = parser.parse_args(), __file__.rpartition("serving")[0]
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 8192), most))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        work = {"load": lambda: load(given.chargers, given.seconds), "month": month, "echo": echo}[given.what]
        asyncio.run(asyncio.wait_for(work(), 900))
