"""Heat maps of a sweep."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pypsa_storage_ext.plot import label, panels, text
from pypsa_storage_ext.studies.sweeps import findings
from pypsa_storage_ext.studies.sweeps.table import SweepTable, as_cell

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

MOST_PANELS = 12


def draw(sweep: SweepTable, column: str) -> Figure:
    """Draw `column` with the first key upward, the second across, and a panel for the others."""
    axes = axes_of(sweep)
    keys = [key for key in axes if len(axes[key]) > 1] or list(axes)[:1]
    cube = sweep.table[column].to_numpy(float).reshape([len(axes[key]) for key in keys])
    if len(keys) == 1:
        figure = panels([heading(sweep, column)], height=260)
        values, x = axes[keys[0]], _ticks(axes[keys[0]])
        if all(type(each) in (int, float) for each in values):
            x, cube = sorted(values), cube[np.argsort(values)]
        else:
            figure.update_xaxes(type="category")
        figure.add_scatter(x=x, y=cube, mode="lines+markers", showlegend=False)
        return figure.update_xaxes(title_text=text(keys[0]))
    up, across, *others = keys
    places = list(np.ndindex(cube.shape[2:]))[:MOST_PANELS]
    titles = [
        ", ".join(f"{key} = {as_cell(axes[key][i])}" for key, i in zip(others, place, strict=True))
        for place in places
    ]
    figure = panels([up] * len(places), titles if others else (), height=320)
    hover = f"{text(up)} %{{y}}<br>{text(across)} %{{x}}<br>%{{z:,.6~r}}<extra></extra>"
    for row, place in enumerate(places, 1):
        figure.add_heatmap(
            x=_ticks(axes[across]),
            y=_ticks(axes[up]),
            z=cube[:, :, *place],
            coloraxis="coloraxis",
            hoverongaps=False,
            hovertemplate=hover,
            row=row,
            col=1,
        )
    figure.update_xaxes(type="category", showgrid=False)
    figure.update_yaxes(type="category", showgrid=False)
    figure.update_xaxes(title_text=text(across), row=len(places))
    bar = {"title": {"text": text(heading(sweep, column)), "side": "right"}, "thickness": 14}
    return figure.update_layout(coloraxis={"colorscale": "Viridis", "colorbar": bar})


def axes_of(sweep: SweepTable) -> dict[str, list[Any]]:
    """Return each key's values in the order given.

    Keys that move together are one axis, with the values of the first if those tell them apart.
    """
    groups = {key: group for group in sweep.together for key in group}
    axes = {}
    for first, *others in (groups.get(key, [key]) for key in sweep.keys):
        rows = ([point.values[key] for key in (first, *others)] for point in sweep.points)
        values = list({repr(row): row for row in rows}.values())
        if len({repr(row[0]) for row in values}) < len(values):
            axes[", ".join([first, *others])] = values
        else:
            more = f" (with {len(others)} more)" * bool(others)
            axes[first + more] = [row[0] for row in values]
    return axes


def _ticks(values: list[Any]) -> list[str]:
    return [text(f"{each:.10g}" if isinstance(each, float) else as_cell(each)) for each in values]


def heading(sweep: SweepTable, column: str) -> str:
    """Write ``assets.quarry.blocks`` as ``Blocks: assets, quarry``."""
    *parents, last = column.split(".")
    words = label(last, findings.labels(sweep))
    return f"{words}: {', '.join(parents)}" if parents else words
