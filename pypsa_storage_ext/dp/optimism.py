"""A bound on what a price-taker can earn that holds at every level, as where the head moves.

The levels are cut into cells, and the loads into ranges. A dynamic programme then grants each
move the best that any level of its cell and any load of its range can earn, and the best of the
cells that it may end in. That alone would give the plant a cell of energy in every step. So the
energy is paid for at any `value`, which changes no schedule's total: with ``v[-1] = 0``,

    sum of (v[t] * (level[t] - level[t - 1]) + (v[t] - v[t - 1]) * level[t - 1]) = v[-1] * last

The nearer `value` is to the true worth of stored energy, the tighter is the bound.
"""

from __future__ import annotations

import numpy as np
from numba import njit

from pypsa_storage_ext.api.physics import Array, State
from pypsa_storage_ext.dp.grid import IMPOSSIBLE, UNLIMITED, inner
from pypsa_storage_ext.dp.programme import Task, switch_costs
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.physics.tables import Tables, tabulate

_EDGE = 1e-9


def prices(task: Task) -> Array:
    """Return the price for charging, standing still and discharging; a worth may bend at 0 MW."""
    found = np.repeat(task.price[:, None], 3, axis=1)
    if task.knots is not None and task.worth is not None:
        found[:, [0, 2]] += task.worth[:, [0, -1]] / task.knots[:, [0, -1]]
    return found


def most_earned(
    curves: Curves, task: Task, value: Array, rest: list[State], cells: int, loads: int
) -> float:
    """Return EUR that no schedule for `task` exceeds, at its `prices`.

    Parameters
    ----------
    value
        EUR for each MWh in the store, in each step.
    rest
        Samples of the rest of the state, each by step. Every step may take the best of them.
    """
    count = len(task.hours)
    like = {key: np.concatenate([each[key] for each in rest]) for key in rest[0]}
    tables = tabulate(curves, np.tile(task.hours, len(rest)), cells + 1, like, loads)
    if tables.power.shape[1] == 1:
        power, rate, cost = (np.repeat(each, cells + 1, axis=1) for each in tables[:3])
        tables = tables._replace(power=power, rate=rate, cost=cost)
    edges = np.linspace(tables.low, tables.high, cells + 1)
    final = tables.low if task.final is None else task.final
    # A cycle ends where it began, so only the difference of the two values is owed on it.
    owed = value[-1] - (value[0] if task.start is None else 0)
    last = np.maximum(-owed * np.maximum(edges[:-1], final), -owed * edges[1:])
    last[edges[1:] < final - _EDGE * curves.capacity] = IMPOSSIBLE
    spill = min(curves.plant.spill_limit() * curves.energy, UNLIMITED)
    first = _backward(
        tables,
        np.ascontiguousarray(np.sort(tables.kind.reshape(-1, count).T)),
        prices(task),
        *(task.each_step(name) for name in ("hours", "weight", "inflow", "least", "most")),
        np.ascontiguousarray(value, dtype=float),
        switch_costs(curves),
        float(spill),
        last,
    )[np.sign(task.direction) + 1]
    if task.start is None:
        return float(first.max())
    cell = min(int(np.searchsorted(edges[1:], task.start)), cells - 1)
    return float(first[cell] + value[0] * task.start)


@inner
def _best_between(values: Array, low: float, high: float) -> float:
    """Return the best value of the cells that the positions from `low` to `high` lie in."""
    best, top = IMPOSSIBLE, len(values) - 1
    if high >= -_EDGE and low <= top + 1 + _EDGE:
        first = min(max(int(low + _EDGE), 0), top)
        for cell in range(first, min(max(int(high - _EDGE), first), top) + 1):
            best = max(best, values[cell])
    return best


@inner
def _bend(row: Array, load: int) -> float:
    """Return how much the slope falls from one range of loads to the next, near `load`."""
    middle = min(max(load, 1), len(row) - 2)
    return 2 * row[middle] - row[middle - 1] - row[middle + 1]


@inner
def _bulge(step: float, bend: float) -> float:
    """Return by how much a parabola's top within a range exceeds the higher of its ends."""
    return (bend / 2 - abs(step)) ** 2 / (2 * bend) if abs(step) < bend / 2 else 0.0


