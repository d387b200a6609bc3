"""Slicing and clustering a network so that its assets stay whole."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.network import components, internals
from pypsa_storage_ext.network.assets import owned, read_assets, tags
from pypsa_storage_ext.network.reserves import read_products

_PLAIN = internals.SpatialClusteringAccessor


def grid_buses(n: pypsa.Network) -> pd.Index:
    """Return the buses that are not an asset's own."""
    return internals.static(n, "Bus").index.difference(list(tags(n, "Bus")), sort=False)


def without_storage(n: pypsa.Network) -> pypsa.Network:
    """Return a copy without assets and reserve products."""
    bare = internals.copy_tables(n)
    components.remove_owned(bare, [*owned(n, "asset"), *owned(n, "reserve")])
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
        own += [device.parts["bus"] for device in asset.devices if all(inside)]
    if (products := list(owned(n, "reserve"))) and len(kept) < len(grid_buses(n)):
        raise InputError(
            f"reserve {products[0]!r} holds for the whole network; remove it before you "
            "slice by bus, and add one for the part"
        )
    return kept + own


def _on_the_grid(method: Callable[..., pd.Series]) -> Callable[..., pd.Series]:
    @wraps(method)
    def busmap(self: SpatialClustering, *args: Any, **kwargs: Any) -> pd.Series:
        own = list(tags(self._n, "Bus"))

        def trimmed(value: Any) -> Any:
            by_bus = isinstance(value, pd.Series | pd.DataFrame | pd.Index)
            return value.drop(own, errors="ignore") if by_bus else value

        given = {key: trimmed(value) for key, value in kwargs.items()}
        return method(_PLAIN(without_storage(self._n)), *map(trimmed, args), **given)

    return busmap


class SpatialClustering(internals.SpatialClusteringAccessor):
    """Clusters the grid alone, and then connects each asset to the cluster of its bus."""

    busmap_by_kmeans = _on_the_grid(_PLAIN.busmap_by_kmeans)
    busmap_by_hac = _on_the_grid(_PLAIN.busmap_by_hac)
    busmap_by_greedy_modularity = _on_the_grid(_PLAIN.busmap_by_greedy_modularity)

    def get_clustering_from_busmap(self, busmap: Any, *args: Any, **kwargs: Any) -> Any:
        """Cluster as PyPSA does; entries for the assets' own buses are not needed."""
        n, own = self._n, list(tags(self._n, "Bus"))
        if n.has_scenarios or not (own or owned(n, "reserve")):
            return super().get_clustering_from_busmap(busmap, *args, **kwargs)
        busmap = pd.Series(busmap).drop(own, errors="ignore")
        bare = without_storage(n)
        for component in internals.NOMINAL:
            dynamic = bare.c[component].dynamic
            for key in [key for key in dynamic if key.startswith("storage_")]:
                del dynamic[key]
        clustering = _PLAIN(bare).get_clustering_from_busmap(busmap, *args, **kwargs)
        _check_providers_remain(n, clustering.n)
        places = busmap.astype(str).to_dict() | {bus: bus for bus in own}
        for component in ("Bus", *internals.NOMINAL):
            _carry_over(n, clustering.n, component, places)
        return clustering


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
    n: pypsa.Network, clustered: pypsa.Network, component: str, places: dict[str, str]
) -> None:
    names = list(tags(n, component))
    rows = n.c[component].static.loc[names]
    for port in rows.columns.intersection(["bus", "bus0", "bus1"]):
        if not (mapped := rows[port].isin(list(places))).all():
            name = mapped.idxmin()
            raise InputError(f"the busmap lacks the bus {rows[port][name]!r} of {name!r}")
        rows[port] = rows[port].map(places)
    components.check_names_free(clustered, {component: {name: {} for name in names}}, set())
    with components.quietly("pypsa.network.transform"):
        clustered.add(component, rows.index, **rows)
    if clustered.snapshots.equals(n.snapshots):
        for key, table in n.c[component].dynamic.items():
            series = {name: table[name].to_numpy() for name in table.columns.intersection(names)}
            internals.set_series(clustered, component, key, series, n.snapshots)
