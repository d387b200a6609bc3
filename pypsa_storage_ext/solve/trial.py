"""Solves of one asset on its true physics, in a system whose other plants are relaxed.

What an asset saves is the difference of two objectives. A whole solve is only as exact as a share
of all plants' earnings, which may be more than a small asset saves. So the other plants mix their
operating points here, as they do for the prices, and the rest of the system is an LP if it was one.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.model.device import BUILT, DeviceModel
from pypsa_storage_ext.model.formulation import Models
from pypsa_storage_ext.model.rows import values_at
from pypsa_storage_ext.physics.design import DIRECTIONS, yearly_fees
from pypsa_storage_ext.physics.operation import HOURS_PER_YEAR
from pypsa_storage_ext.solve import feasibility, loop, sizing
from pypsa_storage_ext.solve.lp.problem import Problem, positions
from pypsa_storage_ext.solve.lp.solver import Solution
from pypsa_storage_ext.solve.relax import refine
from pypsa_storage_ext.solve.solved import NoSolutionError, Solved
from pypsa_storage_ext.solve.system import System


def relaxation(system: System, start: Solved | None = None) -> Solved:
    """Return the relaxation of all the system's devices, at whole sizes."""
    warm = start and system.try_solve(system.formulation.devices, start)
    return sizing.choose(system, feasibility.relax(system, "auto", warm))


def is_lumpy(model: DeviceModel) -> bool:
    """Tell whether the solve makes a choice for a device that no LP can make."""
    whole = any(size.whole and size.extendable for size in model.reference.linear)
    return whole or model.labels.nominal["ledger"] >= 0


def whole_sizes(model: DeviceModel, solution: Solution) -> dict[str, float]:
    """Return those choices in a solution, but for numbers that are as good as continuous."""
    if not is_lumpy(model):
        return {}
    sizes = model.sizes(solution.primal)
    sizes[BUILT] = float(any(value > 0 for name, value in sizes.items() if name != BUILT))
    return {k: v for k, v in sizes.items() if model.is_whole(k) and v < sizing.FEW}


def at_cost(system: System, devices: Models, asset: str, factor: float) -> System:
    """Return the system with `devices`, with an asset's costs, but not its fees, times `factor`."""
    scaled = [model.at() if model.device.asset == asset else model for model in devices]
    own = [model for model in scaled if model.device.asset == asset]
    for model in own:
        model.device = replace(model.device, cost_factor=factor)
    cost = system.base.cost + (factor - 1) * _scaled_costs(system.base, own)
    return system.changed(replace(system.base, cost=cost), scaled)


def active_years(model: DeviceModel) -> float:
    """Return the years for which a device's money counts."""
    return float(model.active[0] @ model.horizon.weights / HOURS_PER_YEAR)


def _scaled_costs(base: Problem, models: Models) -> Array:
    """Return by column what the devices' chosen sizes cost to build and to keep, less grid fees."""
    labels = [label for model in models for label in model.labels.nominal.values() if label >= 0]
    costs = base.cost * np.isin(base.columns, labels)
    for model in models:
        fixed, each = model.reference.costs(yearly_fees)
        fees = {x.name: each[x.name] for x in model.reference.linear if x.extendable}
        fees |= {BUILT: fixed} if model.labels.nominal["ledger"] >= 0 else {}
        for name, fee in fees.items():
            costs[base.columns == model.labels.sizes[name]] -= fee * active_years(model)
    return np.asarray(costs)


