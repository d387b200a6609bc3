"""The native components that book reserve products."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from pydantic import ValidationError

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.errors import InputError, explain, unknown
from pypsa_storage_ext.network import components, internals
from pypsa_storage_ext.network.assets import TAG, make_tag, owned, read_assets, tags
from pypsa_storage_ext.network.parts import GUARD, GUARD_NOTE
from pypsa_storage_ext.physics.devices import Device
from pypsa_storage_ext.physics.products import (
    NetworkTerms,
    Product,
    bid_blocks,
    mixed_calls,
    signed_activation,
    within_steps,
)

ACTIVATION = "storage_activation"
OPPOSED = "storage_opposed"
REQUIREMENT = "storage_requirement"
PRICE = "storage_reserve_price"


def part_names(name: str) -> tuple[str, str]:
    """Return the names of the Generators that book a product's capacity and its energy."""
    return f"{name} reserve {GUARD_NOTE}", f"{name} activation"


def add_product(
    n: pypsa.Network,
    name: str,
    bus: str | None,
    series: Mapping[str, Any],
    given: Mapping[str, Any],
    depth: float | None = None,
) -> None:
    """Add a reserve product with its `series` and the terms `given`, or change nothing."""
    place = f"reserve {name!r}"
    try:
        terms = NetworkTerms.model_validate(given)
    except ValidationError as error:
        raise explain(error, NetworkTerms, place) from None
    devices = [device for asset in read_assets(n) for device in asset.devices]
    if name in owned(n, "reserve") or name in owned(n, "asset"):
        raise InputError(f"{place}: the name is taken")
    values = {
        key: components.as_series(n, value, f"{place}: {key}")
        for key, value in series.items()
        if value is not None and key not in ("activation", "activation_down")
    }
    rate, opposed, found = _calls(n, name, terms, series)
    values.setdefault("requirement", np.full_like(rate, np.nan))
    blocks = bid_blocks(terms, n.snapshots)
    product = Product(
        name, terms, blocks, activation=rate, opposed=opposed, depth=depth or found, **values
    )
    product.check_providers(devices)
    bus = _bus_for(n, product, bus, devices)
    held, called = part_names(name)
    tag = make_tag(reserve=name, terms=terms.model_dump(mode="json"), depth=product.depth)
    rows = {held: {"bus": bus, "carrier": "reserve", TAG: tag, **GUARD}}
    if product.called.any():
        rows[called] = rows[held] | {"carrier": "reserve activation", "sign": 1.0}
    components.check_names_free(n, {"Generator": rows}, set())
    components.add_rows(n, {"Generator": rows})
    costs = {held: -product.capacity_price, called: product.activation_price}
    for attribute, named in {
        "marginal_cost": {part: costs[part] for part in rows},
        ACTIVATION: {held: product.activation},
        OPPOSED: {held: opposed} if opposed.any() else {},
        REQUIREMENT: {held: product.requirement} if series["requirement"] is not None else {},
    }.items():
        internals.set_series(n, "Generator", attribute, named, n.snapshots)


def _calls(
    n: pypsa.Network, name: str, terms: NetworkTerms, series: Mapping[str, Any]
) -> tuple[Array, Array, float]:
    """Return a product's ``activation``, ``opposed`` and ``depth``."""
    place, given, down = f"reserve {name!r}", series["activation"], series.get("activation_down")
    rate, depth = components.as_series(n, given, f"{place}: activation"), 1.0
    rate, opposed = signed_activation(name, terms, rate, n.snapshots), np.zeros(rate.shape)
    if (step := _steps_of(n, given)) is not None:
        moments = given[step >= 0]
        fine = signed_activation(name, terms, moments.to_numpy(float)[None], moments.index)
        mean, both, depth = within_steps(fine, step[step >= 0], len(n.snapshots))
        rate, opposed = mean + 0 * rate, both + opposed
    if down is not None:
        down = components.as_series(n, down, f"{place}: activation_down")
        rate, opposed = mixed_calls(name, terms, rate, opposed, down)
    return rate, opposed, depth


def _steps_of(n: pypsa.Network, given: Any) -> Array | None:
    """Return the snapshot of each time of a series that is finer than they are; -1 outside."""
    timed = isinstance(given, pd.Series) and isinstance(given.index, pd.DatetimeIndex)
    if not (timed and isinstance(n.snapshots, pd.DatetimeIndex)):
        return None
    step = n.snapshots.searchsorted(given.index, side="right") - 1
    since = (given.index - n.snapshots[step]) / pd.Timedelta(hours=1)
    step = np.where(since < n.snapshot_weightings["stores"].to_numpy()[step], step, -1)
    return step if (step >= 0).sum() > len(n.snapshots) else None


def check_others(n: pypsa.Network, product: Product) -> None:
    """Refuse ordinary providers that the network lacks, or that cannot hold reserves."""
    place = f"reserve {product.name!r}"
    for component, names in product.terms.others.items():
        table = internals.static(n, component).drop(list(tags(n, component)))
        kind = component.lower() if component == "Generator" else component
        for name in (name for name in names if name not in table.index):
            raise InputError(f"{place}: {unknown(kind, name, table.index)}")
        both = table.get("committable", False) & table["p_nom_extendable"]
        if both[names].any():
            raise InputError(
                f"{place}: {kind} {both[names].idxmax()!r} cannot hold reserves: it is "
                "committable and extendable"
            )
        if product.called.any():
            raise InputError(f"{place}: activation is modelled for storage only, not for {kind}s")


def _bus_for(n: pypsa.Network, product: Product, bus: str | None, devices: list[Device]) -> str:
    place = f"reserve {product.name!r}"
    check_others(n, product)
    if bus is None:
        buses = [device.bus for device in devices if product.offered_by(device)]
        carrier = internals.static(n, "Bus")["carrier"]
        for component, names in product.terms.others.items():
            ends = internals.static(n, component).loc[names[0]].filter(["bus", "bus1", "bus0"])
            buses.append(min(ends, key=lambda each: carrier[each] != "AC"))
        return buses[0]
    if bus not in (known := internals.static(n, "Bus").index):
        raise InputError(f"{place}: {unknown('bus', bus, known)}")
    return bus


def read_products(n: pypsa.Network, snapshots: pd.Index) -> list[Product]:
    """Return the network's reserve products over `snapshots`."""
    products = []
    for name, parts in owned(n, "reserve").items():
        terms = NetworkTerms.model_validate(parts[0][2]["terms"])
        names = part_names(name)
        defaults = {"marginal_cost": 0, ACTIVATION: 0, OPPOSED: 0, REQUIREMENT: np.nan}
        cost, activation, opposed, requirement = (
            internals.series(n, "Generator", attribute, names, snapshots, default)
            for attribute, default in defaults.items()
        )
        blocks = bid_blocks(terms, snapshots)
        prices = (-cost[0], activation[0], np.nan_to_num(cost[1]))
        depth = parts[0][2].get("depth", 1.0)
        products.append(Product(name, terms, blocks, *prices, requirement[0], opposed[0], depth))
    return products
