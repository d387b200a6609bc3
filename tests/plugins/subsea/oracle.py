"""The MILP of Wiegner et al. (2024), with binaries for each machine, hour and segment.

It shares no code with the plugin. Power is linear in flow and design flow on each segment, so
each kind of machine has one best efficiency. The hull form keeps the relaxation tight.
"""

from dataclasses import dataclass

import linopy
import numpy as np
import pandas as pd
import xarray as xr

MW_PER_FLOW = 1000 * 9.81 * 47.5 / 1e6
YEARLY = 0.10 / (1 - 1.10**-25)


@dataclass(frozen=True)
class Kind:
    name: str
    best: float
    flows: tuple[float, float]
    loads: tuple[float, ...]
    efficiencies: tuple[float, ...]
    cost: float
    power_cost: float

    def settings(self, most):
        """The same machines, as parameters of the concept."""
        name = self.name
        return {
            f"{name}_efficiency": self.best,
            f"{name}_part_load": {"flow": self.loads, "efficiency": self.efficiencies},
            f"{name}s_extendable": True,
            f"{name}s_max": most,
            f"{name}_flow_extendable": True,
            f"{name}_flow_min": self.flows[0],
            f"{name}_flow_max": self.flows[1],
        }


# Two segments from each of the paper's curves.
PUMP = Kind("pump", 0.92, (0.05, 1.55), (0.1, 0.5, 1), (0.165, 0.533, 0.934), 110_900, 322_100)
TURBINE = Kind(
    "turbine", 0.78, (0.06, 5.7), (0.1, 0.9, 1.2), (0.189, 0.928, 0.88), 189_300, 324_000
)


def _add_machines(model, kind, most, hours):
    """Return the total flow, the total power, the investment, the first's state and the intake."""
    machine = pd.RangeIndex(most, name="machine")
    segment = pd.RangeIndex(len(kind.loads) - 1, name="segment")
    sign, (least, largest) = -1 if kind.name == "pump" else 1, kind.flows
    relative = np.array(kind.efficiencies) / max(kind.efficiencies)
    loads = np.array(kind.loads)
    powers = MW_PER_FLOW * loads * (kind.best * relative) ** sign

    def variable(name, *coords, **options):
        bounds = options or {"lower": 0}
        return model.add_variables(coords=coords, name=f"{kind.name} {name}", **bounds)

    design = model.add_variables(least, largest, name=f"{kind.name} design")
    built, size = variable("built", machine, binary=True), variable("size", machine)
    on = variable("on", machine, hours, segment, binary=True)
    # A running machine's design flow is split between the two ends of its segment.
    left, right = (variable(end, machine, hours, segment) for end in ("left", "right"))
    running, used = on.sum("segment"), (left + right).sum("segment")
    for constraint in (
        size - largest * built <= 0,
        size - design - least * built <= -least,
        size - design - largest * built >= -largest,
        left + right - largest * on <= 0,
        left + right - least * on >= 0,
        size - used - largest * (built - running) <= 0,
        size - used - least * (built - running) >= 0,
    ):
        model.add_constraints(constraint)
    if most > 1:
        for ordered in (1 * built, running):
            ahead = (ordered.shift(machine=1) - ordered).isel(machine=slice(1, None))
            model.add_constraints(ahead >= 0)

    def total(values):
        first, last = (xr.DataArray(each, [segment]) for each in (values[:-1], values[1:]))
        return (left * first + right * last).sum(["machine", "segment"])

    per_flow = kind.power_cost * MW_PER_FLOW * kind.best**sign
    investment = (kind.cost * built + per_flow * size).sum()
    first_runs = (on * xr.DataArray(machine == 0, [machine])).sum(["machine", "segment"])
    return total(loads), total(powers), investment, first_runs, size.sum() * loads[-1]


def build(prices, volume_cost, most, *, volume_max=250_000, bypass=True):
    """Return the model for hourly prices, with up to `most` machines of each kind."""
    model, hours = linopy.Model(), pd.RangeIndex(len(prices), name="hour")
    lifted, drawn, pumps, pumping, _ = _add_machines(model, PUMP, most, hours)
    released, fed, turbines, generating, intake = _add_machines(model, TURBINE, most, hours)
    volume = model.add_variables(0, volume_max, name="volume")
    level, spill = (model.add_variables(0, coords=[hours], name=key) for key in ("level", "spill"))
    model.add_constraints(level - level.roll(hour=1) - 3600 * (lifted - released - spill) == 0)
    model.add_constraints(level - volume <= 0)
    model.add_constraints(level - 0.02 * volume >= 0)
    model.add_constraints(spill - float(bypass) * intake <= 0)
    model.add_constraints(pumping + generating <= 1)
    revenue = ((fed - drawn) * xr.DataArray(np.asarray(prices), [hours])).sum()
    share = YEARLY * len(hours) / 8760
    model.add_objective(revenue - share * (volume_cost * volume + pumps + turbines), sense="max")
    return model


def solve(model, gap, seconds, **options):
    """Return the best net profit found, and the solver's bound on it."""
    options |= {"mip_rel_gap": gap, "time_limit": seconds, "output_flag": False}
    model.solve("highs", io_api="direct", **options)
    info = model.solver_model.getInfo()
    return info.objective_function_value, info.mip_dual_bound


def asset(volume_cost, most, *, volume_max=250_000, bypass=True):
    """Return the same problem as an asset of a case."""
    sizes = {"volume_cost": volume_cost, "volume_extendable": True, "volume_max": volume_max}
    machines = PUMP.settings(most) | TURBINE.settings(most)
    return {"concept": "subsea", "bypass": bypass, "discount_rate": 0.1, **sizes, **machines}
