"""The concept ``pumped_hydro``."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from pypsa_storage_ext import (
    Fleet,
    Mode,
    Orders,
    State,
    Step,
    Switching,
    Trace,
)

from . import ramps
from .layout import Layout
from .machines import NAMES, PUMP, TURBINE, WATER_WEIGHT, net_head
from .presets import PRESETS

if TYPE_CHECKING:
    from .hydraulics import Record, Site

_HOUR = 3600.0
_MODES = {"pump": PUMP, "generate": TURBINE}


class PumpedHydro(Layout):
    """Two reservoirs and a reversible machine whose curves depend on the head."""

    concept = "pumped_hydro"
    level_unit = "m3"
    inflow_factor = _HOUR
    presets: ClassVar = PRESETS

    def capacity(self) -> float:
        """Return the upper reservoir's volume."""
        return self.volume

    def energy_per_level(self) -> float:
        """Return the potential energy of one m3 at the mean head."""
        return WATER_WEIGHT * sum(self.heads) / 2 / _HOUR

    def energy_at(self, state: State) -> Any:
        """Return the potential energy of one m3 at the present head."""
        return WATER_WEIGHT * self.gross_head(state) / _HOUR

    def state_at(self, level: Any) -> State:
        """Return the m3 in the upper reservoir, and in both together."""
        return {"level": level, "water": self._water() * self._area_scale + 0 * level}

    def limits(self, state: State) -> tuple[Any, Any]:
        """Return the volumes of the upper reservoir that both reservoirs allow."""
        scale, water = self._area_scale, state["water"]
        room = math.inf if self.lower_overflows else self.lower.full * scale
        return (
            np.clip(water - room, self.upper.least * scale, self.volume),
            np.clip(water - self.lower.least * scale, self.upper.least * scale, self.volume),
        )

    def gross_head(self, state: State) -> Any:
        """Return the m between the two water surfaces (eq. 24-25)."""
        site, level = site_of(self), state["level"]
        lower = np.interp(state["water"] - level, *site.lower.T[:2])
        return np.interp(level, *site.upper.T[:2]) - lower

    def modes(self, state: State, hours: Any) -> list[Mode]:
        """Return pumping and generating; the control is the size of the power, in MW."""
        from .hydraulics import safe_range

        shape, flat = _flattened(state["level"], state["water"], np.multiply(hours, _HOUR))
        return [
            Mode(name, *safe_range(site_of(self), direction, *flat).reshape(2, *shape))
            for name, direction in _MODES.items()
        ]

    def step(self, state: State, mode: str, control: Any, hours: Any) -> Step:
        """Hold a power while the head moves."""
        power = _MODES[mode] * np.asarray(control, dtype=float)
        cost = self.cost_rate(np.abs(power), power**2) * hours
        return Step(self.holding(state, power, hours), power, cost)

    def rest(self, state: State, hours: Any) -> State:
        """Let groundwater, steady inflow and evaporation act."""
        return self.holding(state, 0.0, hours)

    def holding(self, state: State, power: Any, hours: Any) -> State:
        """Return the state after feeding in `power` MW, whatever the reservoirs' limits."""
        from .hydraulics import advance

        shape, flat = _flattened(state["level"], state["water"], power, np.multiply(hours, _HOUR))
        level, water = advance(site_of(self), *flat).reshape(2, *shape)
        return {"level": level, "water": water}

    def cost_rate(self, size: Any, square: Any) -> Any:
        """Return the EUR an hour at a mean size of the power, and a mean of its square."""
        return self.running_cost * size + self.quadratic_cost / (self.machine_scale or 1) * square

    def record(self, state: State, orders: Orders) -> Record:
        """Follow `orders` in steps of at most `replay_step`, and tell what stood in the way."""
        from .hydraulics import Record, follow

        spill = np.minimum(orders.spill, self.spill_limit()) + orders.loss
        _, flat = _flattened(
            orders.hours * _HOUR, orders.power, orders.inflow / _HOUR, spill / _HOUR
        )
        return Record(*follow(site_of(self), float(state["level"]), float(state["water"]), *flat))

    def simulate(self, state: State, orders: Orders) -> Trace:
        """Hold the safe power nearest to each order, while both reservoirs allow."""
        record = self.record(state, orders)
        cost = self.cost_rate(record.size, record.square) * orders.hours
        return Trace(record.power, cost, {"level": record.level, "water": record.water})

    def spill_limit(self) -> float:
        """Return the m3 an hour that the spillway takes."""
        return self.spill_max * _HOUR

    def switching(self) -> Switching:
        """Return the costs of eq. 16-17."""
        costs = ((each.start_cost, each.stop_cost) for each in (self.pump, self.turbine))
        return Switching(*(cost * self.machine_scale for pair in costs for cost in pair))

    def reach(self, seconds: float) -> tuple[float, float]:
        """Return what the ramps allow."""
        up, down = (
            math.inf if ramp is None else ramp * self.p_nom * seconds / 60
            for ramp in (self.ramp_up, self.ramp_down)
        )
        return up, down

    @classmethod
    def constrain(cls, fleet: Fleet) -> None:
        """Limit the change of power between steps, where a ramp is slow enough to matter."""
        for name, plant in fleet.plants.items():
            ramps.constrain(fleet, name, plant._tables())

    def dp_obstacle(self) -> str | None:
        """Name what the level alone does not tell."""
        if self._exchanges() or self.lower_overflows:
            return "the water in its two reservoirs together changes"
        if any(ramps.can_bind(self, table, 0.25) for table in self._tables().values()):
            return "its ramps tie one step to the next"
        return None

    def investment(self) -> float:
        """Return the cost of the machine and the reservoirs."""
        return self.power_cost * self.p_nom + self.volume_cost * self.volume

    def yearly_cost(self) -> float:
        """Return the upkeep."""
        return self.maintenance_cost * self.p_nom

    def caveats(self) -> list[str]:
        """Name the defaults that are left beside values of another plant's scale."""
        upper, lower = (bool(self.defaults_among(key)) for key in ("upper", "lower"))
        found = []
        chosen = {size.name for size in self.sizes() if size.extendable}
        hours = self.capacity() * self.energy_per_level() / (self.p_nom or math.inf)
        if upper and lower and not chosen and 0 < hours < 2:
            found.append(
                f"it keeps the default reservoirs, which last {hours:.2g} h at its p_nom; give "
                "upper and lower, or volume"
            )
        if lower and self.upper.full > 1.1 * self.lower.full and not self.lower_overflows:
            found.append(
                f"it keeps the default lower reservoir, which takes only {self.lower.full:,.0f} "
                f"of the upper one's {self.upper.full:,.0f} m3; give lower"
            )
        if upper and self.lower.full < 0.9 * self.upper.full and not self.lower_overflows:
            found.append(
                f"it keeps the default upper reservoir of {self.upper.full:,.0f} m3, of which the "
                f"lower one takes only {self.lower.full:,.0f}; give upper"
            )
        if "p_nom" not in self.model_fields_set and not (chosen or self.performance):
            found += [
                f"it keeps the default p_nom of {self.p_nom:g} MW, for {hours:,.0f} h of water"
            ] * (hours > 24)
        return found

    def cost_basis(self) -> str | None:
        """Name the costs that are assumed."""
        kept = self.defaults_among("power_cost", "volume_cost")
        return f"assumed ({' and '.join(kept)}), and from no source" if kept else None

    def details(self, schedule: Any) -> dict[str, Any]:
        """Return heads and volumes at each step's start, its mean flow down, and its safe bands."""
        state = {key: schedule[f"state_{key}"].to_numpy() for key in ("level", "water")}
        hours, power = schedule["hours"].to_numpy(), schedule["p_delivered"].to_numpy()
        control, sign = schedule["control"].to_numpy(), np.sign(power)
        moved = (
            self.rest(state, hours)["level"] - self.holding(state, sign * control, hours)["level"]
        )
        # A step that a full or empty reservoir cut short ran for only part of its time.
        share = np.divide(np.abs(power), control, out=np.zeros(len(power)), where=control > 0)
        flow, gross = share * moved / (hours * _HOUR), self.gross_head(state)
        head = net_head(gross, flow / self.machine_scale, self._friction, sign)
        columns = {
            "gross_head": gross,
            "head": head,
            "flow": flow,
            "upper_volume": state["level"],
            "lower_volume": state["water"] - state["level"],
        }
        for (direction, name), (_, low, high) in zip(
            NAMES.items(), self.modes(state, hours), strict=True
        ):
            edges = np.where(low <= high, np.sort([direction * low, direction * high], 0), np.nan)
            columns |= {f"{name}_p_min": edges[0], f"{name}_p_max": edges[1]}
        return columns

    def figures(self, schedule: Any) -> dict[str, float | None]:
        """Return the range of the net head, and the water that went each way."""
        moved = schedule["flow"] * schedule["hours"] * _HOUR
        return {
            "lowest_head_m": float(schedule["head"].min()),
            "highest_head_m": float(schedule["head"].max()),
            "pumped_m3": float(-moved[moved < 0].sum()) + 0.0,
            "released_m3": float(moved[moved > 0].sum()),
        }


def _flattened(*values: Any) -> tuple[tuple[int, ...], list[np.ndarray]]:
    """Broadcast to fresh flat arrays, so that each kernel is compiled for one type only."""
    arrays = np.broadcast_arrays(*values)
    return arrays[0].shape, [np.array(each, dtype=float, order="C").ravel() for each in arrays]


@lru_cache(maxsize=64)
def site_of(plant: PumpedHydro) -> Site:
    """Return the plant as the numbers that the compiled physics takes."""
    from .hydraulics import Site

    area = plant._area_scale
    pump, turbine = plant._tables().values()
    rise, fall = plant.reach(1.0)
    return Site(
        plant.upper.tabulated(area),
        plant.lower.tabulated(area),
        pump,
        turbine,
        plant.upper.least * area,
        plant.lower.least * area,
        plant.lower_overflows,
        rise,
        fall,
        float(plant.replay_step),
    )
