"""The paper's models on small fleets, with rows, variables and costs drawn at random on top."""

from dataclasses import replace

import numpy as np

from evagg.formulation import Constraint, Dimension, Parameter, Variable, models, position
from evagg.formulation.models import symbols as s
from support import case_data, hourly_case, vehicle

CARS, PERIODS = 5, 6
NODE = Dimension("node", "k")


class Draw:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.discharges = self.chance(0.3)
        prices = self.random.choice([-0.03, 0, 0.02, 0.05, 0.07, 0.11, 0.2], PERIODS).tolist()
        case = hourly_case(prices, *map(self.car, range(CARS)), wear_per_kwh=0.01)
        self.data = case_data(case).assign_coords(node=["a", "b"])
        self.shared = []

    def chance(self, share):
        return self.random.random() < share

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def car(self, number):
        expected = self.random.choice([0, 0.5, 0.75, 1, 1], PERIODS)
        return vehicle(
            f"v{number}",
            max_kw=self.pick(3.7, 11),
            efficiency=self.pick(0.9, 1),
            max_kwh=self.pick(5, 100, 100),
            discharge_kw=self.discharges * (2 if number == 0 else self.pick(0, 7)),
            drive_kwh=self.random.choice([0, 0, 0.5, 1.3], PERIODS).tolist(),
            expected=expected.tolist(),
            lower=(expected == 1).astype(int).tolist(),
            upper=(expected > 0).astype(int).tolist(),
            min_periods=int(self.random.integers((expected > 0).sum() + 1)),
        )

    def parameter(self, over, *choices):
        name, shape = f"p{len(self.data)}", [self.data.sizes[dim.name] for dim in over]
        self.data[name] = [dim.name for dim in over], self.random.choice(np.array(choices, float), shape)
        return Parameter(name, "p", over, "")

    def variable(self, over):
        lower, upper, integer = self.pick(0, 0, None, -2), self.pick(None, None, 6), self.chance(0.25)
        if integer:  # CBC can search a whole number without bounds for minutes
            lower, upper = lower or 0, 6
        self.shared.append(Variable(f"y{len(self.shared)}", "y", over, "", lower=lower, upper=upper, integer=integer))
        return self.shared[-1]

    def load(self):
        """Some total of the vehicles' power."""
        power = self.pick(s.charge_kw, s.charge_kw - s.feed_kw, s.feed_kw) if self.discharges else s.charge_kw
        if self.chance(0.4):
            power = power * self.parameter(self.pick(s.V, s.T, s.VT, (NODE, s.VEHICLE)), 0, 0.5, 1, 1, 2)
        power = self.pick(*[power] * 12, power - 0.1, power.mask(position(s.VEHICLE) > 1), power / s.max_kw.sum() * 30)
        if self.chance(0.1):
            power = power - 0.1 * self.variable(s.T)
        match self.pick("fleet", "fleet", "fleet", "nodes", "one"):
            case "nodes" if NODE not in power.dims:
                load = power.sum_by(self.parameter(s.V, -1, 0, 1), into=NODE)
            case "one":
                load = power.select(s.VEHICLE, 0) + power.select(s.VEHICLE, 1)
            case _:
                load = power.sum(s.VEHICLE)
        return self.pick(load, load, load - load.shift(s.PERIOD), 0.3 * load.sum(s.PERIOD))

    def link(self, name):
        left = self.load()
        over = tuple(sorted(left.dims, key=lambda dim: dim.name))
        if has_variable := self.chance(0.4):
            left = left - self.variable(self.pick(over, ()))
        unit = self.pick(1, 1, 1000)
        most, least = self.parameter(over, 2, 4, 7, np.inf), self.parameter(over, -3, 0, 0, 1)
        relations = [unit * left <= unit * most] * 3 + [left >= least] + [left == least] * (1 + has_variable)
        return Constraint(name, "", self.pick(*relations), self.parameter(over, 0, 1, 1) if self.chance(0.3) else None)

    def own_row(self):
        relation = self.pick(
            s.charge_kw <= self.parameter(s.V, 1.5, 3, np.inf),
            s.charge_kw - s.charge_kw.shift(s.PERIOD) <= 1,
            s.stored_kwh.select(s.PERIOD, 2) >= 4,
            s.charge_kw.sum(s.PERIOD) <= 3 * s.drive_kwh.sum() / CARS,
            s.stored_kwh.sum(s.VEHICLE) >= 8,
        )
        return Constraint("own", "", relation)

    def model(self):
        model = self.pick(models.robust, models.deterministic)(models.Extras.of(self.data))
        model = model.subject_to(*(self.link(f"r{number}") for number in range(self.random.integers(1, 4))))
        if self.chance(0.35):
            model = model.subject_to(self.own_row())
        cost = model.objective + self.pick(0, 5)
        if self.chance(0.3):
            cost += (self.parameter(self.pick(s.V, s.T), -0.02, 0, 0.04) * s.charge_kw).sum()
        if self.chance(0.1):
            cost += 0.001 * s.stored_kwh.sum()
        for variable in self.shared:
            cost += (self.parameter(variable.over, -0.01, 0, 0.03, 0.03, 0.5) * variable).sum()
        model = model.maximise(-cost) if self.chance(0.2) else model.minimise(cost)
        return replace(model, dims=model.dims[::-1]) if self.chance(0.2) else model


def drawn(seed):
    draw = Draw(seed)
    return draw.model(), draw.data
