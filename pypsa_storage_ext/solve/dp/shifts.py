"""A quicker backward pass of `grid`, for plants whose moves are the same at every level.

Each move then shifts the whole row of values by one distance, which vectorises.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pypsa_storage_ext.api.compiling import jit
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.physics.tables import Tables
from pypsa_storage_ext.solve.dp.grid import IMPOSSIBLE, Rules, Steps
from pypsa_storage_ext.solve.dp.interpolation import at_position, crossing, inner, worth_at

_MOST_OVERSHOOT = 30
"""A store that one step fills more often than this needs too long a row of values."""


class _Moves(NamedTuple):
    """Operating points by mode and load, with the `levels` that each moves."""

    power: Array
    cost: Array
    levels: Array


class _Edges(NamedTuple):
    """Operating points that lead from the level `origin` exactly to the `limit`."""

    power: Array
    cost: Array
    origin: Array
    limit: Array


def applies(tables: Tables, steps: Steps, rules: Rules) -> bool:
    """Tell whether steps differ only in what power earns or may be, and levels not at all."""
    extras: tuple[Array | float, ...] = (
        *(steps.bids, steps.inflow, tables.drift, rules.outside),
        *(steps.floor - tables.low, steps.ceiling - tables.high, np.isnan(tables.power)),
        *(np.isfinite(limit) & (limit != 0) for limit in (steps.least, steps.most)),
    )
    most = np.abs(tables.rate).max() * steps.hours[0]
    plain = tables.power.shape[:2] == (1, 1) and not any(np.any(each) for each in extras)
    return bool(plain and most < _MOST_OVERSHOOT * (tables.high - tables.low))


def backward(fine: Tables, coarse: Tables, steps: Steps, rules: Rules, values: Array) -> None:
    """Fill `values` from the last step but one, with moves to the very limits from `fine`."""
    count = values.shape[-1]
    per_level = (fine.high - fine.low) / (count - 1) / steps.hours[0]
    moves = _Moves(coarse.power[0, 0], coarse.cost[0, 0], coarse.rate[0, 0] / per_level)
    spill, edges = rules.spill / per_level, []
    for mode, direction in enumerate(fine.direction):
        power, rate, cost = (part[0, 0, mode] for part in (fine.power, fine.rate, fine.cost))
        for spilled in {0, -direction * spill}:
            moved = np.abs(rate) / per_level - spilled
            away = np.arange(max(np.ceil(moved[0]), 0), np.clip(np.floor(moved[-1]) + 1, 0, count))
            limit = 0 * away + (count - 1) * (direction < 0)
            points = (np.interp(away, moved, each) for each in (power, cost))
            edges.append([*points, limit + direction * away, limit])
    later = np.empty(count + 2 + int(max(moves.levels.max(), 0)))
    to_limits = _Edges(*np.concatenate(edges, axis=1))
    _backward(moves, coarse.direction, to_limits, steps, spill, values, later)


@inner
def _with_spill(values: Array, spill: float, later: Array) -> None:
    """Fill the value of arriving at each level, also beyond the brim, with or without spilling."""
    top, pays = len(values) - 1, False
    for j in range(len(later)):
        later[j] = values[min(j, top)]
        pays |= later[j] > values[top]
    for j in range(len(later) if spill > 0 and pays else 0):
        later[j] = max(later[j], at_position(values, min(max(j - spill, 0.0), top)))


@inner
def _earned(steps: Steps, t: int, power: float, cost: float) -> float:
    """Return the EUR of a move in step `t`, which are impossibly few if its market is closed."""
    if not steps.least[t] <= power <= steps.most[t]:
        return IMPOSSIBLE
    worth = worth_at(steps.knots[t], steps.worth[t], power)
    return steps.weight[t] * (steps.price[t] * power + worth - cost)


@jit(nogil=True, fastmath={"nnan", "nsz", "contract"}, _nrt=False)
def _backward(
    moves: _Moves, direction: Array, edges: _Edges, steps: Steps, spill: float, values: Array,
    later: Array,
) -> None:  # fmt: skip
    """Try each mode's loads, those at the knots of the supply curve, and then the `edges`."""
    rows, count, loads = len(values), values.shape[-1], moves.power.shape[1]
    for t in range(len(steps.hours) - 2, -1, -1):
        now, after, knots = values[t % rows, 0], values[(t + 1) % rows, 0], steps.knots[t]
        _with_spill(after, spill, later)
        for i in range(count):
            now[i] = later[i]
        for mode in range(len(direction)):
            powers, sign = moves.power[mode], direction[mode]
            for k in range(loads + len(knots)):
                at = k if k < loads else crossing(powers, sign, sign * knots[k - loads])
                if k >= loads and not 0 < at < loads - 1:
                    continue
                power, moved = at_position(powers, at), at_position(moves.levels[mode], at)
                gain = _earned(steps, t, power, at_position(moves.cost[mode], at))
                shift = int(np.floor(moved + 1e-9))
                share = max(moved - shift, 0.0)
                first, last = max(-shift, 0), int(min(max(count + spill - moved + 1e-9, 0), count))
                here, below = now[first:last], later[first + shift :]
                for i in range(len(here) if gain > IMPOSSIBLE else 0):
                    here[i] = max(here[i], gain + below[i] + share * (below[i + 1] - below[i]))
        for k in range(len(edges.power)):
            i, ahead = int(edges.origin[k]), after[int(edges.limit[k])]
            now[i] = max(now[i], _earned(steps, t, edges.power[k], edges.cost[k]) + ahead)
