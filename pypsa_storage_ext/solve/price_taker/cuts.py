"""Lagrangian cuts: bounds on a plant's net profit that are affine in its linear sizes.

Put any price on the energy in the store, step by step, and drop the level balance. Each step
then takes its best operating point, and each level its best limit, whatever the others do. No
schedule earns more than their sum, and every term grows in proportion to one size.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from pypsa_storage_ext.api.concept import connection_of
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.physics.band import starts_outside
from pypsa_storage_ext.physics.chronology import Chronology
from pypsa_storage_ext.physics.design import DIRECTIONS, Design, yearly_total
from pypsa_storage_ext.physics.devices import Device
from pypsa_storage_ext.physics.tables import tabulate
from pypsa_storage_ext.solve.price_taker import duals
from pypsa_storage_ext.solve.price_taker.duals import Chain, Moves
from pypsa_storage_ext.solve.price_taker.market import Market

_POINTS_FOR_VALUES = 40
_LEAST_WRAP = 72


def can_cut(device: Device, market: Market) -> bool:
    """Tell whether cuts bound what this device can earn."""
    if any(each.offered_by(device) for each in market.products) or market.given(device):
        return False
    machines = (each for each in device.plant.sizes() if each.scales != "level")
    if connection_of(device.plant) < np.inf and any(each.extendable for each in machines):
        return False
    curves = Design(device.plant).curves
    drained = curves.drift(curves.state(curves.low), 1.0) < -1e-12
    if starts_outside(curves, {}) or not (curves.capacity and curves.stores[:-1].all()):
        return False
    return not (
        curves.traits.linearised or drained or np.min(market.inflows.get(device.asset, 0)) < 0
    )


class Cutter:
    """Makes cuts for one device at one choice of its shapes.

    A cut holds the EUR for one unit of each of `names`, and then a constant.
    """

    def __init__(
        self, device: Device, market: Market, names: Sequence[str], shapes: Mapping[str, float]
    ) -> None:
        # Any number of machines stays within that multiple of what one can do.
        single = {
            size.name: 1
            for size in device.plant.sizes()
            if size.whole and size.name in names and size.scales != "level"
        }
        self._design = design = Design(device.plant, single | dict(shapes))
        self._names, self._horizon = list(names), market.horizon
        curves, horizon, venue = design.curves, market.horizon, market.venues[device.bus]
        tables = tabulate(curves, horizon.hours, 2)
        points = np.stack([tables.power, tables.rate, tables.cost])[:, :, 0]
        points = _within(points, connection_of(device.plant))
        self._moves = {
            role: _corners(points[:, :, tables.direction == direction], curves.rating)
            for role, direction in DIRECTIONS.items()
        }
        self._low, self._high = tables.low, tables.high
        drift = tables.drift[tables.kind] * horizon.hours[:, None]
        loss = (drift[:, 0] - drift[:, 1]) / (self._high - self._low)
        self._own_gain = drift[:, 0] + loss * self._low
        inflow = market.inflows.get(device.asset, 0.0) * (device.plant.inflow_factor or 0)
        overflows = np.isinf(design.spill[0]) or np.any(inflow) or (drift > 0).any()
        self._spill = None if overflows else self._affine(*design.spill)
        series = (venue.price, venue.can_buy, venue.can_sell, 1 - loss, inflow * curves.energy)
        self._chains = [
            Chain(
                tables.kind,
                horizon.hours.astype(float),
                horizon.weights.astype(float),
                price.astype(float),
                can_buy.astype(bool),
                can_sell.astype(bool),
                kept.copy(),
                inflowing * horizon.hours,
            )
            for price, can_buy, can_sell, kept, inflowing in zip(
                *(np.broadcast_to(each, horizon.shape) for each in series), strict=True
            )
        ]
        self._scale = {role: self._scale_of(role) for role in ("level", *DIRECTIONS)}
        self.cost = self._affine(*design.costs(yearly_total)) * horizon.years
        """The annuity and upkeep for the period, in the form of a cut."""

    def _affine(self, fixed: float, each: Mapping[str, float]) -> Array:
        """Put a fixed part, and what a unit of each size adds, in the form of a cut."""
        given = (name for name in each if name not in self._names)
        fixed += sum(each[name] * self._design.sizes[name].low for name in given)
        return np.array([*(each.get(name, 0.0) for name in self._names), fixed])

    def _scale_of(self, role: str) -> Array:
        """Return what one part of the drawn plant is multiplied by, in the form of a cut."""
        size, scale = self._design.size_of(role), np.zeros(len(self._names) + 1)
        if size and size.name in self._names:
            scale[self._names.index(size.name)] = 1 / self._design.values[size.name]
        else:
            scale[-1] = size is None or size.low > 0
        return scale

    def values_at(self, sizes: Array) -> Array:
        """Return the prices of stored energy, by scenario and step, that cut best at `sizes`."""
        scale = {role: float(each @ [*sizes, 1]) for role, each in self._scale.items()}
        parts = [np.zeros((3, len(self._moves["charge"].power), 1))]
        for role, moves in self._moves.items():
            stride = moves.power.shape[1] // _POINTS_FOR_VALUES + 1
            stacked = np.stack(moves) * scale[role]
            parts += [stacked[..., ::stride], stacked[..., -1:]]
        points = np.concatenate(parts, axis=-1)
        moves = Moves(*np.take_along_axis(points, np.argsort(points[1:2], axis=-1), axis=-1))
        low, high = self._low * scale["level"], self._high * scale["level"]
        start, final = (each * scale["level"] for each in self._ends())
        count, wrap = self._horizon.shape[1], 0
        if self._design.plant.cyclic:
            slowest = min(moves.rate.max(), -moves.rate.min()) * self._horizon.hours.mean()
            wrap = int(min(_LEAST_WRAP + 8 * (high - low) / max(slowest, 1e-9), 8 * count, 9000))
        steps = np.arange(-wrap, count + wrap) % count
        outlet = np.inf if self._spill is None else float(self._spill @ [*sizes, 1])
        values = []
        for chain in self._chains:
            gaining = chain._replace(gained=chain.gained + self._own_gain * scale["level"])
            wrapped = Chain(*(each[steps] for each in gaining))
            found = duals.marginal_values(moves, wrapped, low, high, start, final, outlet)
            values.append(found[wrap : wrap + count])
        return np.array(values)

    def _ends(self) -> tuple[float, float]:
        """Return the level at the start and the least at the end, as drawn."""
        plant, capacity = self._design.plant, self._design.curves.capacity
        start, final = Chronology(self._horizon.spans).ends(plant, self._horizon.spans[0])
        if start is None:
            return ((self._low + self._high) / 2,) * 2
        return start.at(capacity), max(final.at(capacity) if final else 0, self._low)

    def cut(self, values: Array, floors: Array) -> Array:
        """Return the cuts that any `values`, by scenario and step, give.

        There is one for each row of `floors`, which holds for sizes at least that large.
        """
        if self._spill is None:
            values = np.maximum(values, 0)
        scales = [self._scale[role] for role in DIRECTIONS]
        least = [floors @ scale[:-1] + scale[-1] for scale in scales]
        cuts = np.tile(-self.cost, (len(floors), 1))
        for chance, chain, worth in zip(
            self._horizon.probabilities, self._chains, values, strict=True
        ):
            charge = duals.best_rewards(self._moves["charge"], chain, worth) * chain.can_buy
            discharge = duals.best_rewards(self._moves["discharge"], chain, worth) * chain.can_sell
            # Only the better direction counts: for all sizes if one scales both, or else as far
            # as the floors go.
            earned = np.maximum(np.outer(scales[0], charge), np.outer(scales[1], discharge)).sum(1)
            if not scales[0] @ scales[1] and (both := (charge > 0) & (discharge > 0)).any():
                lesser = np.minimum(
                    np.outer(least[0], charge[both]), np.outer(least[1], discharge[both])
                )
                cuts[:, -1] -= chance * lesser.sum(axis=1)
            earned += self._scale["level"] * self._held(chain, worth)
            earned[-1] += worth @ chain.gained
            if self._spill is not None:
                earned += self._spill * (np.maximum(-worth, 0) @ chain.hours)
            cuts += chance * earned
        return cuts

    def _held(self, chain: Chain, worth: Array) -> float:
        """Return the most that holding energy earns as its worth changes."""
        low, high, opening = self._low, self._high, worth[0] * chain.kept[0]
        rise = worth[1:] * chain.kept[1:] - worth[:-1]
        start, final = self._ends()
        ends = [(start, final), (start, high)]
        if self._design.plant.cyclic:
            ends = [(low, low), (high, high)]
        outer = max(opening * first - worth[-1] * last for first, last in ends)
        return float(np.maximum(rise * low, rise * high).sum() + outer + worth @ self._own_gain)


def _within(points: Array, most: float) -> Array:
    """Move the points beyond `most` MW onto it, and close the modes that begin beyond it."""
    points = points.copy()
    for place in np.ndindex(points.shape[1:3]):
        own, size = points[:, place[0], place[1]], np.abs(points[0][place])
        for values in own if size[-1] > most else ():
            values[size > most] = np.interp(most, size, values, left=np.nan)
    return points


def _corners(points: Array, rating: float) -> Moves:
    """Keep the open points, by value, length, mode and load, at which a curve bends or ends."""
    keep = np.ones(points.shape[2:], bool)
    keep[:, 1:-1] = (np.abs(np.diff(points, n=2)) > 1e-12 * rating).any(axis=(0, 1))
    return Moves(*np.ascontiguousarray(np.nan_to_num(points[:, :, keep])))
