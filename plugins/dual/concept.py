"""The concept ``dual``, after H. Lopes Ferreira et al., J. Energy Storage (2017)."""

from __future__ import annotations

from collections.abc import Mapping
from math import sqrt
from typing import Any, ClassVar

from pydantic import field_validator, model_validator
from pypsa_storage_plugins.battery import Battery
from pypsa_storage_plugins.caes import CompressedAir

from pypsa_storage_ext import Concept, Transfer, gives_size, parameter

_PAPER = {"bulk": (50, 500, sqrt(0.8)), "fast": (20, 5, 0.95)}
"""MW on the storage side, MWh, and the efficiency each way (section 6.1)."""

_KINDS: tuple[type[Concept], ...] = (Battery, CompressedAir)
_BATTERY = ("concept", "battery")


def _is_air(given: Mapping[str, Any]) -> bool:
    """Saved parameters name no concept, but have a kind."""
    return given.get("concept") == "caes" or "kind" in given


def _as_in_the_paper(
    given: Mapping[str, Any], power: float, energy: float, efficiency: float
) -> dict[str, Any]:
    paper = {"p_nom": power, "e_nom": energy, "rated_at": "store"}
    if given.get("preset") is None and given.get("round_trip") is None:
        paper |= {"efficiency_store": efficiency, "efficiency_dispatch": efficiency}
    return {**paper, **given}


def _is_sized(device: Any) -> bool:
    if not isinstance(device, Mapping):
        return True
    return gives_size(CompressedAir if _is_air(device) else Battery, device)


class Dual(Concept):
    """A bulk store that can refill a fast one."""

    concept = "dual"
    overrules: ClassVar = {
        f"{device}.{cause}": [
            f"{device}.{each}" for kind in _KINDS for each in kind.overrules.get(cause, ())
        ]
        for device in _PAPER
        for kind in _KINDS
        for cause in kind.overrules
    }

    bulk: Battery | CompressedAir = parameter(..., "", "A battery; or concept: caes")
    fast: Battery = parameter(..., "", "A battery")

    @model_validator(mode="before")
    @classmethod
    def _complete_devices(cls, given: Any) -> Any:
        """A pair without any size is the paper's."""
        if not isinstance(given, Mapping):
            return given
        values: dict[str, Any] = {key: {} for key in _PAPER} | dict(given)
        sized = [key for key in _PAPER if _is_sized(values[key])]
        for key, paper in _PAPER.items():
            if not isinstance(own := values[key], Mapping) or _is_air(own):
                continue
            if sized and key not in sized:
                raise ValueError(
                    f"{sized[0]} has a size of your own, so give {key} its p_nom and e_nom too; "
                    f"the paper's are {{p_nom: {paper[0]}, e_nom: {paper[1]}}}"
                )
            own = {name: value for name, value in own.items() if (name, value) != _BATTERY}
            values[key] = own if sized else _as_in_the_paper(own, *paper)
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
