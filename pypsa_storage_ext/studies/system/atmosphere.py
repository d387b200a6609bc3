"""Limits on the CO2 in a Store that stands for the atmosphere, which PyPSA does not enforce."""

from __future__ import annotations

from typing import Any

import linopy
import pandas as pd
import pypsa

from pypsa_storage_ext.network import internals
from pypsa_storage_ext.studies.system.levels import stretches

ATMOSPHERE = "co2_atmosphere"
"""PyPSA-Eur's type. It bounds the last level, or what one investment period adds to the level."""

EMITTED = "co2_emitted"
"""The type for ``options.co2_limit``. It counts each investment period as often as it has years."""


def atmospheres(n: pypsa.Network, attribute: str) -> pd.Series:
    """Return the buses' carriers by name of the Stores that a limit on `attribute` counts."""
    stores, carriers = internals.static(n, "Store"), internals.static(n, "Carrier")
    rates = carriers.reindex(columns=[attribute])[attribute].fillna(0)
    of_bus = stores["bus"].map(internals.static(n, "Bus")["carrier"])
    return of_bus[of_bus.isin(rates.index[rates != 0]) & of_bus.index.isin(stretches(n, "Store"))]


def limit_atmosphere(n: pypsa.Network) -> None:
    """Add the limits to the model, under the names by which PyPSA finds their prices."""
    table = n.c["GlobalConstraint"].static
    for name, limits in table[table["type"].isin([ATMOSPHERE, EMITTED])].groupby(level="name"):
        rows = [
            _counted(n, limit, {"scenario": key[0]} if n.has_scenarios else {})
            for key, limit in limits.iterrows()
        ]
        counted, sense, constant = rows[0], limits["sense"].iloc[0], limits["constant"].iloc[0]
        if n.has_scenarios:
            limits = limits.droplevel("name")
            counted = linopy.merge(rows, dim="scenario").assign_coords(scenario=limits.index)
            sense, constant = limits["sense"].to_xarray(), limits["constant"].to_xarray()
        n.model.add_constraints(counted, sense, constant, name=f"GlobalConstraint-{name}")


def _counted(n: pypsa.Network, limit: pd.Series, scenario: dict[str, Any]) -> Any:
    levels, stores = n.model["Store-e"].sel(scenario, drop=True), stretches(n, "Store")
    period, emitted = limit["investment_period"], limit["type"] == EMITTED
    terms = []
    for name in atmospheres(n, limit["carrier_attribute"]).index:
        level = levels.sel(name=name, drop=True)
        initial = n.c["Store"].static["e_initial"][(*scenario.values(), name) if scenario else name]
        for each in stores[name]:
            if pd.isna(period) or period == each.period:
                if each.after is None:
                    start = initial * emitted
                else:
                    start = level.isel(snapshot=each.after, drop=True)
                gain = 1 * level.isel(snapshot=each.last, drop=True) - start
                terms.append(gain * (each.years if emitted else 1))
    return sum(terms[1:], terms[0])
