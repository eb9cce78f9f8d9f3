"""A long run on a fleet of your own: `PYTHONPATH=tests python -m dispatching.closed_loop --help`."""

import argparse
import json
import logging
import tempfile
from datetime import date, timedelta
from pathlib import Path

import pandas as pd

import evagg

from .backend import NO_TROUBLE, Trouble
from .hindsight import least_missing_kwh
from .loop import simulate
from .site import Fuses, Visit

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="With sessions.csv, fleet.csv and prices.csv, as `convert` writes them.")
parser.add_argument("--timezone", required=True)
parser.add_argument("--start", type=date.fromisoformat, required=True)
parser.add_argument("--days", type=int, default=3)
parser.add_argument("--cars", type=int, default=20, help="The busiest so many.")
parser.add_argument("--fuses", type=float, nargs="+", default=[40, 63, 40, 32], help="Site kW; site, row and post A.")
parser.add_argument("--ocpp", default="1.6")
parser.add_argument("--method", default="smart")
parser.add_argument("--v2g", action="store_true")
parser.add_argument("--departures", choices=["real", "stated"])
parser.add_argument("--calm", action="store_true", help="Inject no trouble.")
parser.add_argument("--skip", nargs="*", default=[], choices=["guard", "cuts"])
parser.add_argument("--seed", type=int, default=0)
given = parser.parse_args()
logging.getLogger("evagg").setLevel(logging.ERROR)

days = [given.start + timedelta(day) for day in range(given.days + 1)]
start, end = (int(pd.Timestamp(day, tz=given.timezone).timestamp()) for day in (days[0], days[-1]))
sessions, fleet, prices = (pd.read_csv(given.folder / f"{name}.csv") for name in ("sessions", "fleet", "prices"))
names = sorted(sessions.groupby("vehicle")["energy_kwh"].sum().nlargest(given.cars).index)
sessions, fleet = sessions[sessions["vehicle"].isin(names)], fleet[fleet["vehicle"].isin(names)]
max_kw = fleet.set_index("vehicle")["max_kw"]

visits = []
for row in sessions.itertuples():
    times = row.start, getattr(row, "stated_end", row.end), row.end
    arrives, says, leaves = (
        int(pd.Timestamp(each if isinstance(each, str) else row.end).timestamp()) for each in times
    )
    if start <= arrives < min(says, leaves) and leaves <= end:
        post, socket = divmod(names.index(row.vehicle), 2)
        rating_kw = float(max_kw[row.vehicle])
        charger = f"post-{post:02}", socket + 1, 1 if rating_kw <= 7.4 else 3, rating_kw
        # The records are rounded to quarter-hours; cars come between runs.
        early = 60 * (len(visits) * 7 % 15) * (arrives > start)
        early *= not any(each.vehicle == row.vehicle and each.leaves > arrives - early for each in visits)
        visits.append(Visit(row.vehicle, *charger, row.energy_kwh, arrives - early, says, leaves))

with tempfile.TemporaryDirectory() as scratch:
    common = {"timezone": given.timezone, "v2g": given.v2g, "departures": given.departures}
    for day in days:
        plan = {"day": day, "method": given.method, "site_limit_kw": given.fuses[0], "out": f"{scratch}/{day}"}
        evagg.plan(sessions, prices, fleet, **plan, **common)
    trouble = NO_TROUBLE if given.calm else Trouble()
    if "stated_end" in sessions:
        trouble = trouble._replace(early=0, late=0)  # the records have their own
    outcome = simulate(
        *(visits, Fuses(*given.fuses), start, end, Path(scratch), trouble),
        seed=given.seed,
        skips=given.skip,
        outage=(0, 0) if given.calm else (start + 93600, start + 100800),
        purchase=f"{scratch}/{{day}}/purchase.csv",
        prices=prices,
        history=sessions,
        ocpp=given.ocpp,
        **common,
    )

figures = {
    **outcome.counts,
    "fullest_percent": {fuse: round(100 * share, 4) for fuse, share in outcome.fullest.items()},
    "visits": len(visits),
    "needed_kwh": sum(visit.need_kwh for visit in visits),
    "stayed": len(outcome.stayed),
    "short": len(outcome.short),
    "short_kwh": sum(visit.lacked_kwh for visit in outcome.short),
    "least_possible_kwh": least_missing_kwh(outcome.site, outcome.stayed),
    "short_and_named": sum(visit.is_named for visit in outcome.short),
    "short_and_slow": sum(visit.appetite < 1 for visit in outcome.short),
    "short_with_time_to_spare": len(outcome.avoidable),
    "unexplained": len(outcome.unexplained),
    "missing_at_real_departure_kwh": sum(visit.need_kwh - visit.level_kwh for visit in visits),
    "discharged_kwh": sum(visit.exported_kwh for visit in visits),
    "lowest_level_kwh": min(visit.lowest_kwh for visit in visits),
}
print(json.dumps(figures, indent=1))
