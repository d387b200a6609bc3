"""Keeping a replay within the limits that the network sets."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_storage_ext.api.physics import Array, Orders, State, Trace
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.physics.envelope import DOWN, UP, serves
from pypsa_storage_ext.physics.operation import Operation, Run
from pypsa_storage_ext.physics.replay.simulator import simulate

_PASSES = 4


def simulate_between(
    curves: Curves, state: State, orders: Orders, floor: Array, ceiling: Array
) -> Trace:
    """Follow `orders`, but cut those short that would take the MWh past `floor` or `ceiling`.

    A plugin's simulator knows no such limits, so the orders are corrected from its last run.
    """
    trace, noise = simulate(curves, state, orders), 1e-6 * curves.scale
    for _ in range(_PASSES):
        level = trace.state["level"] * curves.energy
        passed = np.where(trace.power > 0, floor - level, level - ceiling)
        if not (passed[trace.power != 0] > noise).any():
            break
        start = float(state["level"]) * curves.energy
        shares = _shares(np.diff(level, prepend=start), trace.power, start, floor, ceiling)
        orders = replace(orders, power=np.where(shares < 1, shares * trace.power, orders.power))
        trace = simulate(curves, state, orders)
    return trace


def _shares(changes: Array, power: Array, level: float, floor: Array, ceiling: Array) -> Array:
    """Return how much of each step's change of the level fits."""
    shares = np.ones(len(changes))
    for t, change in enumerate(changes.tolist()):
        if change * power[t] < 0:
            room = (floor[t] if change < 0 else ceiling[t]) - level
            shares[t] = min(max(room / change, 0.0), 1.0)
        level += shares[t] * change
    return shares


def with_shared_connections(operation: Operation) -> list[Run]:
    """Leave each device what its asset's other devices, called in full, leave of the connection."""

    def reach(run: Run, side: int) -> Array:
        dispatch = run.dispatch
        offered = [each for each in operation.products if each.name in dispatch.held]
        held = sum(dispatch.held[each.name] for each in offered if serves(each, side))
        return np.asarray(side * (dispatch.power - dispatch.activated(offered)) + held)

    def limited(run: Run) -> Run:
        if (most := run.device.shared_connection) == np.inf:
            return run
        others = [r for r in operation.runs if r.device.asset == run.device.asset and r is not run]
        up, down = (most - sum(reach(each, side) for each in others) for side in (UP, DOWN))
        return replace(run, limits=replace(run.limits, least=-down, most=up))

    return [limited(run) for run in operation.runs]
