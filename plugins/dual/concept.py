"""The concept ``dual``, after H. Lopes Ferreira et al., J. Energy Storage (2017)."""

from __future__ import annotations

from collections.abc import Mapping
from math import sqrt
from typing import Any

from pydantic import model_validator
from pypsa_storage_plugins.battery import Battery

from pypsa_storage_ext import Concept, Transfer, parameter

_PAPER = {"bulk": (50, 500, sqrt(0.8)), "fast": (20, 5, 0.95)}
"""MW on the storage side, MWh, and the efficiency each way (section 6.1)."""

_POWER_KEYS = {"p_nom", "p_nom_extendable", "p_nom_store", "p_nom_store_extendable"}


def _completed(given: Mapping[str, Any], power: float, energy: float, efficiency: float) -> Any:
    defaults: dict[str, Any] = {"p_nom": power, "e_nom": energy}
    # A power that users give is at the grid, as for any battery.
    if not _POWER_KEYS & given.keys():
        defaults["rated_at"] = "store"
    if given.get("preset") is None and given.get("round_trip") is None:
        defaults |= {"efficiency_store": efficiency, "efficiency_dispatch": efficiency}
    return {**defaults, **given}


class Dual(Concept):
    """A bulk store that can refill a fast one."""

    concept = "dual"

    bulk: Battery = parameter(..., "", "A battery: 50 MW, 500 MWh, round trip 0.8 unless given")
    fast: Battery = parameter(..., "", "A battery: 20 MW, 5 MWh, 0.95 each way unless given")

    @model_validator(mode="before")
    @classmethod
    def _complete_devices(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        values = dict(given)
        for key, paper in _PAPER.items():
            if isinstance(own := values.get(key, {}), Mapping):
                values[key] = _completed(own, *paper)
        return values

    def transfers(self) -> list[Transfer]:
        """Return the path from the bulk store to the fast one, with both losses (eq. 11-15)."""
        efficiency = self.bulk.efficiency_dispatch * self.fast.efficiency_store
        return [Transfer("bulk", "fast", efficiency, via_charger=True)]
