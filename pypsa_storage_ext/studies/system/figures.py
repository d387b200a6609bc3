"""The figures of the study ``system``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_storage_ext.planning.sites import SOLVE
from pypsa_storage_ext.plot import panels
from pypsa_storage_ext.report import money
from pypsa_storage_ext.report.labels import label
from pypsa_storage_ext.report.style import BLUE, GREY, RED

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


def price_duration(curves: Mapping[str, pd.Series]) -> Figure:
    """Draw, for each network, the price against the share of the time that it is exceeded."""
    figure = panels(["EUR/MWh, mean over the buses"], height=260)
    for name, curve in curves.items():
        figure.add_scatter(x=100 * curve.index, y=curve, name=name, mode="lines", line_shape="vh")
    return figure.update_xaxes(title_text="% of the time")


def assets(table: pd.DataFrame) -> Figure:
    """Draw what each asset costs beside what it earns and what it is worth to the system."""
    bars = {"Cost": table["running_cost"] + table["investment"], "Revenue": table["revenue"]}
    if "system_value_eur" in table:
        bars["Value to the system"] = table["system_value_eur"]
    return money.bars(pd.DataFrame(bars), "EUR over the period")


def savings(table: pd.DataFrame, together: float) -> Figure:
    """Draw what the assets save together, and what each adds to the others."""
    each = table["saving"]
    amounts = pd.DataFrame({"Saving": [together, *each]}, ["All together", *each.index])
    return money.bars(amounts, "Saving after the storage's own cost (EUR)")


def options(table: pd.DataFrame) -> Figure:
    """Draw what each option spends on the grid, on storage, and on running the system."""
    costs = table["system_cost"].dropna()
    built = table.loc[costs.index, ["grid_cost", "storage_cost"]]
    running = costs - built.sum(axis=1)
    parts = {"Running the system, above the least": running - running.min()}
    parts |= {"More grid": built["grid_cost"], "Storage": built["storage_cost"]}
    figure = money.bars(
        pd.DataFrame(parts).rename(index=str.capitalize), "EUR over the period", stacked=True
    )
    for trace, color in zip(figure.data, (GREY, RED, BLUE), strict=True):
        trace.marker.color = color
    return figure


def break_even(table: pd.DataFrame) -> Figure:
    """Draw each asset's cost as given beside that at which it starts to pay."""
    bars = {"As given": table["given_eur_per_kw"], "At break-even": table["eur_per_kw"]}
    return money.bars(pd.DataFrame(bars), "Overnight cost (EUR/kW)", unit="EUR/kW")


def sites(table: pd.DataFrame) -> Figure:
    """Draw the savings at the best buses, apart from those that no solve has confirmed."""
    best = table.head(12)
    confirmed = best["basis"] == SOLVE
    bars = {"Solved": best["saving"].where(confirmed), "At most": best["saving"].mask(confirmed)}
    amounts = pd.DataFrame(bars).replace(np.inf, np.nan).dropna(axis=1, how="all")
    return money.bars(amounts, "Saving after its own cost (EUR)", stacked=True)


def by_scenario(table: pd.DataFrame) -> Figure:
    """Draw the saving in each scenario, or else the system's cost."""
    key = "saving" if "saving" in table else "system_cost"
    return money.bars(table[[key]], label(key))
