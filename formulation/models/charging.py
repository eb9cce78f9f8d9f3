"""The charging model: who draws what and when, at least cost, under every limit.

The controller solves it in each period for the cars that are here and those that it expects. Given the truth, it is
hindsight. A stay lasts a few of the periods, so the model lists only the *cells* in which there is one: each stay's in
order, one stay after another. Limits, meters and peaks are listed as sparsely.
"""

from collections.abc import Container
from functools import cache
from typing import NamedTuple

from ..algebra import Dimension, Expression, Parameter, Variable
from ..model import Constraint, Model

NAME = "charging"

CELL, STAY = Dimension("cell", "i"), Dimension("stay", "j")
C = (CELL,)
stay_of = Parameter("stay_of", "j", C, "The cell's stay")
hours = Parameter("hours", "h", C, "Time for which the car is there, h")
max_kw = Parameter("max_kw", r"\overline{C}", C, "Charging rating, kW")
buying = Parameter("buying_per_kwh", "p", C, "Import price, and the risk that the car has left by then, per kWh")
need_kwh = Parameter("need_kwh", "N", (STAY,), "Metered energy that the car still needs, kWh")
missing_price = Parameter("missing_per_kwh", "V", (STAY,), "Worth of a kWh that the car leaves without")
charge_kw = Variable("charge_kw", "c", C, "Charging power, kW", lower=0, upper=max_kw)
missing_kwh = Variable("missing_kwh", "m", (STAY,), "Need that is not met, kWh", lower=0)

STEP = Dimension("step", "f")
step_kwh = Parameter("step_kwh", "F", (STAY, STEP), "Width of a step of what a car was promised and lacks, kWh")
step_price = Parameter("step_per_kwh", r"\nu", (STAY, STEP), "What a kWh in that step costs more; it rises with each")
lack_kwh = Variable("lack_kwh", r"\mu", (STAY, STEP), "Missing in that step, kWh", lower=0, upper=step_kwh)

at_once_kw = Parameter("at_once_kw", r"\underline{C}", C, "Power that the driver asked for at once, kW")
late_price = Parameter("late_per_kwh", "V^0", (), "Penalty on a kWh of that which has to wait")
late_kw = Variable("late_kw", "u", C, "Power asked for at once and not given, kW", lower=0, where=at_once_kw)

discharge_kw = Parameter("discharge_kw", r"\overline{D}", C, "Discharging rating, kW")
selling = Parameter("selling_per_kwh", "r", C, "What discharge earns after wear, per kWh")
loss = Parameter("level_per_kwh", r"\eta^{-2}", C, "Level lost for a kWh discharged")
follows = Parameter("follows", r"\phi", C, "0 in a stay's first cell, else 1")
lowest_kwh = Parameter("lowest_kwh", r"\underline{E}", C, "Lowest level, counted from now, kWh")
highest_kwh = Parameter("highest_kwh", r"\overline{E}", C, "Highest level: the need, kWh")
wasting_pays = Parameter("wasting_pays", r"\omega", C, "1 where prices would reward charging and discharging at once")
feed_kw = Variable("feed_kw", "d", C, "Discharging power, kW", lower=0, upper=discharge_kw, where=discharge_kw)
level_kwh = Variable("level_kwh", "e", C, "Level at the cell's end, kWh", lower=lowest_kwh, upper=highest_kwh)

LINK, SLOT = Dimension("link", "k"), Dimension("slot", "l")
cell_of = Parameter("cell_of", "i", (LINK,), "A cell that counts against a limit")
slot_of = Parameter("slot_of", "l", (LINK,), "That limit, in the cell's period")
weight = Parameter("weight", "w", (LINK,), "What a kW of the cell counts for there")
may_draw = Parameter("may_draw", "L^+", (SLOT,), "What a site, a circuit or a line leaves for charging, kW or A")
may_feed = Parameter("may_feed", "L^-", (SLOT,), "The same for discharging, kW or A")

