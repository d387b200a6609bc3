"""Convex hull prices, water values, and what a plant would gain by leaving its schedule.

With the modes committed, a plant at the edge of its trust region sets no price, so that LP's duals
are not what a further MWh costs. The prices are therefore the duals of the LP in which the plants
may mix their operating points, at the final levels (Gribik, Hogan and Pope, 2007).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.model.device import DeviceModel
from pypsa_storage_ext.model.equations import head_slopes
from pypsa_storage_ext.model.rows import values_at
from pypsa_storage_ext.model.scheme import SchemeModel
from pypsa_storage_ext.physics.automaton import IDLE
from pypsa_storage_ext.physics.operation import Run
from pypsa_storage_ext.physics.points import Match
from pypsa_storage_ext.physics.replay.delivered import Delivery
from pypsa_storage_ext.solve import schemes
from pypsa_storage_ext.solve.candidate import Candidate
from pypsa_storage_ext.solve.commitment import drawn_at_replay, sizes_in
from pypsa_storage_ext.solve.relax import refine
from pypsa_storage_ext.solve.respond import is_complete, running
from pypsa_storage_ext.solve.responder import Responder
from pypsa_storage_ext.solve.solved import Solved
from pypsa_storage_ext.solve.system import System

_EFFORT = 0.3
"""The share of a response's work for the programme that tells a lost opportunity."""


def hull_at(system: System, best: Candidate, relaxation: Solved, start: Solved) -> Solved:
    """Return the relaxation at the levels, the whole sizes and the users' integers of `best`.

    Other capacities stay free, so that the prices hold their rents. Where there is no time for
    that LP, or no solution, the `relaxation` stands in. The solver goes on from `start`.
    """
    solved = best.solved
    linearised = any(model.traits.linearised for model in solved.models)
    if not linearised and choose_alike(system, relaxation, solved):
        return relaxation
    parts = (system.formulation.devices, relaxation.models, solved.operation.runs, best.deliveries)
    duals = [
        {name: values_at(start.solution.dual, block.labels) for name, block in each.blocks.items()}
        for each in start.models
    ]
    models = [
        schemes.relaxed_at(now, each[3], start)
        if isinstance(now, SchemeModel)
        else _relaxed_at(*each)
        for now, *each in zip(solved.models, *parts, duals, strict=True)
    ]
    hull = system.try_solve(models, start, integers=solved.solution)
    return refine(system, hull, integers=solved.solution) if hull else relaxation


def choose_alike(system: System, first: Solved, second: Solved) -> bool:
    """Tell whether two solves have the same whole sizes, and the same integers of the system."""
    runs = zip(first.models, first.operation.runs, second.operation.runs, strict=True)
    labels = system.base.columns[system.base.integer]
    ours, theirs = (values_at(each.solution.primal, labels).round() for each in (first, second))
    alike = all(
        _whole_sizes(model, one) == _whole_sizes(model, other) for model, one, other in runs
    )
    return alike and np.array_equal(ours, theirs)


def _whole_sizes(model: DeviceModel, run: Run) -> dict[str, float]:
    """Return the sizes that no LP can choose: counts, shapes, and whether the plant is built."""
    linear, sizes = model.setting.bounds, sizes_in(model, run)
    return {k: v for k, v in sizes.items() if k not in linear or model.is_whole(k)}


def _relaxed_at(
    as_built: DeviceModel,
    relaxed: DeviceModel,
    run: Run,
    delivery: Delivery,
    worth: dict[str, Array],
) -> DeviceModel:
    model = as_built if relaxed.setting.samples else relaxed.at(bounds=as_built.setting.bounds)
    model = model.sized(sizes_in(model, run), everything=False)
    if not (model.traits.linearised and delivery.curves and model.given is None):
        return model
    model, match = drawn_at_replay(model, run.dispatch, delivery)
    # With its own operating points, the schedule is one of the LP's solutions.
    own = model.setting.breakpoints.offering(match.mode != IDLE, match.mode, match.load)
    return model.at(breakpoints=own, level_cost=_level_cost(model, match, worth))


def _level_cost(model: DeviceModel, match: Match, worth: dict[str, Array]) -> Array:
    """Price what a higher level does to a schedule's operating points, at its rows' duals `worth`.

    Without that, a plant would have the head of the final levels wherever it took its level. As a
    term in those rows it would tie all steps together, and make the LP many times slower.
    """
    power, rate = head_slopes(model, match.mode, match.load)
    cost = np.where(match.power > 0, worth["discharge"], -worth["charge"]) * power
    cost += worth["flow"] * rate
    return np.asarray(np.divide(cost, worth["cost"], out=0 * cost, where=worth["cost"] > 0))


def at_prices_of(system: System, solved: Solved, hull: Solved) -> Solved:
    """Return the schedules of `solved` with the duals of `hull`."""
    solution = solved.solution._replace(dual=hull.solution.dual)
    return system.read(solved.models, solution)


def with_water_values(solved: Solved, hull: Solved) -> list[Run]:
    """Return the runs of `solved`, with the water values of `hull` and no lost opportunity."""
    runs = []
    for model, run, relaxed in zip(
        hull.models, solved.operation.runs, hull.operation.runs, strict=True
    ):
        runs.append(replace(run, lost_opportunity=0 * run.price))
        if isinstance(model, SchemeModel):
            runs[-1].water_values = model.water_values(relaxed.dispatch.values)
        else:
            runs[-1].water_value = _water_value(model, hull)
    return runs


def valued(system: System, solved: Solved, hull: Solved) -> list[Run]:
    """Return the runs of `solved`, which has the duals of `hull`, with what those say of them."""
    runs = with_water_values(solved, hull)
    for index, model in running(solved).items():
        if model.setting.breakpoints.committed.any():
            runs[index].lost_opportunity = _lost_opportunity(system, solved, hull, index)
    return runs


def _water_value(model: DeviceModel, hull: Solved) -> Array:
    """Return the EUR that a further MWh in the store saves; NaN where the schedule is not free."""
    labels = model.blocks["flow"].labels
    value = -model.horizon.per_hour(values_at(hull.solution.dual, labels))
    return np.where(model.free, value + 0.0, np.nan)


def _lost_opportunity(system: System, solved: Solved, hull: Solved, index: int) -> Array:
    """Return the EUR an hour that a plant would earn on top, as a price-taker of its sizes.

    Its best response is the dynamic programme's where that knows all its rules, and else its
    schedule in the hull, which earns at least as much.
    """
    model, run = solved.models[index], solved.operation.runs[index]
    other: Run | None = hull.operation.runs[index]
    if is_complete(system, model) and not (model.labels.held or isinstance(model, SchemeModel)):
        costs = system.structure.priced_costs(solved.solution.dual)
        other = Responder(solved, index, costs, None, system.memory).best(run, _EFFORT)
    if other is None:
        return 0 * run.price
    gain = solved.earning_rate(other) - solved.earning_rate(run)
    gain -= (solved.capital_cost(other) - solved.capital_cost(run)) / model.horizon.weights.sum()
    return np.asarray(gain * (model.horizon.total(gain) > 0))
