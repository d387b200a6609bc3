"""An asset, and the devices that it is made of."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from pypsa_storage_ext.api.concept import Concept, connection_of
from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.physics.design import Design, is_built, sizes_of, yearly_fees, yearly_total
from pypsa_storage_ext.physics.ports import given_ports

GUARD_NOTE = "(needs pypsa-storage-ext)"


@dataclass(frozen=True)
class Nameplate:
    """What PyPSA itself takes a converted plant to be.

    Attributes
    ----------
    component
        ``"StorageUnit"`` or ``"Store"``.
    efficiency_store, efficiency_dispatch, standing_loss
        The losses that the plant's physics stands in for.
    per_capacity
        By role, the plant's MW or MWh for one unit of its component's ``p_nom`` or ``e_nom``.
    spans_periods
        Whether its level carries over from one investment period to the next.
    exchanges
        Whether PyPSA moves its level by more than those losses, an inflow and its spill.
    leaks, supplies_others
        Whether that is by a standing loss, and whether by other components that draw on its bus.
    """

    component: str
    efficiency_store: float
    efficiency_dispatch: float
    standing_loss: float
    per_capacity: dict[str, float]
    spans_periods: bool
    exchanges: bool = False
    leaks: bool = False
    supplies_others: bool = False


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
    periods: float = 1.0
    """How many times the objective of the present model counts those costs."""
    cost_factor: float = 1.0
    """On its investment and upkeep, while its break-even is sought."""
    origin: dict[str, Any] | None = None
    """What it took the place of, in a network of format 2."""
    nameplate: Nameplate | None = None
    """The user's own components that it stands on, if it was converted."""

    def __post_init__(self) -> None:
        self.ports = self.ports or given_ports(self.plant)

    @property
    def name(self) -> str:
        """The name in schedules: the asset's, followed by the device's if it has several."""
        return device_name(self.asset, self.key)

    @property
    def component(self) -> str:
        """The kind of component that holds its level."""
        return self.nameplate.component if self.nameplate else "Store"

    def booked_cost(self, direction: int) -> float:
        """Return the plant's own EUR/MWh that stand on a Link; its ledger carries the rest."""
        return 0.0 if self.nameplate else Design(self.plant).curves.running_cost(direction)

    def spans(self, periods: list[slice]) -> list[slice]:
        """Return the stretches that each start afresh, of the `periods` in which it runs."""
        if periods and self.nameplate and self.nameplate.spans_periods:
            return [slice(periods[0].start, periods[-1].stop)]
        return periods

    @property
    def capital(self) -> float:
        """The EUR that the `capital_costs` come to for one period, at the solved sizes."""
        design, sizes = Design(self.built), sizes_of(self.built)
        return sum(cost * design.nominal(role, sizes) for role, cost in self.capital_costs.items())

    def owning_cost(self, years: float) -> float:
        """Return the EUR of owning it for `years`, with `cost_factor` on all but its fees."""
        plant, fees = self.built, yearly_fees(self.built)
        own = (yearly_total(plant) - fees) * years + self.capital * self.periods
        return is_built(plant) * (own * self.cost_factor + fees * years)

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


def ledger_name(device: str) -> str:
    """Return the name of the Generator that books a device's further costs, and guards it."""
    return f"{device} costs {GUARD_NOTE}"
