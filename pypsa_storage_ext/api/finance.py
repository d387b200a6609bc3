"""The part of a plant that says what it costs to build and to keep."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pypsa_storage_ext.api.concept import Concept
from pypsa_storage_ext.api.parameters import (
    Parameters,
    parameter,
)
from pypsa_storage_ext.api.physics import Equipment


class GridFees(Parameters):
    """What the grid operator charges a plant."""

    drawn: float = parameter(0, "EUR/MWh", "On energy drawn from the grid", ge=0)
    fed_in: float = parameter(0, "EUR/MWh", "On energy fed into it", ge=0)
    connection: float = parameter(
        0, "EUR/MW/year", "For the connection, or else for the plant's greatest power", ge=0
    )
    fixed: float = parameter(0, "EUR/year", "Whatever the plant's size, if it is built", ge=0)


class Finance(Concept):
    """What a plant costs; by default nothing."""

    discount_rate: float = parameter(0.07, "1/year", "Discount rate", ge=0, lt=1)
    lifetime: float | None = parameter(
        30, "years", "Economic and technical life; null if unknown", gt=0, allow_inf_nan=True
    )
    build_year: int = parameter(0, "year", "First investment period in which it runs", ge=0)
    grid_fees: GridFees | None = parameter(
        None, "", "drawn and fed_in in EUR/MWh, connection in EUR/MW/year, fixed in EUR/year"
    )

    def investment(self) -> float:
        """Return the overnight cost in EUR of this plant, if it is built.

        It must be affine in the sizes that are not shapes. The part that is left when
        they are zero is paid only if something is built.
        """
        return 0.0

    def equipment(self) -> Sequence[Equipment]:
        """Return the pieces of the `investment` whose life is not the plant's; affine as that."""
        return ()

    def worn_equipment(self, added_cost: float) -> Sequence[Equipment]:
        """Return the pieces that wear out by use, at `added_cost` EUR a year from `constrain`.

        They are replaced in the table of cash, so `yearly_profits` should give that cost back.
        """
        return ()

    def yearly_cost(self) -> float:
        """Return the fixed EUR a year for operation and maintenance; affine as `investment`."""
        return 0.0

    def yearly_profits(self, profit: float, added_cost: float) -> Sequence[float] | None:
        """Return the EUR of each year of the plant's life, or None if all years are alike.

        `profit` is that of a year like the schedule, after its `added_cost` from `constrain`.
        """
        return None

    @classmethod
    def from_costs(
        cls, look_up: Callable[..., float], given: Mapping[str, Any]
    ) -> Mapping[str, Any] | None:
        """Return parameters from technology-data.

        ``look_up(technology, parameter, unit)`` gives a value in `unit`, such as ``"EUR/MW"``,
        and refuses one that cannot be converted. Without `unit`, it is for MW or MWh.
        """
        return None

    def unknowns(self) -> list[str]:
        """Name the parameters that a verdict on money needs, and that nobody gave.

        A study reports what such a plant earns, and asks for these in place of a verdict.
        """
        return ["lifetime"] if self.lifetime is None else []

    def cost_basis(self) -> str | None:
        """Say where the costs are from, and of which year, if they are not the user's own."""
        return None


def life_of(plant: Finance) -> float:
    """Return the years for which a plant runs; as in PyPSA, for ever if they are unknown."""
    return math.inf if plant.lifetime is None else plant.lifetime


def fees_of(plant: Finance) -> GridFees:
    """Return a plant's grid fees, which are zero unless given."""
    return plant.grid_fees or _NO_FEES


_NO_FEES = GridFees()
