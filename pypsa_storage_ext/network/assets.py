"""Reading assets back from the tags on a network's components."""

from __future__ import annotations

from typing import Any

import pandas as pd
import pypsa

from pypsa_storage_ext.api.concept import Concept
from pypsa_storage_ext.api.registry import installed_concept, validated
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.converted import converted_devices, converted_layouts
from pypsa_storage_ext.network.layouts import year_suffix
from pypsa_storage_ext.network.originals import component_in
from pypsa_storage_ext.network.tags import solved_sizes, tags
from pypsa_storage_ext.physics.design import rated_roles
from pypsa_storage_ext.physics.devices import Asset, Device, device_name, ledger_name
from pypsa_storage_ext.physics.ports import given_ports, port_links, port_roles

COMPONENTS = {
    "bus": "Bus",
    "level": "Store",
    "charge": "Link",
    "discharge": "Link",
    "loss": "Link",
    "ledger": "Generator",
}


def component_of(role: str) -> str:
    """Return the kind of component in a role of an added asset; those of ports are Links."""
    return COMPONENTS.get(role, "Link")


def part_of(device: Device, role: str) -> tuple[str, str]:
    """Return the kind and the name of the component in a role; no name if there is none."""
    return component_in(device.component, role), device.parts.get(role, "")


Members = list[tuple[str, str, dict[str, Any]]]
"""The component, name and tag of each part."""


def vintage_of(name: str, tag: dict[str, Any]) -> str:
    """Return the year, as ``-2030``, that a myopic workflow has added to a part's name."""
    own = (
        "asset" not in tag
        or tag["role"] == "bus"
        or name == device_name(tag["asset"], tag["device"])
    )
    return "" if own else year_suffix(name)


def owned(n: pypsa.Network, kind: str) -> dict[str, Members]:
    """Return the parts of each ``asset``, whether added or converted, or of each ``reserve``."""
    found, ledgers = added(n, kind), tags(n, "Generator")
    for name, (layout, tag) in converted_layouts(n).items() if kind == "asset" else ():
        parts = {
            (component_in(layout.component, role), part) for role, part in layout.parts.items()
        }
        parts |= {("Generator", each) for each in ledgers.keys() & {ledger_name(name)}}
        if name in found:
            raise InputError(f"an added and a converted asset are named {name!r}; rename one")
        found[name] = [(*part, tag) for part in sorted(parts)]
    return found


def added(n: pypsa.Network, kind: str = "asset") -> dict[str, Members]:
    """Return the parts of each added ``asset``, or each ``reserve``; vintages may share a Bus."""
    found: dict[str, Members] = {}
    buses, used = tags(n, "Bus"), set()
    for component in ("Store", "Link", "Generator"):
        own_bus = internals.static(n, component)["bus"].to_dict() if component == "Store" else {}
        for name, tag in tags(n, component).items():
            if kind in tag:
                members = found.setdefault(tag[kind] + vintage_of(name, tag), [])
                members.append((component, name, tag))
                if (bus := own_bus.get(name, "")) in buses and buses[bus].get(kind) == tag[kind]:
                    members.append(("Bus", bus, buses[bus]))
                    used.add(bus)
    for name, tag in buses.items():
        if kind in tag and name not in used:
            found.setdefault(tag[kind], []).append(("Bus", name, tag))
    return found


def asset_parts(n: pypsa.Network, component: str) -> list[str]:
    """Return the components of one kind that the extension has added or converted."""
    parts = (part for members in owned(n, "asset").values() for part in members)
    return list({*tags(n, component), *(name for kind, name, _ in parts if kind == component)})


def is_orphaned(members: Members) -> bool:
    """Tell whether these are only what a myopic workflow has left of an asset without a Store."""
    return all(c == "Bus" or (c != "Store" and vintage_of(name, tag)) for c, name, tag in members)


def read_assets(n: pypsa.Network) -> list[Asset]:
    """Return the network's assets, or say which plugin or component is missing."""
    converted = [Asset(each.asset, each.plant, [each]) for each in converted_devices(n)]
    for name in (each.name for each in converted if each.name[:1].isdigit()):
        for ledger in tags(n, "Generator"):
            _check_name(ledger.removesuffix(ledger_name("")), name)
    return added_assets(n) + converted


def added_assets(n: pypsa.Network) -> list[Asset]:
    """Return the assets that consist of the extension's own components."""
    parts = {name: members for name, members in added(n).items() if not is_orphaned(members)}
    if not parts:
        return []
    links, stores = internals.static(n, "Link"), internals.static(n, "Store")
    grid_bus = links["bus0"].to_dict()
    capital = {"Link": links["capital_cost"].to_dict(), "Store": stores["capital_cost"].to_dict()}
    assets = []
    for name, members in parts.items():
        concept = concept_of(name, [tag for _, _, tag in members])
        devices = []
        for key, plant in concept.devices().items():
            own = {tag["role"]: (part, tag) for _, part, tag in members if tag["device"] == key}
            names, ports = {role: part for role, (part, _) in own.items()}, given_ports(plant)
            if missing := {*COMPONENTS, *port_roles(plant)} - names.keys():
                raise _incomplete(name, min(missing), renamed=name != members[0][2]["asset"])
            _check_name(members[0][2]["asset"], names["level"])
            costs = {role: capital[component_of(role)][names[role]] for role in rated_roles(plant)}
            device = Device(name, key, plant, grid_bus[names["charge"]], names)
            device.solved_sizes = solved_sizes(stores, names["level"])
            device.ports = {
                port: grid_bus[names[next(iter(port_links(plant, port)))]] for port in ports
            }
            device.capital_costs = {role: cost for role, cost in costs.items() if cost}
            device.origin = own["level"][1].get("origin")
            devices.append(device)
        assets.append(Asset(name, concept, devices))
    return assets


def _check_name(asset: str, store: str) -> None:
    """Refuse a name that was read as a number, since its series no longer belong to it."""
    first, second = pd.to_numeric([asset, store], errors="coerce")
    if asset != store and first == second:
        raise InputError(
            f"asset {asset!r}: its component is now named {store!r}, as PyPSA reads such a name "
            "from a CSV folder; save the network as netCDF, or use a name that is no number"
        )


def concept_of(name: str, its_tags: list[dict[str, Any]]) -> Concept:
    """Return the concept that an asset's tags describe."""
    tag = next((tag for tag in its_tags if "concept" in tag), None)
    if tag is None:
        raise _incomplete(name, "level")
    return validated(
        installed_concept(name, tag["concept"], tag["plugin"]), name, tag["parameters"]
    )


def _incomplete(name: str, role: str, *, renamed: bool = False) -> InputError:
    if renamed:
        return InputError(
            f"asset {name!r} has lost its {role} {component_of(role)} on its way from an earlier "
            "year; call pypsa_storage_ext.attach(n) before the model is built, which restores it"
        )
    return InputError(
        f"asset {name!r} has lost its {role} {component_of(role)}. Keep an asset's own bus when "
        "you slice or cluster, and leave its components out of any aggregation; or drop what "
        f"is left with n.storage.remove({name!r})"
    )
