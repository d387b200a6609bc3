"""An LP that falls apart into blocks by itself, solved again and again side by side."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from pypsa_storage_ext import environment
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.solve.blocks.split import grouped, part_of
from pypsa_storage_ext.solve.lp import highs
from pypsa_storage_ext.solve.lp.problem import Problem, positions
from pypsa_storage_ext.solve.structure import cell_range


class RepeatedInBlocks:
    """`highs.Repeated` for a problem in which no row holds columns of two of `block_of`."""

    def __init__(
        self, problem: Problem, block_of: Array, rows: Array, options: dict[str, Any]
    ) -> None:
        self._threads, self._count = options.get("threads") or environment.threads(), len(block_of)
        of_row, numbers = cell_range(problem.matrix, block_of)[1], np.unique(block_of)
        of_row = np.maximum(of_row, numbers[0])
        self._columns = grouped(block_of, numbers)
        self._rows = grouped(of_row[positions(problem.rows, rows)], numbers)
        self._lps = [
            highs.Repeated(
                part_of(problem, problem.matrix[own][:, columns], columns, own),
                rows[shifted],
                options | {"threads": 1},
            )
            for columns, own, shifted in zip(
                self._columns, grouped(of_row, numbers), self._rows, strict=True
            )
        ]

    def solve(self, shift: Array, seconds: float | None = None) -> tuple[Array, Array] | None:
        """Return all values and those rows' duals, with `shift` added to their right-hand sides."""
        values, duals = np.zeros(self._count), np.zeros(len(shift))
        with ThreadPoolExecutor(self._threads) as pool:
            answers = pool.map(lambda lp, own: lp.solve(shift[own], seconds), self._lps, self._rows)
            for answer, columns, rows in zip(answers, self._columns, self._rows, strict=True):
                if answer is None:
                    return None
                values[columns], duals[rows] = answer
        return values, duals
