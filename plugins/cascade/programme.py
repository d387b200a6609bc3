"""The compiled dynamic programme of one machine and its lake, in flow-hours and EUR."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pypsa_storage_ext import jit
from pypsa_storage_ext.studies import Array

from .lakes import spill_of


class Corridor(NamedTuple):
    """The grid's lowest volume at each step's edge, its spacing, and its values at the end."""

    lowest: Array
    spacing: float
    final: Array


class Water(NamedTuple):
    """The lake as in `Lake`, with its `net` inflow, its level less the head, and the limits."""

    hours: Array
    net: Array
    spill: Array
    volume: float
    spill_max: float
    weir: Array
    volumes: Array
    levels: Array
    tail: Array
    late: float
    lowest: Array
    highest: Array
    release_min: Array
    release_max: Array


class Money(NamedTuple):
    """By step: the bus's earnings, the `others`' MW there, and what water and breaches cost."""

    knots: Array
    euros: Array
    others: Array
    moved: Array
    spilt: Array
    dear: float
    level_penalty: Array
    release_penalty: Array
    repeats: Array


class Choices(NamedTuple):
    """The operating points as in `Loading`, and the EUR of going from each state to each."""

    sign: float
    heads: Array
    flows: Array
    power: Array
    possible: Array
    state: Array
    switching: Array


@jit()
def best_points(
    grid: Corridor, water: Water, money: Money, choices: Choices, volume: float, state: int
) -> tuple[Array, Array]:
    """Return each step's operating point and head, from a first `volume` and `state` on."""
    steps, count, states = len(water.hours), len(grid.final), len(choices.switching)
    values = np.empty((steps + 1, states, count))
    values[steps] = grid.final
    best, after, point = np.empty(states), np.empty(states), np.zeros(states, np.int64)
    for t in range(steps - 1, -1, -1):
        later = values[t + 1]
        for i in range(count):
            start = grid.lowest[t] + i * grid.spacing
            _try_points(t, start, later, grid, water, money, choices, best, after, point)
            for s in range(states):
                to = _next_state(best, choices.switching[s], money.repeats[t])
                values[t, s, i] = best[to] - choices.switching[s, to] * money.repeats[t]
    points, heads = np.empty(steps, np.int64), np.empty(steps)
    for t in range(steps):
        heads[t] = np.interp(volume, water.volumes, water.levels) - water.tail[t]
        _try_points(t, volume, values[t + 1], grid, water, money, choices, best, after, point)
        state = _next_state(best, choices.switching[state], money.repeats[t])
        points[t], volume = point[state], after[state]
    return points, heads


@jit(inline="always")
def _next_state(best: Array, costs: Array, repeats: float) -> int:
    found = 0
    for s in range(1, len(best)):
        if best[s] - costs[s] * repeats > best[found] - costs[found] * repeats:
            found = s
    return found


@jit(inline="always")
def _between(xs: Array, x: float) -> tuple[int, float]:
    """Return the piece that `x` lies on or beyond, and how far along it."""
    i = 0
    while i < len(xs) - 2 and x > xs[i + 1]:
        i += 1
    return i, (x - xs[i]) / max(xs[i + 1] - xs[i], 1e-12)


@jit()
def _try_points(
    t: int,
    volume: float,
    later: Array,
    grid: Corridor,
    water: Water,
    money: Money,
    choices: Choices,
    best: Array,
    after: Array,
    point: Array,
) -> None:
    """Fill in, for each state, its best point's value to the end, its next volume and its index."""
    hours, knots, euros, last = water.hours[t], money.knots[t], money.euros[t], later.shape[1] - 1
    level, slope = water.levels[-1], 0.0
    if volume < water.volume:
        j, along = _between(water.volumes, volume)
        rise = water.levels[j + 1] - water.levels[j]
        level, slope = (
            water.levels[j] + along * rise,
            rise / (water.volumes[j + 1] - water.volumes[j]),
        )
    h, share = _between(choices.heads, level - water.tail[t])
    share, apart = min(max(share, 0.0), 1.0), choices.heads[1] - choices.heads[0]
    best[:] = -np.inf
    for k, state in enumerate(choices.state):
        if not choices.possible[h + (share > 0.5), k]:
            continue
        flow = choices.flows[h, k] + share * (choices.flows[h + 1, k] - choices.flows[h, k])
        left, spill = volume + hours * (water.net[t] - choices.sign * flow), 0.0
        if left > water.volume or water.spill[t]:
            spill = spill_of(left, hours, water.spill[t], water.volume, water.spill_max, water.weir)
            left -= hours * spill
        held = min(max(left, 0.0), water.volume)
        moved = water.late * slope * (held - volume) / apart
        power = choices.power[h, k] + (share + moved) * (
            choices.power[h + 1, k] - choices.power[h, k]
        )
        j, along = _between(knots, money.others[t] + choices.sign * power)
        value = euros[j] + along * (euros[j + 1] - euros[j])
        value += hours * (money.moved[t] * flow + money.spilt[t] * spill)
        value -= money.level_penalty[t] * max(water.lowest[t] - held, held - water.highest[t], 0.0)
        beyond = max(water.release_min[t] - flow, flow - water.release_max[t], 0.0)
        value -= money.release_penalty[t] * beyond
        # What leaves the grid has left the lake's range, or the corridor.
        place = (left - grid.lowest[t + 1]) / grid.spacing
        inside = min(max(place, 0.0), last)
        i = min(int(inside), last - 1)
        value += later[state, i] + (inside - i) * (later[state, i + 1] - later[state, i])
        value -= money.dear * abs(place - inside) * grid.spacing
        if value > best[state]:
            best[state], after[state], point[state] = value, max(left, 0.0), k
