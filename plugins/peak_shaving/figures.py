"""The plots of the study ``peak_shaving``."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from pypsa_storage_ext.plot import COLORS, panels, text

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


def front_figure(front: pd.DataFrame, marks: dict[str, int]) -> Figure:
    """Draw revenue against unevenness, with the marked points."""
    figure = panels(["Revenue (EUR)"], height=300)
    x, y = front["unevenness"], front["replayed_profit"]
    figure.add_scatter(
        x=x, y=y, mode="lines+markers", name="Best trade-offs", line_color=COLORS[-1]
    )
    for (name, place), color in zip(marks.items(), COLORS, strict=False):
        marker = {"size": 14, "color": color}
        figure.add_scatter(
            x=[x.iloc[place]], y=[y.iloc[place]], mode="markers", name=name, marker=marker
        )
    return figure.update_xaxes(
        title_text="Unevenness<br><sub>sum over days of (1 - load factor)²</sub>"
    )


def load_figure(load: pd.DataFrame) -> Figure:
    """Draw the residual load without and with the plants."""
    figure = panels(["Residual load (MW)"], height=300)
    for name in load:
        figure.add_scatter(x=load.index, y=load[name], name=name, line_shape="hv")
    return figure.update_xaxes(title_text="Time (UTC)")


def head_figure(schedule: pd.DataFrame) -> Figure:
    """Draw the head of each plant that has one."""
    figure = panels(["Head (m)"])
    for name, own in schedule.dropna(subset="head").groupby("asset", sort=False):
        figure.add_scatter(x=own["time"], y=own["head"], name=text(name), showlegend=True)
    return figure.update_xaxes(title_text="Time (UTC)")
