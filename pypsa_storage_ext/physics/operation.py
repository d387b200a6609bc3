"""A schedule as arrays over scenarios and steps, whichever engine made it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.physics.automaton import IDLE
from pypsa_storage_ext.physics.band import Course, with_band
from pypsa_storage_ext.physics.chronology import Chronology, Start
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.physics.devices import Device
from pypsa_storage_ext.physics.end_values import Outlook
from pypsa_storage_ext.physics.limits import Allowed, Limits
from pypsa_storage_ext.physics.products import Product

HOURS_PER_YEAR = 8760


@dataclass
class Horizon:
    """The steps and scenarios of a schedule.

    Attributes
    ----------
    hours
        The time that passes in each step.
    weights
        The hours for which each step's money counts.
    spans
        The investment periods; each starts afresh.
    """

    snapshots: pd.Index
    hours: Array
    weights: Array
    scenarios: list[Any] = field(default_factory=lambda: [None])
    probabilities: Array = field(default_factory=lambda: np.ones(1))
    spans: list[slice] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.spans = self.spans or [slice(0, len(self.snapshots))]

    @property
    def shape(self) -> tuple[int, int]:
        """The number of scenarios and of steps."""
        return len(self.scenarios), len(self.snapshots)

    @property
    def years(self) -> float:
        """The years for which the horizon's money counts."""
        return float(self.weights.sum()) / HOURS_PER_YEAR

    def per_hour(self, duals: Array) -> Array:
        """Turn the duals of rows over scenarios and steps into prices."""
        money = np.outer(self.probabilities, self.weights)
        return np.divide(duals, money, out=np.zeros(self.shape), where=money > 0)

    def total(self, per_hour: Any) -> float:
        """Return the expected sum over the horizon of a rate, such as MW or EUR an hour."""
        return float(self.probabilities @ np.broadcast_to(per_hour, self.shape) @ self.weights)


@dataclass
class Dispatch:
    """What one device promises, in MW, MWh and EUR an hour.

    Attributes
    ----------
    power
        Into the grid, with the expected activation of reserves.
    level
        At the end of each step.
    inflow
        From outside and from the asset's other devices.
    held
        The reserve of each product.
    series
        The values of the parameters that are given as series.
    flows, outlets
        By port, the MW into its bus, and the part of them that comes straight from the store.
    added
        The part of `cost` that the plugin's own constraints put on.
    kept
        What the store's content gains in value, in the last step of each span. It is not paid.
    plan, values
        A scheme's own columns, and what the duals of its last relaxation said to it.
    """

    starts: list[Start]
    power: Array
    level: Array
    cost: Array
    mode: Array
    spill: Array
    inflow: Array
    held: dict[str, Array] = field(default_factory=dict)
    series: dict[str, Array] = field(default_factory=dict)
    flows: dict[str, Array] = field(default_factory=dict)
    outlets: dict[str, Array] = field(default_factory=dict)
    added: Any = 0.0
    kept: Any = 0.0
    plan: dict[str, Array] = field(default_factory=dict)
    values: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def following(cls, power: Array, plant: Plant) -> Dispatch:
        """Return the orders to follow `power` from the plant's initial level, and no more."""
        level = plant.level_initial * plant.capacity() * plant.energy_per_level()
        start = Start(slice(0, power.shape[1]), np.full(len(power), level))
        zeros = np.zeros((4, *power.shape))
        return cls([start], power, zeros[0], zeros[1], np.full(power.shape, IDLE), *zeros[2:])

    @property
    def level_before(self) -> Array:
        """The level at the start of each step."""
        first = np.zeros(self.level.shape)
        for start in self.starts:
            first[:, start.span.start] = start.level
        return self.chronology.before(self.level, first)

    @property
    def chronology(self) -> Chronology:
        """The spans in which the device runs."""
        return Chronology([start.span for start in self.starts])

    def absorbed(self, curves: Curves) -> Array:
        """Return the MW of energy that the plant takes from all its buses together."""
        return -self.power - sum(flow * curves.ports[port] for port, flow in self.flows.items())

    def activated(self, products: list[Product]) -> Array:
        """Return the MW that the expected activation adds to the scheduled power."""
        parts = (
            each.activation * self.held[each.name] for each in products if each.name in self.held
        )
        return sum(parts, np.zeros_like(self.power))


@dataclass
class Run:
    """One device at its final sizes, what it promises, and the EUR/MWh at its bus.

    `surcharge` is the part of the promised cost, in EUR an hour, that users have put on the
    components and that the physics does not know. A network's solve adds the `water_value` in
    EUR/MWh, and the EUR an hour of `lost_opportunity`: what the plant would earn on top, on the
    schedule that is best for it at these prices.
    """

    device: Device
    dispatch: Dispatch
    price: Array
    limits: Limits = field(default_factory=Limits)
    surcharge: Any = 0.0
    port_prices: dict[str, Array] = field(default_factory=dict)
    water_value: Array | None = None
    lost_opportunity: Array | None = None
    outlook: Outlook = ()
    water_values: dict[str, Array] = field(default_factory=dict)
    """Those of a scheme, by store."""

    def allowed(self, curves: Curves, horizon: Horizon, *, trading: bool = False) -> Allowed:
        """Return what the network and its own band allow the device; see `Limits.shares`."""
        dispatch, plant = self.dispatch, self.device.built
        course = Course(dispatch.starts, horizon.hours, dispatch.inflow, dispatch.series)
        # A closed market slows the way back, although it does not keep reserves from a call.
        traded = self.limits.on(plant, horizon.shape, trading=True)
        band = with_band(curves, traded, course, eased=not self.device.nameplate)
        own = self.limits.on(plant, horizon.shape, trading=trading)
        return band._replace(least=own.least, most=own.most)

    def port_income(self, flows: Mapping[str, Array] | None = None) -> Array:
        """Return the EUR an hour that the promised flows at the ports earn, or else `flows`."""
        flows = self.dispatch.flows if flows is None else flows
        earned = (price * flows.get(port, 0) for port, price in self.port_prices.items())
        return sum(earned, np.zeros(self.dispatch.power.shape))


@dataclass
class Operation:
    """The schedules of all devices."""

    horizon: Horizon
    products: list[Product]
    runs: list[Run]
