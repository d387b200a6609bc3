"""One block of an LP, solved again and again at other values of its borders."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.solve.lp.problem import Problem
from pypsa_storage_ext.solve.lp.session import Session

_NOISE = 1e-7


@dataclass(frozen=True)
class Block:
    """A `problem` whose rows also hold ``coupling @ borders``; some borders are `timeless`."""

    problem: Problem
    coupling: Any
    timeless: Array


class Cut(NamedTuple):
    """What a block costs at some borders, and a tangent that lies below its cost at all others.

    Attributes
    ----------
    cost, penalty
        The EUR, and the part of them that is for rows which were stretched.
    slopes
        The EUR for a further unit of each border that the block reads.
    values, duals
        The solution, by the block's columns and rows.
    """

    cost: float
    penalty: float
    slopes: Array
    values: Array
    duals: Array
    seconds: float


class Subproblem:
    """A block in HiGHS, which keeps its basis.

    A row with one of the block's own variables is that variable's bound, which leaves few rows.
    Rows on other borders than capacities can be stretched at a price, so that every block has a
    cost everywhere. Once capacities are too small for any solution, all rows can.
    """

    def __init__(self, block: Block) -> None:
        self._block = block
        matrix = block.problem.matrix
        self._elastic = abs(block.coupling) @ ~block.timeless > 0
        self._is_bound = (np.diff(matrix.indptr) == 1) & ~self._elastic
        self._session: Session | None = None

    def solve(self, point: Array, price: float, options: dict[str, Any]) -> Cut | str:
        """Return the cut at `point`, or else the condition; `price` is that of stretching a row."""
        began, problem = time.perf_counter(), self._block.problem
        taken = self._block.coupling @ point
        floor, ceiling = problem.floor - taken, problem.ceiling - taken
        limits = _Limits(problem, self._is_bound, floor, ceiling)
        if limits.crossed.any():
            self._loosen(limits.crossed)
            return self.solve(point, price, options)
        session, rows = self._session or self._start(options), ~self._is_bound
        count = len(problem.cost)
        session.time_limit = options["time_limit"]
        session.set_bounds(np.arange(count), limits.lower, limits.upper)
        session.set_rows(np.arange(rows.sum()), floor[rows], ceiling[rows])
        session.set_costs(count + np.arange(len(self._prices)), price * self._prices)
        condition = session.solve_again()
        if condition.startswith("infeasible") and not self._elastic[rows].all():
            self._loosen(rows)
            return self.solve(point, price, options)
        if condition != "optimal":
            return condition
        session.use_simplex()
        found = session.solution
        values, stretched = np.split(np.asarray(found.col_value), [count])
        duals = np.zeros(len(rows))
        duals[rows] = found.row_dual
        duals[self._is_bound] = limits.duals(np.asarray(found.col_dual))
        return Cut(
            session.objective,
            price * float(self._prices @ np.where(stretched > _NOISE, stretched, 0)),
            -(self._block.coupling.T @ duals),
            values,
            duals,
            time.perf_counter() - began,
        )

    def _loosen(self, rows: Array) -> None:
        self._elastic, self._is_bound = self._elastic | rows, self._is_bound & ~rows
        self._session = None

    def _start(self, options: dict[str, Any]) -> Session:
        problem = self._block.problem
        problem = problem.part(np.ones(len(problem.cost), bool), ~self._is_bound, 0 * problem.cost)
        elastic, unit = self._elastic[~self._is_bound], sparse.eye_array(len(problem.rows)).tocsc()
        up, down = (elastic & np.isfinite(side) for side in (problem.floor, problem.ceiling))
        # A row that is written in other units is then no dearer to stretch.
        logs = problem.matrix.copy()
        logs.data = np.log(np.abs(logs.data))
        prices = np.exp(-logs.sum(axis=1) / np.maximum(np.diff(logs.indptr), 1))
        self._prices = np.append(prices[up], prices[down])
        entries = sparse.hstack([unit[:, up], -unit[:, down]])
        self._session = Session(problem.with_columns(entries, self._prices, np.inf), options)
        return self._session


class _Limits:
    """The bounds that some `rows` of one variable each give, between `floor` and `ceiling`."""

    def __init__(self, problem: Problem, rows: Array, floor: Array, ceiling: Array) -> None:
        entries = problem.matrix.indptr[:-1][rows]
        self._column, self._factor = problem.matrix.indices[entries], problem.matrix.data[entries]
        ends = floor[rows] / self._factor, ceiling[rows] / self._factor
        self._least, self._most = np.minimum(*ends), np.maximum(*ends)
        self.lower, self._upper = problem.lower.copy(), problem.upper.copy()
        np.maximum.at(self.lower, self._column, self._least)
        np.minimum.at(self._upper, self._column, self._most)
        self.upper = np.maximum(self._upper, self.lower)
        self.crossed = rows.copy()
        self.crossed[rows] = (self.lower > self._upper + _NOISE)[self._column]

    def duals(self, reduced_costs: Array) -> Array:
        """Return the rows' duals; a reduced cost goes to the first row that is its cause."""
        cost, column = reduced_costs[self._column], self._column
        binds = np.where(
            cost > 0, self._least == self.lower[column], self._most == self._upper[column]
        )
        causes = np.flatnonzero(binds & (cost != 0))
        first = causes[np.unique(column[causes], return_index=True)[1]]
        duals = np.zeros(len(cost))
        duals[first] = cost[first] / self._factor[first]
        return duals
