"""The native components that stand for one device: their names and their attributes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pypsa

from pypsa_storage_ext.api.concept import Concept
from pypsa_storage_ext.api.finance import life_of
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.api.scheme import port_parameter
from pypsa_storage_ext.errors import InputError, unknown
from pypsa_storage_ext.network import booking, internals
from pypsa_storage_ext.network.assets import component_of
from pypsa_storage_ext.network.derived import WRITTEN, derived, first_year_of, years_of
from pypsa_storage_ext.network.tags import TAG, make_tag, tags
from pypsa_storage_ext.physics.design import DIRECTIONS, Design, is_built, rated_roles, split_role
from pypsa_storage_ext.physics.devices import Device, ledger_name
from pypsa_storage_ext.physics.ports import check_ports, port_links, port_of, port_roles

GUARD = {"sign": 0.0, "p_max_pu": 0.0, "e_sum_min": 1.0}
"""A Generator that touches no balance, and makes plain PyPSA report the network infeasible."""

INFLOW = "storage_inflow"
"""The Stores' series of MW that reach them from outside."""

_SUFFIXES = {
    "bus": " store",
    "level": "",
    "charge": " charger",
    "discharge": " discharger",
    "loss": " losses",
    "ledger": " costs",
}

Part = tuple[str, str]
"""A device's key and a role."""


@dataclass
class Placement:
    """One asset, as it is to be put into a network.

    Attributes
    ----------
    inflow
        In the concept's own unit, if it has any.
    series
        The parameters that vary, by device and name.
    edits
        By part, attributes to set on top; an array is a series by scenario and snapshot.
    notes
        Further entries for the tag of each Store.
    own_bus
        The name of its own bus, if not the usual one.
    """

    name: str
    concept: Concept
    bus: Any
    inflow: Any = None
    series: Mapping[tuple[str, str], Array] = field(default_factory=dict)
    active: bool = True
    carrier: str | None = None
    edits: dict[Part, dict[str, Any]] = field(default_factory=dict)
    notes: dict[str, Any] = field(default_factory=dict)
    own_bus: str | None = None


def part_names(device: str, further: Iterable[str] = ()) -> dict[str, str]:
    """Return the names that a device's components are given, by role, with `further` ones."""
    names = {role: device + suffix for role, suffix in _SUFFIXES.items()}
    for role in further:
        kind, bus = split_role(role)
        names[role] = f"{names[kind]} at {bus}" if bus else f"{device} {port_of(role)} port"
    return names | {"ledger": ledger_name(device)}


