"""Stochastic dynamic programming for one lake (Stage and Larsson, 1961), in any one set of units.

A stage's inflow and prices are seen before its release is chosen, and are drawn independently:

    value[t](v) = mean of max over v' of gain(v + inflow - v') + discount * value[t + 1](v')

The gain is concave and piecewise linear, as is the value between the grid's volumes. So the best
v' lies on the grid or at a corner of the gain, and those are all that are tried.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pypsa_storage_ext import InputError, SolveError
from pypsa_storage_ext.studies import Array

_MOST_SWEEPS, _SETTLED = 2000, 1e-9
_MOST_CELLS = 5e8


@dataclass(frozen=True)
class Stages:
    """A lake's stages, with equally likely draws for each.

    Attributes
    ----------
    volumes
        The grid, rising from the empty to the full lake.
    inflow
        By stage and draw.
    release, price
        By stage, draw and block, or whatever broadcasts to that: the water that each block takes,
        and what a unit of it earns.
    spill_cost
        For each unit that passes no block.
    discount
        What money counts for in the stage before.
    head_factor
        Takes the volumes at a stage's start and end, and returns a factor on its prices.
    """

    volumes: Any
    inflow: Any
    release: Any
    price: Any
    spill_cost: float = 0.0
    discount: float = 1.0
    head_factor: Callable[[Array, Array], Array] | None = None

    def __post_init__(self) -> None:
        for name in ("volumes", "inflow", "release", "price"):
            object.__setattr__(self, name, values := np.asarray(getattr(self, name), float))
            if not np.isfinite(values).all():
                raise InputError(f"{name} must be finite numbers, without gaps")
        if self.volumes.ndim != 1 or len(self.volumes) < 2 or (np.diff(self.volumes) <= 0).any():
            raise InputError("volumes must be at least two, and rise")
        if self.inflow.ndim != 2 or not self.inflow.size:
            raise InputError("inflow must have a row for each stage, and a column for each draw")
        if min(self.inflow.min(), self.release.min(), self.spill_cost) < 0:
            raise InputError("inflow, release and spill_cost must not be negative")
        if not 0 < self.discount <= 1:
            raise InputError(f"discount must lie above 0 and up to 1, not {self.discount}")
        try:
            blocks = np.broadcast_arrays(self.release, self.price, self.inflow[..., None])
        except ValueError:
            raise InputError("release and price must be by stage, draw and block") from None
        if (
            self.inflow.size * len(self.volumes) * (len(self.volumes) + blocks[0].shape[-1])
            > _MOST_CELLS
        ):
            raise InputError("the problem is too large; take fewer volumes or longer stages")
        object.__setattr__(self, "release", blocks[0])
        object.__setattr__(self, "price", blocks[1])

    def decide(
        self, later: Array, volume: Array, inflow: float, release: Array, price: Array
    ) -> tuple[Array, Array, Array]:
        """Return for each `volume` the best value, the next volume and the water for the blocks."""
        order = np.argsort(-price, kind="stable")
        used = order[price[order] > -self.spill_cost]
        corners, gains = (np.append(0, np.cumsum(x[used])) for x in (release, release * price))
        water = volume[:, None] + inflow
        after = np.hstack([self.volumes + 0 * water, water - corners])
        after = np.minimum(after.clip(self.volumes[0], self.volumes[-1]), water)
        released = np.minimum(water - after, corners[-1])
        gain = np.interp(released, corners, gains)
        if self.head_factor:
            gain *= self.head_factor(volume[:, None], after)
        gain += self.discount * np.interp(after, self.volumes, later)
        gain -= self.spill_cost * (water - after - released)
        best = (
            np.arange(len(volume)),
            (gain + 1e-12 * np.abs(gain).max() * after / self.volumes[-1]).argmax(axis=1),
        )
        return gain[best], after[best], released[best]


def solve_stages(stages: Stages, *, repeat: bool = False) -> Array:
    """Return the expected gain by stage and volume, with a last row for after the last stage.

    Parameters
    ----------
    repeat
        Let the first stage follow the last for ever; otherwise what is left is worth nothing.
        Without a discount the gains then have no limit, so they count from the empty lake's.
    """
    values = np.zeros((len(stages.inflow) + 1, len(stages.volumes)))
    for _ in range(_MOST_SWEEPS):
        for t in reversed(range(len(stages.inflow))):
            draws = zip(stages.inflow[t], stages.release[t], stages.price[t], strict=True)
            gains = [stages.decide(values[t + 1], stages.volumes, *draw)[0] for draw in draws]
            values[t] = np.mean(gains, axis=0)
        following = values[0] - (values[0, 0] if stages.discount == 1 else 0)
        enough = _SETTLED if stages.discount < 1 else _SETTLED**0.5
        if not repeat or np.abs(following - values[-1]).max() <= enough * np.abs(following).max():
            return values
        values[-1] = following
    raise SolveError(f"the water values did not settle in {_MOST_SWEEPS} passes of the stages")
