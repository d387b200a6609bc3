"""The concept ``pumped_hydro``."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from pydantic import field_validator, model_validator

from pypsa_storage_ext import (
    Fleet,
    Mode,
    Orders,
    Plant,
    State,
    Step,
    Switching,
    Trace,
    parameter,
    size,
)

from .machines import NAMES, PUMP, TURBINE, WATER_WEIGHT, Performance, Pump, Turbine, net_head
from .presets import MAIZERET, PRESETS
from .reservoirs import Reservoir

if TYPE_CHECKING:
    from .hydraulics import Record, Site

_HOUR = 3600.0
_MODES = {"pump": PUMP, "generate": TURBINE}


class PumpedHydro(Plant):
    """Two reservoirs and a reversible machine whose curves depend on the head."""

    concept = "pumped_hydro"
    level_unit = "m3"
    inflow_factor = _HOUR
    presets: ClassVar = PRESETS

    p_nom: float = size(
        8, "MW", "Most power either way; a table's greatest unless given", scales="power"
    )
    volume: float = size(
        391_000, "m3", "Upper reservoir: its own unless given. Both scale with it", scales="level"
    )
    p_reference: float | None = parameter(
        None, "MW", "The p_nom for which flows, table and costs hold: p_nom unless given", gt=0
    )

    upper: Reservoir = parameter(Reservoir.model_validate(MAIZERET["upper"]), "", "Upper reservoir")
    lower: Reservoir = parameter(Reservoir.model_validate(MAIZERET["lower"]), "", "Lower reservoir")
    lower_initial: float | None = parameter(
        None, "of its volume", "Lower reservoir at the start: 1 - level_initial", ge=0, le=1
    )
    lower_overflows: bool = parameter(
        False, "", "The turbine may run into a full lower reservoir, as on a river"
    )
    spill_max: float = parameter(0, "m3/s", "Most water let down past the machine", ge=0)

    pump: Pump = parameter(Pump(), "", "Hill chart, limits and switching costs")
    turbine: Turbine = parameter(Turbine(), "", "Hill chart, limits and switching costs")
    performance: Performance | None = parameter(
        None, "m, MW, m3/s", "Columns head, power and flow, in place of the hill charts"
    )
    allow_efficiency_above_one: bool = parameter(False, "", "Accept curves that create energy")
    penstock_loss: float = parameter(
        1, "m", "Head lost at the loss-free flow for p_nom at the mean head (assumed)", ge=0
    )
    ramp_up: float | None = parameter(0.125, "of p_nom a minute", "Fastest rise in power", gt=0)
    ramp_down: float | None = parameter(0.0625, "of p_nom a minute", "Fastest fall in power", gt=0)
    replay_step: float = parameter(10, "s", "The simulator's longest step", ge=0.1)

    running_cost: float = parameter(4, "EUR/MWh", "On energy drawn and energy fed in", ge=0)
    quadratic_cost: float = parameter(0, "EUR/MW2/h", "Times the square of the power", ge=0)
    power_cost: float = parameter(1e6, "EUR/MW", "Machine and waterways (assumed)", ge=0)
    volume_cost: float = parameter(10, "EUR/m3", "Both reservoirs, by volume (assumed)", ge=0)
    maintenance_cost: float = parameter(10_000, "EUR/MW/year", "Fixed upkeep (assumed)", ge=0)
    lifetime: float = parameter(60, "years", "Economic and technical life (assumed)", gt=0)

    @field_validator("upper", "lower", mode="before")
    @classmethod
    def _complete_reservoir(cls, given: Any, info: Any) -> Any:
        """Take values that describe no reservoir of their own as changes to the default one."""
        if isinstance(given, Mapping) and not {"table", "bottom", "top"} & given.keys():
            return {**MAIZERET[info.field_name], **given}
        return given

    @model_validator(mode="after")
    def _check_site(self) -> Self:
        # The model is frozen, and these two defaults depend on other values.
        if "volume" not in self.model_fields_set:
            self.__dict__["volume"] = self.upper.full
        if "p_nom" not in self.model_fields_set and self.performance:
            self.__dict__["p_nom"] = max(map(abs, self.performance.power))
        lowest = self.heads[0]
        if lowest <= 0:
            raise ValueError(
                f"the upper reservoir's bottom ({self.upper.elevations[0]:g} m) must lie above "
                f"the lower one's top ({self.lower.elevations[1]:g} m)"
            )
        if self.penstock_loss > lowest / 8:
            raise ValueError(
                f"a penstock_loss of {self.penstock_loss:g} m is more than an eighth of the "
                f"lowest head, {lowest:g} m"
            )
        self._check_levels()
        self._check_machines()
        return self

    def _check_levels(self) -> None:
        for key, share, name in (
            ("level_initial", self.level_initial, "upper"),
            ("lower_initial", self.lower_initial, "lower"),
        ):
            least = getattr(self, name).least / getattr(self, name).full
            if share is not None and share < least - 1e-9:
                raise ValueError(
                    f"{key} of {share:g} starts outside the {name} reservoir, which must stay "
                    f"between {least:g} and 1 of its volume"
                )
        most = (self._water() - self.lower.least) / self.upper.full
        closed = not self._exchanges() and not self.lower_overflows
        if closed and not self.cyclic and (self.level_final or 0) > most + 1e-9:
            raise ValueError(
                f"level_final of {self.level_final:g} cannot be reached: the water in both "
                f"reservoirs fills the upper one to {most:.4g} at most"
            )

    def _check_machines(self) -> None:
        for direction, name in NAMES.items():
            implied = self.performance.efficiencies(direction) if self.performance else []
            cause = f"performance: the {name}'s flows imply" if len(implied) else f"{name}: has"
            implied = implied if len(implied) else [getattr(self, name).efficiency]
            if max(implied) > 1 + 1e-9 and not self.allow_efficiency_above_one:
                span = " to ".join(dict.fromkeys(f"{each(implied):.2f}" for each in (min, max)))
                raise ValueError(
                    f"{cause} an efficiency of {span}; above 1 it would create energy. Correct "
                    "it, or set allow_efficiency_above_one"
                )
            heads = _machine(self._at_reference(), direction)[[0, -1], 0]
            if heads[0] > self.heads[1] or heads[1] < self.heads[0]:
                raise ValueError(
                    f"the {name} runs at heads of {heads[0]:g} to {heads[1]:g} m, but the "
                    f"reservoirs give {self.heads[0]:g} to {self.heads[1]:g} m"
                )

    @property
    def heads(self) -> tuple[float, float]:
        """The lowest and the highest gross head that the reservoirs' shapes allow, in m."""
        upper, lower = self.upper.elevations, self.lower.elevations
        return upper[0] - lower[1], upper[1] - lower[0]

    @property
    def _rating(self) -> float:
        tabled = max(map(abs, self.performance.power)) if self.performance and not self.p_nom else 8
        return self.p_reference or self.p_nom or tabled

    @property
    def machine_scale(self) -> float:
        """The factor on the flows, the table and the costs, which hold for `p_reference`."""
        return self.p_nom / self._rating

    @property
    def _area_scale(self) -> float:
        return self.volume / self.upper.full

    @property
    def _friction(self) -> float:
        """The m lost for each (m3/s) squared, at the reference size (eq. 26)."""
        return self.penstock_loss * (WATER_WEIGHT * sum(self.heads) / 2 / self._rating) ** 2

    def _at_reference(self) -> Self:
        return self.resized({"p_nom": self._rating, "volume": self.upper.full})

    def _water(self) -> float:
        """Return the m3 in both reservoirs at the start, at the reference size."""
        share = 1 - self.level_initial if self.lower_initial is None else self.lower_initial
        return self.level_initial * self.upper.full + max(share * self.lower.full, self.lower.least)

    def _exchanges(self) -> bool:
        return any(each.tabulated(1)[:, 2].any() for each in (self.upper, self.lower))

    def resized(self, sizes: Mapping[str, float]) -> Self:
        """Return a copy whose machine, or whose reservoirs' areas, are scaled to these sizes."""
        return super().resized(sizes).model_copy(update={"p_reference": self._rating})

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

        spill = np.minimum(orders.spill, self.spill_limit())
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

    def _ramp_allowance(self, direction: int, side: int, hours: float) -> float:
        """Return the MW by which a step may differ from the last; no limit if it cannot bind."""
        low, high = _machine(self._at_reference(), direction)[:, 1:3].T * self.machine_scale
        reach = self.reach(hours * _HOUR)[side < 0]
        return math.inf if reach >= (high - low).max() else max(reach, low.max())

    @classmethod
    def constrain(cls, fleet: Fleet) -> None:
        """Limit the change of power between steps, where a ramp is slow enough to matter."""
        hours = float(fleet.hours.min())
        for name, plant in fleet.plants.items():
            for direction, variable in ((PUMP, fleet.charge), (TURBINE, fleet.discharge)):
                for side in (1, -1):
                    if math.isfinite(most := plant._ramp_allowance(direction, side, hours)):
                        power = direction * side * variable.sel(name=name)
                        change = (power - power.shift(snapshot=1)).isel(snapshot=slice(1, None))
                        label = f"PumpedHydro-ramp-{name}-{NAMES[direction]}{side:+d}"
                        fleet.model.add_constraints(change <= most, name=label)

    def dp_obstacle(self) -> str | None:
        """Name what the level alone does not tell."""
        if self._exchanges() or self.lower_overflows:
            return "the water in its two reservoirs together changes"
        if any(self._ramp_allowance(d, side, 0.25) < math.inf for d in NAMES for side in (1, -1)):
            return "its ramps tie one step to the next"
        return None

    def investment(self) -> float:
        """Return the cost of the machine and the reservoirs."""
        return self.power_cost * self.p_nom + self.volume_cost * self.volume

    def yearly_cost(self) -> float:
        """Return the upkeep."""
        return self.maintenance_cost * self.p_nom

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
def _machine(plant: PumpedHydro, direction: int) -> np.ndarray:
    """Tabulate one direction at the reference size."""
    machine = plant.pump if direction == PUMP else plant.turbine
    chart = plant.performance.chart(direction) if plant.performance else None
    if chart is None:
        chart = machine.hill_chart(direction, plant._rating, plant.heads, 4 * plant.penstock_loss)
    fixed = direction == PUMP and not plant.pump.variable_speed
    return machine.tabulated(chart, direction, plant._rating, plant._friction, fixed=fixed)


@lru_cache(maxsize=64)
def site_of(plant: PumpedHydro) -> Site:
    """Return the plant as the numbers that the compiled physics takes."""
    from .hydraulics import Site

    area = plant._area_scale
    pump, turbine = (_machine(plant._at_reference(), each).copy() for each in NAMES)
    for table in (pump, turbine):
        table[:, 1:] *= plant.machine_scale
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
