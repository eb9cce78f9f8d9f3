"""Small models drawn at random from the whole algebra. Some are infeasible, and some unbounded."""

from itertools import compress

import numpy as np
import xarray as xr

from evagg.formulation import Constraint, Dimension, Model, Parameter, Variable, maximise, position

DIMS = (Dimension("car", "v"), Dimension("hour", "t"))
GROUP = Dimension("group", "g")


class Draw:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        labels = {"car": ["EV-1", "EV 1", "EV_1"][: self.random.integers(1, 4)], "hour": [7, 8, 9], "group": [0, 1]}
        self.data = xr.Dataset(coords=labels)

    def chance(self, share):
        return self.random.random() < share

    def pick(self, choices):
        return choices[self.random.integers(len(choices))]

    def some(self, dims):
        dims = sorted(dims, key=lambda dim: dim.name)
        return tuple(compress(dims, self.random.random(len(dims)) < 0.7))

    def parameter(self, dims, choices):
        name, over = f"p{len(self.data)}", self.some(dims)
        shape = [self.data.sizes[dim.name] for dim in over]
        self.data[name] = [dim.name for dim in over], self.random.choice(np.array(choices, float), shape)
        return Parameter(name, "p", over, "")

    def condition(self, dims):
        if dims and self.chance(0.3):
            return position(self.pick(sorted(dims, key=lambda dim: dim.name))) > 0
        return self.parameter(dims, [0, 1, 2, 3]) >= 1

    def variable(self, name, integers=True):
        over = self.some(DIMS)
        lower = self.pick([0, 0, None, self.parameter(over, [-np.inf, -2, -1.5, 0, 0, 0.5, 1])])
        upper = self.pick([4, 4, None, self.parameter(over, [np.inf, 0.7, 2.5, 3, 5])])
        where = self.condition(over) if self.chance(0.3) else None
        return Variable(
            name, name, over, "", lower=lower, upper=upper, integer=integers and self.chance(0.3), where=where
        )

    def expression(self, variables, depth=2):
        if not depth:
            return self.pick(variables)
        inner = self.expression(variables, depth - 1)
        dims = sorted(inner.dims, key=lambda dim: dim.name)
        along = self.pick(dims) if dims else None
        match self.pick(
            ["add", "add", "scale", "mask", "constant", *(["sum", "shift", "select", "group", "take"] if dims else [])]
        ):
            case "add":
                return inner + self.pick([-1, 1, 2]) * self.expression(variables, depth - 1)
            case "scale":
                return self.parameter(DIMS, [-1, 0, 1, 2, 3]) * inner
            case "mask":
                return inner.mask(self.condition(DIMS))
            case "constant":
                return inner - self.parameter(DIMS, [0, 1])
            case "sum":
                return inner.sum(along.name)
            case "shift":
                return inner.shift(along, self.pick([1, -1]))
            case "group" if GROUP not in dims:
                name = f"p{len(self.data)}"
                self.data[name] = along.name, self.random.integers(-1, 2, self.data.sizes[along.name])
                return inner.sum_by(Parameter(name, "k", (along,), ""), into=GROUP)
            case "take" if GROUP not in dims:
                name = f"p{len(self.data)}"
                self.data[name] = "group", self.random.integers(-1, self.data.sizes[along.name], 2)
                return inner.take(Parameter(name, "k", (GROUP,), ""), along=along)
        return inner.select(along, label=self.pick(self.data.indexes[along.name].tolist()))

    def row(self, name, variables, limits=(np.inf, 1, 2.5, 4, 6)):
        left = self.expression(variables)
        limit = self.parameter(left.dims, limits)
        relation = self.pick(
            [left <= limit] * 3 + [left >= 2 - limit] * 3 + [left == self.parameter(left.dims, [0, 1])]
        )
        return Constraint(name, "", relation, self.condition(left.dims) if self.chance(0.3) else None)

    def model(self, integers=True):
        variables = [self.variable(name, integers) for name in "xyz"[: self.random.integers(1, 4)]]
        rows = [self.row(f"r{number}", variables) for number in range(self.random.integers(4))]
        cost = sum((self.parameter(each.dims, [-2, -1, 0, 1, 3]) * each).sum() for each in variables)
        return Model.of("drawn", maximise(cost) if self.chance(0.3) else cost, *rows)


def drawn(seed, integers=True):
    draw = Draw(seed)
    return draw.model(integers), draw.data
