"""A linear model as plain arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import linopy
import numpy as np
from scipy import sparse

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.network import internals

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Problem:
    """Minimise ``cost @ x + constant``, with ``floor <= matrix @ x <= ceiling``.

    `columns` and `rows` are labels, and -1 for what the model does not have.
    """

    matrix: Any
    cost: Array
    lower: Array
    upper: Array
    integer: Array
    floor: Array
    ceiling: Array
    columns: Array
    rows: Array
    constant: float = 0.0

    @classmethod
    def of(cls, model: linopy.Model) -> tuple[Problem, Array]:
        """Read the model in its own units; also return each column's factor on its square."""
        matrices = model.matrices
        by_column, by_row = internals.scalings(model)
        by_column, by_row = by_column[matrices.vlabels], by_row[matrices.clabels]
        factor = (-1 if model.objective.sense == "max" else 1) / internals.objective_scaling(model)
        matrix = sparse.diags_array(1 / by_row) @ matrices.A @ sparse.diags_array(by_column)
        squares = np.zeros(len(by_column)) if matrices.Q is None else matrices.Q.diagonal() / 2
        problem = cls(
            sparse.csr_array(matrix),
            matrices.c * by_column * factor,
            matrices.lb / by_column,
            matrices.ub / by_column,
            np.isin(matrices.vtypes, ["B", "I"]),
            np.where(matrices.sense != "<", matrices.b / by_row, -np.inf),
            np.where(matrices.sense != ">", matrices.b / by_row, np.inf),
            matrices.vlabels,
            matrices.clabels,
        )
        return problem, squares * by_column**2 * factor

    def touching(self, columns: Array) -> Array:
        """Tell which rows hold any of the columns that are true in `columns`."""
        return np.asarray(abs(self.matrix) @ columns.astype(float) > 0)

    def violation(self, values: Array) -> float:
        """Return the most by which `values` miss a row or a bound, relative to their size."""
        rows, sizes = self.matrix @ values, abs(self.matrix) @ np.abs(values) + 1
        missed = np.maximum(self.floor - rows, rows - self.ceiling) / sizes
        passed = np.maximum(self.lower - values, values - self.upper) / (np.abs(values) + 1)
        return float(max(missed.max(initial=0), passed.max(initial=0)))

    def is_optimal(self, values: Array, duals: Array) -> bool:
        """Tell whether no continuous column gains by leaving `values`, at these duals."""
        reduced, noise = self.cost - self.matrix.T @ duals, 1e-6 * (np.abs(self.cost).max() + 1)
        room = np.where(reduced > 0, values - self.lower, self.upper - values)
        return not ((np.abs(reduced) > noise) & (room > 1e-6) & ~self.integer).any()

    def part(self, free: Array, rows: Array, values: Array) -> Problem:
        """Return the problem of the columns `free` and the `rows`; other columns keep `values`."""
        held = np.where(free, 0, values)
        matrix = self.matrix[rows]
        taken = matrix @ held
        return Problem(
            matrix[:, free],
            self.cost[free],
            self.lower[free],
            self.upper[free],
            self.integer[free],
            self.floor[rows] - taken,
            self.ceiling[rows] - taken,
            self.columns[free],
            self.rows[rows],
            self.constant + float(self.cost @ held),
        )

    def with_integers(self, values: Array) -> Problem:
        """Return the LP in which the integer columns keep their `values`."""
        lower, upper = (np.where(self.integer, values.round(), x) for x in (self.lower, self.upper))
        return replace(self, lower=lower, upper=upper, integer=self.integer & False)

    def with_columns(
        self, entries: Any, cost: Array, upper: Any, labels: Any = -1, integer: Any = False
    ) -> Problem:
        """Add columns that are not negative; `entries` is their part of the matrix, or None."""
        count = len(cost)
        entries = sparse.csr_array((len(self.rows), count)) if entries is None else entries
        more = {"cost": cost, "lower": 0.0, "upper": upper, "integer": integer, "columns": labels}
        longer = {
            k: np.append(getattr(self, k), np.broadcast_to(v, count)) for k, v in more.items()
        }
        matrix = sparse.hstack([self.matrix, sparse.csr_array(entries)], format="csr")
        return replace(self, matrix=matrix, **longer)  # type: ignore[arg-type]

    def with_rows(self, entries: Any, floor: Array, ceiling: Any, labels: Any = -1) -> Problem:
        """Add rows."""
        more = {"floor": floor, "ceiling": ceiling, "rows": labels}
        count = len(floor)
        longer = {
            k: np.append(getattr(self, k), np.broadcast_to(v, count)) for k, v in more.items()
        }
        matrix = sparse.vstack([self.matrix, sparse.csr_array(entries)], format="csr")
        return replace(self, matrix=matrix, **longer)  # type: ignore[arg-type]


