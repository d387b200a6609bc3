"""Figures of money."""

from __future__ import annotations

import math
from collections.abc import Mapping
from textwrap import wrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_storage_ext.report.labels import describe, number, rounded_euros
from pypsa_storage_ext.report.style import BLUE, GREEN, PALE, RED, panels, text

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


_MOST_BARS = 20


def bars(table: pd.DataFrame, title: str, *, stacked: bool = False, unit: str = "EUR") -> Figure:
    """Draw amounts of money: for each row, a bar for each column, side by side or `stacked`."""
    if len(table) > _MOST_BARS:
        title += f", the {_MOST_BARS} largest of {len(table)}"
        table = table.iloc[
            np.argsort(-table.astype(float).abs().max(axis=1).to_numpy())[:_MOST_BARS]
        ]
    ticks = ["<br>".join(map(text, wrap(str(name), 18, max_lines=3))) for name in table.index]
    lines = max(each.count("<br>") + 1 for each in ticks)
    each_row = 14 + max(22 * (1 if stacked else table.shape[1]), 18 * lines)
    figure = panels([""], height=each_row * len(table) - 20)
    for name, amounts in table.astype(float).items():
        figure.add_bar(
            orientation="h",
            y=list(range(len(table))),
            x=amounts,
            name=text(name),
            hovertext=["" if math.isnan(each) else rounded_euros(each, unit) for each in amounts],
            hoverinfo="text+name",
        )
    figure.update_yaxes(autorange="reversed", tickvals=list(range(len(table))), ticktext=ticks)
    figure.update_yaxes(showgrid=False, zeroline=False)
    figure.update_layout(barmode="relative" if stacked else "group", legend_traceorder="normal")
    return figure.update_xaxes(title_text="<br>".join(map(text, wrap(title, 28))))


def waterfall(flows: Mapping[str, float]) -> Figure:
    """Draw earnings and costs in EUR, each from where the last ended, and what is left."""
    shown = {name: amount for name, amount in flows.items() if abs(amount) >= 0.005}
    words = (describe(name)[0] for name in shown)
    names = [
        *(each if "_" in each else each[:1].upper() + each[1:] for each in words),
        "What is left",
    ]
    amounts = [*shown.values(), sum(shown.values())]
    figure = panels([""], height=58 * len(names) - 40)
    figure.add_waterfall(
        orientation="h",
        y=list(range(len(names))),
        x=amounts,
        measure=["relative"] * len(shown) + ["total"],
        text=[number(each, "EUR") for each in amounts],
        textposition="none",
        hoverinfo="text",
        increasing_marker_color=GREEN,
        decreasing_marker_color=RED,
        totals_marker_color=BLUE,
        connector_line={"color": "#b9c0c9", "width": 1},
    )
    # Beside a short bar, an amount would run into the names.
    ticks = [
        "<br>".join([*map(text, wrap(name, 20, max_lines=2)), rounded_euros(amount)])
        for name, amount in zip(names, amounts, strict=True)
    ]
    figure.update_yaxes(autorange="reversed", tickvals=list(range(len(names))), ticktext=ticks)
    figure.update_yaxes(showgrid=False, zeroline=False)
    return figure.update_xaxes(title_text="EUR over the period")


def payback(net: pd.Series, discounted: pd.Series) -> Figure:
    """Draw the cash position over an investment's life, from its EUR by year."""
    figure = panels(["Cumulative cash (EUR)"], height=220)
    figure.add_bar(x=net.index, y=net.cumsum(), name="As paid", marker_color=PALE)
    figure.add_scatter(
        x=net.index, y=discounted.cumsum(), name="Discounted", mode="lines", line_color=BLUE
    )
    figure.update_yaxes(hoverformat=",.0f")
    return figure.update_xaxes(title_text="Years after building").update_layout(hovermode="x")
