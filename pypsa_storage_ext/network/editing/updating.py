"""``n.storage.update``: an asset anew with other parameters, and with all else as it was."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_storage_ext.api.concept import merged
from pypsa_storage_ext.api.defaults import overruled, value_at, without
from pypsa_storage_ext.api.parameters import declared_ports, with_paths
from pypsa_storage_ext.api.registry import validated
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.network import internals, results
from pypsa_storage_ext.network.assets import added_assets, component_of
from pypsa_storage_ext.network.components import CLOSED, add_assets
from pypsa_storage_ext.network.converted import read_conversions
from pypsa_storage_ext.network.derived import WRITTEN
from pypsa_storage_ext.network.editing.capacity_costs import with_units_written
from pypsa_storage_ext.network.editing.fitting import fix_at
from pypsa_storage_ext.network.editing.placing import GIVEN, place
from pypsa_storage_ext.network.parts import INFLOW, Describer, Placement
from pypsa_storage_ext.network.readings import read_series
from pypsa_storage_ext.network.tags import SIZES, TAG, tags
from pypsa_storage_ext.physics.devices import Asset, Device

_WIRING = r"bus\d?$|[ep]_nom(_extendable)?$|e_sum_min|active"


def updated(n: pypsa.Network, asset: Asset, changes: Mapping[str, Any]) -> Placement:
    """Return the placement of `asset` with `changes`, its series and the edits of its parts."""
    first = asset.devices[0]
    tag, kind = tags(n, "Store")[first.parts["level"]], type(asset.concept)
    given = tag[GIVEN] if GIVEN in tag else _as_saved(asset, tag)
    for device, series in zip(
        asset.devices, read_series(n, asset.devices, n.snapshots, whole=False), strict=True
    ):
        ports = device.ports.keys() & declared_ports(type(device.plant))
        own = {f"{port}_bus": device.ports[port] for port in ports} | _fixed_sizes(n, device)
        own |= {name: _framed(n, values) for name, values in series.items()}
        given = overruled(kind, given, {device.key: own} if device.key else with_paths(kind, own))
    hosts: dict[str, Any] = {
        "active": bool(internals.static(n, "Store")["active"][first.parts["level"]])
    }
    hosts |= {"carrier": tag.get("carrier")}
    given |= {key: value for key, value in hosts.items() if key not in kind.model_fields}
    given["bus"] = {each.key: each.bus for each in asset.devices} if first.key else first.bus
    new = place(n, kind.concept, asset.name, overruled(kind, given, changes))
    new.notes = {key: tag[key] for key in ("origin",) if key in tag} | new.notes
    new.own_bus = first.parts["bus"] if "origin" in tag else None
    old = Placement(asset.name, asset.concept, given["bus"], carrier=hosts["carrier"])
    describer = Describer(n)
    for device, after in zip(asset.devices, describer.devices(new), strict=True):
        usual, wanted = describer.rows(old, device), describer.rows(new, after)
        for role in usual.keys() & wanted.keys():
            changed = {
                key for key, value in wanted[role].items() if not _same(value, usual[role].get(key))
            }
            kept = {
                k: v for k, v in _edits(n, device, role, usual[role]).items() if k not in changed
            }
            new.edits[device.key, role] = kept | new.edits.get((device.key, role), {})
        if "inflow" in changes:
            new.edits[device.key, "level"].pop(INFLOW, None)
    return new


def fix_assets(n: pypsa.Network, sizes: Mapping[str, Mapping[str, Mapping[str, float]]]) -> None:
    """Fix these sizes for good; they are by asset and device."""
    conversions = [each for each in read_conversions(n) if each.name in sizes]
    placements = [_at_sizes(n, x, sizes[x.name]) for x in added_assets(n) if x.name in sizes]
    if placements:
        add_assets(n, placements, overwrite=True)
    for conversion in conversions:
        fix_at(n, conversion, sizes[conversion.name][""])


def _at_sizes(
    n: pypsa.Network, asset: Asset, sizes: Mapping[str, Mapping[str, float]]
) -> Placement:
    """Return the placement of `asset` with these sizes by device, fixed, and the same physics.

    An update would derive anew what follows from a size, such as the number of machines.
    """
    new = updated(n, asset, {})
    devices = [replace(each, plant=each.plant.resized(sizes[each.key])) for each in asset.devices]
    new.concept = asset.with_devices(devices).concept
    for key, values in sizes.items():
        own = {**values, **{f"{name}_extendable": False for name in values}}
        new.notes[GIVEN] = merged(
            new.notes[GIVEN], {key: own} if key else with_paths(type(asset.concept), own)
        )
    return new


def _as_saved(asset: Asset, tag: Mapping[str, Any]) -> dict[str, Any]:
    """Return parameters for an asset of format 1 or 2, which may have had other defaults.

    All its values stay, but for those that follow from others, as a volume does from the hours.
    """
    kind, saved = type(asset.concept), asset.concept.model_dump(mode="json")
    unsaved = {k: v for k, v in tag.get("given", {}).items() if k in kind.model_fields}
    values = unsaved | saved
    for cause, effects in kind.overrules.items():
        if value_at(values, cause) is not None:
            fewer = without(values, *effects)
            with suppress(InputError):
                again = validated(kind, asset.name, fewer).model_dump(mode="json")
                values = fewer if again == saved else values
    return with_units_written(asset.concept, values)


def _fixed_sizes(n: pypsa.Network, device: Device) -> dict[str, Any]:
    """Return the parameters that make sizes stay fixed, as ``fix_optimal_capacities`` left them."""
    sizes = results.fixed_sizes(n, device) or {}
    return {f"{name}_extendable": False for name in sizes} | sizes


def _framed(n: pypsa.Network, values: np.ndarray) -> Any:
    table = pd.DataFrame(values.T, n.snapshots, pd.Index(internals.scenario_names(n), object))
    return table if n.has_scenarios else table.iloc[:, 0]


def _edits(n: pypsa.Network, device: Device, role: str, usual: Mapping[str, Any]) -> dict[str, Any]:
    """Return a part's attributes and series that do not follow from the parameters."""
    component, name = component_of(role), device.parts[role]
    c, row = n.c[component], internals.static(n, component).loc[name]
    outputs = c.defaults.index[~c.defaults["status"].str.startswith("Input")]
    usual = c.defaults["default"].to_dict() | usual | tags(n, component)[name].get(WRITTEN, {})
    row = row.drop([*outputs, TAG, SIZES], errors="ignore")
    row = row[~row.index.str.match(_WIRING if role != "bus" else "x$|y$|country")]
    edits = {key: value for key, value in row.items() if not _same(value, usual.get(key))}
    for key, table in c.dynamic.items():
        is_input = key in (INFLOW, CLOSED) or (key in c.defaults.index and key not in outputs)
        if is_input and name in table.columns.get_level_values(-1):
            edits[key] = internals.series(n, component, key, [name], n.snapshots)[0]
    return edits


def _same(first: Any, second: Any) -> bool:
    return bool(first == second or (pd.isna(first) and pd.isna(second)))
