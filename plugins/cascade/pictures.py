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
    figure = panels([""], height=120 + 34 * len(places))
    flows = {name: schedule[f"{name}.flow"] @ hours / hours.sum() for name in river.ways}
    shown: set[str] = set()
    for name, way in river.ways.items():
        kind, color = _KINDS[way.path.partition(".")[0]]
        above, below = (np.array(places[x]) for x in (way.given.source, river.lake_below(way.node)))
        # Ways of different kinds between two lakes lie side by side.
        near, far = sorted((above, below), key=lambda place: place[0])
        shift = 0.15 * np.array([1, -1]) * (0, 1, -1)[color]
        corners = np.array([near, np.add(shift, (near[0], far[1])), far])
        note = f"{text(name)}: {flows[name]:.3g} m3/s on average"
        figure.add_scatter(
            **dict(zip("xy", corners.T, strict=True)),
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
        marker={"size": 10 + 20 * np.sqrt(volumes / max(volumes.max(), 1)), "color": COLORS[3]},
        text=[text(name) for name in places],
        textposition="middle right",
        hovertext=[f"{volume / 1e6:.4g} million m3" for volume in volumes],
        hoverinfo="text",
        name="Lake, by volume",
        cliponaxis=False,
    )
    widest = max(x for x, _ in places.values())
    figure.update_xaxes(visible=False, range=[-0.5, 1.5 * widest + 1]).update_yaxes(visible=False)
    return figure.update_layout(hovermode="closest")


def _places(river: River) -> dict[str, tuple[float, float]]:
    """Lay the lakes out as a tree along their first ways, each in a row of its own for its name."""
    above = defaultdict(list)
    for name in river.lakes:
        first = next(iter(river.outlets(name).values()), None)
        target = river.lake_below(first.node) if first and first.is_pump else None
        # A lake that is only pumped from belongs beside its target, unless that drains into it.
        lifted = target and name not in _path_down(river, target)
        above[target if lifted else _path_down(river, name)[1]].append(name)
    places: dict[str, tuple[float, float]] = {}

    def place(name: str, depth: int) -> None:
        places[name] = (depth, len(places))
        for each in above[name]:
            place(each, depth + 1)

    place(SEA, 0)
    for name in (each for each in river.lakes if each not in places):  # They pump in a circle.
        places[name] = (1, len(places))
    return places


def _path_down(river: River, lake: str) -> list[str]:
    path = [lake]
    while (last := path[-1]) != SEA:
        ways = (way.node for way in river.outlets(last).values() if not way.is_pump)
        path.append(river.lake_below(next(ways, river.spills[last])))
    return path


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
