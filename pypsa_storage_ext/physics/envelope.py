"""Where a device would go if its reserves were called in full."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pypsa_storage_ext.api.physics import Array, State
from pypsa_storage_ext.physics.calls import calls_of, swing
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.physics.limits import Allowed
from pypsa_storage_ext.physics.operation import Dispatch
from pypsa_storage_ext.physics.products import Product

UP, DOWN = 1, -1
_HEAD_ROUNDS = 5


@dataclass
class Envelope:
    """The effect of full activation, by side (`UP` or `DOWN`).

    Attributes
    ----------
    exchange
        MWh of the store for each MWh that is activated, in each step.
    state
        The state at each step's start, had worst-case products been called since their
        block began.
    """

    exchange: dict[int, Array]
    state: dict[int, State]


def serves(product: Product, side: int) -> bool:
    """Tell whether a product can be called on `side`."""
    return product.terms.up if side == UP else product.terms.down


def is_worst_case(product: Product) -> bool:
    """Tell whether a product is backed for its whole block."""
    return product.terms.backing == "worst_case"


def backing(
    product: Product, side: int, curves: Curves, hours: Array, exchange: Array
) -> tuple[Array, Array]:
    """Return the MWh that one MW of `product` ties up, at each step's start and at its end."""
    if not serves(product, side):
        return np.zeros_like(exchange), np.zeros_like(exchange)
    if not is_worst_case(product):
        exchange = np.full_like(exchange, curves.exchange(side))
    return hours_backed(product, hours, exchange)


def hours_backed(product: Product, hours: Array, exchange: Array) -> tuple[Array, Array]:
    """Return `backing` for a store that gives, or takes, `exchange` MWh for each one called."""
    if not is_worst_case(product):
        return (float(product.terms.backing) * exchange,) * 2
    each = exchange * hours
    total = np.cumsum(each, axis=-1)
    first = np.searchsorted(product.blocks, product.blocks)
    end = total - (total - each)[..., first]
    return end - each, end


@lru_cache(maxsize=256)
def _pushes(curves: Curves, side: int) -> list[tuple[str, float, float]]:
    """Return the limits of further states that stop the machines of `side`.

    Each is a state's name, its limit, and how far one MWh at full load moves it towards that, in
    the mode that moves it least.
    """
    found, modes = [], np.flatnonzero(curves.direction == side).tolist()
    for key in curves.further.steerable if modes else ():
        for way, limit in zip((-1, 1), curves.further.ranges[key], strict=True):
            pace = (
                min(_pace(curves, mode, key, limit, way) for mode in modes)
                if np.isfinite(limit)
                else 0
            )
            if pace > 1e-9 * max(abs(limit), 1):
                found.append((key, limit, way * pace))
    return found


def _pace(curves: Curves, mode: int, key: str, value: float, way: int) -> float:
    """Return the most by which a MWh at full load moves a further state from `value`, one `way`."""
    state, hours = curves.probe({key: value}), 1e-3
    energy = np.abs(curves.at(state, hours, mode, 1.0).power) * hours
    moved = way * curves.moved(key, state, hours, mode, 1.0)
    return float(np.max(moved / np.where(energy > 0, energy, np.inf)))


def callable_energy(curves: Curves, side: int, state: State) -> Array | None:
    """Return the MWh that a call on `side` may take before a further state meets its limit."""
    rooms = [(limit - state[key]) / pace for key, limit, pace in _pushes(curves, side)]
    return np.maximum(np.min(rooms, axis=0), 0) if rooms else None


def called_hours(product: Product, side: int, hours: Array, moment: int) -> Array:
    """Return the hours for which `product` may be called on `side`, from a step's start or end."""
    return hours_backed(product, hours, np.ones(len(hours)))[moment] * serves(product, side)


def plain_envelope(curves: Curves, state: State) -> Envelope:
    """Return the envelope of a device that has no schedule yet."""
    exchange = {side: np.full(state["level"].shape, curves.exchange(side)) for side in (UP, DOWN)}
    return Envelope(exchange, {UP: state, DOWN: state})


