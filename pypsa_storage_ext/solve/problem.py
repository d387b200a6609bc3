"""A linear model as plain arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import linopy
import numpy as np

from pypsa_storage_ext.api.physics import Array

_ROUNDING = 1e-9


@dataclass
class Problem:
    """Minimise ``cost @ x + constant``, with ``floor <= matrix @ x <= ceiling``.

    `columns` and `rows` are the model's labels, and -1 for what the model does not have.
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
    def of(cls, model: linopy.Model) -> Problem:
        """Read the model as it stands."""
        matrices = model.matrices
        return cls(
            matrices.A,
            -matrices.c if model.objective.sense == "max" else matrices.c,
            matrices.lb,
            matrices.ub,
            matrices.vtypes != "C",
            np.where(matrices.sense != "<", matrices.b, -np.inf),
            np.where(matrices.sense != ">", matrices.b, np.inf),
            matrices.vlabels,
            matrices.clabels,
        )


class Folded:
    """A problem whose inequalities on one variable have become that variable's bounds.

    PyPSA writes every limit as a row. A solve from an old basis skips presolve, so those rows would
    nearly double its work, and the dual simplex could not flip a variable between its limits.
    """

    def __init__(self, original: Problem, kept: Any = ()) -> None:
        """Fold all such rows but those on integers, or with the labels `kept`."""
        matrix = original.matrix
        single = (np.diff(matrix.indptr) == 1) & (original.floor != original.ceiling)
        on_integers = abs(matrix) @ original.integer.astype(float) > 0
        self._single = single = single & ~on_integers & ~np.isin(original.rows, kept)
        entries = matrix.indptr[:-1][single]
        self._column, self._factor = matrix.indices[entries], matrix.data[entries]
        ends = original.floor[single] / self._factor, original.ceiling[single] / self._factor
        least, most = np.minimum(*ends), np.maximum(*ends)
        lower, upper = original.lower.astype(float), original.upper.astype(float)
        np.maximum.at(lower, self._column, least)
        np.minimum.at(upper, self._column, most)
        self._sets_bound = {1: least == lower[self._column], -1: most == upper[self._column]}
        self.problem = replace(
            original,
            matrix=matrix[~single],
            lower=lower,
            upper=np.where(lower < upper + _ROUNDING, np.maximum(lower, upper), upper),
            floor=original.floor[~single],
            ceiling=original.ceiling[~single],
            rows=original.rows[~single],
        )

    def duals(self, of_rows: Array, reduced_costs: Array) -> Array:
        """Return the duals of all rows; a reduced cost goes to the first row that is its cause."""
        cost, folded = reduced_costs[self._column], np.zeros(len(self._column))
        for sign, sets_bound in self._sets_bound.items():
            causes = np.flatnonzero(sets_bound & (sign * cost > 0))
            first = causes[np.unique(self._column[causes], return_index=True)[1]]
            folded[first] = cost[first] / self._factor[first]
        duals = np.empty(len(self._single))
        duals[self._single], duals[~self._single] = folded, of_rows
        return duals
