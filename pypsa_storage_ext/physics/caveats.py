"""What a user should know about a plant before trusting its results."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pypsa_storage_ext.api.concept import connection_of
from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.physics.design import DIRECTIONS, Design
from pypsa_storage_ext.physics.pacing import SHORTEST_RUN


def limits_on(plant: Plant) -> Iterator[str]:
    """Yield what keeps a plant from running, to explain a study's result."""
    design = Design(plant)
    lacks = {"level": "store nothing", "discharge": "feed in nothing"}
    for role, effect in lacks.items():
        if (size := design.size_of(role)) and size.high == 0:
            yield f"its {size.name} is 0, so it can {effect}"
    if connection_of(plant) == 0:
        yield "its connection is 0"
    yield from hidden_limits(plant)


def hidden_limits(plant: Plant) -> Iterator[str]:
    """Yield the limits that no single parameter shows, to warn of when a plant is added."""
    design = Design(plant)
    for role, sign in DIRECTIONS.items():
        size, power = design.size_of(role), design.curves.sample.power * sign
        least = np.fmin.reduce(power[power >= 0], initial=np.inf)
        if not (size and size.extendable) and 0 < connection_of(plant) < least < np.inf:
            yield (
                f"its connection of {connection_of(plant):g} MW is less than the "
                f"{least:.4g} MW at which it can {role}"
            )
    if len(steered := design.curves.further.steerable) > 1:
        yield (
            f"its states {' and '.join(steered)} are steered one at a time, so a better schedule "
            "may exist"
        )
    yield from plant.caveats()


def overruns(plant: Plant, hours: float) -> Iterator[str]:
    """Yield the directions in which one step at the least power overruns the store."""
    curves, hours = Design(plant).curves, min(hours, SHORTEST_RUN)
    for role, sign in DIRECTIONS.items():
        rates = np.abs(curves.sample.rate[curves.sample.power * sign >= 0])
        if rates.size and not plant.transfers() and rates.min() * hours > curves.high - curves.low:
            yield (
                f"one step of {hours:g} h at the least power at which it can {role} moves "
                f"{rates.min() * hours:,.0f} MWh, and its store holds "
                f"{curves.high - curves.low:,.0f}"
            )
