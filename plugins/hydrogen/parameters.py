"""What describes a hydrogen plant, and which values go together."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, Self

from pydantic import model_validator

from pypsa_storage_ext import RatedPlant, gives_size, parameter, port, size, with_preset

from . import physics

_REFERENCE_SIZES = {"p_nom": 100, "e_nom": 20_000}
_CURVES = ("load_min", "gain", "no_load")
_STRAIGHT = {f"{machine}_{key}": 0 for machine in ("electrolyser", "dispatch") for key in _CURVES}


class HydrogenParameters(RatedPlant):
    """The efficiencies and costs are those for 2030 in PyPSA's technology-data."""

    presets: ClassVar = {
        "turbine": {
            "efficiency_dispatch": 0.41,
            "dispatch_load_min": 0.4,
            "dispatch_gain": 0,
            "dispatch_no_load": 0.3,
        },
        "constant": _STRAIGHT | {"standby": 0, "start_cost": 0, "compression": False},
    }

    p_nom: float = size(0, "MW", "What the fuel cell or turbine feeds in", scales="power")
    p_nom_store: float | None = size(
        None, "MW", "What the electrolyser and the compressor draw, if not p_nom", scales="charge"
    )
    e_nom: float = size(0, "MWh", "Working gas, by its lower heating value", scales="level")
    hydrogen_bus: str | None = port("MW of hydrogen that the cavern may give and take")
    hydrogen_max: float | None = parameter(None, "MW", "Most flow at that bus", gt=0)

    efficiency_store: float = parameter(0.6963, "", "The electrolyser at full load", gt=0, le=1)
    electrolyser_load_min: float = parameter(0.15, "of its rating", "(assumed)", ge=0, le=1)
    electrolyser_gain: float = parameter(
        0.15, "", "How much better its cells convert at no load (assumed)", ge=0, le=0.5
    )
    electrolyser_no_load: float = parameter(
        0.02, "of its rating", "Drawn by its auxiliaries (assumed)", ge=0, le=0.5
    )
    standby: float = parameter(
        0.01,
        "of its rating",
        "Keeps it warm, which spares a start; 0 for none (assumed)",
        ge=0,
        lt=1,
    )
    start_cost: float = parameter(50, "EUR/MW", "For each cold start of it (assumed)", ge=0)
    warm_up: bool = parameter(False, "", "Whether a cold start takes one step in standby")

    compression: bool = parameter(True, "", "Whether a compressor fills the cavern")
    pressure_outlet: float = parameter(30, "bar", "Of the electrolyser (assumed)", gt=0)
    pressure_min: float = parameter(60, "bar", "Of the empty cavern (assumed)", gt=0)
    pressure_max: float = parameter(180, "bar", "Of the full cavern (assumed)", gt=0)
    compressor_efficiency: float = parameter(0.65, "", "Isothermal (assumed)", gt=0, le=1)

    efficiency_dispatch: float = parameter(
        0.4869, "", "The fuel cell or turbine at full load", gt=0, le=1
    )
    dispatch_load_min: float = parameter(0.1, "of p_nom", "(assumed)", ge=0, le=1)
    dispatch_gain: float = parameter(
        0.25, "", "How much better its cells convert at no load (assumed)", ge=0, le=0.5
    )
    dispatch_no_load: float = parameter(
        0.03, "of p_nom", "Lost whenever it runs (assumed)", ge=0, le=1
    )
    modular: bool = parameter(
        False, "", "Many machines, of which only some run: no least loads, standby or starts"
    )

    power_cost: float = parameter(476_539, "EUR/MW", "The fuel cell or turbine", ge=0)
    store_power_cost: float = parameter(436_510, "EUR/MW", "Electrolyser and compressor", ge=0)
    energy_cost: float = parameter(6010, "EUR/MWh", "The cavern", ge=0)
    maintenance_cost: float = parameter(2770, "EUR/MW/year", "The fuel cell or turbine", ge=0)
    store_maintenance_cost: float = parameter(2770, "EUR/MW/year", "The electrolyser", ge=0)
    energy_maintenance_cost: float = parameter(25.8, "EUR/MWh/year", "The cavern", ge=0)
    lifetime: float | None = parameter(30, "years", "Of the plant", gt=0, allow_inf_nan=True)
    power_lifetime: float | None = parameter(
        None, "years", "Of the fuel cell or turbine, if it is not the plant's", gt=0
    )
    store_lifetime: float | None = parameter(None, "years", "The same for the electrolyser", gt=0)

    @model_validator(mode="before")
    @classmethod
    def _complete(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        values = with_preset(cls, given)
        if values.get("modular"):
            values = {"standby": 0, "start_cost": 0} | values
        return values if gives_size(cls, values) else values | _REFERENCE_SIZES

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.pressure_min > self.pressure_max:
            raise ValueError("pressure_min must not lie above pressure_max")
        if self.hydrogen_max and not self.hydrogen_bus:
            raise ValueError("hydrogen_max needs a hydrogen_bus")
        if self.modular and (self.standby or self.start_cost or self.warm_up):
            raise ValueError("a modular plant has no standby, start_cost or warm_up")
        if self.warm_up and not self.standby:
            raise ValueError("warm_up needs a standby above 0")
        if self.electrolyser_no_load > self.electrolyser_load_min:
            raise ValueError("electrolyser_load_min must cover electrolyser_no_load")
        if self.dispatch_no_load and not self.dispatch_load_min:
            raise ValueError("dispatch_no_load needs a dispatch_load_min above 0")
        for name, makes_gas in (("efficiency_store", True), ("efficiency_dispatch", False)):
            if (best := self.efficiency(self.best_load(makes_gas), makes_gas)) > 1 + 1e-9:
                raise ValueError(f"with its gain at part load, {name} would reach {best:.0%}")
        return self

    def _curve(self, makes_gas: bool) -> tuple[float, float, float]:
        if makes_gas:
            return self.electrolyser_load_min, self.electrolyser_gain, self.electrolyser_no_load
        return self.dispatch_load_min, self.dispatch_gain, self.dispatch_no_load

    def best_load(self, makes_gas: bool) -> float:
        """Return the most efficient load of the electrolyser, or else of the other machine."""
        return physics.best_load(*self._curve(makes_gas), makes_gas=makes_gas)

    def efficiency(self, load: Any, makes_gas: bool) -> Any:
        """Return the efficiency of one of the two machines at a share of its rating."""
        full = self.efficiency_store if makes_gas else self.efficiency_dispatch
        return full * physics.part_load(load, *self._curve(makes_gas)[1:], makes_gas=makes_gas)
