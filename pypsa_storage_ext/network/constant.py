"""A converted plant back at constant efficiency, in a network that needs no extension."""

from __future__ import annotations

import math
from collections.abc import Callable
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
from pypsa_storage_ext.physics.curves import IDLE
from pypsa_storage_ext.physics.design import DIRECTIONS, yearly_total
from pypsa_storage_ext.physics.devices import Device
from pypsa_storage_ext.physics.operation import Dispatch, Horizon, Start

_OF_THE_INPUT = {
    **dict.fromkeys(["p_nom", "p_nom_min", "p_nom_max", "p_nom_mod", "p_nom_set", "p_set"], -1),
    **dict.fromkeys(["capital_cost", "overnight_cost", "fom_cost", "marginal_cost"], 1),
    "marginal_cost_quadratic": 2,
    "efficiency": 1,
}
"""The power by which each attribute of a discharger follows its efficiency, for the same output."""


def hold_constant(n: pypsa.Network, twin: Twin) -> Device:
    """Give a converted plant's components what its parameters add to them; return it as it is then.

    They stay untouched where the plant was given nothing that PyPSA can express.
    """
    device, design = twin.device, twin.design
    assert device.nameplate is not None
    plate, per = device.nameplate, dict(device.nameplate.per_capacity)

    def change(role: str, key: str, how: Callable[[Array], Array]) -> None:
        component, name = part_of(device, role)
        old = internals.series(n, component, key, [name], n.snapshots)[0]
        if np.allclose(new := how(old), old, rtol=1e-9, atol=0, equal_nan=True):
            return
        if key in n.c[component].dynamic:
            series = name in n.c[component].dynamic[key].columns.get_level_values(-1)
            if series or np.ptp(new):
                return internals.set_series(n, component, key, {name: new}, n.snapshots)
        internals.set_static(n, component, key, {name: float(new.flat[0])})

    is_unit, found = plate.component == "StorageUnit", {}
    for role, key in zip(DIRECTIONS, ("efficiency_store", "efficiency_dispatch"), strict=True):
        ratio = twin.efficiency[role] / getattr(plate, key) if per[role] else 1
        if not math.isclose(ratio, 1, rel_tol=1e-5):
            found[key] = twin.efficiency[role]
            follows = {key if is_unit else "efficiency": 1}
            for attribute, power in (
                follows if is_unit or role == "charge" else _OF_THE_INPUT
            ).items():
                change(role, attribute, lambda old, factor=ratio**power: old * factor)  # type: ignore[misc]
            per[role] *= ratio if role == "discharge" and not is_unit else 1
    plate = replace(plate, per_capacity=per, standing_loss=twin.standing_loss, **found)  # type: ignore[arg-type]
    further = twin.standing_loss - device.nameplate.standing_loss
    change("level", "standing_loss", lambda old: old + round(further, 10))
    for name, cost in design.costs(yearly_total)[1].items():
        for role in twin.roles_of(name)[-1:]:
            rate = cost / design.rating(role) * per[role] * years_of(n)
            change(role, "fom_cost", lambda old, rate=rate: old + rate)  # type: ignore[misc]
    for role, sign in (each for each in DIRECTIONS.items() if per[each[0]]):
        gain = plate.efficiency_dispatch if (role, is_unit) == ("discharge", False) else 1
        if not (is_unit and role == "charge"):
            rate = design.curves.running_cost(sign) * gain
            change(role, "marginal_cost", lambda old, rate=rate: old + rate)  # type: ignore[misc]
        component, name = part_of(device, role)
        if capacity := internals.static(n, component)[NOMINAL[component]][name] * gain:
            most = connection_of(device.plant) / capacity
            key = "p_min_pu" if is_unit and role == "charge" else "p_max_pu"
            change(role, key, lambda old, most=most: old.clip(-most, most))  # type: ignore[misc]
    return replace(device, nameplate=plate)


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
    starts = [
        Start(span, np.minimum(level[:, span.stop - 1] if cyclic else initial[:, 0], most))
        for span in device.spans(list(periods))
        for cyclic, initial in [(device.plant.cyclic, read("level", "e_initial"))]
    ]
    cost, spill = read_costs(n, [device], snapshots)[0], read("level", SPILL)
    mode, inflow = np.full(horizon.shape, IDLE), read("level", INFLOW)
    dispatch = Dispatch(starts, fed - drawn, level, cost, mode, spill, inflow)
    kept = (1 - plate.standing_loss) ** hours * dispatch.level_before
    stored = plate.efficiency_store * drawn - fed / plate.efficiency_dispatch
    rest = (level - kept) / hours - stored + spill
    dispatch.inflow = np.where(np.abs(rest - inflow) > 1e-7 * most, rest, inflow)
    return dispatch
