"""The solves of the study: with the assets, and the networks that it is compared with."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_storage_ext import progress
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.errors import SolveError, StorageWarning
from pypsa_storage_ext.extension.network import attach
from pypsa_storage_ext.extension.optimizer import release_model
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.components import quietly
from pypsa_storage_ext.network.reshaping import without_storage
from pypsa_storage_ext.physics.devices import Device
from pypsa_storage_ext.physics.operation import Operation, Run
from pypsa_storage_ext.solve import highs
from pypsa_storage_ext.solve.problem import Problem
from pypsa_storage_ext.studies.system.indicators import system_cost
from pypsa_storage_ext.studies.system.options import SystemOptions


def solve(
    n: pypsa.Network, options: SystemOptions, what: str, *, keep_model: bool = False, **more: Any
) -> bool:
    """Optimise `n`, and tell whether it is feasible; any other failure is an error."""
    progress.report(f"solving {what}")
    with quietly("pypsa"), quietly("linopy"), warnings.catch_warnings():
        # The result says what these would.
        warnings.simplefilter("ignore", StorageWarning)
        status, condition = attach(n).optimize(
            multi_investment_periods=n.has_periods,
            include_objective_constant=False,
            solver_name=options.solver,
            solver_options=options.solver_options,
            fidelity=options.fidelity,
            log_to_console=False,
            progress=False,
            **({"io_api": "direct"} if options.solver == "highs" else {}),
            **more,
        )
    if not keep_model:
        release_model(n)
    # Only a solve with assets checks the result that a time limit leaves.
    checked = attach(n).storage.outcome is not None
    if status == "ok" and (checked or condition in ("optimal", "suboptimal")):
        return True
    if condition in ("infeasible", "infeasible_or_unbounded"):
        return False
    raise SolveError(f"no solution was found for {what} ({condition})")


def without_assets(n: pypsa.Network, operation: Operation, kept: Sequence[Run] = ()) -> Any:
    """Return `n` without assets, but for the power and the reserves of the schedules `kept`."""
    bare = without_storage(n)
    loads = {
        f"{run.device.name} schedule {bus}": (bus, fed) for run in kept for bus, fed in _fed(run)
    }
    if loads:
        bare.add("Load", list(loads), bus=[bus for bus, _ in loads.values()])
        drawn = {name: -fed for name, (_, fed) in loads.items()}
        internals.set_series(bare, "Load", "p_set", drawn, n.snapshots)
    add_generator_reserves(bare, operation, kept)
    return bare


def capital_of(n: pypsa.Network, device: Device) -> float:
    """Return what a device's ``capital_cost`` comes to, over the periods in which it runs."""
    return float(device.capital * internals.period_weights(n, "Store")[device.parts["level"]])


def is_sunk(device: Device) -> bool:
    """Tell whether a device was in the network before it was converted, at a fixed size."""
    return bool(device.origin) and not any(size.extendable for size in device.plant.sizes())


def _fed(run: Run) -> list[tuple[str, Array]]:
    """Return the MW that a schedule feeds into each of its buses."""
    ports = ((run.device.ports[port], flow) for port, flow in run.dispatch.flows.items())
    return [(run.device.bus, run.dispatch.power), *ports]


class Around:
    """The system without assets, and its cost around some of their schedules.

    Attributes
    ----------
    bare
        The solved network without any of them, or None if it has no solution.
    sunk
        The capital cost of converted plants that stand already, which is owed without them too.
    """

    def __init__(self, n: pypsa.Network, operation: Operation, options: SystemOptions) -> None:
        self._n, self._operation, self._options = n, operation, options
        self.sunk = sum(capital_of(n, run.device) for run in operation.runs if is_sunk(run.device))
        bare = without_assets(n, operation)
        feasible = solve(bare, options, "the system without the assets", keep_model=True)
        self.bare, self._model = bare if feasible else None, bare.model
        buses = [bus for run in operation.runs for bus, _ in _fed(run)]
        self._balances = internals.balance_labels(bare, buses)
        del bare.model

    def cost(self, name: str) -> float | None:
        """Return the system's cost with every schedule but one asset's; None if infeasible."""
        kept = [run for run in self._operation.runs if run.device.asset != name]
        if self._again and (more := self._again(self._powers(name))) is not None:
            return system_cost(self.bare) + self.sunk + more
        rest = without_assets(self._n, self._operation, kept)
        return (
            system_cost(rest) + self.sunk
            if solve(rest, self._options, f"the system without {name}")
            else None
        )

    def _powers(self, left_out: str) -> Array:
        runs = self._operation.runs
        return np.array(
            [fed * (run.device.asset != left_out) for run in runs for _, fed in _fed(run)]
        )

    @cached_property
    def _again(self) -> Callable[[Array], float | None] | None:
        """If schedules change only the balances of an LP, it need not be built again for each."""
        model, balances = self._model, self._balances
        plain = self.bare is not None and self._options.solver == "highs" and (balances >= 0).all()
        if not plain or self._operation.products or model.type != "LP":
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


def add_generator_reserves(n: Any, operation: Operation, kept: Sequence[Run] = ()) -> None:
    """Let generators hold what is required beyond the reserves of the schedules `kept`."""
    for product in (each for each in operation.products if each.terms.others):
        held = sum(run.dispatch.held.get(product.name, 0) for run in kept)
        left = np.maximum(np.nan_to_num(product.requirement) - held, 0)
        table = pd.DataFrame(left.T, n.snapshots, pd.Index(operation.horizon.scenarios, object))
        attach(n).storage.add_reserve(
            product.name,
            requirement=table if n.has_scenarios else table.iloc[:, 0],
            bus=product.bus,
            **dict(product.terms) | {"assets": None},
        )
