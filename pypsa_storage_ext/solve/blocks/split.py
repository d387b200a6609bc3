"""An LP taken apart into blocks, and the borders between them.

The borders are the variables without a time, such as capacities; those that a row of another block
reads, such as a level at a block's end; and each block's share of a row over several blocks.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.solve.blocks.block import Block
from pypsa_storage_ext.solve.lp.problem import Problem
from pypsa_storage_ext.solve.structure import cell_range

BORDER = -1


class Split:
    """The blocks of a problem whose columns have the numbers `block_of`, or `BORDER`.

    Attributes
    ----------
    borders
        The problem of the borders alone. Its columns are the problem's, and then the shares.
    blocks, reads
        The blocks, and for each the positions of the borders that it reads.
    """

    def __init__(self, problem: Problem, block_of: Array) -> None:
        self._count, self._row_count = len(problem.cost), len(problem.rows)
        timeless = block_of == BORDER
        block_of = np.where(_read_by_others(problem, block_of), BORDER, block_of)
        problem, self._shares = _with_shares(problem, block_of)
        added = self._shares.shape[0]
        block_of = np.append(block_of, np.full(added, BORDER))
        of_row = cell_range(problem.matrix, block_of)[1]
        numbers = np.unique(np.append(block_of, BORDER))
        self._columns, self._rows = (grouped(each, numbers) for each in (block_of, of_row))
        order = np.concatenate(self._columns)
        matrix = problem.matrix[:, order].tocsr()
        edges = np.cumsum([0, *map(len, self._columns)])
        parts, couplings = [], []
        for columns, rows, span in zip(self._columns, self._rows, pairwise(edges), strict=True):
            own = matrix[rows]
            parts.append(part_of(problem, own[:, slice(*span)], columns, rows))
            couplings.append(own[:, : edges[1]])
        self.borders = replace(parts[0], constant=problem.constant)
        self.timeless = np.append(timeless, np.zeros(added, bool))[self._columns[0]]
        self.reads = [np.unique(each.indices) for each in couplings[1:]]
        self.blocks = [
            Block(part, coupling[:, read], self.timeless[read])
            for part, coupling, read in zip(parts[1:], couplings[1:], self.reads, strict=True)
        ]

    def hold(self, point: Array) -> None:
        """Fix all borders but the shares at `point`."""
        is_share, borders = self._columns[0] >= self._count, self.borders
        lower, upper = (np.where(is_share, each, point) for each in (borders.lower, borders.upper))
        self.borders = replace(borders, lower=lower, upper=upper)

    def point_of(self, values: Array) -> Array:
        """Return the borders at these values of the problem's columns."""
        return np.asarray(np.append(values, self._shares @ values)[self._columns[0]])

    def values(self, point: Array, of_blocks: list[Array]) -> Array:
        """Return the values of the problem's columns."""
        return _scattered(self._columns, [point, *of_blocks])[: self._count]

    def moved(self, values: Array, point: Array) -> Array:
        """Return `values` with the borders at `point`."""
        found, own = values.copy(), self._columns[0] < self._count
        found[self._columns[0][own]] = point[own]
        return found

    def duals(self, of_borders: Array, of_blocks: list[Array]) -> Array:
        """Return the duals of the problem's rows."""
        return _scattered(self._rows, [of_borders, *of_blocks])[: self._row_count]


def _parts_of_long_rows(problem: Problem, block_of: Array) -> tuple[sparse.coo_array, Array]:
    """Return the blocks' entries in rows over several blocks, and number them by row and block."""
    first, last = cell_range(problem.matrix, block_of)
    entries = problem.matrix.tocoo()
    own = (first < last)[entries.row] & (block_of[entries.col] != BORDER)
    row, column = entries.row[own], entries.col[own]
    keys = row.astype(np.int64) * (block_of.max(initial=0) + 1) + block_of[column]
    found = sparse.coo_array((entries.data[own], (row, column)), entries.shape)
    return found, np.unique(keys, return_inverse=True)[1]


def _read_by_others(problem: Problem, block_of: Array) -> Array:
    """Tell which columns are all that their block has in a row of other blocks.

    As a border such a column brings its own limits along, which a share would not.
    """
    entries, part = _parts_of_long_rows(problem, block_of)
    alone = np.bincount(part)[part] == 1
    found = np.zeros(len(block_of), bool)
    found[entries.col[alone]] = True
    return found


def _with_shares(problem: Problem, block_of: Array) -> tuple[Problem, sparse.csr_array]:
    """Let a new column stand for each block's part of a long row; also return those parts."""
    entries, part = _parts_of_long_rows(problem, block_of)
    count = part.max(initial=-1) + 1
    parts = sparse.csr_array((entries.data, (part, entries.col)), (count, len(block_of)))
    row = np.zeros(count, int)
    row[part] = entries.row
    in_rows = sparse.csr_array(
        (np.ones(count), (row, np.arange(count))), (len(problem.rows), count)
    )
    rest = sparse.csr_array(problem.matrix - entries)
    rest.eliminate_zeros()
    ends = entries.data * problem.lower[entries.col], entries.data * problem.upper[entries.col]
    least, most = (np.bincount(part, end(*ends), count) for end in (np.minimum, np.maximum))
    # Under a limit from one side, a block need not use all of its share.
    floor = np.where(np.isfinite(problem.floor[row]), 0, -np.inf)
    ceiling = np.where(np.isfinite(problem.ceiling[row]), 0, np.inf)
    wider = replace(problem, matrix=rest).with_columns(in_rows, np.zeros(count), most)
    wider = replace(wider, lower=np.append(problem.lower, least))
    return wider.with_rows(sparse.hstack([parts, -sparse.eye_array(count)]), floor, ceiling), parts


def grouped(block_of: Array, numbers: Array) -> list[Array]:
    """Return the positions that have each of the `numbers`, which are all that occur, in order."""
    order = np.argsort(block_of, kind="stable")
    return np.split(order, np.searchsorted(block_of[order], numbers[1:]))


def part_of(problem: Problem, matrix: sparse.csr_array, columns: Array, rows: Array) -> Problem:
    """Return the problem of these positions, whose `matrix` is given."""
    by_column = ("cost", "lower", "upper", "integer", "columns")
    arrays = {key: getattr(problem, key)[columns] for key in by_column}
    arrays |= {key: getattr(problem, key)[rows] for key in ("floor", "ceiling", "rows")}
    return Problem(matrix, **arrays)


def _scattered(places: list[Array], values: list[Array]) -> Array:
    found = np.zeros(sum(map(len, places)))
    found[np.concatenate(places)] = np.concatenate(values)
    return found
