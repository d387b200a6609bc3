"""A pump-turbine with a least load and a moving head, and its best schedule found apart.

The physics is written twice: as a plugin, and as plain arrays for a dynamic programme whose moves
go from one level of a grid exactly to another. So what that programme finds can be achieved.
"""

from contextlib import contextmanager
from types import ModuleType

import linopy
import numpy as np
import pandas as pd
import xarray as xr

import pypsa_storage_ext as pse
from pypsa_storage_ext import Mode, Plant, Step, Switching, parameter
from pypsa_storage_ext.api import registry

MERIT_ORDER = np.array([25, 60, 110, 200, 3000])


class Basin(Plant):
    """The control is the MWh an hour that leave or enter the store."""

    concept = "basin"
    energy: float = parameter(20, "MWh", "Capacity", gt=0)
    flow: float = parameter(5, "MW", "Most flow", gt=0)
    least: float = parameter(0.5, "of flow", "Least flow", ge=0, le=1)
    head_range: float = parameter(0, "", "Head when full less head when empty", ge=0)
    friction: float = parameter(0.1, "", "Loss at full flow, which grows with its square", ge=0)
    start_cost: float = parameter(0, "EUR", "For each start", ge=0)
    daily_output: float | None = parameter(None, "MWh", "Most that is fed in a day")

    def capacity(self):
        return self.energy

    def modes(self, state, hours):
        return [Mode(name, self.least * self.flow, self.flow) for name in ("pump", "generate")]

    def step(self, state, mode, control, hours):
        sign = 1 if mode == "pump" else -1
        middle = state["level"] + sign * control * hours / 2
        head = 1 + self.head_range * (middle / self.energy - 0.5)
        efficiency = 0.95 - self.friction * (control / self.flow) ** 2
        after = state["level"] + sign * control * hours
        return Step({"level": after}, -sign * control * head * efficiency**-sign)

    def switching(self):
        return Switching(self.start_cost, 0, self.start_cost, 0)

    @classmethod
    def constrain(cls, fleet):
        for name, plant in fleet.plants.items():
            if plant.daily_output is not None:
                output = (fleet.discharge.sel(name=name) * fleet.hours).sum()
                most = plant.daily_output * float(fleet.hours.sum()) / 24
                fleet.model.add_constraints(output <= most, name=f"basin-{name}")


class Leaky(Plant):
    """1 MW and 4 MWh, 0.95 each way; it loses 5 % of its capacity an hour times fullness**1.5."""

    concept = "leaky"

    def capacity(self):
        return 4.0

    def modes(self, state, hours):
        return [Mode("charge", 0, 1), Mode("discharge", 0, 1)]

    def rest(self, state, hours):
        return {"level": state["level"] - 0.2 * (np.maximum(state["level"], 0) / 4) ** 1.5 * hours}

    def step(self, state, mode, control, hours):
        stored, power = (0.95, -1) if mode == "charge" else (-1 / 0.95, 1)
        level = self.rest(state, hours)["level"] + stored * control * hours
        return Step({"level": level}, power * control)


def drawn_system(seed, steps=24):
    """Return a load, the wind, and the MW of each generator in the merit order."""
    rng = np.random.default_rng(seed)
    load = 12 + 4 * np.sin(np.arange(steps) * np.pi / 12 + rng.uniform(0, 6))
    wind = np.maximum(6 + np.cumsum(rng.normal(0, 2.5, steps)), 0)
    return load + rng.normal(0, 1, steps), wind, np.append(rng.uniform(2, 5, 4), 100)


def network(load, wind, firm):
    n = pse.Network()
    n.set_snapshots(pd.date_range("2030", periods=len(load), freq="h"))
    n.add("Bus", "b")
    n.add("Load", "load", bus="b", p_set=np.asarray(load))
    most = max(*wind, 1)
    n.add("Generator", "wind", bus="b", p_nom=most, p_max_pu=np.asarray(wind) / most)
    names = [f"at {cost}" for cost in MERIT_ORDER]
    n.add("Generator", names, bus="b", p_nom=firm, marginal_cost=MERIT_ORDER)
    return n


def system_cost(demand, wind, firm):
    """The cost of one hour by the merit order; nothing can take a negative demand."""
    edges = np.append(0, np.cumsum(firm))
    cost = np.interp(demand - wind, edges, np.append(0, np.cumsum(firm * MERIT_ORDER)))
    return np.where((demand < 0) | (demand - wind > edges[-1]), np.inf, cost)


