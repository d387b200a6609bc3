"""A relaxation of a device that holds in every state, and so can prove a model infeasible."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_storage_ext.api.physics import Orders, State
from pypsa_storage_ext.model.breakpoints import Breakpoints, corners
from pypsa_storage_ext.model.device import DeviceModel
from pypsa_storage_ext.model.scheme import SchemeModel
from pypsa_storage_ext.physics.automaton import IDLE
from pypsa_storage_ext.physics.replay.simulator import simulate

_LEVELS, _CORNERS = 9, 9


def outer_relaxation(model: DeviceModel, *, by_mode: bool = False) -> DeviceModel:
    """Return the device with the points of its curves in samples of all its states.

    A step may mix any of them, or `by_mode` those of one mode. A device that is already so
    relaxed is returned as it is.
    """
    if isinstance(model, SchemeModel):
        return model if model.traits.linear else model.drawn(None, is_outer=True)
    if model.given is not None or (model.traits.linear and not by_mode):
        return model
    modes, loads, _ = corners(model.curves, model.usual_hours, _CORNERS)
    samples = _states(model) if model.traits.linearised else {}
    count = len(samples["level"]) if samples else 1
    breakpoints = Breakpoints.free(modes.repeat(count), loads.repeat(count), model.horizon.shape)
    if by_mode:
        breakpoints = replace(breakpoints, whole=model.active, by_mode=True)
    samples = {key: np.tile(values, len(modes)) for key, values in samples.items()}
    return model.at(breakpoints=breakpoints, samples=samples)


def _states(model: DeviceModel) -> State:
    """Return even levels, with the rest of the state as it starts and as far as it can move."""
    curves, hours = model.curves, model.horizon.hours
    rests = [curves.start | each for each in curves.further.samples]
    for power in (-curves.rating, curves.rating) if len(curves.start) > 1 else ():
        orders = Orders(hours, power + 0 * hours, np.full(len(hours), IDLE), 0 * hours, 0 * hours)
        rests.append(
            {key: each[-1] for key, each in simulate(curves, curves.start, orders).state.items()}
        )
    low, high = curves.widest(model.series)
    levels = np.linspace(low, high, _LEVELS) / curves.energy
    others = {key: np.repeat([each[key] for each in rests], _LEVELS) for key in curves.start}
    return others | {"level": np.tile(levels, len(rests))}
