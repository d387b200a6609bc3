"""The concept ``hydrogen``."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pypsa_storage_ext import Datasheet, Equipment, Mode, State, Step, Switching, Transfer

from . import physics
from .parameters import HydrogenParameters

_TECHNOLOGIES = {
    "Hydrogen-discharger": ("power_cost", "maintenance_cost", "power_lifetime"),
    "Hydrogen-charger": ("store_power_cost", "store_maintenance_cost", "store_lifetime"),
    "Hydrogen-store": ("energy_cost", "energy_maintenance_cost", "lifetime"),
}
"""By their names in technology-data, the parameters for the investment, the upkeep and the life."""


class Hydrogen(HydrogenParameters):
    """An electrolyser, a cavern of hydrogen, and a fuel cell or turbine."""

    concept = "hydrogen"

    def modes(self, state: State, hours: Any) -> list[Mode]:
        """Return the two machines and any standby; the control is a share of the rating."""
        least = self.electrolyser_load_min, self.dispatch_load_min
        making, burning = (0, 0) if self.modular else least
        modes = [
            Mode("electrolyse", making, 1, after=("standby",) * self.warm_up),
            Mode("generate", burning, 1),
        ]
        return modes + [Mode("standby", self.standby, self.standby)] * bool(self.standby)

    def pressure(self, level: Any) -> Any:
        """Return the bar in the cavern at `level` MWh."""
        fill = np.clip(level / self.e_nom, 0, 1)
        return self.pressure_min + fill * (self.pressure_max - self.pressure_min)

    def compressor_work(self, pressure: Any) -> Any:
        """Return the MWh of electricity that put one MWh of hydrogen into the cavern."""
        work = physics.compression_work(pressure / self.pressure_outlet, self.compressor_efficiency)
        return work * self.compression

    def step(self, state: State, mode: str, control: Any, hours: Any) -> Step:
        """Hold a load; the compressor works against the pressure halfway through the step."""
        makes_gas, level = mode != "generate", self.rest(state, hours)["level"]
        power = control * (-self.charging_power if makes_gas else self.p_nom)
        if mode == "standby":
            return Step({"level": level + 0 * power}, power)
        # Of many machines, only so many run that each is at its best load or above.
        load = np.maximum(control, self.best_load(makes_gas)) if self.modular else control
        efficiency = self.efficiency(load, makes_gas)
        if not makes_gas:
            return Step({"level": level - power * hours / efficiency}, power)
        made = -power * hours * efficiency
        work = self.compressor_work(self.pressure(state["level"] + made / 2))
        return Step({"level": level + made / (1 + efficiency * work)}, power)

    def switching(self) -> Switching:
        """Return the cost of a cold start of the electrolyser."""
        return Switching(start_charge=self.start_cost * self.charging_power)

    def transfers(self) -> list[Transfer]:
        """Return the paths to and from the bus; gas that comes in drives the compressor."""
        if self.hydrogen_bus is None:
            return []
        work = self.compressor_work((self.pressure_min + self.pressure_max) / 2)
        kept, most = 1 / (1 + work / self.efficiency_dispatch), self.hydrogen_max or math.inf
        return [Transfer("", "hydrogen", 1.0, most), Transfer("hydrogen", "", float(kept), most)]

    def cost_of_power(self) -> float:
        """Return the cost of both machines."""
        return self.power_cost * self.p_nom + self.store_power_cost * self.charging_power

    def equipment(self) -> list[Equipment]:
        """Return the machines that have lives of their own."""
        machines = (
            (self.power_cost * self.p_nom, self.power_lifetime),
            (self.store_power_cost * self.charging_power, self.store_lifetime),
        )
        return [Equipment(cost, life) for cost, life in machines if life]

    def yearly_cost(self) -> float:
        """Return the fixed maintenance of all three parts."""
        machines = super().yearly_cost() + self.store_maintenance_cost * self.charging_power
        return machines + self.energy_maintenance_cost * self.e_nom

    def cost_basis(self) -> str | None:
        """Name the costs that are the defaults."""
        kept = self.defaults_among("power_cost", "store_power_cost", "energy_cost")
        source = "the forecast for 2030 in PyPSA's technology-data"
        return f"from {source} ({', '.join(kept)})" if kept else None

    @classmethod
    def from_costs(cls, look_up: Callable[..., float], given: Mapping[str, Any]) -> dict[str, Any]:
        """Return the costs and lives of the three parts, and the machines' efficiencies."""
        found = {"efficiency_store": look_up("Hydrogen-charger", "efficiency")}
        if given.get("preset") != "turbine":
            found["efficiency_dispatch"] = look_up("Hydrogen-discharger", "efficiency")
        for technology, (investment, upkeep, life) in _TECHNOLOGIES.items():
            unit = "EUR/MWh" if investment == "energy_cost" else "EUR/MW"
            cost = found[investment] = look_up(technology, "investment", unit)
            found[upkeep] = cost * look_up(technology, "FOM")
            found[life] = look_up(technology, "lifetime")
        return found

    @classmethod
    def suits(cls, sheet: Datasheet) -> float:
        """Claim storage whose carrier is hydrogen, if the user asks to convert it."""
        if not sheet.charges or sheet.most_inflow:
            return 0
        return 2.5 if re.search(r"\bH2\b|hydrogen", sheet.carrier, re.IGNORECASE) else 0.5

    @classmethod
    def from_datasheet(cls, sheet: Datasheet, given: Mapping[str, Any]) -> dict[str, Any]:
        """Return a region's many machines, which do at full load what the Links do."""
        keys = ("efficiency_store", "efficiency_dispatch", "standing_loss")
        losses = {key: getattr(sheet, key) for key in keys}
        return {**sheet.sizes, **losses, "modular": True, "compression": False}

    def details(self, schedule: Any) -> dict[str, Any]:
        """Return the cavern's pressure at each step's start."""
        return {"pressure": self.pressure(schedule["state_level"])} if self.e_nom else {}

    def figures(self, schedule: Any) -> dict[str, float | None]:
        """Return the hours and the starts by which an electrolyser ages."""
        running, warm = schedule["mode"] == "electrolyse", schedule["p_delivered"] < 0
        return {
            "electrolyser_hours": float(schedule["hours"][running].sum()),
            "standby_hours": float(schedule["hours"][schedule["mode"] == "standby"].sum()),
            "cold_starts": float((warm & ~warm.shift(fill_value=False)).sum()),
        }
