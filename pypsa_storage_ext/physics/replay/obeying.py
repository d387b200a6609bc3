"""Keeping a replay to the plant's rules of commitment."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_storage_ext.api.physics import Orders, State
from pypsa_storage_ext.physics.automaton import IDLE, Phase
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.physics.replay.simulator import simulate


def obeying(curves: Curves, phase: Phase, orders: Orders, expected: State) -> Orders:
    """Replace each order that breaks a rule by the nearest that does not.

    `expected` is the state at which each order is to start.
    """
    if not (automaton := curves.automaton).binds:
        return orders
    modes = curves.modes_of(expected, orders.hours, orders.power, orders.mode)
    ends = [each.reduce(curves.sample.power, axis=(1, 2)) for each in (np.fmin, np.fmax)]
    low, high = (np.append(np.nan_to_num(each), 0) for each in ends)
    power, numbers = orders.power.copy(), [*range(len(curves.names)), IDLE]
    for t, hours in enumerate(orders.hours.tolist()):
        if not automaton.allows(phase, modes[t]):
            nearest = np.clip(power[t], low, high)
            allowed = (each for each in numbers[::-1] if automaton.allows(phase, each))
            modes[t] = min(allowed, key=np.abs(nearest - power[t]).__getitem__)
            power[t] = nearest[modes[t]]
        phase = automaton.after(phase, modes[t], hours)
    return replace(orders, power=power, mode=modes)


def can_run_out(curves: Curves, phase: Phase, state: State) -> bool:
    """Tell whether a plant can go on from `state` until it may stop, in any mode's least load."""
    side = curves.direction[phase.mode]
    if not (side and (wait := phase.waits[int(side > 0)])):
        return True
    own = {key: float(state[key]) for key in curves.start}
    series = {key: np.full(1, state[key]) for key in curves.usual}
    hours, none = np.full(1, wait), np.zeros(1)
    allowed = (curves.direction == side) & curves.automaton.follows[phase.mode]
    for mode in np.flatnonzero(allowed).tolist():
        least = np.ravel(
            curves.at(curves.state(own["level"] * curves.energy, state), wait, mode, 0).power
        )
        orders = Orders(hours, np.nan_to_num(least), np.full(1, mode), none, none, none, series)
        if np.allclose(simulate(curves, own, orders).power, least, rtol=1e-4):
            return True
    return False
