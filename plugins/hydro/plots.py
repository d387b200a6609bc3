"""The figures of the study ``hydro_methods``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from pypsa_storage_ext.plot import COLORS, panels

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_BAND = "rgba(0, 158, 115, 0.22)"


def methods(table: pd.DataFrame) -> Figure:
    """Draw what each method promises beside what it earns."""
    figure, names = panels(["EUR"], height=260), table.index.str.replace("_", " ")
    bars = {
        "profit": "Promised",
        "settled_profit": "Delivered",
        "settled_profit_with_activation": "Delivered, with activation",
    }
    for (column, name), color in zip(bars.items(), COLORS, strict=False):
        figure.add_bar(x=names, y=table[column], name=name, marker_color=color)
    return figure


def safe_band(schedule: pd.DataFrame, plant: str) -> Figure:
    """Draw the power inside the safe bands, which move with the head."""
    rows, figure = _rows(schedule, plant), panels(["MW into the grid"], height=320)
    for machine in ("pump", "turbine"):
        _add_steps(figure, rows, rows[f"{machine}_p_min"], line_width=0, showlegend=False)
        _add_steps(
            figure,
            rows,
            rows[f"{machine}_p_max"],
            name="Safe band",
            line_width=0,
            fill="tonexty",
            fillcolor=_BAND,
            showlegend=machine == "pump",
        )
    _add_steps(figure, rows, rows["p"], name="Promised", line_color=COLORS[1], line_dash="dot")
    _add_steps(figure, rows, rows["p_delivered"], name="Delivered", line_color=COLORS[0])
    return figure.update_xaxes(title_text="Time (UTC)")


def water(schedule: pd.DataFrame, plant: str) -> Figure:
    """Draw the head, and the volume in each reservoir."""
    rows, figure = _rows(schedule, plant), panels(["Head (m)", "Volume (m3)"])
    lines = (
        (1, "gross_head", "Gross head"),
        (1, "head", "Net head"),
        (2, "upper_volume", "Upper reservoir"),
        (2, "lower_volume", "Lower reservoir"),
    )
    for (row, column, name), color in zip(lines, COLORS, strict=False):
        line = {"name": name, "mode": "lines", "line_color": color}
        figure.add_scatter(x=rows["time"], y=rows[column], row=row, col=1, **line)
    return figure.update_xaxes(title_text="Time (UTC)", row=2)


def _rows(schedule: pd.DataFrame, plant: str) -> pd.DataFrame:
    """Return one scenario, since shared bids make all alike."""
    return schedule[schedule["asset"] == plant].drop_duplicates("time")


def _add_steps(figure: Figure, rows: pd.DataFrame, values: pd.Series, **style: Any) -> None:
    end = rows["time"].iloc[-1] + pd.Timedelta(hours=rows["hours"].iloc[-1])
    times, held = [*rows["time"], end], [*values, values.iloc[-1]]
    figure.add_scatter(x=times, y=held, mode="lines", line_shape="hv", **style)
