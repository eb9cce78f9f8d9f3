"""RO-EV as a linear programme in which the worst case may remove parts of periods.

The worst case keeps the unsure periods that charge up to a threshold θ, and removes the rest. A removed period
has θ bought for nothing, so the share of a period that is removed is that power over θ. Wherever all shares are
whole, a solution is one of RO-EV. And "at most n of these periods are removed" is linear in power and θ,
so a search can make them whole with no binaries and no large coefficients.
"""

from dataclasses import replace
from functools import cache

from ..algebra import Parameter, Variable, maximum
from ..model import Constraint, Model
from . import paper
from . import symbols as s
from .extras import Extras
from .symbols import PERIOD

charge_price = Parameter("charge_price", r"\lambda^c", s.VT, "Cost of a kWh charged")
feed_price = Parameter("feed_price", r"\lambda^d", s.VT, "Cost of a kWh discharged")
pays = Parameter("pays", "p", s.VT, "1 where power may be bought beyond the threshold, and that earns money")
counted = Parameter("counted", "o", s.VT, "1 in the unsure periods of a vehicle that has one that pays")

received_kw = replace(s.charge_kw, description="Power received, kW", upper=s.max_kw, where=s.possible)
threshold_kw = Variable("threshold_kw", r"\theta", s.V, "The threshold, kW", lower=0, upper=s.max_kw)
removed_kw = Variable("removed_kw", "u", s.VT, "Power removed, up to the threshold, kW", lower=0, where=paper.unsure)
gift_kw = Variable("gift_kw", "g", s.VT, "Power removed beyond it, kW", lower=0, upper=s.max_kw, where=pays)
share = Variable("share", "y", s.VT, "Share of a period that is removed", lower=0, upper=1, where=counted)

bought_kw = received_kw + removed_kw + gift_kw
removals = paper.unsure.sum(PERIOD) - maximum(s.min_periods - s.sure.sum(PERIOD), 0)


@cache
def in_shares(extras: Extras, strict: bool, guarantees: bool) -> Model:
    cost = (charge_price * s.step_hours * bought_kw).sum() + s.penalty * paper.imbalance_kwh.sum()
    gained_kwh = paper.kept_kwh((paper.kwh_per_kw * received_kw).sum(PERIOD), extras)
    rows = (
        *paper.battery(received_kw, extras),
        *paper.discharging(s.sure, extras),
        *([Constraint("guarantee", "", gained_kwh >= paper.required_kwh(strict))] if guarantees else []),
        Constraint("threshold", "", received_kw + removed_kw <= threshold_kw, where=paper.unsure),
        Constraint("removals", "", removed_kw.sum(PERIOD) == removals * threshold_kw),
        # A gift is not in proportion to the threshold, so it needs the share itself.
        Constraint("shares", "", share.sum(PERIOD) == removals, where=counted.sum(PERIOD)),
        Constraint("gift", "", removed_kw + gift_kw <= s.max_kw * share, where=counted),
        Constraint("kept", "", threshold_kw - removed_kw <= s.max_kw * (1 - share), where=counted),
    )
    # A slack is never needed anywhere but where the energy that it stands for is taken or given.
    taken = s.drive_kwh + s.sure if extras.discharge else s.drive_kwh
    slacks = replace(s.shortfall_kwh, where=taken), replace(s.surplus_kwh, where=s.possible)
    variables = [received_kw, threshold_kw, removed_kw, gift_kw, share, s.stored_kwh, *slacks]
    if extras.discharge:
        cost += (feed_price * s.step_hours * s.feed_kw).sum()
        variables.append(s.feed_kw)
    return Model("in-shares", s.VT, tuple(variables), cost, rows)
