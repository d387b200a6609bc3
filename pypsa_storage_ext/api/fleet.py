"""What `Plant.constrain` is given."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import linopy
    import xarray as xr


@dataclass(frozen=True)
class Fleet:
    """All plants of one class in a linopy model, for `Plant.constrain`.

    The variables run over ``snapshot`` and ``name`` (and ``scenario``, if there are any).

    Attributes
    ----------
    model
        The model to add to.
    plants
        The plants, by the labels of ``name``.
    charge, discharge
        MW drawn from and fed into the grid.
    level, capacity
        MWh in the store at each step's end, and the most that it holds.
    hours
        The length of each snapshot.
    sent
        MW that leave the store for the asset's other devices, or for a port.
    weights
        The hours that each snapshot counts for, as those of a typical day count for many.
    """

    model: linopy.Model
    plants: Mapping[str, Any]
    charge: linopy.Variable
    discharge: linopy.Variable
    level: linopy.Variable
    capacity: linopy.LinearExpression
    hours: xr.DataArray
    sent: linopy.LinearExpression
    weights: xr.DataArray
    _host: Any = field(default=None, repr=False)

    @property
    def level_before(self) -> linopy.LinearExpression:
        """MWh in the store at each step's start."""
        return self._host.level_before

    @property
    def running(self) -> linopy.LinearExpression:
        """1 where the plant runs and else 0, by ``direction``: ``charge`` or ``discharge``.

        Using this, or `starts`, makes the model a mixed-integer one.
        """
        return self._host.running

    @property
    def starts(self) -> linopy.LinearExpression:
        """1 in each step in which the plant starts, by ``direction``; to be limited or priced."""
        return self._host.starts

    @property
    def fresh(self) -> xr.DataArray:
        """1 in the steps that have none before them, not even in an earlier window."""
        return self._host.fresh

    def size(self, name: str) -> linopy.LinearExpression:
        """Return a size of each plant, whether it is fixed or being chosen."""
        return self._host.size(name)

    def parameter(self, name: str) -> xr.DataArray:
        """Return a parameter of each plant, such as ``ageing.cycle_life``; a series by step."""
        return self._host.parameter(name)

    def add_cost(self, euros: linopy.LinearExpression) -> None:
        """Charge each plant `euros` in each step, weighted and booked as its running cost."""
        self._host.add_cost(euros)

    def previous(self, values: Any, name: str, first: float = 0.0) -> linopy.LinearExpression:
        """Return a variable or expression of yours as it was one step earlier.

        Its values are saved with the network under `name`, so that a rolling window goes on from
        the last one. Steps that are `fresh` get `first`.
        """
        return self._host.previous(values, name, first)

    def total(
        self, values: Any, name: str, per: str = "D", timezone: str = "UTC"
    ) -> linopy.LinearExpression:
        """Sum a variable or expression over each day, or another of pandas' periods.

        The result runs over ``interval`` in place of ``snapshot``. The values are saved as for
        `previous`, so the sum holds what earlier windows did in the same period.
        """
        return self._host.total(values, name, per, timezone)
