"""The curves and seasons that describe a river."""

from __future__ import annotations

from typing import Self

import numpy as np
from pydantic import model_validator

from pypsa_storage_ext import Table, parameter


class LevelCurve(Table):
    """A lake's level by its volume."""

    volume: tuple[float, ...] = parameter(..., "m3", "Above the lowest regulated level, from 0")
    level: tuple[float, ...] = parameter(..., "m", "Of the surface")

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        self.require_order("volume", strict=True)
        self.require_order("level", strict=True)
        if self.volume[0] != 0:
            raise ValueError("volume counts from the lowest regulated level, so must start at 0")
        return self


class Weir(Table):
    """What flows over a dam that has no gates."""

    depth: tuple[float, ...] = parameter(..., "m", "Of the water above the full lake, from 0")
    flow: tuple[float, ...] = parameter(..., "m3/s", "Over the dam, from 0")

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        self.require_order("depth", strict=True)
        self.require_order("flow", strict=True)
        if self.depth[0] or self.flow[0]:
            raise ValueError("depth and flow must start at 0")
        return self


class EfficiencyCurve(Table):
    """One unit's efficiency by its flow and, if there is such a column, by its net head."""

    flow: tuple[float, ...] = parameter(..., "m3/s", "Through one unit")
    efficiency: tuple[float, ...] = parameter(..., "", "From 0 to 1")
    head: tuple[float, ...] | None = parameter(None, "m", "Net head; several rows have each")

    @model_validator(mode="after")
    def _check_values(self) -> Self:
        if min(self.efficiency) < 0 or not 0 < max(self.efficiency) <= 1:
            raise ValueError("efficiency is a share from 0 to 1, and more would make energy")
        if min(self.flow) < 0:
            raise ValueError("flow must not be negative")
        points = list(zip(self.head or np.zeros(len(self.flow)), self.flow, strict=True))
        if twice := [flow for head, flow in points if points.count((head, flow)) > 1]:
            raise ValueError(f"the flow {twice[0]:g} has two efficiencies at one head")
        return self


class Seasons(Table):
    """A limit that returns each year."""

    week: tuple[int, ...] = parameter(..., "", "The ISO week from which the value holds")
    value: tuple[float, ...] = parameter(..., "", "The last holds on until the first week given")

    @model_validator(mode="after")
    def _check_weeks(self) -> Self:
        self.require_order("week", strict=True)
        if not 1 <= self.week[0] <= self.week[-1] <= 53:
            raise ValueError("week must lie between 1 and 53")
        return self
