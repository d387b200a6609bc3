"""A lake's shape. Volumes are in flow-hours: the 3,600 m3 that 1 m3/s gives in an hour."""

from __future__ import annotations

from typing import Any

import numpy as np

from pypsa_storage_ext import jit
from pypsa_storage_ext.studies import Array

from .members import Reservoir

FLOW_HOUR = 3600.0
"""The m3 in a flow-hour."""
_FAR = 1000


class Lake:
    """A reservoir's curves.

    Attributes
    ----------
    volumes, levels
        The level curve up to the full lake; water that stands above that adds no head.
    weir
        Volumes from the full lake up, and the m3/s that then overflow; empty without a weir.
    """

    def __init__(self, name: str, given: Reservoir) -> None:
        self.name, self.given, self.volume = name, given, given.volume / FLOW_HOUR
        self.spill_max = np.inf if given.spill_max is None else given.spill_max
        self.has_level = given.curve is not None or given.top is not None
        top = given.top or 0.0
        if given.curve:
            volumes, levels = np.array(given.curve.volume) / FLOW_HOUR, np.array(given.curve.level)
        else:
            bottom = top if given.bottom is None or not self.volume else given.bottom
            volumes, levels = np.array([0, self.volume or 1]), np.array([bottom, top])
        self.volumes = np.append(volumes[volumes < self.volume], self.volume)
        self.levels = np.interp(self.volumes, volumes, levels)
        self.weir = self._weir(volumes, levels) if given.overflow else np.zeros((2, 0))

    def _weir(self, volumes: Array, levels: Array) -> Array:
        assert self.given.overflow
        crest, (depths, flows) = self.levels[-1], np.array([x for _, x in self.given.overflow])
        # No flood reaches this depth, so the last piece of the table goes on without end.
        depths, flows = (np.append(x, x[-1] + _FAR * (x[-1] - x[-2])) for x in (depths, flows))
        marks = np.union1d(crest + depths, levels[levels > crest])
        marks = marks[np.append(True, np.diff(marks) > 1e-9)]
        # Beyond its curve a lake keeps its last area.
        area = (volumes[-1] - volumes[-2]) / (levels[-1] - levels[-2])
        held = np.interp(marks, levels, volumes) + area * np.maximum(marks - levels[-1], 0)
        return np.array([held, np.interp(marks, crest + depths, flows)])

    @property
    def depth(self) -> float:
        """The metres between the empty and the full lake."""
        return float(self.levels[-1] - self.levels[0])

    def level(self, volume: Any) -> Array:
        """Return the level in metres."""
        return np.asarray(np.interp(volume, self.volumes, self.levels))

    def slope(self, volume: Array, reach: float) -> Array:
        """Return the metres that a flow-hour adds, over `reach` either side of `volume`."""
        low, high = (np.clip(volume + side * reach, 0, self.volume) for side in (-1, 1))
        return np.asarray((self.level(high) - self.level(low)) / np.maximum(high - low, 1e-12))

    def overflow(self, water: Array, hours: Array) -> Array:
        """Return the m3/s over the weir in steps that would leave `water` without it."""
        excess = np.maximum(water - self.volume, 0)
        return np.asarray(np.minimum(np.interp(water, *self.weir), excess / hours))


@jit()
def spill_of(
    water: float, hours: float, wanted: float, volume: float, spill_max: float, weir: Array
) -> float:
    """Return the m3/s that a lake spills in a step that would leave `water` without that."""
    excess = max(water - volume, 0.0) / hours
    if weir.shape[1]:
        return min(np.interp(water, weir[0], weir[1]), excess) if excess else 0.0
    return min(max(min(wanted, water / hours), excess), spill_max)


@jit()
def run_lake(
    start: float,
    hours: Array,
    arriving: Array,
    drawn: Array,
    wanted_spill: Array,
    volume: float,
    spill_max: float,
    weir: Array,
) -> tuple[Array, Array, Array]:
    """Return by step the volume at its end, the share of `drawn` that was there, and the spill."""
    volumes, shares, spills = np.empty(len(hours)), np.ones(len(hours)), np.empty(len(hours))
    water = start
    for t, length in enumerate(hours):
        water += length * arriving[t]
        if length * drawn[t] > max(water, 0.0):
            shares[t] = max(water, 0.0) / (length * drawn[t])
        water -= length * drawn[t] * shares[t]
        spills[t] = spill_of(water, length, wanted_spill[t], volume, spill_max, weir)
        volumes[t] = water = water - length * spills[t]
    return volumes, shares, spills
