"""The concept ``dual``, after H. Lopes Ferreira et al., J. Energy Storage (2017)."""

from __future__ import annotations

from collections.abc import Mapping
from math import sqrt
from typing import Any

from pydantic import field_validator, model_validator
from pypsa_storage_plugins.battery import Battery
from pypsa_storage_plugins.caes import CompressedAir

from pypsa_storage_ext import Concept, Transfer, parameter

_PAPER = {"bulk": (50, 500, sqrt(0.8)), "fast": (20, 5, 0.95)}
"""MW on the storage side, MWh, and the efficiency each way (section 6.1)."""

_POWER_KEYS = {"p_nom", "p_nom_extendable", "p_nom_store", "p_nom_store_extendable"}


_BATTERY = ("concept", "battery")


def _is_air(given: Mapping[str, Any]) -> bool:
    """Saved parameters name no concept, but have a kind."""
    return given.get("concept") == "caes" or "kind" in given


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

    bulk: Battery | CompressedAir = parameter(
        ..., "", "A battery of 50 MW, 500 MWh and round trip 0.8 unless given; or concept: caes"
    )
    fast: Battery = parameter(..., "", "A battery: 20 MW, 5 MWh, 0.95 each way unless given")

    @model_validator(mode="before")
    @classmethod
    def _complete_devices(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        values = dict(given)
        for key, paper in _PAPER.items():
            if isinstance(own := values.get(key, {}), Mapping) and not _is_air(own):
                own = {name: value for name, value in own.items() if (name, value) != _BATTERY}
                values[key] = _completed(own, *paper)
        return values

    @field_validator("bulk", mode="wrap")
    @classmethod
    def _choose_bulk(cls, given: Any, handler: Any) -> Any:
        """Errors then speak of the one concept that was meant."""
        if not isinstance(given, Mapping):
            return handler(given)
        if not _is_air(given):
            return Battery.model_validate(given)
        return CompressedAir.model_validate({k: v for k, v in given.items() if k != "concept"})

    def transfers(self) -> list[Transfer]:
        """Return the path from the bulk store to the fast one, with both losses (eq. 11-15)."""
        if isinstance(self.bulk, CompressedAir):
            return []  # Air yields nothing but through the turbine, and so through the grid.
        efficiency = self.bulk.efficiency_dispatch * self.fast.efficiency_store
        return [Transfer("bulk", "fast", efficiency, via_charger=True)]
