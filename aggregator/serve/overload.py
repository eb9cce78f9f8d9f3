"""Sites that are over a limit although every car that can be cut has been. Only a person can help there."""

from __future__ import annotations

import numpy as np

from ..errors import listed, shown
from .load_manager import LoadManager
from .state import ServerState

_TOLERANCE = 0.5
"""In kW or amperes."""


def overloads(state: ServerState, manager: LoadManager) -> dict[str, list[str]]:
    """As entries of `ServerState.alerts`, for each site of the group."""
    now, group, found = state.clock.now(), manager.group, {}
    names = _uncut(manager, now)
    for site in group.sites:
        meter, alerts = state.meters[site], []
        connection = state.layout.grid.connections[state.layout.rows[site]]
        limit_kw = float(connection.import_limit_kw(np.array([now, now + 1]), strict=False)[0])
        if own := [name for name in names if state.site_of(state.chargers[name]) in (site, "")]:
            alerts.append(
                f"The site '{shown(site)}' may be over a limit: cars that cannot be cut may draw more than it leaves, "
                f"at {listed(own)}. Switch those chargers off, or lower the building's load."
            )
        elif meter.is_live and not meter.is_stale(now) and meter.load_kw > limit_kw + _TOLERANCE:
            alerts.append(
                f"The site '{shown(site)}' is over its limit of {limit_kw:g} kW: the building alone draws "
                f"{meter.load_kw:.1f} kW. Lower its load."
            )
        found[f"overload {site}"] = alerts
    return found


def _uncut(manager: LoadManager, now: int) -> list[str]:
    """The chargers with a car that cannot be told, behind a limit that such cars pass by themselves."""
    group = manager.group
    is_uncut = np.array(
        [
            charger.is_out_of_hand(number) or (number in charger.sessions and not manager.client_of(charger, number))
            for charger, number in group.sockets
        ],
        bool,
    )
    if not is_uncut.any():
        return []
    weights, reserved_kw = group.network.weights, np.array([each.at(now) for each in manager.reserved(now)])
    is_passed = manager.room(now) + (reserved_kw * ~is_uncut) @ weights < -_TOLERANCE
    rows = np.flatnonzero(is_uncut & (reserved_kw > 0) & (weights[:, is_passed] > 0).any(axis=1))
    return list(dict.fromkeys(group.sockets[row][0].id for row in rows))
