"""The plots of the study ``thresholds``."""

from __future__ import annotations

import pandas as pd
from plotly.graph_objects import Bar, Figure, Scatter

from pypsa_storage_ext.plot import text

LABELS = {
    "buy": ("Buy below the mean by", "%"),
    "sell": ("Sell above the mean by", "%"),
    "weekend_buy": ("Buy, at weekends", "%"),
    "weekend_sell": ("Sell, at weekends", "%"),
    "bulk_alone": ("Bulk alone", "EUR"),
    "fast_alone": ("Fast alone", "EUR"),
    "bulk_change": ("Change for the bulk device", "%"),
    "gain": ("Gain of the pair", "%"),
    "profit_with_hindsight": ("Profit with hindsight", "EUR"),
    "yearly_net_benefit": ("Net benefit", "EUR/year"),
}


def benefit_figure(benefit: pd.DataFrame) -> Figure:
    """Stack each device's benefit, for each way of operating."""
    bars = [Bar(x=list(benefit.index), y=benefit[name], name=text(name)) for name in benefit]
    return Figure(bars, {"barmode": "relative", "yaxis_title": "Benefit (EUR)"})


def volatility_figure(volatility: pd.DataFrame) -> Figure:
    """Draw each market's daily volatility."""
    lines = [
        Scatter(x=volatility.index, y=volatility[name], name=name.replace("_", " "))
        for name in volatility
    ]
    axis = {"title": "Standard deviation of price ratios", "type": "log", "dtick": 1}
    return Figure(lines, {"xaxis_title": "Day", "yaxis": axis})
