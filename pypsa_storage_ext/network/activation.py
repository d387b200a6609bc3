"""The Generators through which a product's called energy leaves the network, at its own price.

Each bus of a provider has one. A product without an ``activation_price`` has none: its energy
stays in the balance of the provider's bus, and so earns the price there.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pypsa

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.network import components, internals
from pypsa_storage_ext.network.parts import GUARD
from pypsa_storage_ext.network.tags import TAG, make_tag, tags

_ROLE = "activation"


def rows_for(product: str, buses: Sequence[str]) -> dict[str, dict[str, object]]:
    """Return the attributes of a product's Generators at `buses`, by name."""
    row = GUARD | {"carrier": "reserve activation", "sign": 1.0, TAG: tag_for(product)}
    return {f"{product} activation at {bus}": row | {"bus": bus} for bus in buses}


def tag_for(product: str) -> str:
    """Return the tag of a product's Generators."""
    return make_tag(reserve=product, role=_ROLE)


def generators(n: pypsa.Network, product: str) -> dict[str, str]:
    """Return the bus of each of a product's Generators."""
    buses = internals.static(n, "Generator")["bus"]
    return {
        name: buses[name]
        for name, tag in tags(n, "Generator").items()
        if tag.get("reserve") == product and tag.get("role") == _ROLE
    }


def by_bus(n: pypsa.Network, product: str) -> dict[str, str]:
    """Return the Generator that is used at each bus; clustering may have brought others there."""
    return {bus: name for name, bus in sorted(generators(n, product).items(), reverse=True)}


def read_price(n: pypsa.Network, product: str, snapshots: pd.Index) -> Array | None:
    """Return a product's ``activation_price``, if it has one."""
    if not (names := list(generators(n, product))):
        return None
    prices = internals.series(n, "Generator", "marginal_cost", names, snapshots)
    if (differs := ~np.isclose(prices, prices[0], equal_nan=True).all(axis=(1, 2))).any():
        raise InputError(
            f"reserve {product!r} has one activation price, but the Generators {names[0]!r} and "
            f"{names[differs.argmax()]!r} differ in their marginal_cost"
        )
    return np.asarray(np.nan_to_num(prices[0]))


def move(n: pypsa.Network, product: str, buses: Sequence[str]) -> None:
    """Leave a product that has an activation price with one Generator at each of `buses`."""
    present, used = generators(n, product), by_bus(n, product)
    if not buses or sorted(present.values()) == sorted(buses):
        return
    if (price := read_price(n, product, n.snapshots)) is None:
        return
    surplus = [("Generator", name) for name in present.keys() - {used.get(bus) for bus in buses}]
    rows = rows_for(product, [bus for bus in buses if bus not in used])
    components.check_names_free(n, {"Generator": rows}, set(surplus))
    components.remove_parts(n, surplus)
    components.add_rows(n, {"Generator": rows})
    internals.set_series(n, "Generator", "marginal_cost", dict.fromkeys(rows, price), n.snapshots)
