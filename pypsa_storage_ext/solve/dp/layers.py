"""The second dimension of the grid: layers at even values of one further state."""

from __future__ import annotations

from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from pypsa_storage_ext.api.concept import overrides
from pypsa_storage_ext.api.physics import Orders, State
from pypsa_storage_ext.physics.automaton import IDLE
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.physics.points import expand
from pypsa_storage_ext.physics.replay.simulator import simulate
from pypsa_storage_ext.physics.soundness import short_step
from pypsa_storage_ext.physics.tables import (
    SAMPLED,
    Tables,
    kinds_of,
    most_kinds,
    resampled,
    tabulate,
)
from pypsa_storage_ext.solve.dp.grid import Layers
from pypsa_storage_ext.solve.dp.task import Task

_WORK = 2.4e7
"""Steps times modes times layers times levels, if that leaves the `_FEWEST_CELLS`."""
_FEWEST_CELLS, _CELLS_PER_LEVEL = 600, 32
_FEWEST_LAYERS, _MOST_LAYERS = 5, 65
_KINDS = 24
"""The tables leave room for so many kinds of step, into which a series is sorted."""
_MOST_RESTS = 4e6
_CHANGE_PER_LAYER = 0.01
"""The share by which the curves or the limits need differ, at most, between two layers."""


class Steering(NamedTuple):
    """The further state `key` on so many layers from `low` to `high`, each with so many `levels`.

    `by_inflow` is how far one MWh of inflow moves it.
    """

    key: str
    low: float
    high: float
    layers: int
    levels: int
    by_inflow: float

    @property
    def spacing(self) -> float:
        """The distance between two layers, in the state's own unit."""
        return (self.high - self.low) / (self.layers - 1)

    def position(self, value: Any) -> Any:
        """Return where a value lies, in layers from the lowest."""
        return (value - self.low) / self.spacing


def steering_for(curves: Curves, task: Task, levels: int) -> Steering | None:
    """Return the grid for a task, in place of one of so many `levels`; None if that one serves."""
    if (key := task.steered or next(iter(curves.further.steerable), None)) is None:
        return None
    start = curves.further.start | task.others
    series = {name: each for name, each in (task.like or {}).items() if name != key}
    low, high = curves.further.reach(key, start, task.hours, series)
    by_inflow = _by_inflow(curves, key) if np.any(task.inflow) else 0.0
    arrived = by_inflow * np.cumsum(task.inflow * task.hours)
    least, most = curves.further.ranges[key]
    low, high = max(low + arrived.min(initial=0), least), min(high + arrived.max(initial=0), most)
    if not high > low:
        return None
    afforded = min(_WORK / len(task.hours) / len(curves.names), _CELLS_PER_LEVEL * levels)
    kinds = min(len(kinds_of(task.hours, series)[0]), max(len(np.unique(task.hours)), _KINDS))
    # The number of levels may still grow by a share, to meet the final level.
    afforded = min(afforded, room_for_kinds(curves, 1, kinds) / 1.2)
    cells = max(afforded, _FEWEST_CELLS)
    change = 1.0 if low == least or high == most else _change(curves, start, key, (low, high))
    layers = min(3 + change / _CHANGE_PER_LAYER, np.sqrt(cells / 4))
    layers = int(np.clip(layers, _FEWEST_LAYERS, _MOST_LAYERS))
    return Steering(key, low, high, layers, min(levels, int(cells / layers)), by_inflow)


def room_for_kinds(curves: Curves, layers: int, levels: int) -> int:
    """Return how many kinds of step the tables of such a grid have room for."""
    rows = layers * (levels if _follows_level(curves) else 1)
    return min(most_kinds(curves, rows), max(int(_MOST_RESTS / layers / levels), 8))


@lru_cache(maxsize=256)
def _follows_level(curves: Curves) -> bool:
    """Tell whether the machines may do something else at another level, in any further state."""
    further, loads, hours = curves.further, np.linspace(0, 1, 5), short_step(curves)
    if len(further.samples) == 1:
        return True
    for state, mode in product(map(curves.probe, further.samples), range(len(curves.names))):
        point = expand(state), hours, mode, loads
        moved = (curves.moved(key, *point) for key in further.start)
        for values in (*curves.at(*point), *curves.flows(*point).values(), *moved):
            values = np.nan_to_num(values + np.zeros((len(state["level"]), len(loads))))
            if np.ptp(values, axis=0).max() > 1e-7 * max(np.abs(values).max(), 1e-3):
                return True
    return False


def _change(curves: Curves, start: State, key: str, ends: tuple[float, float]) -> float:
    """Return the share by which the curves at full load, or the limits, differ between `ends`."""
    found = []
    for state in (curves.probe(start | {key: end}) for end in ends):
        points = [curves.at(state, 1e-3, mode, 1.0)[:2] for mode in range(len(curves.names))]
        flows = np.append(points, curves.drift(state, 1.0)) / curves.rating
        limits = [np.mean(each) / curves.scale for each in curves.limits(state)]
        found.append(np.nan_to_num(np.append(flows, limits)))
    return float(np.ptp(found, axis=0).max())


def _by_inflow(curves: Curves, key: str) -> float:
    """Only a plant's own simulator lets an inflow move more than the level."""
    if not overrides(curves.plant, "simulate"):
        return 0.0
    state = curves.start | {"level": (curves.low + curves.high) / 2 / curves.energy}
    hours, mwh = np.full(1, 1e-3), 1e-4 * curves.scale
    dry, wet = (
        simulate(curves, state, Orders(hours, 0 * hours, np.full(1, IDLE), each, 0 * hours))
        for each in (0 * hours, mwh / curves.energy / hours)
    )
    return float(wet.state[key][0] - dry.state[key][0]) / mwh


def tabulate_layers(
    curves: Curves, task: Task, count: int, like: State | None, steering: Steering
) -> tuple[Tables, Layers]:
    """Tabulate at `count` levels, where each kind of step has one kind for each layer."""
    kinds, key = kinds_of(task.hours, like)[0], steering.key
    hours, *others = kinds.repeat(steering.layers, axis=0).T
    values = np.tile(np.linspace(steering.low, steering.high, steering.layers), len(kinds))
    rest = dict(zip(like or {}, others, strict=True)) | {key: values}
    rows = count if _follows_level(curves) else 1
    loads = 33 if 2 * len(hours) <= most_kinds(curves, rows) else 17
    tables = tabulate(curves, hours, count, rest, loads, start=task.start, by_level=rows > 1)

    def at_levels(count: int) -> State:
        return curves.state(np.linspace(tables.low, tables.high, count), expand(rest))

    sampled, span = expand(at_levels(min(rows, SAMPLED))), hours[:, None, None]
    moves = [
        curves.moved(key, sampled, span, mode, np.linspace(0, 1, loads)) + 0 * sampled["level"]
        for mode in range(len(curves.names))
    ]
    moved = np.nan_to_num(np.stack(np.broadcast_arrays(*moves, np.zeros(loads))[:-1], axis=2))
    state = at_levels(count)
    rested = (state | curves.plant.rest(state, span[..., 0]))[key] + 0 * state["level"]
    limits = np.stack([(each + 0 * state["level"])[:, 0] for each in curves.limits(state)], axis=1)
    return tables, Layers(
        np.ascontiguousarray(resampled(moved / steering.spacing, rows, axis=1)),
        np.ascontiguousarray(steering.position(rested)),
        limits,
        float(steering.position(curves.further.ranges[key][0])),
        float(steering.position(curves.further.ranges[key][1])),
        steering.layers,
    )