class Describer:
    """Describes devices for one network, whose tables it reads only once."""

    def __init__(self, n: pypsa.Network) -> None:
        buses = internals.static(n, "Bus")
        # Spatial clustering compares the country within a cluster, so it must be filled in.
        self._places = buses.filter(["x", "y", "country", "location"]).to_dict("index")
        self._owners, self._years, self._first_year = tags(n, "Bus"), years_of(n), first_year_of(n)

    def devices(self, placement: Placement) -> list[Device]:
        """Return an asset's devices at their buses, or say which bus is wrong."""
        name, plants, bus = placement.name, placement.concept.devices(), placement.bus
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"an asset needs a name, not {name!r}")
        if isinstance(bus, Mapping) and set(bus) != set(plants):
            wanted = f"give one bus, or one for each of {list(plants)}"
            if "" in plants:
                wanted = f"it has one store, so bus must name one bus, not {dict(bus)}"
            raise InputError(f"asset {name!r}: {wanted}")
        devices = []
        for key, plant in plants.items():
            device = Device(
                name, key, plant, self._bus(name, bus[key] if isinstance(bus, Mapping) else bus)
            )
            check_ports(device.name, plant, device.ports)
            for port, there in device.ports.items():
                self._bus(name, there, f"{port_parameter(plant, port)}: ")
            device.parts = part_names(device.name, port_roles(plant))
            device.parts["bus"] = placement.own_bus or device.parts["bus"]
            devices.append(device)
        return devices

    def _bus(self, asset: str, bus: Any, what: str = "") -> str:
        return _checked_bus(asset, bus, self._places, self._owners, what)

    def rows(self, placement: Placement, device: Device) -> dict[str, dict[str, Any]]:
        """Return the attributes of a device's components by role, without any edits."""
        plant, inner, grid = device.plant, device.parts["bus"], device.bus
        design, concept = Design(plant), placement.concept
        rows: dict[str, dict[str, Any]] = {
            "bus": {"unit": "MWh", **self._places[grid]},
            "level": {"bus": inner, "e_initial_per_period": True},
            "charge": {"bus0": grid, "bus1": inner, "efficiency": 1.0},
            "discharge": {"bus0": inner, "bus1": grid, "efficiency": 1.0},
            "loss": {"bus0": inner, "bus1": grid, "efficiency": 0.0, "marginal_cost": 0.0},
            "ledger": {"bus": inner, "marginal_cost": 1.0, **GUARD},
        }
        for port, bus in device.ports.items():
            for role, sign in port_links(plant, port).items():
                first, second = (inner, bus)[::sign]
                carried = float(design.curves.ports[port])
                rows[role] = rows["loss"] | {"bus0": first, "bus1": second, "efficiency": carried}
        for role, direction in DIRECTIONS.items():
            rows[role]["marginal_cost"] = design.curves.running_cost(direction)
        rates = booking.rates(design)
        written = derived(design, rates, self._years, self._first_year, active=placement.active)
        for role, rate in rates.items():
            nominal = internals.NOMINAL[component_of(role)]
            rows[role] |= {nominal + key: value for key, value in _capacity(design, role).items()}
            rows[role] |= written[role] | {
                "overnight_cost": rate.overnight if rate.overnight else np.nan,
                "discount_rate": plant.discount_rate if rate.overnight else np.nan,
                "lifetime": float(life_of(plant)),
                "active": placement.active,
            }
        for role, row in rows.items():
            content: dict[str, Any] = {"asset": device.asset, "device": device.key, "role": role}
            content |= {WRITTEN: written[role]} if role in written else {}
            if role == "level":
                content |= placement.notes | {
                    "concept": concept.concept,
                    "plugin": type(concept).__module__.split(".")[0],
                    "parameters": concept.model_dump(mode="json"),
                    "series": [name for key, name in placement.series if key == device.key],
                    "carrier": placement.carrier,
                    "inflow": placement.inflow is not None
                    or INFLOW in placement.edits.get((device.key, role), {}),
                }
            row |= {"carrier": _carrier(placement, design, role), TAG: make_tag(**content)}
        return rows


def check_bus(n: pypsa.Network, asset: str, bus: Any, what: str = "") -> str:
    """Return the name of a bus of the grid, or say why it is none for an `asset`, or for `what`."""
    return _checked_bus(asset, bus, internals.static(n, "Bus").index, tags(n, "Bus"), what)


def _checked_bus(asset: str, bus: Any, known: Any, owners: Mapping[str, Any], what: str) -> str:
    place = f"asset {asset!r}: " * bool(asset) + what
    if not isinstance(bus, str | int) or str(bus) not in known:
        raise InputError(place + unknown("bus", bus, known))
    if owner := owners.get(str(bus)):
        raise InputError(f"{place}bus {bus!r} belongs to the asset {owner['asset']!r}")
    return str(bus)


def bearer(design: Design) -> str:
    """Return the role of the Link whose capacity counts as the plant's."""
    return "discharge" if design.curves.most_power(1) else "charge"


def _carrier(placement: Placement, design: Design, role: str) -> str:
    """A carrier that the user names goes on one part alone, so that the plant counts once."""
    role = split_role(role)[0]
    suffix = _SUFFIXES.get(role, f" {port_of(role)}")
    if not placement.carrier:
        return placement.concept.concept + ("" if role == "bus" else suffix)
    return placement.carrier + ("" if role == bearer(design) else suffix or _SUFFIXES["bus"])


def _capacity(design: Design, role: str) -> dict[str, Any]:
    """Return the suffixes of ``p_nom`` or ``e_nom`` with their values."""
    fixed = {"": 0.0, "_extendable": False, "_min": 0.0, "_max": np.inf}
    if role not in (*rated_roles(design.plant), "ledger"):
        return fixed
    if booking.is_extendable(design, role):
        lowest = -np.inf if role == "ledger" and design.searched else 0.0
        return fixed | {"_extendable": True, "_min": lowest}
    least = {name: size.low for name, size in design.sizes.items()}
    if role != "ledger":
        return fixed | {"": design.nominal(role, least)}
    return fixed | {"": float(is_built(design.plant))}
