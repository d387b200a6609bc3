"""A network's assets and StorageUnits, as tables for the simulation."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pypsa

from pypsa_storage_ext.api.concept import overrides
from pypsa_storage_ext.api.own_rules import own_obstacle
from pypsa_storage_ext.api.parameters import declared_states
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.api.scheme import Scheme
from pypsa_storage_ext.errors import InputError, StorageWarning
from pypsa_storage_ext.network import internals, readings, results
from pypsa_storage_ext.physics.design import Design, can_work
from pypsa_storage_ext.physics.devices import Device
from pypsa_storage_ext.physics.limits import Limits
from pypsa_storage_ext.physics.tables import SAMPLED, Tables, coarsened, most_kinds, tabulate


class Store(NamedTuple):
    """One store in one scenario, as `kernels.dispatch` takes it; `name` is its asset's."""

    name: str
    tables: Tables
    start: float
    by_step: Array

    @property
    def power(self) -> float:
        """The most MW that it feeds in."""
        return float(np.fmax.reduce(self.tables.power, axis=None, initial=0))

    @property
    def duration(self) -> float:
        """The hours for which it can do so."""
        return (self.tables.high - self.tables.low) / max(self.power, 1e-9)


def plants(n: pypsa.Network, devices: Sequence[Device], hours: Array) -> Iterator[list[Store]]:
    """Yield each device that is built, by scenario."""
    if not devices:
        return
    snapshots, shape = n.snapshots, (len(internals.scenario_names(n)), len(hours))
    parts = zip(
        devices,
        readings.read_inflow(n, devices, snapshots),
        readings.read_limits(n, devices, snapshots),
        readings.read_series(n, devices, snapshots),
        results.edited_starts(n, devices),
        strict=True,
    )
    for device, inflow, limits, series, initial in parts:
        fixed = results.fixed_sizes(n, device)
        if not (fixed or device.solved_sizes) and any(x.extendable for x in device.plant.sizes()):
            raise InputError(f"asset {device.asset!r} has no sizes yet; call n.optimize() first")
        if not can_work(plant := device.built.resized(fixed or {})):
            continue
        curves = Design(plant).curves
        _check(device, binds=curves.automaton.binds)
        allowed = replace(limits, set_point=Limits().set_point).on(plant, shape)
        starts = plant.level_initial * curves.capacity if initial is None else initial
        stores = []
        for s, start in enumerate(np.broadcast_to(starts, shape[0])):
            like = {key: values[s] for key, values in series.items()}
            low, high = curves.limits(curves.state(0 * hours + curves.low, like))
            low, high = np.maximum(low, allowed.floor[s]), np.minimum(high, allowed.ceiling[s])
            start = float(high[0] if plant.cyclic else start)
            like = like and coarsened(like, most_kinds(curves, SAMPLED))
            rows = hours, inflow[s], -allowed.least[s], allowed.most[s], low, high
            by_step = np.array(np.broadcast_arrays(*rows, device.shared_connection), float)
            tables = tabulate(curves, hours, SAMPLED if like else 257, like, start=start)
            stores.append(Store(device.asset, tables, start, by_step))
        yield stores


def _check(device: Device, *, binds: bool) -> None:
    if isinstance(device.plant, Scheme):
        raise InputError(
            f"asset {device.asset!r} is a scheme of stores, which the capacity credit cannot follow"
        )
    if (states := list(declared_states(type(device.plant)))) or binds:
        what = f"its further state {states[0]!r}" if states else "its rules of commitment"
        raise InputError(
            f"asset {device.asset!r}: the capacity credit follows a plant's level alone, and "
            f"would miss {what}"
        )
    if overrides(device.plant, "constrain") and (obstacle := own_obstacle(device.plant)):
        message = f"the capacity credit of {device.name!r} rests on its curves alone: {obstacle}"
        warnings.warn(message, StorageWarning, stacklevel=2)


def storage_unit(n: pypsa.Network, name: str, power: Array, hours: Array) -> list[Store]:
    """Return a StorageUnit of constant efficiency by scenario; `power` is its MW in each."""

    def read(key: str) -> Array:
        return np.asarray(internals.series(n, "StorageUnit", key, [name], n.snapshots)[0])

    cyclic = internals.static(n, "StorageUnit")["cyclic_state_of_charge"][name]
    stores = []
    for s, mw in enumerate(power):
        keys = ("efficiency_store", "efficiency_dispatch", "standing_loss")
        kinds, kind = np.unique([hours, *(read(x)[s] for x in keys)], axis=1, return_inverse=True)
        (span, into, out_of, loss), energy = kinds, mw * read("max_hours")[s, 0]
        drawn, given = -mw * read("p_min_pu")[s], mw * read("p_max_pu")[s]
        ends = np.array([[0, -drawn.max()], [0, given.max()]]) + 0 * span[:, None, None, None]
        factors = np.stack([into, 1 / np.maximum(out_of, 1e-9)], axis=1)[:, None, :, None]
        drift = np.outer(((1 - loss) ** span - 1) / span, [0, energy])
        tables = Tables(
            ends, -ends * factors, 0 * ends, drift, np.array([-1, 1]), kind.ravel(), 0.0, energy
        )
        rows = np.broadcast_arrays(hours, read("inflow")[s], drawn, given, 0, energy, np.inf)
        start = energy if cyclic else read("state_of_charge_initial")[s, 0]
        stores.append(Store(name, tables, float(start), np.array(rows, float)))
    return stores
