"""The concept ``gravity``."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from pydantic import model_validator

from pypsa_storage_ext import Mode, Plant, State, Step, parameter, require_sizes, size

from . import physics

_WATT_PER_MW = 1e6
_SECONDS_PER_HOUR = 3600


class Gravity(Plant):
    """Blocks raised and lowered in a flooded quarry."""

    concept = "gravity"
    level_unit = "blocks"
    presets: ClassVar = {"toubeau2020": {}}

    blocks: int = size(210, "", "Number of blocks", scales="level")
    machines: int = size(1, "", "Number of blocks that can move at once", scales="power")

    depth: float = parameter(200, "m", "Distance that a block travels", gt=0)
    block_mass: float = parameter(25_000, "kg", "Mass of one block", gt=0)
    block_density: float = parameter(3500, "kg/m3", "Density of a block", gt=0)
    block_area: float = parameter(1.7, "m2", "Cross-section of a block", gt=0)
    drag_coefficient: float = parameter(0.84, "", "Drag coefficient of its shape", gt=0)
    water_density: float = parameter(1000, "kg/m3", "Density of the water", gt=0)
    efficiency_store: float = parameter(0.95, "", "Of the drive, when lifting", gt=0, le=1)
    efficiency_dispatch: float = parameter(0.95, "", "Of the drive, when lowering", gt=0, le=1)
    lifting_power: float = parameter(1, "MW", "Most power that one machine draws", gt=0)

    motor_speed: float = parameter(1450, "rpm", "Motor speed at the top block speed", gt=0)
    winch_radius: float = parameter(1, "m", "Radius of the winch", gt=0)
    inertia: float = parameter(100, "kg m2", "Inertia of the geared motor", ge=0)
    overload: float = parameter(
        0.05, "of lifting_power", "Power to spare for acceleration (assumed)", ge=0
    )

    running_cost: float = parameter(2.5, "EUR/MWh", "On energy drawn and energy fed in", ge=0)
    block_cost: float = parameter(500, "EUR", "One block with its float", ge=0)
    machine_cost: float = parameter(30_000, "EUR", "One geared motor", ge=0)
    winch_cost: float = parameter(500, "EUR", "One winch", ge=0)
    cable_cost: float = parameter(4, "EUR/m", "Traction cable", ge=0)
    fixed_cost: float = parameter(
        30_000, "EUR", "Platform, robots and drives; paid only if built", ge=0
    )

    @model_validator(mode="before")
    @classmethod
    def _ask_for_blocks(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            require_sizes(cls, given, "blocks")
        return given

    @model_validator(mode="after")
    def _check_that_blocks_sink(self) -> Self:
        if self.block_density <= self.water_density:
            raise ValueError(
                f"a block of block_density {self.block_density:g} kg/m3 floats in water of "
                f"{self.water_density:g} kg/m3; it must be denser"
            )
        return self

    @property
    def _weight(self) -> float:
        return physics.net_weight(self.block_mass, self.block_density, self.water_density)

    @property
    def _drag(self) -> float:
        return physics.drag_factor(self.drag_coefficient, self.block_area, self.water_density)

    def top_speeds(self) -> tuple[float, float]:
        """Return the highest speeds up and down, in m/s."""
        power = self.lifting_power * _WATT_PER_MW
        up = physics.lifting_speed(power, self._weight, self._drag, self.efficiency_store)
        return up, physics.best_lowering_speed(self._weight, self._drag)

    def gear_ratio(self) -> float:
        """Return the ratio that puts the motor's full speed at the top block speed."""
        return physics.gear_ratio(self.motor_speed, self.winch_radius, max(self.top_speeds()))

    def transient_ratio(self, seconds: float) -> float:
        """Return peak over steady power, when full lifting speed is reached in `seconds`."""
        mass = physics.moving_mass(
            self.block_mass, self.inertia, self.gear_ratio(), self.winch_radius
        )
        speed = self.top_speeds()[0]
        extra = physics.acceleration_power(speed, seconds, mass, self.efficiency_store)
        return 1 + extra / (self.lifting_power * _WATT_PER_MW)

    def capacity(self) -> float:
        """Return the number of blocks."""
        return self.blocks

    def energy_per_level(self) -> float:
        """Return the potential energy of one raised block."""
        return self._weight * self.depth / _SECONDS_PER_HOUR / _WATT_PER_MW

    def modes(self, state: State, hours: Any) -> list[Mode]:
        """Return lifting and lowering; the control is the speed that all machines share."""
        up, down = self.top_speeds()
        return [Mode("lift", 0.0, up), Mode("lower", 0.0, down)]

    def step(self, state: State, mode: str, control: Any, hours: Any) -> Step:
        """Move blocks at the speed `control` (eq. 25-28)."""
        moved = self.machines * control * hours * _SECONDS_PER_HOUR / self.depth
        if mode == "lift":
            watt = -physics.lifting_power(control, self._weight, self._drag, self.efficiency_store)
        else:
            watt = physics.lowering_power(
                control, self._weight, self._drag, self.efficiency_dispatch
            )
            moved = -moved
        power = self.machines * watt / _WATT_PER_MW
        return Step(
            {"level": state["level"] + moved}, power, self.running_cost * abs(power) * hours
        )

    def reach(self, seconds: float) -> tuple[float, float]:
        """Return no limit if the overload covers the transient, and nothing if not."""
        swing = math.inf if self.transient_ratio(seconds) <= 1 + self.overload else 0.0
        return swing, swing

    def cost_basis(self) -> str | None:
        """Name the paper whose costs are the defaults."""
        kept = self.defaults_among("block_cost", "machine_cost")
        other = ", which has discount_rate: 0.09" * (self.discount_rate != 0.09)
        return f"those of a paper of 2020{other}" if kept else None

    def investment(self) -> float:
        """Return eq. 12. Each machine is two, so that one hooks a block while the other runs."""
        drive = self.machine_cost + self.winch_cost + self.cable_cost * self.depth
        return self.blocks * self.block_cost + self.fixed_cost + 2 * self.machines * drive

    def details(self, schedule: Any) -> dict[str, Any]:
        """Return the speed of the blocks in m/s, positive upward."""
        direction = schedule["mode"].map({"lift": 1, "lower": -1, "idle": 0})
        return {"speed": schedule["control"] * direction}
