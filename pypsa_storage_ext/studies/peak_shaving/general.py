"""Any plants, through the host's whole model and its tightening loop."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd
import pypsa
import xarray as xr

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.markets import market as markets
from pypsa_storage_ext.network.operation import Operation
from pypsa_storage_ext.solve import engines
from pypsa_storage_ext.solve.extension import Network
from pypsa_storage_ext.solve.loop import Fidelity
from pypsa_storage_ext.studies.peak_shaving.goal import LEAST_MEAN, Goal
from pypsa_storage_ext.studies.peak_shaving.problem import Point, Problem


class GeneralSolver:
    """Solves the market's network, with each day's peak and mean added to it."""

    engine = "linopy"

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._network = markets.fill_network(Network(), problem.market, problem.assets)

    def start_from(self, point: Point | None) -> None:
        """Do nothing: the model is built anew for each solve."""

    def relax(self, goal: Goal) -> Array:
        """Return the residual load of the relaxation."""
        operation, _ = self._optimise(goal, "linear")
        return self._problem.load - sum(run.dispatch.power[0] for run in operation.runs)

    def solve(self, goal: Goal) -> Point:
        """Relax, replay and tighten."""
        operation, converged = self._optimise(goal, "auto")
        return replace(self._problem.judge(operation), converged=converged)

    def _optimise(self, goal: Goal, fidelity: Fidelity) -> tuple[Operation, bool]:
        n, problem = self._network, self._problem
        converged = engines.solve_network(
            n,
            problem.market,
            engines.Settings(fidelity=fidelity),
            extra=lambda n: _add_goal(n, problem, goal),
        )
        return markets.read_trades(n, problem.market), converged


def _add_goal(n: pypsa.Network, problem: Problem, goal: Goal) -> None:
    model, days = n.model, problem.days
    net = model.variables["Generator-p"].sel(name=markets.trader(markets.DAY_AHEAD), drop=True)
    day = pd.RangeIndex(len(days.dates), name="day")
    segments = [day, pd.RangeIndex(goal.costs.shape[1], name="segment")]

    def by_step(values: Array) -> xr.DataArray:
        return xr.DataArray(values, {"snapshot": net.labels["snapshot"]}, "snapshot")

    def by_day(values: Array) -> xr.DataArray:
        return xr.DataArray(values, [day])

    # The market's generator is at the selling price, so purchases owe the difference.
    bought = model.add_variables(by_step(0 * problem.load), name="shaving_bought")
    peak = model.add_variables(coords=[day], name="shaving_peak")
    lack = model.add_variables(0, xr.DataArray(goal.widths, segments), name="shaving_lack")
    day_of_step, means = by_step(days.of_step).rename("day"), days.mean(problem.load)
    added = (net * by_step(1 / days.steps[days.of_step])).groupby(day_of_step).sum()
    peak_of_step = peak.to_linexpr().isel(day=day_of_step).drop_vars("day")
    model.add_constraints(bought - net >= 0, name="shaving_purchase")
    model.add_constraints(peak_of_step - net >= by_step(problem.load), name="shaving_below_peak")
    model.add_constraints(added >= by_day((LEAST_MEAN - 1) * means), name="shaving_least_mean")
    model.add_constraints(
        peak * by_day(1 - goal.lack) - added - lack.sum("segment")
        <= by_day(means - goal.allowance),
        name="shaving_goal",
    )
    spread = by_step((problem.buy - problem.sell) * problem.hours)
    costs = (bought * spread).sum() + (lack * xr.DataArray(goal.costs, segments)).sum()
    model.add_objective(model.objective.expression + costs, overwrite=True)
