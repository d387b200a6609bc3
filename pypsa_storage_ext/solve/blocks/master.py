"""The master problem: the borders, and the cuts that stand in for the blocks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.solve.blocks.block import Cut
from pypsa_storage_ext.solve.blocks.split import Split
from pypsa_storage_ext.solve.lp import highs
from pypsa_storage_ext.solve.lp.problem import Folded, Problem
from pypsa_storage_ext.solve.lp.session import Session

_INTERIOR = {"solver": "ipx", "run_crossover": "off"}
_REACH = 100
"""A border without a limit gets one at this multiple of the problem's largest numbers."""
_OUTGROWN, _IDLE_WEIGHT = 30, 1e-4
"""A cut goes once the gap has shrunk by this factor since it last had this weight."""
_HELD = 1e3
"""To move a capacity counts so many times as much as another border; again so off a limit."""


@dataclass
class _Kept:
    """``cost of the block >= constant + slopes @ borders``, and the duals that prove it."""

    block: int
    constant: float
    slopes: Array
    duals: Array
    weight: float = 0.0
    gap: float = np.inf


class Lowest(NamedTuple):
    """The least cost that the cuts allow; no bound if the master's own reach has `confined` it."""

    cost: float
    point: Array
    confined: bool


class Master:
    """Chooses the borders. Its columns are those, and then each block's cost."""

    def __init__(self, split: Split, start: Array, options: dict[str, Any]) -> None:
        self._split, self._options = split, options
        self._cuts: list[_Kept] = []
        self._duals = np.zeros(len(split.borders.rows))
        sides = (x for each in split.blocks for x in (each.problem.floor, each.problem.ceiling))
        largest = max(np.abs(x[np.isfinite(x)]).max(initial=1) for x in (start, *sides))
        self._reach, self._unit = _REACH * largest, largest / _REACH
        self._floors = np.array([_least_cost(each.problem) for each in split.blocks])

    def add(self, point: Array, cuts: Sequence[Cut]) -> None:
        """Add a round's cuts."""
        for block, (cut, read) in enumerate(zip(cuts, self._split.reads, strict=True)):
            constant = cut.cost - cut.slopes @ point[read]
            self._cuts.append(_Kept(block, constant, cut.slopes, cut.duals.astype(np.float32)))

    def widen(self) -> None:
        """Let the borders that have no limits go further."""
        self._reach *= _REACH

    def lowest(self, euros: float) -> Lowest | None:
        """Minimise, and weigh the cuts; `euros` is the objective's order of magnitude."""
        problem, borders = self._problem(), self._split.borders
        found = self._solve(problem, euros, _INTERIOR) or self._solve(problem, euros, {})
        if found is None:
            return None
        values, duals = found
        self._duals, weights = np.split(duals, [len(borders.rows)])
        for cut, weight in zip(self._cuts, weights, strict=True):
            cut.weight = weight
        count = len(borders.cost)
        reduced = (problem.cost - problem.matrix.T @ duals)[:count]
        unlimited = np.isinf(np.where(reduced > 0, borders.lower, borders.upper))
        pressing = np.abs(reduced * values[:count])[
            unlimited & (abs(values[:count]) > self._reach / 2)
        ]
        cost = float(problem.cost @ values) + problem.constant
        return Lowest(cost, self._within(values), bool(pressing.sum() > 1e-7 * euros))

    def prune(self, gap: float) -> None:
        """Drop the cuts from far away. By their age alone, the same ones would come and go."""
        for cut in self._cuts:
            cut.gap = gap if cut.weight > _IDLE_WEIGHT or cut.gap == np.inf else cut.gap
        self._cuts = [each for each in self._cuts if each.gap <= _OUTGROWN * gap]

    def centre(self, level: float, euros: float) -> Array | None:
        """Return borders well inside those for which the cuts allow a cost of `level`."""
        problem = self._problem()
        problem = problem.with_rows(
            problem.cost[None], np.array([-np.inf]), level - problem.constant
        )
        # Presolve would take every variable to a limit that costs nothing.
        options = _INTERIOR | {"presolve": "off"}
        found = self._solve(replace(problem, cost=0 * problem.cost), euros, options)
        return None if found is None else self._within(found[0])

    def duals(self) -> Array:
        """Return duals of the whole LP: those of the cuts, mixed as `lowest` last weighed them.

        A block's own duals lack the rents of the capacities, which only this mix holds.
        """
        mixed = [np.zeros(len(each.problem.rows)) for each in self._split.blocks]
        for cut in self._cuts:
            mixed[cut.block] += cut.weight * cut.duals
        return self._split.duals(self._duals, mixed)

    def _within(self, values: Array) -> Array:
        borders = self._split.borders
        return np.clip(values[: len(borders.cost)], borders.lower, borders.upper)

    def _problem(self) -> Problem:
        borders, reads, count = self._split.borders, self._split.reads, len(self._floors)
        lower = np.where(np.isinf(borders.lower), -self._reach, borders.lower)
        upper = np.where(np.isinf(borders.upper), self._reach, borders.upper)
        problem = replace(borders, upper=upper).with_columns(None, np.ones(count), np.inf)
        columns = [np.append(reads[x.block], len(lower) + x.block) for x in self._cuts]
        entries = np.concatenate([np.append(-each.slopes, 1) for each in self._cuts])
        starts = np.cumsum([0, *map(len, columns)])
        matrix = sparse.csr_array(
            (entries, np.concatenate(columns), starts), (len(columns), len(problem.cost))
        )
        problem = replace(problem, lower=np.append(lower, self._floors))
        return problem.with_rows(matrix, np.array([x.constant for x in self._cuts]), np.inf)

    def _solve(
        self, problem: Problem, euros: float, method: dict[str, str]
    ) -> tuple[Array, Array] | None:
        """Return values and duals. Slopes and costs span many magnitudes, so all is scaled."""
        money, count = euros / 1e5, len(self._floors)
        units = np.append(np.full(len(problem.cost) - count, self._unit), np.full(count, money))
        matrix = problem.matrix @ sparse.diags_array(units)
        rows = 1 / np.maximum(abs(matrix).max(axis=1).toarray().ravel(), 1e-12)
        matrix = sparse.csr_array(sparse.diags_array(rows) @ matrix)
        matrix.data[np.abs(matrix.data) < 1e-9] = 0
        matrix.eliminate_zeros()
        scaled = replace(
            problem,
            matrix=matrix,
            cost=problem.cost * units / money,
            lower=problem.lower / units,
            upper=problem.upper / units,
            floor=problem.floor * rows,
            ceiling=problem.ceiling * rows,
        )
        folded = Folded(scaled)
        session = Session(folded.problem, self._options | method)
        if session.solve() != "optimal":
            return None
        found = session.solution
        return folded.values(found.col_value) * units, folded.duals(found.row_dual) * rows * money


def nearest(split: Split, point: Array, options: dict[str, Any]) -> Array | None:
    """Return the borders nearest to `point` that keep their own rows; None if there are none."""
    borders = split.borders
    point = np.clip(point, borders.lower, borders.upper)
    if borders.violation(point) <= 1e-10:
        return point
    scaled = np.abs(point) / max(np.abs(point).max(), 1e-9)  # The largest best bear a change.
    at_limit = (point == borders.lower) | (point == borders.upper)
    count, weights = len(point), np.where(split.timeless, _HELD ** (1 + at_limit), 2 - scaled)
    unit, moves = sparse.eye_array(count), np.tile(weights, 2)
    problem = replace(borders, cost=np.zeros(count)).with_columns(None, moves, np.inf)
    problem = problem.with_rows(sparse.hstack([unit, unit, -unit]), point, point)
    answer = highs.run(problem, options)[1]
    return None if answer is None else answer.values[:count]


def _least_cost(problem: Problem) -> float:
    paid = problem.cost != 0
    return float(
        problem.cost[paid] @ np.where(problem.cost > 0, problem.lower, problem.upper)[paid]
    )
