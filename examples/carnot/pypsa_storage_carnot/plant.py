"""The concept ``carnot``. All defaults are assumed."""

from typing import Any

from pypsa_storage_ext import Mode, Plant, State, Step, Transfer, parameter, port, series, size

KELVIN = 273.15


class CarnotBattery(Plant):
    """A heat pump, a hot tank that also serves a heat bus, and an engine."""

    concept = "carnot"

    p_nom_store: float = size(2, "MW", "Electric power of the heat pump", scales="charge")
    p_nom: float = size(1, "MW", "Electric power of the engine", scales="discharge")
    e_nom: float = size(40, "MWh", "Heat that the tank holds", scales="level")

    heat_bus: str | None = port("Takes heat from the tank")
    heat_max: float = parameter(2, "MW", "The most heat that the tank gives it", ge=0)
    ambient: float = series(10, "C", "Source of the heat pump, sink of the engine", ge=-40, le=50)
    hot: float = parameter(150, "C", "The tank", gt=60)
    quality: float = parameter(0.65, "of Carnot's", "Efficiency of both machines", gt=0.5, le=1)

    power_cost: float = parameter(600_000, "EUR/MW", "For each machine", ge=0)
    energy_cost: float = parameter(15_000, "EUR/MWh", "The tank", ge=0)

    def capacity(self) -> float:
        """Return the heat that the tank holds."""
        return self.e_nom

    def modes(self, state: State, hours: Any) -> list[Mode]:
        """Return both machines; the control is the power at the grid."""
        return [Mode("heat", -self.p_nom_store, 0.0), Mode("generate", 0.0, self.p_nom)]

    def heat_per_power(self, state: State, mode: str) -> Any:
        """Return the MW of heat that a machine moves for each MW at the grid."""
        ideal = (self.hot + KELVIN) / (self.hot - state["ambient"])
        return ideal * self.quality if mode == "heat" else ideal / self.quality

    def step(self, state: State, mode: str, control: Any, hours: Any) -> Step:
        """Run at `control` MW."""
        taken = control * self.heat_per_power(state, mode)
        return Step({"level": state["level"] - taken * hours}, control)

    def port_flows(self, state: State, mode: str, control: Any, hours: Any) -> dict[str, Any]:
        """The surroundings give the heat pump the rest of its heat, and take the engine's."""
        return {"ambient": control * (self.heat_per_power(state, mode) - 1)}

    def transfers(self) -> list[Transfer]:
        """Let heat leave the tank for the heat bus, whatever the machines do."""
        return [Transfer("", "heat", 0.98, self.heat_max)]

    def investment(self) -> float:
        """Return the cost of both machines and the tank."""
        return self.power_cost * (self.p_nom + self.p_nom_store) + self.energy_cost * self.e_nom
