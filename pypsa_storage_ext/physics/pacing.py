"""Long steps, in which a machine with a least load may run for only a part of the time."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pypsa_storage_ext.api.physics import Array

SHORTEST_RUN = 1.0
"""Hours. A step of this length, or less, is run at one power or not at all."""

MOST_LEGS = 4
"""Where the level changes the curves, a longer run follows them in up to so many legs."""


def is_long(hours: Any) -> Array:
    """Tell which steps may be run in part."""
    return np.asarray(hours) > SHORTEST_RUN + 1e-9


class Pace(NamedTuple):
    """How one mode is run in a long step: low loads are a shorter run at its best point.

    Attributes
    ----------
    best
        The most efficient load.
    least, split
        The least power over that at `best`, and that over the most.
    """

    best: float
    least: float
    split: float

    @classmethod
    def of(cls, loads: Array, power: Array, rate: Array) -> Pace:
        """Find it from a sample of the mode; of equally efficient loads, the highest is best."""
        power = np.abs(power)
        best = int(np.argmax(np.round(rate / power, 9) + 1e-12 * loads))
        return cls(loads[best], power[0] / power[best], power[best] / power[-1])

    def at(self, hours: Any, load: Array) -> tuple[Array, Array]:
        """Return the load while running, and the share of the step that it runs for."""
        least = self.least * SHORTEST_RUN / np.asarray(hours)
        duty = np.where(load < self.split, least + (1 - least) * load / self.split, 1)
        beyond = np.maximum(load - self.split, 0) / max(1 - self.split, 1e-9)
        long = is_long(hours)
        return np.where(long, self.best + (1 - self.best) * beyond, load), np.where(long, duty, 1)
