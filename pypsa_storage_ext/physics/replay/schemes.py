"""The replay of a scheme, which follows its own plan."""

from __future__ import annotations

import numpy as np

from pypsa_storage_ext.api.scheme import Scheme
from pypsa_storage_ext.physics.design import Design
from pypsa_storage_ext.physics.operation import Horizon, Run
from pypsa_storage_ext.physics.replay.delivered import Delivery
from pypsa_storage_ext.physics.schemes import at, courses, joined


def deliver_scheme(plant: Scheme, run: Run, horizon: Horizon) -> Delivery:
    """Replay a scheme; what it misses at any of its buses counts."""
    dispatch, shape, curves = run.dispatch, horizon.shape, Design(plant).curves
    level, cost, kept, short, outside = np.zeros((5, *shape))
    plans, powers = [], []
    for cell, course in courses(horizon, dispatch.starts, dispatch.series, run.outlook):
        followed, last = plant.follow(course, at(dispatch.plan, cell)), (cell[0], cell[1].stop - 1)
        level[cell], cost[cell], outside[cell] = followed.level, followed.cost, followed.outside
        kept[last], short[last] = followed.kept / max(course.weights[-1], 1e-24), followed.short
        plans.append((cell, followed.plan))
        powers.append((cell, dict(followed.power)))
    flows = joined(powers, shape)
    power = flows.pop("", np.zeros(shape))
    missed = np.abs(power - dispatch.power)
    missed += sum(np.abs(flow - dispatch.flows[port]) for port, flow in flows.items())
    before = dispatch.chronology.before(level, dispatch.level_before)
    return Delivery(
        curves,
        dispatch.power,
        power,
        missed,
        cost + curves.fee(power),
        level,
        {"level": before},
        {"level": level},
        None,
        short,
        flows=flows,
        outside=outside,
        kept=kept,
        plan=joined(plans, shape),
    )
