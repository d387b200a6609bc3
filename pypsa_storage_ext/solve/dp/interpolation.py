"""The parts of the kernels that read between the entries of a table."""

from __future__ import annotations

import numpy as np

from pypsa_storage_ext.api.compiling import jit
from pypsa_storage_ext.api.physics import Array

inner = jit(
    error_model="numpy",
    forceinline=True,
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
    _nrt=False,
)
"""Compiles a part of a kernel, which Python must not call, and which must allocate nothing.

To count references to arrays would take most of its time, and wrappers most of the compiler's.
So a part may return an array only to another part.
"""


@inner
def at_position(row: Array, position: float) -> float:
    """Interpolate in `row`."""
    # An unsigned index spares the check for one that counts from the end.
    first = min(int(position), len(row) - 2)
    below, above = row[np.uintp(first)], row[np.uintp(first + 1)]
    return below + (position - first) * (above - below)


@inner
def crossing(row: Array, sign: float, value: float) -> float:
    """Return the position at which the rising ``sign * row`` reaches `value`."""
    low, high = 0, len(row) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if sign * row[middle] <= value:
            low = middle
        else:
            high = middle
    rise = sign * (row[high] - row[low])
    return low + (min(max((value - sign * row[low]) / rise, 0.0), 1.0) if rise > 0 else 0.0)


@inner
def narrowed(
    row: Array, sign: float, low: float, high: float, first: float, last: float
) -> tuple[float, float]:
    """Cut the positions from `first` to `last` to those where `row` lies from `low` to `high`."""
    least, most = (low, high) if sign > 0 else (-high, -low)
    if sign * row[0] > most + 1e-9 or sign * row[-1] < least - 1e-9 or least > most + 1e-9:
        return 1.0, 0.0
    if sign * row[0] < least:
        first = max(first, crossing(row, sign, least))
    if sign * row[-1] > most:
        last = min(last, crossing(row, sign, most))
    return first, last


@inner
def add_crossing(
    places: Array, count: int, row: Array, sign: float, value: float, first: float, last: float
) -> int:
    """Add the position at which `row` reaches `value`, if it lies between `first` and `last`."""
    if sign * at_position(row, first) < sign * value < sign * at_position(row, last):
        places[count] = crossing(row, sign, sign * value)
        return count + 1
    return count


@inner
def value_at(values: Array, level: float, low: float, per_mwh: float) -> float:
    """Interpolate in the values of even levels, which lie `per_mwh` positions to the MWh."""
    return at_position(values, min(max((level - low) * per_mwh, 0.0), len(values) - 1.0))


@inner
def worth_at(knots: Array, worth: Array, power: float) -> float:
    """Interpolate in one step's `worth`, as `Steps` describes it."""
    if len(knots) == 0:
        return 0.0
    k = 1
    while k < len(knots) - 1 and knots[k] < power:
        k += 1
    width = knots[k] - knots[k - 1]
    share = (power - knots[k - 1]) / width if width > 0 else 0.0
    return worth[k - 1] + share * (worth[k] - worth[k - 1])


@inner
def between_levels(table: Array, below: int, above: int, weight: float, blend: Array) -> None:
    """Fill `blend` with a table's modes and loads between two of its levels."""
    for mode in range(table.shape[1]):
        for load in range(table.shape[2]):
            first = table[below, mode, load]
            blend[mode, load] = first + weight * (table[above, mode, load] - first)


@inner
def mixed_with(first: Array, second: Array, weight: float, mixed: Array) -> Array:
    """Fill and return `mixed`, which lies between two tables of modes and loads."""
    for mode in range(first.shape[0]):
        for load in range(first.shape[1]):
            mixed[mode, load] = first[mode, load] + weight * (
                second[mode, load] - first[mode, load]
            )
    return mixed
