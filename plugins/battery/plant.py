"""The concept ``battery``."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from pypsa_storage_ext import (
    Datasheet,
    Equipment,
    Fleet,
    Mode,
    RatedPlant,
    State,
    Step,
    parameter,
    size,
)

from .ageing import Ageing, add_wear, rainflow
from .inverter import Inverter, Taper
from .presets import COSTS_FROM, PRESETS

_HOURS_PER_YEAR = 8760
_MOST_YEARS = 500


class Battery(RatedPlant):
    """A store with constant efficiencies: a battery, a flywheel or compressed air."""

    concept = "battery"
    presets: ClassVar = PRESETS
    overrules: ClassVar = {
        "round_trip": ("efficiency_store", "efficiency_dispatch"),
        **RatedPlant.overrules,
    }

    p_nom: float = size(
        0, "MW", "Power, at the grid unless rated_at says otherwise", scales="power"
    )
    rated_at: Literal["grid", "store"] = parameter(
        "grid", "", "Where p_nom and p_nom_store are measured: grid, or store"
    )

    efficiency_store: float = parameter(1, "", "From the grid into the store", gt=0, le=1)
    efficiency_dispatch: float = parameter(1, "", "From the store into the grid", gt=0, le=1)
    round_trip: float | None = parameter(
        None, "", "Sets both efficiencies to its square root", gt=0, le=1, exclude=True
    )
    efficiency_known: bool = parameter(
        False, "", "True once an efficiency is given; a verdict on money needs one"
    )
    throughput_cost: float = parameter(0, "EUR/MWh", "On energy fed into the grid", ge=0)
    cycle_limit: float | None = parameter(
        None, "1/year", "Most full cycles, pro rata over the horizon", ge=0
    )

    inverter: Inverter | None = parameter(
        None, "", "A part-load curve on top of the efficiencies, or a name such as notton_type2"
    )
    taper: Taper | None = parameter(None, "", "Less charging power near full")
    ageing: Ageing | None = parameter(None, "", "Wear by the depth of each cycle")
    power_lifetime: float | None = parameter(
        None, "years", "Life of the inverter, if it is not the plant's", gt=0
    )

    @model_validator(mode="before")
    @classmethod
    def _split_round_trip(cls, given: Any) -> Any:
        if not isinstance(given, Mapping) or given.get("round_trip") is None:
            return given
        keys = ("efficiency_store", "efficiency_dispatch")
        if given.keys() & keys:
            raise ValueError("give round_trip or the two efficiencies, not both")
        try:
            each_way = min(abs(float(given["round_trip"])), 1) ** 0.5 or 1
        except (TypeError, ValueError):
            return given  # The field's own check says what is wrong.
        return {**given, **dict.fromkeys(keys, each_way)}

    @model_validator(mode="after")
    def _note_efficiency(self) -> Self:
        given, values = self.model_fields_set, vars(self)
        if "efficiency_known" not in given:
            values["efficiency_known"] = bool(given & {"efficiency_store", "efficiency_dispatch"})
        return self

    def unknowns(self) -> list[str]:
        """Ask for the losses too, of which there are none unless they are given."""
        loses = self.efficiency_store * self.efficiency_dispatch < 1
        return ["round_trip"] * (not (self.efficiency_known or loses)) + super().unknowns()

    @classmethod
    def suits(cls, sheet: Datasheet) -> int:
        """Take whatever charges from the grid alone, unless another concept knows it better."""
        return 2 * (sheet.charges and not sheet.most_inflow)

    @classmethod
    def from_datasheet(cls, sheet: Datasheet, given: Mapping[str, Any]) -> dict[str, Any]:
        """Return the store as it is."""
        keys = ("efficiency_store", "efficiency_dispatch", "standing_loss")
        return {**sheet.sizes, **{key: getattr(sheet, key) for key in keys}}

    @classmethod
    def from_costs(cls, look_up: Callable[..., float], given: Mapping[str, Any]) -> dict[str, Any]:
        """Return the costs and lives of the cells and the inverter."""
        inverter, cells = "battery inverter", "battery storage"
        power = look_up(inverter, "investment", "EUR/MW")
        found = {
            "lifetime": look_up(cells, "lifetime"),
            "power_lifetime": look_up(inverter, "lifetime"),
            "power_cost": power,
            "energy_cost": look_up(cells, "investment", "EUR/MWh"),
            "maintenance_cost": power * look_up(inverter, "FOM"),
        }
        own = given.keys() & {"efficiency_store", "efficiency_dispatch"}
        return found if own else found | {"round_trip": look_up(inverter, "efficiency")}

    def grid_limits(self) -> tuple[float, float]:
        """Return the most MW drawn from the grid, and fed into it."""
        charging = self.charging_power
        if self.rated_at == "grid":
            return charging, self.p_nom
        return charging / self.efficiency_store, self.p_nom * self.efficiency_dispatch

    def modes(self, state: State, hours: Any) -> list[Mode]:
        """Return charging and discharging; the control is the power at the grid."""
        charging, discharging = self.grid_limits()
        if self.taper:
            filled = charging * self._efficiency(-charging, charging=True) * hours / self.e_nom
            charging = charging * self.taper.mean_power(state["level"] / self.e_nom, filled)
        return [Mode("charge", -charging, 0.0), Mode("discharge", 0.0, discharging)]

    def _efficiency(self, power: Any, *, charging: bool) -> Any:
        cells = self.efficiency_store if charging else self.efficiency_dispatch
        if self.inverter is None:
            return cells
        load = abs(power) / self.grid_limits()[not charging]
        return cells * self.inverter.efficiency(load, charging=charging)

    def step(self, state: State, mode: str, control: Any, hours: Any) -> Step:
        """Run at `control` MW."""
        charging = mode == "charge"
        drawn = control * self._efficiency(control, charging=charging) ** (1 if charging else -1)
        cost = 0.0 if charging else self.throughput_cost * control * hours
        return Step({"level": self.rest(state, hours)["level"] - drawn * hours}, control, cost)

    def equipment(self) -> list[Equipment]:
        """Return the inverter, if it has a life of its own."""
        life = self.power_lifetime
        return [Equipment(self.cost_of_power(), life)] if life else []

    def worn_equipment(self, added_cost: float) -> list[Equipment]:
        """Return the cells, if they age."""
        if self.ageing is None or not self.e_nom:
            return []
        pace = self.ageing.life_used(added_cost, self.e_nom)
        return [Equipment(self.ageing.replacement_cost * self.e_nom, 1 / pace if pace else np.inf)]

    def cost_basis(self) -> str | None:
        """Name the preset whose costs are in use, with their year."""
        for name, preset in PRESETS.items():
            if any(getattr(self, key) == preset[key] for key in ("power_cost", "energy_cost")):
                return f"those of the preset {name}, from {COSTS_FROM[name]}"
        return None

    def dp_obstacle(self) -> str | None:
        """Refuse a cycle limit and ageing, which tie all steps together."""
        if self.ageing:
            return "its cells age by the depth of each cycle"
        return None if self.cycle_limit is None else "it has a cycle_limit"

    def recounted_cost(self, levels: Any, hours: Any) -> Any:
        """Count the wear by rainflow."""
        if self.ageing is None:
            return None
        used = rainflow((levels / self.e_nom).tolist(), self.ageing.depth_exponent)
        return np.diff(used) / self.ageing.cycle_life * self.ageing.replacement_cost * self.e_nom

    def yearly_profits(self, profit: float, added_cost: float) -> list[float] | None:
        """Let the cells fade, and count their wear only when they are replaced."""
        if self.ageing is None or not self.e_nom:
            return None
        years = min(self.lifetime or np.inf, _MOST_YEARS)
        return self.ageing.yearly_profits(profit, added_cost, self.e_nom, years)

    def details(self, schedule: Any) -> dict[str, Any]:
        """Return the EUR of wear that rainflow counts in each step."""
        if self.ageing is None:
            return {}
        levels = np.append(schedule["state_level"].iloc[0], schedule["level_delivered"])
        return {"wear": self.recounted_cost(levels, None)}

    def figures(self, schedule: Any) -> dict[str, float | None]:
        """Return the wear that rainflow counts, and how long the cells last at that pace."""
        if self.ageing is None:
            return {}
        wear, years = float(schedule["wear"].sum()), schedule["hours"].sum() / _HOURS_PER_YEAR
        pace = self.ageing.life_used(wear / years, self.e_nom)
        return {"wear_cost": wear, "cell_life_years": 1 / pace if pace else None}

    @classmethod
    def constrain(cls, fleet: Fleet) -> None:
        """Keep the energy taken from each store within its cycles, and price its wear."""
        import pandas as pd

        for name, plant in fleet.plants.items():
            if plant.ageing:
                add_wear(fleet, name, plant.ageing)

        limited = {
            name: each for name, each in fleet.plants.items() if each.cycle_limit is not None
        }
        if not limited:
            return
        names = pd.Index(list(limited), name="name")
        cycles, efficiency = (
            pd.Series([getattr(each, key) for each in limited.values()], names).to_xarray()
            for key in ("cycle_limit", "efficiency_dispatch")
        )
        discharge = fleet.discharge.sel(name=names)
        taken = discharge / efficiency + fleet.sent.sel(name=names)
        years = (fleet.weights * (discharge.labels >= 0)).sum("snapshot") / _HOURS_PER_YEAR
        allowed = fleet.capacity.sel(name=names) * (years * cycles)
        fleet.model.add_constraints(
            (taken * fleet.weights).sum("snapshot") - allowed <= 0, name="battery_cycles"
        )
