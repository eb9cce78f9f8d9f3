"""A backtest in an operator's terms: the bill by part, each site's peak, and the service that drivers got."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..errors import shown
from ..scoring.backtest import Backtest, cheapest
from ..scoring.score import SHORT_KWH
from .money import compared
from .tables import ARRIVAL, HINDSIGHT, NOTICEABLE_SHARE, Table, percent, with_unit

_PARTS = {
    "energy_cost": "Energy",
    "fee_cost": "Fees",
    "peak_cost": "Peak",
    "export_forgone": "Export forgone",
    "spread_cost": "Spread",
    "wear_cost": "Wear",
}
_OF_A_SITE = ("fee_cost", "peak_cost", "export_forgone")
_HALF_A_CENT = 0.005


def has_parts(backtest: Backtest) -> bool:
    """Whether there is more on the bill than the market's energy."""
    return any(abs(row[key]) >= _HALF_A_CENT for row in _rows(backtest).values() for key in _OF_A_SITE)


def parts(backtest: Backtest) -> Table:
    rows = _rows(backtest)
    keys = [key for key in _PARTS if any(abs(row.get(key, 0)) >= _HALF_A_CENT for row in rows.values())]
    amounts = {key: _PARTS[key] for key in keys} | {"market_cost": "Total", "saving": "Saving"}
    shares = {"captured": "Captured"}
    if any(row["solar_share"] for row in rows.values()):
        shares["solar_share"] = "From the roof"
    cells = [
        (name, *(f"{row.get(key, 0):z,.2f}" for key in amounts), *(percent(row[key]) for key in shares))
        for name, row in rows.items()
    ]
    title = with_unit("What the cars add to the bill", backtest.window["currency"])
    caption = (
        "The bill with the cars, less the bill without. Export forgone is what the site's own generation would have "
        "earned, had the cars not used it, less what any discharge earned. From the roof is the share of the cars' "
        "energy that came from the site's surplus."
    )
    return Table(title, ("", *amounts.values(), *shares.values()), cells, caption=caption)


def peaks(backtest: Backtest) -> Table:
    """The highest first."""
    columns = {"arrival": ARRIVAL, **{name: name for name in backtest.methods}, "hindsight": HINDSIGHT}
    ranked = sorted(backtest.sites, key=lambda site: -site["import_peak_kw"]["arrival"])
    rows = [(shown(site["site"]), *(f"{site['import_peak_kw'][key]:z,.1f}" for key in columns)) for site in ranked]
    return Table("Each site's highest import, building and cars together, kW", ("Site", *columns.values()), rows)


def service(backtest: Backtest) -> Table:
    header = ["Method", "Missing, kWh", "Of the need", "Cars hit", "Sessions hit", f"Over {SHORT_KWH:g} kWh short"]
    header += ["Pauses a session", "Most pauses", "Ready as told"]
    rows = []
    for name, totals in backtest.methods.items():
        row = [name, f"{totals['missing_kwh']:,.1f}", f"{totals['missing_share']:.2%}"]
        row += [f"{totals['missing_vehicles']:,}", f"{totals['missing_sessions']:,}"]
        row += [percent(totals["short_sessions_share"]), f"{totals['pauses_per_session']:.1f}"]
        row += [str(totals["most_pauses"]), percent(totals["told_ready_kept_share"])]
        rows.append(row)
    return Table("What the drivers got", header, rows)


def service_words(backtest: Backtest) -> str:
    """Of the cheapest method."""
    best = cheapest(backtest.scores)[0]
    totals, served = best.totals, "every car left with its need"
    if not backtest.window["vehicles"]:
        return ""
    if totals["missing_share"] >= NOTICEABLE_SHARE:
        served = (
            f"cars left without {totals['missing_share']:.1%} of the need, and {totals['short_sessions_share']:.1%} of "
            f"sessions ended over {SHORT_KWH:g} kWh short"
        )
    elif totals["missing_sessions"]:
        served = f"cars left without {totals['missing_kwh']:,.2f} kWh in all"
    text = f"Under {best.run.method.name}, {served}."
    if totals["missing_share"] >= NOTICEABLE_SHARE:
        text += f" The worst served, {shown(totals['worst_vehicle'])}, lacked {totals['worst_missing_share']:.1%}."
    if (kept := totals["told_ready_kept_share"]) is not None and kept < 1:
        text += f" Of the cars that were told they would be ready, and stayed, {kept:.1%} were."
    if totals["most_pauses"]:
        text += f" Pauses in a session: {totals['pauses_per_session']:.1f} on average, {totals['most_pauses']} at most."
    return text


def _rows(backtest: Backtest) -> dict[str, Mapping[str, Any]]:
    """Arrival, each method from the dearest down, and hindsight."""
    facts = backtest.window
    possible = facts["arrival_cost"] - facts["hindsight_cost"]

    def mark(name: str, share: float) -> dict[str, Any]:
        own, total = facts[name], facts[f"{name}_cost"]
        return {
            **own,
            "wear_cost": total - sum(own.get(key, 0) for key in _PARTS if key != "wear_cost"),
            "market_cost": total,
            "saving": share * possible,
            "captured": share if possible > 1e-9 else None,
        }

    methods = sorted(compared(backtest).items(), key=lambda item: item[1]["saving"])
    return {ARRIVAL: mark("arrival", 0.0), **dict(methods), HINDSIGHT: mark("hindsight", 1.0)}
