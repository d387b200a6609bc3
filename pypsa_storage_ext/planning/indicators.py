"""The figures by which two solved networks are compared."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.grid import PASSIVE
from pypsa_storage_ext.network.results import LOSSES, read_horizon

CAPACITIES = {**internals.NOMINAL, "StorageUnit": "p_nom", **dict.fromkeys(PASSIVE, "s_nom")}


def energy_hours(n: pypsa.Network) -> pd.Series:
    """Return the hours for which each snapshot's energy counts."""
    hours = n.snapshot_weightings["generators"]
    return hours.mul(n.investment_period_weightings["years"], level=0) if n.has_periods else hours


def capacity_rates(n: pypsa.Network, component: str) -> pd.Series:
    """Return by name what a unit of capacity adds to the objective."""
    rates = pd.Series(internals.capacity_costs(n, component), dtype=float)
    return rates * internals.period_weights(n, component)


def system_cost(n: pypsa.Network) -> float:
    """Return the objective, with the yearly cost of the capacities that were not chosen."""
    total = float(n.objective)
    for component, nominal in CAPACITIES.items():
        if not (table := internals.static(n, component)).empty:
            fixed = table[nominal].where(~table[f"{nominal}_extendable"], 0)
            total += float((capacity_rates(n, component) * fixed).sum())
    return total


def scenario_costs(n: pypsa.Network, expected: float) -> Array:
    """Return each scenario's part of an `expected` system cost, whose capacities all share."""
    running = n.statistics.opex(round=12, drop_zero=False).groupby(level="scenario").sum()
    if n.has_periods:
        running = running.fillna(0) @ n.investment_period_weightings["objective"][running.columns]
    running = running.reindex(n.scenarios, fill_value=0.0).to_numpy()
    return np.asarray(expected + running - running @ n.scenario_weightings["weight"].to_numpy())


def load_shedding(generators: pd.DataFrame) -> pd.Index:
    """Return the generators whose name or carrier says that they stand for load not served."""
    words = generators["carrier"].astype(str) + " " + generators.index.astype(str)
    named = words.str.contains(
        r"^load |(?<![a-z])(?:load)?shed|unserved|lost load|\bvoll\b", case=False
    )
    return generators.index[named & (generators["marginal_cost"] > 0)]