@inner
def _range(bottom: Array, top: Array, offsets: tuple[float, float], load: int) -> tuple[float, ...]:
    """Return the least and the most of a cell's two rows, each with its offset, in a range."""
    first, second = bottom[load] + offsets[0], bottom[load + 1] + offsets[0]
    third, fourth = top[load] + offsets[1], top[load + 1] + offsets[1]
    return min(first, second, third, fourth), max(first, second, third, fourth)


@njit(cache=True, nogil=True, error_model="numpy")
def _backward(
    tables: Tables, kinds: Array, price: Array, hours: Array, weight: Array, inflow: Array,
    least: Array, most: Array, value: Array, switch: Array, spill: float, last: Array,
) -> Array:  # fmt: skip
    """Return the bound for each last direction and cell at the start."""
    cells, loads = len(last), tables.power.shape[-1]
    size = (tables.high - tables.low) / cells
    later, best = np.empty((3, cells)), np.empty((3, cells))
    earned, moved = np.empty((cells + 1, loads)), np.empty((cells + 1, loads))
    resting, reached = np.empty(cells + 1), np.empty(cells + 1)
    for i in range(cells):
        later[0, i] = later[1, i] = later[2, i] = last[i]
    for t in range(len(hours) - 1, -1, -1):
        span, paid = hours[t], value[t] * hours[t]
        rise = value[t] - value[t - 1] if t else 0.0
        spilt, refund = min(spill * span / size, 1e9), max(-value[t], 0.0) * size
        best.fill(IMPOSSIBLE)
        for k in range(kinds.shape[1]):
            kind = kinds[t, k]
            if k and kind == kinds[t, k - 1]:
                continue
            for j in range(cells + 1):
                drift = tables.drift[kind, j] + inflow[t]
                resting[j] = paid * drift + rise * (tables.low + j * size)
                reached[j] = j + drift * span / size
            for i in range(cells if least[t] <= 0 <= most[t] else 0):
                low, high = min(reached[i], reached[i + 1]), max(reached[i], reached[i + 1])
                gain = max(resting[i], resting[i + 1]) + refund * min(spilt, max(high, 0.0))
                best[1, i] = max(best[1, i], gain + _best_between(later[1], low - spilt, high))
            for mode in range(len(tables.direction)):
                side, power = tables.direction[mode] + 1, tables.power[kind, :, mode]
                ahead = later[side]
                for j in range(cells + 1):
                    for load in range(loads):
                        rate, cost = (
                            tables.rate[kind, j, mode, load],
                            tables.cost[kind, j, mode, load],
                        )
                        profit = weight[t] * (price[t, side] * power[j, load] - cost)
                        earned[j, load], moved[j, load] = profit + paid * rate, rate * span / size
                for i in range(cells):
                    # A mode that closes within the cell counts as open in all of it.
                    bottom = i + 1 if np.isnan(power[i, 0]) else i
                    top = bottom if np.isnan(power[i + 1, 0]) else i + 1
                    offsets, origins = (resting[i], resting[i + 1]), (reached[i], reached[i + 1])
                    found, row = best[side, i], earned[top]
                    for load in range(0 if np.isnan(power[top, 0]) else loads - 1):
                        weakest, strongest = _range(power[bottom], power[top], (0.0, 0.0), load)
                        if weakest > most[t] or strongest < least[t]:
                            continue
                        low, high = _range(moved[bottom], moved[top], origins, load)
                        gain = _range(earned[bottom], row, offsets, load)[1]
                        gain += _bulge(row[load + 1] - row[load], _bend(row, load))
                        gain += refund * min(spilt, max(high, 0.0))
                        found = max(found, gain + _best_between(ahead, low - spilt, high))
                    best[side, i] = found
        scale = weight[t] / span
        for before in range(3):
            for i in range(cells):
                later[before, i] = max(
                    best[0, i] - scale * switch[before, 0],
                    best[1, i] - scale * switch[before, 1],
                    best[2, i] - scale * switch[before, 2],
                )
    return later
