"""A compact linear programme for one plant with straight curves, kept in the solver.

Its matrix holds the efficiencies at one level. What the true head changes goes into the
bounds and the right-hand sides, so each refinement is a few steps of the dual simplex method.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.errors import SolveError
from pypsa_storage_ext.network.curves import Curves
from pypsa_storage_ext.network.design import Design
from pypsa_storage_ext.solve.engines import as_solved
from pypsa_storage_ext.studies.peak_shaving.goal import LEAST_MEAN, Goal
from pypsa_storage_ext.studies.peak_shaving.problem import Point, Problem

_ROUNDS = 15
_FLIPS = 3
_TOLERANCE = 1e-5
"""The share of the rating that a step of the replay may miss."""
_DEVEX = 1


def applies(problem: Problem) -> bool:
    """Tell whether three variables a step describe the plant."""
    plant, *others = (device.plant for device in problem.devices)
    if others or problem.market.inflows or any(size.low <= 0 for size in plant.sizes()):
        return False
    if plant.cyclic or plant.spill_limit() or any(plant.switching()) or plant.dp_obstacle():
        return False
    curves = Design(plant).curves
    always_open = not np.isnan(curves.sample.power).any()
    return (
        sorted(curves.direction) == [-1, 0, 1]
        and curves.unbroken
        and curves.straight
        and always_open
    )


class _Warm(NamedTuple):
    """A basis, with the most MW by direction and step, and the MWh that the matrix misses."""

    basis: Any
    most: Array
    defect: Array


class CompactSolver:
    """Columns: charge, discharge and level by step; peak, mean and segments by day."""

    engine = "highs"

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._curves: Curves = Design(problem.devices[0].plant).curves
        curves, steps, hours = self._curves, len(problem.load), problem.hours
        self._modes = np.argsort(curves.direction[:-1])
        self._start = float(curves.start["level"]) * curves.energy
        full = [curves.at(curves.start, hours, mode, 1.0) for mode in self._modes]
        most = np.abs([each.power for each in full])
        self._stored = np.array([each.rate for each in full]) / most * hours
        self._running = np.array([each.cost for each in full]) / most
        drift = np.broadcast_to(curves.drift(curves.state([curves.low, curves.high]), hours), 2)
        self._kept = 1 + hours * (drift[1] - drift[0]) / ((curves.high - curves.low) or 1)
        self._cold = _Warm(None, *self._physics(np.zeros((2, steps)), np.full(steps, self._start)))
        self._highs = highspy.Highs()
        self._segments = -1
        self._last: Any = None

    def solve(self, goal: Goal, start: Point | None = None, *, rough: bool = False) -> Point:
        """Solve, and refine heads and directions until the replay agrees."""
        if goal.widths.shape[1] != self._segments:
            self._build(goal.widths.shape[1])
        basis, most, defect = start.warm if start else self._cold
        self._set_goal(goal)
        if basis is not None and basis is not self._last:
            self._highs.setBasis(basis)
        noise = _TOLERANCE * self._curves.rating
        is_open, flips = np.ones(most.shape, bool), 0
        for remaining in reversed(range(_ROUNDS)):
            flows, level, worth = self._run(most * is_open, defect)
            most, found = self._physics(flows, np.append(self._start, level[:-1]))
            drifted, defect = np.abs(np.cumsum(found - defect)).max(), found
            if rough:
                break
            if flows.min(axis=0).max() > noise:
                # Burning energy would raise the mean load, but no plant can. All steps get
                # a direction at once, or the burning would only move to others.
                charging = flows[0] >= flows[1]
                is_open, flips = np.array([charging, ~charging]), _FLIPS
                continue
            turned = (flows.max(axis=0) < noise) & ((worth > 1e-6) & ~is_open).any(axis=0)
            if flips and turned.any():
                is_open, flips = is_open ^ turned, flips - 1
            elif not remaining or max(drifted / self._problem.hours, (flows - most).max()) < noise:
                break
        point = self._point(flows, level)
        self._last = self._highs.getBasis()
        point.warm = _Warm(self._last, most, defect)
        return point

    def _build(self, segments: int) -> None:
        problem, days, curves = self._problem, self._problem.days, self._curves
        steps, count = len(problem.load), len(days.dates)
        one, daily = sparse.identity(steps), sparse.identity(count)
        in_day = sparse.csr_matrix((np.ones(steps), (np.arange(steps), days.of_step)))
        mean = sparse.diags(1 / days.steps) @ in_day.T
        levels = one - self._kept * sparse.eye(steps, k=-1)
        matrix = sparse.bmat(
            [
                [-self._stored[0] * one, -self._stored[1] * one, levels, None, None, None],
                [one, -one, None, -in_day, None, None],
                [-mean, mean, None, None, daily, None],
                [None, None, None, daily, -daily, -sparse.kron(daily, np.ones((1, segments)))],
            ],
            format="csr",
        )
        matrix.eliminate_zeros()
        low, high, cost = np.zeros((3, matrix.shape[1]))
        prices = np.array([problem.buy, -problem.sell]) + self._running[:, None]
        cost[: 2 * steps] = prices.ravel() * problem.hours
        low[2 * steps : 3 * steps], high[2 * steps : 3 * steps] = curves.low, curves.high
        low[3 * steps - 1] = max(curves.low, (curves.plant.level_final or 0) * curves.capacity)
        means = days.mean(problem.load)
        low[3 * steps + count : 3 * steps + 2 * count] = LEAST_MEAN * means
        high[3 * steps :] = np.inf
        highs = self._highs
        highs.clear()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("solver", "simplex")
        highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
        highs.addVars(len(low), low, high)
        highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        lower = np.concatenate([np.zeros(steps), np.full(steps, -np.inf), means, np.zeros(count)])
        upper = np.concatenate([np.zeros(steps), -problem.load, means, np.zeros(count)])
        highs.addRows(
            len(lower), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )
        self._segments = segments

    def _set_goal(self, goal: Goal) -> None:
        highs, steps, count = self._highs, len(self._problem.load), len(goal.lack)
        columns = np.arange(goal.costs.size, dtype=np.int32) + 3 * steps + 2 * count
        highs.changeColsCost(len(columns), columns, goal.costs.ravel())
        highs.changeColsBounds(len(columns), columns, np.zeros(len(columns)), goal.widths.ravel())
        rows = np.arange(count, dtype=np.int32) + 2 * steps + count
        highs.changeRowsBounds(count, rows, np.full(count, -np.inf), -goal.allowance)
        for day, lack in enumerate(goal.lack):
            highs.changeCoeff(rows[day], 3 * steps + day, 1 - lack)

    def _run(self, most: Array, defect: Array) -> tuple[Array, Array, Array]:
        """Return the MW by direction and step, the levels, and what one more MW would earn."""
        highs, steps = self._highs, len(defect)
        index = np.arange(2 * steps, dtype=np.int32)
        highs.changeColsBounds(2 * steps, index, np.zeros(2 * steps), most.ravel())
        gains = defect + self._kept * self._start * (index[:steps] == 0)
        highs.changeRowsBounds(steps, index[:steps], gains, gains)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()
            highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            device = self._problem.devices[0]
            raise SolveError(
                f"no schedule exists ({highs.modelStatusToString(highs.getModelStatus()).lower()}): "
                f"check that the level_final of {device.name!r} can be reached"
            )
        solution = highs.getSolution()
        values = np.maximum(solution.col_value[: 3 * steps], 0).reshape(3, steps)
        return values[:2], values[2], -np.reshape(solution.col_dual[: 2 * steps], (2, steps))

    def _physics(self, flows: Array, before: Array) -> tuple[Array, Array]:
        """Return the fields of `_Warm`, for a schedule that has these levels before each step."""
        curves, hours = self._curves, self._problem.hours
        state = curves.state(before)
        most = np.zeros(flows.shape)
        defect = curves.drift(state, hours) * hours + (1 - self._kept) * before
        for side, mode in enumerate(self._modes):
            full = curves.at(state, hours, mode, np.ones(len(before)))
            most[side] = np.nan_to_num(np.abs(full.power))
            if curves.level_matters:
                load = np.minimum(flows[side] / np.maximum(most[side], 1e-9), 1)
                point = curves.at(state, hours, mode, load)
                defect = defect + np.nan_to_num(
                    point.rate * hours - self._stored[side] * np.abs(point.power)
                )
        return most, defect

    def _point(self, flows: Array, level: Array) -> Point:
        problem = self._problem
        schedule = {"power": flows[1] - flows[0], "level": level, "cost": self._running @ flows}
        solved = as_solved(
            problem.assets, problem.market, {problem.devices[0].name: schedule}, self.engine
        )
        point = problem.judge(solved.operation)
        off = point.money["undelivered_mwh"] + point.money["final_shortfall_mwh"]
        point.converged = off <= 1e-4 * max(point.money["scheduled_mwh"], self._curves.rating)
        return point
