"""The river as a diagram, and its lakes over time."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_storage_ext.plot import COLORS, panels, text

from .river import SEA, River

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_KINDS = {"stations": ("Station", 0), "pumps": ("Pump", 1), "gates": ("Gate", 2)}


def river_map(river: River, schedule: pd.DataFrame) -> Figure:
    """Draw the lakes above the ones that they feed, with each way as wide as its mean flow."""
    places, hours = _places(river), schedule["hours"]
    figure = panels([""], height=160 + 75 * int(max(y for _, y in places.values())))
    flows = {name: schedule[f"{name}.flow"] @ hours / hours.sum() for name in river.ways}
    shown: set[str] = set()
    for name, way in river.ways.items():
        kind, color = _KINDS[way.path.partition(".")[0]]
        above, below = (np.array(places[x]) for x in (way.given.source, river.lake_below(way.node)))
        middle = (above + below) / 2 + (0.12 * color * (-1) ** color, 0)
        note = f"{text(name)}: {flows[name]:.3g} m3/s on average"
        figure.add_scatter(
            **dict(zip("xy", np.array([above, middle, below]).T, strict=True)),
            mode="lines",
            line={
                "color": COLORS[color],
                "width": 1.5 + 8 * flows[name] / max(*flows.values(), 1e-9),
            },
            hovertext=note,
            hoverinfo="text",
            name=kind,
            legendgroup=kind,
            showlegend=kind not in shown,
        )
        shown.add(kind)
    volumes = np.array([river.lakes[x].given.volume if x != SEA else 0 for x in places])
    figure.add_scatter(
        **dict(zip("xy", np.array(list(places.values())).T, strict=True)),
        mode="markers+text",
        marker={"size": 10 + 28 * np.sqrt(volumes / max(volumes.max(), 1)), "color": COLORS[3]},
        text=[text(name) for name in places],
        textposition="middle right",
        hovertext=[f"{volume / 1e6:.4g} million m3" for volume in volumes],
        hoverinfo="text",
        name="Lake, by volume",
        cliponaxis=False,
    )
    widest = max(x for x, _ in places.values())
    figure.update_xaxes(visible=False, range=[-0.5, widest + 1]).update_yaxes(visible=False)
    return figure.update_layout(hovermode="closest")


def _places(river: River) -> dict[str, tuple[float, float]]:
    """Lay the lakes out as a tree along their first ways, with a column for each headwater."""
    above, height = defaultdict(list), {SEA: 0}
    for name in (node for node in reversed(river.order) if node in river.lakes):
        below = [river.lake_below(x.node) for x in river.outlets(name).values() if not x.is_pump]
        below.append(river.lake_below(river.spills[name]))
        above[below[0]].append(name)
        height[name] = 1 + max(height[each] for each in below)
    places: dict[str, tuple[float, float]] = {}

    def place(name: str, column: int) -> int:
        first = column
        for each in above[name]:
            column = place(each, column)
        column = max(column, first + 1)
        places[name] = ((first + column - 1) / 2, height[name])
        return column

    place(SEA, 0)
    return places


def fillings(river: River, schedule: pd.DataFrame) -> Figure:
    """Draw how full the largest lakes are."""
    figure = panels(["% of the volume"], height=320)
    lakes = sorted((x for x in river.lakes.values() if x.volume), key=lambda x: -x.volume)
    for lake, color in zip(lakes, COLORS, strict=False):
        filled = 100 * schedule[f"{lake.name}.volume"] / lake.given.volume
        figure.add_scatter(
            x=schedule["time"], y=filled, name=text(lake.name), mode="lines", line_color=color
        )
    return figure
