"""The concept ``caes``."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from pypsa_storage_ext import (
    Mode,
    Plant,
    State,
    Step,
    Switching,
    gives_size,
    parameter,
    port,
    require_sizes,
    size,
    with_preset,
)

from . import physics

_KJ_PER_MWH = 3.6e6
_HUNTORF = {"p_nom": 290, "p_nom_store": 60, "volume": 310_000}
_INVESTMENT = ("power_cost", "store_power_cost", "volume_cost")


class CompressedAir(Plant):
    """Compressed air in a cavern, expanded with fuel or with the heat of its compression."""

    concept = "caes"
    level_unit = "kg"
    presets: ClassVar = {
        "huntorf": {"kind": "diabatic", **_HUNTORF},
        "adiabatic": {"kind": "adiabatic", "power_cost": 3.09e5, "maintenance_cost": 5460},
    }
    overrules: ClassVar = {"max_hours": ("volume",), "volume": ("max_hours",)}

    p_nom: float = size(0, "MW", "The turbine", scales="power")
    p_nom_store: float | None = size(None, "MW", "The compressor, if it differs", scales="charge")
    volume: float = size(0, "m3", "The cavern", scales="level")
    max_hours: float | None = parameter(
        None, "h", "How long the full cavern lasts at p_nom; ties volume to p_nom", gt=0
    )

    kind: Literal["diabatic", "adiabatic"] = parameter(
        "diabatic", "", "Whether fuel heats the air (diabatic), or a heat store (adiabatic)"
    )
    fuel_bus: str | None = port("MW of fuel that a diabatic plant burns")
    co2_bus: str | None = port("t/h of CO2, if the fuel's own bus does not count it", energy=False)
    co2_intensity: float = parameter(0.198, "t/MWh", "Of the fuel", ge=0)

    pressure_min: float = parameter(43, "bar", "Of the empty cavern", gt=2)
    pressure_max: float = parameter(70, "bar", "Of the full cavern", gt=2)
    temperature: float = parameter(303, "K", "Of stored and of cooled air (assumed)", gt=200)
    cavern_exponent: float = parameter(
        1.4, "", "1 if the rock keeps the temperature, 1.4 if not (assumed)", ge=1, le=1.4
    )

    compressor_stages: int = parameter(4, "", "With cooling between them (assumed)", ge=1)
    compressor_efficiency: float = parameter(0.735, "", "With its motor (assumed)", gt=0, le=1)
    compressor_load_min: float = parameter(0.6, "of its rating", "(assumed)", ge=0, le=1)
    turbine_stages: int = parameter(2, "", "Of a diabatic plant, each with a burner", ge=1)
    turbine_efficiency: float = parameter(0.83, "", "With its generator (assumed)", gt=0, le=1)
    turbine_load_min: float = parameter(0.35, "of p_nom", "(assumed)", ge=0, le=1)
    firing_temperature: float = parameter(960, "K", "Mean over the burners (assumed)", gt=200)
    burner_efficiency: float = parameter(0.9, "", "From fuel to air (assumed)", gt=0, le=1)
    heat_recovery: float = parameter(
        0.92, "", "Share of the compression's heat that the store returns (assumed)", ge=0, le=1
    )
    off_load_loss: float = parameter(
        0.3, "", "Efficiency lost, by the squared distance from full load (assumed)", ge=0, le=0.9
    )

    start_cost: float = parameter(0, "EUR/MW", "For each start of either machine", ge=0)
    throughput_cost: float = parameter(3.1, "EUR/MWh", "On energy fed in, without fuel", ge=0)
    power_cost: float = parameter(2.2e5, "EUR/MW", "The turbine (assumed)", ge=0)
    store_power_cost: float = parameter(2e5, "EUR/MW", "The compressor (assumed)", ge=0)
    volume_cost: float = parameter(30, "EUR/m3", "The cavern and any heat store (assumed)", ge=0)
    maintenance_cost: float = parameter(3900, "EUR/MW/year", "Fixed, for p_nom", ge=0)

    @model_validator(mode="before")
    @classmethod
    def _complete(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        values = with_preset(cls, given)
        if not gives_size(cls, values):
            return values | _HUNTORF
        if not (gives_size(cls, given) or given.keys() & set(_INVESTMENT)):
            # Only the preset has sizes, so this is a plant that stands.
            values |= dict.fromkeys(_INVESTMENT, 0)
        require_sizes(cls, values, "p_nom")
        if not gives_size(cls, values, "volume", "max_hours"):
            raise ValueError(
                "a plant of your own size also needs its cavern; give max_hours, volume in m3, or "
                "volume_extendable: true"
            )
        return values

    @model_validator(mode="after")
    def _check_cycle(self) -> Self:
        if self.pressure_min >= self.pressure_max:
            raise ValueError("pressure_min must lie below pressure_max")
        if self.kind == "adiabatic" and (self.fuel_bus or self.co2_bus):
            raise ValueError("an adiabatic plant burns no fuel; leave out fuel_bus and co2_bus")
        if self.kind == "diabatic" and self.firing_temperature < self.temperature:
            raise ValueError("firing_temperature must not lie below the air's temperature")
        pressure = np.array([self.pressure_min, self.pressure_max])
        back = self.turbine_work(pressure) / (self.compressor_work(pressure) + self.fuel(pressure))
        if back.max() > 1:
            raise ValueError(
                f"these values create energy: a cycle returns {back.max():.0%} of what goes in"
            )
        return self

    @model_validator(mode="after")
    def _tie_volume(self) -> Self:
        if (ratio := self.store_per_power()) is not None:
            tied = ratio * self.p_nom
            agrees = "volume" not in self.model_fields_set or math.isclose(self.volume, tied)
            if vars(self)["volume_extendable"] or not agrees:
                raise ValueError("give max_hours or volume, not both")
            self.__dict__["volume"] = tied  # The model is frozen.
        return self

    def store_per_power(self) -> float | None:
        """Return the m3 for each MW of the turbine, if `max_hours` ties them."""
        if self.max_hours is None:
            return None
        work = self.turbine_work(np.linspace(self.pressure_min, self.pressure_max, 101)).mean()
        return float(self.max_hours * _KJ_PER_MWH / (work * self._air_per_m3))

    @property
    def _air_per_m3(self) -> float:
        density = physics.air_per_bar(self.temperature, self.cavern_exponent)
        return density * (self.pressure_max - self.pressure_min)

    @property
    def _compressor(self) -> float:
        return self.p_nom if self.p_nom_store is None else self.p_nom_store

    def pressure(self, level: Any) -> Any:
        """Return the bar at `level` kg above the empty cavern's."""
        share = np.clip(level / self.capacity(), 0, 1)
        return self.pressure_min + share * (self.pressure_max - self.pressure_min)

    def compressor_work(self, pressure: Any) -> Any:
        """Return the kJ drawn for each kg, at full load."""
        return physics.compression_work(
            pressure, self.compressor_stages, self.temperature, self.compressor_efficiency
        )

    def turbine_work(self, pressure: Any) -> Any:
        """Return the kJ fed in for each kg, at full load."""
        stages, inlet = self.turbine_stages, self.firing_temperature
        if self.kind == "adiabatic":
            stages = self.compressor_stages
            rise = self.compressor_work(pressure) / stages / physics.HEAT_CAPACITY
            inlet = self.temperature + self.heat_recovery * rise
        return physics.expansion_work(pressure, stages, inlet, self.turbine_efficiency)

    def fuel(self, pressure: Any) -> Any:
        """Return the kJ of fuel for each kg."""
        work, stages = self.turbine_work(pressure), self.turbine_stages
        heat = physics.firing_heat(work, stages, self.firing_temperature, self.temperature)
        return heat / self.burner_efficiency * (self.kind == "diabatic")

    def capacity(self) -> float:
        """Return the kg of air between the two pressures."""
        return self.volume * self._air_per_m3

    def _energy(self, pressure: Any) -> Any:
        """A heat store fills and empties with the cavern, so its heat counts as the air's."""
        if self.kind == "adiabatic":
            return self.turbine_work(pressure) / self.turbine_efficiency / _KJ_PER_MWH
        return physics.exergy(pressure, self.temperature) / _KJ_PER_MWH

    def energy_per_level(self) -> float:
        """Return the MWh in one kg at the middle pressure."""
        return float(self._energy((self.pressure_min + self.pressure_max) / 2))

    def energy_at(self, state: State) -> Any:
        """Return the MWh in one kg at the present pressure."""
        return self._energy(self.pressure(state["level"]))

    def modes(self, state: State, hours: Any) -> list[Mode]:
        """Return compressing and expanding; the control is the load, as a share of the rating."""
        return [
            Mode("compress", self.compressor_load_min, 1),
            Mode("expand", self.turbine_load_min, 1),
        ]

    def _air(self, state: State, mode: str, load: Any, hours: Any) -> tuple[Any, Any]:
        """Return the kg an hour into the cavern, and the pressure halfway through the step."""
        kept, air = 1 - self.off_load_loss * (1 - load) ** 2, 0.0
        for _ in range(3):
            pressure = self.pressure(state["level"] + air * hours / 2)
            if mode == "compress":
                air = load * self._compressor * kept / self.compressor_work(pressure) * _KJ_PER_MWH
            else:
                air = -load * self.p_nom / kept / self.turbine_work(pressure) * _KJ_PER_MWH
        return air, pressure

    def step(self, state: State, mode: str, control: Any, hours: Any) -> Step:
        """Hold a load while the pressure moves."""
        power = control * (-self._compressor if mode == "compress" else self.p_nom)
        level = state["level"] + self._air(state, mode, control, hours)[0] * hours
        return Step({"level": level}, power, self.throughput_cost * np.maximum(power, 0) * hours)

    def port_flows(self, state: State, mode: str, control: Any, hours: Any) -> dict[str, Any]:
        """Burn fuel in proportion to the air that is expanded."""
        if mode == "compress":
            return {}
        air, pressure = self._air(state, mode, control, hours)
        fuel = air * self.fuel(pressure) / _KJ_PER_MWH
        return {"fuel": fuel, "co2": -self.co2_intensity * fuel}

    def switching(self) -> Switching:
        """Return the cost of starting each machine."""
        return Switching(self.start_cost * self._compressor, 0, self.start_cost * self.p_nom, 0)

    def investment(self) -> float:
        """Return the cost of the machines and the cavern."""
        machines = self.power_cost * self.p_nom + self.store_power_cost * self._compressor
        return machines + self.volume_cost * self.volume

    def yearly_cost(self) -> float:
        """Return the fixed maintenance."""
        return self.maintenance_cost * self.p_nom

    def cost_basis(self) -> str | None:
        """Name the costs that are assumed."""
        kept = self.defaults_among(*_INVESTMENT)
        return f"assumed ({', '.join(kept)}), and from no source" if kept else None

    def details(self, schedule: Any) -> dict[str, Any]:
        """Return the pressure at each step's start, and the mean kg/s into the cavern."""
        before = schedule["state_level"]
        after = schedule["level_delivered"] / self.energy_per_level()
        air = (after - before) / schedule["hours"] / 3600
        return {"pressure": self.pressure(before), "air_flow": air}

    def figures(self, schedule: Any) -> dict[str, float | None]:
        """Return the fuel burnt, and what comes out of the electricity and fuel that go in."""
        energy = schedule["p_delivered"] * schedule["hours"]
        fuel = -float((schedule.get("port_fuel", 0) * schedule["hours"]).sum())
        spent = fuel - energy[energy < 0].sum()
        return {"fuel_mwh": fuel, "round_trip": energy[energy > 0].sum() / spent if spent else None}
