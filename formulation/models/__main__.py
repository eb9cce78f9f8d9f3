"""Print the manual's page of equations."""

from ..latex import to_markdown
from . import Extras, deterministic, pooled, real_time, robust
from .charging import Parts, charging
from .valuation import valuation

_OPENING = """# Equations

Generated from `formulation/models/` by `make docs`. Limits, sites, fees, discharge, windows and market
products are shown here; each is part of a model only if the case has it.
"""

if __name__ == "__main__":
    everything = Extras(site_limit=True, sites=True, products=True, fee=True, discharge=True, wear=True, windows=True)
    shown = [
        deterministic(everything),
        robust(everything),
        pooled(site_limit=True, sites=True, fees=True, products=True),
        real_time(),
        charging(Parts(*[True] * len(Parts._fields))),
        valuation(),
    ]
    print(_OPENING, to_markdown(shown), sep="\n", end="")
