"""A task as the grid's kernels take it, and the two passes over it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.physics.tables import Tables
from pypsa_storage_ext.solve.dp import grid, shifts
from pypsa_storage_ext.solve.dp.layers import Steering

_MOST_VALUES = 4e7
"""More values than these are kept for one stretch of the steps at a time, and worked out twice."""


class Place(NamedTuple):
    """Where a plant stands between two steps: its MWh, its position in the layers, its phase."""

    level: float
    layer: float
    phase: int

    @classmethod
    def after(cls, moves: Array) -> Place:
        """Return where the moves from `grid.forward` end."""
        last = moves[-1]
        return cls(float(last[grid.LEVEL]), float(last[grid.LAYER]), int(last[grid.PHASE]))


class Tabulated(NamedTuple):
    """The tables of the physics, with the layers of a further state if one is steered."""

    tables: Tables
    layers: grid.Layers | None


class OnGrid(NamedTuple):
    """A task with `fine` tables to go forward on and `coarse` ones to go back on.

    `last` holds the values after its last step, and `first` is where it starts.
    """

    fine: Tabulated
    coarse: Tabulated
    steps: grid.Steps
    rules: grid.Rules
    last: Array
    first: Place
    steering: Steering | None

    @property
    def whole(self) -> slice:
        """All its steps."""
        return slice(0, len(self.steps.hours))

    def value_at(self, values: Array, step: int, place: Place) -> float:
        """Interpolate in the values before a `step`."""
        count = self.steering.layers if self.steering else 1
        levels = self.steps.origin[step, 0] + self.rules.spacing * np.arange(values.shape[-1])
        rows = values[place.phase * count :][:count]
        by_layer = [np.interp(place.level, levels, row) for row in rows]
        return float(np.interp(place.layer, np.arange(count), by_layer))

    def wary(self, margin: float) -> OnGrid:
        """Return the task with values that stay a share of the layers away from the state's limits.

        An error of the tables may else lead into a run that the true state does not let it finish.
        """
        if (layers := self.coarse.layers) is None:
            return self
        room = margin * (layers.layers - 1)
        narrow = layers._replace(low=layers.low + room, high=layers.high - room)
        return self._replace(coarse=self.coarse._replace(layers=narrow))

    def backward(self, stretch: slice, later: Array, *, keep: bool = True) -> Array:
        """Return the values before each step and last those `later`; or only the first."""
        count = stretch.stop - stretch.start
        values = np.empty((count + 1 if keep else 2, *later.shape))
        values[count % len(values)] = later
        (coarse, steps), fine = self._within(self.coarse, stretch), self.fine.tables
        quick = len(later) == 1 and shifts.applies(fine, steps, self.rules)
        grid.backward(coarse, self.coarse.layers, steps, self.rules, values, (count - 1) * quick)
        if quick:
            shifts.backward(fine, coarse, steps, self.rules, values)
        return values

    def forward(self, stretch: slice, values: Array, place: Place) -> Array:
        """Return the best moves from `place`, where `values` begin before the `stretch`."""
        fine, steps = self._within(self.fine, stretch)
        rules = self.rules._replace(overshoot=0.0)
        return grid.forward(fine, self.fine.layers, steps, rules, values, *place)

    def stretches(self) -> Iterator[tuple[slice, Array]]:
        """Yield all steps in stretches, each with its values."""
        count, later = self.whole.stop, [self.last]
        length = count if len(self.last) == 1 else max(int(_MOST_VALUES / self.last.size), 1)
        parts = [slice(first, min(first + length, count)) for first in range(0, count, length)]
        for part in parts[:0:-1]:
            later.append(self.backward(part, later[-1], keep=False)[0])
        for part in parts:
            yield part, self.backward(part, later.pop())

    def _within(self, tabulated: Tabulated, stretch: slice) -> tuple[Tables, grid.Steps]:
        tables, steps = tabulated.tables, grid.Steps(*(each[stretch] for each in self.steps))
        return tables._replace(kind=tables.kind[stretch]), steps
