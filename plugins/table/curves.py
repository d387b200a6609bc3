"""Efficiencies by load and level, and how they are read between the rows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from pypsa_storage_ext import Table, parameter

CHARGE, DISCHARGE = -1, 1

_MOST_OVERLOAD = 2
_FADE_IN = 1e-3
"""Below this load the efficiency stays as it is there, since a curve may start at 0."""


class Curves(Table):
    """One row for each measured point."""

    load: tuple[float, ...] = parameter(
        ..., "of the rating", "Power at the grid: above 0 it discharges, and below 0 it charges"
    )
    level: tuple[float, ...] | None = parameter(
        None, "of capacity", "Leave it out if the curve is the same at every level"
    )
    efficiency: tuple[float, ...] = parameter(..., "", "One way, between the grid and the store")

    @model_validator(mode="after")
    def _check_rows(self) -> Self:
        for row, fault in (*self._wrong_values(), *self._repeated()):
            raise ValueError(f"{self._name(row)}: {fault}")
        if max(self.load) <= 0:
            raise ValueError("no row discharges; give those rows a load above 0")
        for row, fault in self._turning_back():
            raise ValueError(f"{self._name(row)}: {fault}")
        return self

    @property
    def levels(self) -> tuple[float, ...]:
        """Each row's level; 0 if there is no such column."""
        return self.level or (0.0,) * len(self.load)

    @property
    def is_mirrored(self) -> bool:
        """Whether no row charges, so that the rows hold for both directions."""
        return min(self.load) >= 0

    def rows(self, side: int) -> dict[float, list[int]]:
        """Return the rows of one direction by rising level, each in the order of their loads."""
        sign, found = 1 if self.is_mirrored else side, defaultdict(list)
        for row in sorted(range(len(self.load)), key=lambda x: (self.levels[x], abs(self.load[x]))):
            if sign * self.load[row] >= 0:
                found[self.levels[row]].append(row)
        return found

    def _name(self, row: int) -> str:
        level = f", level {self.level[row]:g}" if self.level else ""
        return f"row {row + 1} of its data (load {self.load[row]:g}{level})"

    def _wrong_values(self) -> Iterator[tuple[int, str]]:
        percent = "; if it is in percent, head the column '{} [%]'"
        for row, (load, level, efficiency) in enumerate(
            zip(self.load, self.levels, self.efficiency, strict=True)
        ):
            if abs(load) > _MOST_OVERLOAD:
                yield row, "a load is a share of the rating, so at most 2" + percent.format("load")
            if not -1e-9 <= level <= 1 + 1e-9:
                yield row, "a level is a share of e_nom, from 0 to 1" + percent.format("level")
            if efficiency > 1 + 1e-9:
                hint = percent.format("efficiency") * (efficiency > 2)
                yield row, f"an efficiency of {efficiency:g} would make energy{hint}"
            if efficiency < 0 or (load and not efficiency):
                yield row, f"an efficiency must be above 0 under load, not {efficiency:g}"

    def _repeated(self) -> Iterator[tuple[int, str]]:
        seen: dict[tuple[float, float], int] = {}
        for row, point in enumerate(zip(self.load, self.levels, strict=True)):
            first = seen.setdefault(point, row)
            # Each direction may have a row of its own for no load.
            if point[0] and self.efficiency[first] != self.efficiency[row]:
                yield row, f"row {first + 1} gives the same point another efficiency"

    def _turning_back(self) -> Iterator[tuple[int, str]]:
        """Yield the rows at which more power at the grid would move less energy in the store."""
        for side, name in ((CHARGE, "charging"), (DISCHARGE, "discharging")):
            for rows in self.rows(side).values():
                for first, row in pairwise(rows):
                    loads = np.linspace(abs(self.load[first]), abs(self.load[row]), 9)[1:]
                    shares = np.linspace(self.efficiency[first], self.efficiency[row], 9)[1:]
                    if loads[0] and (np.diff(loads / shares**side) < -1e-9).any():
                        yield row, f"{name} harder than in row {first + 1} would move less energy"


class Side(NamedTuple):
    """The curves of one direction: one for each of the `levels`, by the size of its loads."""

    levels: list[float]
    loads: list[Any]
    efficiencies: list[Any]

    def load_range(self, fill: Any) -> tuple[Any, Any]:
        """Return the least and the greatest load at a share of the capacity."""
        least, most = ([each[end] for each in self.loads] for end in (0, -1))
        return np.interp(fill, self.levels, least), np.interp(fill, self.levels, most)

    def efficiency(self, load: Any, fill: Any) -> Any:
        """Interpolate along each level's curve, and then between the levels."""
        load, weights = np.maximum(load, _FADE_IN), np.eye(len(self.levels))
        return sum(
            np.interp(fill, self.levels, weight) * np.interp(load, loads, efficiencies)
            for weight, loads, efficiencies in zip(weights, *self[1:], strict=True)
        )


@lru_cache(maxsize=64)
def side_of(curves: Curves, side: int) -> Side:
    """Return the curves for `CHARGE` or `DISCHARGE`."""
    by_level, loads, efficiency = (
        curves.rows(side),
        np.abs(curves.load),
        np.array(curves.efficiency),
    )
    return Side(
        list(by_level),
        [loads[rows] for rows in by_level.values()],
        [np.maximum(efficiency[rows], 1e-6) for rows in by_level.values()],
    )
