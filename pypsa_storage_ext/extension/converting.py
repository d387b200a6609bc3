"""``n.storage.convert``: storage of constant efficiency becomes assets."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from pydantic_core import to_jsonable_python

from pypsa_storage_ext.api.concept import Plant
from pypsa_storage_ext.api.defaults import overruled
from pypsa_storage_ext.api.parameters import unknown_by_default
from pypsa_storage_ext.api.registry import concepts
from pypsa_storage_ext.data.files.named_rows import read_named_rows
from pypsa_storage_ext.errors import InputError, NothingToConvertError, unknown
from pypsa_storage_ext.extension.placing import (
    GIVEN,
    by_asset,
    listed,
    place,
    without_own_costs,
)
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.components import INFLOW
from pypsa_storage_ext.network.originals import (
    Original,
    read_storage_unit,
    read_store,
    stores_with_two_links,
)
from pypsa_storage_ext.network.parts import Placement
from pypsa_storage_ext.network.reserves import read_products

UNASKED = 3
"""The least `Plant.suits` at which storage is converted without being named."""


def conversions(
    n: pypsa.Network,
    names: Any,
    carrier: Any,
    concept: str | None,
    table: Any,
    values: Mapping[str, Any],
) -> tuple[list[Placement], list[tuple[str, str]]]:
    """Return the assets to add, and the components that they replace."""
    kinds = {name: kind for name, kind in concepts().items() if issubclass(kind, Plant)}
    if concept is not None and concept not in kinds:
        raise InputError(unknown("concept", concept, kinds))
    originals, groups = _chosen(n, names, carrier), defaultdict(list)
    for original in originals:
        fit = {
            name: kind.suits(original.sheet)
            for name, kind in kinds.items()
            if concept in (None, name)
        }
        best = max(fit, key=fit.__getitem__)
        if names is not None or carrier is not None or fit[best] >= UNASKED:
            if not fit[best]:
                who = f"the concept {concept!r} does not take" if concept else "no concept takes"
                raise InputError(f"{who} the {original.sheet.component} {original.sheet.name!r}")
            groups[best].append(original)
    if not groups:
        raise NothingToConvertError(
            "the network has no storage that is converted unasked; give its carrier"
        )
    table = None if table is None else read_named_rows(table, "table")
    placements = []
    for name, own in groups.items():
        sheets = [each.sheet for each in own]
        given = by_asset(name, [each.name for each in sheets], values)
        listed_values = _from_table(kinds[name], table, own) if table is not None else {}
        for original in own:
            changes = overruled(
                kinds[name], listed_values.get(original.sheet.name, {}), given[original.sheet.name]
            )
            placements.append(_placement(n, kinds[name], original, changes))
    parts = [part for own in groups.values() for each in own for part in each.parts.values()]
    _check_reserves(n, parts)
    return placements, parts


def _chosen(n: pypsa.Network, names: Any, carrier: Any) -> list[Original]:
    units, pairs = internals.static(n, "StorageUnit")["carrier"], stores_with_two_links(n)
    carriers = internals.static(n, "Store")["carrier"][list(pairs)].to_dict() | units.to_dict()
    wanted = list(carriers) if names is None else listed(names)
    for name in (name for name in wanted if name not in carriers):
        raise InputError(unknown("StorageUnit, or Store with two Links,", name, carriers))
    if carrier is not None:
        known = {carriers[name] for name in wanted}
        for each in set(listed(carrier)) - known:
            raise InputError(unknown("carrier of storage", each, known))
        wanted = [name for name in wanted if carriers[name] in listed(carrier)]
    found = []
    for name in wanted:
        try:
            found.append(
                read_storage_unit(n, name) if name in units else read_store(n, name, pairs[name])
            )
        except InputError:
            if names is not None or carrier is not None:
                raise
    return found


def _from_table(kind: type[Plant], table: pd.DataFrame, own: list[Original]) -> Mapping[str, Any]:
    """Return parameters by name: as the plugin reads the table, or from its row for each."""
    if (found := kind.from_table(table, [each.sheet for each in own])) is not None:
        return found
    rows = table.set_index("name") if "name" in table else table
    if isinstance(rows.index, pd.RangeIndex) and len(rows.columns):
        rows = rows.set_index(rows.columns[0])
    names = [each.sheet.name for each in own]
    for name in (name for name in names if name not in rows.index):
        raise InputError(f"table: it has no row for {name!r}")
    return by_asset(kind.concept, names, {str(key): rows[key].rename(str) for key in rows})


def _placement(
    n: pypsa.Network, kind: type[Plant], original: Original, changes: Mapping[str, Any]
) -> Placement:
    sheet = original.sheet
    values = original.values | dict(kind.from_datasheet(sheet, changes))
    if values["lifetime"] == np.inf and "lifetime" in unknown_by_default(kind, "years"):
        del values["lifetime"]  # PyPSA's default, on which no verdict can rest.
    parameters = overruled(kind, values, changes)
    placement = place(n, kind.concept, sheet.name, parameters)
    placement.notes[GIVEN] = without_own_costs(placement, placement.notes[GIVEN])
    origin = {"component": sheet.component, "parts": original.parts, "rest": original.rest}
    placement.notes["origin"] = to_jsonable_python(origin, inf_nan_mode="constants", fallback=str)
    placement.own_bus = original.parts.get("bus", (None, None))[1]
    for role, edits in original.edits.items():
        table = n.c["Store" if role == "level" else "Bus" if role == "bus" else "Link"].defaults
        own = {key: value for key, value in edits.items() if _differs(value, table["default"][key])}
        placement.edits["", role] = own | placement.edits.get(("", role), {})
    if original.inflow is not None and placement.inflow is None:
        placement.edits["", "level"][INFLOW] = original.inflow
    return placement


def _differs(value: Any, default: Any) -> bool:
    return bool(np.ndim(value) or not (pd.isna(value) or value == default or value == ""))


def _check_reserves(n: pypsa.Network, parts: list[tuple[str, str]]) -> None:
    for product in read_products(n, n.snapshots):
        for component, names in product.terms.others.items():
            for name in (name for name in names if (component, name) in parts):
                raise InputError(
                    f"reserve {product.name!r} names the {component} {name!r}; convert first, and "
                    "then add the reserve"
                )
