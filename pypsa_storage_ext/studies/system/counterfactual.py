"""What the system would cost without some of its assets."""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import cached_property

import numpy as np
import pypsa

from pypsa_storage_ext.accessor.optimizer import release_model
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.assets import owned
from pypsa_storage_ext.network.reshaping import without_storage
from pypsa_storage_ext.network.typical_days import Calendar
from pypsa_storage_ext.physics.design import is_built, upkeep, yearly_total
from pypsa_storage_ext.physics.operation import HOURS_PER_YEAR, Horizon, Operation, Run
from pypsa_storage_ext.planning.design import fix_sizes
from pypsa_storage_ext.planning.indicators import system_cost
from pypsa_storage_ext.planning.removal import without
from pypsa_storage_ext.solve.lp import highs
from pypsa_storage_ext.solve.lp.problem import Problem
from pypsa_storage_ext.studies.system.options import SystemOptions
from pypsa_storage_ext.studies.system.solving import solve


def built_assets(operation: Operation) -> list[str]:
    """Return the assets of which anything is built."""
    built = (run.device.asset for run in operation.runs if is_built(run.device.built))
    return list(dict.fromkeys(built))


def fixed_costs(n: pypsa.Network, run: Run, horizon: Horizon) -> tuple[float, float]:
    """Return what a device's capital and its upkeep come to, over the periods in which it runs."""
    device, plant = run.device, run.device.built
    hours = sum(horizon.weights[start.span].sum() for start in run.dispatch.starts)
    years = is_built(plant) * hours / HOURS_PER_YEAR
    booked = device.capital * internals.period_weights(n, device.component)[device.parts["level"]]
    return float((yearly_total(plant) - upkeep(plant)) * years + booked), upkeep(plant) * years


def _fed(run: Run) -> list[tuple[str, Array]]:
    """Return the MW that a schedule feeds into each of its buses."""
    ports = ((run.device.ports[port], flow) for port, flow in run.dispatch.flows.items())
    return [(run.device.bus, run.dispatch.power), *ports]


class Counterfactuals:
    """The costs of a solved system without its assets; None where it then has no solution.

    Each holds the capital cost of the `standing` assets, which is owed without them too.

    Attributes
    ----------
    bare
        The solved network without any asset, or None.
    """

    def __init__(
        self,
        n: pypsa.Network,
        operation: Operation,
        standing: Collection[str],
        options: SystemOptions,
        calendar: Calendar | None = None,
    ) -> None:
        self._n, self._operation, self._options = n, operation, options
        self._standing = [run for run in operation.runs if run.device.asset in standing]
        self._built = set(built_assets(operation))
        self._rescheduled: dict[frozenset[str], float | None] = {}
        self.bare = without(n, list(owned(n, "asset")))
        if self.bare is not None:
            if solve(
                self.bare,
                options,
                "the system without the assets",
                keep_model=True,
                calendar=calendar,
            ):
                buses = [bus for run in operation.runs for bus, _ in _fed(run)]
                self._model = self.bare.model
                self._balances = internals.balance_labels(self.bare, buses)
                release_model(self.bare)
            else:
                self.bare = None

    def _cost(self, rest: pypsa.Network, left_out: Collection[str]) -> float:
        gone = (run for run in self._standing if run.device.asset in left_out)
        owed = (fixed_costs(self._n, run, self._operation.horizon)[0] for run in gone)
        return system_cost(rest) + sum(owed)

    @property
    def cost(self) -> float | None:
        """The cost without any asset."""
        return None if self.bare is None else self._cost(self.bare, self._built)

    def rescheduled(self, names: Collection[str]) -> float | None:
        """Return the cost without these assets, if the others keep only their sizes."""
        key = frozenset(names)
        if key >= self._built:
            return self.cost
        if key not in self._rescheduled:
            rest = without(self._n, [name for name in owned(self._n, "asset") if name in key])
            if rest is not None:
                fix_sizes(rest, self._n)
            what = f"the system without {', '.join(names)}"
            feasible = rest is not None and solve(rest, self._options, what)
            self._rescheduled[key] = self._cost(rest, key) if feasible else None
        return self._rescheduled[key]

    def around_the_others(self, name: str) -> float | None:
        """Return the cost without one asset, less the others' own, if they keep their schedules."""
        if self._again:
            more = self._again(self._powers(name))
            return None if more is None else self._cost(self.bare, self._built) + more
        rest, kept = without_storage(self._n), self._operation.runs
        loads = {
            f"{run.device.name} schedule {bus}": (bus, fed)
            for run in kept
            for bus, fed in _fed(run)
            if run.device.asset != name
        }
        rest.add("Load", list(loads), bus=[bus for bus, _ in loads.values()])
        drawn = {load: -fed for load, (_, fed) in loads.items()}
        internals.set_series(rest, "Load", "p_set", drawn, rest.snapshots)
        feasible = solve(rest, self._options, f"the system without {name}")
        return self._cost(rest, self._built) if feasible else None

    def _powers(self, left_out: str) -> Array:
        runs = self._operation.runs
        return np.array(
            [fed * (run.device.asset != left_out) for run in runs for _, fed in _fed(run)]
        )

    @cached_property
    def _again(self) -> Callable[[Array], float | None] | None:
        """If schedules change only the balances of an LP, it need not be built again for each."""
        if self.bare is None or self._options.solver != "highs" or self._options.branch_outages:
            return None
        model, balances = self._model, self._balances
        if (balances < 0).any() or model.type != "LP":
            return None
        problem, (buses, places) = Problem.of(model)[0], np.unique(balances, return_inverse=True)
        options = self._options.solver_options | {"output_flag": False}
        lp = highs.Repeated(problem, buses, options)

        def cost(powers: Array) -> float | None:
            answer = lp.solve(-np.bincount(places.ravel(), powers.ravel()))
            return None if answer is None else float(problem.cost @ answer[0])

        if (base := cost(np.zeros(balances.shape))) is None:
            return None
        return lambda powers: None if (found := cost(powers)) is None else found - base
