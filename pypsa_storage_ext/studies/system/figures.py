"""The figures of the study ``system``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from pypsa_storage_ext.plot import panels, text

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
    bars = {"cost": table["running_cost"] + table["investment"], "revenue": table["revenue"]}
    if "system_value_eur" in table:
        bars["value to the system"] = table["system_value_eur"]
    figure = panels(["EUR"], height=260)
    for name, values in bars.items():
        figure.add_bar(x=[text(each) for each in table.index], y=values, name=name)
    return figure.update_xaxes(type="category")
