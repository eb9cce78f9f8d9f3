"""`auto`'s short cuts against the models as they are written."""

from itertools import combinations

import numpy as np
import pytest
import xarray as xr
from controller.scenes import cars_of, limit, observed, run

from evagg import backends
from evagg.controller import decide, schedule
from evagg.controller.look_ahead import as_written
from evagg.controller.valuation import best_offers, reservation_price
from evagg.formulation.models.valuation import valuation
from support import BACKENDS, near

SPREAD = 0.02


def night(seed, size, is_limited, is_bought):
    """Synthetic: twelve hours of quarter-hourly prices. The purchase is about the need, in roughly the cheap hours."""
    draw = np.random.default_rng(seed)
    kw, hours = draw.choice([3.7, 7.4, 11], size), draw.integers(8, 49, size) / 4
    cars = cars_of(*zip(kw * hours * draw.uniform(0.05, 0.4, size), kw, hours, strict=True))
    price = 0.1 + 0.04 * np.cos(np.arange(48) / 8 + draw.uniform(0, 2)) + draw.normal(0, 0.006, 48)
    shape = (price.max() - price) ** 2 * draw.uniform(0.5, 1.5, 48) * (np.arange(48) < 36)
    bought_kw = is_bought * 4 * cars.need_kwh.sum() * shape / shape.sum()
    limits = [limit(range(size), cars.need_kwh.sum() / 5)] if is_limited else []
    return observed(cars, bought_kw, price, limits, step=900, spread_per_kwh=SPREAD * is_bought)


def cost(seen, kwh):
    off_kwh = np.abs(kwh - seen.horizon.bought_kw / 4).sum()
    return kwh @ seen.horizon.meters.import_per_kwh[0] + seen.terms.spread_per_kwh * off_kwh


@pytest.mark.parametrize(
    ("size", "is_limited", "is_bought", "most"),
    [
        (20, False, False, 1e-4),
        (20, True, False, 0.01),
        (20, False, True, 0.01),
        (20, True, True, 0.01),
        pytest.param(1200, True, True, 0.01, marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("seed", range(2))
def test_auto_stays_near_the_optimum_period_by_period_and_in_one_schedule(seed, size, is_limited, is_bought, most):
    seen = night(seed, size, is_limited, is_bought)
    best = backends.solve(as_written(seen).model, as_written(seen).dataset, "highs").objective
    # A large schedule goes by the hour, and so cannot follow a purchase that jumps from quarter to quarter.
    whole = schedule(seen, 99).setpoints.energy_kwh.sum(axis=0), 0.05 if size > 1000 else most
    for kwh, bound in ((run(seen).sum(axis=1), most), whole):
        assert kwh.sum() == near(seen.cars.need_kwh.sum())
        assert -1e-3 <= cost(seen, kwh) / best - 1 <= bound  # the model's objective has the prices that break ties


@pytest.mark.parametrize("backend", BACKENDS[1:])
def test_every_backend_gives_the_cheapest_schedule_under_a_limit(backend):
    seen = observed(cars_of((6, 7, 4), (6, 7, 4)), [0] * 4, [0.2, 0.4, 0.1, 0.3], [limit([0, 1], 5)])
    found = decide(seen, backend=backend).schedule
    assert found.setpoints.power_kw.sum(axis=0).tolist() == near([5, 0, 5, 2])
    assert found.price_now.tolist() == pytest.approx([0.3, 0.3], abs=1e-3)  # 0.2, and the limit's shadow price


@pytest.mark.parametrize("seed", range(12))
def test_the_backward_pass_finds_the_best_path(seed):
    draw = np.random.default_rng(seed)
    staying, chunks = np.sort(draw.uniform(0, 1, 8))[::-1], np.sort(draw.uniform(0.1, 2, 3))[::-1]
    gain = np.append(1, staying[1:]) * (0.5 - draw.uniform(0, 0.6, 8))

    def best(periods, chunks):
        choices = (list(each) for count in range(len(chunks) + 1) for each in combinations(periods, count))
        return max(gain[each] @ chunks[: len(each)] for each in choices)

    offered = np.flatnonzero(best_offers(gain[None], chunks[None])[0])[:3]
    assert gain[offered] @ chunks[: len(offered)] == near(best(range(8), chunks))
    price = reservation_price(gain[None], chunks[None], np.array([0.5]))[0]
    assert (0.5 - price) * chunks[0] + best(range(1, 8), chunks[1:]) == near(best(range(1, 8), chunks))

    is_start = np.outer(np.arange(8) == 0, np.arange(4) == 0)
    data = {
        "gain_per_kwh": ("period", gain),
        "chunk_kwh": ("chunk", [*chunks, 0]),
        "is_start": (("period", "chunk"), is_start),
    }
    data |= {"is_later": ("period", np.arange(8) > 0), "is_further": ("chunk", np.arange(4) > 0)}
    assert -backends.solve(valuation(), xr.Dataset(data), "highs").objective == near(best(range(8), chunks))
