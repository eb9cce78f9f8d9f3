"""The `auto` backend: find what belongs to each vehicle and what links the fleet, and take the route that suits."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from evagg.formulation import Constraint, Problem, Values, check, models
from evagg.formulation.models import paper
from evagg.formulation.models import symbols as s
from evagg.formulation.problem import rearranged
from evagg.formulation.structure import signature, structure, with_data_hoisted

from ..interface import Answer, DeclinedError, Options, Settled, Stopwatch, Termination
from ..renderers import highs_backend
from .as_written import WrittenFleet
from .certificate import certified
from .completion import complete, imbalance_kwh
from .coupling import Coupling
from .decomposition import Decomposition
from .fleet import Fleet, PapersFleet
from .forms import form_of
from .hard_vehicles import solve_each
from .max_flow import serve
from .places import POWER, Places
from .programme import Clock, NoOptimumError, OutOfTimeError, StalledError, meets, verdict
from .shared_integers import in_whole_numbers

solvers = highs_backend.solvers

_TOLERANCE = 1e-7
_MOST_EFFICIENCIES = 20  # each takes a maximum flow of its own
_SMALL_VARIABLES = 20_000  # HiGHS has a fair chance to finish a proof on the whole model


def settle(problem: Problem, watch: Stopwatch) -> Iterator[Settled]:
    """Before a model that splits by vehicle is cut into batches."""
    if problem.model.split_dimension == s.VEHICLE and not problem.model.priced and _is_a_fleet(problem):
        with watch.phase("build"):
            fleet = PapersFleet.of(Places(problem), Clock(Options()))
        yield from () if fleet is None else certified(problem, fleet, watch)


def run(problem: Problem, options: Options, watch: Stopwatch) -> Answer:
    if not _is_a_fleet(problem):
        raise DeclinedError("The model has no `charge_kw` by vehicle and period")
    try:
        return _Routes(problem, Clock(options), watch).answer()
    except OutOfTimeError:
        return Answer(Termination.TIME_LIMIT, route=("The time ran out before there was a plan.",))
    except NoOptimumError as proof:
        return Answer(proof.args[0], route=("The vehicles' best responses prove that there is no optimum.",))
    except StalledError:
        raise DeclinedError("Column generation found neither a plan nor a proof that there is none") from None


class _Routes:
    def __init__(self, problem: Problem, clock: Clock, watch: Stopwatch) -> None:
        self._clock, self._watch, self._is_apart = clock, watch, problem.model.split_dimension == s.VEHICLE
        with watch.phase("build"):
            self._problem = with_data_hoisted(problem, s.VEHICLE)
            self._places = Places(self._problem)
            self._paper, self._further = PapersFleet.of(self._places, clock), form_of(self._problem.model)[1]

    def answer(self) -> Answer:
        """The quickest route first. Each may leave rows out, which holds if its plan keeps to them all the same."""
        for route in (self._by_maximum_flow, self._each_alone, self._by_closed_form, self._by_highs):
            if (answer := route()) is not None:
                return self._closed(answer)
        if self._is_apart:
            raise DeclinedError("No row links the vehicles, and their own rows or costs are not just the paper's")
        raise DeclinedError(f"More than their total power links the vehicles, in {_named(self._coupling.left_out)}")

    @cached_property
    def _coupling(self) -> Coupling:
        with self._watch.phase("build"):
            return Coupling(self._places)

    def _by_maximum_flow(self) -> Answer | None:
        problem = self._problem
        if self._paper is None or self._paper.form.kind != "real-time" or problem.model.priced:
            return None
        if problem.model is not models.real_time() and signature(problem.model) != signature(models.real_time()):
            return None
        # In a ring of two periods, two arcs would join the same nodes.
        is_suited = problem.sizes[s.PERIOD] > 2 and len(np.unique(problem[s.efficiency])) <= _MOST_EFFICIENCIES
        if not (is_suited and 0 <= problem[s.bought_kw].min() <= problem[s.bought_kw].max() < 1e15):
            return None
        with self._watch.phase("solve"):
            schedule, bound_kwh = serve(problem, self._clock.check)
        with self._watch.phase("readback"):
            values = complete(problem, schedule)
        if verdict(bound_kwh, imbalance_kwh(values).sum()) is not Termination.OPTIMAL:
            return None
        route = "The model is the paper's replay: a maximum flow solves it, and a minimum cut proves it."
        return Answer(Termination.OPTIMAL, values, problem.sizes[s.VEHICLE], route=(route,))

    def _each_alone(self) -> Answer | None:
        if (fleet := self._paper) is None or not (self._is_apart and fleet.form.is_robust):
            return None
        answer = solve_each(fleet.vehicles, fleet.base, fleet.form, self._clock, self._watch)
        route = "Robust vehicles that the closed form has not settled are searched one by one, with their batteries."
        values = answer.values and self._arranged(answer.values, fleet)
        return self._kept_to(self._further, replace(answer, values=values, route=(route,)))

    def _by_closed_form(self) -> Answer | None:
        if (fleet := self._paper) is None or (self._is_apart and fleet.form.is_robust):
            return None
        if fleet.form.strict and fleet.vehicles.data(paper.need_kwh - paper.attainable_kwh).max() > 1e-8:
            raise NoOptimumError(Termination.INFEASIBLE)
        return self._by_columns(
            fleet, self._further, "The vehicles have the paper's rows, so the closed form prices them."
        )

    def _by_highs(self) -> Answer | None:
        if self._is_apart or (self._paper is not None and not self._further):
            return None
        pricing = "The vehicles' rows or costs are not the paper's, so HiGHS prices them."
        if self._paper is not None:
            pricing = f"HiGHS prices the vehicles whose closed form breaks {_named(self._further)}."
        answer = self._by_columns(self._written, (), pricing)
        return answer and replace(answer, certified=0)

    @cached_property
    def _written(self) -> WrittenFleet:
        return WrittenFleet(self._places, self._paper, self._further, self._clock)

    def _by_columns(self, fleet: Fleet, left_out: tuple[Constraint, ...], pricing: str) -> Answer | None:
        coupling, clock, watch = self._coupling, self._clock, self._watch
        _, _, own_rows, links = structure(self._problem.model, s.VEHICLE)
        in_master = _named(row for row in links if row not in coupling.left_out) or "no row"
        route = (f"Column generation, with {in_master} in the master problem. {pricing}",)
        with watch.phase("solve"):
            found = in_whole_numbers(
                lambda node: Decomposition(fleet, node, clock, watch).solve(), coupling, clock.options.gap
            )
        if found.plan is None:
            return Answer(found.termination, route=route)
        values = {**self._arranged(found.plan.values, fleet), **coupling.values(found.plan.shared)}
        is_optimal, gap = found.termination is Termination.OPTIMAL, max(found.cost - found.bound, 0.0)
        plain = Answer(found.termination, values, found.in_blocks * is_optimal, gap, coupling.priced(found.duals))
        plain = replace(plain, fixed=bool(coupling.integer.any()), route=route)
        answer = self._kept_to((*left_out, *coupling.left_out), plain)
        if answer is None or not (is_optimal and any(row.priced and row not in left_out for row in own_rows)):
            return answer
        # At the prices that prove a plan, each vehicle's part of it is optimal alone. So its rows are priced alone.
        with watch.phase("solve"):
            own = self._written.duals(coupling.tariff(fleet.vehicles, found.duals, fleet.base), found.plan.values)
        duals = {**(answer.duals or {}), **self._arranged(own, self._written)}
        return replace(answer, duals=duals, fixed=self._problem.model.has_integers)

    def _arranged(self, values: Values, fleet: Fleet) -> Values:
        return {name: rearranged(each, fleet.model.dims, self._problem.model.dims) for name, each in values.items()}

    def _kept_to(self, left_out: Iterable[Constraint], answer: Answer) -> Answer | None:
        if not (rows := tuple(left_out)) or answer.values is None:
            return answer
        problem = self._problem
        if (
            check(replace(problem, model=replace(problem.model, constraints=rows)), answer.values).violation
            > _TOLERANCE
        ):
            return None
        slack = {row.name: np.zeros(problem.shape(row.dims)) for row in rows}
        route = f"The plan was made without {_named(rows)}, and keeps to that all the same."
        return replace(answer, duals=answer.duals and {**slack, **answer.duals}, route=(*answer.route, route))

    def _closed(self, answer: Answer) -> Answer:
        """A gap that is left in a small model is for HiGHS to close."""
        problem, options = self._problem, self._clock.options
        if self._is_apart or answer.termination is not Termination.WITHIN_GAP:
            return answer
        assert answer.values is not None and answer.gap is not None
        cost = _cost(problem, answer.values)
        bound = cost - answer.gap
        if meets(bound, cost, options.gap) or problem.count(problem.model.variables) > _SMALL_VARIABLES:
            return answer
        whole = highs_backend.run(problem, options, self._watch)
        route = (*answer.route, "A gap was left and the model is small, so HiGHS searched the whole of it.")
        if whole.termination in (Termination.OPTIMAL, Termination.WITHIN_GAP):
            return replace(whole, duals=answer.duals, route=route)
        if whole.termination is not Termination.TIME_LIMIT:
            return replace(answer, route=route)
        if whole.values is not None and (searched := _cost(problem, whole.values)) < cost:
            answer, cost = replace(answer, values=whole.values), searched
        return replace(answer, termination=Termination.TIME_LIMIT, gap=max(cost - bound, 0.0), route=route)


def _cost(problem: Problem, values: Values) -> float:
    return check(problem, values).objective * (-1 if problem.model.maximises else 1)


def _is_a_fleet(problem: Problem) -> bool:
    power = {each.name: each.dims for each in problem.model.variables if each.name in POWER}
    return s.charge_kw.name in power and set(power.values()) == {frozenset(s.VT)} and all(problem.sizes.values())


def _named(rows: Iterable[Constraint]) -> str:
    return ", ".join(f"`{row.name}`" for row in rows)
