"""A converted plant back at constant efficiency, in a network that needs no extension."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import compress

import numpy as np
import pypsa

from pypsa_storage_ext.api.concept import connection_of
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.assets import part_of
from pypsa_storage_ext.network.derived import years_of
from pypsa_storage_ext.network.originals import NOMINAL
from pypsa_storage_ext.network.parts import INFLOW
from pypsa_storage_ext.network.readings import SPILL, read_costs, read_part
from pypsa_storage_ext.network.twin import Twin
from pypsa_storage_ext.physics.automaton import IDLE
from pypsa_storage_ext.physics.chronology import Start
from pypsa_storage_ext.physics.design import DIRECTIONS, yearly_total
from pypsa_storage_ext.physics.devices import Device, Nameplate
from pypsa_storage_ext.physics.operation import Dispatch, Horizon

_OF_THE_INPUT = {
    **dict.fromkeys(["p_nom", "p_nom_min", "p_nom_max", "p_nom_mod", "p_nom_set", "p_set"], -1),
    **dict.fromkeys(["capital_cost", "overnight_cost", "fom_cost", "marginal_cost"], 1),
    "marginal_cost_quadratic": 2,
}
"""The power by which each attribute of a discharger follows its efficiency, for the same output."""


def hold_constant(n: pypsa.Network, twin: Twin) -> Device:
    """Give a converted plant's components what its parameters add; return it as it then is.

    They stay untouched where the plant was given nothing that PyPSA can express.
    """
    device, design, edit = twin.device, twin.design, _Editor(n, twin.device)
    assert device.nameplate is not None
    plate, is_unit = device.nameplate, device.component == "StorageUnit"
    per, best = dict(plate.per_capacity), {}
    for role, key in zip(DIRECTIONS, ("efficiency_store", "efficiency_dispatch"), strict=True):
        best[role] = getattr(plate, key)
        if per[role] and not math.isclose(twin.efficiency[role], best[role], rel_tol=1e-5):
            ratio, best[role] = twin.efficiency[role] / best[role], twin.efficiency[role]
            edit(role, key if is_unit else "efficiency", factor=ratio)
            if role == "discharge" and not is_unit:
                per[role] *= ratio
                for attribute, power in _OF_THE_INPUT.items():
                    edit(role, attribute, factor=ratio**power)
    edit("level", "standing_loss", more=round(twin.standing_loss - plate.standing_loss, 10))
    for size, cost in design.costs(yearly_total)[1].items():
        for role in twin.roles_of(size)[-1:]:
            edit(role, "fom_cost", more=cost / design.rating(role) * per[role] * years_of(n))
    for role, sign in ((role, sign) for role, sign in DIRECTIONS.items() if per[role]):
        gain = best[role] if role == "discharge" and not is_unit else 1
        pumps = is_unit and role == "charge"  # A StorageUnit has no cost of charging.
        edit(role, "marginal_cost", more=design.curves.running_cost(sign) * gain * (not pumps))
        component, name = part_of(device, role)
        if capacity := internals.static(n, component)[NOMINAL[component]][name] * gain:
            most = connection_of(device.plant) / capacity
            edit(role, "p_min_pu" if pumps else "p_max_pu", most=most)
    losses = best["charge"], best["discharge"], twin.standing_loss
    plate = Nameplate(plate.component, *losses, per, plate.spans_periods)
    return replace(device, nameplate=plate)


class _Editor:
    """Changes attributes of one device's components, whether they are static or series."""

    def __init__(self, n: pypsa.Network, device: Device) -> None:
        self._n, self._device = n, device

    def __call__(
        self, role: str, key: str, factor: float = 1, more: float = 0, most: float = math.inf
    ) -> None:
        n, (component, name) = self._n, part_of(self._device, role)
        old = internals.series(n, component, key, [name], n.snapshots)[0]
        new = np.clip(old * factor + more, -most, most)
        if np.array_equal(new, old, equal_nan=True):
            return
        table = n.c[component].dynamic.get(key)
        if table is not None and (name in table.columns.get_level_values(-1) or np.ptp(new)):
            internals.set_series(n, component, key, {name: new}, n.snapshots)
        else:
            internals.set_static(n, component, key, {name: float(new.flat[0])})


def constant_dispatch(n: pypsa.Network, device: Device, horizon: Horizon) -> Dispatch:
    """Return the schedule that plain PyPSA has found for a StorageUnit, or a Store with Links."""
    plate, hours, snapshots = device.nameplate, horizon.hours, horizon.snapshots
    assert plate is not None

    def read(role: str, attribute: str) -> Array:
        return np.nan_to_num(read_part(n, [device], role, attribute, snapshots)[0])

    level, drawn, fed = read("level", "e"), read("charge", "p0"), read("discharge", "p0")
    periods = compress(
        horizon.spans, internals.active(n, plate.component).loc[device.parts["level"]]
    )
    most = device.plant.capacity() * device.plant.energy_per_level()
    initial, starts = read("level", "e_initial")[:, 0], []
    for span in device.spans(list(periods)):
        start = level[:, span.stop - 1] if device.plant.cyclic else initial
        starts.append(Start(span, np.minimum(start, most)))
    cost, spill = read_costs(n, [device], snapshots)[0], read("level", SPILL)
    mode, inflow = np.full(horizon.shape, IDLE), read("level", INFLOW)
    dispatch = Dispatch(starts, fed - drawn, level, cost, mode, spill, inflow)
    kept = (1 - plate.standing_loss) ** hours * dispatch.level_before
    stored = plate.efficiency_store * drawn - fed / plate.efficiency_dispatch
    rest = (level - kept) / hours - stored + spill
    dispatch.inflow = np.where(np.abs(rest - inflow) > 1e-7 * most, rest, inflow)
    return dispatch
