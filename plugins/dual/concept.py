"""The concept ``dual``, after H. Lopes Ferreira et al., J. Energy Storage (2017)."""

from __future__ import annotations

from collections.abc import Mapping
from math import inf, sqrt
from typing import Any, ClassVar

from pydantic import model_validator

from pypsa_storage_ext import Concept, Transfer, parameter
from pypsa_storage_plugins.battery import Battery


def _rated_at_store(power: float, energy: float, round_trip: float) -> dict[str, float]:
    """Turn the paper's power limit, on the storage side, into the two at the grid."""
    efficiency = sqrt(round_trip)
    return {
        "p_nom": power * efficiency,
        "p_nom_store": power / efficiency,
        "e_nom": energy,
        "efficiency_store": efficiency,
        "efficiency_dispatch": efficiency,
    }


_PAIR = {"bulk": _rated_at_store(50, 500, 0.80), "fast": _rated_at_store(20, 5, 0.95**2)}


class Dual(Concept):
    """A bulk store that can refill a fast one."""

    concept = "dual"
    presets: ClassVar = {}

    bulk: Battery = parameter(..., "", "The device of high energy")
    fast: Battery = parameter(..., "", "The device of high power")

    @model_validator(mode="before")
    @classmethod
    def _fill_in_devices(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        values = dict(given)
        for key, default in _PAIR.items():
            own = values.get(key, {})
            values[key] = {**default, **own} if isinstance(own, Mapping) else own
        return values

    def transfers(self) -> list[Transfer]:
        """Return the path through the bulk device's discharger and the fast one's charger."""
        fast = self.fast
        charging = fast.p_nom if fast.p_nom_store is None else fast.p_nom_store
        efficiency = self.bulk.efficiency_dispatch * fast.efficiency_store
        limit = charging / self.bulk.efficiency_dispatch if charging else inf
        return [Transfer("bulk", "fast", efficiency, limit)]