PERIOD, TIER = Dimension("period", "t"), Dimension("tier", "g")
period_of = Parameter("period_of", "t", C, "The cell's period, where a purchase counts for it")
bought_kwh = Parameter("bought_kwh", "q", (PERIOD,), "Energy that was bought, kWh")
tier_kwh = Parameter("tier_kwh", "B", (PERIOD, TIER), "Width of a tier of the distance from the purchase, kWh")
spread = Parameter("spread_per_kwh", r"\sigma", (TIER,), "What a kWh in that tier is expected to lose")
short_kwh = Variable("short_kwh", "s^+", (PERIOD, TIER), "Beyond the purchase, kWh", lower=0, upper=tier_kwh)
unused_kwh = Variable("unused_kwh", "s^-", (PERIOD, TIER), "Left of the purchase, kWh", lower=0, upper=tier_kwh)

READING = Dimension("reading", "n")
R = (READING,)
reading_of = Parameter("reading_of", "n", C, "The cell's meter, in its period")
reading_hours = Parameter("reading_hours", "H", R, "Length of that period, h")
building_kw = Parameter("building_kw", "b", R, "The building's load less generation, kW")
export_loss = Parameter("export_loss_per_kwh", r"\delta", R, "Import price less export price, per kWh")
import_kw = Variable("import_kw", "x^+", R, "Import at the meter, kW", lower=0)
export_kw = Variable("export_kw", "x^-", R, "Export at the meter, kW", lower=0)

PART, INTERVAL = Dimension("part", "a"), Dimension("interval", "z")
CANDIDATE, CHARGE = Dimension("candidate", "y"), Dimension("charge", "o")
part_reading = Parameter("part_reading", "n", (PART,), "A reading that counts toward a peak charge")
interval_of = Parameter("interval_of", "z", (PART,), "The charge's interval in which it lies")
part_share = Parameter("part_share", r"\theta", (PART,), "Its share of the interval, times the window's weight")
paid_kw = Parameter("paid_kw", r"\hat{x}", (INTERVAL,), "Import of an interval that is past, or expected anyway, kW")
candidate_of = Parameter("candidate_of", "y", (INTERVAL,), "The interval itself, or its day if one a day counts")
charge_of = Parameter("charge_of", "o", (CANDIDATE,), "The peak charge and billing period that it belongs to")
count = Parameter("count", "K", (CHARGE,), "How many of the highest candidates are averaged")
threshold_kw = Parameter("threshold_kw", "T", (CHARGE,), "Peak that costs nothing more, kW")
peak_price = Parameter("peak_price_per_kw", r"\pi", (CHARGE,), "Price of the peak, per kW")
cut_kw = Variable("cut_kw", r"\tau", (CHARGE,), "The lowest of the candidates that count, kW", lower=0)
excess_kw = Variable("excess_kw", r"\epsilon", (CANDIDATE,), "A candidate's height above that, kW", lower=0)
billed_kw = Variable("billed_kw", "P", (CHARGE,), "Peak above the threshold, kW", lower=0)


class Parts(NamedTuple):
    """What a case has beside needs and prices. The model is no larger than it must be, since it is solved so often."""

    fairness: bool = False
    at_once: bool = False
    discharge: bool = False
    limits: bool = False
    purchase: bool = False
    meters: bool = False
    peaks: bool = False

    @classmethod
    def of(cls, data: Container[object]) -> "Parts":
        signs = (step_kwh, at_once_kw, discharge_kw, may_draw, bought_kwh, building_kw, peak_price)
        return cls(*(each.name in data for each in signs))


class _Part(NamedTuple):
    dims: tuple[Dimension, ...]
    variables: tuple[Variable, ...]
    cost: Expression | float
    rows: tuple[Constraint, ...]


@cache
def charging(parts: Parts) -> Model:
    net_kw = charge_kw - feed_kw if parts.discharge else charge_kw
    gain_kw = charge_kw - loss * feed_kw if parts.discharge else charge_kw
    optional = (
        _fairness(),
        _at_once(),
        _discharge(gain_kw),
        _limits(parts),
        _purchase(net_kw),
        _meters(net_kw),
        _peaks(),
    )
    needs = _needs(gain_kw)
    others = [part for part, is_there in zip(optional, parts, strict=True) if is_there]
    return Model(
        NAME,
        sum((part.dims for part in others), needs.dims),
        sum((part.variables for part in others), needs.variables),
        sum((part.cost for part in others), needs.cost),  # type: ignore[arg-type]
        sum((part.rows for part in others), needs.rows),
    )


