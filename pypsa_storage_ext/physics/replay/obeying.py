"""Keeping a replay to the plant's rules of commitment."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_storage_ext.api.physics import Orders, State
from pypsa_storage_ext.physics.automaton import Phase
from pypsa_storage_ext.physics.curves import Curves


def obeying(curves: Curves, phase: Phase, orders: Orders, expected: State) -> Orders:
    """Replace each order that breaks a rule by the nearest that does not.

    `expected` is the state at which each order is to start.
    """
    if not (automaton := curves.automaton).binds:
        return orders
    modes = curves.modes_of(expected, orders.hours, orders.power, orders.mode)
    ends = [each.reduce(curves.sample.power, axis=(1, 2)) for each in (np.fmin, np.fmax)]
    low, high = (np.append(np.nan_to_num(each), 0) for each in ends)
    power, numbers = orders.power.copy(), [*range(len(curves.names)), -1]
    for t, hours in enumerate(orders.hours.tolist()):
        if not automaton.allows(phase, modes[t]):
            nearest = np.clip(power[t], low, high)
            allowed = (each for each in numbers[::-1] if automaton.allows(phase, each))
            modes[t] = min(allowed, key=np.abs(nearest - power[t]).__getitem__)
            power[t] = nearest[modes[t]]
        phase = automaton.after(phase, modes[t], hours)
    return replace(orders, power=power, mode=modes)
