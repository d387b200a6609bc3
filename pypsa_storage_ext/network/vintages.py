"""Mending assets after a myopic workflow has carried them into a later year's network.

PyPSA-Eur renames a year's new Links, Generators and Stores, as to ``cells-2030``, and copies them
on as fixed. It copies no Bus, and drops what was extendable and came out small. Each vintage is
an asset of its own, and its Store decides whether it still exists.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import pypsa

from pypsa_storage_ext.network import components, internals
from pypsa_storage_ext.network.assets import (
    added,
    component_of,
    concept_of,
    is_orphaned,
    vintage_of,
)
from pypsa_storage_ext.network.parts import Describer, Placement
from pypsa_storage_ext.network.tags import solved_sizes


def mend(n: pypsa.Network, *, built: bool = False) -> None:
    """Remove what is left of vintages without a Store, and give the others all their parts.

    Once a model is `built`, only a ledger can still be given back, since it needs no variable.
    """
    vintages = {
        name: members
        for name, members in added(n).items()
        if any(vintage_of(part, tag) for _, part, tag in members)
    }
    if not vintages:
        return
    orphans = [part for each in vintages.values() if is_orphaned(each) for part in each]
    components.remove_parts(n, [] if built else orphans)
    rows: components.Rows = defaultdict(dict)
    describer, stores = Describer(n), internals.static(n, "Store")
    links = internals.static(n, "Link")
    for name, members in vintages.items():
        present = {(tag["device"], tag["role"]): part for _, part, tag in members}
        for component, store, tag in members:
            if component != "Store":
                continue
            key, row, suffix = tag["device"], stores.loc[store], vintage_of(store, tag)
            if (key, "loss") not in present:
                continue
            placement = Placement(
                tag["asset"],
                concept_of(name, [tag]),
                links["bus1"][present[key, "loss"]],
                active=row["active"],
                carrier=tag.get("carrier"),
                own_bus=row["bus"],
            )
            device = next(each for each in describer.devices(placement) if each.key == key)
            roles = ["ledger"] if built else device.parts
            if missing := [role for role in roles if (key, role) not in present]:
                plant = device.plant.resized(solved_sizes(stores, store) or {})
                described = describer.rows(placement, replace(device, plant=plant))
                for role in missing:
                    age = {} if role == "bus" else row[["build_year", "lifetime"]].to_dict()
                    part = device.parts[role] + suffix * (role != "bus")
                    rows[component_of(role)][part] = described[role] | age
    components.add_rows(n, rows)
