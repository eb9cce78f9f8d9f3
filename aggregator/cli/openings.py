"""How each verb's help opens: an example, and the few flags that most people need."""

from typing import NamedTuple


class Opening(NamedTuple):
    example: str = ""
    flags: tuple[str, ...] = ()


_FILES = "--history sessions.csv --prices prices.csv \\\n  --timezone Europe/Berlin"

OPENINGS = {
    "demo": Opening("evagg demo --vehicles 20 --days 7", ("vehicles", "days", "out")),
    "fetch": Opening(
        "evagg fetch --source energy-charts --zone DE-LU \\\n  --start 2025-01-01 --days 90 --out prices.csv",
        ("source", "zone", "start", "days", "out"),
    ),
    "plan": Opening(
        f"evagg plan {_FILES} --out plan",
        ("history", "prices", "timezone", "day", "site_limit_kw", "out"),
    ),
    "dispatch": Opening(
        "evagg dispatch --plugged cars.csv --prices prices.csv --contract spot \\\n"
        "  --timezone Europe/Berlin --at now --site-limit-kw 50",
        ("plugged", "at", "prices", "timezone", "contract", "purchase", "site_limit_kw", "ocpp", "out"),
    ),
    "serve": Opening(
        "evagg serve --demo\n"
        "evagg serve --database site.db --timezone Europe/Berlin --site-limit-kw 50 \\\n"
        "  --source energy-charts --zone DE-LU --prices prices.csv",
        ("demo", "database", "timezone", "prices", "source", "zone", "site_limit_kw", "host", "observe"),
    ),
    "profiles": Opening(
        "evagg profiles --schedule plan/schedule.csv --ocpp 1.6 --out profiles", ("schedule", "ocpp", "chargers", "out")
    ),
    "backtest": Opening(
        f"evagg backtest {_FILES} --out result",
        ("history", "prices", "timezone", "start", "days", "contract", "fee", "peak_price", "out"),
    ),
    "sweep": Opening(
        f"evagg sweep {_FILES} --vary site-limit-kw=20,40,80",
        ("history", "prices", "timezone", "vary", "start", "days", "out"),
    ),
    "convert": Opening("evagg convert history export.xlsx --timezone Europe/Berlin", ("timezone", "zone", "columns")),
    "solve": Opening(
        "evagg solve plan/case.json --method robust --backend pulp", ("backend", "method", "duals", "out")
    ),
    "crosscheck": Opening("evagg crosscheck plan/case.json --backend pulp,linopy", ("backend", "time_limit")),
    "export": Opening("evagg export plan/case.json --format lp", ("format",)),
    "benchmark": Opening(
        "evagg bench --vehicles 20,50 --backend linopy,pulp --out bench", ("vehicles", "case", "backend", "out")
    ),
}
