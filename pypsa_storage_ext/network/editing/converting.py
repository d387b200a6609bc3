"""``n.storage.convert``: which of a network's storage is put on true curves, and as what."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import pypsa

from pypsa_storage_ext.api.defaults import overruled
from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.api.registry import concepts
from pypsa_storage_ext.errors import InputError, NothingToConvertError, StorageWarning, unknown
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.assets import owned
from pypsa_storage_ext.network.editing.fitting import Fitted, fitted
from pypsa_storage_ext.network.editing.placing import by_asset, listed
from pypsa_storage_ext.network.editing.tables import plants_from
from pypsa_storage_ext.network.layouts import STORES, Layout, layouts
from pypsa_storage_ext.network.originals import Original, component_in, read_originals
from pypsa_storage_ext.network.reserves import read_products
from pypsa_storage_ext.network.tags import PLANT, tags

UNASKED = 3
"""The least `Plant.suits` at which storage is converted without being named."""


def conversions(
    n: pypsa.Network,
    names: Any,
    carrier: Any,
    concept: str | None,
    table: Any,
    values: Mapping[str, Any],
) -> list[Fitted]:
    """Return the plants for the chosen storage, without a change to the network."""
    kinds = {name: kind for name, kind in concepts().items() if issubclass(kind, Plant)}
    if concept is not None and concept not in kinds:
        raise InputError(unknown("concept", concept, kinds))
    kinds = {name: kind for name, kind in kinds.items() if concept in (None, name)}
    asked, groups = names is not None or carrier is not None, defaultdict(list)
    for original in _read(n, _chosen(n, names, carrier), strict=asked):
        sheet = original.sheet
        fit = {name: kind.suits(sheet) for name, kind in kinds.items()}
        best, place = max(fit, key=fit.__getitem__), f"the {sheet.component} {sheet.name!r}"
        if not asked and fit[best] < UNASKED:
            continue
        if original.obstacle:
            if asked:
                raise InputError(f"cannot convert {place}: {original.obstacle}")
            message = f"{place} stays at constant efficiency: {original.obstacle}"
            warnings.warn(message, StorageWarning, stacklevel=3)
        elif not fit[best]:
            who = f"the concept {concept!r} does not take" if concept else "no concept takes"
            raise InputError(f"{who} {place}")
        else:
            groups[best].append(original)
    if not groups:
        raise NothingToConvertError(
            "the network has no storage that is converted unasked; give its carrier"
        )
    found, taken = [], set(owned(n, "asset"))
    for name, own in groups.items():
        given = by_asset(name, list(dict.fromkeys(each.sheet.name for each in own)), values)
        rows = {} if table is None else plants_from(table, kinds[name], [x.sheet for x in own])
        for original in own:
            key = original.sheet.name
            changes = overruled(kinds[name], rows.get(key, {}), given[key])
            if (asset := key + _suffix(n, original.layout)) in taken:
                raise InputError(f"an asset is named {asset!r} already; rename one of the two")
            taken.add(asset)
            found.append(fitted(n, asset, kinds[name], original, {}, changes))
    _check_reserves(n, [each.original.layout for each in found])
    return found


def _suffix(n: pypsa.Network, layout: Layout) -> str:
    """A Store and a StorageUnit may have one name, but their assets may not."""
    shared = layout.name in internals.static(n, "StorageUnit").index
    return " store" if shared and layout.component == "Store" else ""


def _chosen(n: pypsa.Network, names: Any, carrier: Any) -> list[tuple[str, str]]:
    """Return the components and names of the chosen storage that is not converted yet."""
    carriers = {
        (component, name): own
        for component in STORES
        for name, own in internals.static(n, component)["carrier"].drop(tags(n, component)).items()
    }
    done = {(component, name) for component in STORES for name in tags(n, component, PLANT)}
    if names is not None:
        known, left = ({name for _, name in each} for each in (carriers, carriers.keys() - done))
        for name in listed(names):
            if name not in known and name in owned(n, "asset"):
                raise InputError(
                    f"{name!r} is an asset already; change it with n.storage.update, or convert "
                    "the network that n.storage.to_plain() gives"
                )
            if name not in known:
                raise InputError(unknown("StorageUnit or Store", name, known))
            if name not in left:
                raise InputError(f"{name!r} is converted already; change it with n.storage.update")
        order = {name: place for place, name in enumerate(listed(names))}
        wanted = sorted((key for key in carriers if key[1] in order), key=lambda x: order[x[1]])
        carriers = {key: carriers[key] for key in wanted}
    if carrier is not None:
        for each in set(listed(carrier)).difference(carriers.values()):
            raise InputError(unknown("carrier of storage", each, set(carriers.values())))
        carriers = {key: own for key, own in carriers.items() if own in listed(carrier)}
    if carriers and carriers.keys() <= done:
        raise NothingToConvertError(
            "that storage is converted already; change it with n.storage.update"
        )
    return [key for key in carriers if key not in done]


def _read(n: pypsa.Network, chosen: list[tuple[str, str]], *, strict: bool) -> list[Original]:
    """A Store that no Link discharges is no plant at all, so is refused only if `strict`."""
    found = {
        (component, layout.name): layout
        for component in STORES
        for layout in layouts(n, component, [name for kind, name in chosen if kind == component])
    }
    plants = [found[key] for key in chosen if "discharge" in found[key].parts]
    for layout in (each for each in found.values() if strict and "discharge" not in each.parts):
        if layout.name not in {each.name for each in plants}:
            raise InputError(f"cannot convert the Store {layout.name!r}: {layout.obstacle}")
    return read_originals(n, plants)


def _check_reserves(n: pypsa.Network, chosen: list[Layout]) -> None:
    parts = {
        (component_in(each.component, role), name)
        for each in chosen
        for role, name in each.parts.items()
    }
    for product in read_products(n, n.snapshots):
        for component, names in product.terms.others.items():
            for name in (name for name in names if (component, name) in parts):
                raise InputError(
                    f"reserve {product.name!r} names the {component} {name!r}; convert first, and "
                    "then add the reserve"
                )
