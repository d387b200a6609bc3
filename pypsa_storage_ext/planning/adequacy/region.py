"""The part of a network that counts as one bus: its load, its units and its stores."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.errors import InputError, StorageWarning, unknown
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.assets import asset_parts, read_assets
from pypsa_storage_ext.network.grid import Grid
from pypsa_storage_ext.network.parts import check_bus
from pypsa_storage_ext.network.tags import tags
from pypsa_storage_ext.physics.devices import Asset, Device
from pypsa_storage_ext.planning.adequacy import stores
from pypsa_storage_ext.planning.adequacy.outages import read_mean_times
from pypsa_storage_ext.planning.adequacy.stores import Store
from pypsa_storage_ext.planning.indicators import CAPACITIES, load_shedding

_FAILING = ("Generator", "Link", "Line", "Transformer", "StorageUnit")


@dataclass
class Region:
    """What the simulation reads; arrays are by scenario and step.

    Attributes
    ----------
    hours, weights
        By step, the time that passes and the hours for which a shortfall counts.
    times
        The mean times of all that can fail: the units, and then the stores.
    capacity
        The MW of each of those units while it runs, by scenario, unit and step.
    stores
        Each by scenario, the longest first.
    """

    hours: Array
    weights: Array
    probabilities: Array
    load: Array
    times: pd.DataFrame
    capacity: Array
    stores: list[list[Store]]


def read_region(n: pypsa.Network, names: Sequence[str], outages: Any, buses: Any) -> Region:
    """Return the region of the assets or generators `names`: `buses`, or all that they reach."""
    if n.has_periods:
        raise InputError("the capacity credit is for one fleet, so takes no investment periods")
    assets, generators = read_assets(n), _own(n, "Generator")
    places = {name: [bus] for name, bus in generators["bus"].items()}
    places |= {name: [bus] for name, bus in _own(n, "StorageUnit")["bus"].items()}
    places |= {asset.name: [device.bus for device in asset.devices] for asset in assets}
    for name in (each for each in names if each not in places):
        raise InputError(unknown("asset or generator", name, places))
    sites = [bus for name in names for bus in places[name]]
    grid = Grid(n, sites, [])
    inside = _buses(n, grid, sites, buses)
    known = {x for c in _FAILING for x in (*_own(n, c).index, *_own(n, c).get("carrier", []))}
    carriers = _own(n, "StorageUnit")["carrier"].to_dict()
    carriers |= {asset.name: _carrier(n, asset) for asset in assets}
    table = read_mean_times(outages, {*known, *places, *carriers.values()} - {""})
    hours = n.snapshot_weightings["stores"].to_numpy(float)

    units, capacity = _units(n, grid, inside, table)
    active = {c: internals.static(n, c)["active"] for c in ("Store", "StorageUnit")}
    devices = [
        device
        for asset in assets
        for device in asset.devices
        if device.bus in inside and active[device.component][device.parts["level"]]
    ]
    found = list(stores.plants(n, devices, hours))
    plain = _own(n, "StorageUnit").query("bus in @inside")
    for name, power in zip(plain.index, _nominal(n, "StorageUnit", plain)[..., 0], strict=True):
        found.append(stores.storage_unit(n, name, power, hours))
    found.sort(key=lambda each: (-each[0].duration, each[0].name))
    _warn_of_the_rest(n, inside, devices)
    own = pd.Series({each[0].name: carriers[each[0].name] for each in found})
    times = pd.concat([units, _rows_of(table, own)]).fillna({"mttf_h": np.inf})
    for name in times.index[times.index.duplicated()]:
        raise InputError(f"outages: two components are named {name!r}; rename one")

    loads = _own(n, "Load").query("bus in @inside")
    load = -_read(n, "Load", "p_set", loads) * _read(n, "Load", "sign", loads)
    if not (np.isfinite(load).all() and np.isfinite(capacity).all()):
        raise InputError("a load's p_set, or a unit's capacity or availability, is not finite")
    weights = n.snapshot_weightings["generators"].to_numpy(float)
    shares = n.scenario_weightings["weight"].to_numpy() if n.has_scenarios else np.ones(1)
    return Region(hours, weights, shares, load.sum(axis=0), times, capacity, found)


def _buses(n: pypsa.Network, grid: Grid, sites: list[str], given: Any) -> list[str]:
    if given is not None:
        inside = [check_bus(n, "", bus, "buses: ") for bus in np.atleast_1d(given).tolist()]
    else:
        inside = list(grid.buses[grid.island == grid.island[grid.buses.get_loc(sites[0])]])
    for bus in (each for each in sites if each not in inside):
        where = "among buses" if given is not None else f"connected to {sites[0]!r}"
        raise InputError(f"the bus {bus!r} of an asset is not {where}")
    if given is None and len(inside) > 1:
        warnings.warn(
            f"the capacity credit counts {len(inside)} connected buses as one, without the grid's "
            "limits; buses names a smaller region",
            StorageWarning,
            stacklevel=2,
        )
    return inside


def _carrier(n: pypsa.Network, asset: Asset) -> str:
    """Return that of converted storage, or the one that it was added with, or its concept."""
    device = asset.devices[0]
    if device.nameplate:
        return str(internals.static(n, device.component)["carrier"][device.parts["level"]])
    return str(tags(n, "Store")[device.parts["level"]].get("carrier") or asset.concept.concept)


def _warn_of_the_rest(n: pypsa.Network, inside: list[str], devices: Sequence[Device]) -> None:
    """Name what is connected to the region, and neither a load, a unit nor a store of it."""
    links, plain = _own(n, "Link"), _own(n, "Store")
    further = links.filter(regex=r"^bus([2-9]|\d\d+)$").isin(inside).any(axis=1)
    carrier = internals.static(n, "Bus")["carrier"]
    outward = links["bus0"].isin(inside) & ~links["bus1"].map(carrier).isin(carrier[inside])
    left = [f"the Store {name!r}" for name in plain.index[plain["bus"].isin(inside)]]
    left += [f"the Link {name!r}" for name in links.index[further | outward]]
    left += [f"what {x.name!r} owes its port {port}" for x in devices for port in x.ports]
    if left:
        more = f" and {len(left) - 3} more" * (len(left) > 3)
        message = f"the capacity credit leaves out {', '.join(left[:3])}{more}"
        warnings.warn(message, StorageWarning, stacklevel=2)


def _own(n: pypsa.Network, component: str) -> pd.DataFrame:
    """Return the active components that are no part of an asset."""
    table = internals.static(n, component).drop(asset_parts(n, component))
    return table[table["active"].astype(bool)]


def _read(n: pypsa.Network, component: str, key: str, table: pd.DataFrame) -> Array:
    return internals.series(n, component, key, list(table.index), n.snapshots)


def _nominal(n: pypsa.Network, component: str, table: pd.DataFrame) -> Array:
    key = CAPACITIES[component]
    chosen = table[f"{key}_extendable"].to_numpy(bool)
    if chosen.any() and not n.is_solved:
        name = table.index[chosen][0]
        raise InputError(f"the {component} {name!r} has no capacity yet; call n.optimize() first")
    given, *solved = (_read(n, component, key + each, table) for each in ("", "_opt", "_min"))
    return np.where(chosen[:, None, None], np.maximum(*solved), given)


def _rows_of(table: pd.DataFrame, carriers: pd.Series) -> pd.DataFrame:
    """Return the row of each name, or else that of its carrier."""
    keys = [name if name in table.index else carrier for name, carrier in carriers.items()]
    return table.reindex(keys).set_axis(carriers.index)


def _units(
    n: pypsa.Network, grid: Grid, inside: Collection[str], table: pd.DataFrame
) -> tuple[pd.DataFrame, Array]:
    """Return the mean times and the MW of what feeds the region, but for its stores."""
    rows, capacities, missing = [], [], []
    for component in _FAILING[:-1]:
        own, share, optional = _feeding(n, grid, component, inside)
        times = _rows_of(table, own.get("carrier", pd.Series("", own.index)))
        listed = times["mttf_h"].notna().to_numpy()
        missing += [f"the {component} {name!r}" for name in own.index[~listed & ~optional]]
        kept = listed | (component == "Generator" and ~own.index.isin(load_shedding(own)))
        for name in own.index[kept & (own.get("e_sum_max", np.inf) < np.inf)]:
            raise InputError(f"the capacity credit cannot hold the e_sum_max of {name!r}")
        rows.append(times[kept])
        capacities.append(np.maximum(_nominal(n, component, own[kept]) * share[kept], 0))
    if missing:
        more = f" (nor for {len(missing) - 1} more)" * (len(missing) > 1)
        raise InputError(
            f"outages has no row for {missing[0]}{more}; give its mttf_h and mttr_h, by name or "
            "by carrier, or an mttf_h of inf if it never fails"
        )
    return pd.concat(rows), np.ascontiguousarray(np.concatenate(capacities).swapaxes(0, 1))


def _feeding(
    n: pypsa.Network, grid: Grid, component: str, inside: Collection[str]
) -> tuple[pd.DataFrame, Array, Array]:
    """Return those of a component that can feed the region, their shares, and which need no row."""
    own = _own(n, component)
    if component == "Generator":
        own = own[own["bus"].isin(inside)]
        weather = n.c[component].dynamic["p_max_pu"].columns.get_level_values(-1)
        share = _read(n, component, "p_max_pu", own) * _read(n, component, "sign", own)
        return own, share, own.index.isin([*weather, *load_shedding(own)])
    own = own[own["bus0"].isin(inside) != own["bus1"].isin(inside)]
    is_branch = own.index.isin(grid.branches["name"][grid.branches["component"] == component])
    if component != "Link":
        return own, _read(n, component, "s_max_pu", own), is_branch
    forward = own["bus1"].isin(inside).to_numpy()
    gives = _read(n, component, "p_max_pu", own) * _read(n, component, "efficiency", own)
    share = np.where(forward[:, None, None], gives, -_read(n, component, "p_min_pu", own))
    feeds, stored = (share > 0).any(axis=(1, 2)), internals.static(n, "Store")["bus"]
    fuelled = own["bus0"].isin(internals.static(n, "Generator")["bus"])
    for name in own.index[feeds & forward & ~is_branch & own["bus0"].isin(stored) & ~fuelled]:
        raise InputError(
            f"the Link {name!r} draws on a Store, whose energy would be taken as endless; make "
            "the two an asset with n.storage.convert"
        )
    return own[feeds], share[feeds], is_branch[feeds]
