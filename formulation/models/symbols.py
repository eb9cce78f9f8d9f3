"""The nomenclature of the paper's models. Parameter names are also the keys of a case file."""

from dataclasses import replace

from ..algebra import Dimension, Parameter, Variable
from ..model import Constraint
from ..worst_case import WorstCase

VEHICLE = Dimension("vehicle", "v")
PERIOD = Dimension("period", "t")
SITE = Dimension("site", "n")
WINDOW = Dimension("window", "w")
V, T, VT = (VEHICLE,), (PERIOD,), (VEHICLE, PERIOD)

step_hours = Parameter("step_hours", r"\Delta t", (), "Length of a period, h")
price = Parameter("price_per_kwh", r"\lambda", T, "Day-ahead price, per kWh")
penalty = Parameter("penalty_per_kwh", "P", (), "Penalty on a broken energy balance, per kWh")
site_limit_kw = Parameter("site_limit_kw", "L", (), "Most that the fleet may draw, kW")
limit_kw = Parameter("limit_kw", r"\overline{L}", (SITE, PERIOD), "Most that a site may draw or feed in, kW")
fee = Parameter("fee_per_kwh", "f", T, "Grid fee, per kWh charged")
wear = Parameter("wear_per_kwh", "w", (), "Wear of a battery, per kWh discharged")
continues = Parameter("continues", r"\kappa", T, "1 where a period is in the same market product as the one before")
bought_kw = Parameter("bought_kw", r"\hat{q}", T, "Power that was bought, kW")

max_kw = Parameter("max_kw", r"\overline{C}", V, "Charging rating, kW")
max_discharge_kw = Parameter("discharge_kw", r"\overline{D}", V, "Discharging rating, kW")
site_index = Parameter("site_index", r"\nu", V, "The vehicle's site; negative for none")
efficiency = Parameter("efficiency", r"\eta", V, "Share of metered energy that reaches the battery")
min_kwh = Parameter("min_kwh", r"\underline{E}", V, "Lowest charge, kWh")
max_kwh = Parameter("max_kwh", r"\overline{E}", V, "Highest charge, kWh")
initial_kwh = Parameter("initial_kwh", "E^0", V, "Charge at midnight, where it is fixed, kWh")
drive_kwh = Parameter("drive_kwh", r"\hat{\xi}", VT, "Energy used by driving, kWh")

available = Parameter("available", "a", VT, "1 where the vehicle really was plugged in")
expected = Parameter("expected", r"\hat{\alpha}", VT, "Expected availability")
sure = Parameter("lower", r"\underline{\alpha}", VT, "1 where the vehicle is sure to be plugged in")
possible = Parameter("upper", r"\overline{\alpha}", VT, "1 where the vehicle may be plugged in")
min_periods = Parameter("min_periods", "K", V, "Fewest periods in which the vehicle is plugged in")
in_window = Parameter("in_window", "W", (WINDOW, PERIOD), "1 where a period lies in a window of the day")
window_periods = Parameter("window_periods", "K", (VEHICLE, WINDOW), "Fewest plugged-in periods within a window")

charge_kw = Variable("charge_kw", "c", VT, "Charging power, kW", lower=0)
feed_kw = Variable("feed_kw", "d", VT, "Discharging power, kW", lower=0, where=max_discharge_kw)
flat_kw = Variable("flat_kw", "q", T, "Power bought in market products, kW")
stored_kwh = Variable("stored_kwh", "e", VT, "Charge at the period's end, kWh", lower=min_kwh, upper=max_kwh)
shortfall_kwh = Variable("shortfall_kwh", "s^+", VT, "Energy missing from the balance, kWh", lower=0)
surplus_kwh = Variable("surplus_kwh", "s^-", VT, "Energy too much in the balance, kWh", lower=0)

plugged = Variable("plugged", r"\alpha", VT, "Availability in the worst case", lower=0, upper=1, integer=True)
received_kw = Variable("received_kw", "z", VT, "Power received in the worst case, kW", lower=0)

kwh_per_kw = step_hours * efficiency

# The rows are totally unimodular, so the adversary gains nothing from fractions, and `possible` is its upper bound.
AVAILABILITY = WorstCase(
    {replace(plugged, upper=None, integer=False): kwh_per_kw * charge_kw},
    (
        Constraint("count", "The vehicle is plugged in often enough.", plugged.sum(PERIOD) >= min_periods),
        Constraint("sure", "It is plugged in when it is sure to be.", plugged >= sure),
        Constraint("possible", "It is away when it is sure to be.", plugged <= possible),
    ),
    per=V,
    symbols={"count": r"\zeta", "sure": r"\underline{\beta}", "possible": r"\overline{\beta}", "windows": r"\omega"},
)
"""The paper's lower level: of the availabilities that the history allows, the one that delivers least."""
count_dual, sure_dual, possible_dual = AVAILABILITY.duals
