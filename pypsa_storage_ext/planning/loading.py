"""How heavily the branches of a solved grid are loaded, also after an outage."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.assets import read_assets
from pypsa_storage_ext.network.grid import PASSIVE, Grid
from pypsa_storage_ext.network.outages import contingencies
from pypsa_storage_ext.network.results import read_horizon
from pypsa_storage_ext.planning.indicators import CAPACITIES

_FULL = 1 - 1e-4


def branch_loading(n: pypsa.Network, branch_outages: Any = None) -> pd.DataFrame:
    """Return by component and name each branch's buses, its MW, and its flows over its limit.

    With `branch_outages`, the highest loading and the share of the time at the limit are those
    after the worst outage.
    """
    sites = [device.bus for asset in read_assets(n) for device in asset.devices]
    branches, horizon = Grid(n, sites, []).branches, read_horizon(n, n.snapshots)
    tables, flows, limits = {}, [], []
    for component, names in branches.groupby("component", sort=False)["name"]:
        nominal = CAPACITIES[str(component)]

        def read(key: str, component: str = str(component), names: Any = names) -> Array:
            return np.nan_to_num(internals.series(n, component, key, list(names), n.snapshots))

        flow, share = read("p0"), read(f"{nominal[0]}_max_pu")
        if component in PASSIVE:
            flow = (flow - read("p1")) / 2
        else:
            share = np.where(flow < 0, -read("p_min_pu"), share)
        table = internals.static(n, str(component)).loc[names]
        tables[component] = table[["bus0", "bus1"]].assign(capacity_mw=table[f"{nominal}_opt"])
        flows.append(flow)
        limits.append(share * read(f"{nominal}_opt"))
    if not tables:
        return pd.DataFrame()
    found = pd.concat(tables, names=["component", "name"])
    flow, limit = np.concatenate(flows), np.concatenate(limits)
    worst = np.abs(flow)
    if branch_outages is not None:
        for outages, span in zip(contingencies(n, branch_outages), horizon.spans, strict=False):
            rows = found.index.get_indexer(outages.branches)
            own = flow[rows, :, span]
            for factors, failed in zip(outages.factors.T, outages.failing, strict=True):
                after = np.abs(own + factors[:, None, None] * own[failed])
                worst[rows, :, span] = np.maximum(worst[rows, :, span], after)
    usual, worst = (np.divide(x, limit, out=0 * limit, where=limit > 0) for x in (abs(flow), worst))
    shares = np.outer(horizon.probabilities, horizon.weights) / horizon.weights.sum()
    return found.assign(
        mean_loading=(usual * shares).sum(axis=(1, 2)),
        highest_loading=worst.max(axis=(1, 2)),
        share_at_limit=((worst >= _FULL) * shares).sum(axis=(1, 2)),
    ).sort_values(["share_at_limit", "highest_loading"], ascending=False, kind="stable")
