"""Where a cyclic plant may start, if its curves follow its level by assumption."""

from __future__ import annotations

from typing import Any

import numpy as np

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.physics.curves import Curves


def cycle_range(
    curves: Curves, hours: Array, inflow: Any, *, leaks: bool = False
) -> tuple[float, float]:
    """Return the least and the greatest share of its capacity at which a cycle may begin.

    A lake that the steps `hours` can hardly move would else be parked where its assumed head is
    highest. So it may leave `level_initial` only as far as it needs to make room for all that it
    can store and give again, which costs a plant of constant efficiency nothing.
    """
    plant = curves.plant
    if not (curves.capacity and curves.traits.level_matters and plant.assumptions()):
        return 0.0, 1.0
    storing, giving = (np.nanmax(sign * curves.sample.rate, initial=0) for sign in (1, -1))
    storing *= curves.most_power(-1) > 0
    gained = np.max(((storing + np.maximum(inflow, 0)) * hours).sum(axis=-1))
    lost = np.max(((giving - np.minimum(inflow, 0)) * hours).sum(axis=-1))
    swing, usual = min(gained, lost) / curves.capacity, plant.level_initial
    # A store that leaks may need a low level, to lose less.
    low = (
        0.0 if leaks or curves.traits.drifts else min(usual, curves.high / curves.capacity - swing)
    )
    return max(low, 0.0), min(max(usual, curves.low / curves.capacity + swing), 1.0)