def _needs(gain_kw: Expression) -> _Part:
    served = (hours * gain_kw).sum_by(stay_of, into=STAY) + missing_kwh == need_kwh
    cost = (buying * hours * charge_kw).sum() + (missing_price * missing_kwh).sum()
    row = Constraint("need", "Each car gets its need, or leaves without some of it.", served, priced=True)
    return _Part((CELL, STAY), (charge_kw, missing_kwh), cost, (row,))


def _fairness() -> _Part:
    stepped = missing_kwh <= lack_kwh.sum(STEP)
    row = Constraint("steps", "Each further kWh that a car lacks costs more, so like cars lack alike.", stepped)
    return _Part((STEP,), (lack_kwh,), (step_price * lack_kwh).sum(), (row,))


def _at_once() -> _Part:
    asked = charge_kw + late_kw >= at_once_kw
    row = Constraint("at_once", "What a driver asks for at once does not wait for a price.", asked, where=at_once_kw)
    return _Part((), (late_kw,), (late_price * hours * late_kw).sum(), (row,))


def _discharge(gain_kw: Expression) -> _Part:
    level = level_kwh == follows * level_kwh.shift(CELL) + hours * gain_kw
    turns = discharge_kw * charge_kw + max_kw * feed_kw <= max_kw * discharge_kw
    rows = (
        Constraint("level", "A level starts at zero, and stays between the depth and the need.", level),
        Constraint("turns", "Charging and discharging share a period's time.", turns, where=wasting_pays),
    )
    return _Part((), (feed_kw, level_kwh), -(selling * hours * feed_kw).sum(), rows)


def _limits(parts: Parts) -> _Part:
    def load(power_kw: Expression) -> Expression:
        return (weight * power_kw.take(cell_of, along=CELL)).sum_by(slot_of, into=SLOT)

    drawing = Constraint("drawing", "Charging stays within every limit.", load(charge_kw) <= may_draw, priced=True)
    why = "So does discharging. Neither makes room for the other, since a car may leave at any moment."
    feeding = Constraint("feeding", why, load(feed_kw) <= may_feed)
    return _Part((LINK, SLOT), (), 0, (drawing, feeding) if parts.discharge else (drawing,))


def _purchase(net_kw: Expression) -> _Part:
    balance = (hours * net_kw).sum_by(period_of, into=PERIOD) - (short_kwh - unused_kwh).sum(TIER) == bought_kwh
    row = Constraint("purchase", "What is drawn off the purchase loses the spread.", balance, priced=True)
    return _Part((PERIOD, TIER), (short_kwh, unused_kwh), (spread * (short_kwh + unused_kwh)).sum(), (row,))


def _meters(net_kw: Expression) -> _Part:
    cars_kwh = (hours * net_kw).sum_by(reading_of, into=READING)
    netting = cars_kwh - reading_hours * (import_kw - export_kw) == -reading_hours * building_kw
    row = Constraint("meter", "A site's cars, building and generation net out.", netting, priced=True)
    return _Part(R, (import_kw, export_kw), (export_loss * reading_hours * export_kw).sum(), (row,))


def _peaks() -> _Part:
    """The mean of the K highest values is the least, over all cuts, of the cut plus their excess over it, by K."""
    interval_kw = (part_share * import_kw.take(part_reading, along=READING)).sum_by(interval_of, into=INTERVAL)
    height_kw = (cut_kw.take(charge_of, along=CHARGE) + excess_kw).take(candidate_of, along=CANDIDATE)
    mean_kw = cut_kw + excess_kw.sum_by(charge_of, into=CHARGE) / count
    rows = (
        Constraint("height", "A candidate is as high as its highest interval.", interval_kw + paid_kw <= height_kw),
        Constraint("peak", "The mean of the highest candidates is billed.", billed_kw >= mean_kw - threshold_kw),
    )
    return _Part(
        (PART, INTERVAL, CANDIDATE, CHARGE), (cut_kw, excess_kw, billed_kw), (peak_price * billed_kw).sum(), rows
    )
