"""The plots of the study ``thresholds``."""

from __future__ import annotations

import pandas as pd
from plotly.graph_objects import Bar, Figure, Scatter

from pypsa_storage_ext.plot import text


def benefit_figure(benefit: pd.DataFrame) -> Figure:
    """Stack each device's benefit, for each way of operating."""
    bars = [Bar(x=list(benefit.index), y=benefit[name], name=text(name)) for name in benefit]
    return Figure(bars, {"barmode": "relative", "yaxis_title": "Benefit (EUR)"})


def volatility_figure(volatility: pd.DataFrame) -> Figure:
    """Draw each market's daily volatility."""
    lines = [Scatter(x=volatility.index, y=volatility[name], name=name) for name in volatility]
    axis = {"title": "Standard deviation of price ratios", "type": "log"}
    return Figure(lines, {"xaxis_title": "Day", "yaxis": axis})
