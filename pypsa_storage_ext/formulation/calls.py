"""The rows for reserves that are called both ways within a step; see `physics.calls`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.formulation.rows import Sheet, Term
from pypsa_storage_ext.physics.calls import least_loss, swing_at, within_zone

if TYPE_CHECKING:
    from pypsa_storage_ext.formulation.device import DeviceModel

FREE = -1


class Turns(NamedTuple):
    """How a device's calls are drawn, by scenario and step.

    Attributes
    ----------
    feeding
        How many of a step's three parts feed the grid, or `FREE` in the relaxation.
    loss, cost
        The MWh and EUR that the bends of the curves add to each MWh that is called.
    """

    feeding: Any = FREE
    loss: Any = 0.0
    cost: Any = 0.0


def turns_near(model: DeviceModel, power: Array, held: dict[str, Array], where: Array) -> Turns:
    """Draw the calls around a mean `power`, and hold their directions in the steps `where`."""
    calls, curves = model.calls, model.curves
    if calls is None:
        return Turns()
    lean = 1e-7 * curves.rating * curves.direction[model.setting.slots.held_mode]
    state, hours = model.setting.state, model.horizon.hours
    powers = within_zone(curves, state, hours, power, held, calls)
    feeding = np.where(where, (powers + lean > 0).sum(axis=0), FREE)
    true = swing_at(curves, state, hours, powers, calls)
    on_links = sum(model.reference.curves.running_cost(side) for side in (1, -1))
    volume = sum(rate * held[name] for name, rate in calls.volume.items())
    loss, cost = (
        np.divide(each, volume, out=np.zeros(power.shape), where=volume > 1e-4 * curves.rating)
        for each in (
            true.loss - least_loss(curves) * true.both_ways,
            true.cost - on_links * true.both_ways,
        )
    )
    return Turns(feeding, loss * (not model.traits.linear), cost * model.traits.other_costs)


def lost(model: DeviceModel) -> list[Term]:
    """Return the MW that calls take from the store, beyond those of the mean power."""
    if model.calls is None:
        return []
    bends = _called(model, model.setting.turns.loss)
    return [(least_loss(model.curves), model.labels.both_ways), *bends]


def spent(model: DeviceModel) -> list[Term]:
    """Return minus the EUR an hour that calls add, beyond the Links' marginal costs."""
    return _called(model, -model.setting.turns.cost) if model.calls else []


def _called(model: DeviceModel, factor: Any) -> list[Term]:
    assert model.calls is not None
    return [(factor * rate, model.labels.held[name]) for name, rate in model.calls.volume.items()]


def write(rows: Sheet, model: DeviceModel) -> None:
    """Count what is fed in during the calls, whatever is drawn between them.

    discharge >= sum of time[k] * power[k], over the first 0, 1, 2 or 3 parts k of the step

    The largest of these sums is the true one. A held step keeps to the sum that it had.
    """
    calls, labels = model.calls, model.labels
    if calls is None:
        return
    where, feeding = labels.both_ways >= 0, model.setting.turns.feeding
    rows.add("most_both_ways", where, [(1, labels.both_ways), *_called(model, -1)], "<=")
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
