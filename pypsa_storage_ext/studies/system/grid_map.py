"""The map of a system: how its branches are loaded, what storage avoids, and where it may stand."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pypsa_storage_ext.report.labels import number, rounded_euros
from pypsa_storage_ext.report.style import BLUE, GREEN, GREY, RED, panels, text

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_LOADINGS = {
    "Loaded under 70 %": (0, "#b9c0c9"),
    "Over 70 %": (0.7, "#e69f00"),
    "At its limit": (0.9999, RED),
}
_MOST_NAMES = 16


@dataclass
class GridMap:
    """What is drawn.

    Attributes
    ----------
    places, branches
        Each bus's ``x`` and ``y``, and the table of `branch_loading`.
    avoided
        By component and name, the MW that storage avoids.
    assets
        By name, each built asset's ``bus``, ``power_mw`` and ``energy_mwh``.
    sites
        By asset, its table of `rank_sites`.
    """

    places: pd.DataFrame
    branches: pd.DataFrame
    avoided: pd.Series
    assets: pd.DataFrame
    sites: Mapping[str, pd.DataFrame]

    def draw(self) -> Figure:
        """Draw it, with a degree of longitude as long as it is on the ground."""
        figure, places = panels([""], height=400), self.places
        if not self.branches.empty:
            self._draw_branches(figure)
        few = len(places) <= _MOST_NAMES
        figure.add_scatter(
            x=places["x"],
            y=places["y"],
            mode="markers+text" if few else "markers",
            text=list(map(text, places.index)),
            textposition=self._clear_sides(),
            # The unseen rim keeps each name clear of what is drawn at its bus.
            marker={"size": 22 if few else 3, "color": GREY, "opacity": 0 if few else 1},
            hoverinfo="skip" if few else "text",
            showlegend=False,
            cliponaxis=False,
        )
        self._draw_sites(figure)
        self._draw_assets(figure)
        stretch = 1 / max(np.cos(np.radians(np.clip(places["y"].mean(), -80, 80))), 0.2)
        figure.update_xaxes(visible=False)
        figure.update_yaxes(visible=False, scaleanchor="x", scaleratio=stretch)
        legend = {"y": 0, "yref": "paper", "yanchor": "top", "itemsizing": "constant"}
        return figure.update_layout(hovermode="closest", legend=legend, margin_t=8)

    def _clear_sides(self) -> list[str]:
        """Put each bus's name above it, or below it where its branches lead upward."""
        rise = pd.Series(0.0, self.places.index)
        if not self.branches.empty:
            (west, east), (south, north) = (self._ends(self.branches, key) for key in "xy")
            slope = pd.Series(
                (north - south) / np.maximum(np.hypot(east - west, north - south), 1e-9)
            )
            for end, sign in (("bus0", 1), ("bus1", -1)):
                rise = rise.add(
                    sign * slope.groupby(self.branches[end].to_numpy()).sum(), fill_value=0
                )
        return ["bottom center" if rise[bus] > 0 else "top center" for bus in self.places.index]

    def _ends(self, branches: pd.DataFrame, key: str) -> Any:
        return np.array([self.places[key][branches[end]] for end in ("bus0", "bus1")])

    def _lines(self, figure: Figure, branches: pd.DataFrame, name: str, **line: Any) -> None:
        gaps = np.full((1, len(branches)), np.nan)
        x, y = (np.r_[self._ends(branches, key), gaps].T.ravel() for key in "xy")
        if len(branches):
            figure.add_scatter(x=x, y=y, mode="lines", name=name, line=line, hoverinfo="skip")

    def _draw_branches(self, figure: Figure) -> None:
        branches = self.branches.assign(avoided=self.avoided).fillna({"avoided": 0})
        width = 3 if len(branches) <= 60 else 1.2
        less = branches[branches["avoided"] > 1e-3]
        self._lines(figure, less, "Upgrade avoided", color=GREEN, width=3 * width + 3)
        figure.update_traces(opacity=0.45)
        edges = [least for least, _ in _LOADINGS.values()]
        classes = np.digitize(branches["highest_loading"], edges) - 1
        for index, (name, (_, color)) in enumerate(_LOADINGS.items()):
            self._lines(figure, branches[classes == index], name, color=color, width=width)
        words = pd.Series(
            [
                f"{text(name)}: {number(row.capacity_mw)} MW, loaded up to "
                f"{number(row.highest_loading, '%')} %"
                + f", {number(row.avoided)} MW avoided"
                * (row.avoided > 1e-3)
                for (_, name), row in branches.iterrows()
            ]
        )
        middles = [self._ends(branches, key).mean(axis=0) for key in "xy"]
        joined = words.groupby(middles).agg("<br>".join)
        figure.add_scatter(
            x=joined.index.get_level_values(0),
            y=joined.index.get_level_values(1),
            mode="markers",
            marker={"size": 14, "opacity": 0},
            hovertext=joined.to_numpy(),
            hoverinfo="text",
            showlegend=False,
        )

    def _draw_sites(self, figure: Figure) -> None:
        for asset, table in self.sites.items():
            if (saving := table["saving"].dropna()).empty:
                continue
            rank = (saving - saving.min()) / ((saving.max() - saving.min()) or 1)
            figure.add_scatter(
                x=self.places["x"][saving.index],
                y=self.places["y"][saving.index],
                mode="markers",
                name=f"Sites for {text(asset)}, by saving",
                marker={
                    "size": (12 + 22 * rank) * (1 if len(saving) <= 60 else 0.4),
                    "symbol": "circle-open",
                    "color": BLUE,
                    "line_width": 1.5,
                },
                hovertext=[f"{text(bus)}: {rounded_euros(euros)}" for bus, euros in saving.items()],
                hoverinfo="text",
            )

    def _draw_assets(self, figure: Figure) -> None:
        if (assets := self.assets).empty:
            return
        words = pd.Series(
            {
                name: f"{text(name)}: {number(row.power_mw)} MW, {number(row.energy_mwh)} MWh"
                for name, row in assets.iterrows()
            }
        )
        power = assets["power_mw"].groupby(assets["bus"]).sum()
        figure.add_scatter(
            x=self.places["x"][power.index],
            y=self.places["y"][power.index],
            mode="markers",
            name="Storage",
            marker={
                "size": 8 + 9 * np.sqrt(power / power.max()),
                "color": BLUE,
                "symbol": "diamond",
            },
            hovertext=words.groupby(assets["bus"]).agg("<br>".join)[power.index].to_numpy(),
            hoverinfo="text",
        )
