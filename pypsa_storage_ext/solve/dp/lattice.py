"""The dynamic programme for plants whose every move lands on a level of the grid.

It needs curves that are unbroken and the same at every level. A step then costs levels plus
moves where value and reward are concave, and levels times moves where they are not.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pypsa_storage_ext.api.compiling import jit
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.physics.automaton import IDLE
from pypsa_storage_ext.physics.curves import Curves

_LOADS = np.linspace(0, 1, 1025)
_MOST_LEVELS = 4000


class Lattice(NamedTuple):
    """Moves from ``-down`` levels upward, each with its power, cost and mode."""

    levels: Array
    down: int
    power: Array
    cost: Array
    mode: Array


class Offer(NamedTuple):
    """One reserve product that is bid anew in each step.

    `value` is EUR an hour for each MW, `up` and `down` the MW of headroom that each needs,
    and `backed` the most MW that each level can back.
    """

    value: Array
    up: Array
    down: Array
    backed: Array
    least_power: float
    most_power: float


def fits(curves: Curves, hours: Array) -> bool:
    """Tell whether the lattice can hold this plant."""
    plant = curves.plant
    simple = (
        curves.traits.unbroken and sorted(curves.direction[:-1]) == [-1, 1] and np.ptp(hours) == 0
    )
    return simple and not (
        curves.traits.linearised
        or curves.traits.drifts
        or plant.spill_limit()
        or curves.traits.switches
        or not curves.stores[:-1].all()
        or not curves.capacity
    )


def build(curves: Curves, hours: float, least: int, marks: list[float], most: float) -> Lattice:
    """Choose `least` to twice as many levels, so that full power and the `marks` fall on them.

    Full power is at `most` MW, if the plant could do more.
    """
    state = curves.state((curves.low + curves.high) / 2)
    span = curves.high - curves.low
    sides = {int(curves.direction[m]): (m, curves.at(state, hours, m, _LOADS)) for m in (0, 1)}
    rates = [np.interp(most, *np.abs(sides[side][1][:2])) for side in (1, -1)]
    moves = np.clip(np.array(rates) * hours / span, 1e-9, 1)
    least = min(max(least, int(least / 12 / moves.min())), _MOST_LEVELS)
    counts = np.arange(least, 2 * least + 1)[:, None]
    places = counts * (np.array(marks) - curves.low) / span
    misfit = ((counts * moves + 1e-7) % 1 / (counts * moves)).sum(axis=1)
    misfit += 1000 * (np.abs(places - np.round(places)) / counts).sum(axis=1)
    count = int(counts[np.argmin(np.round(misfit, 6)), 0])
    down, up = (count * moves + 1e-7).astype(int)
    rate = np.arange(-down, up + 1) * span / count / hours
    power, cost, mode = np.zeros(len(rate)), np.zeros(len(rate)), np.full(len(rate), IDLE)
    for side, (index, points) in sides.items():
        own = rate * side < 0
        for whole, values in ((power, points.power), (cost, points.cost)):
            whole[own] = np.interp(np.abs(rate[own]), np.abs(points.rate), values)
        mode[own] = index
    return Lattice(np.linspace(curves.low, curves.high, count + 1), int(down), power, cost, mode)


@jit(nogil=True, inline="always")
def _fill_rewards(
    lattice: Lattice,
    offer: Offer,
    t: int,
    price: float,
    low: float,
    high: float,
    base: Array,
    room: Array,
) -> None:
    for k in range(len(base)):
        power = lattice.power[k]
        base[k] = price * power - lattice.cost[k] if low <= power <= high else -1e30
    if offer.value[t] > 0:
        for k in range(len(base)):
            rise = (offer.most_power - lattice.power[k]) / max(offer.up[t], 1e-12)
            fall = (lattice.power[k] - offer.least_power) / max(offer.down[t], 1e-12)
            room[k] = max(
                min(rise if offer.up[t] > 0 else 1e30, fall if offer.down[t] > 0 else 1e30), 0.0
            )


@jit(nogil=True, inline="always")
def _is_concave(values: Array, noise: float) -> bool:
    bend = 0
    for i in range(1, len(values) - 1):
        bend += values[i - 1] + values[i + 1] - 2 * values[i] > noise
    return bend == 0


@jit(nogil=True, fastmath=True)
def backward(
    lattice: Lattice,
    offer: Offer,
    price: Array,
    weight: Array,
    low: Array,
    high: Array,
    values: Array,
) -> None:
    """Fill `values` by step and level, from its last row; it may have two rows only."""
    count, moves, down = len(lattice.levels), len(lattice.power), lattice.down
    base, room, rows = np.empty(moves), np.zeros(moves), len(values)
    for t in range(len(price) - 1, -1, -1):
        later, now = values[(t + 1) % rows], values[t % rows]
        _fill_rewards(lattice, offer, t, price[t], low[t], high[t], base, room)
        base *= weight[t]
        worth = weight[t] * offer.value[t]
        noise = 1e-12 * (abs(later[-1]) + abs(later[0]) + 1)
        if (
            worth <= 0
            and min(base[0], base[-1]) > -1e20
            and _is_concave(base, noise)
            and _is_concave(later, noise)
        ):
            # The best next level never falls as the level rises, so one sweep finds them all.
            j = 0
            for i in range(count):
                j, last = max(j, i - down), min(count - 1, i - down + moves - 1)
                while (
                    j < last
                    and base[j + 1 - i + down] + later[j + 1] >= base[j - i + down] + later[j]
                ):
                    j += 1
                now[i] = base[j - i + down] + later[j]
            continue
        now[:] = -1e30
        for k in range(moves):
            first, last = max(0, down - k), min(count, count + down - k)
            if base[k] < -1e20 or first >= last:
                continue
            here, there = now[first:last], later[first + k - down : last + k - down]
            gain, most = base[k], room[k]
            if worth <= 0:
                for i in range(len(here)):
                    here[i] = max(here[i], gain + there[i])
            else:
                before, after = (
                    offer.backed[first:last],
                    offer.backed[first + k - down : last + k - down],
                )
                for i in range(len(here)):
                    here[i] = max(
                        here[i], gain + there[i] + worth * min(most, min(before[i], after[i]))
                    )


@jit(nogil=True)
def forward(
    lattice: Lattice,
    offer: Offer,
    price: Array,
    weight: Array,
    low: Array,
    high: Array,
    values: Array,
    i: int,
) -> tuple[Array, Array, Array]:
    """Return the move, the next level and the reserve of each step, starting from level `i`."""
    steps, moves, down = len(price), len(lattice.power), lattice.down
    chosen, reached, held = np.empty(steps, np.int64), np.empty(steps, np.int64), np.zeros(steps)
    base, room = np.empty(moves), np.zeros(moves)
    for t in range(steps):
        _fill_rewards(lattice, offer, t, price[t], low[t], high[t], base, room)
        best = -np.inf
        for k in range(max(0, down - i), min(moves, len(lattice.levels) + down - i)):
            j = i + k - down
            reserve = min(room[k], offer.backed[i], offer.backed[j]) if offer.value[t] > 0 else 0.0
            # Of two equal choices, take the smaller move.
            total = (
                weight[t] * (base[k] + offer.value[t] * reserve)
                + values[t + 1, j]
                - 1e-9 * abs(k - down)
            )
            if total > best:
                best, chosen[t], reached[t], held[t] = total, k, j, reserve
        i = reached[t]
    return chosen, reached, held
