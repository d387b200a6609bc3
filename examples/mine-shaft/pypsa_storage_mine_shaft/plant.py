"""The concept ``mine_shaft``. All defaults are assumed."""

from typing import Any

from pypsa_storage_ext import Mode, Plant, State, Step, parameter, size

GRAVITY = 9.81


class MineShaftPlant(Plant):
    """Weights hoisted in a dry mine shaft."""

    concept = "mine_shaft"
    level_unit = "weights"

    weights: int = size(40, "", "Weights that the top can hold", scales="level")
    hoists: int = size(1, "", "Hoists, which run together", scales="power")

    depth: float = parameter(800, "m", "Distance that a weight travels", gt=0)
    mass: float = parameter(50_000, "kg", "Mass of one weight", gt=0)
    top_speed: float = parameter(4, "m/s", "Highest speed of a hoist", gt=0)
    least_load: float = parameter(0.2, "of top_speed", "Lowest speed", ge=0.1, lt=1)
    running_loss: float = parameter(0.02, "of full power", "Brakes and fans", ge=0, lt=0.1)
    speed_loss: float = parameter(0.08, "of full power", "Grows with speed squared", ge=0, lt=0.4)

    weight_cost: float = parameter(4000, "EUR", "One weight", ge=0)
    hoist_cost: float = parameter(150_000, "EUR", "One hoist", ge=0)
    shaft_cost: float = parameter(100_000, "EUR", "Repairs; paid only if built", ge=0)

    def capacity(self) -> float:
        """Return the number of weights."""
        return self.weights

    def energy_per_level(self) -> float:
        """Return the MWh in one raised weight."""
        return self.mass * GRAVITY * self.depth / 3.6e9

    def modes(self, state: State, hours: Any) -> list[Mode]:
        """Return hoisting and lowering; the control is the speed in m/s."""
        slowest = self.least_load * self.top_speed
        return [Mode("hoist", slowest, self.top_speed), Mode("lower", slowest, self.top_speed)]

    def step(self, state: State, mode: str, control: Any, hours: Any) -> Step:
        """Move weights at the speed `control`."""
        upward = 1 if mode == "hoist" else -1
        load = control / self.top_speed
        full_power = self.hoists * self.mass * GRAVITY * self.top_speed / 1e6
        loss = self.running_loss + self.speed_loss * load**2
        moved = upward * self.hoists * control * 3600 * hours / self.depth
        return Step({"level": state["level"] + moved}, -full_power * (upward * load + loss))

    def investment(self) -> float:
        """Return the cost of the shaft, the weights and the hoists."""
        return self.shaft_cost + self.weights * self.weight_cost + self.hoists * self.hoist_cost
