"""One device at constant efficiency."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pypsa_storage_ext.network import booking, internals
from pypsa_storage_ext.network.assets import COMPONENTS
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.physics.design import DIRECTIONS, ROLES, Design
from pypsa_storage_ext.physics.devices import Device

_LOADS = np.linspace(0, 1, 201) ** 3


def best_efficiencies(curves: Curves, hours: float = 1.0) -> dict[str, float]:
    """Return the best efficiency of ``charge`` and of ``discharge``, at the middle level."""
    state, curves = curves.state((curves.low + curves.high) / 2), curves.whole_steps
    best = dict.fromkeys(DIRECTIONS, 0.0)
    for mode, direction in enumerate(curves.direction[:-1]):
        points = curves.at(state, hours, mode, _LOADS)
        # Less energy than this drowns in the rounding of the level.
        running = np.abs(points.power) * hours > 1e-6 * curves.rating
        running &= bool(curves.stores[mode])
        ratios = np.abs(points.power[running] / points.rate[running]) ** float(direction)
        role = "charge" if direction < 0 else "discharge"
        best[role] = max(best[role], round(float(ratios.max(initial=0)), 6 if hours >= 1 else 9))
    return {role: value or 1.0 for role, value in best.items()}


@dataclass
class Twin:
    """One device at constant efficiency."""

    device: Device
    design: Design
    efficiency: dict[str, float]

    @property
    def standing_loss(self) -> float:
        """The share of the level that is lost in an hour."""
        curves = self.design.curves
        levels = np.array([curves.low, curves.high])
        drift = np.broadcast_to(curves.drift(curves.state(levels), 1.0), 2)
        return round(max(float(-np.diff(drift)[0] / (np.diff(levels)[0] or 1)), 0.0), 12)

    def stores(self, role: str) -> bool:
        """Tell whether the machines of a role move the level, unless there are none."""
        curves = self.design.curves
        own = curves.direction == DIRECTIONS[role]
        return bool(curves.stores[own].any() or not own.any())

    def per_unit(self, role: str) -> float:
        """Return the nominal capacity for one unit of the size; a Link is rated at its input."""
        return self.design.rating(role) / self.gain(role)

    def gain(self, role: str) -> float:
        """Return the MW at the grid for one of a Link's nominal capacity."""
        return self.efficiency[role] if role == "discharge" else 1.0

    def flow(self, role: str, port: str) -> float:
        """Return the MW into a port for each MW of a Link, as at full load and the middle level."""
        curves = self.design.curves
        power = np.nan_to_num(curves.sample.power[:, 4, -1]) * DIRECTIONS[role]
        flow = curves.sampled_flows[port][power.argmax(), 4, -1]
        return float(flow / power.max() * self.gain(role)) if power.max() > 0 else 0.0

    def roles_of(self, size: str) -> list[str]:
        """Return the components that grow with one size."""
        found = {role: self.design.size_of(role) for role in ROLES}
        return [
            role for role in ROLES if self.per_unit(role) and (s := found[role]) and s.name == size
        ]

    def capacity(self, role: str, years: float) -> dict[str, Any]:
        """Return the nominal capacity of a component, its range and its costs."""
        size, nominal = self.design.size_of(role), internals.NOMINAL[COMPONENTS[role]]
        unit = self.per_unit(role)
        if size is None or not unit:
            return {nominal: unit}
        # Plain PyPSA cannot tie capacities together, so each bears a share of the cost.
        roles, rates = self.roles_of(size.name), booking.rates(self.design)
        overnight, yearly = (
            sum(getattr(rates[each], kind) * self.design.rating(each) for each in roles)
            / (len(roles) * unit)
            for kind in ("overnight", "yearly")
        )
        row = {nominal: 0.0 if size.extendable else size.low * unit, "fom_cost": yearly * years}
        if overnight:
            row |= {"overnight_cost": overnight, "discount_rate": self.device.plant.discount_rate}
        if size.extendable:
            row |= {f"{nominal}_extendable": True}
            row |= {f"{nominal}_min": size.low * unit, f"{nominal}_max": size.high * unit}
        return row
