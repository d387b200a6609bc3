"""Slicing and clustering a network so that its assets stay whole."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.network import components, internals
from pypsa_storage_ext.network.assets import owned, read_assets
from pypsa_storage_ext.network.converted import converted_layouts
from pypsa_storage_ext.network.derived import follow_locations
from pypsa_storage_ext.network.layouts import STORES
from pypsa_storage_ext.network.ledgers import follow_conversions
from pypsa_storage_ext.network.originals import NOMINAL
from pypsa_storage_ext.network.reserves import read_products
from pypsa_storage_ext.network.tags import PLANT, SIZES, tags

_PLAIN = internals.SpatialClusteringAccessor


def own_buses(n: pypsa.Network) -> list[str]:
    """Return the buses inside assets: those that were added, and those of converted Stores."""
    converted = (layout.parts.get("bus") for layout, _ in converted_layouts(n).values())
    return [*tags(n, "Bus"), *dict.fromkeys(filter(None, converted))]


def grid_buses(n: pypsa.Network) -> pd.Index:
    """Return the buses that are not an asset's own."""
    return internals.static(n, "Bus").index.difference(own_buses(n), sort=False)


def without_storage(n: pypsa.Network) -> pypsa.Network:
    """Return a copy without assets and reserve products."""
    bare = without_additions(n)
    components.remove_owned(bare, list(owned(bare, "asset")))
    return bare


def without_additions(n: pypsa.Network) -> pypsa.Network:
    """Return a copy without the extension's own components; converted storage stays."""
    bare = internals.copy_tables(n)
    kinds = ("Bus", *internals.NOMINAL)
    components.remove_parts(bare, [(each, name) for each in kinds for name in tags(n, each)])
    return bare


def without_shared_carriers(other: pypsa.Network, n: pypsa.Network) -> pypsa.Network:
    """Return `other` without those carriers of assets and reserves that `n` has too."""
    ours: set[str] = set()
    for component in ("Bus", *internals.NOMINAL):
        ours |= set(internals.static(other, component)["carrier"][list(tags(other, component))])
    shared = ours.intersection(*(internals.static(each, "Carrier").index for each in (n, other)))
    if shared:
        other = internals.copy_tables(other)
        internals.remove_components(other, "Carrier", sorted(shared))
    return other


def with_own_buses(n: pypsa.Network, buses: Any) -> list[str]:
    """Return the grid buses among `buses`, and the own buses of the assets that sit on them."""
    chosen = internals.static(n, "Bus").loc[[buses] if np.isscalar(buses) else buses].index
    kept = list(chosen.intersection(grid_buses(n), sort=False))
    own = []
    for asset in read_assets(n):
        inside = [bus in kept for d in asset.devices for bus in (d.bus, *d.ports.values())]
        if any(inside) != all(inside):
            raise InputError(
                f"the slice cuts the asset {asset.name!r} in two; keep all of its buses or none"
            )
        own += [d.parts["bus"] for d in asset.devices if all(inside) and "bus" in d.parts]
    if (products := list(owned(n, "reserve"))) and len(kept) < len(grid_buses(n)):
        raise InputError(
            f"reserve {products[0]!r} holds for the whole network; remove it before you "
            "slice by bus, and add one for the part"
        )
    return list(dict.fromkeys(kept + own))


def _on_the_grid(method: Callable[..., pd.Series]) -> Callable[..., pd.Series]:
    @wraps(method)
    def busmap(self: SpatialClustering, *args: Any, **kwargs: Any) -> pd.Series:
        own, bare = own_buses(self._n), without_storage(self._n)
        bare.remove("Bus", internals.static(bare, "Bus").index.intersection(own))

        def trimmed(value: Any) -> Any:
            by_bus = isinstance(value, pd.Series | pd.DataFrame | pd.Index)
            return value.drop(own, errors="ignore") if by_bus else value

        given = {key: trimmed(value) for key, value in kwargs.items()}
        return method(_PLAIN(bare), *map(trimmed, args), **given)

    return busmap