def least_cost(plant, cost_of, steps, count=400):
    """Return the least total of `cost_of(step, power)` and starts, from and to half full."""
    levels = np.linspace(0, plant.energy, count + 1)
    before, after = levels[:, None], levels[None, :]
    moved, share = after - before, np.abs(after - before) / plant.flow
    head = 1 + plant.head_range * ((before + after) / 2 / plant.energy - 0.5)
    efficiency = 0.95 - plant.friction * np.minimum(share, 1) ** 2
    power = -moved * head * np.where(moved > 0, 1 / efficiency, efficiency)
    allowed = (share >= plant.least - 1e-9) & (share <= 1 + 1e-9)
    ways = [allowed & (moved > 0), moved == 0, allowed & (moved < 0)]
    starts = plant.start_cost * np.array([[0, 0, 1], [1, 0, 1], [1, 0, 0]])
    later = np.tile(np.where(np.arange(count + 1) >= count // 2, 0, np.inf), (3, 1))
    for step in reversed(range(steps)):
        cost = cost_of(step, power)
        best = [np.where(way, cost + later[i], np.inf).min(axis=1) for i, way in enumerate(ways)]
        later = (starts[:, :, None] + np.array(best)).min(axis=1)
    return later[1, count // 2]


def least_cost_by_milp(plants, load, wind, firm, gas_for_output=0.0, co2_limit=np.inf, store=None):
    """Return the system's least cost with plants of constant efficiency, which may burn gas.

    Gas costs 20 EUR/MWh and emits 0.2 t/MWh; the second generator emits 0.5 t/MWh. `store` is the
    MW and the MWh of a cyclic StorageUnit that loses a tenth each way.
    """
    model, steps = linopy.Model(), pd.RangeIndex(len(load), name="t")
    units = pd.RangeIndex(len(firm), name="unit")
    made = model.add_variables(0, xr.DataArray(firm, [units]), coords=[steps, units])
    supply = made.sum("unit") + model.add_variables(0, xr.DataArray(wind, [steps]))
    cost, emitted = (made * xr.DataArray(MERIT_ORDER, [units])).sum(), 0.5 * made.isel(unit=1).sum()
    for plant in plants:
        output, drawn, starts = _add_plant(model, steps, plant)
        gas = gas_for_output * output.sum()
        supply += output - drawn
        cost += starts + 20 * gas
        emitted += 0.2 * gas
    if store:
        charge, discharge, level = (model.add_variables(0, store[i], [steps]) for i in (0, 0, 1))
        model.add_constraints(level - level.roll(t=1) == 0.9 * charge - discharge / 0.9)
        supply += discharge - charge
    model.add_constraints(supply == xr.DataArray(load, [steps]))
    if co2_limit < np.inf:
        model.add_constraints(emitted <= co2_limit)
    model.add_objective(cost)
    model.solve("highs", io_api="direct", output_flag=False, mip_rel_gap=1e-5)
    return model.objective.value


def _add_plant(model, steps, plant):
    """Return a plant's output, the power that it draws, and the cost of its starts."""
    flows, starts = [], 0
    for _ in range(2):
        flow, start = (model.add_variables(0, coords=[steps]) for _ in range(2))
        on = model.add_variables(binary=True, coords=[steps])
        model.add_constraints(flow <= plant.flow * on)
        model.add_constraints(flow >= plant.least * plant.flow * on)
        model.add_constraints(start - on + on.shift(t=1).fillna(0) >= 0)
        flows.append((flow, on))
        starts += plant.start_cost * start.sum()
    (pumped, pumping), (released, generating) = flows
    model.add_constraints(pumping + generating <= 1)
    gained, output = (pumped - released).cumsum("t"), 0.95 * released
    model.add_constraints(gained <= plant.energy / 2)
    model.add_constraints(gained >= -plant.energy / 2)
    model.add_constraints((pumped - released).sum() >= 0)
    if plant.daily_output is not None:
        model.add_constraints(output.sum() <= plant.daily_output * len(steps) / 24)
    return output, pumped / 0.95, starts


@contextmanager
def installed(*concepts):
    """Register concepts within this block."""
    plugin = ModuleType(concepts[0].concept)
    plugin.storage_concepts = pse.hookimpl(lambda: list(concepts))
    registry.plugin_manager().register(plugin)
    try:
        yield
    finally:
        registry.plugin_manager().unregister(plugin)
