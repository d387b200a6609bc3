"""Adding and removing the native components that stand for assets."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_storage_ext.api.concept import Concept
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.errors import InputError, unknown
from pypsa_storage_ext.network import booking, internals
from pypsa_storage_ext.network.assets import TAG, component_of, make_tag, owned, tags
from pypsa_storage_ext.network.derived import WRITTEN, derived, first_year_of, years_of
from pypsa_storage_ext.physics.design import DIRECTIONS, ROLES, Design, is_built
from pypsa_storage_ext.physics.devices import Device
from pypsa_storage_ext.physics.ports import check_ports, port_of, port_role

INFLOW = "storage_inflow"
"""The Stores' series of MW that reach them from outside."""

SERIES = "storage_series_"
"""The prefix of the Stores' series that hold parameters of the physics."""

CLOSED = "storage_closed"
"""The Links' series that is 1 where their ``p_max_pu`` stands for a closed market."""

GUARD = {"sign": 0.0, "p_max_pu": 0.0, "e_sum_min": 1.0}
"""A Generator that touches no balance, and makes plain PyPSA report the network infeasible."""
GUARD_NOTE = "(needs pypsa-storage-ext)"

_SUFFIXES = {
    "bus": " store",
    "level": "",
    "charge": " charger",
    "discharge": " discharger",
    "loss": " losses",
    "ledger": " costs",
}

Rows = dict[str, dict[str, dict[str, Any]]]
"""Attributes by component and name."""


def part_names(device: str, ports: Iterable[str] = ()) -> dict[str, str]:
    """Return the names that a device's components are given, by role."""
    names = {role: device + suffix for role, suffix in _SUFFIXES.items()}
    names |= {port_role(port): f"{device} {port} port" for port in ports}
    return names | {"ledger": f"{names['ledger']} {GUARD_NOTE}"}


def add_assets(
    n: pypsa.Network,
    concept: Concept,
    buses: Mapping[str, str | Mapping[str, str]],
    inflow: Any = None,
    *,
    overwrite: bool = False,
    active: bool = True,
    series: Mapping[tuple[str, str], Array] = MappingProxyType({}),
) -> None:
    """Add one asset of `concept` for each name in `buses`, or change nothing.

    `series` holds the parameters that vary, by device and name.
    """
    present, varying = owned(n, "asset"), defaultdict[str, dict[str, Array]](dict)
    designs = {key: Design(plant) for key, plant in concept.devices().items()}
    rows: Rows = defaultdict(dict)
    inflows = {}
    for name, bus in buses.items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"an asset needs a name, not {name!r}")
        if name in present and not overwrite:
            raise InputError(f"asset {name!r} exists already; remove it or pass overwrite=True")
        for key, design in designs.items():
            device = Device(name, key, design.plant, _bus_for(n, name, key, bus, designs))
            check_ports(device.name, device.plant, device.ports)
            for port, there in device.ports.items():
                _bus_for(n, name, key, there, designs, f"{port}_bus: ")
            device.parts = part_names(device.name, device.ports)
            own = [each for owner, each in series if owner == key]
            for role, row in _describe(n, concept, device, design, own, active=active).items():
                rows[component_of(role)][device.parts[role]] = row
            for each in own:
                varying[SERIES + each][device.parts["level"]] = series[key, each]
            if inflow is not None:
                inflows[device.parts["level"]] = _inflow(n, device, design, inflow)
    replaced = [part for name in buses for part in present.get(name, [])]
    check_names_free(n, rows, {(component, name) for component, name, _ in replaced})
    remove_parts(n, replaced)
    add_rows(n, rows)
    for attribute, named in (varying | {INFLOW: inflows}).items():
        internals.set_series(n, "Store", attribute, named, n.snapshots)


def remove_owned(n: pypsa.Network, names: Sequence[str]) -> None:
    """Remove assets or reserve products by name, or change nothing."""
    present = owned(n, "reserve") | owned(n, "asset")
    for name in names:
        if name not in present:
            raise InputError(unknown("asset", name, present))
    remove_parts(n, [part for name in names for part in present[name]])


def remove_parts(n: pypsa.Network, parts: Sequence[tuple[str, str, Any]]) -> None:
    """Remove components, given as `owned` returns them."""
    for component in {part[0] for part in parts}:
        n.remove(component, [name for kind, name, _ in parts if kind == component])


def check_names_free(n: pypsa.Network, rows: Rows, replaced: set[tuple[str, str]]) -> None:
    """Refuse rows whose names belong to other components."""
    for component, named in rows.items():
        for name in internals.static(n, component).index.intersection(list(named)):
            if (component, name) not in replaced:
                raise InputError(f"the network has a {component} named {name!r} already")


def add_rows(n: pypsa.Network, rows: Rows) -> None:
    """Add components and their carriers, one call for each kind, since each call is slow."""
    carriers = {row["carrier"] for named in rows.values() for row in named.values()}
    with quietly("pypsa.network.transform"):
        if new := sorted(carriers.difference(internals.static(n, "Carrier").index)):
            n.add("Carrier", new)
        for component, named in rows.items():
            table = pd.DataFrame.from_dict(named, orient="index")
            n.add(component, list(named), **{key: list(table[key]) for key in table})


