"""What the energy that is left in a store is worth."""

from __future__ import annotations

from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from pypsa_storage_ext.api.parameters import parameter
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.api.table import Table

_REACHES = np.array([-1, -0.3, -0.1, -0.03, 0, 0.03, 0.1, 0.3, 1])
_PREMIUMS = np.array([1, 0.4, 0.15, 0.05, 0.01, -0.01, -0.05, -0.15, -0.4, -1])


class EndValue(Table):
    """The value of what is left at the end, which falls as the store fills."""

    level: tuple[float, ...] = parameter(..., "of capacity", "Rising from 0")
    value: tuple[float, ...] = parameter(..., "", "Of a further unit, from that level to the next")

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        self.require_order("level", strict=True)
        self.require_order("value", strict=False, sign=-1)
        if self.level[0] != 0 or self.level[-1] > 1:
            raise ValueError("level is a share of the capacity, and must start at 0")
        return self


class Worth(NamedTuple):
    """A concave value of a store's content: each of `values` holds from one of `levels` on.

    The levels are shares of the capacity, and the first is 0. `floor` is the least level at the
    end, where a rolling run's later windows need one.
    """

    levels: tuple[float, ...]
    values: tuple[float, ...]
    floor: float = 0.0

    @classmethod
    def given(cls, value: float | EndValue) -> Worth:
        """Return that of one figure, or of a table."""
        is_table = isinstance(value, EndValue)
        return cls(value.level, value.value) if is_table else cls((0.0,), (value,))  # type: ignore[union-attr, arg-type]

    @classmethod
    def around(cls, level: float, value: float, reach: float, spread: float, floor: float) -> Worth:
        """Return one that is `value` at `level`, and differs by `spread` at a `reach` from it.

        One figure alone would let a window that sees slightly other prices run away from the level.
        """
        edges, values = np.r_[-np.inf, level + reach * _REACHES], value + spread * _PREMIUMS
        kept = (np.r_[edges[1:], np.inf] > 0) & (edges < 1)
        return cls(tuple(edges[kept].clip(0).tolist()), tuple(values[kept].tolist()), floor)

    def times(self, factor: float) -> Worth:
        """Return the same in other units."""
        return self._replace(values=tuple(factor * each for each in self.values))

    @property
    def widths(self) -> Array:
        """The share of the capacity for which each value holds."""
        return np.diff([*self.levels, 1.0])

    def of(self, level: Any) -> Any:
        """Return the value of a store of one unit that is filled to `level`."""
        return np.interp(level, [*self.levels, 1.0], np.cumsum([0, *(self.widths * self.values)]))
