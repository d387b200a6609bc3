"""Bound: the least objective that any deliverable schedule can have.

At the relaxation's prices the problem falls apart into the system and its plants (Lagrangian
relaxation). The LP at a fixed head is not a valid bound, so what such a plant earned in it is
replaced by the most that the true plant can earn at those prices.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_storage_ext.api.parameters import declared_states
from pypsa_storage_ext.api.physics import State
from pypsa_storage_ext.errors import SolveError
from pypsa_storage_ext.model import pricing
from pypsa_storage_ext.model.device import DeviceModel
from pypsa_storage_ext.model.outer import outer_relaxation
from pypsa_storage_ext.model.rows import values_at
from pypsa_storage_ext.physics.automaton import IDLE
from pypsa_storage_ext.physics.design import DIRECTIONS, Design, can_store, can_work
from pypsa_storage_ext.physics.operation import Run
from pypsa_storage_ext.physics.points import TYPICAL_PRICE
from pypsa_storage_ext.physics.tables import coarsened, is_coarse, most_kinds
from pypsa_storage_ext.solve.candidate import Candidate
from pypsa_storage_ext.solve.dp.interval_bound import most_earned, prices
from pypsa_storage_ext.solve.responder import Responder, layered
from pypsa_storage_ext.solve.solved import Solved
from pypsa_storage_ext.solve.system import System
from pypsa_storage_ext.solve.thresholds import THRESHOLDS


def bound(system: System, relaxed: Solved, best: Candidate) -> tuple[float, bool]:
    """Return the bound in EUR, and whether it is proven.

    An estimate that the schedules of `best` refute gives way to the outer relaxation's.

    Raises
    ------
    SolveError
        If they beat a proven bound by more than their replay may err.
    """
    solved, (least, proven) = best.solved, _lagrangian(system, relaxed)
    least -= max(system.spill_tiebreak_cost(relaxed) - system.spill_tiebreak_cost(solved), 0)
    if not best.deliveries:  # Unchecked schedules may promise more than any plant delivers.
        return min(least, solved.objective), proven
    horizon = solved.operation.horizon
    turnover = sum(
        horizon.total((np.abs(run.price) + TYPICAL_PRICE) * np.abs(run.dispatch.power))
        for run in solved.operation.runs
    )
    noise = 10 * system.tolerance * turnover + 1e-6 * abs(solved.objective) + 1e-3
    if least > solved.objective + noise and not proven:
        outer = system.try_solve([outer_relaxation(each) for each in system.formulation.devices])
        least = min(outer.bound if outer else least, solved.objective)
    if least > solved.objective + noise:
        raise SolveError(
            f"the bound of {least:.2f} lies above the objective of {solved.objective:.2f}, so one "
            "of them is wrong; check the plants' physics with the conformance kit"
        )
    return min(least, solved.objective), proven


def _lagrangian(system: System, relaxed: Solved) -> tuple[float, bool]:
    if not np.isfinite(relaxed.bound):  # The solver does not tell the bound of its own search.
        return relaxed.objective, False
    least, proven, by_programme = relaxed.bound, relaxed.proven, []
    for index, model in enumerate(relaxed.models):
        traits, built = model.traits, relaxed.operation.runs[index].device.built
        proven &= model.calls is None or traits.straight
        if (traits.straight and not traits.linearised) or model.given is not None:
            continue
        in_full = _is_priced_in_full(system, relaxed, model)
        if pricing.can_price(model) and not (traits.switches and in_full):
            continue
        proven &= in_full
        known = not model.exchanges and (traits.linearised or not model.labels.held)
        if known and can_store(built) and np.all(model.labels.kept < 0):
            by_programme.append(index)
        else:
            proven &= pricing.can_price(model) or not can_work(built)
    for index in by_programme:
        model, solution = relaxed.models[index], relaxed.solution
        gain, holds = _gain(system, relaxed, index, THRESHOLDS.cells // len(by_programme))
        if pricing.can_price(model):
            # The relaxation's bound allows for its further points; the tighter of the two holds.
            offered = pricing.best_offers(model, solution.primal, solution.dual).gain.sum()
            gain = min(gain - float(offered), 0)
        least, proven = least - gain, proven and holds
    return least, proven


def _is_priced_in_full(system: System, relaxed: Solved, model: DeviceModel) -> bool:
    """Tell whether a plant's sizes are given, and the system pays it for nothing but its power."""
    costs, native = system.structure.priced_costs(relaxed.solution.dual), model.labels.native
    stored = [native[key] for key in native.keys() & {"level", "outflow", "released", "loss"}]
    stored += [model.labels.spill] if model.device.nameplate else []
    on_store = any(values_at(costs, labels).any() for labels in stored)
    coupled = model.labels.held or model.exchanges or on_store or np.any(model.labels.added >= 0)
    return system.is_convex and not (model.is_extendable or coupled)