def trace_envelope(
    curves: Curves, state: State, hours: Array, dispatch: Dispatch, products: list[Product]
) -> Envelope:
    """Follow the true curves under full activation; `state` is that at each step's start."""
    envelope = plain_envelope(curves, state)
    worst = [each for each in products if is_worst_case(each) and each.name in dispatch.held]
    if not worst:
        return envelope
    scheduled = dispatch.power - dispatch.activated(products)
    expected, ratio = _net_rate(curves, state, hours, dispatch.power)
    if calls := calls_of([each for each in products if each.name in dispatch.held]):
        expected = expected - swing(curves, state, hours, dispatch.power, dispatch.held, calls).loss
    for side in (UP, DOWN):
        held = sum(dispatch.held[each.name] * serves(each, side) for each in worst)
        called = np.asarray(held) > 1e-6 * curves.rating
        envelope.exchange[side] = fallback = np.where(ratio > 0, ratio, curves.exchange(side))
        for _ in range(_HEAD_ROUNDS if curves.traits.level_matters else 1) if called.any() else ():
            rate, _ = _net_rate(curves, envelope.state[side], hours, scheduled + side * held)
            exchange = np.divide(side * (expected - rate), held, out=fallback.copy(), where=called)
            away = sum(
                backing(each, side, curves, hours, exchange)[0] * dispatch.held[each.name]
                for each in worst
            )
            level = np.clip(state["level"] * curves.energy - side * away, *curves.limits(state))
            envelope.exchange[side], envelope.state[side] = exchange, curves.state(level, state)
    return envelope


def _net_rate(curves: Curves, state: State, hours: Array, power: Array) -> tuple[Array, Array]:
    """Return the MW into the store at `power`, extended beyond the curves, and its ratio to it."""
    match = curves.nearest(state, hours, power)
    ratio = np.divide(-match.rate, match.power, out=np.zeros_like(power), where=match.power != 0)
    return match.rate - ratio * (power - match.power) + curves.drift(state, hours), ratio


def power_checks(curves: Curves, products: list[Product]) -> Iterator[tuple[int, int, bool]]:
    """Yield (side called, side of the zone's limit, whether at the envelope's state)."""
    for side in (UP, DOWN):
        yield side, side, False
        if curves.traits.level_matters and any(
            is_worst_case(p) and serves(p, side) for p in products
        ):
            yield side, UP, True
            yield side, DOWN, True


def shortfall(
    curves: Curves,
    before: State,
    after: State,
    hours: Array,
    dispatch: Dispatch,
    products: list[Product],
    allowed: Allowed,
) -> dict[int, Array]:
    """Return, by side, the MW of reserve that the device lacks the power or the energy for."""
    products = [each for each in products if each.name in dispatch.held]
    envelope = trace_envelope(curves, before, hours, dispatch, products)
    scheduled = dispatch.power - dispatch.activated(products)
    zone = curves.nearest(before, hours, scheduled).mode[..., None]
    zero = np.zeros_like(scheduled)
    held = {
        side: sum((dispatch.held[each.name] for each in products if serves(each, side)), zero)
        for side in (UP, DOWN)
    }
    lacking = {
        UP: np.maximum(scheduled + held[UP] - allowed.most, 0),
        DOWN: np.maximum(allowed.least - scheduled + held[DOWN], 0),
    }
    levels = (allowed.at_start(before["level"] * curves.energy, dispatch.chronology), allowed[2:])
    for side, edge, moved in power_checks(curves, products):
        limits = curves.zone_limits(envelope.state[side] if moved else before, hours)
        limit = np.nan_to_num(np.take_along_axis(limits[edge == UP], zone, axis=-1)[..., 0])
        lacking[side] = np.maximum(lacking[side], edge * (scheduled + side * held[side] - limit))
    for side in (UP, DOWN):
        needs = [backing(each, side, curves, hours, envelope.exchange[side]) for each in products]
        for moment, state in enumerate((before, after)):
            tied = sum(
                need[moment] * dispatch.held[p.name]
                for need, p in zip(needs, products, strict=True)
            )
            ends = curves.limits(state)[side == DOWN], levels[moment][side == DOWN]
            room = np.minimum(*(side * (state["level"] * curves.energy - end) for end in ends))
            share = np.divide(tied - room, tied, out=zero.copy(), where=np.asarray(tied) > 1e-9)
            if (room := callable_energy(curves, side, state)) is not None:
                tied = sum(
                    called_hours(p, side, hours, moment) * dispatch.held[p.name] for p in products
                )
                over = np.divide(tied - room, tied, out=zero.copy(), where=np.asarray(tied) > 1e-9)
                share = np.maximum(share, over)
            lacking[side] = np.maximum(lacking[side], share * held[side])
    return {side: np.minimum(lacking[side], held[side]) for side in (UP, DOWN)}
