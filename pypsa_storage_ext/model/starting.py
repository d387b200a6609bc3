"""Where each device starts: as its parameters say, as the tables do, or where it was left."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pypsa

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.model.device import DeviceModel
from pypsa_storage_ext.model.scheme import SchemeModel
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.physics.band import Course, own_band, starts_outside, with_band
from pypsa_storage_ext.physics.chronology import Chronology, Start


def set_start(model: DeviceModel, carried: Start | None, levels: Array | None) -> None:
    """Give a device its chronology, and a way back if it starts outside its band.

    Parameters
    ----------
    carried
        Where an earlier solve left it just before the first step.
    levels
        The MWh by scenario at which the tables start it, if they decide that.
    """
    chronology = replace(model.chronology, carried=carried)
    if isinstance(model, SchemeModel):
        _check_scheme(model, carried, levels)
        model.chronology = chronology
        return
    if levels is not None:
        choose = _as_in_pypsa if model.device.nameplate else _as_edited
        chronology = choose(model, chronology, levels)
    model.chronology = chronology
    if model.is_extendable:
        _check_inside(model)
    elif model.device.plant.capacity() > 0 and (starts := model.starts()):
        others = chronology.carried.others if chronology.carried else None
        _find_way_back(
            model, Course(starts, model.horizon.hours, model.inflow, model.series, others)
        )


def _check_scheme(model: DeviceModel, carried: Start | None, levels: Array | None) -> None:
    place = f"asset {model.device.asset!r} is a scheme of stores, so"
    if model.device.plant.cyclic and (carried or model.chronology.goes_on):
        raise InputError(f"{place} cannot be cyclic in windows; give its level_initial")
    if levels is not None and not _is_as_left(model, carried, levels):
        raise InputError(f"{place} an e_initial cannot start it; give each store its level_initial")


def _check_inside(model: DeviceModel) -> None:
    """The pace of a way back follows from the sizes, so those must be known."""
    curves, plant = model.curves, model.device.plant
    if starts_outside(curves, model.series):
        low, high = np.array(curves.widest(model.series)) / curves.capacity
        raise InputError(
            f"asset {model.device.asset!r}: level_initial of {plant.level_initial:g} lies outside "
            f"its band of {low:g} to {high:g}, which only a plant of fixed sizes may start from"
        )


def _is_as_left(model: DeviceModel, carried: Start | None, levels: Array) -> bool:
    near = 1e-6 * model.curves.scale
    return carried is not None and np.allclose(carried.level, levels, atol=near)


def _as_in_pypsa(model: DeviceModel, chronology: Chronology, levels: Array) -> Chronology:
    """A converted plant goes on from an earlier solve only if its initial level says so."""
    carried, first = chronology.carried, model.spans[0]
    goes_on = carried and first.start == 0 and _is_as_left(model, carried, levels)
    carried = replace(carried, span=first, level=levels) if carried and goes_on else None
    # What the store cannot hold of its initial level arrives in the first step.
    most = np.inf if model.is_extendable else model.curves.high
    initial = None if model.device.plant.cyclic else np.minimum(levels, most)
    return replace(chronology, carried=carried, initial=initial)


def _as_edited(model: DeviceModel, chronology: Chronology, levels: Array) -> Chronology:
    """Obey an edited ``e_initial``, unless it is where the last solve left the plant."""
    device = model.device
    if _is_as_left(model, chronology.carried, levels):
        return chronology
    place = f"asset {device.asset!r}: e_initial of Store {device.parts['level']!r}"
    if device.plant.cyclic:
        raise InputError(f"{place} has no effect, since the plant is cyclic")
    most = np.inf if model.labels.nominal["level"] >= 0 else model.curves.capacity
    if not ((levels >= -1e-6) & (levels <= most + 1e-6)).all():
        raise InputError(f"{place} must lie between 0 and {most:g} MWh")
    return replace(chronology, carried=None, initial=levels)


def _find_way_back(model: DeviceModel, course: Course) -> None:
    curves, plant = model.curves, model.device.plant
    allowed = model.limits.on(plant, model.horizon.shape, trading=True)

    def band(course: Course) -> tuple[Array, Array]:
        low, high = own_band(curves, allowed, course)
        others = with_band(curves, allowed, course, eased=not model.device.nameplate)
        return np.maximum(low, others.floor), np.minimum(high, others.ceiling)

    eased, usual = band(course), band(course._replace(starts=[]))
    floor, ceiling = (np.where(a != b, a, np.nan) for a, b in zip(eased, usual, strict=True))
    for start in course.starts:  # A plant that one step brings back is still outside before it.
        t = start.span.start
        for side, own, limit in ((1, floor, eased[0]), (-1, ceiling, eased[1])):
            outside = side * (limit[:, t] - start.level) > 1e-6 * curves.capacity
            own[:, t] = np.where(outside, limit[:, t], own[:, t])
    model.chronology = model.chronology.within(eased[1], plant, curves.capacity)
    if not np.isnan([floor, ceiling]).all():
        model.way_back = floor, ceiling


def ease_store_limits(n: pypsa.Network, models: Sequence[DeviceModel]) -> None:
    """Drop PyPSA's limits on the level in the steps in which a way back stands in for them."""
    for model in (each for each in models if each.way_back and not each.device.nameplate):
        for side, limit in zip(("lower", "upper"), model.way_back or (), strict=True):
            rows = n.model.constraints[f"Store-fix-e-{side}"]
            labels = internals.labels(n, rows, [model.device.parts["level"]])[0]
            internals.drop_labels(n.model, rows.name, labels[~np.isnan(limit)])
