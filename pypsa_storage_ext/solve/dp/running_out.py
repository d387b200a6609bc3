"""What a window must leave, so that the next can run out the least time of its last start."""

from __future__ import annotations

import numpy as np

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.solve.dp.grid import Layers
from pypsa_storage_ext.solve.dp.layers import Steering
from pypsa_storage_ext.solve.dp.phases import Phases
from pypsa_storage_ext.solve.dp.posed import Tabulated
from pypsa_storage_ext.solve.dp.task import Task


def lacking_room(
    curves: Curves,
    task: Task,
    phases: Phases,
    levels: Array,
    fine: Tabulated,
    steering: Steering | None,
) -> Array:
    """Return the MWh that are lacking after the last step, by the grid's rows and `levels`."""
    lacking = np.zeros((phases.onto.shape[1], steering.layers if steering else 1, len(levels)))
    for place, phase in enumerate(phases.last if task.goes_on else ()):
        side = int(curves.direction[phase.mode])
        if side and (wait := phase.waits[side > 0]):
            room = levels - curves.low if side > 0 else curves.high - levels
            lacking[place] = np.maximum(wait * curves.least_rate(side) - room, 0)
            if fine.layers:
                kind, own = fine.tables.kind[-1], curves.direction[:-1] == side
                share = _share_beyond(fine.layers, kind, own, wait / task.hours[-1])
                lacking[place] += share[:, None] * wait * curves.rating
    return lacking.reshape(-1, len(levels))


def _share_beyond(layers: Layers, kind: int, modes: Array, steps: float) -> Array:
    """Return by layer the share of so many `steps` at the least load that passes the range.

    They are taken to be like the last, in the best of the `modes`.
    """
    count = layers.layers
    moved = steps * layers.moved[kind : kind + count][:, :, modes, 0]
    end = np.arange(count)[:, None, None] + moved
    # A state that its physics caps moves no further from the layer at its limit.
    up, down = (np.abs(moved[edge]) > 1e-9 for edge in (-1, 0))
    beyond = np.maximum(
        up * np.maximum(end - layers.high, 0), down * np.maximum(layers.low - end, 0)
    )
    return np.asarray((beyond / np.maximum(np.abs(moved), 1e-9)).min(axis=2).max(axis=1))
