"""The grid through which called reserves flow, and the buses at which they end.

A call makes up for an imbalance in the wider system. The markets or the loads of each connected
grid stand for that, whichever are larger. A call goes to the nearest of them. The largest takes
any call, and each other one up to its own size, so that a small load beside a plant does not hide
a narrow line.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.sparse.linalg import splu

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.assets import asset_parts
from pypsa_storage_ext.network.tags import tags

PASSIVE = ("Line", "Transformer")
_ELECTRIC = ("AC", "DC", "low voltage", "electricity")
_LEAST_REACTANCE = 1e-6
"""The share of the largest reactance that a branch without any is given."""


class Grid:
    """The electric buses of a network, and the branches between them.

    Attributes
    ----------
    branches
        The ``component`` and ``name`` of each, with the positions ``bus0`` and ``bus1``.
        Lines and Transformers are ``passive``.
    island
        By bus, the number of its connected grid.
    intake
        By bus, the most MW of a call that may end there.
    """

    def __init__(self, n: pypsa.Network, buses: Collection[str], busy: Collection[str]) -> None:
        """The providers' `buses` count as electric, and the `busy` Links carry no calls."""
        carriers = internals.static(n, "Bus")["carrier"]
        self._n, self.buses = n, carriers.index
        electric = carriers.isin([*_ELECTRIC, *carriers[list(buses)]])
        self.branches = _branches(n, electric, busy)
        self.island = self.groups(np.ones(len(self.branches), bool))
        self.intake = self._intake(n)

    def _graph(self, joining: Array) -> sparse.csr_array:
        ends = (self.branches[key].to_numpy(np.int32)[joining] for key in ("bus0", "bus1"))
        return sparse.csr_array((np.ones(joining.sum()), tuple(ends)), (len(self.buses),) * 2)

    def groups(self, joining: Array) -> Array:
        """Number the sets of buses that the branches in the mask `joining` connect."""
        return np.asarray(connected_components(self._graph(joining), directed=False)[1])

    def _intake(self, n: pypsa.Network) -> Array:
        markets, loads = (
            each.reindex(self.buses, fill_value=0.0).to_numpy(float)
            for each in (_market_sizes(n), _load_sizes(n))
        )
        trades = np.bincount(self.island, markets) >= np.bincount(self.island, loads)
        size = np.where(trades[self.island], markets, loads)
        largest = pd.Series(size).groupby(self.island).transform("max").to_numpy()
        return np.where((size > 0) & np.isclose(size, largest), np.inf, size)

    def route(self, bus: str, most: float, destination: str | None) -> tuple[Array, Array]:
        """Return the share of a call of up to `most` MW that each bus takes, and its distance."""
        graph, shares = self._graph(np.ones(len(self.branches), bool)), np.zeros(len(self.buses))
        hops = shortest_path(graph, directed=False, unweighted=True, indices=self._place(bus))
        if destination is not None:
            shares[self._place(destination)] = 1
        for distance in np.unique(hops[np.isfinite(hops)]):
            if (left := 1 - shares.sum()) < 1e-9:
                break
            room = np.where(hops == distance, self.intake, 0.0)
            if np.isinf(room).any():
                shares += left * np.isinf(room) / np.isinf(room).sum()
            elif room.any():
                shares += room * min(left / room.sum(), 1 / most)
        return shares, hops

    def _place(self, bus: str) -> int:
        return int(self.buses.get_loc(bus))

    def shift_factors(self, lines: Array, injections: Array) -> Array:
        """Return the flows in the passive branches `lines` that columns of MW by bus cause.

        What a column leaves unbalanced in a mesh is taken out at the mesh's first bus.
        """
        table, count = self.branches[lines], int(lines.sum())
        if not count:
            return np.zeros((0, injections.shape[1]))
        ends = np.tile(np.arange(count), 2), np.append(table["bus0"], table["bus1"])
        incidence = sparse.csc_array(
            (np.repeat([1.0, -1.0], count), ends), (count, len(self.buses))
        )
        free = np.ones(len(self.buses), bool)
        free[np.unique(self.groups(lines), return_index=True)[1]] = False
        by_angle = incidence[:, free].multiply(1 / self._reactances(table)[:, None]).tocsc()
        laplacian = sparse.csc_matrix(incidence[:, free].T @ by_angle)
        return np.asarray(by_angle @ splu(laplacian).solve(injections[free]))

    def _reactances(self, branches: pd.DataFrame) -> Array:
        """Return what PyPSA's linear power flow goes by, which in a DC grid is the resistance."""
        n, found = self._n, np.zeros(len(branches))
        is_dc = internals.static(n, "Bus")["carrier"].to_numpy()[branches["bus0"]] == "DC"
        for component in PASSIVE:
            own = (branches["component"] == component).to_numpy()
            table = internals.static(n, component).loc[branches["name"][own]]
            found[own] = np.where(is_dc[own], table["r_pu_eff"], table["x_pu_eff"])
        return np.where(found == 0, _LEAST_REACTANCE * (np.abs(found).max() or 1), found)


def _branches(n: pypsa.Network, electric: pd.Series, busy: Collection[str]) -> pd.DataFrame:
    """A Link with further ports, or into another sector, is a plant and no way for a call."""
    tables = {each: internals.static(n, each) for each in PASSIVE}
    links = internals.static(n, "Link").drop([*asset_parts(n, "Link"), *busy])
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
        passive=branches["component"].isin(PASSIVE),
        **{key: electric.index.get_indexer(branches[key]) for key in ("bus0", "bus1")},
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
