"""What a device did in a replay."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pypsa_storage_ext.api.physics import Array, State
from pypsa_storage_ext.physics import envelope
from pypsa_storage_ext.physics.curves import Curves


@dataclass
class Delivery:
    """What one device did, by scenario and step, in the units of `Dispatch`.

    Attributes
    ----------
    asked
        The scheduled power with the activation that was replayed.
    missed
        Mean MW, in either direction, between what was asked and delivered.
    check_reserves
        Works out `lacking`, which takes longer than the replay itself.
    short
        MWh below the final level, at the last step of each span.
    both_ways
        Mean MW that calls within the step both drew and fed in, on top of `power`.
    outside
        MWh by which each step ends beyond the limits of the plugin or of the Store.
    broken
        Where the plant broke its rules of commitment, as a full store may stop it too soon.
    overdrawn
        The part of `missed` that was to leave the store for elsewhere, and was not in it.
    kept, plan
        As in `Dispatch`, but for the true levels and flows.
    """

    curves: Curves | None
    asked: Array
    power: Array
    missed: Array
    cost: Array
    level: Array
    before: State
    after: State
    check_reserves: Callable[[], dict[int, Array]] | None
    short: Array
    both_ways: Any = 0.0
    flows: dict[str, Array] = field(default_factory=dict)
    added: Any = 0.0
    outside: Any = 0.0
    broken: Any = False
    overdrawn: Any = 0.0
    kept: Any = 0.0
    plan: dict[str, Array] = field(default_factory=dict)

    @cached_property
    def lacking(self) -> dict[int, Array]:
        """By side, MW of reserve without the power or the energy to back it."""
        if self.check_reserves:
            return self.check_reserves()
        return {side: np.zeros(self.power.shape) for side in (envelope.UP, envelope.DOWN)}
