"""Storage against the grid: the system with neither, with each alone, and with both."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.assets import asset_parts, owned, read_assets
from pypsa_storage_ext.network.grid import PASSIVE, Grid
from pypsa_storage_ext.network.outages import ALL, contingencies
from pypsa_storage_ext.network.reshaping import grid_buses
from pypsa_storage_ext.network.results import read_horizon
from pypsa_storage_ext.network.tags import tags
from pypsa_storage_ext.physics.ratings import Ratings
from pypsa_storage_ext.planning.indicators import (
    CAPACITIES,
    Indicators,
    capacity_rates,
    system_cost,
)
from pypsa_storage_ext.planning.removal import standing_assets, without

NEITHER, GRID, STORAGE, BOTH = "neither", "grid alone", "storage alone", "both"
_BRANCHES = ("Line", "Transformer", "Link")
_NOTHING = 1e-3

Solve = Callable[[pypsa.Network, str, Any], bool]
"""Optimises the network of an option under some branch outages, and tells if it is feasible."""


@dataclass
class GridOptions:
    """Four ways to meet a need: ``neither``, ``grid alone``, ``storage alone`` and ``both``.

    Attributes
    ----------
    table
        By option: the system's cost, its saving against ``neither``, and what is built, curtailed
        and shed. An option without a solution has NaN.
    avoided
        By component and name, each capacity that the solve chooses and that differs between the
        options or from today: its MW in each (MWh for a Store), and the MW and EUR that storage
        avoids, as ``grid alone`` less ``both``.
    networks
        The solved network of each option that has a solution.
    """

    table: pd.DataFrame
    avoided: pd.DataFrame
    networks: dict[str, pypsa.Network]

    @property
    def best(self) -> str:
        """The cheapest option; of two that cost the same, the one that builds less."""
        costs = self.table["system_cost"].dropna()
        return str(costs.index[costs <= costs.min() + 1e-4 * np.ptp(costs) + 1e-6][0])

    def __repr__(self) -> str:
        return f"<GridOptions: {self.best} is the cheapest>\n{self.table}"

    def _repr_html_(self) -> str:
        best = f"<p>The cheapest option is {escape(self.best)}.</p>"
        return best + self.table.to_html() + self.avoided.to_html(max_rows=20)


def candidates(n: pypsa.Network) -> list[str]:
    """Return the assets that the options differ in: all but those that stand, if there are any."""
    assets, standing = list(owned(n, "asset")), standing_assets(n)
    return [name for name in assets if name not in standing] or assets


def extendable_branches(n: pypsa.Network) -> dict[str, pd.Index]:
    """Return the Lines, Transformers and Links of the electric grid that the solve may expand."""
    sites = [device.bus for asset in read_assets(n) for device in asset.devices]
    branches, found = Grid(n, sites, []).branches, {}
    carrier = internals.static(n, "Bus")["carrier"].replace("DC", "AC")
    for component in _BRANCHES:
        table = internals.static(n, component)
        table = table.loc[branches["name"][branches["component"] == component]]
        alike = table["bus0"].map(carrier) == table["bus1"].map(carrier)
        chosen = table[f"{CAPACITIES[component]}_extendable"].astype(bool)
        found[component] = table.index[chosen & (alike | (component != "Link"))]
    return {component: names for component, names in found.items() if len(names)}


def existing(n: pypsa.Network, component: str) -> pd.Series:
    """Return the capacities that stand today, or that are bound to be built."""
    table, nominal = internals.static(n, component), CAPACITIES[component]
    least = table[f"{nominal}_min"].where(table[f"{nominal}_extendable"].astype(bool), 0)
    return np.maximum(table[nominal], least)


def option_network(n: pypsa.Network, option: str) -> pypsa.Network | None:
    """Return an unsolved copy of `n` for an option, or None if it cannot do without the storage."""
    has_storage = option in (STORAGE, BOTH)
    copy = internals.copy_tables(n) if has_storage else without(n, candidates(n))
    if copy is not None and option in (NEITHER, STORAGE):
        for component, names in extendable_branches(n).items():
            nominal = CAPACITIES[component]
            internals.set_static(copy, component, nominal, existing(n, component)[names].to_dict())
            internals.set_static(
                copy, component, f"{nominal}_extendable", dict.fromkeys(names, False)
            )
            # Even at 0 MW, a Line would tie the angles at its ends, and stop the flows beside it.
            unbuilt = names[(existing(n, component)[names] == 0) & (component in PASSIVE)]
            internals.remove_components(copy, component, list(unbuilt))
    return copy


def check_options(n: pypsa.Network) -> None:
    """Refuse a network that has nothing to set against each other."""
    if not owned(n, "asset"):
        raise InputError("the network has no storage assets to set against the grid")
    if not extendable_branches(n):
        raise InputError(
            "no Line, Transformer or Link of the grid is extendable, so storage has no grid to be "
            "set against; give a branch s_nom_extendable=True and a capital_cost"
        )


def against_grid(
    n: pypsa.Network, solve: Solve, outages: Any, solved: Mapping[str, pypsa.Network | None]
) -> GridOptions:
    """Solve the options of `n` but for those that are `solved`, where None has no solution."""
    check_options(n)
    networks, periods = dict(solved), [] if outages is None else contingencies(n, outages)
    failing = dict.fromkeys(each.branches[i] for each in periods for i in each.failing)
    for option in (each for each in (BOTH, GRID, STORAGE, NEITHER) if each not in networks):
        copy = option_network(n, option)
        networks[option] = None
        if copy is not None:
            own = [each for each in failing if each[1] in internals.static(copy, each[0]).index]
            # Without a new circuit, an outage may split the grid, which then is not secure.
            whole = not (
                own and set(own) & {x for p in contingencies(copy, ALL) for x in p.bridges}
            )
            networks[option] = copy if whole and solve(copy, option, own or None) else None
    found = {x: m for x in (NEITHER, GRID, STORAGE, BOTH) if (m := networks[x]) is not None}
    table = pd.DataFrame.from_dict({x: _figures(n, m) for x, m in found.items()}, orient="index")
    table = table.reindex([NEITHER, GRID, STORAGE, BOTH]).rename_axis("option")
    if found:
        table.insert(1, "saving", table["system_cost"][NEITHER] - table["system_cost"])
    return GridOptions(table, avoided(n, found), found)


def _figures(n: pypsa.Network, solved: pypsa.Network) -> dict[str, Any]:
    added = cost = 0.0
    for component, names in extendable_branches(n).items():
        more = (_built(solved, component) - existing(n, component))[names].dropna()
        added, cost = (
            added + more.sum(),
            cost + more @ capacity_rates(solved, component)[more.index],
        )
    ours, gone = candidates(n), set(standing_assets(n)) - set(owned(solved, "asset"))
    devices = [x for asset in read_assets(solved) if asset.name in ours for x in asset.devices]
    ratings = Ratings.of(devices, read_horizon(solved, solved.snapshots).years)
    sites = [device.bus for asset in read_assets(n) for device in asset.devices]
    indicators = Indicators(solved, grid_buses(n), sites)
    figures = indicators.figures()
    return {
        # The capital of a plant that stands is owed without it too.
        "system_cost": system_cost(solved) + _capital(n, gone, upkeep=False),
        "grid_added_mw": added,
        "grid_cost": cost,
        "storage_mw": ratings.power_mw,
        "storage_mwh": ratings.energy_mwh,
        "storage_cost": _capital(solved, ours, upkeep=True),
        "curtailment_mwh": figures["curtailment_mwh"],
        "load_shed_mwh": indicators.shed(),
    } | ({} if figures["emissions_t"] is None else {"emissions_t": figures["emissions_t"]})


def _capital(n: pypsa.Network, assets: Collection[str], *, upkeep: bool) -> float:
    parts = {x[:2] for name, own in owned(n, "asset").items() if name in assets for x in own}
    total = 0.0
    for component in {kind for kind, _ in parts} & CAPACITIES.keys():
        names = [name for kind, name in parts if kind == component]
        rates = capacity_rates(n, component)
        if not upkeep:
            fom = internals.static(n, component)["fom_cost"]
            rates = rates - fom * internals.period_weights(n, component)
        total += float(rates[names] @ _built(n, component)[names])
    return total


def _built(n: pypsa.Network, component: str) -> pd.Series:
    table, nominal = internals.static(n, component), CAPACITIES[component]
    return table[f"{nominal}_opt"].where(
        table[f"{nominal}_extendable"].astype(bool), table[nominal]
    )


def avoided(n: pypsa.Network, networks: Mapping[str, pypsa.Network]) -> pd.DataFrame:
    """Return `GridOptions.avoided` for those options of `n` that have a solved network."""
    parts, some = {}, networks.get(BOTH, next(iter(networks.values()), None))
    for component, nominal in CAPACITIES.items() if some is not None else ():
        table = internals.static(n, component)
        table = table.drop([*asset_parts(n, component), *tags(n, component)])
        names = table.index[table[f"{nominal}_extendable"].astype(bool)]
        if len(names):
            built = {
                option: _built(m, component).reindex(names, fill_value=0)
                for option, m in networks.items()
            }
            sizes = pd.DataFrame({"today": existing(n, component)[names]} | built)
            sizes = sizes[np.ptp(sizes.to_numpy(), axis=1) > _NOTHING]
            less = sizes.get(GRID, np.nan) - sizes.get(BOTH, np.nan)
            rates = capacity_rates(some, component).reindex(sizes.index)
            sizes.columns = [f"{each.replace(' ', '_')}_mw" for each in sizes]
            parts[component] = sizes.assign(avoided_mw=less, avoided_cost=less * rates)
    index = pd.MultiIndex.from_tuples([], names=["component", "name"])
    empty = pd.DataFrame(index=index, columns=["avoided_mw", "avoided_cost"], dtype=float)
    found = pd.concat(parts, names=index.names) if parts else empty
    return found.sort_values("avoided_cost", ascending=False, kind="stable")
