"""Operating points as arrays, and the states that they are drawn at."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pypsa_storage_ext.api.physics import Array, State, Step
from pypsa_storage_ext.physics.automaton import IDLE

TYPICAL_PRICE = 50.0
"""EUR/MWh, to weigh an error in cost against one in energy."""


class Points(NamedTuple):
    """Operating points; `power` is NaN where the mode is closed.

    `rate` is the MW that the machines put into the store, and `cost` is in EUR an hour.
    """

    power: Array
    rate: Array
    cost: Array


class Match(NamedTuple):
    """The operating points that come nearest to a wish."""

    mode: Array
    load: Array
    power: Array
    rate: Array
    cost: Array

    def share_of(self, delivered: Array) -> Array:
        """Return the part of each step that ran, where a full or empty store may have cut it."""
        whole = np.where(self.mode == IDLE, 0.0, 1.0)
        return np.asarray(np.divide(delivered, self.power, out=whole, where=self.power != 0))


class Leg(NamedTuple):
    """A stretch of `hours` at one control; `time` is the part of them that counts."""

    state: State
    control: Array
    is_open: Array
    hours: Any
    time: Any
    step: Step


def price_key(port: str) -> str:
    """Return the key under which a state holds the price at a port."""
    return f"{port} price"


def corner_loads(points: Points, rating: float, most: int) -> list[int]:
    """Choose up to `most` points of one finely sampled mode so that their chords fit it best."""
    count = len(points.power)
    if not np.ptp(points.power) > 1e-9 * rating:
        return [count - 1]
    power, corners = np.abs(points.power), [0, count - 1]
    while len(corners) < most:
        error = sum(
            np.abs(values - np.interp(power, power[corners], values[corners])) * weight
            for values, weight in ((points.rate, 1.0), (points.cost, 1 / TYPICAL_PRICE))
        )
        if np.max(error) < 1e-5 * rating:
            break
        corners = sorted([*corners, int(np.argmax(error))])
    return corners


def pick(values: Any, where: Array) -> Array:
    """Return `values`, broadcast to the shape of `where`, where that is true."""
    return np.broadcast_to(values, where.shape)[where]


def select(state: State, where: Array) -> State:
    """Apply `pick` to every value of a state."""
    return {name: pick(values, where) for name, values in state.items()}


def expand(state: State) -> State:
    """Give every value of a state one more axis, at the end."""
    return {name: np.asarray(values)[..., None] for name, values in state.items()}
