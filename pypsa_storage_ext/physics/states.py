"""The values of a plant's state beside its level: their ranges, and what moves them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pypsa_storage_ext.api.parameters import declared_states
from pypsa_storage_ext.api.physics import Array, State
from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.errors import InputError, unknown

_SHARES = np.linspace(0, 1, 5)
_DISTANCES = np.r_[0, np.geomspace(1e-4, 1, 80)]
_PROBED_HOURS = 0.25


class FurtherStates:
    """The further states of one plant.

    Attributes
    ----------
    start, ranges
        By name, the value at the start, and the least and the most; those may be infinite.
    samples
        The `start`, and then values across the range of each state declared with `state`.
    """

    def __init__(self, plant: Plant, start: State, series: State, capacity: float) -> None:
        """`series` are the usual values of those, and `capacity` is in the level's own unit."""
        self._plant, self._series, self._capacity = plant, series, capacity
        self.start = {key: float(value) for key, value in start.items() if key != "level"}
        given, declared = plant.state_ranges(), declared_states(type(plant))
        for name in (given.keys() | declared.keys()) - self.start.keys():
            raise InputError(f"state_at leaves out a state: {unknown('state', name, self.start)}")
        self.ranges = {key: given.get(key, (-math.inf, math.inf)) for key in self.start}
        for key, (low, high) in self.ranges.items():
            if not low <= self.start[key] <= high:
                raise InputError(
                    f"its {key} starts at {self.start[key]:g}, outside its range of {low:g} to "
                    f"{high:g}"
                )
        self.samples = [self.start] + [
            self.start | {key: value}
            for key in declared
            if np.isfinite(self.ranges[key]).all()
            for value in np.linspace(*self.ranges[key], len(_SHARES))
        ]

    @cached_property
    def steerable(self) -> list[str]:
        """The states whose next value depends on the schedule: its mode, load or level."""
        found = set()
        for like in self.samples if self.start else ():
            least, most = self._next_values(like, _PROBED_HOURS)
            found |= {k for k in self.start if most[k] - least[k] > 1e-9 * max(abs(like[k]), 1)}
        return [key for key in self.start if key in found]

    def reach(self, key: str, start: State, hours: Array, series: State) -> tuple[float, float]:
        """Return the least and the most that a state can get to from `start`, within its range.

        It gets no further than its first pace takes it in the steps `hours`, nor past a value from
        which nothing moves it onward. The `series` and other states are tried at their extremes.
        """
        ends, span = [], float(np.max(hours))
        others = [start | each for each in self._extremes(key, series)]
        for side, limit in zip((-1, 1), self.ranges[key], strict=True):

            def onward(values: Array, side: int = side) -> Array:
                found = (self._next_values(x | {key: values}, span)[side > 0][key] for x in others)
                return np.asarray(np.max([side * (each - values) for each in found], axis=0))

            pace = max(float(onward(np.array(start[key]))), 0)
            room = min(2 * pace * hours.sum() / span, side * (limit - start[key]))
            distances = max(room, 0) * _DISTANCES
            moves = onward(start[key] + side * distances)
            tried = np.r_[True, np.logical_and.accumulate(moves > 0)[:-1]]
            farthest = min((distances + np.maximum(moves, 0))[tried].max(), distances[-1])
            ends.append(start[key] + side * float(farthest))
        return ends[0], ends[1]

    def _extremes(self, key: str, series: State) -> Iterator[State]:
        yield {}
        for name, values in series.items():
            yield from ({name: np.min(values)}, {name: np.max(values)})
        for name in declared_states(type(self._plant)).keys() - {key}:
            yield from ({name: end} for end in self.ranges[name] if math.isfinite(end))

    def _next_values(self, like: State, hours: float) -> tuple[State, State]:
        """Return the least and the most of each state after one step, at any level and load."""
        plant = self._plant
        state = {
            key: np.asarray(each)[..., None, None] for key, each in (self._series | like).items()
        }
        low, high = plant.limits(state | {"level": np.zeros((1, 1))})
        level = np.minimum(low + (high - low) * _SHARES[:, None], self._capacity) + 0 * _SHARES
        state = dict(
            zip([*state, "level"], np.broadcast_arrays(*state.values(), level), strict=True)
        )
        found = [(state | plant.rest(state, hours), True)]
        for mode in plant.modes(state, hours):
            control = mode.low + _SHARES * (mode.high - mode.low) + 0 * state["level"]
            after = plant.step(state, mode.name, control, hours).state
            found.append((state | after, mode.low <= mode.high))
        values = {
            key: np.stack(
                [np.where(ok, x[key] + 0 * state["level"], np.nan) for x, ok in found], -1
            )
            for key in self.start
        }
        least, most = (
            {key: pick(each, axis=(-3, -2, -1)) for key, each in values.items()}
            for pick in (np.nanmin, np.nanmax)
        )
        return least, most
