"""The part of a plant that lets ``n.storage.convert`` make it from constant efficiencies."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from pypsa_storage_ext.api.concept import Concept
from pypsa_storage_ext.api.datasheet import Datasheet

if TYPE_CHECKING:
    import pandas as pd


class Convertible(Concept):
    """How a plant stands for a StorageUnit, or a Store with Links; by default not at all."""

    @classmethod
    def suits(cls, sheet: Datasheet) -> float:
        """Say how well this concept stands for a store of constant efficiency.

        ``n.storage.convert`` takes the concept with the highest number, and none at 0. From 3 up,
        the store is converted even if the user names neither it nor its carrier.
        """
        return 0

    @classmethod
    def from_datasheet(cls, sheet: Datasheet, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """Return the parameters for such a store; those `given` by the user will overrule them."""
        raise NotImplementedError

    @classmethod
    def from_table(
        cls, table: pd.DataFrame, sheets: Sequence[Datasheet]
    ) -> Mapping[str, Mapping[str, Any]] | None:
        """Return parameters by name from a database of plants, or None if it is not one."""
        return None
