"""A compact linear programme for one plant with straight curves, kept in the solver.

Its matrix holds the efficiencies at one level. What the true head changes goes into the
bounds and the right-hand sides, so each refinement is a few steps of the dual simplex method.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pypsa_storage_ext import SolveError
from pypsa_storage_ext.studies import (
    Array,
    Curves,
    LinearProgram,
    as_solved,
    curves_of,
    is_plain_store,
)

from .goal import LEAST_MEAN, Goal
from .site import Point, Site

_ROUNDS = 15
_FLIPS = 3
_TOLERANCE = 1e-5
"""The share of the rating that a step of the replay may miss."""
_LEVELS = 1025


def applies(site: Site) -> bool:
    """Tell whether three variables a step describe the plant."""
    device, *others = site.devices
    return not others and is_plain_store(device, site.market)


class _Bounds(NamedTuple):
    """The most MW by direction and step, and the MWh in each step that the matrix misses."""

    most: Array
    defect: Array


class CompactSolver:
    """Columns: charge, discharge and level by step; peak, mean and segments by day."""

    engine = "highs"

    def __init__(self, site: Site) -> None:
        self._site = site
        self._curves: Curves = curves_of(site.devices[0].plant)
        curves, steps, hours = self._curves, len(site.load), site.hours
        modes = np.argsort(curves.direction[:-1])
        self._start = float(curves.start["level"]) * curves.energy
        self._levels = np.linspace(curves.low, curves.high, _LEVELS)
        state = curves.state(self._levels)
        # By direction, quantity (power, rate, cost), load (half, full) and level.
        table = np.array(
            [curves.at(state, hours, mode, np.array([[0.5], [1.0]])) for mode in modes]
        )
        self._most = np.abs(table[:, 0, 1])
        self._yields = table[:, 1] / np.abs(table[:, 0]) * hours
        self._stored = self._yields[:, 1, _LEVELS // 2]
        self._running = (table[:, 2, 1] / self._most)[:, _LEVELS // 2]
        self._drift = np.zeros(_LEVELS) + curves.drift(state, hours) * hours
        self._kept = 1 + (self._drift[-1] - self._drift[0]) / (curves.high - curves.low)
        self._cold = self._physics(np.zeros((2, steps)), np.full(steps, self._start))
        self._bounds = self._cold
        self._session: LinearProgram
        self._goal: Goal | None = None

    def start_from(self, point: Point | None) -> None:
        """Go back to a point's basis and heads, or to the first heads."""
        self._bounds = point.warm[1] if point else self._cold
        if point:
            self._session.start_from(point.warm[0])

    def relax(self, goal: Goal) -> Array:
        """Return the residual load of one solve at the present heads."""
        self._set_goal(goal)
        (charge, discharge), *_ = self._run(True)
        return self._site.load + charge - discharge

    def solve(self, goal: Goal) -> Point:
        """Solve, and refine heads and directions until the replay agrees."""
        self._set_goal(goal)
        noise = _TOLERANCE * self._curves.rating
        is_open, flips = np.ones(self._bounds.most.shape, bool), 0
        for _ in range(_ROUNDS):
            assumed = self._bounds
            flows, level, worth = self._run(is_open)
            drifted = np.abs(np.cumsum(self._bounds.defect - assumed.defect)).max()
            turned = (flows.max(axis=0) < noise) & ((worth > 1e-6) & ~is_open).any(axis=0)
            if flows.min(axis=0).max() > noise:
                # Burning energy would raise the mean load, but no plant can. All steps get
                # a direction at once, or the burning would only move to others.
                charging = flows[0] >= flows[1]
                is_open, flips = np.array([charging, ~charging]), _FLIPS
            elif flips and turned.any():
                is_open, flips = is_open ^ turned, flips - 1
            elif max(drifted / self._site.hours, (flows - self._bounds.most).max()) < noise:
                break
        point = self._point(flows, level)
        point.warm = self._session.basis, self._bounds
        return point

    def _build(self, segments: int) -> None:
        site, days, curves = self._site, self._site.days, self._curves
        steps, count = len(site.load), len(days.dates)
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
        prices = np.array([site.buy, -site.sell]) + self._running[:, None]
        cost[: 2 * steps] = prices.ravel() * site.hours
        low[2 * steps : 3 * steps], high[2 * steps : 3 * steps] = curves.low, curves.high
        low[3 * steps - 1] = max(curves.low, (curves.plant.level_final or 0) * curves.capacity)
        means = days.mean(site.load)
        low[3 * steps + count : 3 * steps + 2 * count] = LEAST_MEAN * means
        high[3 * steps :] = np.inf
        lower = np.concatenate([np.zeros(steps), np.full(steps, -np.inf), means, np.zeros(count)])
        upper = np.concatenate([np.zeros(steps), -site.load, means, np.zeros(count)])
        self._session = LinearProgram(matrix, cost, (low, high), (lower, upper))

    def _set_goal(self, goal: Goal) -> None:
        """Pass on only what changed, so that the solver can keep its factors."""
        steps, count = len(self._site.load), len(goal.lack)
        old, self._goal = self._goal, goal
        changed = np.arange(count)
        if old is None or old.costs.shape != goal.costs.shape:
            self._build(goal.costs.shape[1])
        else:
            changed = changed[(old.lack != goal.lack) | (old.costs != goal.costs).any(axis=1)]
        first = 3 * steps + 2 * count
        columns = (first + np.arange(goal.costs.size).reshape(count, -1))[changed].ravel()
        session, rows = self._session, 2 * steps + count + changed
        session.set_costs(columns, goal.costs[changed].ravel())
        session.set_bounds(columns, np.zeros(len(columns)), goal.widths[changed].ravel())
        session.set_rows(rows, np.full(len(rows), -np.inf), -goal.allowance[changed])
        for row, day in zip(rows.tolist(), changed.tolist(), strict=True):
            session.set_coefficient(row, 3 * steps + day, 1 - goal.lack[day])

    def _run(self, is_open: Array | bool) -> tuple[Array, Array, Array]:
        """Solve, and move the bounds to the new heads.

        Return the MW by direction and step, the levels, and what one more MW would earn.
        """
        (most, defect), session, steps = self._bounds, self._session, len(self._site.load)
        index = np.arange(2 * steps)
        session.set_bounds(index, np.zeros(2 * steps), (most * is_open).ravel())
        gains = defect + self._kept * self._start * (index[:steps] == 0)
        session.set_rows(index[:steps], gains, gains)
        if (condition := session.solve_again()) != "optimal":
            raise SolveError(
                f"no schedule exists ({condition}): "
                f"check that the level_final of {self._site.devices[0].name!r} can be reached"
            )
        solution = session.solution
        values = np.maximum(solution.col_value[: 3 * steps], 0).reshape(3, steps)
        self._bounds = self._physics(values[:2], np.append(self._start, values[2, :-1]))
        return values[:2], values[2], -np.reshape(solution.col_dual[: 2 * steps], (2, steps))

    def _physics(self, flows: Array, before: Array) -> _Bounds:
        """Return the bounds that are true for these flows, at these levels before each step."""

        def at_level(values: Array) -> Array:
            return np.interp(before, self._levels, values)

        most = np.array([at_level(each) for each in self._most])
        defect = at_level(self._drift) + (1 - self._kept) * before
        for flow, limit, yields, assumed in zip(
            flows, most, self._yields, self._stored, strict=True
        ):
            half, full = map(at_level, yields)
            # The head moves within a step, the more so the higher the flow.
            defect += flow * (full + 2 * (full - half) * (flow / limit - 1) - assumed)
        return _Bounds(most, defect)

    def _point(self, flows: Array, level: Array) -> Point:
        site = self._site
        schedule = {"power": flows[1] - flows[0], "level": level, "cost": self._running @ flows}
        solved = as_solved(site.assets, site.market, {site.devices[0].name: schedule}, self.engine)
        point = site.judge(solved)
        off = point.money["undelivered_mwh"] + point.money["final_shortfall_mwh"]
        point.converged = off <= 1e-4 * max(point.money["scheduled_mwh"], self._curves.rating)
        return point
