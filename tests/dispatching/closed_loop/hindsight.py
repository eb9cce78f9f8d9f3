"""What could have been served at best, by a linear program of its own."""

from collections import defaultdict

import numpy as np
from scipy import optimize, sparse

from .stations import VOLTS


def least_missing_kwh(site, visits):
    """Knowing every arrival, with no floor and no trouble, from the first quarter-hour of each stay."""
    cells = [(visit, start) for visit in visits for start in range(-(-visit.arrives // 900) * 900, visit.says, 900)]
    rows = defaultdict(dict)
    for column, (visit, start) in enumerate(cells):
        row, lines = site.wiring(visit.post)
        rows[visit.need_kwh, visit][column] = min(visit.says - start, 900) / 3600
        rows[site.fuses.site_kw, start][column] = 1
        for line in lines[: visit.phases]:
            for amps, name in zip(site.fuses[1:], ("", row, visit.post), strict=True):
                if amps is not None:
                    rows[amps, name, line, start][column] = 1000 / VOLTS / visit.phases
    entries = [(value, number, column) for number, row in enumerate(rows.values()) for column, value in row.items()]
    values, *places = zip(*entries, strict=True)
    hours = np.array([rows[visit.need_kwh, visit][column] for column, (visit, _) in enumerate(cells)])
    bounds = [(0, visit.max_kw) for visit, _ in cells]
    best = optimize.linprog(-hours, sparse.coo_array((values, places)), [key[0] for key in rows], bounds=bounds)
    return sum(visit.need_kwh for visit in visits) + best.fun
