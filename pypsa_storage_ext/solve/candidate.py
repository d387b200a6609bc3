"""A solve beside its replay, and how far the two are apart."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pypsa_storage_ext.model.device import DeviceModel
from pypsa_storage_ext.physics.operation import Run
from pypsa_storage_ext.physics.points import TYPICAL_PRICE
from pypsa_storage_ext.physics.replay.delivered import Delivery
from pypsa_storage_ext.physics.replay.delivery import deliver
from pypsa_storage_ext.physics.replay.obeying import can_run_out
from pypsa_storage_ext.solve.lp.solver import Solution
from pypsa_storage_ext.solve.solved import Solved, both_ways

LEVEL_LEEWAY = 50
"""The promised levels may be off by this multiple of the tolerance; results hold the true ones."""


class Candidate(NamedTuple):
    """A solve with its replay. Each device's error is a multiple of the tolerance."""

    solved: Solved
    deliveries: list[Delivery]
    replay_errors: list[float]

    @classmethod
    def replayed(cls, solved: Solved, tolerance: float) -> Candidate:
        """Replay a solve."""
        operation = solved.operation
        deliveries = [deliver(run, operation.horizon, operation.products) for run in operation.runs]
        parts = zip(solved.models, operation.runs, deliveries, strict=True)
        replay_errors = [
            max(replay_error(model, run, delivery), both_ways(model, solved.solution.primal).sum())
            / tolerance
            for model, run, delivery in parts
        ]
        return cls(solved, deliveries, replay_errors)

    @property
    def failing(self) -> list[int]:
        """The devices, by index, that are not within the tolerance."""
        return [index for index, error in enumerate(self.replay_errors) if error > 1]

    @property
    def deliverable(self) -> bool:
        """Whether every device is within the tolerance."""
        return bool(max(self.replay_errors, default=0) <= 1)

    def with_true_levels(self) -> Solution:
        """Return the solution with the levels and the losses of the replay, if that agrees."""
        solution = self.solved.solution
        if not self.deliverable:
            return solution
        primal = solution.primal.copy()
        runs = zip(self.solved.models, self.solved.operation.runs, self.deliveries, strict=False)
        for model, run, delivery in runs:
            true = replace(run.dispatch, level=delivery.level)
            outflow = (true.level_before - true.level) / model.horizon.hours
            values = {
                "level": true.level,
                "outflow": outflow,
                "loss": outflow + true.absorbed(model.curves),
            }
            if model.device.nameplate:
                own = model.nameplate_rate(primal, true.level_before)
                values = {"level": true.level, "loss": outflow + own + true.inflow - true.spill}
            for key, each in values.items():
                primal[model.labels.native[key][model.active]] = each[model.active]
        return solution._replace(primal=primal)

    @property
    def rank(self) -> tuple[int, float, float]:
        """Lower is better: deliverable first, or nearly so, and then cheap."""
        return len(self.failing), max([1, *self.replay_errors]), self.solved.objective


def energy_scale(model: DeviceModel, delivery: Delivery) -> float:
    """Return the MWh of which errors in a level are shares: what the plant moves, or can hold."""
    curves, hours = delivery.curves or model.curves, model.horizon.hours
    moved = float((np.abs(delivery.asked) @ hours).max())
    return min(max(moved, curves.rating * float(hours.mean())), curves.scale)


def replay_error(model: DeviceModel, run: Run, delivery: Delivery) -> float:
    """Return how far the replay is from the promise, as a share that the tolerance limits."""
    horizon, curves = model.horizon, delivery.curves
    if curves is None:
        return float(delivery.missed.max() > 1e-6)
    asked = np.abs(delivery.asked) + sum(
        map(np.abs, delivery.flows.values() if delivery.plan else ())
    )
    scheduled = max(horizon.total(asked), curves.rating * horizon.weights.mean())
    scale = energy_scale(model, delivery)
    return max(
        horizon.total(delivery.missed) / scheduled,
        abs(horizon.total(delivery.cost + run.dispatch.added - run.dispatch.cost))
        / TYPICAL_PRICE
        / scheduled
        / 2,
        float(np.abs(delivery.level - run.dispatch.level).max()) / scale / LEVEL_LEEWAY,
        *(
            abs(horizon.total(flow - run.dispatch.flows.get(port, 0))) / scheduled / 2
            for port, flow in delivery.flows.items()
        ),
        float(np.max(delivery.outside)) / scale / 2,
        float(delivery.short.max()) / scale / 2,
        float(np.mean(delivery.broken) + np.any(delivery.broken) + _strands(model, run, delivery)),
        *(float(lacking.max()) / curves.rating for lacking in delivery.lacking.values()),
    )


def _strands(model: DeviceModel, run: Run, delivery: Delivery) -> bool:
    """Tell whether a window ends in a further state from which its last run cannot be finished.

    The rows see to the level, but know no other state.
    """
    curves, hours, start = delivery.curves, model.horizon.hours, run.dispatch.starts[-1]
    if not (curves and model.chronology.goes_on and curves.further.start and not model.exchanges):
        return False
    modes = curves.modes_of(delivery.before, hours, delivery.power, run.dispatch.mode)
    for s, own in enumerate(modes):
        phase = curves.automaton.walk(start.phase(s), own[start.span], hours[start.span])[0]
        if not can_run_out(curves, phase, {key: x[s, -1] for key, x in delivery.after.items()}):
            return True
    return False
