"""What the grid allows a device, beyond its physics: outages, set points and its connection."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pypsa_storage_ext.api.concept import connection_of
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.physics.chronology import Chronology
from pypsa_storage_ext.physics.design import DIRECTIONS, ROLES, Design, sizes_of


class Allowed(NamedTuple):
    """The range of MW into the grid, and of MWh at each step's end; infinite without a limit."""

    least: Array
    most: Array
    floor: Array
    ceiling: Array

    def at_start(self, level: Array, chronology: Chronology) -> tuple[Array, Array]:
        """Return the range of MWh at each step's start, where the store holds `level`."""
        floor = np.minimum(self.floor, chronology.before(self.floor, level))
        return floor, np.maximum(self.ceiling, chronology.before(self.ceiling, level))


@dataclass(frozen=True)
class Limits:
    """The limits on a device's Store and Links, by role, and then by scenario and step.

    Attributes
    ----------
    low, high
        Shares of the component's capacity, as ``p_min_pu`` and ``p_max_pu``.
    set_point
        MW or MWh, and NaN where there is none.
    closed
        Where `high` only stands for a closed market, which does not keep reserves from a call.
    pinned
        Where the Store's own power is set, so that no reserve can be called.
    least, most
        MW into the grid that the asset's other devices leave of a connection that they share.
    """

    low: dict[str, Any] = field(default_factory=lambda: dict.fromkeys(ROLES, 0.0))
    high: dict[str, Any] = field(default_factory=lambda: dict.fromkeys(ROLES, 1.0))
    set_point: dict[str, Any] = field(default_factory=lambda: dict.fromkeys(ROLES, np.nan))
    closed: dict[str, Any] = field(default_factory=lambda: dict.fromkeys(ROLES, False))
    pinned: Any = False
    least: Any = -np.inf
    most: Any = np.inf

    def shares(self, role: str, *, trading: bool = False) -> tuple[Array, Array]:
        """Return `low` and `high`, with closed markets only for `trading`."""
        high = self.high[role] if trading else np.where(self.closed[role], 1, self.high[role])
        return np.maximum(self.low[role], 0), np.asarray(high)

    def most_of(self, role: str, capacity: float, *, trading: bool = True) -> Array:
        """Return the most MW or MWh of a component, and infinity where its capacity alone binds."""
        share, given = self.shares(role, trading=trading)[1], self.set_point[role]
        most = np.where((share < 1) | (capacity == 0), share * capacity, np.inf)
        return np.where(np.isnan(given), most, given)

    def on(self, plant: Plant, shape: tuple[int, int], *, trading: bool = False) -> Allowed:
        """Return what these limits and its connection allow a plant of fixed sizes."""
        design, sizes = Design(plant), sizes_of(plant)
        low, high = {}, {}
        for role in ROLES:
            capacity, given = design.nominal(role, sizes), self.set_point[role]
            low[role] = np.where(np.isnan(given), self.shares(role)[0] * capacity, given)
            high[role] = self.most_of(role, capacity, trading=trading)
        charge, discharge = DIRECTIONS
        least = np.where(low[discharge] > 0, low[discharge], -high[charge])
        most = np.where(low[charge] > 0, -low[charge], high[discharge])
        ranges = (
            np.maximum(np.maximum(least, self.least), -connection_of(plant)),
            np.minimum(np.minimum(most, self.most), connection_of(plant)),
            np.where(low["level"] > 0, low["level"], -np.inf),
            high["level"],
        )
        return Allowed(*(np.broadcast_to(each, shape) for each in ranges))
