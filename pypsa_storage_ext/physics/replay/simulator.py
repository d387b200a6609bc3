"""Following orders, with a compiled simulator for any plant whose state is one level."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np

from pypsa_storage_ext.api.compiling import jit
from pypsa_storage_ext.api.physics import Array, Orders, State, Trace
from pypsa_storage_ext.physics.automaton import IDLE
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.physics.replay.stepping import step_through
from pypsa_storage_ext.physics.tables import SAMPLED, Tables, most_kinds, tabulate

_LEVELS = 257


def simulate(curves: Curves, state: State, orders: Orders) -> Trace:
    """Follow `orders` through the plant's own simulator, or else through the host's.

    The plant holds the power nearest to each order, until its store is full or empty.
    """
    plant, energy = curves.plant, curves.energy
    if len(state) == 1:
        orders = replace(orders, inflow=orders.inflow - orders.loss, loss=0.0)
    usual = {name: value + 0 * orders.hours for name, value in curves.usual.items()}
    complete = replace(orders, series=usual | orders.series)
    trace = plant.simulate(state, complete)
    if trace is None and len(state) > 1:
        trace = step_through(curves, state, complete)
    if trace is not None:
        return replace(trace, cost=trace.cost + curves.fee(trace.power) * orders.hours)
    count = SAMPLED if orders.series else _LEVELS
    if orders.series and len(orders.hours) > (most := most_kinds(curves, 2 * count)):
        first = simulate(curves, state, orders_at(orders, slice(0, most)))
        rest = simulate(
            curves, {"level": first.state["level"][-1]}, orders_at(orders, slice(most, None))
        )
        power, cost, level = (
            np.concatenate(pair)
            for pair in zip(
                *((x.power, x.cost, x.state["level"]) for x in (first, rest)), strict=True
            )
        )
        return Trace(power, cost, {"level": level})
    start = float(state["level"]) * energy
    finer = 33 if orders.series and curves.traits.level_matters else None
    power, cost, level = _follow(
        tabulate(curves, orders.hours, count, orders.series, finer, start=start),
        start,
        *(np.array(each, dtype=float) for each in (orders.hours, orders.power)),
        np.array(orders.mode, dtype=np.int64),
        orders.inflow * energy,
        orders.spill * energy,
        1e-7 * curves.rating,
    )
    return Trace(power, cost, {"level": level / energy})


def orders_at(orders: Orders, steps: slice | Array) -> Orders:
    """Return some of the orders."""
    arrays = {
        key: each[steps] for key, each in vars(orders).items() if isinstance(each, np.ndarray)
    }
    return replace(orders, **arrays, series={k: v[steps] for k, v in orders.series.items()})


@lru_cache(maxsize=256)
def moving_states(curves: Curves) -> list[str]:
    """Return the further states that move while a plant fills, empties, or rests and spills."""
    if not (start := curves.further.start):
        return []
    hours = np.full(3, min(2 * curves.scale / curves.rating, 2000))
    spill = np.array([0, 0, 1]) * min(curves.plant.spill_limit(), curves.rating / curves.energy)
    power = np.array([-1, 1, 0]) * curves.rating
    trace = simulate(curves, curves.start, Orders(hours, power, np.full(3, IDLE), 0 * hours, spill))
    moved = (key for key in start if not np.allclose(trace.state[key], start[key], rtol=1e-9))
    return list(dict.fromkeys([*curves.further.steerable, *moved]))


@jit(nogil=True, inline="always")
def locate(level: float, low: float, high: float, count: int) -> tuple[int, int, float]:
    """Return the two of `count` even levels around `level`, and the weight of the second."""
    if count == 1 or high <= low:
        return 0, 0, 0.0
    position = min(max((level - low) / (high - low), 0.0), 1.0) * (count - 1)
    below = min(int(position), count - 2)
    return below, below + 1, position - below


@jit(nogil=True)
def _follow(
    tables: Tables,
    level: float,
    hours: Array,
    asked: Array,
    wanted: Array,
    inflow: Array,
    spill: Array,
    slack: float,
) -> tuple[Array, Array, Array]:
    delivered, spent, levels = np.zeros(len(hours)), np.zeros(len(hours)), np.zeros(len(hours))
    for t in range(len(hours)):
        kind = tables.kind[t]
        power, rate, cost = _nearest(tables, kind, level, asked[t], wanted[t], slack)
        below, above, weight = locate(level, tables.low, tables.high, tables.drift.shape[1])
        drift = (1 - weight) * tables.drift[kind, below] + weight * tables.drift[kind, above]
        resting = level + (drift + inflow[t] - spill[t]) * hours[t]
        room = tables.high - resting if rate > 0 else tables.low - resting
        share = min(max(room / (rate * hours[t]), 0.0), 1.0) if rate != 0 else 1.0
        level = min(max(resting + share * rate * hours[t], tables.low), tables.high)
        delivered[t], spent[t], levels[t] = share * power, share * cost * hours[t], level
    return delivered, spent, levels


@jit(nogil=True)
def _nearest(
    tables: Tables, kind: int, level: float, asked: float, wanted: int, slack: float
) -> tuple[float, float, float]:
    below, above, weight = locate(level, tables.low, tables.high, tables.power.shape[1])
    best, distance, preferred = (0.0, 0.0, 0.0), abs(asked), False
    for mode in range(len(tables.direction)):
        lower, upper = tables.power[kind, below, mode], tables.power[kind, above, mode]
        by_name = mode == wanted and lower[-1] == 0
        if (asked * tables.direction[mode] <= slack and not by_name) or np.isnan(
            lower[0] + upper[0]
        ):
            continue
        first, last = 0, len(lower) - 1
        while last - first > 1:
            middle = (first + last) // 2
            if abs((1 - weight) * lower[middle] + weight * upper[middle]) < abs(asked):
                first = middle
            else:
                last = middle
        weak = (1 - weight) * lower[first] + weight * upper[first]
        strong = (1 - weight) * lower[last] + weight * upper[last]
        rise = abs(strong) - abs(weak)
        share = min(max((abs(asked) - abs(weak)) / rise, 0.0), 1.0) if rise > 0 else 0.0
        power = (1 - share) * weak + share * strong
        rate = cost = 0.0
        for row, part in ((below, 1 - weight), (above, weight)):
            for load, portion in ((first, part * (1 - share)), (last, part * share)):
                rate += portion * tables.rate[kind, row, mode, load]
                cost += portion * tables.cost[kind, row, mode, load]
        off = abs(power - asked)
        tied = off < distance + 100 * slack and not preferred
        if off < distance - 100 * slack or (
            tied and (mode == wanted or power + rate > best[0] + best[1] or off < distance)
        ):
            best, distance, preferred = (power, rate, cost), off, mode == wanted
    return best
