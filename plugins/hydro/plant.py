"""The concept ``pumped_hydro``."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from pypsa_storage_ext import (
    Datasheet,
    Fleet,
    Mode,
    Orders,
    State,
    Step,
    Switching,
    Trace,
    gives_size,
)

from . import conversion, jrc, ramps
from .datasheet import ELEVATIONS
from .layout import Layout
from .machines import NAMES, PUMP, TURBINE, WATER_WEIGHT, net_head
from .presets import MAIZERET, PRESETS

if TYPE_CHECKING:
    from .hydraulics import Record, Site

_HOUR = 3600.0
_ENDLESS = 100
"""An unlimited lower reservoir holds so many upper ones, whenever a step or a replay begins."""
_FLEET_STEP = 0.7
"""A fleet's machines need never run below this load, except while only a few of them run."""
_BY_ELEVATION = (*ELEVATIONS, "groundwater", "groundwater_level", "seepage")
_MODES = {"pump": PUMP, "generate": TURBINE}


class PumpedHydro(Layout):
    """Two reservoirs and a reversible machine whose curves depend on the head."""

    concept = "pumped_hydro"
    level_unit = "m3"
    inflow_factor = _HOUR
    presets: ClassVar = PRESETS
    overrules: ClassVar = {
        "round_trip": ("pump.efficiency", "turbine.efficiency"),
        "max_hours": ("volume",),
        "volume": ("max_hours",),
        "head": tuple(f"{name}.{key}" for name in ("upper", "lower") for key in _BY_ELEVATION),
        **{f"upper.{key}": ("head",) for key in ELEVATIONS},
    }

    @classmethod
    def suits(cls, sheet: Datasheet) -> int:
        """Claim pumped plants and reservoirs."""
        return conversion.suits(sheet)

    @classmethod
    def from_datasheet(cls, sheet: Datasheet, given: Mapping[str, Any]) -> dict[str, Any]:
        """Return a plant that does at full load what the StorageUnit does."""
        return conversion.from_datasheet(sheet, given)

    @classmethod
    def from_table(cls, table: Any, sheets: Sequence[Datasheet]) -> dict[str, Any] | None:
        """Take heads from the JRC's hydro-power database."""
        return jrc.from_jrc(table, sheets)

    @classmethod
    def from_costs(cls, look_up: Callable[..., float], given: Mapping[str, Any]) -> dict[str, Any]:
        """Take the technology PHS, whose price for power includes the reservoirs."""
        power, life = look_up("PHS", "investment", "EUR/MW"), look_up("PHS", "lifetime")
        found = {"power_cost": power, "volume_cost": 0, "lifetime": life}
        found["maintenance_cost"] = power * look_up("PHS", "FOM")
        machines = (given.get(name) or {} for name in NAMES.values())
        known = "performance" in given or any("efficiency" in dict(each) for each in machines)
        if known or not gives_size(cls, given):
            return found
        return found | {"round_trip": look_up("PHS", "efficiency")}

    def capacity(self) -> float:
        """Return the upper reservoir's volume."""
        return self.volume

    def energy_per_level(self) -> float:
        """Return the potential energy of one m3 at the mean head."""
        return WATER_WEIGHT * sum(self.heads) / 2 / _HOUR

    def energy_at(self, state: State) -> Any:
        """Return the potential energy of one m3 at the present head."""
        return WATER_WEIGHT * self.gross_head(state) / _HOUR

    def may_make_energy(self) -> bool:
        """Return `allow_efficiency_above_one`."""
        return self.allow_efficiency_above_one

    def state_at(self, level: Any) -> State:
        """Return the m3 in the upper reservoir, and in both together."""
        if self.lower_unlimited:
            return {"level": level}
        return {"level": level, "water": self._water() * self._area_scale + 0 * level}

    def state_ranges(self) -> dict[str, tuple[float, float]]:
        """Return the m3 that both reservoirs together may hold."""
        if self.lower_unlimited:
            return {}
        most = max(self.upper.full + self.lower.full, self._water())
        return {"water": (0.0, most * self._area_scale)}

    def _volumes(self, state: State) -> tuple[Any, Any]:
        """Return the m3 in the upper reservoir and in both, as the kernels take them."""
        water = _ENDLESS * self.volume if self.lower_unlimited else state["water"]
        return state["level"], water

    def _state(self, level: Any, water: Any) -> State:
        return {"level": level} if self.lower_unlimited else {"level": level, "water": water}

    def limits(self, state: State) -> tuple[Any, Any]:
        """Return the volumes of the upper reservoir that both reservoirs allow."""
        if self.lower_unlimited:
            return self.upper.least * self._area_scale, self.volume
        scale, water = self._area_scale, state["water"]
        room = math.inf if self.lower_overflows else self.lower.full * scale
        return (
            np.clip(water - room, self.upper.least * scale, self.volume),
            np.clip(water - self.lower.least * scale, self.upper.least * scale, self.volume),
        )

    def gross_head(self, state: State) -> Any:
        """Return the m between the two water surfaces (eq. 24-25)."""
        site, (level, water) = site_of(self), self._volumes(state)
        lower = np.interp(water - level, *site.lower.T[:2])
        return np.interp(level, *site.upper.T[:2]) - lower

    @property
    def _ways(self) -> dict[str, tuple[int, int]]:
        """The direction and the number of running units of each mode."""
        spans = (each.load_min / each.load_max for each in (self.pump, self.turbine))
        banded = self.pump.variable_speed and self.performance is None
        thinning = max(_FLEET_STEP, *spans) if self.fleet and banded else 1
        return _ways(self.units or 1, thinning, pumps=self.p_nom_store != 0)

    def modes(self, state: State, hours: Any) -> Sequence[Mode]:
        """Return pumping and generating with each number of units; the control is the MW."""
        from .hydraulics import safe_range

        shape, flat = _flattened(*self._volumes(state), np.multiply(hours, _HOUR))

        def mode(name: str) -> Mode:
            direction, count = self._ways[name]
            return Mode(
                name, *safe_range(site_of(self, count), direction, *flat).reshape(2, *shape)
            )

        return (
            list(map(mode, self._ways)) if self.units is None else _OnDemand(list(self._ways), mode)
        )

    def machines_running(self, mode: str) -> int:
        """Return the units that run."""
        return self._ways[mode][1]

    def step(self, state: State, mode: str, control: Any, hours: Any) -> Step:
        """Hold a power, shared evenly by the running units, while the head moves."""
        direction, count = self._ways[mode]
        power = direction * np.asarray(control, dtype=float)
        cost = self.cost_rate(np.abs(power), power**2 * (self.units or 1) / count) * hours
        return Step(self._after(state, power, hours, count), power, cost)

    def rest(self, state: State, hours: Any) -> State:
        """Let groundwater, steady inflow and evaporation act."""
        return self.holding(state, 0.0, hours)

    def holding(self, state: State, power: Any, hours: Any) -> State:
        """Return the state after feeding in `power` MW, whatever the reservoirs' limits."""
        return self._after(state, power, hours, None)

    def _after(self, state: State, power: Any, hours: Any, count: int | None) -> State:
        from .hydraulics import advance

        shape, flat = _flattened(*self._volumes(state), power, np.multiply(hours, _HOUR))
        return self._state(*advance(site_of(self, count), *flat).reshape(2, *shape))

    def cost_rate(self, size: Any, square: Any) -> Any:
        """Return the EUR an hour at a mean size of the power, and a mean of its square."""
        return self.running_cost * size + self.quadratic_cost / (self.machine_scale or 1) * square

    def record(self, state: State, orders: Orders) -> Record:
        """Follow `orders` in steps of at most `replay_step`, and tell what stood in the way."""
        from .hydraulics import Record, follow

        most = self.spill_limit() + self.spills_inflow() * np.maximum(orders.inflow, 0)
        spill = np.minimum(orders.spill, most) + orders.loss
        modes = np.asarray(orders.mode, int)
        counts = np.array([*(count for _, count in self._ways.values()), 0])[modes]
        flows = orders.inflow / _HOUR, spill / _HOUR
        _, flat = _flattened(orders.hours * _HOUR, orders.power, *flows, counts)
        level, water = map(float, self._volumes(state))
        return Record(*follow(site_of(self), level, water, *flat))

    def simulate(self, state: State, orders: Orders) -> Trace:
        """Hold the safe power nearest to each order, while both reservoirs allow."""
        record = self.record(state, orders)
        cost = self.cost_rate(record.size, record.square) * orders.hours
        return Trace(record.power, cost, self._state(record.level, record.water))

    def spill_limit(self) -> float:
        """Return the m3 an hour that the spillway takes, or else the steady inflow."""
        steady = max(self.upper.inflow, 0) * self._area_scale
        return (steady if self.spill_max is None else self.spill_max) * _HOUR

    def spills_inflow(self) -> bool:
        """Let all inflow pass, as PyPSA does, unless the spillway has a size."""
        return self.spill_max is None

    def switching(self) -> Switching:
        """Return the costs of eq. 16-17."""
        machines = zip(NAMES, (self.pump, self.turbine), strict=True)
        return Switching(
            *(
                cost * self.scale_of(direction) / (self.units or 1)
                for direction, each in machines
                for cost in (each.start_cost, each.stop_cost)
            )
        )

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
        if (self._exchanges() or self.lower_overflows) and not self.lower_unlimited:
            return "the water in its two reservoirs together changes"
        if any(ramps.can_bind(self, table, 0.25) for table in self._tables().values()):
            return "its ramps tie one step to the next"
        return None

    def investment(self) -> float:
        """Return the cost of the machine and the reservoirs."""
        pumps = self.p_nom if self.p_nom_store is None else self.p_nom_store
        machines = (self.power_cost or 0) * self.p_nom + (self.store_power_cost or 0) * pumps
        return machines + self.unit_cost * (self.units or 1) + (self.volume_cost or 0) * self.volume

    def yearly_cost(self) -> float:
        """Return the upkeep."""
        return self.maintenance_cost * self.p_nom

    def cost_basis(self) -> str | None:
        """Name the costs that are Maizeret's, whose paper gives none."""
        costs = ("power_cost", "volume_cost")
        quarry = self.upper.elevations == (MAIZERET["upper"]["bottom"], MAIZERET["upper"]["top"])
        kept = [key for key in costs if quarry and getattr(self, key) == MAIZERET[key]]
        return f"assumed ({' and '.join(kept)}), and from no source" if kept else None

    def details(self, schedule: Any) -> dict[str, Any]:
        """Return heads and volumes at each step's start, its mean flow down, and its safe bands."""
        state = {key: schedule[f"state_{key}"].to_numpy() for key in self.state_at(0)}
        hours, power = schedule["hours"].to_numpy(), schedule["p_delivered"].to_numpy()
        control, sign = schedule["control"].to_numpy(), np.sign(power)
        counts = np.array([self._ways.get(mode, (0, 0))[1] for mode in schedule["mode"]])
        # In a long step the machines may pause, so the flow is that of an hour at most.
        span = np.minimum(hours, 1)
        moved = np.zeros(len(power)) + self.rest(state, span)["level"]
        for count in np.unique(counts):
            after = self._after(state, sign * control * (counts == count), span, int(count) or None)
            moved -= after["level"] * (counts == count)
        # A step that a full or empty reservoir cut short ran for only part of its time.
        share = np.divide(np.abs(power), control, out=np.zeros(len(power)), where=control > 0)
        flow, gross = share * moved / (span * _HOUR), self.gross_head(state)
        scale = (
            np.where(sign < 0, *map(self.scale_of, NAMES))
            * np.maximum(counts, 1)
            / (self.units or 1)
        )
        head = net_head(gross, flow / scale, self._friction, sign)
        columns = {
            "gross_head": gross,
            "head": head,
            "flow": flow,
            "upper_volume": state["level"],
        }
        if not self.lower_unlimited:
            columns["lower_volume"] = state["water"] - state["level"]
        if self.units:
            columns["units_running"] = counts
        modes = list(self.modes(state, span))
        for direction, name in NAMES.items():
            if own := [each for each in modes if self._ways[each.name][0] == direction]:
                low, high = own[0].low, own[-1].high
                edges = np.where(
                    low <= high, np.sort([direction * low, direction * high], 0), np.nan
                )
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


