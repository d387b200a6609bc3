"""Reserves that are called upward and downward in turn, within one step.

Such calls cancel at the grid, but not in the plant. So a step is split into three parts: called
upward, not called, and called downward. The plant's losses and costs are the mean over those.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pypsa_storage_ext.api.physics import Array, State
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.physics.products import Product


class Calls(NamedTuple):
    """The three parts of each step, from the highest power to the lowest.

    Attributes
    ----------
    time
        The share of the step that each part takes.
    shift
        By product, the MW that one MW held adds to the step's mean power in each part.
    volume
        By product, the share of the bid that is called either way; 0 in steps of one part.
    """

    time: Array
    shift: dict[str, Array]
    volume: dict[str, Array]

    @property
    def split(self) -> Array:
        """Where a step has several parts."""
        return np.asarray(sum(self.volume.values())) > 0

    def powers(self, mean: Array, held: Mapping[str, Array]) -> Array:
        """Return the MW into the grid in each part."""
        return np.asarray(mean + sum(shift * held[name] for name, shift in self.shift.items()))

    def both_ways(self, mean: Array, held: Mapping[str, Array]) -> Array:
        """Return the MW that are both drawn and fed in, on top of the mean power."""
        fed = (self.time * np.maximum(self.powers(mean, held), 0)).sum(axis=0)
        return np.asarray(np.maximum(fed - np.maximum(mean, 0), 0))


class Swing(NamedTuple):
    """What calls add to running at the mean power: MW both ways, MW lost, and EUR an hour."""

    both_ways: Array
    loss: Array
    cost: Array


def calls_of(products: Sequence[Product]) -> Calls | None:
    """Return how the calls of one device's products split each step, if they split any.

    Calls in one direction alone are a steady flow, unless the product has a ``call_depth``.
    """
    if not products:
        return None
    rates = np.array([each.called for each in products]).swapaxes(0, 1)
    depths = np.array([each.terms.call_depth or each.depth for each in products])[:, None, None]
    pulsed = np.array([each.terms.call_depth is not None for each in products])
    split = rates.any(axis=1).all(axis=0) | rates[:, pulsed].any(axis=(0, 1))
    if not split.any():
        return None
    rates = rates * split
    time = np.minimum(rates / depths, 1).max(axis=1)
    time = np.maximum(time / np.maximum(time.sum(axis=0), 1), rates.max(axis=1))
    up, down = rates / np.maximum(time, 1e-12)[:, None]
    # Rates that add up to more than the step must overlap, and the middle part then has both.
    rest = 1 - time.sum(axis=0)
    alone = time + np.minimum(rest, 0)
    shifts = np.stack([up, (up - down) * (rest < 0), -down], axis=1)
    shifts -= (rates[0] - rates[1])[:, None]
    names = [each.name for each in products]
    return Calls(
        np.stack([alone[0], np.abs(rest), alone[1]]),
        dict(zip(names, shifts, strict=True)),
        dict(zip(names, rates.sum(axis=0), strict=True)),
    )


def within_zone(
    curves: Curves, state: State, hours: Array, mean: Array, held: Mapping[str, Array], calls: Calls
) -> Array:
    """Return the MW into the grid in each part, as far as the zone of the mean power reaches."""
    mode = curves.nearest(state, hours, mean).mode[..., None]
    low, high = (
        np.nan_to_num(np.take_along_axis(each, mode, axis=-1)[..., 0])
        for each in curves.zone_limits(state, hours)
    )
    return np.asarray(np.clip(calls.powers(mean, held), low, high))


def swing(
    curves: Curves, state: State, hours: Array, mean: Array, held: Mapping[str, Array], calls: Calls
) -> Swing:
    """Return what the calls add on the true curves; `state` is that at each step's start."""
    powers = within_zone(curves, state, hours, mean, held, calls)
    return swing_at(curves, state, hours, powers, calls)


def swing_at(curves: Curves, state: State, hours: Array, powers: Array, calls: Calls) -> Swing:
    """Return `swing` for the `powers` that `within_zone` gave."""
    parts = curves.nearest(state, hours, powers)
    steady = curves.nearest(state, hours, (calls.time * powers).sum(axis=0))
    fed = (calls.time * np.maximum(powers, 0)).sum(axis=0) - np.maximum(steady.power, 0)
    loss = steady.rate - (calls.time * parts.rate).sum(axis=0)
    cost = (calls.time * parts.cost).sum(axis=0) - steady.cost
    return Swing(*(each * calls.split for each in (np.maximum(fed, 0), loss, cost)))


def least_loss(curves: Curves) -> float:
    """Return the least MWh that the store loses for each that is both drawn and fed in."""
    power, rate, _ = curves.sample
    running = np.abs(power) > 1e-9 * curves.rating
    ratio = np.divide(-rate, power, out=np.zeros(power.shape), where=running)
    taken, stored = ratio[running & (power > 0)], ratio[running & (power < 0)]
    return max(float(taken.min() - stored.max()), 0.0) if taken.size and stored.size else 0.0