@contextmanager
def quietly(name: str) -> Iterator[None]:
    """Silence one of PyPSA's loggers, which remark on every name that PyPSA does not know."""
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def as_series(n: pypsa.Network, values: Any, place: str) -> Array:
    """Read a number, a Series, or a DataFrame with a column for each scenario."""
    scenarios = internals.scenario_names(n)
    if isinstance(values, pd.DataFrame):
        if missing := [name for name in scenarios if name not in values]:
            raise InputError(f"{place} has no column for the scenario {missing[0]!r}")
        values = values[scenarios].reindex(n.snapshots).to_numpy().T
    elif isinstance(values, pd.Series):
        values = values.reindex(n.snapshots)
    try:
        array = np.broadcast_to(np.asarray(values, dtype=float), (len(scenarios), len(n.snapshots)))
    except (TypeError, ValueError):
        raise InputError(f"{place} must be a number, or one for each snapshot") from None
    if (absent := ~np.isfinite(array).all(axis=0)).any():
        raise InputError(f"{place} has no value at {n.snapshots[absent.argmax()]}")
    return array


def _bus_for(
    n: pypsa.Network, asset: str, key: str, bus: Any, keys: Mapping[str, Any], what: str = ""
) -> str:
    if isinstance(bus, Mapping):
        if list(keys) == [""] != list(bus):
            raise InputError(
                f"asset {asset!r} has one store, so bus must name one bus, not {dict(bus)}"
            )
        if set(bus) != set(keys):
            raise InputError(f"asset {asset!r}: give one bus, or one for each of {list(keys)}")
        bus = bus[key]
    known = internals.static(n, "Bus").index
    if not isinstance(bus, str | int) or str(bus) not in known:
        raise InputError(f"asset {asset!r}: {what}{unknown('bus', bus, known)}")
    if owner := tags(n, "Bus").get(str(bus)):
        raise InputError(f"asset {asset!r}: bus {bus!r} belongs to the asset {owner['asset']!r}")
    return str(bus)


def _inflow(n: pypsa.Network, device: Device, design: Design, inflow: Any) -> Array:
    factor = device.plant.inflow_factor
    if factor is None:
        raise InputError(f"asset {device.asset!r}: this concept takes no series as inflow")
    if (store := design.size_of("level")) and store.extendable and store.low == 0:
        raise InputError(
            f"asset {device.asset!r}: an inflow needs a store even if nothing else is built; "
            f"give {store.name}_min"
        )
    return as_series(n, inflow, f"asset {device.asset!r}: inflow") * factor * design.curves.energy


def _describe(
    n: pypsa.Network,
    concept: Concept,
    device: Device,
    design: Design,
    series: list[str],
    *,
    active: bool,
) -> dict[str, dict[str, Any]]:
    """Return the attributes of a device's components, by role."""
    plant, inner, grid = device.plant, device.parts["bus"], device.bus
    place = internals.static(n, "Bus").loc[grid]
    curves = design.curves
    rows: dict[str, dict[str, Any]] = {
        "bus": {"x": place["x"], "y": place["y"], "unit": "MWh"},
        "level": {"bus": inner, "e_initial_per_period": True},
        "charge": {"bus0": grid, "bus1": inner, "efficiency": 1.0},
        "discharge": {"bus0": inner, "bus1": grid, "efficiency": 1.0},
        "loss": {"bus0": inner, "bus1": grid, "efficiency": 0.0, "marginal_cost": 0.0},
        "ledger": {"bus": inner, "marginal_cost": 1.0, **GUARD},
    }
    for port, is_energy in curves.ports.items():
        if port in device.ports:
            ends = {"bus0": device.ports[port], "bus1": inner, "efficiency": float(is_energy)}
            rows[port_role(port)] = rows["loss"] | ends
    for role, direction in DIRECTIONS.items():
        rows[role]["marginal_cost"] = curves.running_cost(direction)
    # Spatial clustering compares these within a cluster, so they must be filled in.
    rows["bus"] |= {key: place[key] for key in ("country",) if key in place}
    for role, rate in booking.rates(design).items():
        nominal = internals.NOMINAL[component_of(role)]
        rows[role] |= {nominal + key: value for key, value in _capacity(design, role).items()}
        rows[role] |= {
            "overnight_cost": rate.overnight if rate.overnight else np.nan,
            "discount_rate": plant.discount_rate if rate.overnight else np.nan,
            "lifetime": float(plant.lifetime),
            "active": active,
        }
    written = derived(design, years_of(n), first_year_of(n), active=active)
    for role, row in rows.items():
        content: dict[str, Any] = {"asset": device.asset, "device": device.key, "role": role}
        if role in written:
            row |= written[role]
            content[WRITTEN] = written[role]
        if role == "level":
            content["concept"] = concept.concept
            content["plugin"] = type(concept).__module__.split(".")[0]
            content["parameters"] = concept.model_dump(mode="json")
            content["series"] = series
        suffix = "" if role == "bus" else _SUFFIXES.get(role, f" {port_of(role)}")
        row |= {"carrier": concept.concept + suffix, TAG: make_tag(**content)}
    return rows


def _capacity(design: Design, role: str) -> dict[str, Any]:
    """Return the suffixes of ``p_nom`` or ``e_nom`` with their values."""
    fixed = {"": 0.0, "_extendable": False, "_min": 0.0, "_max": np.inf}
    if role not in (*ROLES, "ledger"):
        return fixed
    if booking.is_extendable(design, role):
        lowest = -np.inf if role == "ledger" and design.searched else 0.0
        return fixed | {"_extendable": True, "_min": lowest}
    least = {name: size.low for name, size in design.sizes.items()}
    if role in ROLES:
        return fixed | {"": design.nominal(role, least)}
    return fixed | {"": float(is_built(design.plant))}
