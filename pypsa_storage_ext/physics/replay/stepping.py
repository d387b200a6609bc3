"""The simulator for a plant with further states, which calls its physics step by step."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pypsa_storage_ext.api.physics import Array, Orders, State, Trace
from pypsa_storage_ext.physics.curves import Curves

_LOADS = np.linspace(0, 1, 33)


class _Point(NamedTuple):
    """An operating point, with the state that a whole step on it leads to."""

    power: float
    cost: float
    state: State


def step_through(curves: Curves, state: State, orders: Orders) -> Trace:
    """Hold the power nearest to each order, until the level or a further state meets its limit."""
    plant, count = curves.plant, len(orders.hours)
    power, cost = np.zeros((2, count))
    path = {key: np.zeros(count) for key in state}
    moved = (orders.inflow - orders.spill - orders.loss) * orders.hours
    whole = curves.further.ranges | {"level": (0.0, curves.capacity / curves.energy)}
    for t, hours in enumerate(orders.hours):
        now = {key: np.float64(each) for key, each in state.items()}
        now |= {key: each[t] for key, each in orders.series.items()}
        resting = now | plant.rest(now, hours)
        after = {key: float(resting[key]) for key in path}
        after["level"] += moved[t]
        if point := _nearest(curves, now, hours, orders.power[t], orders.mode[t]):
            changes = {key: point.state[key] - float(resting[key]) for key in path}
            low, high = curves.limits(now)
            ranges = whole | {"level": (low / curves.energy, high / curves.energy)}
            share = min(_share(after[key], changes[key], *ranges[key]) for key in path)
            after = {key: after[key] + share * changes[key] for key in path}
            power[t], cost[t] = share * point.power, share * point.cost
        state = {key: min(max(each, whole[key][0]), whole[key][1]) for key, each in after.items()}
        for key, each in state.items():
            path[key][t] = each
    return Trace(power, cost, path)


def _share(value: float, change: float, low: Any, high: Any) -> float:
    """Return how much of a change keeps a value within its range."""
    if abs(change) <= 1e-12 * max(abs(value), 1):
        return 1.0
    return min(max(float((high if change > 0 else low) - value) / change, 0.0), 1.0)


def _nearest(
    curves: Curves, state: State, hours: float, asked: float, wanted: int
) -> _Point | None:
    """Return the point nearest to `asked`, in the `wanted` mode if as near; None to stand still."""
    slack = 1e-7 * curves.rating
    sides = enumerate(curves.direction[:-1].tolist())
    modes = [
        m for m, side in sides if asked * side > slack or (m == wanted and curves.powerless[m])
    ]
    ranges = curves.plant.modes(state, hours) if modes else ()
    best, distance = None, abs(asked) + 100 * slack * (wanted in modes)
    for mode in sorted(modes, key=lambda mode: mode != wanted):
        if not ranges[mode].low <= ranges[mode].high:
            continue
        controls = curves.control_within(mode, ranges[mode], _LOADS)
        point = _point(curves, state, hours, mode, controls, abs(asked))
        off = abs(point.power - asked)
        as_near = best is not None and off < distance + 100 * slack
        stores_more = best is not None and point.state["level"] > best.state["level"]
        if off < distance - 100 * slack * as_near or (as_near and stores_more):
            best, distance = point, off
        if mode == wanted and off < 100 * slack:
            break
    return best


def _point(
    curves: Curves, state: State, hours: float, mode: int, controls: Array, size: float
) -> _Point:
    """Find the point of a mode whose power has this `size`, in two nested tables."""
    plant, name = curves.plant, curves.names[mode]
    sizes = np.abs(plant.step(state, name, controls, hours).power) + 0 * controls
    first = min(max(int(np.searchsorted(sizes, size)) - 1, 0), len(controls) - 2)
    controls = controls[first] + (controls[first + 1] - controls[first]) * _LOADS
    after, power, cost = plant.step(state, name, controls, hours)
    sizes = np.abs(power) + 0 * controls

    def there(values: Any) -> float:
        return float(np.interp(size, sizes, values) if np.ndim(values) else values)

    return _Point(there(power), there(cost), {key: there(x) for key, x in (state | after).items()})
