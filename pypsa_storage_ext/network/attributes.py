"""Which attributes of an asset's components users may edit; all others are refused."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_storage_ext.api.scheme import ports_of
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.assets import COMPONENTS, component_of
from pypsa_storage_ext.network.parts import GUARD
from pypsa_storage_ext.physics.design import rated_roles, split_role
from pypsa_storage_ext.physics.devices import Device
from pypsa_storage_ext.physics.ports import port_role, port_roles

DESCRIPTIVE = {"name", "type", "carrier", "length", "terrain_factor", "control", "weight", "q_set"}
"""These play no part in PyPSA's optimisation either."""

_PRESENCE = "active|build_year|lifetime|bus\\d*|p_set|marginal_cost"
_CAPACITY = "[ep]_nom.*|capital_cost|overnight_cost|discount_rate|fom_cost"
_PORTS = "(efficiency|delay|cyclic_delay)\\d+"
_MACHINES = (
    f"{_PRESENCE}|{_CAPACITY}|{_PORTS}|p_m.._pu|marginal_cost_quadratic|ramp_limit_(up|down)|p_init"
)
OBEYED = {
    "level": f"{_PRESENCE}|{_CAPACITY}|e_m.._pu|e_initial|e_set|marginal_cost_(quadratic|storage)",
    "charge": _MACHINES,
    "discharge": _MACHINES,
    "loss": f"{_PRESENCE}|{_PORTS}|p_max_pu",
    "ledger": f"{_PRESENCE}|(?!p_nom_(mod|set))({_CAPACITY})",
}
"""By role, a pattern of the attributes that bind the solve as they would any component."""

_WHY = "since the plant's parameters decide this; change those with n.storage.update"
_NOT_THE_DEFAULT: dict[str, dict[str, Any]] = {
    "level": {"e_initial_per_period": True},
    "loss": {"efficiency": 0},
    "ledger": GUARD,
}


def check_attributes(n: pypsa.Network, devices: Sequence[Device]) -> None:
    """Refuse every edit that the physics would ignore or contradict."""
    _check_presence(n, devices)
    ports = {
        port_role(port): energy for each in devices for port, energy in ports_of(each.plant).items()
    }
    rated = {x: OBEYED[split_role(x)[0]] for each in devices for x in rated_roles(each.plant)}
    for role, obeyed in (OBEYED | rated | dict.fromkeys(ports, f"{_PRESENCE}|{_PORTS}")).items():
        c = n.c[component_of(role)]
        owners = {each.parts[role]: each for each in devices if role in each.parts}
        table = c.static[c.static.index.get_level_values(-1).isin(list(owners))]
        inputs = c.defaults["default"][c.defaults["status"].str.startswith("Input")].to_dict()
        inputs |= {"efficiency": float(ports[role])} if role in ports else {}
        for attribute, value in (inputs | _NOT_THE_DEFAULT.get(role, {})).items():
            if attribute in DESCRIPTIVE or re.fullmatch(obeyed, attribute):
                continue
            if attribute == "e_sum_min":  # The guard is off while its asset is.
                value = np.where(table["active"], value, table[attribute])
            found = [(table.index, table[attribute].to_numpy()[None])]
            if (series := c.dynamic.get(attribute)) is not None and len(series.columns):
                series = series.loc[:, series.columns.get_level_values(-1).isin(list(owners))]
                found.append((series.columns, series.to_numpy()))
            for names, values in found:
                if (edited := (pd.notna(values) & (values != value)).any(axis=0)).any():
                    device = owners[names.get_level_values(-1)[edited.argmax()]]
                    usual = np.broadcast_to(value, edited.shape)[edited.argmax()]
                    raise _refusal(device, role, attribute, f"must stay {usual}, {_WHY}")
    _check_ranges(n, devices)


def _check_presence(n: pypsa.Network, devices: Sequence[Device]) -> None:
    """An asset runs with all of its components or with none."""
    active = {component: internals.active(n, component) for component in internals.NOMINAL}
    present = np.array(
        [
            active[COMPONENTS[role]].loc[[each.parts[role] for each in devices]].to_numpy(bool)
            for role in OBEYED
        ]
    )
    assets = np.array([device.asset for device in devices])
    by_device = internals.has_periods(n)  # Devices may differ in their lives.
    for index, device in enumerate(devices):
        own = present[:, [index] if by_device else assets == device.asset]
        ports = active["Link"].loc[[device.parts[role] for role in port_roles(device.plant)]]
        if (own != own[:1, :1]).any() or (ports.to_numpy(bool) != own[0, 0]).any():
            parts = (each for each in devices if each.asset == device.asset)
            names = ", ".join(
                f"{component_of(role)} {name!r}"
                for each in parts
                for role, name in each.parts.items()
                if role != "bus"
            )
            what = "active, build_year and lifetime" if by_device else "active"
            raise InputError(
                f"asset {device.asset!r}: only some of its components are active; set {what} "
                f"alike on {names}, or use n.storage.update({device.asset!r}, active=False)"
            )


def _check_ranges(n: pypsa.Network, devices: Sequence[Device]) -> None:
    def read(role: str, attribute: str) -> Any:
        names = [each.parts[role] for each in devices]
        return internals.series(n, COMPONENTS[role], attribute, names, n.snapshots)

    # An outage may be set on all of an asset's Links alike.
    running = np.maximum(read("charge", "p_max_pu"), read("discharge", "p_max_pu"))
    faults = [
        ("level", "e_min_pu", read("level", "e_min_pu") < 0, "must not lie below 0"),
        ("level", "e_max_pu", read("level", "e_max_pu") > 1, "must not lie above 1"),
        (
            "loss",
            "p_max_pu",
            read("loss", "p_max_pu") < np.minimum(running, 1),
            "cannot limit the losses; limit the charger and the discharger",
        ),
    ]
    for role in ("level", "charge", "discharge", "ledger"):
        table = internals.static(n, COMPONENTS[role]).loc[[each.parts[role] for each in devices]]
        ignored = (table["capital_cost"] != 0) & table["overnight_cost"].notna()
        why = "has no effect in PyPSA beside the overnight_cost that the plant's parameters give"
        faults.append((role, "capital_cost", ignored.to_numpy()[:, None, None], why))
    for role, attribute, wrong, why in faults:
        if wrong.any():
            raise _refusal(devices[wrong.any(axis=(1, 2)).argmax()], role, attribute, why)


def _refusal(device: Device, role: str, attribute: str, why: str) -> InputError:
    return InputError(
        f"asset {device.asset!r}: {attribute} of {component_of(role)} {device.parts[role]!r} {why}"
    )
