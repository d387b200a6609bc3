"""A network without some of its assets, and the assets that stand already."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import pypsa

from pypsa_storage_ext.network import components, internals
from pypsa_storage_ext.network.assets import owned, read_assets
from pypsa_storage_ext.network.reserves import read_products
from pypsa_storage_ext.network.reshaping import own_buses
from pypsa_storage_ext.network.tags import TAG, make_tag


def standing_assets(n: pypsa.Network) -> list[str]:
    """Return the assets that were in the network before they were converted, at fixed sizes."""
    return [
        asset.name
        for asset in read_assets(n)
        if all(
            (device.nameplate or device.origin)
            and not any(size.extendable for size in device.plant.sizes())
            for device in asset.devices
        )
    ]


def without(n: pypsa.Network, names: Collection[str]) -> Any:
    """Return a copy without these assets, or None if a reserve or a Load cannot do without them."""
    rest = internals.copy_tables(n)
    left = [asset for asset in read_assets(n) if asset.name not in names]
    unheld = []
    for product in read_products(n, n.snapshots):
        offering = [a.name for a in left if any(map(product.offered_by, a.devices))]
        if not (offering or product.terms.others):
            if (product.requirement > 0).any():
                return None
            unheld.append(product.name)
        elif product.terms.assets:
            for component, part, tag in owned(n, "reserve")[product.name]:
                if "terms" in tag:
                    content = tag | {"terms": tag["terms"] | {"assets": offering}}
                    internals.set_static(rest, component, TAG, {part: make_tag(**content)})
    components.remove_owned(rest, [*names, *unheld])
    stranded = internals.static(rest, "Load")["bus"].isin(set(own_buses(n)) - set(own_buses(rest)))
    return None if stranded.any() else rest
