"""Measure the targets, and print their table in Markdown. The exit status is 1 if any is missed."""

from __future__ import annotations

import argparse
import logging
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from ..suite import environment
from . import backtests, commands, controller, solves
from .rig import Rig
from .verdicts import HEADER

GROUPS = {
    group.__name__: group
    for group in (
        *(solves.free, solves.limits, solves.own_rows, solves.discharge),
        *(solves.general, solves.linopy, solves.pulp, solves.scaling),
        *(backtests.smart, backtests.pooled, backtests.paper, commands.commands),
        *(controller.control, controller.dispatching),
    )
}


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m evagg.bench.targets", description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"{', '.join(GROUPS)}. Default: all.")
    parser.add_argument(
        "--real-day", metavar="CASE.json", help="A real fleet's case without limits, as `evagg plan --out` writes it."
    )
    parser.add_argument(
        "--real-fleet",
        nargs=3,
        metavar=("DIR", "TIMEZONE", "START"),
        help="Backtest `smart` and `pooled` on DIR's sessions.csv, prices.csv and fleet.csv. Default: synthetic.",
    )
    parser.add_argument("--shrink", type=int, default=1, metavar="N", help="A trial, on fleets N times smaller.")
    given = parser.parse_args(arguments)
    if not set(given.groups) <= GROUPS.keys() or given.shrink < 1:
        parser.error(f"Choose groups among {', '.join(GROUPS)}, and a --shrink of 1 or more.")

    print(environment())
    print("A trial: the verdicts are not for the targets' sizes.\n" if given.shrink > 1 else "")
    print(HEADER)
    started, verdicts = time.perf_counter(), Counter[str]()
    with tempfile.TemporaryDirectory(prefix="evagg-") as scratch:
        rig = Rig(Path(scratch), given.shrink, given.real_day, given.real_fleet)
        for name in given.groups or GROUPS:
            for target in GROUPS[name](rig):
                verdict, line = target.line()
                verdicts[verdict] += 1
                print(line, flush=True)
    counts = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.items())
    print(f"\n{counts}, in {(time.perf_counter() - started) / 60:.1f} minutes.")
    return int("MISSED" in verdicts)


if __name__ == "__main__":
    logging.getLogger("evagg").setLevel(logging.ERROR)
    sys.exit(main())
