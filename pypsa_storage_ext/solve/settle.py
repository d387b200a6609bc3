"""Settle: solve the system around given schedules, until the plants' replays agree with it.

Each step keeps its mode, and its load stays within a trust region, on curves that are drawn where
the replay went. That is successive linear programming.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Mapping
from functools import cache, partial

import numpy as np

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.model.device import DeviceModel
from pypsa_storage_ext.model.scheme import SchemeModel
from pypsa_storage_ext.physics.design import is_built
from pypsa_storage_ext.physics.operation import Run
from pypsa_storage_ext.physics.replay.delivered import Delivery
from pypsa_storage_ext.physics.replay.delivery import deliver
from pypsa_storage_ext.solve.candidate import Candidate
from pypsa_storage_ext.solve.commitment import at_rest, fix_commitment
from pypsa_storage_ext.solve.solved import Solved
from pypsa_storage_ext.solve.system import System
from pypsa_storage_ext.solve.thresholds import THRESHOLDS

_STRIDE = 6
"""The factor by which the trust region shrinks, or grows if it holds no solution."""


def settle(
    system: System,
    start: Solved,
    plans: Mapping[int, Run],
    radius: float,
    beat: float = np.inf,
    kept: Container[int] = (),
) -> Candidate | None:
    """Return the system around `plans`, and around its other schedules in `start`.

    Parameters
    ----------
    radius
        That of the first trust region, as a share of each mode's range of loads. At 0, plans
        that the plants deliver are taken as they are.
    beat
        An objective that is in hand; a solve that does not beat it ends the attempt.
    kept
        The devices that keep their settings in `start`, where they deliver.
    """
    candidate: Candidate | None = None
    grown, done = False, {index for index in range(len(start.models)) if index in kept}
    for _ in range(THRESHOLDS.settling):
        runs = [plans.get(index, run) for index, run in enumerate(start.operation.runs)]
        replays = [
            cache(partial(_replay, start, run, candidate.deliveries[index] if candidate else None))
            for index, run in enumerate(runs)
        ]
        models = [
            model if i in done else _committed(system, start, i, plans.get(i), radius, replays[i])
            for i, model in enumerate(start.models)
        ]
        far = bool(plans) and not any(m.setting.breakpoints.committed.any() for m in start.models)
        follows_head = [m.traits.level_matters and not m.setting.fixed for m in models]
        stretches = any(follows_head) and not any(isinstance(m, SchemeModel) for m in models)
        stretches |= system.blocks is not None
        parts = zip(models, runs, replays, follows_head, strict=True) if stretches else ()
        levels = [_levels_to_keep(*each) for each in parts]
        if solved := system.try_solve(models, start, far=far, levels=levels):
            candidate = Candidate.replayed(solved, system.tolerance)
            if candidate.deliverable or solved.objective >= beat:
                break
            start, plans = solved, {}
            if radius <= THRESHOLDS.narrow:
                # To draw these anew would gain next to nothing, and spoil the basis.
                done = {i for i, error in enumerate(candidate.replay_errors) if error <= 1}
                done -= {i for i in done if solved.models[i].traits.linear}
            # A wide round draws what calls lose only roughly, so the loads need room to mend it.
            gently = grown or any(model.calls for model in solved.models)
            radius = min(radius / _STRIDE, 1 if gently else THRESHOLDS.narrow) or THRESHOLDS.narrow
        elif radius >= 1 or system.out_of_time():
            break
        else:
            radius, grown, done = _wider(radius), True, set()
    return candidate


def _wider(radius: float) -> float:
    return min(radius * _STRIDE, 1) or THRESHOLDS.narrow


def _replay(solved: Solved, run: Run, known: Delivery | None) -> Delivery:
    return known or deliver(run, solved.operation.horizon, solved.operation.products)


def _levels_to_keep(
    model: DeviceModel, run: Run, replay: Callable[[], Delivery], follows_head: bool
) -> Array:
    """Return the levels that a device's curves are drawn at; a cycle ends where it began."""
    level = (replay() if follows_head else model.setting.fixed or run.dispatch).level.copy()
    for start in run.dispatch.starts if model.device.plant.cyclic and follows_head else ():
        level[:, start.span.stop - 1] = start.level
    return np.asarray(level)


def _committed(
    system: System,
    start: Solved,
    index: int,
    plan: Run | None,
    radius: float,
    replay: Callable[[], Delivery],
) -> DeviceModel:
    """Commit a device, more loosely if it then cannot keep its own limits and final level.

    Finding that out for one device spares the system a solve. A device that cannot keep them
    at any load rests, so that the others still get their schedules.
    """
    if plan and not is_built(plan.device.built):
        return at_rest([system.formulation.devices[index]])[0]
    new = plan or not start.models[index].setting.breakpoints.committed.any()
    while True:
        model = fix_commitment(system, start, index, plan, radius, replay)
        doubtful = new and model.traits.nonconvex and not model.setting.fixed
        if not doubtful or isinstance(model, SchemeModel) or system.can_hold(index, model):
            return model
        if radius >= 1:
            return at_rest([system.formulation.devices[index]])[0]
        radius = _wider(radius or THRESHOLDS.narrow)
