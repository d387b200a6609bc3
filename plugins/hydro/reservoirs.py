"""The shape of a reservoir, and the water that it exchanges with its surroundings."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from pydantic import model_validator

from pypsa_storage_ext import Parameters, Table, parameter

_NODES = 129
_MM_A_DAY = 1e-3 / 86_400


def frustum_share(height: Any, taper: float) -> Any:
    """Return the share of a truncated pyramid's or cone's volume that lies below `height`.

    `height` is a share of the depth, and `taper` the area at the bottom over that at the top.

    >>> frustum_share(0.5, 0.0)
    0.125
    """
    bottom = taper**0.5
    surface = bottom + (1 - bottom) * height
    return height * (taper + bottom * surface + surface**2) / (taper + bottom + 1)


class LevelTable(Table):
    """The water's elevation in m, by the volume in m3."""

    volume: tuple[float, ...] = parameter(..., "m3", "Rising volumes")
    level: tuple[float, ...] = parameter(..., "m", "The elevation at each")

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        self.require_order("volume", strict=True)
        self.require_order("level", strict=False)
        if self.volume[0] < 0:
            raise ValueError(f"a volume cannot be negative, as {self.volume[0]:g} is")
        return self


class GroundwaterTable(Table):
    """The m3/s that seep in, or out if negative, by the water's elevation in m."""

    level: tuple[float, ...] = parameter(..., "m", "Rising elevations")
    flow: tuple[float, ...] = parameter(..., "m3/s", "The flow in at each")

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        self.require_order("level", strict=True)
        self.require_order("flow", strict=False, sign=-1)
        return self


class Reservoir(Parameters):
    """A prism, a truncated pyramid or cone, or any shape given as a table."""

    volume: float | None = parameter(None, "m3", "Volume when full", gt=0)
    bottom: float | None = parameter(None, "m", "Elevation of the water when empty")
    top: float | None = parameter(None, "m", "Elevation of the water when full")
    taper: float = parameter(
        1, "", "Area at the bottom over that at the top: 1 a prism, else a pyramid or cone", ge=0
    )
    table: LevelTable | None = parameter(
        None, "m3, m", "Columns volume and level, in place of the four values above"
    )
    minimum: float = parameter(0, "of its volume", "Water that must stay in it", ge=0, lt=1)
    groundwater_level: float | None = parameter(None, "m", "Elevation of the water table")
    seepage: float = parameter(0, "m3/s per m", "Flow in for each m below the water table", ge=0)
    groundwater: GroundwaterTable | None = parameter(
        None, "m, m3/s", "Columns level and flow, in place of the two values above"
    )
    inflow: float = parameter(0, "m3/s", "Steady flow in, or out if negative")
    evaporation: float = parameter(0, "mm/day", "Loss from the surface", ge=0)

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if self.table is None and None in (self.volume, self.bottom, self.top):
            raise ValueError("give volume, bottom and top, or a table")
        bottom, top = self.elevations
        if top < bottom:
            raise ValueError(f"top ({top:g} m) lies below bottom ({bottom:g} m)")
        if self.seepage and self.groundwater_level is None and self.groundwater is None:
            raise ValueError("seepage needs a groundwater_level")
        if self.evaporation and not np.diff(self._shape()[1]).all():
            raise ValueError("evaporation needs a surface, so the level must rise with the volume")
        return self

    @property
    def full(self) -> float:
        """The m3 that it holds."""
        return self.table.volume[-1] if self.table else self.volume or 0.0

    @property
    def least(self) -> float:
        """The m3 that must stay in it; a table says nothing of volumes below its first."""
        return max(self.minimum * self.full, self.table.volume[0] if self.table else 0.0)

    @property
    def elevations(self) -> tuple[float, float]:
        """The lowest and the highest elevation of the water, in m."""
        if self.table:
            return self.table.level[0], self.table.level[-1]
        return self.bottom or 0.0, self.top or 0.0

    def _shape(self) -> tuple[np.ndarray, np.ndarray]:
        if self.table:
            return np.array(self.table.volume), np.array(self.table.level)
        height = np.linspace(0, 1, 2 if self.taper == 1 else _NODES)
        bottom, top = self.elevations
        return self.full * frustum_share(height, self.taper), bottom + (top - bottom) * height

    def tabulated(self, scale: float) -> np.ndarray:
        """Return rows of m3, elevation and net m3/s into it, with all areas times `scale`."""
        volume, level = self._shape()
        exchange = np.zeros(len(volume))
        if self.groundwater:
            kinks = np.interp(self.groundwater.level, level, volume)
            finer = np.union1d(volume, kinks)
            volume, level = finer, np.interp(finer, volume, level)
            exchange = np.interp(level, self.groundwater.level, self.groundwater.flow)
        elif self.groundwater_level is not None:
            exchange = self.seepage * (self.groundwater_level - level)
        if self.evaporation:
            exchange = exchange - self.evaporation * _MM_A_DAY / np.gradient(level, volume)
        return np.column_stack([scale * volume, level, scale * (exchange + self.inflow)])
