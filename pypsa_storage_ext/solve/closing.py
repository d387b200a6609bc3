"""Ending a cyclic plan where it began, by changing the loads of its last steps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_storage_ext.physics.operation import Horizon, Run
from pypsa_storage_ext.physics.replay.delivered import Delivery
from pypsa_storage_ext.physics.replay.delivery import deliver


def with_cycle_closed(run: Run, delivery: Delivery, horizon: Horizon) -> tuple[Run, Delivery]:
    """Return a plan without reserves that ends nearer to its start, and the replay of that.

    The last steps that run take up the difference, within their modes.
    """
    curves, dispatch, hours, state = delivery.curves, run.dispatch, horizon.hours, delivery.before
    if curves is None:
        return run, delivery
    now = curves.nearest(state, hours, delivery.power, within=dispatch.mode)
    taken = np.zeros(now.rate.shape)
    ends = [curves.mixed(state, hours, now.mode, taken + load).rate for load in (0, 1)]
    spare = np.nan_to_num(now.rate - np.array(ends)) * hours
    for start in (each for each in dispatch.starts if each.origin is None):
        level, room = (each[..., start.span][..., ::-1] for each in (delivery.level, spare))
        excess = level[:, :1] - start.level[:, None]
        # Nothing before a full or an empty store reaches the end.
        within = (level - excess >= curves.low) & (level - excess <= curves.high)
        room = (room * np.sign(excess)).max(axis=0, initial=0)
        room *= np.logical_and.accumulate(within, axis=1)
        so_far = np.minimum(room.cumsum(axis=1), np.abs(excess))
        taken[:, start.span] = (np.sign(excess) * np.diff(so_far, prepend=0))[:, ::-1]
    eased = curves.nearest(state, hours, now.rate - taken / hours, by="rate", within=now.mode)
    dispatch = replace(dispatch, power=np.where(taken != 0, eased.power, dispatch.power))
    true = deliver(replace(run, dispatch=dispatch), horizon, [])
    dispatch = replace(dispatch, level=true.level, cost=true.cost, flows=true.flows)
    return replace(run, dispatch=dispatch), true
