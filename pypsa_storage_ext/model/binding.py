"""Tying each device to the variables and the energy balance that PyPSA has made for it.

An added asset's Store follows its curves alone. A converted plant keeps PyPSA's balance at
constant efficiencies, and that gains one term of either sign:

    level = what PyPSA makes of it - hours * further losses
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pypsa

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.model.device import DeviceModel, Labels
from pypsa_storage_ext.model.rows import Rows
from pypsa_storage_ext.model.terms import add_terms
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.assets import part_of
from pypsa_storage_ext.network.originals import NOMINAL
from pypsa_storage_ext.network.readings import read_part
from pypsa_storage_ext.physics.design import DIRECTIONS, Design, rated_roles
from pypsa_storage_ext.physics.devices import Device
from pypsa_storage_ext.physics.operation import Horizon
from pypsa_storage_ext.physics.ports import port_role, port_roles

_VARIABLES = {
    ("Store", False): {
        "level": ("level", "e"),
        "outflow": ("level", "p"),
        **{role: (role, "p") for role in (*DIRECTIONS, "loss")},
    },
    ("Store", True): {
        "level": ("level", "e"),
        "released": ("level", "p"),
        "charge": ("charge", "p"),
        "discharger": ("discharge", "p"),
    },
    ("StorageUnit", True): {
        "level": ("level", "state_of_charge"),
        "charge": ("charge", "p_store"),
        "discharge": ("discharge", "p_dispatch"),
        "spill": ("level", "spill"),
    },
}
"""By the component that holds the level and whether it is converted: PyPSA's role and variable."""


def native_labels(n: pypsa.Network, devices: Sequence[Device], horizon: Horizon) -> list[Labels]:
    """Return the labels that PyPSA has given to each device's components."""
    wanted: dict[str, list[tuple[int, str, str]]] = defaultdict(list)
    for index, device in enumerate(devices):
        own = _VARIABLES[device.component, device.nameplate is not None]
        ports = {role: (role, "p") for role in port_roles(device.plant)}
        for key, (role, variable) in (own | ports).items():
            component, name = part_of(device, role)
            wanted[f"{component}-{variable}"].append((index, key, name))
        for role in _sized_roles(device):
            component, name = part_of(device, role)
            wanted[f"{component}-{NOMINAL[component]}"].append((index, role, name))
    balances = internals.balance_labels(n, [device.bus for device in devices])
    found = [Labels({}, {}, balance) for balance in balances]
    for variable, entries in wanted.items():
        labels = internals.variable_labels(n, variable, [name for _, _, name in entries])
        for (index, key, _), each in zip(entries, labels, strict=True):
            if variable.endswith("_nom"):
                found[index].nominal[key] = int(each.max())
            else:
                found[index].native[key] = np.broadcast_to(each, horizon.shape)
    for device, own_labels in zip(devices, found, strict=True):
        for port, bus in device.ports.items():
            own_labels.port_balances[port] = internals.balance_labels(n, [bus])[0]
            own_labels.outlets[port] = []
    return found


def _sized_roles(device: Device) -> list[str]:
    """A StorageUnit has one capacity, to which each of the plant's sizes is tied once."""
    if device.component == "Store":
        return [role for role in rated_roles(device.plant) if role in device.parts]
    design = Design(device.plant)
    pumps = design.size_of("charge")
    own_pumps = pumps and pumps.extendable and pumps != design.size_of("discharge")
    return ["discharge", "charge"] if own_pumps else ["discharge"]


def complete(n: pypsa.Network, models: Sequence[DeviceModel]) -> None:
    """Give converted plants the variables that PyPSA lacks: further losses, and MW at the grid."""
    rows, converted = Rows(n.model), [each for each in models if each.device.nameplate]
    masks = [model.active for model in converted]
    for model, labels in zip(converted, rows.columns("loss", masks, lower=-np.inf), strict=True):
        model.labels.native["loss"] = labels
    if not (stores := [each for each in converted if each.device.component == "Store"]):
        return
    devices, snapshots = [each.device for each in stores], stores[0].horizon.snapshots
    gains = read_part(n, devices, "discharge", "efficiency", snapshots)
    fed = rows.columns("fed", [model.active for model in stores])
    lacking = [model.active & (model.labels.native["charge"] < 0) for model in stores]
    idle = rows.columns("no_charger", lacking, 0)
    for model, gain, own, nothing in zip(stores, gains, fed, idle, strict=True):
        native = model.labels.native
        native |= {"discharge": own, "charge": np.maximum(native["charge"], nothing)}
        rows.add("fed", model.active, [(1, own), (-gain, native["discharger"])], "=")
        model.labels.gain = gain
    rows.commit()


def take_over(n: pypsa.Network, models: Sequence[DeviceModel], devices: Sequence[Device]) -> None:
    """Amend PyPSA's balances, and drop those of its limits that the devices' own stand in for."""
    added = [each for each in models if not each.device.nameplate]
    roles = {"loss", *(port_role(port) for device in devices for port in device.ports)}
    links = [each.parts[role] for each in devices for role in roles & each.parts.keys()]
    # Limits that the curves imply would only slow the solver and blur its duals.
    links += [
        model.device.parts[role]
        for model in added
        for role in DIRECTIONS
        for low, high in [model.limits.shares(role, trading=True)]
        if (model.series or not model.traits.level_matters)
        and (low == 0).all()
        and (high >= 1).all()
    ]
    limits = [f"Link-{kind}-p-{side}" for kind in ("fix", "ext") for side in ("lower", "upper")]
    internals.drop_rows(n, limits, links)
    if added:
        stores = [model.device.parts["level"] for model in added]
        internals.start_stores_from(n, stores, np.stack([each.labels.start for each in added]))
    for component in {each.device.component for each in models if each.device.nameplate}:
        own = [x for x in models if x.device.nameplate and x.device.component == component]
        _add_losses(n, component, own)


def _add_losses(n: pypsa.Network, component: str, models: list[DeviceModel]) -> None:
    """A cyclic plant that goes on from an earlier window starts there, and not at its own end."""
    horizon, devices = models[0].horizon, [model.device for model in models]
    balance = n.model.constraints[f"{component}-energy_balance"]
    rows = internals.labels(n, balance, [each.parts["level"] for each in devices])
    last, first = np.full((2, *rows.shape), -1)
    for i, model in enumerate(models):
        if model.carried and model.device.plant.cyclic:
            last[i, :, 0] = model.labels.native["level"][:, model.carried.span.stop - 1]
            first[i, :, 0] = model.labels.start[:, 0]
    kept: Array = 1 - read_part(n, devices, "level", "standing_loss", horizon.snapshots)
    losses = np.array([model.labels.native["loss"] for model in models])
    terms = [(-horizon.hours, losses), (-(kept**horizon.hours), last), (kept**horizon.hours, first)]
    add_terms(n.model, rows, terms)
