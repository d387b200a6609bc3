"""Respond: each plant's best schedule on its true physics, against the system's supply curve."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Literal

import numpy as np

from pypsa_storage_ext import progress
from pypsa_storage_ext.model.device import DeviceModel
from pypsa_storage_ext.model.scheme import SchemeModel
from pypsa_storage_ext.physics.design import Design, can_work, is_built
from pypsa_storage_ext.physics.operation import Run
from pypsa_storage_ext.solve.bids import stands_alone
from pypsa_storage_ext.solve.dp.programme import NARROWEST
from pypsa_storage_ext.solve.responder import Responder
from pypsa_storage_ext.solve.schemes import SchemeResponder
from pypsa_storage_ext.solve.solved import Solved
from pypsa_storage_ext.solve.supply import Supply
from pypsa_storage_ext.solve.system import System
from pypsa_storage_ext.solve.thresholds import THRESHOLDS

Freedom = Literal["rounding", "schedule", "sizes", "other sizes"]
"""What a response may change: the levels a little, the whole schedule, or also the sizes.

With "other sizes" there is none unless those change.
"""


def has_other_rules(system: System, model: DeviceModel) -> bool:
    """Tell whether more than its physics and its reserves bind a device."""
    structure = system.structure
    # A price-taker's only chains are positions that hold for several steps or scenarios.
    tied = system.price_taker and structure.has_chains
    return model.exchanges or tied or structure.is_constrained(model)


def is_complete(system: System, model: DeviceModel) -> bool:
    """Tell whether a dynamic programme over the level knows all that binds a device."""
    simple = all(stands_alone(each, len(system.formulation.devices)) for each in model.products)
    return simple and not model.calls and not has_other_rules(system, model)


def is_seasonal(model: DeviceModel) -> bool:
    """Tell whether a plant's head moves, over more levels than a corridor of its grid spans."""
    if isinstance(model, SchemeModel):
        return not model.traits.linear
    curves, hours = model.curves, float(model.horizon.hours.max())
    return model.traits.level_matters and curves.capacity > NARROWEST * curves.rating * hours


def running(solved: Solved) -> dict[int, DeviceModel]:
    """Return the devices that can work, and whose schedules are not set."""
    plants = (run.device.built for run in solved.operation.runs)
    return {
        index: model
        for index, (model, plant) in enumerate(zip(solved.models, plants, strict=True))
        if model.given is None and can_work(plant)
    }


def respond(
    system: System, solved: Solved, devices: Sequence[int], free: Freedom
) -> dict[int, Run]:
    """Return new schedules for `devices`, found one after another, the largest first."""
    runs = solved.operation.runs
    found: dict[int, Run] = {}
    costs = system.structure.priced_costs(solved.solution.dual)
    curves = {index: Design(runs[index].device.built).curves for index in devices}
    order = sorted(devices, key=lambda index: -curves[index].rating)
    supply = None if system.price_taker or not order else Supply(system, solved)
    for group in _in_turns(runs, order):
        ranges = np.array([[d * curves[i].most_power(d) for d in (-1, 1)] for i in group])
        traced = supply.curves(group, ranges) if supply else None
        for place, index in enumerate(group):
            if system.out_of_time():
                return found
            progress.report(f"scheduling {runs[index].device.name}")
            kind = SchemeResponder if isinstance(solved.models[index], SchemeModel) else Responder
            plant = kind(solved, index, costs, traced[place] if traced else None, system.memory)
            if system.price_taker and system.structure.has_chains:
                plant.share_schedule()
            if free == "rounding":
                plant.keep_near_levels()
            run = plant.resized(system) if free.endswith("sizes") else runs[index]
            if free == "other sizes" and _has_its_sizes(run, runs[index]):
                continue
            best = plant.best(run) if is_built(run.device.built) else run
            if best and not (free == "schedule" and _is_as_before(best, run)):
                found[index] = best
                if supply:
                    supply.move(index, best.dispatch.power)
    return found


def _has_its_sizes(new: Run, old: Run) -> bool:
    ours, theirs = (each.device.solved_sizes or {} for each in (new, old))
    return all(np.isclose(ours[name], theirs[name], rtol=1e-4) for name in ours)


def _is_as_before(new: Run, old: Run) -> bool:
    """Tell whether a response only repeats the schedule that a plant has."""
    ours, theirs = new.dispatch, old.dispatch
    pairs = (ours.power, theirs.power), (ours.spill, theirs.spill), (ours.mode, theirs.mode)
    return not ours.held and all(np.allclose(*pair, atol=1e-6) for pair in pairs)


def _in_turns(runs: Sequence[Run], order: Sequence[int]) -> list[list[int]]:
    """Return the groups that are probed together.

    Plants that respond side by side overshoot, so those that share a price go into other groups.
    """

    def shared(index: int, group: list[int]) -> float:
        alike = (np.isclose(runs[index].price, runs[other].price).mean() for other in group)
        return sum(alike) + 1e-3 * len(group)

    groups: list[list[int]] = [[] for _ in order[: THRESHOLDS.probed_apart]]
    for index in order:
        min(groups, key=partial(shared, index)).append(index)
    return groups
