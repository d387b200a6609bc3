"""What the points between the model's corners would be worth, judged by its duals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.model import timing
from pypsa_storage_ext.model.breakpoints import FINE_LOADS
from pypsa_storage_ext.model.device import DeviceModel
from pypsa_storage_ext.model.rows import values_at
from pypsa_storage_ext.physics.automaton import IDLE
from pypsa_storage_ext.physics.design import DIRECTIONS
from pypsa_storage_ext.physics.points import Points
from pypsa_storage_ext.physics.ports import port_role


class Offers(NamedTuple):
    """The best point of the true curves in each step, and the EUR that it could gain at most."""

    mode: Array
    load: Array
    gain: Array
    proven: bool


def can_price(model: DeviceModel) -> bool:
    """Tell whether a point's worth follows from the rows that `best_offers` knows."""
    traits = model.traits
    zoned = bool(model.labels.held) and not traits.unbroken
    return not (traits.linearised or zoned or model.series)


def best_offers(model: DeviceModel, primal: Array, dual: Array, rivals: float = 0) -> Offers:
    """Price every mode on a fine grid, as column generation does.

    The relaxation's objective less the sum of the gains bounds the objective on the true
    curves, if the machines are limited in number. Else their gains are for as many as there are.
    Where there are none, further points may be what makes them pay, so the gains are for one, or
    for the MW of their `rivals`.
    """
    curves, shape, hours = model.curves, model.horizon.shape, model.horizon.hours
    worth = {name: values_at(dual, block.labels) for name, block in model.blocks.items()}
    best = Offers(np.full(shape, IDLE), np.zeros(shape), np.zeros(shape), True)
    proven = True
    middle = curves.state((curves.low + curves.high) / 2)
    for mode in range(len(curves.names)):
        role = next(role for role, sign in DIRECTIONS.items() if sign == curves.direction[mode])
        machines, count = model.machines(role), model.most_shares(role)
        fixed = worth[f"machines {role}"] + worth.get("either", 0) / max(count, 1e-6)
        fixed = fixed + _worth_of_running(model, worth, role) * abs(curves.count[mode])
        fixed = fixed + timing.worth_of_mode(model, dual, mode)
        if count == np.inf:
            count, proven = float(primal[machines.label]), False
            count = count if count > 1e-9 else max(rivals / curves.rating * machines.unit, 1)
        for length in np.unique(hours):
            steps = hours == length
            points = Points(
                *(each / machines.unit for each in curves.at(middle, length, mode, FINE_LOADS))
            )
            duals = np.stack([worth[name][:, steps] for name in (role, "flow", "cost")], axis=-1)
            values = -duals @ np.stack(
                [np.abs(points.power), points.rate, model.other_cost(points)]
            )
            for port in model.labels.outlets:
                flow = curves.flows(middle, length, mode, FINE_LOADS)[port] / machines.unit
                values += worth[port_role(port)][:, steps, None] * flow
            gain = (_peak(values) + fixed[:, steps]) * count
            better = np.zeros(shape, bool)
            better[:, steps] = wins = gain > best.gain[:, steps]
            best.mode[better], best.gain[better] = mode, gain[wins]
            best.load[better] = FINE_LOADS[values.argmax(axis=-1)][wins]
    return best._replace(proven=proven)


def _worth_of_running(model: DeviceModel, worth: dict[str, Array], role: str) -> Array:
    """Return what the starts and stops of its own step and the next make of a running machine."""
    zeros = np.zeros(model.horizon.shape)
    change = sum((rise * worth.get(f"switching {role} {rise}", zeros) for rise in (1, -1)), zeros)
    return np.asarray(model.chronology.after(change, 0) - change)


def _peak(values: Array) -> Array:
    """Return the highest of sampled values, allowing for a parabola's top between the samples."""
    middle = np.clip(values.argmax(axis=-1, keepdims=True), 1, values.shape[-1] - 2)
    left, here, right = (np.take_along_axis(values, middle + i, -1)[..., 0] for i in (-1, 0, 1))
    slope, bend = (right - left) / 2, 2 * here - left - right
    place = np.clip(np.divide(slope, bend, out=np.zeros_like(bend), where=bend > 0), -1, 1)
    return np.maximum(values.max(axis=-1), here + slope * place - bend * place**2 / 2)
