"""An asset's size and cost in the terms that compare across concepts."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from pypsa_storage_ext.physics.design import Design, annuity, is_built, sizes_of
from pypsa_storage_ext.physics.devices import Device


class Ratings(NamedTuple):
    """The most MW that an asset feeds in and draws, the MWh of its stores, and its overnight cost.

    An asset that feeds nothing in has the MW that it draws for its `power_mw`.
    """

    power_mw: float
    charge_mw: float
    energy_mwh: float
    overnight_cost: float

    @classmethod
    def of(cls, devices: Iterable[Device], years: float) -> Ratings:
        """Add up devices at their solved sizes; a ``capital_cost`` of theirs is for `years`."""
        power = charge = energy = cost = 0.0
        for device in devices:
            if is_built(plant := device.built):
                design, sizes = Design(plant), sizes_of(plant)
                power += design.nominal("discharge", sizes)
                charge += design.nominal("charge", sizes)
                energy += plant.capacity() * plant.energy_per_level()
                cost += plant.investment()
                if device.capital and (share := annuity(plant) * years):
                    cost += device.capital * device.periods / share
        return cls(power or charge, charge, energy, cost)

    @property
    def eur_per_kw(self) -> float:
        """The whole overnight cost for each kW; NaN if there is none, or no cost is known."""
        return (self.overnight_cost or math.nan) / (1000 * self.power_mw or math.nan)

    @property
    def eur_per_kwh(self) -> float:
        """The same for each kWh."""
        return (self.overnight_cost or math.nan) / (1000 * self.energy_mwh or math.nan)

    def figures(self) -> dict[str, float]:
        """Return those that tables show."""
        keys = ("power_mw", "charge_mw", "energy_mwh", "eur_per_kw", "eur_per_kwh")
        return {key: float(getattr(self, key)) for key in keys}
