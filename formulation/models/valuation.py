"""One car whose need is not known. It is offered one *chunk*, a period's energy, after another until full or gone.

Nothing else is ever seen of it, so its state is the time and the number of chunks that it has taken, and the best
policy is a longest path through those states. The controller finds it by a backward pass.
"""

from functools import cache

from ..algebra import Dimension, Parameter, Variable
from ..model import Constraint, Model

PERIOD, CHUNK = Dimension("period", "t"), Dimension("chunk", "k")
STATES = (PERIOD, CHUNK)

gain = Parameter("gain_per_kwh", "g", (PERIOD,), "The chance that the car is here, times a kWh's worth less its price")
chunk_kwh = Parameter("chunk_kwh", "w", (CHUNK,), "Expected energy of the chunk, which falls as it may be full; then 0")
is_start = Parameter("is_start", "a", STATES, "1 in the first period, with no chunk taken")
is_later = Parameter("is_later", r"\phi", (PERIOD,), "0 in the first period, else 1")
is_further = Parameter("is_further", r"\psi", (CHUNK,), "0 for the first chunk, else 1")

offers = Variable("offers", "x", STATES, "1 where the car is offered its next chunk", lower=0)
waits = Variable("waits", "y", STATES, "1 where it waits", lower=0)


@cache
def valuation() -> Model:
    arriving = is_later * (waits + is_further * offers.shift(CHUNK)).shift(PERIOD) + is_start
    path = Constraint("path", "From each state that it reaches, the car charges or waits.", offers + waits == arriving)
    return Model("valuation", STATES, (offers, waits), -(gain * chunk_kwh * offers).sum(), (path,))
