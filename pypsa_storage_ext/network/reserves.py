"""The native components that book reserve products."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from pydantic import ValidationError

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.errors import InputError, explain, unknown
from pypsa_storage_ext.network import activation, components, internals
from pypsa_storage_ext.network.assets import asset_parts, owned, read_assets
from pypsa_storage_ext.network.parts import GUARD
from pypsa_storage_ext.network.tags import TAG, make_tag, tags
from pypsa_storage_ext.physics.devices import GUARD_NOTE, Device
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


def generator_of(product: str) -> str:
    """Return the name of the Generator that books the MW held of a product."""
    return f"{product} reserve {GUARD_NOTE}"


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
    required = values.get("requirement", np.full_like(rate, np.nan))
    if (required < 0).any():
        raise InputError(f"{place}: requirement must not be negative, whatever the direction")
    paid, price = values["capacity_price"], values.get("activation_price")
    blocks = bid_blocks(terms, n.snapshots)
    product = Product(name, terms, blocks, paid, rate, price, required, opposed, depth or found)
    product.check_providers(devices)
    check_others(n, product)
    held = generator_of(name)
    content = {"terms": terms.model_dump(mode="json"), "depth": product.depth}
    tag = make_tag(reserve=name, **content, delivered_to_bus=bus is not None)
    booked = _usual_bus(n, product, devices) if bus is None else _known_bus(n, bus, place)
    called = (
        {} if price is None else activation.rows_for(name, _buses(product, devices) or [booked])
    )
    rows = {held: {"bus": booked, "carrier": "reserve", TAG: tag, **GUARD}, **called}
    components.check_names_free(n, {"Generator": rows}, set())
    components.add_rows(n, {"Generator": rows})
    tables: dict[str, dict[str, Any]] = {
        "marginal_cost": {held: -paid, **dict.fromkeys(called, price)},
        ACTIVATION: {held: rate},
        OPPOSED: {held: opposed} if opposed.any() else {},
        REQUIREMENT: {held: required} if "requirement" in values else {},
    }
    for attribute, named in tables.items():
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
        table = internals.static(n, component).drop(asset_parts(n, component))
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


def _buses(product: Product, devices: Sequence[Device]) -> list[str]:
    return sorted({device.bus for device in devices if product.offered_by(device)})


def provider_buses(n: pypsa.Network, product: Product, devices: Sequence[Device]) -> list[str]:
    """Return the buses of a product's providers, but for those of Links, which have two."""
    ordinary = (
        bus
        for component, names in product.terms.others.items()
        if component != "Link"
        for bus in internals.static(n, component)["bus"].reindex(names).dropna()
    )
    return sorted({*_buses(product, devices), *ordinary})


def _usual_bus(n: pypsa.Network, product: Product, devices: Sequence[Device]) -> str:
    """Return where the MW held are booked, which is the same in any order of providers."""
    links, carrier = internals.static(n, "Link"), internals.static(n, "Bus")["carrier"]
    ends = [bus for end in ("bus1", "bus0") for bus in sorted(links[end][product.terms.links])]
    return min(
        provider_buses(n, product, devices) or ends, key=lambda bus: carrier.get(bus) != "AC"
    )


def _known_bus(n: pypsa.Network, bus: Any, place: str) -> str:
    known = internals.static(n, "Bus").index.drop(list(tags(n, "Bus")))
    if not isinstance(bus, str | int) or str(bus) not in known:
        raise InputError(f"{place}: {unknown('bus', bus, known)}")
    return str(bus)


def read_products(n: pypsa.Network, snapshots: pd.Index) -> list[Product]:
    """Return the network's reserve products over `snapshots`."""
    migrate(n)  # A file may have been imported into a network that existed already.
    products = []
    for name, parts in owned(n, "reserve").items():
        held = generator_of(name)
        if (tag := next((tag for _, part, tag in parts if part == held), None)) is None:
            raise InputError(
                f"reserve {name!r} has lost its Generator {held!r}; drop what is left with "
                f"n.storage.remove({name!r})"
            )
        terms = NetworkTerms.model_validate(tag["terms"])
        defaults = {"marginal_cost": 0, ACTIVATION: 0, OPPOSED: 0, REQUIREMENT: np.nan}
        cost, rate, opposed, required = (
            internals.series(n, "Generator", attribute, [held], snapshots, default)[0]
            for attribute, default in defaults.items()
        )
        blocks, price = bid_blocks(terms, snapshots), activation.read_price(n, name, snapshots)
        product = Product(name, terms, blocks, -cost, rate, price, required, opposed, tag["depth"])
        if tag["delivered_to_bus"]:
            product.bus = internals.static(n, "Generator")["bus"][held]
        products.append(product)
    return products


def follow_providers(n: pypsa.Network) -> None:
    """Move each product's Generators to the buses where its providers now are."""
    if not (products := read_products(n, n.snapshots)):
        return
    devices = [device for asset in read_assets(n) for device in asset.devices]
    for product in products:
        activation.move(n, product.name, _buses(product, devices))
        # The bus also says at which of their ends Links serve.
        if not (product.bus or product.terms.links) and provider_buses(n, product, devices):
            booked = {generator_of(product.name): _usual_bus(n, product, devices)}
            internals.set_static(n, "Generator", "bus", booked)


def migrate(n: pypsa.Network) -> None:
    """Bring the tags of reserve products from the formats 1 and 2 to the present one.

    All called energy then left through one Generator, which keeps its price. If that was put at
    the bus of no provider, the calls must still reach it.
    """
    old = {
        name: members
        for name, members in owned(n, "reserve").items()
        if any("terms" in tag and "delivered_to_bus" not in tag for _, _, tag in members)
    }
    if not old:
        return
    providers = {device.bus for asset in read_assets(n) for device in asset.devices}
    buses, changed = internals.static(n, "Generator")["bus"], dict[str, str]()
    for name, members in old.items():
        held, tag = generator_of(name), members[0][2]
        changed |= {part: activation.tag_for(name) for _, part, _ in members}
        elsewhere = any(buses[part] not in providers for _, part, _ in members if part != held)
        content = {"terms": tag["terms"], "depth": tag.get("depth", 1.0)}
        changed[held] = make_tag(reserve=name, **content, delivered_to_bus=elsewhere)
    internals.set_static(n, "Generator", TAG, changed)
