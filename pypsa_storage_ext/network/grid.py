"""The grid through which called reserves flow, and the buses at which they end.

A call makes up for an imbalance in the wider system. The markets or the loads of each connected
grid stand for that, whichever are larger. The largest of those buses takes any call, and each
other one up to its own size, so that a small load beside a plant does not hide a narrow line.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.assets import tags

PASSIVE = ("Line", "Transformer")
_ELECTRIC = ("AC", "DC", "low voltage", "electricity")


class Region(NamedTuple):
    """A part of the grid: the positions of its buses, and its rows of `Grid.branches`."""

    buses: Array
    branches: pd.DataFrame


class Grid:
    """The electric buses of a network, and the branches between them.

    Attributes
    ----------
    branches
        The ``component`` and ``name`` of each, with the positions ``bus0`` and ``bus1``.
    island
        By bus, the number of its connected grid.
    intake
        By bus, the most MW of a call that may end there.
    """

    def __init__(self, n: pypsa.Network, buses: Collection[str], busy: Collection[str]) -> None:
        """The providers' `buses` count as electric, and the `busy` Links carry no calls."""
        carriers = internals.static(n, "Bus")["carrier"]
        self.buses = carriers.index
        electric = carriers.isin([*_ELECTRIC, *carriers[list(buses)]])
        self.branches = _branches(n, electric, busy)
        self.island = self._groups(np.ones(len(self.branches), bool))
        self.intake = self._intake(n)

    def _groups(self, joining: Array) -> Array:
        ends = (self.branches[key].to_numpy()[joining] for key in ("bus0", "bus1"))
        graph = sparse.coo_array((np.ones(joining.sum()), tuple(ends)), (len(self.buses),) * 2)
        return np.asarray(connected_components(graph, directed=False)[1])

    def _intake(self, n: pypsa.Network) -> Array:
        markets, loads = (
            each.reindex(self.buses, fill_value=0.0).to_numpy(float)
            for each in (_market_sizes(n), _load_sizes(n))
        )
        trades = np.bincount(self.island, markets) >= np.bincount(self.island, loads)
        size = np.where(trades[self.island], markets, loads)
        largest = pd.Series(size).groupby(self.island).transform("max").to_numpy()
        return np.where((size > 0) & np.isclose(size, largest), np.inf, size)

    def around(self, calls: Mapping[str, float], intake: Array) -> Region:
        """Return the part of the grid that `calls`, the most MW by bus, may have to pass.

        That is nothing where each bus takes its own calls, and it ends at the buses that could
        take all of them.
        """
        most = np.zeros(len(self.buses))
        most[self.buses.get_indexer(list(calls))] = list(calls.values())
        inside, ample = most > intake, intake >= np.bincount(self.island, most)[self.island]
        first, second = (self.branches[key].to_numpy() for key in ("bus0", "bus1"))
        passive = self.branches["component"].isin(PASSIVE).to_numpy()
        mesh, used = self._groups(passive), np.zeros(len(first), bool)
        while True:
            passing = inside & ~ample
            # What enters a mesh at two such buses spreads over all its lines.
            spread = np.bincount(mesh, inside & ample) > 1
            reached = passing[first] | passing[second] | (passive & spread[mesh[first]])
            if not (reached & ~used).any():
                break
            used |= reached
            inside[first[used]] = inside[second[used]] = True
        while (ends := self._dead_ends(used) & inside & (most == 0) & (intake == 0)).any():
            inside &= ~ends
            used &= inside[first] & inside[second]
        return Region(np.flatnonzero(inside), self.branches[used])

    def _dead_ends(self, used: Array) -> Array:
        pairs = np.unique(np.sort(self.branches[["bus0", "bus1"]].to_numpy()[used]), axis=0)
        return np.bincount(pairs.ravel(), minlength=len(self.buses)) <= 1


def _branches(n: pypsa.Network, electric: pd.Series, busy: Collection[str]) -> pd.DataFrame:
    """A Link with further ports, or into another sector, is a plant and no way for a call."""
    tables = {each: internals.static(n, each) for each in PASSIVE}
    links = internals.static(n, "Link").drop([*tags(n, "Link"), *busy])
    further = links.filter(regex=r"^bus([2-9]|\d\d+)$").fillna("").ne("").any(axis=1)
    joins = links[["bus0", "bus1"]].isin(list(electric.index[electric])).all(axis=1)
    tables["Link"] = links[joins & ~further]
    rows = [
        (component, *row)
        for component, table in tables.items()
        for row in table.loc[table["active"].astype(bool), ["bus0", "bus1"]].itertuples()
    ]
    branches = pd.DataFrame(rows, columns=["component", "name", "bus0", "bus1"])
    return branches.assign(
        **{key: electric.index.get_indexer(branches[key]) for key in ("bus0", "bus1")}
    )


def _market_sizes(n: pypsa.Network) -> pd.Series:
    """Return by bus the mean MW that its Generators can take from the grid."""
    table = internals.static(n, "Generator").drop(list(tags(n, "Generator")))
    table = table[table["active"].astype(bool)]
    limits = [_mean(n, "Generator", key, table.index) for key in ("p_min_pu", "p_max_pu")]
    share = -np.min(table["sign"].to_numpy(float) * limits, axis=0)
    capacity = table["p_nom"].where(~table["p_nom_extendable"].astype(bool), table["p_nom_max"])
    return (capacity[share > 0] * share[share > 0]).groupby(table["bus"]).sum()


def _load_sizes(n: pypsa.Network) -> pd.Series:
    """Return by bus the mean MW of its Loads."""
    table = internals.static(n, "Load")
    table = table[table["active"].astype(bool)]
    drawn = -table["sign"] * _mean(n, "Load", "p_set", table.index)
    return drawn.clip(lower=0).groupby(table["bus"]).sum()


def _mean(n: pypsa.Network, component: str, attribute: str, names: pd.Index) -> Array:
    values = internals.series(n, component, attribute, list(names), n.snapshots)
    return np.asarray(np.nan_to_num(values).mean(axis=(1, 2)))
