"""A quicker backward pass of `grid`, for plants whose moves are the same at every level.

Each move then shifts the whole row of values by one distance, which vectorises.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba import njit

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.solve.grid import Rules, Steps
from pypsa_storage_ext.solve.tables import Tables


class _Moves(NamedTuple):
    """Operating points, each with a number of levels: those moved, or those started from."""

    power: Array
    cost: Array
    levels: Array


def applies(tables: Tables, steps: Steps, rules: Rules) -> bool:
    """Tell whether nothing but prices and closed markets tells steps or levels apart."""
    extras = (
        *(steps.stiffness, steps.inflow, steps.up, steps.down, tables.drift, rules.switch),
        *(steps.floor - tables.low, steps.ceiling - tables.high, np.isnan(tables.power)),
        *(np.isfinite(limit) & (limit != 0) for limit in (steps.least, steps.most)),
    )
    swing = tables.high - tables.low + np.abs(tables.rate).max() * steps.hours[0]
    return (
        tables.power.shape[:2] == (1, 1)
        and not any(np.any(each) for each in extras)
        and not 0 < rules.spill * steps.hours[0] < swing
    )


def backward(fine: Tables, coarse: Tables, steps: Steps, rules: Rules, values: Array) -> None:
    """Fill `values` as `grid.backward` does, with moves to the very limits from `fine`."""
    count = values.shape[-1]
    per_level = (fine.high - fine.low) / (count - 1) / steps.hours[0]
    moves = _Moves(coarse.power.ravel(), coarse.cost.ravel(), coarse.rate.ravel() / per_level)
    edges = []
    for mode, direction in enumerate(fine.direction):
        power, rate, cost = (part[0, 0, mode] for part in (fine.power, fine.rate, fine.cost))
        moved = np.abs(rate) / per_level
        away = np.arange(np.ceil(moved[0]), min(np.floor(moved[-1]) + 1, count))
        origin = away if direction > 0 else count - 1 - away
        edges.append([np.interp(away, moved, power), np.interp(away, moved, cost), origin])
    _backward(moves, _Moves(*np.concatenate(edges, axis=1)), steps, rules.spill > 0, values)


@njit(cache=True, nogil=True, fastmath={"nnan", "nsz", "contract"})
def _backward(moves: _Moves, edges: _Moves, steps: Steps, spills: bool, values: Array) -> None:
    rows, count = len(values), values.shape[-1]
    # Beyond the brim lie the levels from which the excess is spilled.
    later = np.empty(2 * count + 1)
    for t in range(len(steps.hours) - 1, -1, -1):
        now, weight, price = values[t % rows, 0], steps.weight[t], steps.price[t]
        later[:count] = values[(t + 1) % rows, 0]
        later[count:] = later[count - 1]
        now[:] = later[:count]
        for k in range(len(moves.power)):
            if not steps.least[t] <= moves.power[k] <= steps.most[t]:
                continue
            gain, moved = weight * (price * moves.power[k] - moves.cost[k]), moves.levels[k]
            shift = min(int(np.floor(moved + 1e-9)), count)
            share = max(moved - shift, 0.0) if shift < count else 0.0
            first = max(-shift, 0)
            last = count if spills else count - shift - (share > 1e-9)
            here = now[first : max(min(last, count), 0)]
            below, above = later[first + shift :], later[first + shift + 1 :]
            for i in range(len(here)):
                here[i] = max(here[i], gain + below[i] + share * (above[i] - below[i]))
        for k in range(len(edges.power)):
            power, i = edges.power[k], int(edges.levels[k])
            if steps.least[t] <= power <= steps.most[t]:
                ahead = later[0 if power > 0 else count - 1]
                now[i] = max(now[i], weight * (price * power - edges.cost[k]) + ahead)
