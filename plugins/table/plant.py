"""The concept ``table``."""

from __future__ import annotations

from typing import Any

from pypsa_storage_ext import Mode, RatedPlant, State, Step, Switching, parameter

from .curves import CHARGE, DISCHARGE, Curves, side_of

_SIDES = {"charge": CHARGE, "discharge": DISCHARGE}


class TabulatedPlant(RatedPlant):
    """Any store, from its measured efficiencies by load and level."""

    concept = "table"

    curves: Curves = parameter(
        ..., "", "Columns load, level and efficiency, as a DataFrame or the path of a file"
    )
    running_cost: float = parameter(0, "EUR/MWh", "On energy drawn and energy fed in", ge=0)
    start_cost: float = parameter(0, "EUR/MW", "For each start, in either direction", ge=0)
    min_up: float = parameter(0, "h", "Least time that it charges, or discharges", ge=0)
    min_down: float = parameter(0, "h", "Least time until it does the same again", ge=0)

    def modes(self, state: State, hours: Any) -> list[Mode]:
        """Return charging and discharging, over the loads that the table has at this level."""
        fill = state["level"] / self.e_nom
        return [Mode(name, *side_of(self.curves, x).load_range(fill)) for name, x in _SIDES.items()]

    def step(self, state: State, mode: str, control: Any, hours: Any) -> Step:
        """Hold a load, at the efficiency of the level halfway through the step."""
        side = _SIDES[mode]
        curves, rating = side_of(self.curves, side), self.p_nom if side > 0 else self.charging_power
        power, gained = side * control * rating, 0.0
        for _ in range(3 if len(curves.levels) > 1 else 1):
            efficiency = curves.efficiency(control, (state["level"] + gained / 2) / self.e_nom)
            gained = -power * hours / efficiency**side
        level = self.rest(state, hours)["level"] + gained
        return Step({"level": level}, power, self.running_cost * abs(power) * hours)

    def switching(self) -> Switching:
        """Return the cost of a start, and the least times."""
        charging, discharging = (self.start_cost * x for x in (self.charging_power, self.p_nom))
        return Switching(charging, 0, discharging, 0, self.min_up, self.min_down)
