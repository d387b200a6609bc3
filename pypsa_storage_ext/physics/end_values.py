"""The value of what a plant of one store leaves at the end of each span."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from pypsa_storage_ext.api.end_value import Worth
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.api.plant import Plant

if TYPE_CHECKING:
    from pypsa_storage_ext.physics.operation import Horizon, Run

Outlook = Sequence[Mapping[str, Worth]]
"""By scenario and store, the value of what a window leaves. A plant's one store is ``""``."""


def worths(plant: Plant, outlook: Outlook, horizon: Horizon, span: slice) -> Iterator[Worth]:
    """Yield each scenario's EUR/MWh at the end of a span, if that has a value.

    They count as often as the span does.
    """
    if outlook and span.stop == horizon.shape[1]:
        own = [each[""] for each in outlook]
    else:
        own = [] if plant.end_value is None else [Worth.given(plant.end_value)] * horizon.shape[0]
    return (each.times(horizon.weights[span].sum() / horizon.hours[span].sum()) for each in own)


def kept(run: Run, horizon: Horizon, level: Array) -> Array:
    """Return the gain in the value of the store's content, as EUR an hour in each last step."""
    plant, found = run.device.built, np.zeros(horizon.shape)
    capacity = plant.capacity() * plant.energy_per_level()
    for start in run.dispatch.starts if capacity else ():
        last = start.span.stop - 1
        for s, worth in enumerate(worths(plant, run.outlook, horizon, start.span)):
            gain = worth.of(level[s, last] / capacity) - worth.of(start.level[s] / capacity)
            found[s, last] = gain * capacity / max(horizon.weights[last], 1e-12)
    return found