class Trial:
    """One asset of a system. The others are as in `relaxed`, and keep their whole sizes.

    Attributes
    ----------
    system
        That of the asset's devices alone, with the others among its `base`.
    """

    def __init__(self, system: System, relaxed: Solved, asset: str) -> None:
        self.asset, self._last = asset, relaxed
        own = [i for i, each in enumerate(relaxed.models) if each.device.asset == asset]
        models = []
        for model in relaxed.models:
            fixed = {k: (v, v) for k, v in whole_sizes(model, relaxed.solution).items()}
            models.append(model.at(bounds=model.setting.bounds | fixed))
        self.system = system.around(models, own)

    @property
    def devices(self) -> Models:
        """The asset's devices, relaxed and with all their sizes open."""
        return self.system.formulation.devices

    @cached_property
    def own_columns(self) -> Array:
        """Tell which columns of `base` are the asset's."""
        installed = self.system.formulation.installed
        labels = np.concatenate([model.labels.variables() for model in installed])
        return np.isin(self.system.base.columns, labels)

    @cached_property
    def without(self) -> Solution | None:
        """The optimum of the system without the asset, if it then has one."""
        system, base, own = self.system, self.system.base, self.own_columns
        shared = base.touching(~system.structure.own[base.columns])
        idle = base.touching(own) & ~shared
        lifted = replace(
            base,
            lower=np.where(own, 0, base.lower),
            upper=np.where(own, 0, base.upper),
            floor=np.where(idle, -np.inf, base.floor),
            ceiling=np.where(idle, np.inf, base.ceiling),
        )
        try:
            return system.changed(lifted, []).solve([], self._last).solution
        except NoSolutionError as error:
            if error.is_infeasible:
                return None
            raise

    def costs(self, solved: Solved) -> tuple[float, float, float]:
        """Return the EUR of the asset's investment and upkeep, and of its fees, as solved.

        The third is the objective without either.
        """
        base, primal = self.system.base, solved.solution.primal
        pairs = list(zip(solved.models, solved.operation.runs, strict=True))
        whole, fees = (
            sum(replace(run.device, cost_factor=x).owning_cost(active_years(m)) for m, run in pairs)
            for x in (1, 0)
        )
        labels = [x for model in self.devices for x in model.labels.nominal.values() if x >= 0]
        factor, values = solved.models[0].device.cost_factor, values_at(primal, base.columns)
        paid = base.cost * np.isin(base.columns, labels)
        paid += (factor - 1) * _scaled_costs(base, self.devices)
        return whole - fees, fees, solved.objective - float(paid @ values)

    def relaxed(self, system: System | None = None) -> Solved:
        """Return the relaxation of `system`, or of a changed one, at whole sizes."""
        self._last = relaxation(system or self.system, self._last)
        return self._last

    def delivered(self, system: System) -> Solved:
        """Return the best schedules that the asset can deliver, in `system` or a changed one."""
        start = system.try_solve(system.formulation.devices, self._last)
        incumbent = loop.schedule(system, "auto", start)
        if system.stopped_by in ("time_limit", "terminated_by_limit"):
            raise NoSolutionError(system.stopped_by)
        self._last = incumbent.relaxation
        return incumbent.best.solved

    def within(self, budget: float) -> Solved:
        """Return the relaxation in which the asset's capacities are free up to `budget` EUR."""
        base = self.system.base
        costs = _scaled_costs(base, self.devices)
        row = sparse.csr_array(costs[None] / budget)
        limited = replace(base, cost=base.cost - costs).with_rows(row, np.array([-np.inf]), 1.0)
        system = self.system.changed(limited, self.devices)
        self._last = refine(system, system.solve(self.devices, self._last))
        return self._last

    def moved(self, balance: Array) -> System:
        """Return the system with the asset at the bus whose balance has these labels."""
        base, matrix = self.system.base, self.system.base.matrix.tocoo()
        new_row, devices = np.arange(len(base.rows)), []
        for model in (each.at() for each in self.devices):
            old, new = (
                positions(base.rows, x[model.active]) for x in (model.labels.balance, balance)
            )
            new_row[old], model.labels.balance = new, balance
            devices.append(model)
        rows = np.where(self.at_the_grid(base)[matrix.col], new_row[matrix.row], matrix.row)
        matrix = sparse.csr_array((matrix.data, (rows, matrix.col)), matrix.shape)
        return self.system.changed(replace(base, matrix=matrix), devices)

    def at_the_grid(self, problem: Problem) -> Array:
        """Tell which columns draw from the asset's bus, or feed it."""
        labels = [model.labels.native[role] for model in self.devices for role in DIRECTIONS]
        return np.isin(problem.columns, labels) & (problem.columns >= 0)
