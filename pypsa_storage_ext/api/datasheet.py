"""What a plugin is told about storage of constant efficiency that is to become its plant."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Datasheet:
    """A StorageUnit, or a Store with two Links, in MW and MWh.

    Attributes
    ----------
    component
        ``"StorageUnit"`` or ``"Store"``.
    sizes
        ``p_nom``, and ``p_nom_store`` if it differs, both at the grid; and ``max_hours`` for a
        StorageUnit or ``e_nom`` for a Store. Each has its ``_extendable``, ``_min`` and ``_max``.
    most_inflow
        The highest MW of natural inflow.
    x, y, country
        Those of its bus.
    """

    name: str
    component: str
    carrier: str
    sizes: Mapping[str, Any]
    efficiency_store: float
    efficiency_dispatch: float
    standing_loss: float
    most_inflow: float
    x: float
    y: float
    country: str

    @property
    def charges(self) -> bool:
        """Whether it can draw from the grid."""
        return bool(self.sizes.get("p_nom_store", 1) or self.sizes.get("p_nom_store_extendable"))
