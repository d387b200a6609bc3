"""The values that pass between the host and a plant's physics."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

State: TypeAlias = dict[str, Any]
"""Named numbers or arrays of one shape. ``"level"`` is the store's content in its own unit."""


class Mode(NamedTuple):
    """One way of running, in one direction, open for controls from `low` to `high`.

    Both may be arrays of the state's shape. The mode is closed where ``low > high``.
    Power must move one way as the control rises.
    """

    name: str
    low: Any
    high: Any


class Step(NamedTuple):
    """The outcome of one step: the next state, MW into the grid, and its cost in EUR."""

    state: State
    power: Any
    cost: Any = 0.0


class Equipment(NamedTuple):
    """A piece of a plant that is bought anew, for `cost` EUR, every `lifetime` years."""

    cost: float
    lifetime: float


class Switching(NamedTuple):
    """What it costs, in EUR, to start and to stop running in each direction."""

    start_charge: float = 0.0
    stop_charge: float = 0.0
    start_discharge: float = 0.0
    stop_discharge: float = 0.0


class Transfer(NamedTuple):
    """A path from one device's store to another's; `limit` is in MW leaving the source.

    A `Plant` names its own store ``""``, and may name one of its ports as the other end.

    With `via_charger` it runs through the target's charging machines: they limit it, and
    the target cannot trade during the part of a step that it takes.
    """

    source: str
    target: str
    efficiency: float
    limit: float = np.inf
    via_charger: bool = False


@dataclass(frozen=True)
class Orders:
    """What a plant is told to do, one value for each step.

    Attributes
    ----------
    hours
        The length of each step.
    power
        MW asked for, positive into the grid.
    mode
        The position of the mode to use in `Plant.modes`, or -1 to leave it to the plant.
    inflow
        Level units an hour from outside, beyond those in the plant's own physics.
    spill
        Level units an hour to let go unused.
    loss
        Level units an hour that the machines pass on top of those for `power`, as reserves are
        called both ways. It is 0 for a plant whose state is one level, where `inflow` has it.
    series
        The values of each parameter that was declared as a `series`.
    """

    hours: Array
    power: Array
    mode: Array
    inflow: Array
    spill: Array
    loss: Any = 0.0
    series: State = field(default_factory=dict)


@dataclass(frozen=True)
class Trace:
    """What a plant did under its orders, one value for each step.

    Attributes
    ----------
    power
        Mean MW delivered.
    cost
        Running cost in EUR, without switching costs.
    state
        The state at the end of each step.
    """

    power: Array
    cost: Array
    state: State