@cache
def _ways(units: int, thinning: float, *, pumps: bool) -> dict[str, tuple[int, int]]:
    """Each number of running units is `thinning` times the next, rounded up, or one less."""
    counts = [units]
    while counts[0] > 1:
        counts.insert(0, min(math.ceil(thinning * counts[0] - 1e-9), counts[0] - 1) or 1)
    return {
        f"{name} {count}" if units > 1 else name: (direction, count)
        for name, direction in _MODES.items()
        for count in counts
        if pumps or direction == TURBINE
    }


class _OnDemand(Sequence[Mode]):
    """Works out only the modes that are asked for, since the host mostly wants one of many."""

    def __init__(self, names: list[str], make: Callable[[str], Mode]) -> None:
        self._names, self._make = names, make

    def __len__(self) -> int:
        return len(self._names)

    def __getitem__(self, index: Any) -> Any:
        names = self._names[index]
        return self._make(names) if isinstance(names, str) else list(map(self._make, names))


@lru_cache(maxsize=1024)
def site_of(plant: PumpedHydro, count: int | None = None) -> Site:
    """Return the plant, or `count` of its units, as the numbers that the compiled physics takes."""
    from .hydraulics import Site

    units = plant.units or 1
    if count is not None:
        whole, share = (
            site_of(plant),
            np.r_[1, np.full(site_of(plant).pump.shape[1] - 1, count / units)],
        )
        return whole._replace(pump=whole.pump * share, turbine=whole.turbine * share)
    area = plant._area_scale
    pump, turbine = plant._tables().values()
    lower, least = plant.lower.tabulated(area), plant.lower.least * area
    if plant.lower_unlimited:
        top = plant.lower.elevations[1]
        lower, least = np.array([[0, top, 0], [2 * _ENDLESS * plant.volume, top, 0]], float), 0.0
    rise, fall = plant.reach(1.0)
    return Site(
        plant.upper.tabulated(area),
        lower,
        pump,
        turbine,
        plant.upper.least * area,
        least,
        plant.lower_overflows or plant.lower_unlimited,
        rise,
        fall,
        float(plant.replay_step),
        units,
    )
