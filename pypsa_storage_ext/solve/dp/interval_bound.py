"""A bound on what a price-taker can earn that holds at every level, as where the head moves.

The levels are cut into cells, and the loads into ranges. A dynamic programme then grants each
move the best that any level of its cell and any load of its range can earn, and the best of the
cells that it may end in. That alone would give the plant a cell of energy in every step. So the
energy is paid for at any `value`, which changes no schedule's total: with ``v[-1] = 0``,

    sum of (v[t] * (level[t] - level[t - 1]) + (v[t] - v[t - 1]) * level[t - 1]) = v[-1] * last

The nearer `value` is to the true worth of stored energy, the tighter is the bound.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pypsa_storage_ext.api.compiling import jit
from pypsa_storage_ext.api.physics import Array, State
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.physics.tables import Tables, tabulate
from pypsa_storage_ext.solve.dp.grid import IMPOSSIBLE, UNLIMITED
from pypsa_storage_ext.solve.dp.interpolation import inner
from pypsa_storage_ext.solve.dp.task import Task

_EDGE = 1e-9


class _Step(NamedTuple):
    """One step's limits in MW, and the cells that it may spill, each for a `refund` in EUR."""

    least: float
    most: float
    spilt: float
    refund: float


class _Gains(NamedTuple):
    """By edge of a cell: the EUR `earned`, and the position `reached` or the cells moved."""

    earned: Array
    reached: Array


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
    tables = tabulate(
        curves,
        np.tile(task.hours, len(rest)),
        cells + 1,
        like,
        loads,
        quickly=True,
        start=task.start,
    )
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
    spillable = curves.plant.spills_inflow() * np.maximum(task.each_step("inflow"), 0)
    first = _backward(
        tables,
        np.ascontiguousarray(np.sort(tables.kind.reshape(-1, count).T)),
        prices(task),
        *(task.each_step(name) for name in ("hours", "weight", "inflow", "least", "most")),
        np.ascontiguousarray(value, dtype=float),
        _switch_costs(curves),
        spill + spillable,
        last,
    )[curves.direction[curves.automaton.known(task.phase).mode] + 1]
    if task.start is None:
        return float(first.max())
    cell = min(int(np.searchsorted(edges[1:], task.start)), cells - 1)
    return float(first[cell] + value[0] * task.start)


def _switch_costs(curves: Curves) -> Array:
    """Return the EUR from one charging machine, from rest and from one discharging, to each."""
    running = np.array([[1, 0], [0, 0], [0, 1]])
    change, (start, stop) = running - running[:, None], curves.plant.switching().costs.T
    return np.asarray((np.where(change > 0, start, -stop) * change).sum(axis=-1))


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


@inner
def _ahead(step: _Step, later: Array, low: float, high: float) -> float:
    """Return the most that follows on a move to the positions from `low` to `high`."""
    refund = step.refund * min(step.spilt, max(high, 0.0))
    return refund + _best_between(later, low - step.spilt, high)


@inner
def _stand_still(step: _Step, rest: _Gains, later: Array, best: Array) -> None:
    """Raise each cell's `best` to what it is worth at rest."""
    for i in range(len(best) if step.least <= 0 <= step.most else 0):
        ends = rest.reached[i], rest.reached[i + 1]
        gain = max(rest.earned[i], rest.earned[i + 1])
        best[i] = max(best[i], gain + _ahead(step, later, min(ends), max(ends)))


@inner
def _run(step: _Step, rest: _Gains, power: Array, mode: _Gains, later: Array, best: Array) -> None:
    """Raise each cell's `best` to what it is worth in any range of one `mode`'s loads."""
    for i in range(len(best)):
        # A mode that closes within the cell counts as open in all of it.
        bottom = i + 1 if np.isnan(power[i, 0]) else i
        top = bottom if np.isnan(power[i + 1, 0]) else i + 1
        offsets = rest.earned[i], rest.earned[i + 1]
        origins = rest.reached[i], rest.reached[i + 1]
        found, row = best[i], mode.earned[top]
        for load in range(0 if np.isnan(power[top, 0]) else len(row) - 1):
            weakest, strongest = _range(power[bottom], power[top], (0.0, 0.0), load)
            if weakest > step.most or strongest < step.least:
                continue
            low, high = _range(mode.reached[bottom], mode.reached[top], origins, load)
            gain = _range(mode.earned[bottom], row, offsets, load)[1]
            gain += _bulge(row[load + 1] - row[load], _bend(row, load))
            found = max(found, gain + _ahead(step, later, low, high))
        best[i] = found


@inner
def _price_mode(
    power: Array, rate: Array, cost: Array, weight: float, price: float, paid: float, per_mw: float,
    mode: _Gains,
) -> None:  # fmt: skip
    """Fill `mode` by edge and load; each MW into the store is `paid`, and moves `per_mw` cells."""
    for j in range(power.shape[0]):
        for load in range(power.shape[1]):
            profit = weight * (price * power[j, load] - cost[j, load])
            mode.earned[j, load] = profit + paid * rate[j, load]
            mode.reached[j, load] = rate[j, load] * per_mw


@inner
def _switch(best: Array, switch: Array, scale: float, later: Array) -> None:
    """Fill `later`, for each last direction, with the best next one less the cost of the change."""
    for before in range(3):
        for i in range(best.shape[1]):
            later[before, i] = max(
                best[0, i] - scale * switch[before, 0],
                best[1, i] - scale * switch[before, 1],
                best[2, i] - scale * switch[before, 2],
            )


@jit(nogil=True, error_model="numpy")
def _backward(
    tables: Tables, kinds: Array, price: Array, hours: Array, weight: Array, inflow: Array,
    least: Array, most: Array, value: Array, switch: Array, spill: Array, last: Array,
) -> Array:  # fmt: skip
    """Return the bound for each last direction and cell at the start."""
    cells, loads = len(last), tables.power.shape[-1]
    size = (tables.high - tables.low) / cells
    later, best = np.empty((3, cells)), np.empty((3, cells))
    rest = _Gains(np.empty(cells + 1), np.empty(cells + 1))
    mode = _Gains(np.empty((cells + 1, loads)), np.empty((cells + 1, loads)))
    for i in range(cells):
        later[0, i] = later[1, i] = later[2, i] = last[i]
    for t in range(len(hours) - 1, -1, -1):
        per_mw, paid = hours[t] / size, value[t] * hours[t]
        rise = value[t] - value[t - 1] if t else 0.0
        step = _Step(least[t], most[t], min(spill[t] * per_mw, 1e9), max(-value[t], 0.0) * size)
        best.fill(IMPOSSIBLE)
        for k, kind in enumerate(kinds[t]):
            if k and kind == kinds[t, k - 1]:
                continue
            for j in range(cells + 1):
                drift = tables.drift[kind, j] + inflow[t]
                rest.earned[j] = paid * drift + rise * (tables.low + j * size)
                rest.reached[j] = j + drift * per_mw
            _stand_still(step, rest, later[1], best[1])
            for m, direction in enumerate(tables.direction):
                side, power = direction + 1, tables.power[kind, :, m]
                rate, cost = tables.rate[kind, :, m], tables.cost[kind, :, m]
                _price_mode(power, rate, cost, weight[t], price[t, side], paid, per_mw, mode)
                _run(step, rest, power, mode, later[side], best[side])
        _switch(best, switch, weight[t] / hours[t], later)
    return later
