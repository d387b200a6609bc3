"""The values that pass between the host and a plant's physics."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

State: TypeAlias = dict[str, Any]
"""Named numbers or arrays of one shape. ``"level"`` is the store's content in its own unit."""


class _NamedRange(NamedTuple):
    name: str
    low: Any
    high: Any


class Mode(_NamedRange):
    """One way of running, in one direction, open for controls from `low` to `high`.

    Both may be arrays of the state's shape. The mode is closed where ``low > high``.
    Power must move one way as the control rises. With `after`, the mode may only follow itself
    and the modes so named, where ``"idle"`` is standing still. As a tuple, it is its name and
    its range.
    """

    after: tuple[str, ...] = ()

    def __new__(cls, name: str, low: Any, high: Any, after: str | Sequence[str] = ()) -> Self:
        """Make a mode; `after` is one name or several."""
        mode = super().__new__(cls, name, low, high)
        mode.after = (after,) if isinstance(after, str) else tuple(after)
        return mode

    def _replace(self, **changes: Any) -> Self:
        values: dict[str, Any] = self._asdict() | {"after": self.after} | changes
        return type(self)(**values)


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
    """What it costs, in EUR, to start and to stop in each direction, and how soon it may.

    Once a plant charges, it goes on for at least `min_up` hours, and once it has stopped, it does
    not charge for `min_down` hours. The same holds for discharging. It starts long at rest.
    """

    start_charge: float = 0.0
    stop_charge: float = 0.0
    start_discharge: float = 0.0
    stop_discharge: float = 0.0
    min_up: float = 0.0
    min_down: float = 0.0

    @property
    def costs(self) -> Array:
        """The EUR by direction, charging first, of a start and of a stop."""
        return np.array(self[:4], dtype=float).reshape(2, 2)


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