class Folded:
    """A problem whose rows on one variable are bounds, and whose fixed variables are gone.

    PyPSA writes every limit as a row, also for components without capacity. A solve from an old
    basis skips presolve, so those would multiply its work.
    """

    def __init__(self, original: Problem, kept: Any = ()) -> None:
        """Fold all such rows but those on integers, or with the labels `kept`."""
        self._original, matrix = original, original.matrix
        single = (
            (np.diff(matrix.indptr) == 1)
            & ~original.touching(original.integer)
            & ~np.isin(original.rows, kept)
        )
        self._single = single
        entries = matrix.indptr[:-1][single]
        self._column, self._factor = matrix.indices[entries], matrix.data[entries]
        ends = original.floor[single] / self._factor, original.ceiling[single] / self._factor
        least, most = np.minimum(*ends), np.maximum(*ends)
        lower, upper = original.lower.astype(float), original.upper.astype(float)
        np.maximum.at(lower, self._column, least)
        np.minimum.at(upper, self._column, most)
        self._sets_bound = {1: least == lower[self._column], -1: most == upper[self._column]}
        self.lower = lower
        self.upper = np.where(lower < upper + _ROUNDING, np.maximum(lower, upper), upper)
        self._free = self.lower != self.upper
        self._free[:1] = True  # HiGHS solves no problem without a column.
        held = matrix @ np.where(self._free, 0, self.lower)
        met = (original.floor - _ROUNDING <= held) & (held <= original.ceiling + _ROUNDING)
        idle = met & ~original.touching(self._free) & ~np.isin(original.rows, kept)
        self._rows = ~single & ~idle

    @cached_property
    def without_limit_rows(self) -> Problem:
        """The problem with all its columns."""
        bounded = replace(self._original, lower=self.lower, upper=self.upper)
        return bounded.part(np.ones(len(self.lower), bool), ~self._single, self.lower)

    @cached_property
    def problem(self) -> Problem:
        """The problem without its fixed columns, and the rows that hold no others."""
        bounded = replace(self._original, lower=self.lower, upper=self.upper)
        return bounded.part(self._free, self._rows, self.lower)

    def of_free(self, values: Array) -> Array:
        """Return those of the values of all columns that belong to `problem`."""
        return np.asarray(values[self._free])

    def values(self, of_free: Any) -> Array:
        """Return the values of all columns."""
        values = self.lower.copy()
        values[self._free] = of_free
        return values

    def duals(self, of_rows: Any) -> Array:
        """Return the duals of all rows; a reduced cost goes to the first row that is its cause."""
        duals = np.zeros(len(self._single))
        duals[self._rows] = of_rows
        cost = (self._original.cost - self._original.matrix.T @ duals)[self._column]
        folded = np.zeros(len(cost))
        for sign, sets_bound in self._sets_bound.items():
            causes = np.flatnonzero(sets_bound & (sign * cost > _ROUNDING))
            first = causes[np.unique(self._column[causes], return_index=True)[1]]
            folded[first] = cost[first] / self._factor[first]
        duals[self._single] = folded
        return duals


def positions(labels: Array, wanted: Array) -> Array:
    """Return where each wanted label is among `labels`, or -1."""
    by_label = np.full(max(labels.max(initial=0), wanted.max(initial=0)) + 2, -1)
    by_label[labels] = np.arange(len(labels))
    by_label[-1] = -1
    return np.asarray(by_label[wanted])
