"""The rows for reserves that are called both ways within a step; see `physics.calls`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.formulation.rows import Sheet, Term
from pypsa_storage_ext.physics.calls import least_loss, swing_at, within_zone
from pypsa_storage_ext.physics.design import DIRECTIONS

if TYPE_CHECKING:
    from pypsa_storage_ext.formulation.device import DeviceModel

FREE = -1
_NUDGE = 1e-4
"""Slopes are taken over this share of the rating."""


class Plane(NamedTuple):
    """What the bends of the curves add to a step with calls.

    constant + by_power * power + sum of by_bid[p] * held[p]
    """

    constant: Any = 0.0
    by_power: Any = 0.0
    by_bid: Mapping[str, Array] = {}

    def terms(self, model: DeviceModel, sign: int = 1) -> list[Term]:
        """Return all but the constant, times `sign`."""
        native, held = model.labels.native, model.labels.held
        powers = [(sign * side * self.by_power, native[role]) for role, side in DIRECTIONS.items()]
        bids = [(sign * slope, held[name]) for name, slope in self.by_bid.items()]
        return bids + powers * bool(np.any(self.by_power))


class Turns(NamedTuple):
    """How a device's calls are drawn, by scenario and step.

    Attributes
    ----------
    feeding
        How many of a step's three parts feed the grid, or `FREE` in the relaxation.
    loss, cost
        The MW and the EUR an hour that they add.
    in_proportion
        The same two in proportion to the bids, which stays sane however far those move.
    """

    feeding: Any = FREE
    loss: Plane = Plane()
    cost: Plane = Plane()
    in_proportion: tuple[Plane, Plane] = (Plane(), Plane())

    def opened(self) -> Turns:
        """Return them for steps that may take any direction and any bid."""
        return Turns(FREE, *self.in_proportion, self.in_proportion)


def turns_near(
    model: DeviceModel, power: Array, held: dict[str, Array], where: Array, *, tangent: bool
) -> Turns:
    """Draw the calls around a mean `power`, and hold their directions in the steps `where`.

    A `tangent` is for bids that stay close, and lets the solves converge as Newton's method does.
    """
    calls, curves = model.calls, model.curves
    if calls is None:
        return Turns()
    state, hours = model.setting.state, model.horizon.hours
    on_links = sum(model.reference.curves.running_cost(side) for side in (1, -1))

    def added_at(powers: Array) -> Array:
        true = swing_at(curves, state, hours, powers, calls)
        loss = (true.loss - least_loss(curves) * true.both_ways) * (not model.traits.linear)
        return np.array([loss, (true.cost - on_links * true.both_ways) * model.traits.other_costs])

    def added(power: Array, held: dict[str, Array]) -> Array:
        return added_at(within_zone(curves, state, hours, power, held, calls))

    powers = within_zone(curves, state, hours, power, held, calls)
    here, step = added_at(powers), _NUDGE * curves.rating
    volume = sum(rate * held[name] for name, rate in calls.volume.items())
    ratio = np.divide(here, volume, out=0 * here, where=volume > step)
    planes = in_proportion = _planes(
        0 * here, 0 * here, {name: ratio * rate for name, rate in calls.volume.items()}
    )
    if tangent:
        by_power = _gentler(*((added(power + d, held) - here) / d for d in (-step, step)))
        by_bid = {}
        for name in calls.volume:
            moves = (np.where(held[name] >= step, -step, step), step)
            rises = ((added(power, held | {name: held[name] + d}) - here) / d for d in moves)
            by_bid[name] = _gentler(*rises)
        constant = here - by_power * power - sum(by_bid[name] * held[name] for name in by_bid)
        planes = _planes(constant, by_power, by_bid)
    lean = 1e-7 * curves.rating * curves.direction[model.setting.slots.held_mode]
    return Turns(np.where(where, (powers + lean > 0).sum(axis=0), FREE), *planes, in_proportion)


def _planes(constant: Array, by_power: Array, by_bid: dict[str, Array]) -> tuple[Plane, Plane]:
    """Split arrays whose first axis is loss and cost."""
    loss, cost = (
        Plane(constant[i], by_power[i], {name: each[i] for name, each in by_bid.items()})
        for i in range(2)
    )
    return loss, cost


def _gentler(left: Array, right: Array) -> Array:
    """Return the smaller of two slopes, since the other may span a jump to another mode."""
    return np.where(np.abs(left) < np.abs(right), left, right)


def lost(model: DeviceModel) -> list[Term]:
    """Return the MW that calls take from the store beyond the mean power's, but for a constant."""
    if model.calls is None:
        return []
    both_ways = (least_loss(model.curves), model.labels.both_ways)
    return [both_ways, *model.setting.turns.loss.terms(model)]


def write(rows: Sheet, model: DeviceModel) -> None:
    """Count what is fed in during the calls, whatever is drawn between them.

    discharge >= sum of time[k] * power[k], over the first 0, 1, 2 or 3 parts k of the step

    The largest of these sums is the true one. A held step keeps to the sum that it had.
    """
    calls, labels = model.calls, model.labels
    if calls is None:
        return
    where, feeding = labels.both_ways >= 0, model.setting.turns.feeding
    called = [(-rate, labels.held[name]) for name, rate in calls.volume.items()]
    rows.add("most_both_ways", where, [(1, labels.both_ways), *called], "<=")
    for count in range(4):
        time = calls.time[:count]
        terms: list[Term] = [
            (1 - time.sum(axis=0), labels.native["discharge"]),
            (time.sum(axis=0), labels.native["charge"]),
            *(
                (-(time * shift[:count]).sum(axis=0), labels.held[name])
                for name, shift in calls.shift.items()
            ),
        ]
        rows.add("fed_in_calls", where & (feeding != count) & (0 < count < 3), terms, ">=")
        rows.add("fed_in_held_calls", where & (feeding == count), terms, "=")
