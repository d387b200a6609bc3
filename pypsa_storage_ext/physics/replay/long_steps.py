"""Replaying a long step in which the machines run for only a part of the time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_storage_ext.api.concept import overrides
from pypsa_storage_ext.api.physics import Array, Orders, State, Trace
from pypsa_storage_ext.physics.automaton import IDLE
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.physics.pacing import MOST_LEGS, is_long
from pypsa_storage_ext.physics.points import select
from pypsa_storage_ext.physics.replay.limits import simulate_between
from pypsa_storage_ext.physics.replay.simulator import orders_at


def simulate_in_parts(
    curves: Curves, state: State, orders: Orders, promised: Array, limits: tuple[Array, Array]
) -> Trace:
    """Follow `orders`; `promised` is the MWh that each expects to start from.

    The simulator for one level finds such steps in its tables. Any other gets an order for each
    leg of the run, and for the rests between them.
    """
    tabulated = len(state) == 1 and not overrides(curves.plant, "simulate")
    if tabulated or not curves.may_pause(orders.hours):
        return simulate_between(curves, state, orders, *limits)
    trace = _in_legs(curves, state, orders, curves.state(promised, state | orders.series), limits)
    # The legs' powers also depend on the rest of the state, which only a replay tells.
    others = {key: np.append(state[key], trace.state[key][:-1]) for key in state if key != "level"}
    if all(np.allclose(values, values[0]) for values in others.values()):
        return trace
    return _in_legs(curves, state, orders, curves.state(promised, others | orders.series), limits)


def _in_legs(
    curves: Curves, state: State, orders: Orders, expected: State, limits: tuple[Array, Array]
) -> Trace:
    """Follow `orders` leg by leg, each planned for the state `expected` at its step's start."""
    promised = expected["level"] * curves.energy
    match = curves.nearest(expected, orders.hours, orders.power, within=orders.mode)
    hours, power = np.zeros((2, len(promised), MOST_LEGS, 3))
    long = is_long(orders.hours) & (match.mode != IDLE)
    hours[~long, 0, 1], power[~long, 0, 1] = orders.hours[~long], orders.power[~long]
    for mode in np.unique(match.mode[long]):
        where = long & (match.mode == mode)
        legs = curves.legs(select(expected, where), orders.hours[where], mode, match.load[where])
        for number, leg in enumerate(legs):
            hours[where, number, 1], power[where, number, 1] = leg.time, leg.step.power
    # A rest comes before each leg, so that the last leg meets the limits of the step's end;
    # but after it where an inflow would meanwhile run over.
    after = (orders.inflow > 0) & (promised > (curves.low + curves.high) / 2)
    run = hours[..., 1]
    rests = run * (orders.hours / run.sum(axis=1) - 1)[:, None]
    hours[np.arange(len(hours)), :, np.where(after, 2, 0)] = rests
    hours, power = hours.reshape(len(hours), -1), power.reshape(len(hours), -1)
    kept = hours > 1e-9 * orders.hours[:, None]
    step, counts = np.nonzero(kept)[0], kept.sum(axis=1)
    first, share = np.cumsum(counts) - counts, hours[kept] / orders.hours[step]
    mode = np.where(long, match.mode, orders.mode)[step]
    parts = replace(orders_at(orders, step), hours=hours[kept], power=power[kept], mode=mode)
    trace = simulate_between(curves, state, parts, *(each[step] for each in limits))
    ends = {key: values[first + counts - 1] for key, values in trace.state.items()}
    return Trace(
        np.add.reduceat(trace.power * share, first), np.add.reduceat(trace.cost, first), ends
    )