class SpatialClustering(internals.SpatialClusteringAccessor):
    """Clusters the grid alone, and then connects each asset to the cluster of its bus."""

    busmap_by_kmeans = _on_the_grid(_PLAIN.busmap_by_kmeans)
    busmap_by_hac = _on_the_grid(_PLAIN.busmap_by_hac)
    busmap_by_greedy_modularity = _on_the_grid(_PLAIN.busmap_by_greedy_modularity)

    def get_clustering_from_busmap(self, busmap: Any, *args: Any, **kwargs: Any) -> Any:
        """Cluster as PyPSA does; entries for the assets' own buses are not needed."""
        n = self._n
        if n.has_scenarios or not (owned(n, "asset") or owned(n, "reserve")):
            return super().get_clustering_from_busmap(busmap, *args, **kwargs)
        own, bare = own_buses(n), without_additions(n)
        busmap = pd.Series(busmap).drop(own, errors="ignore")
        places = busmap.astype(str).to_dict() | {bus: bus for bus in own}
        given = inspect.signature(super().get_clustering_from_busmap).bind(busmap, *args, **kwargs)
        merged = set(given.arguments.get("aggregate_one_ports") or ()).intersection(STORES)
        apart = {each: _set_apart(bare, each, places) for each in merged}
        for component in NOMINAL:
            dynamic = bare.c[component].dynamic
            for key in [key for key in dynamic if key.startswith("storage_")]:
                del dynamic[key]
        kept = pd.Series({bus: bus for bus in own if bus not in tags(n, "Bus")}, dtype=object)
        busmap = pd.concat([busmap.astype(str), kept]) if len(kept) else busmap
        clustering = _PLAIN(bare).get_clustering_from_busmap(busmap, *args, **kwargs)
        _check_providers_remain(n, clustering.n)
        for component in ("Bus", *NOMINAL):
            names = [*tags(n, component), *apart.get(component, ())]
            _carry_over(n, clustering.n, component, names, places)
            whole = [] if component in merged else list(tags(n, component, PLANT))
            _carry_series(n, clustering.n, component, names + whole)
        follow_conversions(clustering.n)
        follow_locations(clustering.n)
        return clustering


def _set_apart(n: pypsa.Network, component: str, places: dict[str, str]) -> list[str]:
    """Ready converted storage for PyPSA's aggregation; remove and return what cannot be merged.

    Storage of one carrier in one cluster is merged if all of it was converted in the same way.
    """
    table, tagged, apart = n.c[component].static, tags(n, component, PLANT), []
    for _, group in table.groupby([table["bus"].map(places), "carrier"]):
        if converted := [name for name in group.index if name in tagged]:
            ways = [
                [tagged[name][key] for key in ("concept", "given", "series")] for name in converted
            ]
            if ways.count([*ways[0][:2], []]) == len(group):
                table.loc[converted, PLANT] = table.loc[converted[0], PLANT]
            else:
                apart += converted
    n.c[component].static = table.drop(columns=SIZES, errors="ignore")
    internals.remove_components(n, component, apart)
    return apart


def _check_providers_remain(n: pypsa.Network, clustered: pypsa.Network) -> None:
    for product in read_products(n, n.snapshots):
        for component, names in product.terms.others.items():
            for name in sorted(set(names).difference(internals.static(clustered, component).index)):
                kind = component.lower() if component == "Generator" else component
                raise InputError(
                    f"reserve {product.name!r} names the {kind} {name!r}, which clustering would "
                    "merge away; remove the reserve, and add it to the clustered network"
                )


def _carry_over(
    n: pypsa.Network,
    clustered: pypsa.Network,
    component: str,
    names: list[str],
    places: dict[str, str],
) -> None:
    rows = n.c[component].static.loc[names]
    for port in rows.columns.intersection(["bus", "bus0", "bus1"]):
        if not (mapped := rows[port].isin(list(places))).all():
            name = mapped.idxmin()
            raise InputError(f"the busmap lacks the bus {rows[port][name]!r} of {name!r}")
        rows[port] = rows[port].map(places)
    components.check_names_free(clustered, {component: {name: {} for name in names}}, set())
    with components.quietly("pypsa.network.transform"):
        clustered.add(component, rows.index, **rows)


def _carry_series(
    n: pypsa.Network, clustered: pypsa.Network, component: str, names: list[str]
) -> None:
    if clustered.snapshots.equals(n.snapshots):
        for key, table in n.c[component].dynamic.items():
            series = {name: table[name].to_numpy() for name in table.columns.intersection(names)}
            internals.set_series(clustered, component, key, series, n.snapshots)
