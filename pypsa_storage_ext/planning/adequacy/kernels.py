"""The compiled loops: what the outages leave of the margin, and what a store makes of that."""

from __future__ import annotations

import numpy as np

from pypsa_storage_ext.api.compiling import jit
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.physics.replay.simulator import locate
from pypsa_storage_ext.physics.tables import Tables


@jit(nogil=True)
def take_out(values: Array, amounts: Array, years: Array, draw: tuple[Array, ...]) -> None:
    """Take the `amounts`, by unit and step, from the row of each of `years` while a unit is out."""
    year, unit, first, stop = draw
    for row in range(len(years)):
        for i in range(np.searchsorted(year, years[row]), np.searchsorted(year, years[row] + 1)):
            for t in range(first[i], stop[i]):
                values[row, t] -= amounts[unit[i], t]


@jit(nogil=True)
def dispatch(
    tables: Tables, start: float, by_step: Array, out: Array, fed: Array, margin: Array
) -> None:
    """Let a store cover each shortfall at once, and charge from each surplus.

    Parameters
    ----------
    by_step
        Rows of hours, inflow, the most MW drawn and fed in, the least and the most MWh, and the
        asset's connection.
    out, fed, margin
        By year and step: below 0 where the store has failed, the MW that its asset feeds in, and
        the MW to spare. The last two are changed.
    """
    hours, inflow, drawn, given, floor, ceiling, connection = by_step
    count, slack = tables.drift.shape[1], 1e-9 * (tables.high + 1)
    drifts = np.any(tables.drift != 0) or np.any(inflow != 0)
    for year in range(len(margin)):
        level = start
        for t in range(len(hours)):
            spare = margin[year, t]
            if not drifts and spare >= 0 and level >= ceiling[t] - slack:
                continue
            kind = tables.kind[t]
            below, above, weight = locate(level, tables.low, tables.high, count)
            drift = (1 - weight) * tables.drift[kind, below] + weight * tables.drift[kind, above]
            resting, power, rate = level + (drift + inflow[t]) * hours[t], 0.0, 0.0
            if out[year, t] >= 0 and spare < 0:
                most = min(given[t], connection[t] - fed[year, t])
                room = max(resting - floor[t], 0.0) / hours[t]
                power, rate = _best_point(tables, kind, level, 1, -spare, most, room)
            elif out[year, t] >= 0 and resting < ceiling[t] - slack:
                most = min(drawn[t], connection[t] + fed[year, t], spare)
                room = (ceiling[t] - resting) / hours[t]
                power, rate = _best_point(tables, kind, level, -1, most, most, room)
            level = min(max(resting + rate * hours[t], 0.0), max(ceiling[t], level))
            margin[year, t] += power
            fed[year, t] += power


@jit(nogil=True)
def _best_point(
    tables: Tables, kind: int, level: float, side: int, wanted: float, most: float, room: float
) -> tuple[float, float]:
    """Return the MW that count at the grid, and those into the store, in the best mode of a side.

    A mode whose least power exceeds a shortfall runs at that, while generators make room for it.
    One that would move the store by more than `room` MW stops within the step, so there a lower
    load may give more.
    """
    below, above, weight = locate(level, tables.low, tables.high, tables.power.shape[1])
    best_power = best_rate = 0.0
    for mode in range(len(tables.direction)):
        if tables.direction[mode] != side:
            continue
        lower, upper = tables.power[kind, below, mode], tables.power[kind, above, mode]
        first, last = 0, len(lower) - 1
        least = side * ((1 - weight) * lower[first] + weight * upper[first])
        if not least <= most:
            continue
        highest = side * ((1 - weight) * lower[last] + weight * upper[last])
        size = min(max(wanted, least), highest, most)
        while last - first > 1:
            middle = (first + last) // 2
            if side * ((1 - weight) * lower[middle] + weight * upper[middle]) < size:
                first = middle
            else:
                last = middle
        weak = side * ((1 - weight) * lower[first] + weight * upper[first])
        strong = side * ((1 - weight) * lower[last] + weight * upper[last])
        share = (size - weak) / (strong - weak) if strong > weak else 0.0
        lower_rate, upper_rate = tables.rate[kind, below, mode], tables.rate[kind, above, mode]
        rate = (1 - share) * ((1 - weight) * lower_rate[first] + weight * upper_rate[first])
        rate += share * ((1 - weight) * lower_rate[last] + weight * upper_rate[last])
        for load in range(first, -2, -1):
            duty = min(room / abs(rate), 1.0) if side * rate < 0 else 1.0
            power, moved = side * duty * min(size, wanted), duty * rate
            serves_more = side > 0 and power > best_power * (1 + 1e-9)
            if serves_more or (
                moved > best_rate and (side < 0 or power >= best_power * (1 - 1e-9))
            ):
                best_power, best_rate = power, moved
            if duty == 1 or side < 0:
                break
            size = side * ((1 - weight) * lower[load] + weight * upper[load])
            rate = (1 - weight) * lower_rate[load] + weight * upper_rate[load]
    return best_power, best_rate