def _gain(system: System, relaxed: Solved, index: int, fewest_cells: int) -> tuple[float, bool]:
    """Return the most EUR that a plant earns beyond the relaxation's, and whether that is sure."""
    model, run = relaxed.models[index], relaxed.operation.runs[index]
    primal, dual = relaxed.solution.primal, relaxed.solution.dual
    plant = Responder(relaxed, index, system.structure.priced_costs(dual), None, system.memory)
    curves, dispatch = Design(run.device.built).curves, run.dispatch
    value = -values_at(dual, model.blocks["flow"].labels) / model.horizon.hours
    extremes = _extremes(plant, run)
    work = THRESHOLDS.programme_work / dispatch.power.size / len(curves.names)
    afforded = int(np.clip(work / 2 / len(extremes), 24, 300))
    cells, loads = max(afforded, fewest_cells), 9 if afforded < 100 else 17
    gain, exact = 0.0, len(extremes) == 1 and not is_coarse(curves, model.horizon.hours)
    ports = replace(run, port_prices=plant.port_prices).port_income() + dispatch.added
    for cell, task in plant.tasks(run, None):
        given = task.like and coarsened(task.like, most_kinds(curves, cells * len(extremes)))
        exact &= given is task.like
        rest = [{k: v[cell] for k, v in each.items()} | (given or {}) for each in extremes]
        task.start = None if task.closed else task.start
        task.final = None if task.closed else task.final
        gain += most_earned(curves, task, value[cell], rest, cells, loads)
        paid = prices(task)
        charge, discharge = (values_at(primal, model.labels.native[r])[cell] for r in DIRECTIONS)
        gain -= task.weight @ (
            paid[:, 2] * discharge - paid[:, 0] * charge + (ports - dispatch.cost)[cell]
        )
    return float(gain), exact


def _extremes(plant: Responder, run: Run) -> list[State]:
    """Return the rest of the state by step: where it stays, or samples of where it can go."""
    curves, zeros = Design(run.device.built).curves, 0 * run.dispatch.power
    spill = min(curves.plant.spill_limit() * curves.energy, curves.rating)
    spill += curves.plant.spills_inflow() * np.maximum(run.dispatch.inflow, 0)
    always = [
        replace(run.dispatch, power=zeros + mw, mode=(zeros + IDLE).astype(int), spill=zeros + lost)
        for mw, lost in ((-curves.rating, 0), (curves.rating, spill))
    ]
    still = {key: zeros + value for key, value in curves.start.items() if key != "level"}
    declared = declared_states(type(curves.plant)).keys() & curves.further.steerable
    replayed = still.keys() - declared
    states = [plant.moving_state(replace(run, dispatch=x)) if replayed else None for x in always]
    if not (declared or any(states)):
        return [still]
    first, last = (each or still for each in states)
    for key in declared:
        ends = curves.further.reach(key, curves.further.start, plant.model.horizon.hours, {})
        first, last = first | {key: zeros + ends[0]}, last | {key: zeros + ends[1]}
    between = {key: np.linspace(first[key], last[key], 4) for key in still}
    rounded = layered({key: values.ravel() for key, values in between.items()})
    return [{k: v.reshape(4, *zeros.shape)[i] for k, v in rounded.items()} for i in range(4)]