class Indicators:
    """Reads a solved network. Sums are expected values over its scenarios.

    Parameters
    ----------
    n
        The network.
    grid
        Its buses but those inside assets.
    sites
        The buses that assets are connected to. Load, prices and curtailment count only at
        buses of their carriers, so that heat or gas is not added to electricity.
    """

    def __init__(self, n: pypsa.Network, grid: pd.Index, sites: Sequence[str]) -> None:
        self._n, self._grid = n, grid
        carrier = internals.static(n, "Bus")["carrier"]
        self._alike = carrier[grid].isin(carrier[list(sites)]).to_numpy()
        self._horizon = read_horizon(n, n.snapshots)
        self._hours = np.outer(self._horizon.probabilities, energy_hours(n))
        self._prices = self._read("Bus", "marginal_price", grid)
        self._prices /= np.maximum(self._horizon.probabilities, 1e-12)[:, None]

    def in_scenario(self, index: int) -> Indicators:
        """Return the reader of one scenario, but for the system's cost."""
        other, only = copy(self), 1.0 * (np.arange(len(self._hours)) == index)
        other._horizon = replace(self._horizon, probabilities=only)
        other._hours = np.outer(only, energy_hours(self._n))
        return other

    def _read(self, component: str, attribute: str, names: Sequence[str]) -> Array:
        n = self._n
        return np.nan_to_num(internals.series(n, component, attribute, list(names), n.snapshots))

    def _on_grid(self, component: str) -> pd.DataFrame:
        table = internals.static(self._n, component)
        ports = table.columns.intersection(["bus", "bus0", "bus1"])
        return table[table[ports].isin(list(self._grid)).all(axis=1) & table["active"]]

    def _beside_assets(self, component: str) -> pd.DataFrame:
        table = self._on_grid(component)
        return table[table["bus"].isin(self._grid[self._alike])]

    def _co2(self, table: pd.DataFrame) -> pd.Series:
        rates = internals.static(self._n, "Carrier")["co2_emissions"]
        return table["carrier"].map(rates).fillna(0)

    def _at(self, buses: pd.Series) -> Array:
        return self._prices[self._grid.get_indexer(buses)]

    def figures(self, storage: Any = 0.0) -> dict[str, Any]:
        """Return all figures; `storage` is the assets' MW into the grid, by scenario and step."""
        loads = self._beside_assets("Load")
        demand = self._read("Load", "p", loads.index)
        prices, weights = self._at(loads["bus"]), np.abs(demand) * self._hours
        total = weights.sum() or np.nan
        mean = float((prices * weights).sum() / total)
        return {
            "system_cost": system_cost(self._n),
            "curtailment_mwh": self._curtailment(),
            "emissions_t": self._emissions(),
            "peak_load_mw": float((demand.sum(axis=0) - storage)[self._hours.any(axis=1)].max()),
            **self._congestion(),
            "mean_price": mean,
            "price_deviation_eur_per_mwh": float(
                np.sqrt(((prices - mean) ** 2 * weights).sum() / total)
            ),
            **self._losses(),
        }

    def shed(self) -> float:
        """Return the MWh from generators that stand for load which is not served."""
        names = load_shedding(self._on_grid("Generator"))
        made = self._read("Generator", "p", names) * self._read("Generator", "sign", names)
        return float((np.maximum(made, 0) * self._hours).sum())

    def mean_prices(self) -> pd.Series:
        """Return each bus's mean EUR/MWh over time."""
        return pd.Series(
            (self._prices * self._hours).sum(axis=(1, 2)) / self._hours.sum(), self._grid
        )

    def price_duration(self) -> pd.Series:
        """Return the buses' mean price, falling, by the share of the time that it is exceeded."""
        prices, hours = self._prices[self._alike].mean(axis=0).ravel(), self._hours.ravel()
        order = np.argsort(-prices)
        return pd.Series(prices[order], np.cumsum(hours[order]) / hours.sum())

    def _curtailment(self) -> float:
        """Count the generators whose availability is a series, and which burn no fuel."""
        varying = self._n.c["Generator"].dynamic["p_max_pu"].columns.get_level_values(-1)
        table = self._beside_assets("Generator")
        names = table.index[self._co2(table) == 0].intersection(varying.unique())
        most, built, used = (
            self._read("Generator", key, names) for key in ("p_max_pu", "p_nom_opt", "p")
        )
        return float(((most * built * self._active("Generator", names) - used) * self._hours).sum())

    def _active(self, component: str, names: pd.Index) -> Array:
        lengths = [span.stop - span.start for span in self._horizon.spans]
        by_period = internals.active(self._n, component).loc[names].to_numpy(bool)
        return by_period.repeat(lengths, axis=1)[:, None]

    def _emissions(self) -> float | None:
        """Count as PyPSA's CO2 limit does: fuel burnt, and what leaves a store of fuel."""
        if not internals.static(self._n, "Carrier")["co2_emissions"].any():
            return None
        total = 0.0
        for component in ("Generator", "Store", "StorageUnit"):
            rate = self._co2(self._on_grid(component))
            rate = rate[rate != 0]
            fuel = self._fuel(component, rate.index)
            total += float(rate.to_numpy(float) @ (fuel * self._hours).sum(axis=(1, 2)))
        return total

    def _fuel(self, component: str, names: pd.Index) -> Array:
        """Return the MW of their carrier that these components use up."""

        def read(attribute: str) -> Array:
            return self._read(component, attribute, names)

        if component == "Generator":
            return read("p") / read("efficiency")
        if component == "Store":
            return read("p")
        drawn = read("p_dispatch") / read("efficiency_dispatch") + read("spill") + read(LOSSES)
        return drawn - read("p_store") * read("efficiency_store") - read("inflow")

    def _losses(self) -> dict[str, float]:
        """Only a solve with losses has this figure."""
        lost = [
            (self._read(component, "loss", self._on_grid(component).index) * self._hours).sum()
            for component in PASSIVE
            if "loss" in self._n.c[component].dynamic
        ]
        return {"transmission_losses_mwh": float(sum(lost))} if lost else {}

    def _congestion(self) -> dict[str, float]:
        """Count the branches that join two buses of one carrier."""
        carrier = internals.static(self._n, "Bus")["carrier"]
        rent, full, count = 0.0, 0.0, 0.0
        for component in ("Line", "Transformer", "Link"):
            table = self._on_grid(component)
            table = table[table["bus0"].map(carrier) == table["bus1"].map(carrier)]
            names, kind = table.index, CAPACITIES[component][0]
            flow, arrival = (self._read(component, key, names) for key in ("p0", "p1"))
            used = np.abs(flow)
            if component in PASSIVE:
                # Half of a loss falls on each end, which PyPSA writes down only for Lines.
                mean, loss = (flow - arrival) / 2, self._read(component, "loss", names)
                flow, arrival, used = loss / 2 + mean, loss / 2 - mean, np.abs(mean) + loss
            earned = -flow * self._at(table["bus0"]) - arrival * self._at(table["bus1"])
            rent += self._horizon.total(earned.sum(axis=0))
            limit = self._read(component, f"{kind}_max_pu", names)
            if component == "Link":
                limit = np.where(flow < 0, -self._read(component, "p_min_pu", names), limit)
            limit = limit * self._read(component, f"{kind}_nom_opt", names)
            present = self._active(component, names) * self._hours * (limit > 0)
            full += float((present * (used > limit * (1 - 1e-6))).sum())
            count += float(present.sum())
        return {"congestion_rent_eur": rent, "congested_share": full / count if count else 0.0}
