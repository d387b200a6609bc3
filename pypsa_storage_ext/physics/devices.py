"""An asset, and the devices that it is made of."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from pypsa_storage_ext.api.concept import Concept, Plant, connection_of
from pypsa_storage_ext.physics.design import Design, sizes_of
from pypsa_storage_ext.physics.ports import given_ports


@dataclass
class Device:
    """One store of an asset, with the names of the components that stand for it, by role."""

    asset: str
    key: str
    plant: Plant
    bus: str
    parts: dict[str, str] = field(default_factory=dict)
    solved_sizes: dict[str, float] | None = None
    shared_connection: float = math.inf
    """The most MW at the grid of all the asset's devices together."""
    ports: dict[str, str] = field(default_factory=dict)
    """The bus of each further port that is connected."""
    capital_costs: dict[str, float] = field(default_factory=dict)
    """By role, the ``capital_cost`` that its components have beside the plant's own costs."""
    origin: dict[str, Any] | None = None
    """What it was converted from, if it was."""

    def __post_init__(self) -> None:
        self.ports = self.ports or given_ports(self.plant)

    @property
    def name(self) -> str:
        """The name in schedules: the asset's, followed by the device's if it has several."""
        return device_name(self.asset, self.key)

    @property
    def capital(self) -> float:
        """The EUR that the `capital_costs` come to for one period, at the solved sizes."""
        design, sizes = Design(self.built), sizes_of(self.built)
        return sum(cost * design.nominal(role, sizes) for role, cost in self.capital_costs.items())

    @property
    def built(self) -> Plant:
        """The plant at the sizes of the last solve."""
        return self.plant.resized(self.solved_sizes or {})


@dataclass
class Asset:
    """One asset, as users added it.

    Attributes
    ----------
    name, concept
        Its name, and its validated parameters.
    devices
        Its stores; most concepts have one. Each has its `plant` and its `bus`, which in a case
        names its market.
    """

    name: str
    concept: Concept
    devices: list[Device]

    def __post_init__(self) -> None:
        for device in (each for each in self.devices if each.key):
            device.shared_connection = connection_of(self.concept)

    def with_devices(self, devices: list[Device]) -> Asset:
        """Return this asset with other plants in its devices."""
        plants = {each.key: each.plant for each in devices}
        concept = plants[""] if "" in plants else self.concept.model_copy(update=plants)
        return Asset(self.name, concept, devices)


def device_name(asset: str, key: str) -> str:
    """Join the names of an asset and one of its devices."""
    return f"{asset} {key}" if key else asset
