"""The pooled model: insure the fleet against recent days, not each vehicle against its own absence."""

from functools import cache

from ..algebra import Dimension, Parameter, Variable, maximum
from ..model import Constraint, Model
from .paper import flat, within_sites
from .symbols import PERIOD, SITE, T, fee, price, site_limit_kw, step_hours

SCENARIO = Dimension("scenario", r"\omega")
SESSION = Dimension("session", "j")
SJ, SJT = (SCENARIO, SESSION), (SCENARIO, SESSION, PERIOD)

weight = Parameter("weight", r"\pi", (SCENARIO,), "Probability of a scenario")
need_kwh = Parameter("need_kwh", "D", SJ, "Metered energy that a session needs, kWh")
window_kw = Parameter("window_kw", r"\overline{X}", SJT, "Rating inside a session's window, else 0, kW")
ceiling_kw = Parameter("ceiling_kw", r"\overline{Q}", T, "Most that the fleet could draw in any scenario, kW")
session_site = Parameter("session_site", r"\nu", (SESSION,), "The session's site; negative for none")
shortfall_price = Parameter("shortfall_price_per_kwh", r"\mu", (), "Price of energy short, per kWh")

# Without the ceiling, one negative price would make the model unbounded.
purchase_kw = Variable("purchase_kw", "q", T, "Power bought for the fleet, kW", lower=0, upper=ceiling_kw)
session_kw = Variable("session_kw", "x", SJT, "A session's power, kW", lower=0, upper=window_kw, where=window_kw)
short_kwh = Variable("short_kwh", "u", SJ, "Need that the purchase leaves unserved, kWh", lower=0)

expected_short_kwh = (weight * short_kwh).sum(*SJ)
site_kw = session_kw.sum_by(session_site, into=SITE)

# At a price of exactly zero, nothing would keep the purchase down to what the scenarios use.
_LEAST_PRICE = 1e-5
_paid = price + maximum(_LEAST_PRICE - maximum(price, -price), 0)


@cache
def pooled(*, site_limit: bool = False, sites: bool = False, fees: bool = False, products: bool = False) -> Model:
    cost = (_paid * step_hours * purchase_kw).sum() + shortfall_price * expected_short_kwh
    if fees:
        cost += (weight * fee * step_hours * session_kw).sum(*SJT)
    constraints = (
        Constraint(
            "need",
            "A session's need is served inside its window, or is short.",
            step_hours * session_kw.sum(PERIOD) + short_kwh == need_kwh,
        ),
        Constraint("pool", "A scenario's sessions share the one purchase.", session_kw.sum(SESSION) <= purchase_kw),
    )
    rows = list(constraints)
    if site_limit:
        rows.append(
            Constraint("site_limit", "The purchase stays within the fleet's limit.", purchase_kw <= site_limit_kw)
        )
    if sites:
        rows.append(within_sites("sites", "In every scenario, each site stays within its limit.", site_kw))
    if products:
        rows.append(flat(purchase_kw))
    return Model("pooled", (*SJT, SITE) if sites else SJT, (purchase_kw, session_kw, short_kwh), cost, tuple(rows))
