"""Choosing among bids that hold for several steps: a dynamic programme over whole blocks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.solve.dp.posed import Place
from pypsa_storage_ext.solve.dp.programme import Programme
from pypsa_storage_ext.solve.dp.task import Task


def best_by_block(
    programme: Programme, options: Sequence[Task], costs: Array, blocks: Sequence[slice]
) -> Array:
    """Return for each step which of `options` is best, where a block of steps must keep to one.

    The options differ only in their bids, and in their `costs`, which are EUR by option and step.
    """
    posed = [programme.on_grid(task) for task in options]
    first, later, stages = posed[0], posed[0].last, []
    for block in reversed(blocks):
        values = np.array([each.backward(block, later, keep=False)[0] for each in posed])
        values -= costs[:, block].sum(axis=1)[:, None, None]
        stages.append((block, values, later))
        later = values.max(axis=0)

    chosen, place = np.zeros(costs.shape[1], int), first.first
    for block, values, later in reversed(stages):
        worth = [first.value_at(each, block.start, place) for each in values]
        chosen[block] = best = int(np.argmax(worth))
        ahead = posed[best].backward(block, later)
        place = Place.after(
            posed[best]._replace(fine=posed[best].coarse).forward(block, ahead, place)
        )
    return chosen
