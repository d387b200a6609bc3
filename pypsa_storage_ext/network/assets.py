"""Reading assets back from the tags on a network's components."""

from __future__ import annotations

import json
from typing import Any

import pypsa

from pypsa_storage_ext.api.concept import Concept
from pypsa_storage_ext.api.registry import concepts, make_asset
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.physics.devices import Asset, Device
from pypsa_storage_ext.physics.ports import given_ports, port_role

FORMAT = 2
TAG = "storage_tag"
"""The column, of JSON text, that marks every component that the extension owns."""
SIZES = "storage_sizes"
"""The column, of JSON text, that holds the sizes of the last solve on each asset's Store."""

COMPONENTS = {
    "bus": "Bus",
    "level": "Store",
    "charge": "Link",
    "discharge": "Link",
    "loss": "Link",
    "ledger": "Generator",
}


def component_of(role: str) -> str:
    """Return the kind of component in a role; those of ports are Links."""
    return COMPONENTS.get(role, "Link")


def make_tag(**content: Any) -> str:
    """Return the text for the `TAG` column."""
    return json.dumps({"format": FORMAT, **content})


def tags(n: pypsa.Network, component: str) -> dict[str, dict[str, Any]]:
    """Return the tags on one kind of component, by the components' names."""
    table = n.c[component].static
    if TAG not in table:
        return {}
    found: dict[str, dict[str, Any]] = {}
    for name, text in zip(table.index.get_level_values(-1), table[TAG], strict=True):
        if not isinstance(text, str) or not text:
            continue
        tag = _parse(text, f"{component} {name!r}")
        if found.setdefault(name, tag) != tag:
            raise InputError(f"{component} {name!r}: a plant must be the same in every scenario")
    return found


def _parse(text: str, place: str) -> dict[str, Any]:
    try:
        tag = json.loads(text)
        version = int(tag["format"])
    except (ValueError, TypeError, KeyError):
        raise InputError(f"{place}: its {TAG} is damaged") from None
    if version > FORMAT:
        raise InputError(f"{place} was saved in format {version}; upgrade pypsa-storage-ext")
    return tag


def owned(n: pypsa.Network, kind: str) -> dict[str, list[tuple[str, str, dict[str, Any]]]]:
    """Return (component, name, tag) for the parts of each ``asset``, or of each ``reserve``."""
    found: dict[str, list[tuple[str, str, dict[str, Any]]]] = {}
    for component in ("Store", "Link", "Generator", "Bus"):
        for name, tag in tags(n, component).items():
            if kind in tag:
                found.setdefault(tag[kind], []).append((component, name, tag))
    return found


def read_assets(n: pypsa.Network) -> list[Asset]:
    """Return the network's assets, or say which plugin or component is missing."""
    parts = owned(n, "asset")
    if not parts:
        return []
    grid_bus = internals.static(n, "Link")["bus0"]
    solved = internals.static(n, "Store").get(SIZES, {})
    assets = []
    for name, members in parts.items():
        concept = _concept(name, [tag for _, _, tag in members])
        devices = []
        for key, plant in concept.devices().items():
            names = {tag["role"]: part for _, part, tag in members if tag["device"] == key}
            ports = given_ports(plant)
            if missing := {*COMPONENTS, *map(port_role, ports)} - names.keys():
                raise _incomplete(name, min(missing))
            sizes = solved.get(names["level"])
            sizes = json.loads(sizes) if isinstance(sizes, str) and sizes else None
            ports = {port: grid_bus[names[port_role(port)]] for port in ports}
            bus = grid_bus[names["charge"]]
            devices.append(Device(name, key, plant, bus, names, sizes, ports=ports))
        assets.append(Asset(name, concept, devices))
    return assets


def _concept(name: str, its_tags: list[dict[str, Any]]) -> Concept:
    tag = next((tag for tag in its_tags if "concept" in tag), None)
    if tag is None:
        raise _incomplete(name, "level")
    if tag["concept"] not in concepts():
        raise InputError(
            f"asset {name!r} needs the plugin for the concept {tag['concept']!r} "
            f"(from {tag['plugin']}), which is not installed"
        )
    return make_asset(tag["concept"], name, tag["parameters"])


def _incomplete(name: str, role: str) -> InputError:
    return InputError(
        f"asset {name!r} has lost its {role} {component_of(role)}. Keep an asset's own bus when "
        "you slice or cluster, and leave its components out of any aggregation; or drop what "
        f"is left with n.storage.remove({name!r})"
    )
